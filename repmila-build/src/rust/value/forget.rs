//! The ways of knowing less about a value.
//!
//! Knowing less is always safe for keys and facts, since it can only raise a level. It is never safe
//! for queries, closures and executors, whose statements would be lost, so those are always kept.

use std::rc::Rc;

use super::{BoundQuery, RustClosure, RustValue};
use crate::rust::trace::Implied;

impl RustValue {
    /// The value after something may have changed it. No key or fact is left, but its statements
    /// and executors are still followed.
    pub fn forgotten(&self) -> Self {
        match self {
            Self::Query(query) => Self::Query(Rc::new(BoundQuery::opaque(query.site.clone()))),
            Self::Closure(closure) => {
                Self::Closure(RustClosure { code: closure.code.clone(), may_be_replaced: true })
            }
            Self::Executor(_) | Self::Builder(_) => self.clone(),
            _ if !self.matters() => Self::of_type(&self.ty().of_any_value()),
            Self::Record(ty, fields) => {
                let fields = fields.iter().map(|(name, value)| (name.clone(), value.forgotten()));
                Self::Record(ty.of_any_value(), fields.collect())
            }
            Self::OneOf(values, _) => {
                Self::choice(&values.iter().map(Self::forgotten).collect::<Vec<_>>())
            }
            _ => self.with_tested(|tested| {
                tested.implied = Implied::default();
                tested.inner = tested.inner.forgotten();
            }),
        }
    }

    /// The value without its keys. A `Result` stays `Ok` or `Err` as it was, and a text stays the
    /// same text.
    pub fn anonymous(&self) -> Self {
        match self {
            Self::Tested(_) => self.with_tested(|tested| tested.inner = tested.inner.anonymous()),
            Self::Text(_) => self.clone(),
            Self::OneOf(texts, _) if self.is_constant_text() => Self::OneOf(texts.clone(), None),
            _ => self.forgotten(),
        }
    }

    /// The result of a followed function, where another function may really have run. A text is
    /// still taken as SQL, because the guard compares it at run time, but it is no longer a key.
    pub fn doubted(&self) -> Self {
        match self {
            Self::Tested(_) => self.with_tested(|tested| tested.inner = tested.inner.doubted()),
            Self::Text(_) => Self::OneOf([self.clone()].into(), None),
            Self::Rows(_) | Self::Count(_) => self.clone(),
            _ => self.anonymous(),
        }
    }

    /// The value without anything that a test of it would show, so that every layer may be positive
    /// or negative.
    pub fn without_facts(&self) -> Self {
        match self {
            Self::Rows(_) | Self::Count(_) => Self::Unknown,
            _ => self.with_tested(|tested| {
                tested.implied = Implied::default();
                tested.inner = tested.inner.without_facts();
            }),
        }
    }
}
