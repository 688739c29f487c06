//! The names that a call of one of the crate's macros may define.
//!
//! Macros are not expanded. A call stands for all that it may define, and holds the SQL of its
//! arguments and of the macro's rules.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::ItemId;
use super::names::{Declarations, DeclaredType, ItemForm, Meaning, ScopeId, TypeForm};
use super::tokens::{Token, each_level};

/// What the rules of a macro, and of those that it uses, declare.
#[derive(Default)]
struct Rules {
    /// The names of functions and modules. One that is an argument has its `$`.
    functions: BTreeSet<Rc<str>>,
    constants: BTreeSet<Rc<str>>,
    /// The names of functions that `paste!` makes, with `$` for each argument in them.
    pasted: BTreeSet<String>,
    types: BTreeSet<Rc<str>>,
    /// The rules have an `impl` block.
    implement: bool,
    send: bool,
}

impl Declarations {
    pub(super) fn declare_what_macros_make(&mut self) {
        for id in (0..self.items.len()).map(ItemId) {
            if matches!(self.items[id.0].form, ItemForm::MacroCall) {
                self.declare_for_call(id);
            }
        }
    }

    fn declare_for_call(&mut self, id: ItemId) {
        let call = &self.items[id.0];
        let rules = self.rules(&call.name);
        let context = call.context.clone();
        let arguments: Vec<_> =
            call.body.iter().filter(|token| token.group().is_some()).cloned().collect();
        let mut words = Vec::new();
        each_level(&arguments, &mut |tokens| {
            words.extend(tokens.iter().filter(|token| token.word().is_some()).cloned());
        });
        self.items[id.0].sends |= rules.send;

        for name in names(&rules.types, &words, is_type_name) {
            if !self.is_declared(&name, context.scope) {
                let form = TypeForm::Data(Vec::new());
                self.add_type(name, DeclaredType { context: context.clone(), form });
            }
        }
        let mut values =
            names(&rules.functions, &words, |word| !word.starts_with(char::is_uppercase));
        values.extend(names(&rules.constants, &words, |word| !word.contains(char::is_lowercase)));
        for pattern in &rules.pasted {
            let words = words.iter().filter_map(Token::word);
            values.extend(words.map(|word| pattern.replace('$', &snake_case(word)).into()));
        }
        for name in &values {
            if context.owner.is_some() || !self.is_declared(name, context.scope) {
                self.name(name.clone(), id, &context);
            }
        }
        if rules.implement && context.owner.is_none() {
            // The functions that the macro makes may be methods of any type that the call names.
            let owner = self.add_owner(context, arguments.into(), Default::default());
            self.items[id.0].context.owner = Some(owner);
            for name in values {
                self.members.entry(name).or_default().push(id);
            }
        }
    }

    /// Whether the scope has this name without the help of a macro. A macro's call that has such a
    /// name uses it, and does not define it.
    fn is_declared(&self, name: &Rc<str>, scope: ScopeId) -> bool {
        let scope = &self.scopes[scope.0];
        let is_written_out = |definition: &Meaning| match definition {
            Meaning::Item(id) => !matches!(self.items[id.0].form, ItemForm::MacroCall),
            _ => true,
        };
        scope.imports.contains_key(name)
            || scope.names.get(name).into_iter().flatten().any(is_written_out)
    }

    fn rules(&self, name: &Rc<str>) -> Rules {
        let mut rules = Rules::default();
        let mut seen = BTreeSet::from([name.clone()]);
        let mut pending = vec![name.clone()];
        while let Some(name) = pending.pop() {
            for id in self.macros.get(&name).into_iter().flatten() {
                rules.send |= self.items[id.0].sends;
                each_level(&self.items[id.0].body, &mut |tokens| {
                    for pair in tokens.windows(2) {
                        let Some(first) = pair[0].word() else { continue };
                        match (&**first, pair[1].word()) {
                            ("fn" | "mod", Some(name)) => {
                                rules.functions.insert(name.clone());
                            }
                            ("fn", None) => {
                                rules.pasted.extend(pair[1].group().and_then(|name| pasted(name)))
                            }
                            ("const" | "static", Some(name)) => {
                                rules.constants.insert(name.clone());
                            }
                            ("struct" | "enum", Some(name)) => {
                                rules.types.insert(name.clone());
                            }
                            ("impl", _) => rules.implement = true,
                            _ if pair[1].is("!") && seen.insert(first.clone()) => {
                                pending.push(first.clone());
                            }
                            _ => {}
                        }
                    }
                });
            }
        }
        rules
    }
}

/// The names that a call of a macro may define. These are the names written out in its rules. If a
/// rule takes a name from an argument, they also include each word of the call that `fits`.
fn names(
    declared: &BTreeSet<Rc<str>>,
    words: &[Token],
    fits: impl Fn(&str) -> bool,
) -> BTreeSet<Rc<str>> {
    let (variables, mut names): (BTreeSet<_>, BTreeSet<_>) =
        declared.iter().cloned().partition(|name| name.starts_with('$'));
    if !variables.is_empty() {
        names.extend(words.iter().filter_map(Token::word).filter(|word| fits(word)).cloned());
    }
    names
}

/// The name that the inside of `[<get_ $name:snake>]` gives.
fn pasted(tokens: &[Token]) -> Option<String> {
    let [open, pieces @ .., _] = tokens else { return None };
    let mut name = String::new();
    for (position, piece) in pieces.iter().enumerate() {
        let is_modifier = pieces[..position].last().is_some_and(|before| before.is(":"));
        match piece.word() {
            Some(word) if word.starts_with('$') => name.push('$'),
            Some(word) if !is_modifier => name.push_str(word),
            _ => {}
        }
    }
    open.is("<").then_some(name)
}

fn snake_case(word: &str) -> String {
    let mut snake = String::new();
    for letter in word.chars() {
        if letter.is_uppercase() && !snake.is_empty() {
            snake.push('_');
        }
        snake.extend(letter.to_lowercase());
    }
    snake
}

/// Whether a word is spelled like a type or a variant, and not like a constant or a function.
pub(super) fn is_type_name(word: &str) -> bool {
    word.starts_with(char::is_uppercase) && word.contains(char::is_lowercase)
}
