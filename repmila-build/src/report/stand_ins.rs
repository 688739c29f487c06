//! Makes up tables and statements for templates that have no SQL, such as those of a template file.
//!
//! Each table gets an integer key that holds the row's number, and an integer for each of its columns. Every
//! step writes numbers of its own, so that the results show whose write a read has seen.

use std::collections::BTreeMap;

use repmila_core::__private::{LockStrength, Progress};
use repmila_core::{Columns, Counterexample, Event, Kind, Operation};

use super::locks::row_lock_clause;
use crate::sql::quote;

const KEY: &str = "repmila_row";

/// The made-up tables of one counterexample.
pub(super) struct StandIns<'c> {
    counterexample: &'c Counterexample,
    columns: BTreeMap<&'c str, Columns>,
    /// The formula of each advisory lock. Its position is the first half of the lock's made-up key.
    formulas: Vec<&'c str>,
}

impl<'c> StandIns<'c> {
    pub fn new(counterexample: &'c Counterexample) -> Self {
        let mut columns: BTreeMap<_, Columns> = BTreeMap::new();
        let mut formulas = Vec::new();
        for event in counterexample.steps.iter().filter_map(|step| step.event.as_ref()) {
            let operation = &event.operation;
            if operation.kind == Kind::AdvisoryLock {
                formulas.push(operation.table.as_str());
                continue;
            }
            let used = tested(operation).chain(&operation.reads).chain(&operation.writes);
            columns.entry(operation.table.as_str()).or_default().extend(used.cloned());
        }
        Self { counterexample, columns, formulas }
    }

    /// The statements that create the tables and their starting rows.
    pub fn set_up(&self) -> Vec<String> {
        let mut statements = Vec::new();
        for (table, columns) in &self.columns {
            let name = quote(table);
            let columns: String =
                columns.iter().map(|column| format!(", {} int DEFAULT 0", quote(column))).collect();
            statements.push(format!("CREATE TABLE {name} ({KEY} int PRIMARY KEY{columns});"));
            let rows = self.counterexample.starting_rows.iter().filter(|row| row.table == *table);
            let rows: Vec<_> = rows.map(|row| row.row.to_string()).collect();
            if !rows.is_empty() {
                statements.push(format!("INSERT INTO {name} VALUES ({});", rows.join("), (")));
            }
        }
        statements
    }

    /// A statement that does to the made-up table what the event does to its row. `step` is the printed number
    /// of the event's step. A change of key has none, since the write beside it stands for it.
    pub fn statement(&self, event: &Event, step: usize) -> Option<String> {
        let Event { operation, row, .. } = event;
        let table = quote(&operation.table);
        let seen = seen(event);
        let select = format!("SELECT {seen} FROM {table} WHERE {KEY} = {row}");
        let changes = changes(event, step);
        let is_shared = operation.strength() <= Some(LockStrength::Share);
        Some(match operation.kind {
            _ if event.progress == Progress::Begun => "SELECT 1;".to_owned(),
            Kind::MoveKey => return None,
            Kind::AdvisoryLock => {
                let formula = self.formulas.iter().position(|own| *own == operation.table)?;
                let shared = if is_shared { "_shared" } else { "" };
                format!("SELECT 1 FROM pg_advisory_xact_lock{shared}({formula}, {row});")
            }
            Kind::TableLock if is_shared => format!("LOCK TABLE {table} IN SHARE MODE;"),
            Kind::TableLock => format!("LOCK TABLE {table} IN EXCLUSIVE MODE;"),
            Kind::InsertIfAbsent if operation.caught => format!(
                "DO 'BEGIN {}; EXCEPTION WHEN unique_violation THEN NULL; END';",
                self.insert(event, step).replace('\'', "''")
            ),
            Kind::InsertIfAbsent => format!("{} ON CONFLICT DO NOTHING;", self.insert(event, step)),
            // An operation that misses its row only looks at it.
            _ if event.missed => format!("{select};"),
            Kind::Lock | Kind::KeyCheck => {
                format!("{select} {};", row_lock_clause(operation.strength()?))
            }
            Kind::Write | Kind::Update => {
                format!("UPDATE {table} SET {changes} WHERE {KEY} = {row} RETURNING {seen};")
            }
            Kind::Delete => format!("DELETE FROM {table} WHERE {KEY} = {row} RETURNING {seen};"),
            Kind::Insert | Kind::Append => format!("{};", self.insert(event, step)),
            Kind::Upsert => format!(
                "{} ON CONFLICT ({KEY}) DO UPDATE SET {changes} RETURNING {seen};",
                self.insert(event, step)
            ),
            _ => format!("{select};"),
        })
    }

    fn insert(&self, event: &Event, step: usize) -> String {
        let table = &event.operation.table;
        let count = self.columns.get(table.as_str()).map_or(0, Columns::len);
        let values = format!(", {}", own_number(step)).repeat(count);
        format!("INSERT INTO {} VALUES ({}{values})", quote(table), event.row)
    }
}

/// The columns that decide whether an operation picks a row.
fn tested(operation: &Operation) -> impl Iterator<Item = &String> {
    operation.condition.iter().flatten().chain(&operation.by).chain(operation.terms.filter.keys())
}

/// The key and the columns that the event looks at, as a list in SQL.
fn seen(event: &Event) -> String {
    let operation = &event.operation;
    let mut columns: Columns = tested(operation).cloned().collect();
    // A search for any rows does not say which of the columns that it reads it also tests.
    if !event.missed || operation.kind == Kind::Read && operation.variable().is_none() {
        columns.extend(operation.reads.iter().cloned());
    }
    let quoted = columns.iter().map(|column| quote(column));
    std::iter::once(KEY.to_owned()).chain(quoted).collect::<Vec<_>>().join(", ")
}

/// The SET clause. Only a column that the operation reads gets a value that depends on its old one.
fn changes(event: &Event, step: usize) -> String {
    let operation = &event.operation;
    if operation.writes.is_empty() {
        return format!("{KEY} = {}", event.row);
    }
    let assignment = |column: &String| {
        let name = quote(column);
        if operation.reads.contains(column) || tested(operation).any(|own| own == column) {
            format!("{name} = {}.{name} + {step}", quote(&operation.table))
        } else {
            format!("{name} = {}", own_number(step))
        }
    };
    operation.writes.iter().map(assignment).collect::<Vec<_>>().join(", ")
}

/// A value that only this step writes.
fn own_number(step: usize) -> usize {
    step * 100
}
