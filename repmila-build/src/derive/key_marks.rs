//! Marks what operations have to do with their tables' keys, which the notation does not show.
//!
//! The marks follow from a template and the schema alone. So a service that reads the template from
//! a lock file finds no blind spot that its owner did not.

use std::collections::HashMap;

use repmila_core::__private::ForeignKeyId;
use repmila_core::{Columns, Kind, Operation, Template};

use crate::effects::frees_keys;
use crate::schema::Schema;

/// The keys of each table, by the table's name in templates.
pub struct KeyMarks(HashMap<String, TableKeys>);

/// The columns of each key.
#[derive(Default)]
struct TableKeys {
    unique: Vec<Columns>,
    foreign: Vec<Columns>,
}

impl TableKeys {
    /// The foreign key that a cascade belongs to, if its columns leave no doubt.
    fn foreign_key_of(&self, operation: &Operation) -> Option<ForeignKeyId> {
        let columns = operation.condition.as_ref().unwrap_or(&operation.reads);
        let position = self.foreign.iter().position(|key| key == columns)?;
        let overlapping = self.foreign.iter().filter(|key| !key.is_disjoint(columns)).count();
        if operation.cascade && overlapping == 1 { Some(ForeignKeyId(position)) } else { None }
    }
}

impl KeyMarks {
    pub fn new(schema: &Schema) -> Self {
        let mut tables: HashMap<String, TableKeys> = HashMap::new();
        for id in schema.ids() {
            let table = &schema[id];
            let keys = tables.entry(schema.template_name(id)).or_default();
            let unique = table.indexes.iter().filter(|index| index.is_unique());
            keys.unique.extend(unique.map(|index| table.names(&index.formula.columns)));
            keys.foreign.extend(table.foreign_keys.iter().map(|key| table.names(&key.columns)));
        }
        Self(tables)
    }

    pub fn mark(&self, template: &mut Template) {
        let unknown_table = TableKeys::default();
        for operation in template.operations_mut() {
            let table = self.0.get(&operation.table).unwrap_or(&unknown_table);
            operation.foreign_key = table.foreign_key_of(operation);
            let keys = &table.unique;
            operation.keys.takes_key = match operation.kind {
                Kind::Insert | Kind::MoveKey => !keys.is_empty(),
                Kind::Upsert | Kind::InsertIfAbsent => keys.len() > 1 && !operation.caught,
                _ => false,
            };
            // The mark may be set already, for a condition of the statement that its template omits.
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
