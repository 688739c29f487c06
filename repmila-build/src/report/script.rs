//! Prints a report as SQL that a person steps through, with one terminal for each transaction.

use std::collections::BTreeSet;

use repmila_core::__private::Actor;

use super::own_schema::OwnSchema;
use super::stand_ins::StandIns;
use super::turns::{Turn, TurnKind};
use super::{Report, Written, printable_line};
use crate::sql::{fill_parameters, one_line};

/// The literal for a parameter of whose type nothing is known.
const ANY_VALUE: &str = "'1'";

/// The tables that a script runs on.
enum Tables<'r> {
    Own(&'r OwnSchema),
    MadeUp(StandIns<'r>),
}

impl Report {
    pub fn script(&self) -> String {
        let transactions = &self.counterexample.transactions;
        let (tables, database) = match &self.own_schema {
            Some(own) => (Tables::Own(own), "a scratch database that has just been migrated"),
            None => (Tables::MadeUp(StandIns::new(&self.counterexample)), "a scratch database"),
        };
        let introduction = format!(
            "A {}. Open {} terminals on {database}, and run each step in the one named.",
            self.counterexample.anomaly,
            transactions.len()
        );
        let mut lines = vec![comment(&introduction), String::new()];
        lines.extend(match &tables {
            Tables::Own(own) => own.set_up.clone(),
            Tables::MadeUp(stand_ins) => stand_ins.set_up(),
        });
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
            lines.extend(self.statements(position, &tables));
        }
        lines.push(String::new());
        lines.extend(self.proof().iter().map(|line| comment(line)));
        lines.join("\n") + "\n"
    }

    /// What to type for the turn at this position. It is only a comment where the database goes on by itself.
    fn statements(&self, position: usize, tables: &Tables<'_>) -> Vec<String> {
        let turn = &self.turns[position];
        match (turn.kind, tables, &turn.written) {
            (TurnKind::Commits, ..) => vec!["COMMIT;".to_owned()],
            (_, Tables::MadeUp(stand_ins), _) => self
                .events(turn)
                .filter_map(|event| stand_ins.statement(event, position + 1))
                .collect(),
            (TurnKind::Starts, Tables::Own(own), Some(written))
                if written.actor == Actor::Statement =>
            {
                let mut lines = Vec::new();
                if let Some(end) = self.resumption_of(position) {
                    let note = format!(
                        "This statement runs until step {}. Go on while it waits.",
                        end + 1
                    );
                    lines.push(comment(&note));
                }
                lines.push(self.with_values(turn, written, own));
                lines
            }
            _ => vec![comment(&self.text(turn))],
        }
    }

    /// The position of the turn in which the statement of the turn at this position goes on, if it does.
    fn resumption_of(&self, position: usize) -> Option<usize> {
        let transaction = self.turns[position].transaction;
        let mut later = self.turns.iter().enumerate().skip(position + 1);
        let (next, turn) = later.find(|(_, turn)| turn.transaction == transaction)?;
        (turn.kind == TurnKind::Resumes).then_some(next)
    }

    /// The application's statement on one line, with a value in place of each parameter.
    fn with_values(&self, turn: &Turn, written: &Written, own: &OwnSchema) -> String {
        let event = self.events(turn).next();
        let arguments =
            event.and_then(|event| own.arguments.get(&(turn.transaction, event.statement)));
        let value = |number| {
            let known = arguments.and_then(|arguments| arguments.get(&number));
            known.map_or(ANY_VALUE, String::as_str).to_owned()
        };
        let sql = fill_parameters(&one_line(&written.sql), value);
        format!("{};", sql.trim_end_matches(';'))
    }
}

fn comment(text: &str) -> String {
    format!("-- {}", printable_line(text))
}
