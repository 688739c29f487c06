//! Tracks the values of variables, and forgets a value when it may have changed.
//!
//! A mutable variable gets a new key whenever it is assigned, lent as `&mut` or used in a way that
//! could lend it. The borrow checker ensures that the change is over before the next use, with one
//! exception: a call's arguments may still read what its receiver has already borrowed. So a call
//! forgets what it borrows once more after its arguments.

use std::collections::HashSet;
use std::rc::Rc;

use syn::Expr;
use syn::visit::Visit;

use super::fields::outermost_field;
use super::{Evaluator, ValueUsage};
use crate::rust::Function;
use crate::rust::attribute::is_tx;
use crate::rust::key::{KeyRoot, ValueKey};
use crate::rust::problems::Recipient;
use crate::rust::scope::{Mutability, RustVariable, Slot, VariableId};
use crate::rust::syntax::{Mentions, is_frozen, may_lend, plain_name};
use crate::rust::trace::Handle;
use crate::rust::types::RustType;
use crate::rust::value::{EnumValue, RustValue};

/// What has been done so far that can change a variable.
#[derive(Default)]
pub(super) struct Changes {
    /// Each assignment of a query or a closure to a variable. A loop reads those of its body to
    /// learn what the variable can hold in a later pass.
    pub assignments: Vec<(VariableId, RustValue)>,
    /// How many expressions may have made a `&mut`. If the count rises while an expression is
    /// evaluated, the value of that expression may hold one.
    pub mutable_uses: usize,
    /// Each change so far. A loop reads those of its body to learn what keeps its key in all passes.
    pub made: Vec<Change>,
}

/// A change to a variable, or to just one of its fields.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Change {
    pub variable: VariableId,
    pub field: Option<String>,
}

/// The executors in a value, including those that its closures have captured.
fn reached_handles(value: &RustValue) -> Vec<Handle> {
    let mut handles = value.handles();
    for part in value.parts() {
        let RustValue::Closure(closure) = part else { continue };
        for captured in &closure.code.scope.variables {
            if closure.code.words.contains(&*captured.name) {
                handles.extend(reached_handles(&captured.value));
            }
        }
    }
    handles
}

impl Evaluator<'_> {
    pub(super) fn new_key(&mut self) -> ValueKey {
        let key = ValueKey::new(KeyRoot::Unknown(self.next_id()));
        self.influence.note_new_key(&key);
        key
    }

    /// A value with a new key, which is known to be equal only to its own copies.
    pub(super) fn symbol(&mut self, ty: &RustType) -> RustValue {
        RustValue::Symbol(self.new_key(), ty.referent().clone())
    }

    /// Gives a key to a value that has none. Once a value is stored in a variable or a field, all
    /// reads of it are equal.
    pub(super) fn stored(&mut self, value: RustValue) -> RustValue {
        match &value {
            RustValue::Unknown | RustValue::Typed(_) => self.symbol(&value.ty()),
            RustValue::OneOf(texts, None) if value.is_constant_text() => {
                RustValue::OneOf(texts.clone(), Some(self.new_key()))
            }
            RustValue::Enum(known, ty) if known.key.is_none() => {
                let known = EnumValue { key: Some(self.new_key()), ..EnumValue::clone(known) };
                RustValue::Enum(Rc::new(known), ty.clone())
            }
            _ => value,
        }
    }

    pub(super) fn declare(&mut self, name: &str, value: RustValue, mutability: Mutability) {
        let id = VariableId(self.next_id());
        let value = self.stored(value);
        self.drop_conversions(&value);
        self.scope.variables.push(RustVariable { id, name: name.into(), value, mutability });
    }

    /// The variable that a place expression, such as `*x.y[0]`, lies in.
    pub(super) fn variable_around(&self, place: &Expr) -> Option<Slot> {
        match place {
            Expr::Field(syn::ExprField { base: inner, .. })
            | Expr::Index(syn::ExprIndex { expr: inner, .. })
            | Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr: inner, .. })
            | Expr::Paren(syn::ExprParen { expr: inner, .. }) => self.variable_around(inner),
            other => self.scope.find(&plain_name(other)?),
        }
    }

    pub(super) fn read_variable(&mut self, slot: Slot, usage: ValueUsage) -> RustValue {
        let RustVariable { name, value, mutability, .. } = self.scope[slot].clone();
        if mutability == Mutability::Mutable && !usage.borrowed {
            self.note_mutable(&value);
            self.forget(slot);
        }
        match &self.scope.place.expansion {
            Some(expansion) if expansion.shared_names.contains(&*name) => value.forgotten(),
            _ => value,
        }
    }

    pub(super) fn set_variable(&mut self, slot: Slot, value: RustValue) {
        self.drop_conversions(&value);
        self.scope[slot].value = self.stored(value);
    }

    fn forget(&mut self, slot: Slot) {
        self.forget_part(slot, None);
    }

    /// Forgets one field of a variable, or all of it if `field` is `None`.
    pub(super) fn forget_part(&mut self, slot: Slot, field: Option<String>) {
        self.gather(&self.scope[slot].value.clone());
        let value = field.as_ref().and_then(|name| self.with_field_forgotten(slot, name));
        self.set_variable(slot, value.unwrap_or_else(|| self.scope[slot].value.forgotten()));
        self.changes.made.push(Change { variable: self.scope[slot].id, field });
    }

    /// Forgets the variable or the field around `place`, which is changed or lent for changing.
    pub(super) fn change(&mut self, place: &Expr) {
        if let Some(slot) = self.variable_around(place) {
            self.forget_part(slot, outermost_field(place));
        }
    }

    /// Does the same if the code there is able to change the variable.
    pub(super) fn change_if_mutable(&mut self, place: &Expr) {
        let slot = self.variable_around(place);
        if slot.is_some_and(|slot| self.scope[slot].mutability == Mutability::Mutable) {
            self.change(place);
        }
    }

    /// Notes that an expression may have made a `&mut` to `value`. One to an executor is ignored,
    /// since an executor has no key that could change.
    pub(super) fn note_mutable(&mut self, value: &RustValue) {
        if !matches!(value, RustValue::Executor(_)) {
            self.changes.mutable_uses += 1;
        }
    }

    /// Forgets the variables among `names` that can change.
    pub(super) fn forget_named(&mut self, names: &HashSet<String>) {
        self.forget_where(|variable| names.contains(&*variable.name));
    }

    /// Forgets each variable that can change and for which `test` holds.
    pub(super) fn forget_where(&mut self, test: impl Fn(&RustVariable) -> bool) {
        for slot in self.scope.slots() {
            let variable = &self.scope[slot];
            if variable.mutability != Mutability::Fixed && test(variable) {
                self.note_mutable(&variable.value.clone());
                self.forget(slot);
            }
        }
    }

    /// Declares anew each variable among `names`, since a macro may have done so.
    pub(super) fn shadow(&mut self, names: HashSet<String>) {
        let mut slots: Vec<_> = names.iter().filter_map(|name| self.scope.find(name)).collect();
        slots.sort_unstable();
        for slot in slots {
            let RustVariable { name, value, .. } = self.scope[slot].clone();
            self.declare(
                &name,
                value.forgotten().with_type(&RustType::Unknown),
                Mutability::Mutable,
            );
        }
    }

    /// The executors that the variables among `names` give access to.
    pub(super) fn named_handles(&self, names: &HashSet<String>) -> Vec<Handle> {
        let slots = names.iter().filter_map(|name| self.scope.find(name));
        slots.flat_map(|slot| reached_handles(&self.scope[slot].value)).collect()
    }

    pub(super) fn assign(&mut self, assignment: &syn::ExprAssign) {
        let value = self.expr(&assignment.right, ValueUsage::MOVED);
        let left = &*assignment.left;
        let Some(slot) = plain_name(left).and_then(|name| self.scope.find(&name)) else {
            let sources = self.influence.sources_of(&value);
            self.escape(&[value], assignment.eq_token.span, &Recipient::Assignment);
            self.expr(left, ValueUsage::MOVED);
            self.change(left);
            self.note_assigned_field(left, sources);
            if matches!(left, Expr::Tuple(_) | Expr::Array(_) | Expr::Struct(_) | Expr::Call(_)) {
                self.forget_named(&Mentions::of(|mentions| mentions.visit_expr(left)));
            }
            return;
        };
        let variable = &self.scope[slot];
        self.changes.made.push(Change { variable: variable.id, field: None });
        if !value.sites().is_empty() {
            self.changes.assignments.push((variable.id, value.clone()));
        }
        // The variable may be a reference, and then the new value is dereferenced to fit it.
        let declared = variable.value.ty().of_any_value().reference_to();
        let value = self.convert(value, &declared);
        self.set_variable(slot, value);
    }

    /// Gives each parameter of the function that is traced a value of its own, and returns them.
    pub(super) fn bind_root_parameters(&mut self, function: &Function) -> Vec<RustValue> {
        let is_retried = function.is_annotated() && !function.runs_once();
        let mut values = Vec::new();
        for input in &function.signature.inputs {
            let syn::FnArg::Typed(typed) = input else {
                let own = self.symbol(&self.declared_self().holding(&RustType::Unknown));
                let mutability = if is_retried { Mutability::Fixed } else { Mutability::Mutable };
                self.declare("self", own.clone(), mutability);
                values.push(own);
                continue;
            };
            let value = if is_tx(&typed.ty) {
                RustValue::Executor(Handle::Managed)
            } else if !function.is_annotated() && function.is_executor(&typed.ty) {
                RustValue::Executor(Handle::Parameter)
            } else {
                self.symbol(&self.read_type(&typed.ty).holding(&RustType::Unknown))
            };
            // An attempt that can be retried gets a clone of each argument or a shared reference, so it has no `&mut`.
            let lends = may_lend(&typed.ty) && !is_frozen(&typed.ty) && !is_retried;
            let mutability = if lends { Mutability::Mutable } else { Mutability::Fixed };
            self.pattern(&typed.pat, &value, mutability);
            values.push(value);
        }
        values
    }
}
