//! Templates from another lock file, which may have been derived under another schema.

use std::collections::BTreeSet;

use repmila_core::__private::{ByColumn, Flow, Term, Terms, replace_leaves};
use repmila_core::{Columns, Kind, Operation, Row, Template};

use super::{Format, Lock};
use crate::base::Problem;
use crate::derive::{Models, complete, find_table};
use crate::effects::is_sure_to_check;
use crate::schema::{Epoch, ForeignKey, RelationId, Schema};

/// The template of each function of `lock`, as it runs on this schema.
pub fn adopt(lock: &Lock, models: &Models) -> Result<Vec<Template>, Problem> {
    let tables_with_new_key = lock.basis.tables_with_new_key(&models.schema)?;
    let sources = lock.functions.iter().map(|locked| &locked.template);
    let changed = lock.premises.changed_in(&models.schema, sources);
    let mut templates = Vec::new();
    for locked in &lock.functions {
        let mut recorded = locked.runs_as.clone();
        changed.apply(&mut recorded);
        lock.groups.forget_changed(&mut recorded, &models.schema);
        for operation in recorded.operations_mut().filter(|own| own.kind != Kind::AdvisoryLock) {
            fit_to_schema(operation, &models.schema, &tables_with_new_key);
        }
        let recorded = without_lost_key_checks(&recorded, &models.schema);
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
    let identities = schema.identities(table);
    let is_plain_key = |columns: &Columns| identities.iter().any(|key| key.iter().eq(columns));
    // A key with an expression or a predicate is among the premises, so its terms are gone if it has changed.
    let is_key = |key: &ByColumn<Term>| {
        let is_column = |name: &String| schema[table].column(name, Epoch::NOW).is_some();
        !key.is_empty()
            && (!key.keys().all(is_column) || is_plain_key(&key.keys().cloned().collect()))
    };
    operation.terms.other_keys.retain(is_key);
    operation.terms.returns.retain(|column, _| schema.is_known_not_null(table, column));
    let key_holds = if operation.by.is_empty() {
        !tables_with_new_key.contains(&table)
    } else {
        is_plain_key(&operation.by) || is_key(&operation.terms.key)
    };
    if key_holds || operation.row == Row::Any {
        return;
    }
    operation.row = Row::Any;
    operation.may_miss = false;
    operation.terms = Terms::default();
    operation.shown = None;
    operation.group_locks.clear();
    operation.by = Columns::new();
    // It is unknown which columns decide whether a new row clashes with an old one, so all may.
    operation.condition = if operation.kind.creates() {
        Some(schema[table].live_columns().map(|(name, _)| name.clone()).collect())
    } else {
        None
    };
}

/// The template, in which a check of a parent has its key only if this schema still has that foreign key.
fn without_lost_key_checks(template: &Template, schema: &Schema) -> Template {
    let body = replace_leaves(template.body(), &mut |statement: &Vec<Operation>| {
        let mut operations = statement.clone();
        for check in operations.iter_mut().filter(|own| own.kind == Kind::KeyCheck) {
            if !statement.iter().any(|child| is_checked_by(child, check, schema)) {
                check.terms = Terms::default();
            }
        }
        vec![Flow::Do(operations)]
    });
    Template::new(template.name.clone(), body)
}

/// Whether a foreign key leads at once from the row that `child` writes to the row that `check` names.
fn is_checked_by(child: &Operation, check: &Operation, schema: &Schema) -> bool {
    let Some(table) = find_table(schema, &child.table) else { return false };
    let value_in = |column: &String| child.terms.sets.get(column).or(child.terms.key.get(column));
    let leads_there = |key: &ForeignKey| {
        let parent_columns = schema[key.target].list(&key.target_columns);
        let values =
            schema[table].list(&key.columns).into_iter().map(|own| value_in(&own).cloned());
        let named: Option<ByColumn<Term>> = parent_columns
            .into_iter()
            .zip(values)
            .map(|(column, value)| Some((column, value?)))
            .collect();
        is_sure_to_check(schema, table, key)
            && schema.template_name(key.target) == check.table
            && named.as_ref() == Some(&check.terms.key)
    };
    child.kind.changes() && schema[table].foreign_keys.iter().any(leads_there)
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
