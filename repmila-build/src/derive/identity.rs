//! Decides which values of a transaction are the same, and so which rows are.

use std::collections::HashMap;
use std::hash::Hash;

use repmila_core::__private::SendId;
use repmila_core::Columns;

use super::Derived;
use crate::effects::{Access, LocalId, SqlValue};
use crate::rust::ValueKey;

/// Stands for a value. Equal identities are taken to be equal values.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Identity {
    /// A Rust value that is bound to a parameter. `spelling` has the casts that the SQL applies to it.
    Argument { value: ValueKey, spelling: String },
    /// The same, for a Rust value that cannot be recognised in another send.
    Parameter { send: SendId, number: usize, spelling: String },
    /// A literal, as the SQL has it.
    Constant(String),
    /// A literal such as `'today'`, which has one value only within one send.
    Relative { send: SendId, literal: String },
    /// A value that the statement of one send finds or works out.
    Local { send: SendId, id: LocalId },
    /// The value that the column had before the write, plus one.
    Incremented,
    /// The value in one column of the answer to one send.
    Output { send: SendId, position: usize },
}

impl Identity {
    pub fn of(value: &SqlValue, send: SendId, derived: &Derived) -> Self {
        match value {
            SqlValue::Parameter(parameter) => {
                let spelling = parameter.spelling.clone();
                match derived[send].argument(parameter.number) {
                    Some(value) => Self::Argument { value: value.clone(), spelling },
                    None => Self::Parameter { send, number: parameter.number, spelling },
                }
            }
            SqlValue::Literal(literal) if is_relative(literal) => {
                Self::Relative { send, literal: literal.clone() }
            }
            SqlValue::Literal(literal) => Self::Constant(literal.clone()),
            SqlValue::Local(id) | SqlValue::Random(id) => Self::Local { send, id: *id },
            SqlValue::Incremented => Self::Incremented,
            SqlValue::Output(column) => Self::Output { send, position: column.position },
        }
    }
}

/// Whether a literal may be a date or time that moves with the clock.
fn is_relative(literal: &str) -> bool {
    let literal = literal.to_ascii_lowercase();
    ["now", "today", "tomorrow", "yesterday"].iter().any(|word| literal.contains(word))
}

/// Stands for a row. Operations whose row identities are equal share a row variable.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct RowIdentity {
    table: String,
    /// The unique key, where it is not the primary one.
    by: Columns,
    key: Vec<Identity>,
}

impl RowIdentity {
    /// `None` unless the access goes by a whole key.
    pub fn of(access: &Access, send: SendId, derived: &Derived) -> Option<Self> {
        if !access.names_row {
            return None;
        }
        Some(Self {
            table: access.operation.table.clone(),
            by: access.operation.by.clone(),
            key: access
                .terms
                .key
                .values()
                .map(|value| Identity::of(value, send, derived))
                .collect(),
        })
    }
}

/// Numbers things in the order in which they are first met.
pub(super) struct Numbering<T>(HashMap<T, usize>);

impl<T: Eq + Hash> Numbering<T> {
    pub fn new() -> Self {
        Self(HashMap::new())
    }

    pub fn of(&mut self, thing: T) -> usize {
        let next = self.0.len();
        *self.0.entry(thing).or_insert(next)
    }
}
