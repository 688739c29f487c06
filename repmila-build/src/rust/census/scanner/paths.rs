//! Scans a path in an expression: a variable, a constant, a constructor or a call of a function.

use std::rc::Rc;

use super::Scanner;
use super::calls::waits_for_futures;
use crate::rust::census::items::SENDING;
use crate::rust::census::locals::Constructor;
use crate::rust::census::macros::is_type_name;
use crate::rust::census::members::{ResultUse, Usage};
use crate::rust::census::names::{ItemForm, Meaning};
use crate::rust::census::tokens::{Token, TokenKind, after, arguments, path};
use crate::rust::census::types::{Fit, Type};
use crate::rust::census::{Certainty, ItemId, Referent, Used};

const MAKE_QUERIES: [&str; 7] = [
    "query",
    "query_as",
    "query_as_with",
    "query_scalar",
    "query_scalar_with",
    "query_with",
    "raw_sql",
];

impl Scanner<'_> {
    /// Scans the path after `<T as Trait>::`. The `>` may also be a comparison, before a path that
    /// starts with `::`.
    pub(super) fn qualified_call(&mut self, tokens: &[Token]) -> (usize, Type) {
        let path = path(tokens);
        let [name] = path.segments.as_slice() else { return self.path_expression(tokens) };
        let usage = usage_of_path(&tokens[path.length..]);
        let targets = self.index.members(&Type::unknown(), name, usage);
        self.use_of_path(targets, tokens, path.length, Type::unknown())
    }

    pub(super) fn path_expression(&mut self, tokens: &[Token]) -> (usize, Type) {
        let path = path(tokens);
        let segments = path.segments.as_slice();
        let rest = &tokens[path.length..];
        let [prefix @ .., name] = segments else { return (1, Type::unknown()) };
        if let [bang, Token { kind: TokenKind::Group(_, inner), .. }, ..] = rest
            && bang.is("!")
        {
            let at = self.stretch(&tokens[0], &rest[1]);
            return (path.length + 2, self.macro_call(segments, inner, at, &tokens[0]));
        }
        if prefix.is_empty()
            && let Some(variable) = self.locals.get(name)
        {
            return (path.length, variable.clone());
        }
        let index = self.index;
        let context = &self.item.context;
        if (is_type_name(name) || &**name == "Self" || self.names_only_types(segments))
            && let Some(Constructor::Struct(mut own) | Constructor::Variant(mut own)) =
                Constructor::at(segments, index, context)
        {
            // The braces may also be the block of an `if`, which is left to the caller.
            let is_fields = |inner: &&Rc<[Token]>| !inner.iter().any(|token| token.is(";"));
            let next = rest.first();
            let fields =
                next.and_then(|next| next.parentheses().or(next.braces().filter(is_fields)));
            if let Some(fields) = fields {
                let held = self.initialisers(&own, fields);
                own.absorb(&held);
            }
            return (path.length + usize::from(fields.is_some()), own);
        }

        let usage = usage_of_path(rest);
        let definitions = index.resolve(context.scope, segments);
        if let Some(list) = rest.first().and_then(Token::parentheses)
            && definitions.iter().any(makes_query)
        {
            let at = self.stretch(&tokens[0], &rest[0]);
            self.query(arguments(list).first().copied().unwrap_or_default(), at);
            for other in arguments(list).iter().skip(1) {
                self.block(other);
            }
            return (path.length + 1, index.turbofish(&tokens[..path.length], context));
        }
        let mut targets = self.items_among(&definitions, name, usage);
        let mut otherwise = index.turbofish(&tokens[..path.length], context);
        if !prefix.is_empty() && targets.is_empty() {
            let owner = index.named(prefix, context);
            targets = index.members(&owner, name, usage);
            // A derived function such as `default` mostly gives its own type.
            otherwise = Type { fit: owner.fit, parts: owner.parts.clone(), ..Type::default() }
                .with(&otherwise);
        } else if targets.is_empty() && !is_type_name(name) {
            otherwise.fit = Fit::Unknown;
            targets = self.items_at_any_call_site(name, usage);
        }
        self.use_of_path(targets, tokens, path.length, otherwise)
    }

    /// Whether a path means a type and nothing else. Its spelling, such as `DB`, may be a constant's.
    fn names_only_types(&self, path: &[Rc<str>]) -> bool {
        let definitions = self.index.resolve(self.item.context.scope, path);
        let is_type = |definition: &Meaning| matches!(definition, Meaning::Type(_));
        !definitions.is_empty() && definitions.iter().all(is_type)
    }

    fn items_among(&self, definitions: &[Meaning], name: &str, usage: Usage) -> Vec<Referent> {
        let as_target = |definition: &Meaning| {
            let Meaning::Item(item) = *definition else { return None };
            // Any word in a macro's call may be a name that it defines, but most are not.
            let is_made = matches!(self.index.items[item.0].form, ItemForm::MacroCall);
            if is_made && usage.arguments.is_none() && name.contains(char::is_lowercase) {
                return Some(Referent { item, certainty: Certainty::Guess });
            }
            Some(Referent { item, certainty: Certainty::Exact })
        };
        definitions.iter().filter_map(as_target).collect()
    }

    /// The items of any module that a name in a macro's rules may mean. Such a name is looked up
    /// where the macro is called.
    fn items_at_any_call_site(&self, name: &str, usage: Usage) -> Vec<Referent> {
        let may_be_item = usage.arguments.is_some() || !name.contains(char::is_lowercase);
        if !matches!(self.item.form, ItemForm::Macro) || !may_be_item {
            return Vec::new();
        }
        let items = self.index.items.iter().enumerate();
        let free = items.filter(|(_, item)| *item.name == *name && item.context.owner.is_none());
        free.map(|(position, _)| ItemId(position))
            .filter(|item| self.index.suits(*item, usage))
            .map(|item| Referent { item, certainty: Certainty::Likely })
            .collect()
    }

    /// Notes a path of `length` tokens, and scans its arguments if it is called. Its type is
    /// `otherwise` if it means none of the program's items.
    fn use_of_path(
        &mut self,
        mut targets: Vec<Referent>,
        tokens: &[Token],
        length: usize,
        otherwise: Type,
    ) -> (usize, Type) {
        let Some(list) = tokens.get(length).and_then(Token::parentheses) else {
            let ty = self.result(&targets, otherwise);
            // A constant that is only logged or bound is not sent.
            if self.around.is_data {
                targets.retain(|target| self.index.items[target.item.0].sends);
            }
            if !targets.is_empty() {
                self.note(Used::Name(targets), self.stretch(&tokens[0], &tokens[length - 1]));
            }
            return (length, ty);
        };
        let at = self.stretch(&tokens[0], &tokens[length]);
        let is_sqlx = tokens[length - 1].is_any(&SENDING) && length > 1 && targets.is_empty();
        self.findings.calls_sqlx |= is_sqlx;
        let mut around = self.around_arguments(&at, is_sqlx || self.any_sends(&targets));
        around.is_awaited |= tokens[length - 1].word().is_some_and(|name| waits_for_futures(name));
        around.is_data &= ResultUse::before(after(tokens, length)) != ResultUse::Awaited;
        let passed = self.block_in(around, list);
        let ty = self.result(&targets, otherwise.derived().with(&passed));
        if !targets.is_empty() {
            self.note(Used::Call(targets), at);
        }
        (length + 1, ty)
    }
}

/// How a path is used, given the tokens after it.
fn usage_of_path(rest: &[Token]) -> Usage {
    match rest.first().and_then(Token::parentheses) {
        Some(list) => Usage {
            arguments: Some(arguments(list).len()),
            is_method: false,
            result: ResultUse::before(&rest[1..]),
        },
        None => Usage { arguments: None, is_method: false, result: ResultUse::Unclear },
    }
}

/// The path of a name, if it may be one of sqlx's. A name with no path may have come from sqlx by a
/// glob or `#[macro_use]`.
pub(super) fn in_sqlx(definition: &Meaning) -> Option<&[Rc<str>]> {
    let Meaning::Foreign(path) = definition else { return None };
    let is_bare = path.len() == 1 || path.first().is_some_and(|first| &**first == "QueryBuilder");
    (is_bare || path.iter().any(|segment| &**segment == "sqlx")).then_some(path)
}

fn makes_query(definition: &Meaning) -> bool {
    match in_sqlx(definition) {
        Some([.., owner, _]) if &**owner == "QueryBuilder" => true,
        Some([.., name]) => MAKE_QUERIES.contains(&&**name),
        _ => false,
    }
}
