//! Goes through cycles, from the one that the analysis has found to longer ones, until one gets through.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::ops::ControlFlow::{self, Break, Continue};

use super::cycle::{Call, Cycle, Extent, can_reach_many_rows};
use super::lead::Lead;
use super::runs::{Run, runs_of};
use super::trial::{Budget, Obstacle, execute};
use super::{Latitude, written};
use crate::{Confirmation, Counterexample, Kind, Level, Operation, Template};

/// How many schedules may be run for the cycle that the analysis has found.
const BUDGET_FOR_LEAD: usize = 400;
/// How many schedules may be run for the other cycles of each length.
const BUDGET_FOR_LENGTH: usize = 4000;
/// The same in a survey, which has a counterexample to confirm for each of hundreds of templates.
const BUDGET_FOR_LENGTH_IN_SURVEY: usize = 100;
/// How many transactions a cycle may have beyond those of the one that the analysis has found.
const MAX_EXTRA_CALLS: usize = 2;
/// Looking at this many operations costs about as much as running one schedule.
const LOOKS_FOR_ONE_RUN: usize = 100;

/// The templates of a workload, whose runs are listed when they are first needed.
pub(super) struct Cast<'w> {
    templates: &'w [Template],
    levels: &'w [Level],
    runs: Vec<OnceCell<Vec<Run<'w>>>>,
    /// For each table, the positions of the templates that may take part and that use it.
    users: HashMap<&'w str, Vec<usize>>,
}

impl<'w> Cast<'w> {
    /// `members` are the positions of the templates that may take part, the likeliest first.
    pub fn new(templates: &'w [Template], levels: &'w [Level], members: &[usize]) -> Self {
        let mut users: HashMap<_, Vec<_>> = HashMap::new();
        for &member in members {
            for operation in templates[member].operations() {
                let known = users.entry(operation.table.as_str()).or_default();
                if known.last() != Some(&member) {
                    known.push(member);
                }
            }
        }
        Self { templates, levels, runs: templates.iter().map(|_| OnceCell::new()).collect(), users }
    }
}

/// Which cycles are being tried.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// Those with the operations of the lead, in any runs that have them.
    Lead,
    Any {
        length: usize,
    },
}

pub(super) struct Search<'a, 'w> {
    cast: &'a Cast<'w>,
    lead: &'a Lead<'a>,
    latitude: Latitude,
    stage: Stage,
    budget: Budget,
    looks: usize,
    /// The first confirmed counterexample, or else the first that gets through on a guess.
    pub best: Option<Counterexample>,
    /// What stops the lead's own schedule, with the call and the operation that are stopped.
    pub obstacle: Option<(Obstacle, Option<(usize, &'a Operation)>)>,
}

impl<'a, 'w> Search<'a, 'w> {
    pub fn new(cast: &'a Cast<'w>, lead: &'a Lead<'a>, latitude: Latitude) -> Self {
        let budget = Budget(BUDGET_FOR_LEAD);
        Self {
            cast,
            lead,
            latitude,
            stage: Stage::Lead,
            budget,
            looks: 0,
            best: None,
            obstacle: None,
        }
    }

    /// `other_splits` gives the templates, apart from the lead's first, in which a cycle may start.
    pub fn run(&mut self, other_splits: impl FnOnce() -> Vec<usize>) {
        let own_split = self.lead.links[0].template;
        let _ = self.start_in(own_split);
        if self.is_done() {
            return;
        }
        let splits = [vec![own_split], other_splits()].concat();
        let shortest = self.lead.links.len();
        for length in shortest..=shortest + MAX_EXTRA_CALLS {
            self.stage = Stage::Any { length };
            let mut left = match self.latitude {
                Latitude::Survey => BUDGET_FOR_LENGTH_IN_SURVEY,
                Latitude::AnySplit | Latitude::SameCulprits => BUDGET_FOR_LENGTH,
            };
            for (position, split) in splits.iter().enumerate() {
                // No template may use up what those after it need.
                let share = if position + 1 == splits.len() { left } else { left / 2 };
                self.budget = Budget(share);
                let _ = self.start_in(*split);
                left -= share - self.budget.0;
                if self.is_done() {
                    return;
                }
            }
        }
    }

    fn is_done(&self) -> bool {
        self.best.as_ref().is_some_and(|best| best.confirmation == Confirmation::Confirmed)
    }

    fn length(&self) -> usize {
        match self.stage {
            Stage::Lead => self.lead.links.len(),
            Stage::Any { length } => length,
        }
    }

    /// Counts one look at an operation, and breaks once the search is over.
    fn look(&mut self) -> ControlFlow<()> {
        self.looks += 1;
        if self.looks.is_multiple_of(LOOKS_FOR_ONE_RUN) {
            self.budget.0 = self.budget.0.saturating_sub(1);
        }
        if self.budget.0 == 0 || self.is_done() { Break(()) } else { Continue(()) }
    }

    /// A call of a template for each line of each of its runs. The cycle enters and leaves it by that line.
    fn calls_of(&self, template: usize) -> impl Iterator<Item = Call<'a>> + use<'a, 'w> {
        let cast = self.cast;
        let level = cast.levels[template];
        let runs = cast.runs[template].get_or_init(|| runs_of(&cast.templates[template]));
        runs.iter().flat_map(move |run| {
            let call = move |line| Call {
                template,
                level,
                run,
                enter: line,
                leave: line,
                on_two_rows: false,
            };
            (0..run.lines.len()).map(call)
        })
    }

    /// Whether the stage lets the cycle enter the call at this position as it does.
    fn may_enter(&self, position: usize, call: &Call<'_>) -> bool {
        self.stage != Stage::Lead || self.lead.links[position].is_entered_like(call)
    }

    fn may_leave(&self, position: usize, call: &Call<'_>) -> bool {
        self.stage != Stage::Lead || self.lead.links[position].is_left_like(call)
    }

    fn start_in(&mut self, template: usize) -> ControlFlow<()> {
        for first in self.calls_of(template) {
            self.look()?;
            if can_go_stale(first.leaving()) && self.may_leave(0, &first) {
                self.add_call(&mut vec![first])?;
            }
        }
        Continue(())
    }

    /// Tries each call that can follow the last of `calls`.
    fn add_call(&mut self, calls: &mut Vec<Call<'a>>) -> ControlFlow<()> {
        let position = calls.len();
        let before = calls[position - 1].leaving();
        let is_last = position + 1 == self.length();
        let cast = self.cast;
        for &template in cast.users.get(before.table.as_str()).into_iter().flatten() {
            if self.stage == Stage::Lead && self.lead.links[position].template != template {
                continue;
            }
            for call in self.calls_of(template) {
                self.look()?;
                let meets = match position {
                    1 => can_overwrite(before, call.entering()),
                    _ => can_conflict(before, call.entering()),
                };
                if !meets || !self.may_enter(position, &call) {
                    continue;
                }
                calls.push(call);
                if is_last || self.stage == Stage::Lead || self.can_begin_with(calls) {
                    self.leave_last_call(calls)?;
                }
                calls.pop();
            }
        }
        Continue(())
    }

    fn can_begin_with(&mut self, calls: &[Call<'a>]) -> bool {
        // A bystander can hide from SERIALIZABLE what it would notice in these calls alone.
        self.lead.bystander.is_some()
            || execute(&Cycle::new(calls, None, Extent::Beginning), &mut self.budget).is_ok()
    }

    /// Tries each way out of the last of `calls`.
    fn leave_last_call(&mut self, calls: &mut Vec<Call<'a>>) -> ControlFlow<()> {
        let position = calls.len() - 1;
        let entered = calls[position];
        for leave in 0..entered.run.lines.len() {
            for call in on_one_row_or_two(Call { leave, ..entered }) {
                self.look()?;
                if !self.may_leave(position, &call) {
                    continue;
                }
                calls[position] = call;
                if calls.len() < self.length() { self.add_call(calls)? } else { self.close(calls)? }
            }
        }
        Continue(())
    }

    /// Tries each way from the last of `calls` back into the first.
    fn close(&mut self, calls: &[Call<'a>]) -> ControlFlow<()> {
        let last = calls[calls.len() - 1].leaving();
        for enter in 0..calls[0].run.lines.len() {
            for first in on_one_row_or_two(Call { enter, ..calls[0] }) {
                self.look()?;
                if can_close(last, &first) && self.may_enter(0, &first) {
                    self.try_cycle(&[&[first], &calls[1..]].concat())?;
                }
            }
        }
        Continue(())
    }

    fn try_cycle(&mut self, calls: &[Call<'a>]) -> ControlFlow<()> {
        let ends = [&calls[0], &calls[1], &calls[calls.len() - 1]];
        let is_tracked = ends.iter().all(|call| call.level == Level::Serializable);
        let Some(link) = self.lead.bystander.filter(|_| is_tracked) else {
            if !is_tracked || self.lead.has_blind_spot_in(calls) {
                self.run_cycle(calls, None);
            }
            return Continue(());
        };
        for bystander in self.calls_of(link.template) {
            self.look()?;
            let is_on_table = bystander.entering().table == calls[0].leaving().table;
            if is_on_table && link.is_entered_like(&bystander) {
                self.run_cycle(calls, Some(bystander));
            }
        }
        Continue(())
    }

    fn run_cycle(&mut self, calls: &[Call<'a>], bystander: Option<Call<'a>>) {
        if self.latitude != Latitude::AnySplit && !self.lead.has_culprits_in(calls) {
            return;
        }
        let cycle = Cycle::new(calls, bystander, Extent::Whole);
        match execute(&cycle, &mut self.budget) {
            Ok(execution) if self.best.is_none() || execution.guess.is_none() => {
                let mut found = written::counterexample(&cycle, &execution, self.cast.templates);
                self.lead.mark_blind_spot(calls, &mut found);
                self.best = Some(found);
            }
            Err(obstacle) if self.stage == Stage::Lead && self.obstacle.is_none() => {
                let stopped = obstacle.action.map(|action| &cycle.actions[action]);
                let stopped = stopped.map(|action| (action.call, action.operation));
                self.obstacle = Some((obstacle, stopped));
            }
            _ => {}
        }
    }
}

/// The call as it is, and on two rows if it is entered and left by one operation that can have two.
fn on_one_row_or_two(call: Call<'_>) -> Vec<Call<'_>> {
    if call.enter == call.leave && can_reach_many_rows(call.entering()) {
        vec![call, Call { on_two_rows: true, ..call }]
    } else {
        vec![call]
    }
}

/// Whether the operation can look at a row without holding it.
fn can_go_stale(operation: &Operation) -> bool {
    let can_miss =
        operation.may_miss || operation.condition.is_some() || operation.variable().is_none();
    match operation.kind {
        Kind::Read | Kind::InsertIfAbsent => true,
        Kind::Lock | Kind::Write | Kind::Update | Kind::Delete => can_miss,
        _ => false,
    }
}

/// Whether `write` can change what `read` looks at.
fn can_overwrite(read: &Operation, write: &Operation) -> bool {
    let looks = read.kind.is_on_rows() && !matches!(read.kind, Kind::Insert | Kind::Append);
    if !looks || !write.kind.changes() || read.table != write.table {
        return false;
    }
    let can_be_absent = read.may_miss || read.variable().is_none();
    let is_read = |column: &String| {
        read.reads.contains(column) || read.condition.iter().any(|own| own.contains(column))
    };
    write.kind == Kind::Delete
        || write.kind.creates() && can_be_absent
        || write.writes.iter().any(is_read)
}

/// Whether `later` can depend on `earlier`.
fn can_conflict(earlier: &Operation, later: &Operation) -> bool {
    if earlier.table != later.table || !earlier.kind.is_on_rows() || !later.kind.is_on_rows() {
        return false;
    }
    can_overwrite(earlier, later)
        || can_overwrite(later, earlier)
        || earlier.kind.creates() && !matches!(later.kind, Kind::Insert | Kind::Append)
        || earlier.kind == Kind::Delete && later.kind.creates()
        || !earlier.writes.is_disjoint(&later.writes)
}

/// Whether the `first` call, which is paused, can depend on the operation `last` as it is entered.
fn can_close(last: &Operation, first: &Call<'_>) -> bool {
    let closing = first.entering();
    let statement = |line: usize| first.run.lines[line].statement;
    let can_see_last = match first.level {
        Level::ReadCommitted => statement(first.enter) >= statement(first.leave),
        _ => closing.cascade || closing.kind.creates(),
    };
    if can_see_last { can_conflict(last, closing) } else { can_overwrite(last, closing) }
}
