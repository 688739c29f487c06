//! A story as SQL that a person steps through, with one terminal for each transaction.

use std::collections::{BTreeMap, BTreeSet};

use repmila_core::{Columns, Event, Kind};

use super::{Beat, Story};
use crate::base::printable;
use crate::sql::{fill_parameters, one_line, quote};

/// The key of the tables that are made up for templates.
const KEY: &str = "repmila_row";

fn comment(text: &str) -> String {
    format!("-- {}", printable(text).replace('\n', " "))
}

fn made_up(event: &Event) -> String {
    let (operation, row) = (&event.operation, event.row);
    let list = |columns: &Columns| {
        [KEY.to_owned()]
            .into_iter()
            .chain(columns.iter().map(|column| quote(column)))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let (table, reads) = (quote(&operation.table), list(&operation.reads));
    let mut changes: Vec<_> = operation
        .writes
        .iter()
        .map(|column| format!("{0} = {table}.{0} + 1", quote(column)))
        .collect();
    changes.extend(changes.is_empty().then(|| format!("{KEY} = {row}")));
    let (select, insert) = (
        format!("SELECT {reads} FROM {table} WHERE {KEY} = {row}"),
        format!("INSERT INTO {table} VALUES ({row})"),
    );
    match operation.kind {
        Kind::InsertIfAbsent => format!("{insert} ON CONFLICT DO NOTHING;"),
        _ if event.missed => format!("{select};"),
        Kind::Lock => format!("{select} FOR NO KEY UPDATE;"),
        Kind::KeyCheck => format!("{select} FOR KEY SHARE;"),
        Kind::Write | Kind::Update | Kind::MoveKey => format!(
            "UPDATE {table} SET {} WHERE {KEY} = {row} RETURNING {reads};",
            changes.join(", ")
        ),
        Kind::Delete => format!("DELETE FROM {table} WHERE {KEY} = {row} RETURNING {reads};"),
        Kind::Insert | Kind::Append => format!("{insert};"),
        Kind::Upsert => {
            format!("{insert} ON CONFLICT ({KEY}) DO UPDATE SET {};", changes.join(", "))
        }
        _ => format!("{select};"),
    }
}

impl Story {
    pub fn script(&self) -> String {
        let own_sql = self.beats.iter().any(|beat| beat.written.is_some());
        let count = self.counterexample.transactions.len();
        let mut lines = vec![comment(&format!(
            "A {}. Open {count} terminals on a scratch database, and run each step in the one named.",
            self.counterexample.anomaly
        ))];
        lines.extend(self.set_up(own_sql));
        let mut begun = BTreeSet::new();
        for (position, beat) in self.beats.iter().enumerate() {
            lines.push(format!("\n-- step {}, terminal {}", position + 1, beat.transaction + 1));
            if begun.insert(beat.transaction) {
                lines.push(comment(&self.heading(beat.transaction)));
                lines.push(format!(
                    "BEGIN ISOLATION LEVEL {};",
                    self.counterexample.transactions[beat.transaction].level
                ));
            }
            lines.extend(
                Some(self.detail(beat))
                    .filter(|detail| !detail.is_empty())
                    .map(|detail| comment(&detail)),
            );
            lines.extend(self.statements(beat, own_sql));
        }
        lines.push(String::new());
        lines.extend(self.proof().iter().map(|line| comment(line)));
        lines.join("\n") + "\n"
    }

    fn statements(&self, beat: &Beat, own_sql: bool) -> Vec<String> {
        match &beat.written {
            _ if beat.steps.is_empty() => vec!["COMMIT;".to_owned()],
            None if !own_sql => self.events(beat).map(made_up).collect(),
            Some(written) if !written.indirect && !beat.resumes => {
                let value = |number| {
                    written.parameters.get(&number).cloned().unwrap_or_else(|| "'1'".to_owned())
                };
                vec![format!(
                    "{};",
                    fill_parameters(&one_line(&written.sql), value).trim_end_matches(';')
                )]
            }
            _ => vec![comment(&self.text(beat))],
        }
    }

    fn set_up(&self, own_sql: bool) -> Vec<String> {
        let mut tables: BTreeMap<&str, (Columns, BTreeMap<usize, bool>)> = BTreeMap::new();
        for Event { operation, row, missed, .. } in
            self.counterexample.steps.iter().filter_map(|step| step.event.as_ref())
        {
            let (columns, rows) = tables.entry(&operation.table).or_default();
            columns.extend(operation.reads.iter().chain(&operation.writes).cloned());
            // A row exists at the start unless it is created before anything shows it to be there.
            let creates = operation.kind.creates() && operation.kind != Kind::Upsert && !missed;
            if creates
                || operation.kind.changes()
                || !operation.may_miss && operation.variable().is_some()
            {
                rows.entry(*row).or_insert(!creates);
            }
        }
        let mut lines = vec![String::new()];
        for (table, (columns, rows)) in tables {
            let rows: Vec<_> = rows
                .into_iter()
                .filter(|(_, exists)| *exists)
                .map(|(row, _)| row.to_string())
                .collect();
            if own_sql {
                lines.extend((!rows.is_empty()).then(|| {
                    comment(&format!("`{table}` needs rows with these keys: {}", rows.join(", ")))
                }));
                continue;
            }
            let columns: String =
                columns.iter().map(|column| format!(", {} int DEFAULT 0", quote(column))).collect();
            lines.push(format!("CREATE TABLE {} ({KEY} int PRIMARY KEY{columns});", quote(table)));
            lines.extend(
                (!rows.is_empty()).then(|| {
                    format!("INSERT INTO {} VALUES ({});", quote(table), rows.join("), ("))
                }),
            );
        }
        lines.extend(own_sql.then(|| {
            comment("Parameters that are not keys are set to '1'; adjust them as the steps need.")
        }));
        lines
    }
}
