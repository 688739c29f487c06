//! Makes one value of the values that several paths give.

use std::rc::Rc;

use super::{EnumValue, RustValue, Tested};
use crate::base::limits;
use crate::rust::trace::{Implied, JoinId, Question};
use crate::rust::types::RustType;

impl RustValue {
    /// The value that stands for any of `values`. A test of it shows nothing about which path gave
    /// it.
    pub fn merge(values: &[Self]) -> Self {
        Self::merge_at(values, None, 0)
    }

    /// Like [`Self::merge`], but it remembers which branch gave each value. A later test of the result then
    /// recovers what was known on that branch. Each branch must record a `PathEvent::Bind` for `join`.
    pub fn merge_bound(values: &[Self], join: JoinId) -> Self {
        Self::merge_at(values, Some(join), 0)
    }

    fn merge_at(values: &[Self], join: Option<JoinId>, depth: usize) -> Self {
        let Some(first) = values.first() else { return Self::Unknown };
        if values.iter().all(|value| value == first) {
            return first.clone();
        }
        if let Some(merged) = EnumValue::merge(values, join) {
            return Self::Enum(Rc::new(merged), Self::choice(values).ty());
        }
        if !values.iter().any(|value| matches!(value, Self::Tested(_))) {
            return Self::choice(values);
        }
        let possible = values.iter().filter(|value| !value.is_surely_negative());
        let inner = Self::merge_at(&possible.map(Self::inner).collect::<Vec<_>>(), join, depth + 1);
        let is_future = values.iter().any(|it| matches!(it, Self::Tested(it) if it.is_future));
        let implied = Implied::of_merged(join, Question::Layer(depth));
        Self::Tested(Rc::new(Tested { implied, inner, is_future }))
    }

    /// Any one of the values. They are kept as a list if statements depend on which one it is, and
    /// otherwise only what they have in common is kept.
    pub(super) fn choice(values: &[Self]) -> Self {
        let mut distinct: Vec<Self> = Vec::new();
        for value in values.iter().flat_map(Self::alternatives) {
            if !distinct.contains(value) {
                distinct.push(value.clone());
            }
        }
        let is_code = |value: &Self| matches!(value, Self::Text(_) | Self::Function(_));
        if distinct.iter().all(is_code) || distinct.iter().any(Self::matters) {
            // Each `bind` under a condition doubles the number of queries. Forgetting their
            // arguments makes the copies equal again.
            if distinct.len() > limits::VALUE_PARTS
                && distinct.iter().any(|it| matches!(it, Self::Query(query) if query.in_order))
            {
                return Self::choice(&distinct.iter().map(Self::forgotten).collect::<Vec<_>>());
            }
            return Self::OneOf(distinct.into(), None);
        }
        let Some((first, rest)) = distinct.split_first() else { return Self::Unknown };
        let ty = first.ty().of_any_value();
        let types_agree = rest.iter().all(|value| value.ty().of_any_value() == ty);
        let ty = if types_agree { ty } else { RustType::Unknown };
        match first.key() {
            Some(key) if rest.iter().all(|value| value.key().as_ref() == Some(&key)) => {
                Self::Symbol(key, ty)
            }
            _ => Self::of_type(&ty),
        }
    }
}
