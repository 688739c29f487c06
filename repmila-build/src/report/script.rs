//! Prints a report as SQL that a person steps through, with one terminal for each transaction.

use std::collections::{BTreeMap, BTreeSet};

use super::own_schema::OwnSchema;
use super::stand_ins::StandIns;
use super::turns::TurnKind;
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
            (TurnKind::Starts, Tables::Own(own), Some(written)) => {
                let mut lines = Vec::new();
                if let Some(end) =
                    self.turns.iter().rposition(|turn| turn.kind == TurnKind::Resumes(position))
                {
                    let note = format!(
                        "The statement has to last until step {}. Go on while it waits.",
                        end + 1
                    );
                    lines.push(comment(&note));
                }
                lines.push(with_values(written, own.arguments.get(&position)));
                lines
            }
            _ => vec![comment(&self.text(turn))],
        }
    }
}

/// The application's statement on one line, with a value in place of each parameter.
fn with_values(written: &Written, arguments: Option<&BTreeMap<usize, String>>) -> String {
    let value = |number| {
        let known = arguments.and_then(|arguments| arguments.get(&number));
        known.map_or(ANY_VALUE, String::as_str).to_owned()
    };
    let sql = fill_parameters(&one_line(&written.sql), value);
    format!("{};", sql.trim_end_matches(';'))
}

fn comment(text: &str) -> String {
    format!("-- {}", printable_line(text))
}
