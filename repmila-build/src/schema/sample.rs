//! What it takes to make up a value for a column. No level rests on any of this.

use super::entity::EntityKind;
use super::types::BaseType;
use super::{Column, Schema};
use crate::sql::Nulls;

/// The type beneath a column's domains.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PlainType {
    /// The name is the one in `pg_type`, such as `int4`. The modifiers are such as `(10,2)`, or empty.
    Named {
        name: String,
        modifiers: String,
    },
    /// An enum, with its name as SQL.
    Enum(String),
    Array(Box<PlainType>),
    Unknown,
}

impl Schema {
    pub fn plain_type(&self, column: &Column) -> PlainType {
        let layers = column.data_type.as_ref().map(|own| self.layers(own)).unwrap_or_default();
        let Some(&base) = layers.last() else { return PlainType::Unknown };
        let is_enum = |id| matches!(self.entity(id).kind, EntityKind::Enum);
        let element = match base.base {
            BaseType::Defined(id) if is_enum(id) => match self.spell_type(base) {
                Some(name) => PlainType::Enum(name.trim_end_matches("[]").to_owned()),
                None => PlainType::Unknown,
            },
            _ => PlainType::Named {
                name: self.base_name(&base.base).name,
                modifiers: base.written.modifiers.clone(),
            },
        };
        if layers.iter().any(|layer| layer.written.array) {
            PlainType::Array(Box::new(element))
        } else {
            element
        }
    }

    /// Whether the column is declared NOT NULL, or has a domain, which may refuse NULL too.
    pub fn may_refuse_null(&self, column: &Column) -> bool {
        let is_domain = column.data_type.as_ref().is_some_and(|own| self.layers(own).len() > 1);
        is_domain || column.nulls == Nulls::Refused
    }
}
