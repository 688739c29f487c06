//! Asks whether some serial order of the calls gives the results that a schedule has given.
//!
//! A cycle of dependencies is not enough. Where a write is overwritten unseen, or stores the value that was
//! there already, nobody can tell that the calls have overlapped.

use super::history::{Change, Deed, Outcome, Versions};
use super::server::Server;
use crate::{Kind, Operation};

/// The columns whose values an operation shows or depends on, given what it has done.
pub(super) fn columns_seen(operation: &Operation, outcome: Outcome) -> Vec<&str> {
    let tested = operation.condition.iter().flatten().chain(&operation.by);
    let mut columns: Vec<_> = tested.chain(operation.terms.filter.keys()).collect();
    let may_test_any = operation.kind == Kind::Read && operation.variable().is_none();
    match outcome {
        Outcome::Started | Outcome::Changed(Change::Create) => columns.clear(),
        Outcome::Missed if !may_test_any => {}
        _ => columns.extend(&operation.reads),
    }
    columns.into_iter().map(String::as_str).collect()
}

pub(super) fn has_serial_order(server: &mut Server<'_, '_>) -> bool {
    let at_start = |row: &Versions| Versions { changes: Vec::new(), ..*row };
    let rows: Vec<_> = server.history.rows.iter().map(at_start).collect();
    let calls: Vec<_> = (0..server.cycle.calls.len()).collect();
    can_follow(server, &rows, &calls)
}

/// Whether the `remaining` calls, in some order and starting from `rows`, give the results of the schedule.
fn can_follow(server: &mut Server<'_, '_>, rows: &[Versions], remaining: &[usize]) -> bool {
    if remaining.is_empty() {
        return has_same_final_rows(server, rows);
    }
    remaining.iter().any(|next| {
        let rest: Vec<_> = remaining.iter().copied().filter(|call| call != next).collect();
        run_alone(server, rows.to_vec(), *next).is_some_and(|rows| can_follow(server, &rows, &rest))
    })
}

/// The rows after `call`, or `None` if it would see anything else than it saw in the schedule.
fn run_alone(
    server: &mut Server<'_, '_>,
    mut rows: Vec<Versions>,
    call: usize,
) -> Option<Vec<Versions>> {
    let actions = &server.cycle.actions;
    for Deed { action, row, saw, outcome, .. } in server.history.deeds.clone() {
        let operation = actions[action].operation;
        let has_looked = operation.kind.is_on_rows() && operation.kind != Kind::MoveKey;
        if actions[action].call != call || !has_looked || outcome == Outcome::Started {
            continue;
        }
        // An upsert that reads nothing gives the same answer whether or not its row exists.
        let is_blind = operation.kind == Kind::Upsert
            && outcome != Outcome::Missed
            && columns_seen(operation, Outcome::Found).iter().all(|column| {
                operation.by.contains(*column) || operation.terms.key.contains_key(*column)
            });
        if is_blind {
            let exists = rows[row].exists(rows[row].last());
            rows[row].changes.push((action, if exists { Change::Update } else { Change::Create }));
            continue;
        }
        if !are_alike(server, row, saw, &rows[row], &columns_seen(operation, outcome)) {
            return None;
        }
        if let Outcome::Changed(change) = outcome {
            rows[row].changes.push((action, change));
        }
    }
    Some(rows)
}

fn has_same_final_rows(server: &mut Server<'_, '_>, rows: &[Versions]) -> bool {
    let actions = &server.cycle.actions;
    rows.iter().enumerate().all(|(row, serial)| {
        let written = serial.changes.iter().flat_map(|(action, _)| {
            let operation = actions[*action].operation;
            operation.writes.iter().chain(operation.terms.sets.keys())
        });
        let columns: Vec<_> = written.map(String::as_str).collect();
        are_alike(server, row, server.history.rows[row].last(), serial, &columns)
    })
}

/// Whether a `version` of a row in the schedule looks like the row's last version in a `serial` order.
fn are_alike<'w>(
    server: &mut Server<'_, 'w>,
    row: usize,
    version: usize,
    serial: &Versions,
    columns: &[&'w str],
) -> bool {
    let exists = server.history.rows[row].exists(version);
    if exists != serial.exists(serial.last()) {
        return false;
    }
    let actions = &server.cycle.actions;
    !exists
        || columns.iter().all(|column| {
            let writer = serial.writer(actions, serial.last(), column);
            let alone = server.world.cell(actions, row, column, writer);
            let in_schedule = server.cell(row, version, column);
            server.world.values.are_equal(alone, in_schedule)
        })
}
