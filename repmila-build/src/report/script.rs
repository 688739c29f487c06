//! Prints a report as SQL that a person steps through, with one terminal for each transaction.

use std::collections::{BTreeMap, BTreeSet};

use repmila_core::__private::Actor;
use repmila_core::{Columns, Event, Kind};

use super::turns::{Turn, TurnKind};
use super::{Report, Written, printable_line, stand_ins};
use crate::sql::{fill_parameters, one_line};

/// The literal for a parameter that picks no row.
const ANY_VALUE: &str = "'1'";

/// What a script needs of one table before its first step.
#[derive(Default)]
struct TableAtStart {
    columns: Columns,
    /// Whether each row, by its number, must exist or must be absent.
    row_exists: BTreeMap<usize, bool>,
}

impl TableAtStart {
    /// The first event that needs a row to be present or absent decides whether the row exists at the start.
    fn prepare_for(&mut self, event: &Event) {
        let operation = &event.operation;
        self.columns.extend(operation.reads.iter().chain(&operation.writes).cloned());
        let creates = operation.kind.creates() && operation.kind != Kind::Upsert && !event.missed;
        let finds_by_key = !operation.may_miss && operation.variable().is_some();
        if creates || operation.kind.changes() || finds_by_key {
            self.row_exists.entry(event.row).or_insert(!creates);
        }
    }

    fn existing_rows(&self) -> Vec<String> {
        let existing = self.row_exists.iter().filter(|(_, exists)| **exists);
        existing.map(|(row, _)| row.to_string()).collect()
    }
}

impl Report {
    pub fn script(&self) -> String {
        let transactions = &self.counterexample.transactions;
        let introduction = format!(
            "A {}. Open {} terminals on a scratch database, and run each step in the one named.",
            self.counterexample.anomaly,
            transactions.len()
        );
        let mut lines = vec![comment(&introduction), String::new()];
        lines.extend(self.set_up());
        let mut begun = BTreeSet::new();
        for (position, turn) in self.turns.iter().enumerate() {
            lines.push(format!("\n-- step {}, terminal {}", position + 1, turn.transaction + 1));
            if begun.insert(turn.transaction) {
                lines.push(comment(&self.heading(turn.transaction)));
                lines.push(format!(
                    "BEGIN ISOLATION LEVEL {};",
                    transactions[turn.transaction].level
                ));
            }
            let detail = self.detail(turn);
            if !detail.is_empty() {
                lines.push(comment(&detail));
            }
            lines.extend(self.statements(turn));
        }
        lines.push(String::new());
        lines.extend(self.proof().iter().map(|line| comment(line)));
        lines.join("\n") + "\n"
    }

    /// Whether the script is for the application's own tables. Otherwise it makes up tables and SQL.
    fn has_own_sql(&self) -> bool {
        self.turns.iter().any(|turn| turn.written.is_some())
    }

    /// What to type for a turn. It is only a comment where the database goes on by itself.
    fn statements(&self, turn: &Turn) -> Vec<String> {
        match (turn.kind, &turn.written) {
            (TurnKind::Commits, _) => vec!["COMMIT;".to_owned()],
            (TurnKind::Starts, Some(written)) if written.actor == Actor::Statement => {
                vec![with_literals(written)]
            }
            _ if self.has_own_sql() => vec![comment(&self.text(turn))],
            _ => self.events(turn).map(stand_ins::statement).collect(),
        }
    }

    /// Creates the made-up tables, or says which rows the application's own tables need.
    fn set_up(&self) -> Vec<String> {
        let mut tables: BTreeMap<&str, TableAtStart> = BTreeMap::new();
        for event in self.counterexample.steps.iter().filter_map(|step| step.event.as_ref()) {
            tables.entry(&event.operation.table).or_default().prepare_for(event);
        }
        let mut lines = Vec::new();
        for (name, table) in tables {
            let rows = table.existing_rows();
            if !self.has_own_sql() {
                lines.extend(stand_ins::table(name, &table.columns, &rows));
            } else if !rows.is_empty() {
                lines.push(comment(&format!(
                    "`{name}` needs rows with these keys: {}",
                    rows.join(", ")
                )));
            }
        }
        if self.has_own_sql() {
            lines.push(comment(&format!(
                "Parameters that are not keys are set to {ANY_VALUE}; adjust them as the steps need."
            )));
        }
        lines
    }
}

/// The application's statement on one line, with a literal in place of each parameter.
fn with_literals(written: &Written) -> String {
    let literal =
        |number| written.parameters.get(&number).map_or(ANY_VALUE, String::as_str).to_owned();
    let sql = fill_parameters(&one_line(&written.sql), literal);
    format!("{};", sql.trim_end_matches(';'))
}

fn comment(text: &str) -> String {
    format!("-- {}", printable_line(text))
}
