//! Templates from another lock file, which may have been derived under another schema.

use std::collections::BTreeSet;

use repmila_core::{Columns, Operation, Row, Template};

use super::{Format, Lock};
use crate::base::Problem;
use crate::derive::{Models, complete, find_table};
use crate::schema::{RelationId, Schema};

/// The template of each function of `lock`, as it runs on this schema.
pub fn adopt(lock: &Lock, models: &Models) -> Result<Vec<Template>, Problem> {
    let tables_with_new_key = lock.basis.tables_with_new_key(&models.schema)?;
    let mut templates = Vec::new();
    for locked in &lock.functions {
        let mut recorded = locked.runs_as.clone();
        for operation in recorded.operations_mut() {
            fit_to_schema(operation, &models.schema, &tables_with_new_key);
        }
        let mut template = complete(&recorded, models, None)?;
        models.mark_keys(&mut template);
        templates.push(template);
    }
    if lock.format == Format::First {
        assume_key_probes(&mut templates);
    }
    Ok(templates)
}

/// Gives an operation the name that its table has here. If the key that names its row is no key here,
/// it becomes an operation on any rows.
fn fit_to_schema(operation: &mut Operation, schema: &Schema, tables_with_new_key: &[RelationId]) {
    let Some(table) = find_table(schema, &operation.table) else { return };
    operation.table = schema.template_name(table);
    let key_holds = if operation.by.is_empty() {
        !tables_with_new_key.contains(&table)
    } else {
        schema.identities(table).iter().any(|key| key.iter().eq(&operation.by))
    };
    if key_holds || operation.row == Row::Any {
        return;
    }
    operation.row = Row::Any;
    operation.may_miss = false;
    operation.by = Columns::new();
    // It is unknown which columns decide whether a new row clashes with an old one, so all may.
    operation.condition = if operation.kind.creates() {
        Some(schema[table].live_columns().map(|(name, _)| name.clone()).collect())
    } else {
        None
    };
}

/// Format 1 does not record the probes of new keys. The releases that wrote it sent them on each
/// table in which one of their own functions could free a key, and on no other.
fn assume_key_probes(templates: &mut [Template]) {
    let operations = templates.iter().flat_map(Template::operations);
    let freeing = operations.filter(|operation| operation.keys.frees_unread_key);
    let tables: BTreeSet<_> = freeing.map(|operation| operation.table.clone()).collect();
    for operation in templates.iter_mut().flat_map(Template::operations_mut) {
        if operation.keys.takes_key && tables.contains(&operation.table) {
            operation.keys.new_key_probed = true;
        }
    }
}
