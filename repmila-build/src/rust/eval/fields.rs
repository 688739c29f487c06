//! Lets one field of a variable change, while the others keep their keys.

use syn::Expr;

use super::{Evaluator, ValueUsage};
use crate::rust::Field;
use crate::rust::paths::StructOrVariant;
use crate::rust::scope::{Mutability, Slot};
use crate::rust::syntax::{is_frozen, member_name, plain_name};
use crate::rust::types::RustType;
use crate::rust::value::RustValue;

/// The field of a variable that a place expression lies in, as `tags` for `user.tags[0]`.
pub(super) fn outermost_field(place: &Expr) -> Option<String> {
    match place {
        Expr::Field(field) if plain_name(&field.base).is_some() => Some(member_name(&field.member)),
        Expr::Field(syn::ExprField { base: inner, .. })
        | Expr::Index(syn::ExprIndex { expr: inner, .. })
        | Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr: inner, .. })
        | Expr::Paren(syn::ExprParen { expr: inner, .. }) => outermost_field(inner),
        _ => None,
    }
}

impl<'p> Evaluator<'p> {
    /// The value of a variable or of a field in one, without any effect. It is `None` for any other
    /// expression.
    pub(super) fn peek(&mut self, place: &Expr) -> Option<RustValue> {
        match place {
            Expr::Field(field) => {
                let base = self.peek(&field.base)?;
                Some(self.field(&base, &member_name(&field.member)))
            }
            _ => {
                let slot = self.scope.find(&plain_name(place)?)?;
                Some(self.read_variable(slot, ValueUsage::BORROWED))
            }
        }
    }

    /// The fields of a struct of the program, if no `Deref` can give it others.
    fn declared_fields(&self, ty: &RustType) -> Option<&'p [Field]> {
        let RustType::Own(id, _) = ty else { return None };
        let fields = &self.program[*id].fields;
        if fields.is_empty() || self.program.own_deref(ty).is_some() { None } else { Some(fields) }
    }

    /// Whether an expression is a field that is declared as a scalar or a shared reference. Passing it
    /// on copies or moves it, and lends nothing.
    pub(super) fn is_frozen_field(&mut self, expr: &Expr) -> bool {
        let Expr::Field(field) = expr else { return false };
        let Some(base) = self.peek(&field.base) else { return false };
        let name = member_name(&field.member);
        let fields = self.declared_fields(&base.ty()).unwrap_or_default();
        fields.iter().any(|field| field.name == name && is_frozen(&field.declared))
    }

    /// Evaluates `base.name`.
    pub(super) fn field_expression(
        &mut self,
        whole: &Expr,
        field: &syn::ExprField,
        usage: ValueUsage,
    ) -> RustValue {
        let name = member_name(&field.member);
        let slot = self.variable_around(whole);
        let may_change = !usage.borrowed
            && slot.is_some_and(|it| self.scope[it].mutability == Mutability::Mutable);
        if may_change && let Some(base) = self.peek(&field.base) {
            let value = self.field(&base, &name);
            if !self.is_frozen_field(whole) {
                self.note_mutable(&value);
                self.change(whole);
            }
            return value;
        }
        let base = self.expr(&field.base, ValueUsage { awaited: false, ..usage });
        self.field(&base, &name)
    }

    /// The value of each field of a struct of the program.
    fn all_fields(&mut self, value: &RustValue) -> Option<Vec<(String, RustValue)>> {
        let owner = StructOrVariant { ty: value.ty(), variant: None };
        let mut fields = Vec::new();
        for Field { name, .. } in self.declared_fields(&owner.ty)? {
            let field = self.own_field(value, &owner, name);
            fields.push((name.clone(), self.stored(field)));
        }
        // A field may be taken for an executor by its type alone.
        let gains_executor = !value.matters() && fields.iter().any(|(_, field)| field.matters());
        if gains_executor { None } else { Some(fields) }
    }

    /// The value of a variable once its field `name` may have changed. It is `None` if the other fields
    /// cannot be told apart from that one.
    pub(super) fn with_field_forgotten(&mut self, slot: Slot, name: &str) -> Option<RustValue> {
        let value = self.scope[slot].value.clone();
        let mut fields = self.all_fields(&value)?;
        let (_, changed) = fields.iter_mut().find(|(own, _)| own == name)?;
        *changed = self.stored(changed.forgotten());
        Some(RustValue::Record(value.ty(), fields.into()))
    }

    /// The value of a variable after branches that have left these values in it. A struct keeps each
    /// field that they agree on.
    pub(super) fn merged_variable(&mut self, endings: &[RustValue]) -> RustValue {
        self.merged_fields(endings).unwrap_or_else(|| RustValue::merge(endings))
    }

    fn merged_fields(&mut self, endings: &[RustValue]) -> Option<RustValue> {
        let ty = endings.first()?.ty();
        let are_alike = endings.iter().all(|value| value.ty() == ty && !value.matters());
        if !are_alike || !endings.iter().any(|value| matches!(value, RustValue::Record(..))) {
            return None;
        }
        let all: Vec<_> =
            endings.iter().map(|value| self.all_fields(value)).collect::<Option<_>>()?;
        let mut merged = all[0].clone();
        for (position, (_, field)) in merged.iter_mut().enumerate() {
            let values: Vec<_> = all.iter().map(|fields| fields[position].1.clone()).collect();
            *field = self.stored(RustValue::merge(&values));
        }
        Some(RustValue::Record(ty, merged.into()))
    }

    /// The fields that `Struct { given, ..rest }` takes from `rest`.
    pub(super) fn remaining_fields(
        &mut self,
        rest: &RustValue,
        owner: &StructOrVariant,
        given: &[(String, RustValue)],
    ) -> Vec<(String, RustValue)> {
        if rest.matters() || !rest.ty().has_head_of(&owner.ty) {
            return Vec::new();
        }
        let mut fields = self.all_fields(rest).unwrap_or_default();
        fields.retain(|(name, _)| given.iter().all(|(own, _)| own != name));
        fields
    }
}
