//! Decides which values of a transaction are the same, and so which rows are.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use repmila_core::__private::SendId;
use repmila_core::{Columns, Kind};

use super::Derived;
use super::key_columns::returned_output;
use crate::effects::{Access, Conversion, LocalId, Parameter, SqlValue};
use crate::rust::{RustConstant, ValueKey};
use crate::schema::{Family, Schema};

/// Stands for a value. Equal identities are taken to be equal values. A `spelling` has the type under which
/// the SQL takes a value, and whatever else it does to the value.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Identity {
    /// A Rust value that is bound to a parameter.
    Argument { value: ValueKey, spelling: String },
    /// The same, for a random value that the function has made.
    RandomArgument { value: ValueKey, spelling: String },
    /// The same, for a Rust value that cannot be recognised in another send.
    Parameter { send: SendId, number: usize, spelling: String },
    /// A constant, in the one spelling that its value has.
    Constant(String),
    /// Any other literal, whose value depends on the column that it is for.
    Literal { text: String, table: String, column: String },
    /// A literal such as `'today'`, which has one value only within one send.
    Relative { send: SendId, literal: String },
    /// A value that the statement of one send finds or works out.
    Local { send: SendId, id: LocalId },
    /// A random value that the statement of one send makes.
    RandomLocal { send: SendId, id: LocalId },
    /// The value that the column had before the write, plus one.
    Incremented,
    /// The value in one column of the answer to one send.
    Output { send: SendId, position: usize },
}

/// Stands for a row. Operations whose row identities are equal share a row variable.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct RowIdentity {
    pub table: String,
    /// The unique key, where it is not the primary one.
    by: Columns,
    key: Vec<(String, Identity)>,
}

/// Finds the identities in the statements of one transaction.
pub(super) struct Identities<'d> {
    pub derived: &'d Derived,
    pub schema: &'d Schema,
    /// The columns of answers that the function binds to a later parameter.
    used_outputs: HashSet<(SendId, usize)>,
}

impl<'d> Identities<'d> {
    pub fn new(derived: &'d Derived, schema: &'d Schema) -> Self {
        let arguments =
            derived.own_sends().flat_map(|(send, _)| &derived[send].arguments).flatten();
        let used_outputs = arguments.filter_map(|key| returned_output(derived, key)).collect();
        Self { derived, schema, used_outputs }
    }

    /// `None` unless the access goes by a whole key.
    pub fn row(&self, access: &Access, send: SendId) -> Option<RowIdentity> {
        if !access.names_row {
            return None;
        }
        let part =
            |(column, value): (&String, _)| (column.clone(), self.of(value, column, access, send));
        Some(RowIdentity {
            table: access.operation.table.clone(),
            by: access.operation.by.clone(),
            key: access.terms.key.iter().map(part).collect(),
        })
    }

    /// The identity of a value that `access` has for one of its columns.
    pub fn of(&self, value: &SqlValue, column: &str, access: &Access, send: SendId) -> Identity {
        let table = &access.operation.table;
        match value {
            SqlValue::Parameter(parameter) => self.of_parameter(parameter, column, access, send),
            SqlValue::Literal(text) => match self.schema.canonical_constant(table, column, text) {
                Some(constant) => Identity::Constant(constant),
                None if is_relative(text) => Identity::Relative { send, literal: text.clone() },
                None => Identity::Literal {
                    text: text.clone(),
                    table: table.clone(),
                    column: column.to_owned(),
                },
            },
            SqlValue::Local(id) => Identity::Local { send, id: *id },
            SqlValue::Random(id) => Identity::RandomLocal { send, id: *id },
            SqlValue::Incremented => Identity::Incremented,
            SqlValue::Output(output) => match known_value(access, column) {
                Some(known) => self.of(known, column, access, send),
                None => Identity::Output { send, position: output.position },
            },
        }
    }

    /// Whether it is worth a term that the answer to `send` has this value in `column`.
    pub fn is_worth_returning(
        &self,
        value: &SqlValue,
        column: &str,
        access: &Access,
        send: SendId,
    ) -> bool {
        let is_used = matches!(value, SqlValue::Output(own) if self.used_outputs.contains(&(send, own.position)));
        is_used && !access.terms.key.contains_key(column)
    }

    fn of_parameter(
        &self,
        parameter: &Parameter,
        column: &str,
        access: &Access,
        send: SendId,
    ) -> Identity {
        let Some(value) = self.derived[send].argument(parameter.number) else {
            let spelling = parameter.spelling.clone();
            return Identity::Parameter { send, number: parameter.number, spelling };
        };
        let is_as_bound = parameter.conversion != Conversion::Other;
        if is_as_bound
            && let Some(literal) = value.constant().map(in_sql)
            && let Some(constant) =
                self.schema.canonical_constant(&access.operation.table, column, &literal)
        {
            return Identity::Constant(constant);
        }
        let mut spelling = parameter.spelling.clone();
        if access.operation.kind == Kind::AdvisoryLock && spelling == spelled_as(&Family::Text) {
            spelling = self.spelling_of_own_type(value).unwrap_or(spelling);
        }
        if let Some(returned) = self.of_returned(value, &spelling) {
            return returned;
        }
        let value = value.clone();
        if is_as_bound && value.is_random() {
            Identity::RandomArgument { value, spelling }
        } else {
            Identity::Argument { value, spelling }
        }
    }

    /// The identity of a Rust value that was decoded from an earlier answer, if a parameter with this spelling
    /// is the very value of that column.
    fn of_returned(&self, value: &ValueKey, spelling: &str) -> Option<Identity> {
        let (send, position) = returned_output(self.derived, value)?;
        for access in self.derived[self.derived.statement_at(send)?].effects.accesses() {
            for (column, returned) in &access.terms.returns {
                if matches!(returned, SqlValue::Output(own) if own.position == position && own.spelling == spelling)
                {
                    return Some(self.of(returned, column, access, send));
                }
            }
        }
        None
    }

    /// The spelling of a Rust value as an integer or a UUID, if some statement shows that it has that type.
    /// Equal values of those types have one text, so a lock on the text is a lock on the value.
    fn spelling_of_own_type(&self, value: &ValueKey) -> Option<String> {
        let spellings = [Family::Integer, Family::Uuid].map(|family| spelled_as(&family));
        for (send, statement) in self.derived.own_sends() {
            let accesses = self.derived[statement].effects.accesses();
            for (_, term) in accesses.flat_map(|access| access.terms.all()) {
                if let SqlValue::Parameter(parameter) = term
                    && parameter.conversion == Conversion::None
                    && spellings.contains(&parameter.spelling)
                    && self.derived[send].argument(parameter.number) == Some(value)
                {
                    return Some(parameter.spelling.clone());
                }
            }
        }
        None
    }
}

/// The value that a column of the access's row has because the statement has asked for it or made it up.
fn known_value<'a>(access: &'a Access, column: &str) -> Option<&'a SqlValue> {
    let made_up =
        access.terms.sets.get(column).filter(|value| matches!(value, SqlValue::Random(_)));
    // A later statement is sent with the value, so for that statement it is not one to be worked out.
    let asked_for =
        access.terms.key.get(column).filter(|value| !matches!(value, SqlValue::Local(_)));
    made_up.or(asked_for)
}

/// The spelling of a parameter that is taken as it is, under a type of this family.
fn spelled_as(family: &Family) -> String {
    format!("$::{family}")
}

fn in_sql(constant: RustConstant) -> String {
    match constant {
        RustConstant::Integer(number) => number.to_string(),
        RustConstant::Bool(truth) => truth.to_string(),
        RustConstant::Text(text) => format!("'{}'", text.replace('\'', "''")),
    }
}

/// Whether a literal may be a date or time that moves with the clock.
fn is_relative(literal: &str) -> bool {
    let literal = literal.to_ascii_lowercase();
    ["now", "today", "tomorrow", "yesterday"].iter().any(|word| literal.contains(word))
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
