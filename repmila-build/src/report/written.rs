//! Finds the application's statement behind an event of a counterexample.

use std::collections::BTreeMap;
use std::path::Path;

use repmila_core::__private::Actor;
use repmila_core::Event;

use crate::derive::Derived;
use crate::effects::{Effects, SqlValue};
use crate::schema::Schema;

/// A statement as the application has written it.
#[derive(Clone, Debug)]
pub struct Written {
    pub sql: String,
    /// Where the statement is in the source, as `file:line`.
    pub place: String,
    /// Whether the plan has promoted the statement. If so, `sql` is the rewritten text.
    pub promoted: bool,
    /// Whether the statement itself does the event, or the database does so in a trigger or a cascade.
    pub(super) actor: Actor,
    /// An SQL literal for each parameter that picks the event's row, by the parameter's number.
    pub(super) parameters: BTreeMap<usize, String>,
}

impl Written {
    /// The statement of `derived` that causes `event`, with its place as seen from the folder `base`.
    /// An operation that only a declared template has comes from no statement.
    pub(crate) fn new(
        derived: &Derived,
        event: &Event,
        schema: &Schema,
        base: &Path,
    ) -> Option<Self> {
        let origin = event.operation.origin?;
        let site = &derived[origin.send].site;
        let statement = &derived[origin.statement];
        Some(Self {
            sql: site
                .sql
                .as_deref()
                .map_or_else(|| event.operation.outline().to_string(), str::to_owned),
            place: site.location.shown(base),
            promoted: false,
            actor: origin.actor,
            parameters: key_parameters(&statement.effects, event, schema),
        })
    }
}

/// Literals that make a statement reach the event's row, for the parameters that it compares with the key.
fn key_parameters(effects: &Effects, event: &Event, schema: &Schema) -> BTreeMap<usize, String> {
    let mut accesses = effects.parts.iter().flat_map(|part| &part.main);
    let by_key = accesses.find(|access| {
        access.names_row
            && access.operation.table == event.operation.table
            && access.operation.by == event.operation.by
    });
    let mut parameters = BTreeMap::new();
    for (column, value) in by_key.into_iter().flat_map(|access| &access.terms.key) {
        if let SqlValue::Parameter(parameter) = value {
            parameters.insert(parameter.number, key_literal(event, column, schema));
        }
    }
    parameters
}

/// The number of the event's row, spelled as a literal that the key's column accepts.
fn key_literal(event: &Event, column: &str, schema: &Schema) -> String {
    let table =
        schema.ids().find(|id| schema[*id].current_name().to_string() == event.operation.table);
    let column_type = table.and_then(|table| schema.type_sql(&schema[table], column));
    if column_type.is_some_and(|name| name.eq_ignore_ascii_case("uuid")) {
        format!("'00000000-0000-0000-0000-{:012}'", event.row)
    } else {
        format!("'{}'", event.row)
    }
}
