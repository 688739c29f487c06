//! Withdraws a confirmation where the application's source shows that its templates are guesses.
//!
//! The model of PostgreSQL takes a template for the truth. But a template also stands for SQL that could not be
//! read, and it says little of triggers and of conditions that are not equalities.

use repmila_core::__private::Actor;
use repmila_core::{Assumption, Confirmation, Event, Kind, Operation, Step};

use super::clauses::{Use, columns_in, expressions};
use super::{Report, Sources};
use crate::effects::Effects;
use crate::sql::Expr;

impl Report {
    /// Marks a confirmed counterexample as resting on an assumption about one step.
    pub(crate) fn doubt(&mut self, assumption: Assumption, step: usize) {
        if self.counterexample.confirmation == Confirmation::Confirmed {
            self.counterexample.confirmation =
                Confirmation::Unconfirmed { assumption, step: Some(step) };
        }
    }

    pub(super) fn add_doubts(&mut self, sources: &Sources<'_>) {
        for step in 0..self.counterexample.steps.len() {
            if let Some(assumption) = self.assumption_at(step, sources) {
                self.doubt(assumption, step);
            }
        }
    }

    fn assumption_at(&self, step: usize, sources: &Sources<'_>) -> Option<Assumption> {
        let event = self.event(step)?;
        let derived = sources.derived_at(&self.counterexample, step)?;
        if derived.trusted || !derived.unread.is_empty() {
            return Some(Assumption::TemplateIsTrue);
        }
        let effects = &derived.statement_of(&event.operation)?.effects;
        let has_unknown_rows = is_from_a_routine(event) && self.partners(step).next().is_some();
        if !effects.unbounded.is_empty()
            || has_unknown_rows
            || self.triggers_may_wait(step, effects)
        {
            return Some(Assumption::DatabaseCodeAllowsIt);
        }
        self.searches_for_a_write(step, effects).then_some(Assumption::ConditionHolds)
    }

    /// The events at the other ends of the dependencies that a step is in.
    fn partners(&self, step: usize) -> impl Iterator<Item = &Event> {
        let edges = self.counterexample.dependencies.iter();
        let ends = edges.flat_map(|edge| [(edge.from, edge.to), (edge.to, edge.from)]);
        ends.filter(move |(own, _)| *own == step).filter_map(|(_, other)| self.event(other))
    }

    /// Whether the statement's triggers hold rows of a table in which another transaction holds some too. The
    /// steps leave out what a trigger only may do, and its rows are not known.
    fn triggers_may_wait(&self, step: usize, effects: &Effects) -> bool {
        let holds_rows = |operation: &Operation| {
            !matches!(operation.kind, Kind::Read | Kind::Append | Kind::KeyCheck)
        };
        let steps = &self.counterexample.steps;
        let statement = |step: &Step| {
            let origin = step.event.as_ref().and_then(|event| event.operation.origin);
            (
                self.counterexample.transactions[step.transaction].template,
                origin.map(|own| own.statement),
            )
        };
        let by_triggers =
            effects.parts.iter().flat_map(|part| part.during.iter().chain(&part.after));
        by_triggers.chain(&effects.deferred).filter(|own| holds_rows(own)).any(|own| {
            let mut others =
                steps.iter().filter(|other| other.transaction != steps[step].transaction);
            others.any(|other| {
                let Some(Event { operation, .. }) = &other.event else { return false };
                statement(other) == statement(&steps[step])
                    || operation.table == own.table && holds_rows(operation)
            })
        })
    }

    /// Whether the step reads any rows, and another step's write decides whether a row meets a condition that is
    /// not an equality. Being among the first few rows in some order is such a condition, whatever the write.
    fn searches_for_a_write(&self, step: usize, effects: &Effects) -> bool {
        let Some(Event { operation, .. }) = self.event(step) else { return false };
        if operation.kind != Kind::Read || operation.variable().is_some() || operation.cascade {
            return false;
        }
        let expressions = expressions(&effects.text);
        let ranks = expressions.iter().filter(|(role, _)| *role == Use::Rank);
        if ranks.flat_map(|(_, rank)| columns_in(rank)).any(|own| operation.reads.contains(own)) {
            return self.partners(step).next().is_some();
        }
        let conditions = expressions.iter().filter(|(role, _)| *role == Use::Condition);
        let unknown = conditions.filter(|(_, condition)| !is_understood(condition, operation));
        let tested: Vec<_> = unknown.flat_map(|(_, condition)| columns_in(condition)).collect();
        self.partners(step).any(|Event { operation: write, .. }| {
            let is_tested = |column: &String| tested.contains(&column);
            if write.kind.creates() {
                return operation.reads.iter().any(is_tested);
            }
            // A change of any other column that it reads shows in its answer, whatever the condition says.
            let mut changed = operation.reads.intersection(&write.writes).peekable();
            changed.peek().is_some() && changed.all(is_tested)
        })
    }
}

/// Whether a function or a trigger does the event, to rows that no key names.
fn is_from_a_routine(event: &Event) -> bool {
    let operation = &event.operation;
    operation.origin.is_some_and(|origin| origin.actor == Actor::Database)
        && operation.variable().is_none()
        && operation.terms.key.is_empty()
        && operation.terms.filter.is_empty()
        && !operation.cascade
        && !matches!(operation.kind, Kind::KeyCheck | Kind::Append)
}

/// Whether a condition is an equality that the operation's terms have, or one that joins two columns.
fn is_understood(condition: &Expr, operation: &Operation) -> bool {
    let Expr::Equal(left, right) = condition else { return false };
    let is_column = |side: &Expr| matches!(side, Expr::Column(_));
    is_column(left) && is_column(right)
        || columns_in(condition).iter().any(|column| operation.terms.filter.contains_key(*column))
}
