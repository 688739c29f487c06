//! Probes the rows that ON CONFLICT finds in a trigger or a function, where the statement's arguments name them.

use repmila_core::{Kind, Operation};

use super::policies::has_policies;
use super::{Probe, table_name};
use crate::effects::{Effects, Part};
use crate::rewrite::group_locks::GroupValues;
use crate::schema::Schema;

pub(super) fn has_on_conflict(operation: &Operation) -> bool {
    matches!(operation.kind, Kind::Upsert | Kind::InsertIfAbsent)
}

/// A probe for each ON CONFLICT that the routines of a statement may run. It is `None` if one has no known key.
pub(super) fn of_conflicts(schema: &Schema, effects: &Effects, part: &Part) -> Option<Vec<Probe>> {
    if effects.deferred.iter().any(has_on_conflict) {
        return None;
    }
    let mut probes = Vec::new();
    for access in part.keyed_routine_accesses()? {
        if !has_on_conflict(&access.operation) {
            continue;
        }
        let values = GroupValues::new(schema, effects, access)?;
        let table = values.table();
        // A policy could hide the row, and `=` would not find a NULL that clashes.
        if has_policies(table) || table.indexes.iter().any(|index| index.nulls_equal) {
            return None;
        }
        let condition = values.key_condition()?;
        let sql = format!("SELECT 1 FROM {} WHERE {condition} FOR SHARE", table_name(table));
        probes.push(Probe { sql, locks: Some(values.relation) });
    }
    Some(probes)
}
