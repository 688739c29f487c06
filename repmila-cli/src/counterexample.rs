//! Prints a counterexample in each of the output formats.

use repmila_build::__private::api::{Report, printable};
use repmila_core::{Confirmation, Dependency, Step, Transaction};
use serde_json::{Value, json};

use crate::arguments::Format;
use crate::text::BOLD;

/// A diagram or a script is printed alone, so that it can be piped to the tool that reads it.
pub fn text(headline: &str, report: &Report, remedies: &[String], format: Format) -> String {
    match format {
        Format::Mermaid => report.mermaid(),
        Format::Sql => report.script(),
        Format::Text => {
            let mut text =
                format!("{BOLD}{}{BOLD:#}\n\n{}", printable(headline), report.timeline());
            if !remedies.is_empty() {
                text += "\n";
            }
            for remedy in remedies {
                text += &format!("{BOLD}help{BOLD:#}: {}\n", printable(remedy));
            }
            text
        }
    }
}

/// The JSON refers to a transaction or a step by its position in `transactions` or `steps`, from 0.
pub fn json(report: &Report) -> Value {
    let found = &report.counterexample;
    let transactions: Value = found.transactions.iter().map(transaction_json).collect();
    let steps: Value = found
        .steps
        .iter()
        .enumerate()
        .map(|(position, step)| step_json(report, position, step))
        .collect();
    let dependencies: Value =
        found.dependencies.iter().map(|dependency| dependency_json(report, dependency)).collect();
    json!({
        "anomaly": found.anomaly.to_string(),
        "transactions": transactions,
        "steps": steps,
        "blind_spot": found.blind_spot,
        "bystander": found.bystander,
        "dependencies": dependencies,
        "confirmed": found.confirmation == Confirmation::Confirmed,
        "assumption": assumption_json(report),
    })
}

fn assumption_json(report: &Report) -> Value {
    let Confirmation::Unconfirmed { assumption, step } = report.counterexample.confirmation else {
        return Value::Null;
    };
    json!({ "kind": assumption.code(), "step": step, "text": report.confirmation_line() })
}

fn transaction_json(transaction: &Transaction) -> Value {
    json!({ "name": transaction.name, "level": transaction.level.abbreviation() })
}

fn step_json(report: &Report, position: usize, step: &Step) -> Value {
    let Some(event) = &step.event else {
        return json!({ "transaction": step.transaction, "commit": true });
    };
    let written = report.written_at(position);
    json!({
        "transaction": step.transaction,
        "operation": event.operation.outline().to_string(),
        "table": event.operation.table,
        "row": event.row,
        "missed": event.missed,
        "sql": written.map(|written| &written.sql),
        "place": written.map(|written| &written.place),
    })
}

fn dependency_json(report: &Report, dependency: &Dependency) -> Value {
    json!({
        "from": dependency.from,
        "to": dependency.to,
        "kind": dependency.kind.abbreviation(),
        "columns": dependency.columns,
        "reason": report.reason(dependency),
    })
}
