//! Variables, and when their values must be forgotten.
//!
//! A mutable variable gets a new identity whenever it is assigned, lent as `&mut` or used in a way
//! that could lend it. The borrow checker sees to it that the change is over before the next use,
//! with one exception: a call's arguments may still read what its receiver has already borrowed.
//! So a call forgets what it borrows once more after its arguments.

use std::collections::HashSet;

use syn::Expr;
use syn::visit::Visit;

use super::{Evaluator, ValueUsage};
use crate::rust::Function;
use crate::rust::attribute::is_tx;
use crate::rust::syntax::{Mentions, is_frozen, may_lend, plain_name};
use crate::rust::trace::{Handle, ValueKey};
use crate::rust::types::RustType;
use crate::rust::value::{Mutability, RustValue, RustVariable, VariableId};

/// The executors in a value, and in what its closures use.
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
    fn new_key(&mut self) -> ValueKey {
        ValueKey { root: self.next_id(), path: "".into() }
    }

    /// A value that is equal to no other so far.
    pub(super) fn symbol(&mut self, ty: &RustType) -> RustValue {
        RustValue::Symbol(self.new_key(), ty.referent().clone())
    }

    /// A value that is stored is equal to itself from then on.
    pub(super) fn stored(&mut self, value: RustValue) -> RustValue {
        match &value {
            RustValue::Unknown | RustValue::Typed(_) => self.symbol(&value.ty()),
            RustValue::OneOf(texts, None) if value.is_constant_text() => {
                RustValue::OneOf(texts.clone(), Some(self.new_key()))
            }
            _ => value,
        }
    }

    pub(super) fn declare(&mut self, name: &str, value: RustValue, mutability: Mutability) {
        let id = VariableId(self.next_id());
        let value = self.stored(value);
        self.scope.variables.push(RustVariable { id, name: name.into(), value, mutability });
    }

    /// The position in the scope of the variable that a name means.
    pub(super) fn variable(&self, name: &str) -> Option<usize> {
        self.scope.variables.iter().rposition(|variable| &*variable.name == name)
    }

    /// The variable that a place expression, such as `*x.y[0]`, lies in.
    pub(super) fn variable_around(&self, place: &Expr) -> Option<usize> {
        match place {
            Expr::Field(syn::ExprField { base: inner, .. })
            | Expr::Index(syn::ExprIndex { expr: inner, .. })
            | Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr: inner, .. })
            | Expr::Paren(syn::ExprParen { expr: inner, .. }) => self.variable_around(inner),
            other => self.variable(&plain_name(other)?),
        }
    }

    pub(super) fn read_variable(&mut self, position: usize, usage: ValueUsage) -> RustValue {
        let RustVariable { name, value, mutability, .. } = self.scope.variables[position].clone();
        if mutability == Mutability::Mutable && !usage.borrowed {
            self.note_mutable(&value);
            self.forget(position);
        }
        match &self.scope.place.expansion {
            Some(expansion) if expansion.shared_names.contains(&*name) => value.forgotten(),
            _ => value,
        }
    }

    pub(super) fn set_variable(&mut self, position: usize, value: RustValue) {
        self.scope.variables[position].value = self.stored(value);
    }

    fn forget(&mut self, position: usize) {
        self.set_variable(position, self.scope.variables[position].value.forgotten());
    }

    /// Forgets the variable around `place`, which is changed or lent for changing.
    pub(super) fn change(&mut self, place: &Expr) {
        if let Some(position) = self.variable_around(place) {
            self.forget(position);
        }
    }

    /// Forgets the variable around `place` if the code there is able to change it.
    pub(super) fn change_if_mutable(&mut self, place: &Expr) {
        if let Some(position) = self.variable_around(place)
            && self.scope.variables[position].mutability == Mutability::Mutable
        {
            self.forget(position);
        }
    }

    /// Notes that a `&mut` to something other than an executor may now be about.
    pub(super) fn note_mutable(&mut self, value: &RustValue) {
        if !matches!(value, RustValue::Executor(_)) {
            self.mutable_uses += 1;
        }
    }

    /// Forgets the variables among `names` that can change.
    pub(super) fn forget_named(&mut self, names: &HashSet<String>) {
        self.forget_where(|variable| names.contains(&*variable.name));
    }

    pub(super) fn forget_where(&mut self, test: impl Fn(&RustVariable) -> bool) {
        for position in 0..self.scope.variables.len() {
            let variable = &self.scope.variables[position];
            if variable.mutability != Mutability::Fixed && test(variable) {
                self.note_mutable(&variable.value.clone());
                self.forget(position);
            }
        }
    }

    /// Declares anew each variable among `names`, since a macro may have done so.
    pub(super) fn shadow(&mut self, names: HashSet<String>) {
        let mut positions: Vec<_> = names.iter().filter_map(|name| self.variable(name)).collect();
        positions.sort_unstable();
        for position in positions {
            let RustVariable { name, value, .. } = self.scope.variables[position].clone();
            self.declare(
                &name,
                value.forgotten().with_type(&RustType::Unknown),
                Mutability::Mutable,
            );
        }
    }

    /// The executors that the variables among `names` give access to.
    pub(super) fn named_handles(&self, names: &HashSet<String>) -> Vec<Handle> {
        let positions = names.iter().filter_map(|name| self.variable(name));
        positions.flat_map(|it| reached_handles(&self.scope.variables[it].value)).collect()
    }

    pub(super) fn assign(&mut self, assignment: &syn::ExprAssign) {
        let value = self.expr(&assignment.right, ValueUsage::MOVED);
        let left = &*assignment.left;
        let Some(position) = plain_name(left).and_then(|name| self.variable(&name)) else {
            self.escape(&[value], assignment.eq_token.span, "an assignment");
            self.expr(left, ValueUsage::MOVED);
            self.change(left);
            if matches!(left, Expr::Tuple(_) | Expr::Array(_) | Expr::Struct(_) | Expr::Call(_)) {
                self.forget_named(&Mentions::of(|mentions| mentions.visit_expr(left)));
            }
            return;
        };
        let variable = &self.scope.variables[position];
        if !value.sites().is_empty() {
            self.assignments.push((variable.id, value.clone()));
        }
        // The variable may be a reference, and then the new value is dereferenced to fit it.
        let declared = variable.value.ty().of_any_value().reference_to();
        let value = self.convert(value, &declared);
        self.set_variable(position, value);
    }

    /// Gives each parameter of the function that is traced a value of its own, and returns them.
    pub(super) fn bind_root_parameters(&mut self, function: &Function) -> Vec<RustValue> {
        let mut values = Vec::new();
        for input in &function.signature.inputs {
            let syn::FnArg::Typed(typed) = input else {
                let own = self.symbol(&self.declared_self().holding(&RustType::Unknown));
                let mutability =
                    if function.is_annotated() { Mutability::Fixed } else { Mutability::Mutable };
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
            // A retry clones the arguments of a transaction function, so none holds a `&mut`.
            let lends = may_lend(&typed.ty) && !is_frozen(&typed.ty) && !function.is_annotated();
            let mutability = if lends { Mutability::Mutable } else { Mutability::Fixed };
            self.pattern(&typed.pat, &value, mutability);
            values.push(value);
        }
        values
    }
}
