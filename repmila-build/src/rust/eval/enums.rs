//! Evaluates the variants of the program's enums, where they are made and where they are matched.

use std::rc::Rc;

use super::Evaluator;
use crate::rust::OwnTypeId;
use crate::rust::paths::StructOrVariant;
use crate::rust::trace::Implied;
use crate::rust::types::RustType;
use crate::rust::value::{EnumValue, RustValue};

impl Evaluator<'_> {
    /// The enum of the program that `owner` is a variant of, and the position of that variant.
    fn position_of(&self, owner: &StructOrVariant) -> Option<(OwnTypeId, usize)> {
        let RustType::Own(id, _) = owner.ty.referent() else { return None };
        let wanted = owner.variant.as_ref()?;
        Some((*id, self.program[*id].variants.iter().position(|(name, _)| name == wanted)?))
    }

    /// The value that a struct or variant without fields stands for.
    pub(super) fn unit_value(&mut self, owner: &StructOrVariant) -> RustValue {
        // The name of a variant with fields is a function.
        let is_unit =
            |(id, position): (OwnTypeId, usize)| self.program[id].variants[position].1.is_empty();
        if self.position_of(owner).is_some_and(is_unit) {
            return self.construct(owner, Vec::new());
        }
        RustValue::of_type(&owner.ty)
    }

    /// A record that `owner` has just made, marked with its variant if it has one.
    pub(super) fn with_variant(&self, record: RustValue, owner: &StructOrVariant) -> RustValue {
        match (&record, self.position_of(owner)) {
            (RustValue::Record(ty, fields), Some((id, position))) if !record.matters() => {
                let count = self.program[id].variants.len();
                let known = EnumValue::new(id, count, position, fields.to_vec());
                RustValue::Enum(Rc::new(known), ty.clone())
            }
            _ => record,
        }
    }

    /// What follows if `value` is the variant `owner`, and if it is not.
    pub(super) fn variant_test(&self, value: &RustValue, owner: &StructOrVariant) -> Implied {
        match (value, self.position_of(owner)) {
            (RustValue::Enum(known, _), Some((id, position))) if known.id == id => {
                known.variants[position].implied.clone()
            }
            _ => Implied::default(),
        }
    }

    /// What the field `name` is known to hold where `value` is the variant `owner`.
    pub(super) fn variant_field(
        &self,
        value: &RustValue,
        owner: &StructOrVariant,
        name: &str,
    ) -> Option<RustValue> {
        let RustValue::Enum(known, _) = value else { return None };
        let (id, position) = self.position_of(owner)?;
        if known.id != id {
            return None;
        }
        let field = known.variants[position].field(name)?;
        let is_vague = matches!(field, RustValue::Unknown | RustValue::Typed(_));
        if is_vague { None } else { Some(field.clone()) }
    }
}
