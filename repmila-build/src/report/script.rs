//! Prints a report as SQL that a person steps through, with one terminal for each transaction.

use std::collections::BTreeSet;

use repmila_core::__private::Actor;

use super::turns::{Turn, TurnKind};
use super::{Report, Written, printable_line, stand_ins::StandIns};
use crate::sql::{fill_parameters, one_line};

/// The literal for a parameter that picks no row.
const ANY_VALUE: &str = "'1'";

impl Report {
    pub fn script(&self) -> String {
        let transactions = &self.counterexample.transactions;
        let introduction = format!(
            "A {}. Open {} terminals on a scratch database, and run each step in the one named.",
            self.counterexample.anomaly,
            transactions.len()
        );
        let mut lines = vec![comment(&introduction), String::new()];
        let stand_ins = StandIns::new(&self.counterexample);
        lines.extend(stand_ins.set_up());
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
            lines.extend(self.statements(turn, position + 1, &stand_ins));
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
    fn statements(&self, turn: &Turn, number: usize, stand_ins: &StandIns<'_>) -> Vec<String> {
        match (turn.kind, &turn.written) {
            (TurnKind::Commits, _) => vec!["COMMIT;".to_owned()],
            (TurnKind::Starts, Some(written)) if written.actor == Actor::Statement => {
                vec![with_literals(written)]
            }
            _ if self.has_own_sql() => vec![comment(&self.text(turn))],
            _ => self.events(turn).filter_map(|event| stand_ins.statement(event, number)).collect(),
        }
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
