//! Makes the SQL that runs a counterexample on the application's own tables.
//!
//! The counterexample says which values are equal. `parameters` finds the value of each parameter of each
//! statement, `rows` the rows that must exist beforehand, and `literals` spells a value for a column's type.

mod literals;
mod parameters;
mod rows;

use std::collections::BTreeMap;

use repmila_core::__private::{ByColumn, Value};
use repmila_core::Counterexample;

use super::Sources;
use super::turns::Turn;
use crate::schema::{RelationId, Schema};

/// What a script needs beyond the text of the application's statements.
#[derive(Clone, Debug, Default)]
pub(super) struct OwnSchema {
    /// The statements that make the starting rows.
    pub set_up: Vec<String>,
    /// For each statement, by the position of the turn that starts it, an SQL expression for each parameter.
    pub arguments: BTreeMap<usize, BTreeMap<usize, String>>,
}

/// Values for some columns of one row.
#[derive(Clone)]
struct PartialRow {
    table: RelationId,
    values: ByColumn<Value>,
}

impl OwnSchema {
    pub fn new(counterexample: &Counterexample, turns: &[Turn], sources: &Sources<'_>) -> Self {
        let arguments = parameters::arguments(counterexample, turns, sources);
        let set_up = rows::set_up(counterexample, sources.schema, &arguments.stored);
        Self { set_up, arguments: arguments.by_statement }
    }
}

fn table_named(schema: &Schema, name: &str) -> Option<RelationId> {
    schema.ids().find(|id| schema[*id].current_name().to_string() == name)
}

/// The column that a term is about. The term of an index on an expression has that expression for its name.
fn column_named(schema: &Schema, table: RelationId, name: &str) -> Option<String> {
    let mut columns = schema[table].live_columns().map(|(column, _)| column);
    let inside = name.split_once('(').map(|(_, rest)| rest.trim_matches([')', '"']));
    columns.find(|column| *column == name || Some(column.as_str()) == inside).cloned()
}
