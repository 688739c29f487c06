//! Marks the operations that take and free unique keys, which the notation does not show.
//!
//! The marks follow from a template and the schema alone. So a service that reads the template from
//! a lock file finds no blind spot that its owner did not.

use std::collections::HashMap;

use repmila_core::{Columns, Kind, Operation, Template};

use crate::model::frees_keys;
use crate::schema::Schema;

/// The unique indexes of each table that has any, by the table's name in templates.
pub struct UniqueKeys(HashMap<String, Vec<Columns>>);

impl UniqueKeys {
    pub fn new(schema: &Schema) -> Self {
        let mut tables: HashMap<String, Vec<Columns>> = HashMap::new();
        for id in schema.ids() {
            let table = &schema[id];
            for index in table.indexes.iter().filter(|index| index.is_unique()) {
                let columns = table.names(&index.formula.columns);
                tables.entry(schema.template_name(id)).or_default().push(columns);
            }
        }
        Self(tables)
    }

    pub fn mark(&self, template: &mut Template) {
        for operation in template.operations_mut() {
            let keys = self.0.get(&operation.table).map_or(&[][..], Vec::as_slice);
            operation.keys.takes_key = match operation.kind {
                Kind::Insert | Kind::MoveKey => !keys.is_empty(),
                Kind::Upsert | Kind::InsertIfAbsent => keys.len() > 1 && !operation.caught,
                _ => false,
            };
            // The model may already know of a condition that the template no longer shows.
            let unread = operation.keys.frees_unread_key || !searches_by_only_key(operation, keys);
            operation.keys.frees_unread_key = frees_keys(operation) && !keys.is_empty() && unread;
        }
    }
}

/// Whether the operation searches by the table's one key and nothing else. With a condition on any
/// other column, PostgreSQL may search another index, and track only that.
fn searches_by_only_key(operation: &Operation, keys: &[Columns]) -> bool {
    let [key] = keys else { return false };
    operation.kind == Kind::Delete
        && operation.variable().is_some()
        && operation.condition.is_none()
        && operation.reads.is_subset(key)
}
