//! Fields that hold closures. Using such a field runs what any struct expression has put in it.

use std::rc::Rc;

use super::Scanner;
use crate::rust::census::tokens::{Token, TokenKind, arguments};
use crate::rust::census::types::Type;
use crate::rust::census::{Certainty, ItemId, Referent, Used};

impl Scanner<'_> {
    fn code_fields(&self, base: &Type, name: &Rc<str>) -> Vec<ItemId> {
        let fields = &self.index.code_fields;
        base.candidates()
            .iter()
            .filter_map(|ty| fields.get(&(*ty, name.clone())))
            .copied()
            .collect()
    }

    /// Notes the use of a field, whose name is the token `at`, and gives its type.
    pub(super) fn field(&mut self, base: &Type, name: &Rc<str>, at: &Token) -> Type {
        let likely = |item| Referent { item, certainty: Certainty::Likely };
        let targets: Vec<_> = self.code_fields(base, name).into_iter().map(likely).collect();
        if !targets.is_empty() {
            self.note(Used::Name(targets), self.stretch(at, at));
        }
        self.index.field(base, name, &self.item.context)
    }

    /// Scans the fields of a struct expression of type `own`, and gives the type of what they hold.
    pub(super) fn initialisers(&mut self, own: &Type, tokens: &[Token]) -> Type {
        if !self.index.code_fields.keys().any(|(ty, _)| own.candidates().contains(ty)) {
            return self.block(tokens);
        }
        let mut held = Type::default();
        for (position, field) in arguments(tokens).into_iter().enumerate() {
            let (name, value) = match field {
                [Token { kind: TokenKind::Word(name), .. }, colon, value @ ..] if colon.is(":") => {
                    (name.clone(), value)
                }
                value => (position.to_string().into(), value),
            };
            let first_use = self.findings.uses.len();
            held.absorb(&self.block(value));
            for item in self.code_fields(own, &name) {
                let uses = self.findings.uses[first_use..].iter();
                self.findings.stored.extend(uses.map(|used| (item, used.clone())));
            }
        }
        held
    }
}
