//! Groups the steps of a counterexample into turns.
//!
//! A counterexample has a step for each operation on a row, but a person thinks in statements. Printed
//! reports number the turns, and call each of them a "step".

use repmila_core::__private::TemplateId;
use repmila_core::{Counterexample, Event};

use super::locks::lock_taken;
use super::{Report, Written, printable_line};
use crate::sql;

/// What one transaction does without interruption: a statement, the rest of one, or a commit.
#[derive(Clone, Debug)]
pub(super) struct Turn {
    /// A position in the counterexample's transactions.
    pub transaction: usize,
    pub kind: TurnKind,
    /// Positions in the counterexample's steps. The list is empty for a commit.
    pub steps: Vec<usize>,
    pub written: Option<Written>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TurnKind {
    /// The transaction starts a statement.
    Starts,
    /// The statement of the turn at this position goes on, after other transactions have run in the middle of it.
    Resumes(usize),
    /// The database does what earlier statements have put off until the commit.
    Deferred,
    Commits,
}

/// Whether the anomaly depends on the step at this position.
fn is_essential(counterexample: &Counterexample, step: usize) -> bool {
    counterexample.bystander == Some(step)
        || counterexample.dependencies.iter().any(|edge| edge.from == step || edge.to == step)
}

/// The turns of a counterexample, in order. What triggers and functions do belongs to the statement that causes it.
pub(super) fn group(
    counterexample: &Counterexample,
    source: impl Fn(TemplateId, &Event) -> Option<Written>,
) -> Vec<Turn> {
    let mut turns: Vec<Turn> = Vec::new();
    for (position, step) in counterexample.steps.iter().enumerate() {
        let transaction = step.transaction;
        let Some(event) = &step.event else {
            turns.push(Turn {
                transaction,
                kind: TurnKind::Commits,
                steps: Vec::new(),
                written: None,
            });
            continue;
        };
        let written = source(counterexample.transactions[transaction].template_id(), event);
        let started = turns
            .iter()
            .rposition(|turn| turn.transaction == transaction && turn.kind == TurnKind::Starts);
        let kind = match started {
            _ if written.as_ref().is_some_and(|written| written.is_deferred) => TurnKind::Deferred,
            Some(started) if belongs_to(event, &turns[started], counterexample) => {
                TurnKind::Resumes(started)
            }
            _ => TurnKind::Starts,
        };
        if kind == TurnKind::Deferred && !is_essential(counterexample, position) {
            continue;
        }
        let count = turns.len();
        match (kind, turns.last_mut()) {
            (TurnKind::Resumes(started), Some(last))
                if started + 1 == count || last.kind == kind =>
            {
                last.steps.push(position);
            }
            _ => turns.push(Turn { transaction, kind, steps: vec![position], written }),
        }
    }
    turns
}

/// Whether an event comes from the text that a turn has sent. One text can be several statements of a template.
/// In a loop, its first operation shows that it has been sent again.
fn belongs_to(event: &Event, turn: &Turn, counterexample: &Counterexample) -> bool {
    let first = turn.steps.first().and_then(|step| counterexample.steps[*step].event.as_ref());
    let Some(first) = first else { return false };
    let send = |event: &Event| event.operation.origin.map(|origin| origin.send);
    let is_same_text = turn.written.is_some() && send(first) == send(event);
    first.statement == event.statement
        || is_same_text && event.operation.id() > first.operation.id()
}

impl Report {
    pub(super) fn events<'r>(&'r self, turn: &'r Turn) -> impl Iterator<Item = &'r Event> {
        turn.steps.iter().filter_map(|step| self.event(*step))
    }

    /// The events of a turn that the anomaly depends on.
    pub(super) fn essential_events<'r>(
        &'r self,
        turn: &'r Turn,
    ) -> impl Iterator<Item = &'r Event> {
        let steps = turn.steps.iter().filter(|step| is_essential(&self.counterexample, **step));
        steps.filter_map(|step| self.event(*step))
    }

    /// The printed number of the turn that has the step at this position, counting from 1.
    pub(super) fn number(&self, step: usize) -> usize {
        let started = |turn: &Turn| turn.steps.first().is_some_and(|first| *first <= step);
        self.turns.iter().rposition(started).map_or(1, |position| position + 1)
    }

    /// The turn's SQL on one line, or its operations if it has no SQL.
    pub(super) fn text(&self, turn: &Turn) -> String {
        let mut operations: Vec<_> =
            self.events(turn).map(|event| event.operation.outline().to_string()).collect();
        operations.dedup();
        let text = match (turn.kind, &turn.written) {
            (TurnKind::Commits, _) => "COMMIT".to_owned(),
            (TurnKind::Resumes(_), _) => "(the same statement goes on)".to_owned(),
            (TurnKind::Deferred, _) => format!("(the database does {})", operations.join(" ")),
            (TurnKind::Starts, Some(written)) => sql::one_line(&written.sql),
            (TurnKind::Starts, None) => operations.join(" "),
        };
        printable_line(&text)
    }

    /// Where the turn's statement is in the source, what it locks, and which rows of it the anomaly depends on.
    pub(super) fn detail(&self, turn: &Turn) -> String {
        let mut parts = Vec::new();
        if let Some(written) = &turn.written {
            parts.push(written.place.clone());
            if written.promoted {
                parts.push("promoted".to_owned());
            }
        }
        let is_promoted = turn.written.as_ref().is_some_and(|written| written.promoted);
        if !is_promoted {
            parts.extend(self.events(turn).filter_map(lock_taken));
        }
        for event in self.essential_events(turn) {
            if !is_promoted && lock_taken(event).is_some() {
                continue;
            }
            let relation = if event.missed { "passes over" } else { "on" };
            let row = format!("{relation} {} row {}", event.operation.table, event.row);
            if !parts.contains(&row) {
                parts.push(row);
            }
        }
        printable_line(&parts.join(", "))
    }
}
