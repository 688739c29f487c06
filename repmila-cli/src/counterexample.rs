//! A race in each of the output formats.

use repmila_build::__private::{Report, printable};
use repmila_core::{Dependency, Level, Step};
use serde_json::{Value, json};

use crate::arguments::Format;
use crate::output::BOLD;

pub fn levels<'a>(names: impl IntoIterator<Item = &'a str>, levels: &[Level]) -> Value {
    names.into_iter().zip(levels).map(|(name, level)| (name, level.abbreviation())).collect()
}

pub fn text(headline: &str, story: &Report, remedies: &[String], format: Format) -> String {
    match format {
        Format::Mermaid => story.mermaid(),
        Format::Sql => story.script(),
        Format::Text => {
            let help: String = remedies
                .iter()
                .map(|remedy| format!("{BOLD}help{BOLD:#}: {}\n", printable(remedy)))
                .collect();
            format!(
                "{BOLD}{}{BOLD:#}\n\n{}{}{help}",
                printable(headline),
                story.timeline(),
                if help.is_empty() { "" } else { "\n" }
            )
        }
    }
}

/// Transactions and steps are referred to by their position in these lists.
pub fn json(story: &Report) -> Value {
    let found = &story.counterexample;
    let step = |(position, step): (usize, &Step)| {
        let Some(event) = &step.event else {
            return json!({ "transaction": step.transaction, "commit": true });
        };
        let written = story.written_at(position);
        json!({
            "transaction": step.transaction,
            "operation": event.operation.to_string(),
            "table": event.operation.table,
            "row": event.row,
            "missed": event.missed,
            "sql": written.map(|written| &written.sql),
            "place": written.map(|written| &written.place),
        })
    };
    let dependency = |edge: &Dependency| json!({ "from": edge.from, "to": edge.to, "kind": edge.kind.abbreviation(), "columns": edge.columns, "reason": story.reason(edge) });
    json!({
        "anomaly": found.anomaly.to_string(),
        "transactions": found.transactions.iter().map(|run| json!({ "name": run.name, "level": run.level.abbreviation() })).collect::<Value>(),
        "steps": found.steps.iter().enumerate().map(step).collect::<Value>(),
        "blind_spot": found.blind_spot,
        "bystander": found.bystander,
        "dependencies": found.dependencies.iter().map(dependency).collect::<Value>(),
    })
}
