//! Evaluates paths: variables, constants, unit structs and the names of functions.

use std::rc::Rc;

use super::records::listed_texts;
use super::{Evaluator, ValueUsage};
use crate::rust::ConstantId;
use crate::rust::dispatch::Candidates;
use crate::rust::key::{KeyRoot, ValueKey};
use crate::rust::paths::{Meaning, PathUse};
use crate::rust::scope::{RustScope, Slot};
use crate::rust::syntax::name;
use crate::rust::types::RustType;
use crate::rust::value::RustValue;

impl Evaluator<'_> {
    pub(super) fn read_type(&self, written: &syn::Type) -> RustType {
        self.program.read_type(&self.scope.place, written)
    }

    /// The type at `position` in a list such as `::<_, i64>`.
    pub(super) fn type_argument(
        &self,
        list: Option<&syn::AngleBracketedGenericArguments>,
        position: usize,
    ) -> RustType {
        let arguments = list.into_iter().flat_map(|list| &list.args);
        let mut types = arguments.filter_map(|argument| match argument {
            syn::GenericArgument::Type(written) => Some(written),
            _ => None,
        });
        match types.nth(position) {
            Some(written) => self.read_type(written).holding(&RustType::Unknown),
            None => RustType::Unknown,
        }
    }

    /// The type that the `impl` block around the code is for.
    pub(super) fn declared_self(&self) -> RustType {
        match self.scope.place.owner {
            Some(owner) => self.program[owner].self_type.clone(),
            None => RustType::Unknown,
        }
    }

    pub(super) fn meaning(&self, qself: Option<&syn::QSelf>, path: &syn::Path) -> Meaning {
        let RustScope { place, self_type, .. } = &self.scope;
        self.program.meaning(&PathUse { place, self_type, qself, path })
    }

    /// The position of the variable that a path names.
    pub(super) fn variable_at(&self, path: &syn::ExprPath) -> Option<Slot> {
        if path.qself.is_some() {
            return None;
        }
        self.scope.find(&name(path.path.get_ident()?))
    }

    pub(super) fn path(&mut self, path: &syn::ExprPath, usage: ValueUsage) -> RustValue {
        if let Some(slot) = self.variable_at(path) {
            return self.read_variable(slot, usage);
        }
        match self.meaning(path.qself.as_ref(), &path.path) {
            Meaning::Negative => RustValue::negative(),
            Meaning::Positive => RustValue::Unknown,
            Meaning::Constructor(constructor) => self.unit_value(&constructor),
            Meaning::Items(found) if !found.functions.is_empty() => {
                RustValue::Function(Rc::new(found))
            }
            Meaning::Items(found) => self.any_constant(&found),
        }
    }

    fn any_constant(&mut self, candidates: &Candidates) -> RustValue {
        let values: Vec<_> = candidates.constants.iter().map(|id| self.constant(*id)).collect();
        let value = RustValue::merge(&values);
        if candidates.is_complete() { value } else { value.doubted().with_type(&RustType::Unknown) }
    }

    fn constant(&mut self, id: ConstantId) -> RustValue {
        let constant = &self.program[id];
        let declared = self.program.read_type(&constant.place, &constant.declared);
        let ty = declared.substitute(&[], &[]).referent().clone();
        // An associated constant may be defined by the same constant of another type.
        if self.stack.constants.contains(&id) || self.program.opaque_statics.borrow().contains(&id)
        {
            return RustValue::of_type(&ty);
        }
        let sites_before = self.trace.sites.len();
        self.stack.constants.push(id);
        let (_, value) = self.in_scope(RustScope::at(&constant.place), |evaluator| {
            evaluator.capture(|evaluator| evaluator.expr(&constant.value, ValueUsage::MOVED))
        });
        self.stack.constants.pop();
        let is_literal_bool = value == RustValue::truth(true) || value == RustValue::truth(false);
        // Both branches of a test of a constant are followed, so it keeps only its key.
        let value = if is_literal_bool { value.inner() } else { value };
        match value {
            RustValue::Text(_) if !constant.varies => value,
            _ if value.is_constant_text() => value.doubted(),
            _ if listed_texts(&value).is_some() => value,
            _ if constant.varies => {
                let has_seen_all = self.stack.constants.is_empty() && self.budget.has_plenty_left();
                if has_seen_all && self.trace.sites.len() == sites_before {
                    self.program.opaque_statics.borrow_mut().insert(id);
                }
                RustValue::of_type(&ty)
            }
            RustValue::Symbol(key, _) if key.is_same_in_every_run() => RustValue::Symbol(key, ty),
            _ => RustValue::Symbol(ValueKey::new(KeyRoot::Constant(id)), ty),
        }
    }
}
