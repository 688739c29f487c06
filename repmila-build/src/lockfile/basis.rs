//! What the templates of a lock file rest on and do not show.
//!
//! Another service, or a later version, reads those templates under a schema that may have changed.
//! Most of a schema can be applied to a template afresh. Keys, views and functions cannot, so the file
//! records enough to notice that they have changed.

use std::collections::{BTreeMap, BTreeSet};

use repmila_core::Row;

use super::LockProblem;
use crate::base::stable_hash;
use crate::derive::{TransactionFunction, find_table};
use crate::effects::Effects;
use crate::rust::Consistency;
use crate::schema::{RelationId, Schema};
use crate::sql::{Attachment, Name, quote};

/// By name: the columns of each table's first key, and a digest of what each view and function does.
/// The name of a function ends in `()`.
#[derive(Clone, Debug)]
pub(super) struct Basis(pub BTreeMap<String, String>);

impl Basis {
    pub fn of(functions: &[TransactionFunction], schema: &Schema) -> Self {
        let mut keyed_tables = BTreeSet::new();
        let mut relations = BTreeSet::new();
        let mut routines = BTreeSet::new();
        // Nobody who reads the file uses the template of a snapshot function.
        let in_serial_order =
            functions.iter().filter(|function| function.consistency == Consistency::Serializable);
        for derived in in_serial_order.map(|function| &function.derived) {
            let keyed = derived.template.operations().filter(|own| own.row != Row::Any);
            keyed_tables.extend(keyed.map(|operation| &operation.table));
            for statement in &derived.statements {
                let reached = statement.effects.relations.iter().copied();
                relations.extend(reached.filter(|id| schema[*id].view.is_some()));
                routines.extend(statement.effects.routines.iter().copied());
            }
        }
        relations.extend(keyed_tables.iter().filter_map(|table| find_table(schema, table)));

        // What a trigger does is applied to a template afresh, so its function needs no digest.
        for trigger in schema.ids().flat_map(|id| schema[id].attached(Attachment::Trigger)) {
            for routine in trigger.what.function.iter().flat_map(|name| schema.routines_named(name))
            {
                routines.remove(&routine);
            }
        }

        let mut basis = BTreeMap::new();
        for id in relations {
            let name = schema[id].current_name().to_string();
            basis.entry(name).or_insert_with(|| of_relation(schema, id));
        }
        for routine in routines {
            let name = &schema[routine].definition.name;
            basis.entry(format!("{name}()")).or_insert_with(|| of_routine(schema, name));
        }
        Self(basis)
    }

    /// The tables whose first key is another one in `schema`. It fails if a view or a function has
    /// changed, since the templates then say nothing sure.
    pub fn tables_with_new_key(&self, schema: &Schema) -> Result<Vec<RelationId>, LockProblem> {
        let mut tables = Vec::new();
        for (name, recorded) in &self.0 {
            let mut routines = schema.routines.iter().map(|routine| &routine.definition.name);
            if let Some(routine) = routines.find(|own| format!("{own}()") == *name) {
                if of_routine(schema, routine) != *recorded {
                    return Err(LockProblem::DoesOtherThings { name: name.clone() });
                }
            } else if let Some(id) = find_table(schema, name)
                && of_relation(schema, id) != *recorded
            {
                if schema[id].view.is_some() {
                    return Err(LockProblem::DoesOtherThings { name: name.clone() });
                }
                tables.push(id);
            }
        }
        Ok(tables)
    }
}

fn of_relation(schema: &Schema, id: RelationId) -> String {
    if schema[id].view.is_some() {
        return digest(schema, &format!("TABLE {}", in_sql(&schema[id].current_name())));
    }
    match schema.identities(id).first() {
        Some(key) => key.join(", "),
        None => String::new(),
    }
}

fn of_routine(schema: &Schema, name: &Name) -> String {
    digest(schema, &format!("SELECT {}()", in_sql(name)))
}

/// A hash of the outlines of a statement's operations. A statement that cannot be read has none.
fn digest(schema: &Schema, sql: &str) -> String {
    let effects = Effects::new(schema, sql).unwrap_or_default();
    let on_rows = effects.operations().filter(|operation| operation.kind.is_on_rows());
    digest_of(&on_rows.map(|operation| operation.outline().to_string()).collect::<String>())
}

pub(super) fn digest_of(text: &str) -> String {
    format!("{:08x}", stable_hash(text))
}

pub(super) fn in_sql(name: &Name) -> String {
    name.schema.iter().chain([&name.name]).map(|part| quote(part)).collect::<Vec<_>>().join(".")
}
