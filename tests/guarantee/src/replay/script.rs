//! Reads the script that `--format sql` prints, as the person at the terminals would.

use std::collections::BTreeSet;

use repmila_build::__private::Report;
use repmila_core::{Counterexample, Kind};

use crate::Result;

pub struct Script {
    /// What makes the tables and their rows.
    pub(super) set_up: String,
    /// The tables whose final rows count as results.
    pub(super) tables: Vec<String>,
    pub(super) terminals: usize,
    pub(super) statements: Vec<Typed>,
}

/// One statement, and where it is typed.
pub(super) struct Typed {
    /// Counted from zero.
    pub terminal: usize,
    pub sql: String,
    /// The script says to go on in the other terminals while the statement waits.
    pub waits: bool,
}

impl Script {
    /// The script that makes up its own tables.
    pub fn on_stand_ins(counterexample: &Counterexample) -> Result<Self> {
        Self::on_schema(&Report::of_templates(counterexample.clone()), "")
    }

    /// The script of a report, on the tables that `migration` makes.
    pub fn on_schema(report: &Report, migration: &str) -> Result<Self> {
        let events = report.counterexample.steps.iter().filter_map(|step| step.event.as_ref());
        let on_tables = events.filter(|event| event.operation.kind != Kind::AdvisoryLock);
        let tables: BTreeSet<_> = on_tables.map(|event| event.operation.table.clone()).collect();
        let mut script = Self {
            set_up: format!("{migration}\n"),
            tables: tables.into_iter().collect(),
            terminals: report.counterexample.transactions.len(),
            statements: Vec::new(),
        };
        let mut terminal = None;
        let mut waits = false;
        for line in report.script().lines() {
            let heading =
                line.strip_prefix("-- step ").and_then(|own| own.split_once(", terminal "));
            if let Some((_, number)) = heading {
                terminal = Some(number.parse::<usize>()? - 1);
                waits = false;
            } else if line.is_empty() || line.starts_with("--") {
                waits |= line.ends_with("Go on while it waits.");
            } else if let Some(terminal) = terminal {
                script.statements.push(Typed { terminal, sql: line.to_owned(), waits });
            } else {
                script.set_up += line;
            }
        }
        Ok(script)
    }
}
