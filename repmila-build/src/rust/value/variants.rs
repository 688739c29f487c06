//! What is known about a value of one of the program's enums.

use super::RustValue;
use crate::rust::trace::{Implied, JoinId, PathFact, Question};
use crate::rust::{OwnTypeId, ValueKey};

/// An enum whose construction the evaluator has seen on every path. It holds no executor, query or
/// closure.
#[derive(Clone, PartialEq, Eq)]
pub(in crate::rust) struct EnumValue {
    pub id: OwnTypeId,
    /// The key of the whole value, once that is stored.
    pub key: Option<ValueKey>,
    /// One entry for each variant, in the order of the enum's definition.
    pub variants: Vec<Variant>,
}

#[derive(Clone, PartialEq, Eq)]
pub(in crate::rust) struct Variant {
    /// What follows if the value is this variant, and if it is not.
    pub implied: Implied,
    /// What the fields hold if the value is this variant.
    pub fields: Vec<(String, RustValue)>,
}

impl Variant {
    fn impossible() -> Self {
        Self { implied: Implied::never(), fields: Vec::new() }
    }

    fn is_possible(&self) -> bool {
        !self.implied.yes.contains(&PathFact::Never)
    }

    pub fn field(&self, name: &str) -> Option<&RustValue> {
        self.fields.iter().find(|(own, _)| own == name).map(|(_, value)| value)
    }

    /// The variant of a merged value, from the same variant on each path.
    fn merge(on_paths: Vec<&Self>, implied: Implied) -> Self {
        let possible: Vec<_> = on_paths.into_iter().filter(|it| it.is_possible()).collect();
        let Some(first) = possible.first() else { return Self::impossible() };
        let mut fields = Vec::new();
        for (name, _) in &first.fields {
            let values: Option<Vec<_>> =
                possible.iter().map(|it| it.field(name).cloned()).collect();
            if let Some(values) = values {
                fields.push((name.clone(), RustValue::merge(&values)));
            }
        }
        Self { implied, fields }
    }
}

impl EnumValue {
    /// The variant at `position` of an enum that has `count` variants.
    pub fn new(
        id: OwnTypeId,
        count: usize,
        position: usize,
        fields: Vec<(String, RustValue)>,
    ) -> Self {
        let mut variants = vec![Variant::impossible(); count];
        variants[position] = Variant { implied: Implied::always(), fields };
        Self { id, key: None, variants }
    }

    /// The values in the fields of all variants.
    pub fn contents(&self) -> impl Iterator<Item = &RustValue> {
        self.variants.iter().flat_map(|variant| &variant.fields).map(|(_, value)| value)
    }

    /// The value that stands for any of `values`, if they are all known values of one enum.
    pub(super) fn merge(values: &[RustValue], join: Option<JoinId>) -> Option<Self> {
        let mut known: Vec<&Self> = Vec::new();
        for value in values {
            let RustValue::Enum(own, _) = value else { return None };
            known.push(own);
        }
        let first = known.first()?;
        if known.iter().any(|own| own.id != first.id) {
            return None;
        }
        let variant = |position: usize| {
            let on_paths = known.iter().map(|own| &own.variants[position]).collect();
            Variant::merge(on_paths, Implied::of_merged(join, Question::Variant(position)))
        };
        let keys_agree = known.iter().all(|own| own.key == first.key);
        Some(Self {
            id: first.id,
            key: if keys_agree { first.key.clone() } else { None },
            variants: (0..first.variants.len()).map(variant).collect(),
        })
    }
}
