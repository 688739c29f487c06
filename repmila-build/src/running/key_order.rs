//! Finds the rows that a function can lock ahead of their statements, so that it takes those of one table in the order
//! of their keys.
//!
//! The later row's key must be known when the earlier row is locked: it is one of the function's arguments, or the
//! guard has it in a slot. A wrong answer here costs time, never safety.

use std::collections::BTreeSet;

use repmila_core::__private::{Actor, LockStrength, SendId, StatementId};
use repmila_core::Kind;

use super::PlannedFunction;
use super::automaton::Waypoint;
use super::rewrites::promoted_statements;
use crate::derive::{Derived, find_table};
use crate::effects::{Access, Conversion, SqlValue};
use crate::rewrite::lock_row;
use crate::rust::ValueKey;
use crate::schema::{Hashing, Schema};

/// A row that a later statement locks, in the same table as the row of an earlier one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LockAhead {
    /// The position of the earlier statement's waypoint.
    pub before: usize,
    /// It locks the row whose key is in its parameters.
    pub sql: String,
    pub key: Vec<KeyColumn>,
}

/// One column of the key of a [`LockAhead`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyColumn {
    pub family: Hashing,
    /// The number of the earlier statement's parameter for this column.
    pub parameter: usize,
    /// Where the later statement's value is known from.
    pub later: KeySource,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeySource {
    Slot(usize),
    /// The function's argument at this position, counted from 0.
    Argument(usize),
}

/// A row that the statement of one waypoint locks by a key that is all in its parameters.
struct LockedRow<'d> {
    waypoint: usize,
    /// The lock of that row by itself. It is the same text for all rows with this table and key.
    sql: String,
    /// For each column of the key, its family and the number of its parameter.
    parameters: Vec<(Hashing, usize)>,
    values: Vec<&'d ValueKey>,
}

impl LockedRow<'_> {
    fn is_same_row_as(&self, other: &Self) -> bool {
        self.sql == other.sql && self.values == other.values
    }
}

pub(super) fn locks_ahead(planned: PlannedFunction<'_>, waypoints: &[Waypoint]) -> Vec<LockAhead> {
    // A row must not be locked before the group lock that goes with its statement.
    if planned.plan.group_locks_of(planned.id).next().is_some() {
        return Vec::new();
    }
    let rows = locked_rows(planned, waypoints);
    let followers: Vec<_> = rows.iter().map(|row| followers(waypoints, row.waypoint)).collect();
    let mut locks = Vec::new();
    for (earlier, after) in rows.iter().zip(&followers) {
        let is_held = |later: &LockedRow<'_>| {
            let mut all = rows.iter().zip(&followers);
            all.any(|(row, after)| row.is_same_row_as(later) && after.contains(&earlier.waypoint))
        };
        for later in rows.iter().filter(|row| after.contains(&row.waypoint)) {
            if later.sql != earlier.sql || later.is_same_row_as(earlier) || is_held(later) {
                continue;
            }
            let lock = lock_ahead(&planned.function.derived, waypoints, earlier, later);
            locks.extend(lock.filter(|lock| !locks.contains(lock)));
        }
    }
    locks
}

/// It is `None` if the key of `later` is not known by the time that `earlier` is locked.
fn lock_ahead(
    derived: &Derived,
    waypoints: &[Waypoint],
    earlier: &LockedRow<'_>,
    later: &LockedRow<'_>,
) -> Option<LockAhead> {
    let in_argument = |value: &ValueKey| {
        let position = derived.arguments.iter().position(|own| own.as_ref() == Some(value))?;
        Some(KeySource::Argument(position))
    };
    let in_slot = |parameter: usize| {
        let slot =
            waypoints[later.waypoint].keys.iter().find(|key| key.parameter == parameter)?.slot;
        let own = &waypoints[earlier.waypoint];
        let is_kept = own.next.iter().any(|transition| transition.keeps.contains(&slot));
        let comes_with_answer = own.outputs.iter().any(|output| output.slot == slot);
        if is_kept && !comes_with_answer { Some(KeySource::Slot(slot)) } else { None }
    };
    let mut key = Vec::new();
    for (position, (family, parameter)) in earlier.parameters.iter().cloned().enumerate() {
        let source =
            in_argument(later.values[position]).or(in_slot(later.parameters[position].1))?;
        key.push(KeyColumn { family, parameter, later: source });
    }
    Some(LockAhead { before: earlier.waypoint, sql: later.sql.clone(), key })
}

fn locked_rows<'a>(planned: PlannedFunction<'a>, waypoints: &[Waypoint]) -> Vec<LockedRow<'a>> {
    let derived = &planned.function.derived;
    let schema = &planned.models.schema;
    let promoted = promoted_statements(planned);
    let mut rows = Vec::new();
    for (position, waypoint) in waypoints.iter().enumerate() {
        let Some(send) = waypoint.send else { continue };
        let statement = StatementId(waypoint.statement);
        let effects = &derived[statement].effects;
        // The role may have no privilege on the table beneath a view.
        if effects.relations.iter().any(|id| schema[*id].view.is_some()) {
            continue;
        }
        for access in effects.parts.iter().flat_map(|part| &part.main) {
            if locks_its_row(access, promoted.contains(&statement)) {
                rows.extend(locked_row(schema, derived, access, (position, send)));
            }
        }
    }
    rows
}

/// Whether the access waits for its row, and needs the privilege that a lock of that row does.
fn locks_its_row(access: &Access, is_promoted: bool) -> bool {
    let operation = &access.operation;
    let locks = match operation.kind {
        Kind::Read => is_promoted && access.promotable,
        Kind::Lock => operation.strength() >= Some(LockStrength::NoKeyUpdate),
        Kind::Write | Kind::Update => true,
        _ => false,
    };
    locks && access.names_row && access.actor == Actor::Statement && !operation.cascade
}

fn locked_row<'d>(
    schema: &Schema,
    derived: &'d Derived,
    access: &Access,
    (waypoint, send): (usize, SendId),
) -> Option<LockedRow<'d>> {
    let table = &schema[find_table(schema, &access.operation.table)?];
    let is_its_index = |columns: &[_]| table.names(columns).iter().eq(access.terms.key.keys());
    if !table.indexes.iter().filter_map(|index| index.key()).any(is_its_index) {
        return None;
    }
    let mut columns = Vec::new();
    let mut parameters = Vec::new();
    let mut values = Vec::new();
    for (column, value) in &access.terms.key {
        let SqlValue::Parameter(parameter) = value else { return None };
        let family = schema.hashing(table, column)?;
        if parameter.conversion == Conversion::Other || matches!(family, Hashing::ByServer(_)) {
            return None;
        }
        columns.push((column, family.clone()));
        parameters.push((family, parameter.number));
        values.push(derived[send].argument(parameter.number)?);
    }
    Some(LockedRow { waypoint, sql: lock_row(table, &columns), parameters, values })
}

/// The waypoints that can come at any time after `start`.
fn followers(waypoints: &[Waypoint], start: usize) -> BTreeSet<usize> {
    let mut reached = BTreeSet::new();
    let mut pending = vec![start];
    while let Some(waypoint) = pending.pop() {
        let next = waypoints[waypoint].next.iter().map(|transition| transition.to);
        pending.extend(next.filter(|to| reached.insert(*to)));
    }
    reached
}
