//! The variables in scope, which hide items of their names and give receivers their types.

use std::rc::Rc;

use super::names::{Declarations, NameContext};
use super::tokens::{Token, after, find, path, split};
use super::types::{Fit, Type};

#[derive(Default)]
pub(super) struct Locals(Vec<(Rc<str>, Type)>);

/// A point to go back to when a block ends.
#[derive(Clone, Copy)]
pub(super) struct Mark(usize);

impl Locals {
    pub fn mark(&self) -> Mark {
        Mark(self.0.len())
    }

    pub fn restore(&mut self, mark: Mark) {
        self.0.truncate(mark.0);
    }

    pub fn get(&self, name: &str) -> Option<&Type> {
        self.0.iter().rev().find(|(own, _)| **own == *name).map(|(_, ty)| ty)
    }

    /// Notes that a value is stored in a variable, whose type may be known only from that.
    pub fn store(&mut self, name: &str, value: &Type) {
        if let Some((_, ty)) = self.0.iter_mut().rev().find(|(own, _)| **own == *name) {
            ty.absorb(value);
        }
    }

    /// Declares the variables of a pattern that matches a value of type `ty`.
    pub fn bind(
        &mut self,
        pattern: &[Token],
        ty: &Type,
        index: &Declarations,
        context: &NameContext,
    ) {
        let mut rest = pattern;
        while let Some(first) = rest.first() {
            let path = path(rest);
            rest = &rest[path.length.max(1)..];
            if let Some(inner) = first.group() {
                self.bind(inner, &ty.clone().derived(), index, context);
            }
            let Some(name) = path.segments.last() else { continue };
            let Some(next) = rest.first().filter(|next| next.group().is_some()) else {
                let is_variable = path.segments.len() == 1 && !name.starts_with(char::is_uppercase);
                if is_variable && !first.is_any(&["mut", "ref"]) {
                    self.0.push((name.clone(), ty.clone()));
                }
                continue;
            };
            rest = &rest[1..];
            let own = Constructor::at(&path.segments, index, context);
            let fields = next.group().map(|inner| split(inner)).unwrap_or_default();
            for (position, field) in fields.into_iter().enumerate() {
                let colon = find(field, &[":"]);
                let label = match field[..colon].last().and_then(Token::word) {
                    Some(label) if next.braces().is_some() => label.to_string(),
                    _ => position.to_string(),
                };
                let mut inner = match &own {
                    Some(Constructor::Struct(own)) => index.field(own, &label, context),
                    Some(Constructor::Variant(own)) => {
                        index.field(own, &format!("{name}::{label}"), context)
                    }
                    None => ty.clone().derived(),
                };
                if inner.is_generic {
                    inner.absorb(ty);
                }
                let pattern = if colon < field.len() { after(field, colon) } else { field };
                self.bind(pattern, &inner, index, context);
            }
        }
    }
}

/// A struct or variant of the program that a path names, with the type of the value that it makes.
pub(super) enum Constructor {
    Struct(Type),
    Variant(Type),
}

impl Constructor {
    pub fn at(path: &[Rc<str>], index: &Declarations, context: &NameContext) -> Option<Self> {
        let whole = index.named(path, context);
        if whole.fit == Fit::Exactly {
            return Some(Self::Struct(whole));
        }
        let outer = index.named(path.split_last()?.1, context);
        (outer.fit == Fit::Exactly).then_some(Self::Variant(outer))
    }
}
