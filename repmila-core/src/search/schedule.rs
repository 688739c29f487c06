//! Writes out a split and its route as a schedule on numbered rows.

use std::collections::HashMap;

use super::index::{Index, Place};
use super::route::{Hop, Route};
use crate::access::{Path, View};
use crate::rules::split_schedule::{Blind, Split};
use crate::{
    Anomaly, Columns, Counterexample, Dependency, DependencyKind, Event, Kind, Level, Operation,
    Step, Transaction,
};

/// An event with its row not yet numbered, and whether the cycle enters or leaves by it.
struct Draft {
    transaction: usize,
    event: Event,
    enters: bool,
    leaves: bool,
}

pub(super) fn counterexample(
    index: &Index<'_>,
    split: &Split<'_>,
    route: &Route,
    bystander: Option<Place>,
    levels: &[Level],
) -> Counterexample {
    let mut paths = vec![split.path];
    paths.extend(route.hops.iter().map(|hop| &index.paths[hop.path]));

    // Edge `i` is on row `edges[i]`; the rows off the cycle get the numbers after those.
    let mut edges = vec![0];
    for hop in &route.hops {
        edges.push(edges[edges.len() - 1] + usize::from(!hop.stays_on_row));
    }
    let closing_row = edges[edges.len() - 1];
    edges.iter_mut().filter(|row| split.one_row && **row == closing_row).for_each(|row| *row = 0);
    let mut next_row = edges.len();

    let own = Hop { path: 0, enter: split.closing, leave: split.stale, stays_on_row: false };
    let mut runs =
        [own].into_iter().chain(route.hops.iter().copied()).enumerate().map(|(position, hop)| {
            let rows = [edges[(position + edges.len() - 1) % edges.len()], edges[position]];
            run(position, paths[position], hop, rows, &mut next_row)
        });
    let (before, after) = pause(runs.next().unwrap_or_default(), split);
    let mut others: Vec<_> = runs.enumerate().map(|(hop, run)| (hop + 1, run)).collect();
    let on_cycle = paths.len();
    if let Some(Place { path, access }) = bystander {
        paths.push(&index.paths[path]);
        let hop = Hop { path, enter: access, leave: access, stays_on_row: true };
        others.insert(0, (on_cycle, run(on_cycle, paths[on_cycle], hop, [0; 2], &mut next_row)));
    }
    let mut drafts: Vec<(usize, Option<Draft>)> =
        before.into_iter().map(|draft| (0, Some(draft))).collect();
    for (position, run) in others.into_iter().chain([(0, after)]) {
        drafts.extend(run.into_iter().map(|draft| (draft.transaction, Some(draft))));
        drafts.push((position, None));
    }

    let (mut enters, mut leaves) = (vec![0; paths.len()], vec![0; paths.len()]);
    let mut numbers: HashMap<String, Vec<usize>> = HashMap::new();
    let mut steps = Vec::new();
    for (step, (transaction, draft)) in drafts.into_iter().enumerate() {
        let event = draft.map(|Draft { mut event, enters: entering, leaves: leaving, .. }| {
            if entering {
                enters[transaction] = step;
            }
            if leaving {
                leaves[transaction] = step;
            }
            let rows = numbers.entry(event.operation.table.clone()).or_default();
            if !rows.contains(&event.row) {
                rows.push(event.row);
            }
            event.row = 1 + rows.iter().take_while(|row| **row != event.row).count();
            event
        });
        steps.push(Step { transaction, event });
    }

    let mut kinds = vec![DependencyKind::ReadWrite];
    kinds.extend(route.hops.windows(2).map(|pair| {
        let from = index.paths[pair[0].path].accesses[pair[0].leave].effect;
        let to = index.paths[pair[1].path].accesses[pair[1].enter].effect;
        from.dependency(&to).unwrap_or(DependencyKind::WriteWrite)
    }));
    kinds.push(route.closure.kind);
    let operation = |step: usize| steps[step].event.as_ref().map(|event| &event.operation);
    let dependencies = kinds.into_iter().enumerate().map(|(position, kind)| {
        let (from, to) = (leaves[position], enters[(position + 1) % on_cycle]);
        let columns = operation(from).zip(operation(to)).map(|(from, to)| meeting(from, to, kind));
        Dependency { from, to, kind, columns: columns.unwrap_or_default() }
    });
    let dependencies: Vec<_> = dependencies.collect();

    let blind_spot = match route.closure.blind {
        Some(Blind::Closing) => Some(enters[0]),
        _ if split.level != Level::Serializable => None,
        Some(Blind::FreedKey) => Some(enters[0]),
        Some(Blind::Last) => Some(leaves[on_cycle - 1]),
        None => (!split.stale_access().is_tracked).then_some(leaves[0]),
    };
    let key_freed_at = match route.closure.blind {
        Some(Blind::FreedKey) if blind_spot.is_some() => Some(leaves[on_cycle - 1]),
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
        steps,
        dependencies,
        blind_spot,
        key_freed_at,
        bystander: enters.get(on_cycle).copied(),
    }
}

/// The events of one transaction: all that are sure to happen given the two on the cycle.
fn run(
    transaction: usize,
    path: &Path<'_>,
    hop: Hop,
    rows: [usize; 2],
    next_row: &mut usize,
) -> Vec<Draft> {
    let (enter, leave) = (&path.accesses[hop.enter], &path.accesses[hop.leave]);
    let mut named: HashMap<Option<usize>, usize> =
        [(enter.row, rows[0]), (leave.row, rows[1])].into();
    let mut drafts = Vec::new();
    for (position, line) in path.lines.iter().enumerate() {
        if ![enter, leave].iter().any(|step| path.scopes.implied(line.scope, step.scope)) {
            continue;
        }
        let mut push = |row, missed, enters, leaves| {
            let event =
                Event { operation: line.operation.clone(), statement: line.statement, row, missed };
            drafts.push(Draft { transaction, event, enters, leaves });
        };
        let (enters, leaves) = (enter.line == position, leave.line == position);
        if enters && leaves && hop.enter == hop.leave && rows[0] == rows[1] && !enter.missed {
            push(rows[0], false, true, true);
        } else if enters || leaves {
            if leaves {
                push(rows[1], leave.missed, false, true);
            }
            if enters {
                push(rows[0], enter.missed, true, false);
            }
        } else {
            *next_row += 1;
            let row = if line.row.is_some() {
                *named.entry(line.row).or_insert(*next_row)
            } else {
                *next_row
            };
            push(row, false, false, false);
        }
    }
    drafts
}

/// Divides the split transaction's events into those before and after its pause.
fn pause(run: Vec<Draft>, split: &Split<'_>) -> (Vec<Draft>, Vec<Draft>) {
    let paused = split.stale_access().statement;
    let closing = split.closing_access();
    // Under a snapshot the pause can come at the very start, which a closing step that sees the
    // latest rows needs.
    let sees_latest = split.level != Level::ReadCommitted
        && (closing.view != View::Snapshot || closing.effect.reuses);
    let paused = if sees_latest { paused.min(closing.statement) } else { paused };
    run.into_iter().partition(|Draft { event, leaves, .. }| {
        let at_snapshot = *leaves || event.operation.kind == Kind::Read && !event.operation.cascade;
        event.statement < paused || event.statement == paused && at_snapshot
    })
}

fn meeting(from: &Operation, to: &Operation, kind: DependencyKind) -> Columns {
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
    let closes_by_write = split.closing_access().certain.changes;
    let stays = route.hops.iter().all(|hop| hop.stays_on_row);
    match route.closure.kind {
        DependencyKind::WriteRead if !closes_by_write => Anomaly::ReadSkew,
        _ if paths.len() == 2 && stays && closes_by_write => Anomaly::LostUpdate,
        _ if !paths.iter().all(writes) => Anomaly::ReadOnly,
        DependencyKind::ReadWrite => Anomaly::WriteSkew,
        DependencyKind::WriteRead if paths.len() == 2 => Anomaly::ReadSkew,
        _ if paths.len() == 2 => Anomaly::LostUpdate,
        _ => Anomaly::Cycle,
    }
}
