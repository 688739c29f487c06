//! Makes up tables and statements for templates that have no SQL, such as those of a template file.
//!
//! Each table gets an integer key that holds the row's number, and an integer for each of its columns.

use repmila_core::{Columns, Event, Kind};

use crate::sql::quote;

const KEY: &str = "repmila_row";

/// The statements that create a table and the rows with these numbers.
pub(super) fn table(name: &str, columns: &Columns, rows: &[String]) -> Vec<String> {
    let name = quote(name);
    let columns: String =
        columns.iter().map(|column| format!(", {} int DEFAULT 0", quote(column))).collect();
    let mut statements = vec![format!("CREATE TABLE {name} ({KEY} int PRIMARY KEY{columns});")];
    if !rows.is_empty() {
        statements.push(format!("INSERT INTO {name} VALUES ({});", rows.join("), (")));
    }
    statements
}

/// A statement that does to the made-up table what the event does to its row.
pub(super) fn statement(event: &Event) -> String {
    let Event { operation, row, .. } = event;
    let table = quote(&operation.table);
    let mut reads = vec![KEY.to_owned()];
    reads.extend(operation.reads.iter().map(|column| quote(column)));
    let reads = reads.join(", ");
    let increment = |column: &String| format!("{0} = {table}.{0} + 1", quote(column));
    let changes = if operation.writes.is_empty() {
        format!("{KEY} = {row}")
    } else {
        operation.writes.iter().map(increment).collect::<Vec<_>>().join(", ")
    };
    let select = format!("SELECT {reads} FROM {table} WHERE {KEY} = {row}");
    let insert = format!("INSERT INTO {table} VALUES ({row})");
    match operation.kind {
        Kind::InsertIfAbsent => format!("{insert} ON CONFLICT DO NOTHING;"),
        // An operation that misses its row only looks at it.
        _ if event.missed => format!("{select};"),
        Kind::Lock => format!("{select} FOR NO KEY UPDATE;"),
        Kind::KeyCheck => format!("{select} FOR KEY SHARE;"),
        Kind::Write | Kind::Update | Kind::MoveKey => {
            format!("UPDATE {table} SET {changes} WHERE {KEY} = {row} RETURNING {reads};")
        }
        Kind::Delete => format!("DELETE FROM {table} WHERE {KEY} = {row} RETURNING {reads};"),
        Kind::Insert | Kind::Append => format!("{insert};"),
        Kind::Upsert => format!("{insert} ON CONFLICT ({KEY}) DO UPDATE SET {changes};"),
        _ => format!("{select};"),
    }
}
