//! The counterexample that the analysis has found, as the place where the search starts.

use std::collections::BTreeMap;

use super::cycle::{Call, can_reach_many_rows};
use super::trial::Obstacle;
use crate::counterexample::StartingRow;
use crate::template::{ByColumn, OperationId};
use crate::{Confirmation, Counterexample, Kind, Level, Operation};

/// One transaction of the lead, with the operations by which the cycle enters and leaves it.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub template: usize,
    enter: Option<OperationId>,
    leave: Option<OperationId>,
}

impl Link {
    pub fn is_entered_like(&self, call: &Call<'_>) -> bool {
        call.template == self.template && Some(call.entering().id()) == self.enter
    }

    pub fn is_left_like(&self, call: &Call<'_>) -> bool {
        call.template == self.template && Some(call.leaving().id()) == self.leave
    }
}

pub(super) struct Lead<'a> {
    found: &'a Counterexample,
    /// The transactions on the cycle, in order.
    pub links: Vec<Link>,
    pub bystander: Option<Link>,
}

impl<'a> Lead<'a> {
    pub fn new(found: &'a Counterexample) -> Self {
        let id = |step: usize| found.steps[step].event.as_ref().map(|event| event.operation.id());
        let link = |enter: usize, leave: usize| Link {
            template: found.transactions[found.steps[enter].transaction].template,
            enter: id(enter),
            leave: id(leave),
        };
        let edges = &found.dependencies;
        let before = |position: usize| &edges[(position + edges.len() - 1) % edges.len()];
        let links = (0..edges.len()).map(|own| link(before(own).to, edges[own].from)).collect();
        Self { found, links, bystander: found.bystander.map(|step| link(step, step)) }
    }

    /// Whether `calls` have every template of the lead's cycle, and its blind spot if it has one.
    pub fn has_culprits_in(&self, calls: &[Call<'_>]) -> bool {
        let is_there = |link: &Link| calls.iter().any(|call| call.template == link.template);
        self.links.iter().all(is_there)
            && (self.found.blind_spot.is_none() || self.has_blind_spot_in(calls))
    }

    /// Whether `calls` have the lead's blind spot, at the same end of their cycle.
    pub fn has_blind_spot_in(&self, calls: &[Call<'_>]) -> bool {
        let Some(blind) = self.found.blind_spot else { return false };
        let edges = &self.found.dependencies;
        let closing = &edges[edges.len() - 1];
        let has_same_last = self.links[edges.len() - 1].is_left_like(&calls[calls.len() - 1]);
        if calls[0].level != Level::Serializable {
            false
        } else if blind == closing.to {
            self.links[0].is_entered_like(&calls[0])
                && (self.found.key_freed_at.is_none() || has_same_last)
        } else if blind == closing.from {
            has_same_last
        } else {
            self.links[0].is_left_like(&calls[0])
        }
    }

    /// Gives `other`, which is a schedule of `calls`, the lead's blind spot if it has that.
    pub fn mark_blind_spot(&self, calls: &[Call<'_>], other: &mut Counterexample) {
        if !self.has_blind_spot_in(calls) {
            return;
        }
        let ends = |found: &Counterexample| {
            let closing = &found.dependencies[found.dependencies.len() - 1];
            [closing.to, closing.from, found.dependencies[0].from]
        };
        let pairs: Vec<_> = ends(self.found).into_iter().zip(ends(other)).collect();
        let same = |step: usize| pairs.iter().find(|pair| pair.0 == step).map(|pair| pair.1);
        other.blind_spot = self.found.blind_spot.and_then(same);
        other.key_freed_at = self.found.key_freed_at.and_then(same);
    }

    /// The lead itself, for want of a schedule that gets through. `obstacle` is what the model has met in it,
    /// with the transaction and the operation that were stopped.
    pub fn unconfirmed(
        &self,
        obstacle: Option<(Obstacle, Option<(usize, &Operation)>)>,
    ) -> Counterexample {
        let mut found = self.found.clone();
        keep_keyed_statements_on_one_row(&mut found);
        found.starting_rows = rows_needed(&found);
        let Some((obstacle, stopped)) = obstacle else { return found };
        let step = stopped.and_then(|(transaction, operation)| {
            found.steps.iter().position(|step| {
                let id = step.event.as_ref().map(|event| event.operation.id());
                step.transaction == transaction && id == Some(operation.id())
            })
        });
        found.confirmation = Confirmation::Unconfirmed { assumption: obstacle.assumption, step };
        found
    }
}

/// The analysis lets an operation without a row variable stand on two rows, even if it can only have one.
fn keep_keyed_statements_on_one_row(found: &mut Counterexample) {
    for position in 1..found.steps.len() {
        let [earlier, later] = [&found.steps[position - 1], &found.steps[position]];
        let (Some(first), Some(second)) = (&earlier.event, &later.event) else { continue };
        let is_one_run = earlier.transaction == later.transaction
            && first.statement == second.statement
            && first.operation.id() == second.operation.id();
        if !is_one_run || can_reach_many_rows(&first.operation) {
            continue;
        }
        let table = first.operation.table.clone();
        let [kept, dropped] = [first.row, second.row];
        for event in found.steps.iter_mut().filter_map(|step| step.event.as_mut()) {
            if event.operation.table == table && event.row == dropped {
                event.row = kept;
            }
        }
    }
}

/// The first step that needs a row to be present or absent decides whether the row exists at the start.
fn rows_needed(found: &Counterexample) -> Vec<StartingRow> {
    let mut exists = BTreeMap::new();
    for event in found.steps.iter().filter_map(|step| step.event.as_ref()) {
        let operation = &event.operation;
        let creates = operation.kind.creates() && operation.kind != Kind::Upsert && !event.missed;
        let finds_by_key = !operation.may_miss && operation.variable().is_some();
        if operation.kind.is_on_rows() && (operation.kind.changes() || finds_by_key) {
            exists.entry((&operation.table, event.row)).or_insert(!creates);
        }
    }
    exists.retain(|_, exists| *exists);
    let row = |(table, row): (&String, usize)| StartingRow {
        table: table.clone(),
        row,
        values: ByColumn::new(),
    };
    exists.into_keys().map(row).collect()
}
