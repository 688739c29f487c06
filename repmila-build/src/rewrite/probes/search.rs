//! Searches a table for the rows that clash with some others in one unique index.

use super::new_rows::NewRows;
use super::policies::{has_policies, writer_sees_holders};
use super::{Probe, table_name};
use crate::effects::Unique;
use crate::schema::{Index, IndexItem, Relation, RelationId, Schema};
use crate::sql::quote;

/// The search for the rows that hold the keys which a statement is about to take.
pub(super) enum Holders {
    /// A NULL in the key keeps it from clashing with any row.
    NoneCanExist,
    /// These FROM and WHERE clauses find the rows.
    FoundBy(String),
}

/// The search for the rows that clash with `rows` in one index, or `None` if none can be written. If
/// only part of the key is known, the search goes by that part, and so finds more rows.
pub(super) fn holders(
    schema: &Schema,
    table: &Relation,
    Unique { owner, index, .. }: &Unique<'_>,
    rows: &NewRows,
) -> Option<Holders> {
    let definition = schema.index_sql(owner, index)?;
    let is_null =
        |item: &IndexItem| plain_column(item).is_some_and(|name| rows.nulls.contains(name));
    if !index.nulls_equal && definition.items.iter().any(is_null) {
        return Some(Holders::NoneCanExist);
    }
    let mut items = definition.items;
    let equalities = items.iter().filter(|item| item.operator == "=");
    let key = equalities.filter_map(plain_column).cloned().collect();
    if !writer_sees_holders(schema, table, &key) {
        return None;
    }
    items.retain(|item| item.columns.iter().all(|column| rows.knows(column)));
    let mut columns: Vec<String> = Vec::new();
    for column in items.iter().flat_map(|item| &item.columns) {
        if !columns.contains(column) {
            columns.push(column.clone());
        }
    }
    if columns.is_empty() {
        return None;
    }
    let by_plain_equality = !index.nulls_equal
        && items.len() == columns.len()
        && items.iter().all(|item| plain_column(item).is_some() && item.operator == "=");
    let clash = match rows.as_list(&columns) {
        Some(list) if by_plain_equality => {
            format!("({}) IN ({list})", super::column_list("", &columns))
        }
        _ => clash_with(&rows.as_query(&columns), &items, index),
    };
    Some(Holders::FoundBy(clauses(table, definition.predicate.as_deref(), &clash)))
}

/// Locks the rows that `clauses` find. The lock fails if one of them has given up its key since the
/// snapshot.
pub(super) fn lock_holders(table: RelationId, index: &Index, clauses: &str) -> Probe {
    // FOR KEY SHARE notices a change only in the columns of a plain unique index.
    let strength = if index.key().is_some() { "KEY SHARE" } else { "SHARE" };
    Probe { sql: format!("SELECT 1 {clauses} FOR {strength}"), locks: Some(table) }
}

/// Reads each unique key of `old_rows` by that key. A row that takes one of the keys later then
/// falls within a search that SERIALIZABLE has tracked.
pub(super) fn read_old_keys(
    schema: &Schema,
    table: RelationId,
    indexes: &[Unique<'_>],
    old_rows: &str,
) -> Option<Vec<Probe>> {
    if has_policies(&schema[table]) {
        return None;
    }
    let probe = |Unique { owner, index, .. }: &Unique<'_>| {
        let definition = schema.index_sql(owner, index)?;
        // OFFSET keeps the planner from merging the two searches of the table into the first.
        let clash = clash_with(&format!("{old_rows} OFFSET 0"), &definition.items, index);
        let clauses = clauses(&schema[table], definition.predicate.as_deref(), &clash);
        Some(Probe { sql: format!("SELECT count(*) {clauses}"), locks: None })
    };
    indexes.iter().map(probe).collect()
}

/// The column that an item of an index is, unless the item is an expression.
fn plain_column(item: &IndexItem) -> Option<&String> {
    item.columns.first().filter(|column| item.expression == quote(column))
}

/// FROM and WHERE clauses for the rows that are in a partial or whole index, and pass `clash`.
fn clauses(table: &Relation, predicate: Option<&str>, clash: &str) -> String {
    match predicate {
        Some(predicate) => format!("FROM {} WHERE ({predicate}) AND {clash}", table_name(table)),
        None => format!("FROM {} WHERE {clash}", table_name(table)),
    }
}

/// A condition on a row of the table: that it clashes with one of `rows` in all of `items`.
fn clash_with(rows: &str, items: &[IndexItem], index: &Index) -> String {
    let mut keys = Vec::new();
    let mut tests = Vec::new();
    for (number, IndexItem { expression, operator, .. }) in (1..).zip(items) {
        let key = format!("repmila_{number}");
        keys.push(format!("{expression} AS {key}"));
        let test = format!("({expression}) {operator} {key}");
        tests.push(if index.nulls_equal {
            format!("({test} OR ({expression}) IS NULL AND {key} IS NULL)")
        } else {
            test
        });
    }
    format!(
        "EXISTS (SELECT 1 FROM (SELECT {} FROM ({rows}) AS repmila_rows) AS repmila_keys WHERE {})",
        keys.join(", "),
        tests.join(" AND ")
    )
}
