//! Writes out a split and its route as a schedule on numbered rows. [`simulate`](crate::simulate) takes that
//! as its lead for what is shown.

use std::collections::HashMap;

use super::index::{Index, Place};
use super::route::{Hop, Route};
use crate::access::{Path, View};
use crate::counterexample::{Progress, Shape};
use crate::rules::split_schedule::{Blind, Split};
use crate::template::ByColumn;
use crate::{
    Anomaly, Assumption, Columns, Confirmation, Counterexample, Dependency, DependencyKind, Event,
    Kind, Level, Operation, Step, Transaction,
};

/// The row that the split transaction's stale read is on, before rows are numbered for each table.
const STALE_ROW: usize = 0;

/// An event of the schedule, and whether the cycle enters or leaves its transaction by it.
struct CycleEvent {
    event: Event,
    enters: bool,
    leaves: bool,
}

/// The rows on which the cycle enters and leaves one transaction.
#[derive(Clone, Copy)]
struct CycleRows {
    enter: usize,
    leave: usize,
}

/// The steps so far, in the order of execution.
struct Schedule {
    steps: Vec<Step>,
    /// For each transaction, the step by which the cycle enters it.
    enters: Vec<usize>,
    /// For each transaction, the step by which the cycle leaves it.
    leaves: Vec<usize>,
    /// For each table, its rows in the order in which the steps have met them.
    rows: HashMap<String, Vec<usize>>,
}

/// The split transaction is the first. The route's transactions follow, and then any `bystander`, which is a
/// writer that hides the cycle from SERIALIZABLE.
pub(super) fn counterexample(
    index: &Index<'_>,
    split: &Split<'_>,
    route: &Route,
    bystander: Option<Place>,
    levels: &[Level],
) -> Counterexample {
    let on_cycle = 1 + route.hops.len();
    let mut paths = vec![split.path];
    paths.extend(route.hops.iter().map(|hop| &index.paths[hop.path]));
    paths.extend(bystander.map(|place| &index.paths[place.path]));
    let schedule = Schedule::of(&paths, split, route, bystander);

    let closing_step = schedule.enters[0];
    let step_of_last = schedule.leaves[on_cycle - 1];
    let blind_spot = match route.closure.blind {
        Some(Blind::Closing) => Some(closing_step),
        _ if split.level != Level::Serializable => None,
        Some(Blind::FreedKey) => Some(closing_step),
        Some(Blind::Last) => Some(step_of_last),
        None if split.stale_access().is_tracked => None,
        None => Some(schedule.leaves[0]),
    };
    let key_freed_at = match route.closure.blind {
        Some(Blind::FreedKey) if blind_spot.is_some() => Some(step_of_last),
        _ => None,
    };
    let transactions = paths.iter().map(|path| Transaction {
        template: path.template,
        name: index.templates[path.template].name.clone(),
        level: levels[path.template],
    });
    Counterexample {
        anomaly: anomaly(split, route, &paths[..on_cycle]),
        transactions: transactions.collect(),
        dependencies: schedule.dependencies(&dependency_kinds(index, route)),
        bystander: schedule.enters.get(on_cycle).copied(),
        steps: schedule.steps,
        blind_spot,
        key_freed_at,
        confirmation: Confirmation::Unconfirmed { assumption: Assumption::CanRun, step: None },
        starting_rows: Vec::new(),
    }
}

impl Schedule {
    /// `paths` has the path of each transaction.
    fn of(paths: &[&Path<'_>], split: &Split<'_>, route: &Route, bystander: Option<Place>) -> Self {
        let edge_rows = rows_of_edges(split, route);
        let on_cycle = edge_rows.len();
        // The rows that the cycle does not touch get the numbers after those that it does.
        let mut last_row = on_cycle;
        let of_split =
            Hop { path: 0, enter: split.closing, leave: split.stale, stays_on_row: false };
        let rows = CycleRows { enter: edge_rows[on_cycle - 1], leave: STALE_ROW };
        let (before_pause, after_pause) =
            pause(events(paths[0], of_split, rows, &mut last_row), split);
        let mut in_between = Vec::new();
        for (transaction, hop) in (1..).zip(&route.hops) {
            let rows =
                CycleRows { enter: edge_rows[transaction - 1], leave: edge_rows[transaction] };
            in_between.push((transaction, events(paths[transaction], *hop, rows, &mut last_row)));
        }
        if let Some(Place { path, access }) = bystander {
            // It must replace the version of the stale row before the first transaction of the route writes it.
            let hop = Hop { path, enter: access, leave: access, stays_on_row: true };
            let rows = CycleRows { enter: STALE_ROW, leave: STALE_ROW };
            in_between.insert(0, (on_cycle, events(paths[on_cycle], hop, rows, &mut last_row)));
        }

        let unset = vec![0; paths.len()];
        let mut schedule =
            Self { steps: Vec::new(), enters: unset.clone(), leaves: unset, rows: HashMap::new() };
        schedule.add(0, before_pause);
        for (transaction, events) in in_between.into_iter().chain([(0, after_pause)]) {
            schedule.add(transaction, events);
            schedule.steps.push(Step { transaction, event: None });
        }
        schedule
    }

    /// Adds a step for each event, and numbers the rows of each table from 1.
    fn add(&mut self, transaction: usize, events: Vec<CycleEvent>) {
        for CycleEvent { mut event, enters, leaves } in events {
            if enters {
                self.enters[transaction] = self.steps.len();
            }
            if leaves {
                self.leaves[transaction] = self.steps.len();
            }
            let rows = self.rows.entry(event.operation.table.clone()).or_default();
            if !rows.contains(&event.row) {
                rows.push(event.row);
            }
            event.row = 1 + rows.iter().take_while(|row| **row != event.row).count();
            self.steps.push(Step { transaction, event: Some(event) });
        }
    }

    /// `kinds` has the kind of the dependency that leaves each transaction of the cycle.
    fn dependencies(&self, kinds: &[DependencyKind]) -> Vec<Dependency> {
        let mut dependencies = Vec::new();
        for (transaction, &kind) in kinds.iter().enumerate() {
            let from = self.leaves[transaction];
            let to = self.enters[(transaction + 1) % kinds.len()];
            let columns = match (&self.steps[from].event, &self.steps[to].event) {
                (Some(from), Some(to)) => shared_columns(&from.operation, &to.operation, kind),
                _ => Columns::new(),
            };
            dependencies.push(Dependency { from, to, kind, columns });
        }
        dependencies
    }
}

/// For each transaction of the cycle, the row of the dependency that leaves it.
fn rows_of_edges(split: &Split<'_>, route: &Route) -> Vec<usize> {
    let mut row = STALE_ROW;
    let mut rows = vec![row];
    for hop in &route.hops {
        if !hop.stays_on_row {
            row += 1;
        }
        rows.push(row);
    }
    if split.one_row {
        // The cycle ends on the row that it started from.
        for on_closing_row in rows.iter_mut().filter(|own| **own == row) {
            *on_closing_row = STALE_ROW;
        }
    }
    rows
}

fn dependency_kinds(index: &Index<'_>, route: &Route) -> Vec<DependencyKind> {
    let mut kinds = vec![DependencyKind::ReadWrite];
    for (earlier, later) in route.hops.iter().zip(route.hops.iter().skip(1)) {
        let from = index.paths[earlier.path].accesses[earlier.leave].effect;
        let to = index.paths[later.path].accesses[later.enter].effect;
        // The route takes a conflict in either direction. If it leads backwards, the later operation has its
        // other outcome here: it finds the row that it could have missed, or the reverse.
        let is_write = from.creates || from.removes || from.reuses;
        let turned = if is_write { DependencyKind::WriteRead } else { DependencyKind::ReadWrite };
        kinds.push(from.dependency(&to).unwrap_or(turned));
    }
    kinds.push(route.closure.kind);
    kinds
}

/// The events of one transaction: all that are sure to happen, given the two accesses on the cycle.
fn events(path: &Path<'_>, hop: Hop, rows: CycleRows, last_row: &mut usize) -> Vec<CycleEvent> {
    let enter = &path.accesses[hop.enter];
    let leave = &path.accesses[hop.leave];
    let mut row_of_variable = HashMap::from([(enter.row, rows.enter), (leave.row, rows.leave)]);
    let mut events = Vec::new();
    for (position, line) in path.lines.iter().enumerate() {
        if ![enter, leave].iter().any(|access| path.scopes.implied(line.scope, access.scope)) {
            continue;
        }
        let on = |row| Event {
            operation: line.operation.clone(),
            statement: line.statement,
            row,
            missed: false,
            progress: Progress::Done,
            searches_for: ByColumn::new(),
            stores: ByColumn::new(),
        };
        let enters = enter.line == position;
        let leaves = leave.line == position;
        if enters && hop.enter == hop.leave && rows.enter == rows.leave && !enter.missed {
            events.push(CycleEvent { event: on(rows.enter), enters: true, leaves: true });
            continue;
        }
        if leaves {
            let event = Event { missed: leave.missed, ..on(rows.leave) };
            events.push(CycleEvent { event, enters: false, leaves: true });
        }
        if enters {
            let event = Event { missed: enter.missed, ..on(rows.enter) };
            events.push(CycleEvent { event, enters: true, leaves: false });
        }
        if !enters && !leaves {
            *last_row += 1;
            let row = match line.row {
                Some(_) => *row_of_variable.entry(line.row).or_insert(*last_row),
                None => *last_row,
            };
            events.push(CycleEvent { event: on(row), enters: false, leaves: false });
        }
    }
    events
}

/// Divides the split transaction's events into those before and after its pause.
fn pause(events: Vec<CycleEvent>, split: &Split<'_>) -> (Vec<CycleEvent>, Vec<CycleEvent>) {
    let paused = split.stale_access().statement;
    let closing = split.closing_access();
    // Under a snapshot the pause can come at the very start, which a closing step that sees the
    // latest rows needs.
    let sees_latest = split.level != Level::ReadCommitted
        && (closing.view != View::Snapshot || closing.effect.reuses);
    let paused = if sees_latest { paused.min(closing.statement) } else { paused };
    events.into_iter().partition(|CycleEvent { event, leaves, .. }| {
        let at_snapshot = *leaves || event.operation.kind == Kind::Read && !event.operation.cascade;
        event.statement < paused || event.statement == paused && at_snapshot
    })
}

/// The columns on which two operations conflict.
fn shared_columns(from: &Operation, to: &Operation, kind: DependencyKind) -> Columns {
    let read = |operation: &Operation| -> Columns {
        operation.reads.iter().chain(operation.condition.iter().flatten()).cloned().collect()
    };
    match kind {
        DependencyKind::ReadWrite => &read(from) & &to.writes,
        DependencyKind::WriteRead => &from.writes & &read(to),
        DependencyKind::WriteWrite => &from.writes & &to.writes,
    }
}

fn anomaly(split: &Split<'_>, route: &Route, paths: &[&Path<'_>]) -> Anomaly {
    let writes = |path: &&Path<'_>| path.accesses.iter().any(|access| access.certain.changes);
    let shape = Shape {
        transactions: paths.len(),
        closure: route.closure.kind,
        closes_by_write: split.closing_access().certain.changes,
        stays_on_row: route.hops.iter().all(|hop| hop.stays_on_row),
        all_write: paths.iter().all(writes),
    };
    shape.anomaly()
}
