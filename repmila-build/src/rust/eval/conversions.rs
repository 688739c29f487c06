//! What becomes of a value where the compiler converts it: at a declared type, at `*` and at `as`.
//!
//! A reference or a pointer has the key of what it points to. A value that goes through one of the
//! program's own `Deref` impls is another value, and must not keep its key.

use syn::Expr;

use super::from_into::range_of;
use super::{Evaluator, ValueUsage};
use crate::rust::implicit::DerefEffect;
use crate::rust::key::ValueKey;
use crate::rust::paths::StructOrVariant;
use crate::rust::types::RustType;
use crate::rust::value::RustValue;

impl Evaluator<'_> {
    /// What `value` becomes in a variable, parameter, field or result that is declared with this
    /// type.
    pub(super) fn convert(&mut self, value: RustValue, declared: &RustType) -> RustValue {
        let value = self.finish_conversion(value, declared);
        let value = match &value {
            RustValue::Tested(tested) => {
                let inner = self.convert(tested.inner.clone(), &declared.payload());
                return value.with_tested(|tested| tested.inner = inner);
            }
            RustValue::Record(ty, parts) if ty.is(RustType::TUPLE) && ty.has_head_of(declared) => {
                let mut converted = Vec::new();
                for (position, (_, part)) in parts.iter().enumerate() {
                    converted.push(self.convert(part.clone(), &declared.argument(position)));
                }
                return self.tuple_of(converted);
            }
            _ if !value.is_data() => value,
            _ => match declared {
                RustType::Reference(wanted) => self.coerce(value, wanted.referent()),
                RustType::Unknown => self.coerce(value, declared),
                _ => value,
            },
        };
        self.stored(value.with_type(&declared.holding(&value.ty())))
    }

    /// Dereferences a value until it is of the `wanted` type, as the compiler does to a reference.
    pub(super) fn coerce(&mut self, value: RustValue, wanted: &RustType) -> RustValue {
        let actual = value.ty();
        // A `Wrapper<Wrapper<T>>` is dereferenced to fit a `Wrapper<T>`.
        let is_outer = self.program.own_deref(&actual).is_some() && !actual.may_be(wanted);
        let fits = actual.has_head_of(wanted) && !is_outer;
        if fits || !value.is_data() {
            return value;
        }
        let next = match (&actual, wanted) {
            (_, RustType::Parameter(_) | RustType::Bounded(_)) => return value,
            // It is not known how far the value is dereferenced, so two such conversions may give
            // different values.
            (_, RustType::Unknown) => {
                return match self.program.deref_effect(&actual, |_| true) {
                    None | Some(DerefEffect::Same) => value,
                    Some(_) => value.forgotten(),
                };
            }
            (RustType::Unknown, _) => {
                return match self.program.deref_effect(&actual, |target| target.may_be(wanted)) {
                    None | Some(DerefEffect::Same) => value,
                    Some(DerefEffect::Projected) => value.derived(&format!("{wanted:?}"), wanted),
                    Some(DerefEffect::Computed) => value.forgotten(),
                };
            }
            (RustType::Bounded(real), _) => value.with_type(real),
            (RustType::Own(..), _) => match self.dereferenced(&value) {
                Some(target) => target,
                // The program has no `Deref` impl for the type in sight, so a macro must have
                // written one that may do anything.
                None => return value.forgotten(),
            },
            _ if actual.is_container() || actual.arguments().is_empty() => return value,
            _ => value.with_type(&actual.argument(0)),
        };
        self.within_limits(|evaluator| evaluator.coerce(next, wanted))
    }

    /// What a value of one of the program's types derefs to, if it implements `Deref`.
    pub(super) fn dereferenced(&mut self, value: &RustValue) -> Option<RustValue> {
        let ty = value.ty();
        let (deref, target) = self.program.own_deref(&ty)?;
        Some(match (&deref.field, value) {
            (_, RustValue::Symbol(..)) if deref.effect == DerefEffect::Same => {
                value.with_type(&target)
            }
            (Some(field), _) => {
                let field = self.own_field(value, &StructOrVariant { ty, variant: None }, field);
                // The impl itself may dereference the field further.
                let field = self.within_limits(|it| it.coerce(field, target.referent()));
                field.with_type(&target)
            }
            (None, _) => value.forgotten().with_type(&target),
        })
    }

    /// The result of an `operation` on the expression `place` that may or may not dereference it.
    /// Which it does depends on whether `place` is a reference, and that is not known. So the
    /// result is equal only to that of the same operation on the same variable.
    pub(super) fn perhaps_dereferenced(
        &self,
        value: RustValue,
        place: &Expr,
        operation: &str,
    ) -> RustValue {
        if !value.is_data() {
            return value;
        }
        let effect = self.program.deref_effect(&value.ty(), |_| true);
        match (effect, self.variable_around(place)) {
            (None, _) => value,
            (Some(DerefEffect::Same), _) => value.with_type(&RustType::Unknown),
            (Some(DerefEffect::Projected), Some(slot)) => {
                let variable = self.scope[slot].id;
                value.derived(&format!("{operation} {}", variable.0), &RustType::Unknown)
            }
            _ => value.forgotten().with_type(&RustType::Unknown),
        }
    }

    pub(super) fn cast(&mut self, cast: &syn::ExprCast) -> RustValue {
        let ty = self.read_type(&cast.ty);
        // A cast to a reference or a pointer can borrow its operand mutably.
        let usage = if ty.is_scalar() { ValueUsage::BORROWED } else { ValueUsage::MOVED };
        let value = self.expr(&cast.expr, usage);
        let keeps_number = match (range_of(&value), ty.integer_range()) {
            (Some((least, greatest)), Some((floor, ceiling))) => {
                floor <= least && greatest <= ceiling
            }
            _ => false,
        };
        match (&value, &ty) {
            _ if keeps_number => value.with_type(&ty),
            (RustValue::Count(_) | RustValue::Tested(_), _) => RustValue::Unknown,
            (_, RustType::Foreign(name, _)) if ty.is_scalar() => {
                value.derived(&format!("as {name}"), &ty)
            }
            // `x as _` may be any conversion, and differ from one use to the next.
            (_, RustType::Unknown) if value.is_data() => value.forgotten().with_type(&ty),
            _ => self.convert(value, &ty),
        }
    }

    /// The key of a value that is bound to a statement. A value that can change behind a shared
    /// reference has none.
    pub(super) fn bound_key(&mut self, value: &RustValue) -> Option<ValueKey> {
        let ty = value.ty();
        if self.program.has_interior_mutability(&ty) {
            return None;
        }
        if let Some(content) = value.certain_content() {
            return self.bound_key(content);
        }
        if let RustValue::Record(_, fields) = value {
            return self.key_of_struct(&ty, fields);
        }
        let key = value.key()?;
        // The database gets none of these as an integer. An `i8` is a `"char"`.
        if ["f32", "f64", "i8"].iter().any(|name| ty.real().is(name)) {
            return Some(key.then("not an integer"));
        }
        self.note_binding(&key, &ty);
        Some(key)
    }

    /// Two values of one struct are equal if all their fields are.
    fn key_of_struct(&mut self, ty: &RustType, fields: &[(String, RustValue)]) -> Option<ValueKey> {
        let RustType::Own(id, _) = ty.real() else { return None };
        let mut keys = Vec::new();
        for declared in &self.program[*id].fields {
            let (_, field) = fields.iter().find(|(name, _)| *name == declared.name)?;
            keys.push(self.bound_key(field)?);
        }
        let (first, others) = keys.split_first()?;
        if self.program.transparent_content(ty).is_some() {
            return Some(first.clone());
        }
        Some(first.then(&format!("in type {} with {others:?}", id.0)))
    }
}
