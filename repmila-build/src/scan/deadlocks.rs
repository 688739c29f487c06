//! Finds the transactions in which two calls can lock rows of one table in opposite orders.

use std::collections::BTreeSet;

use repmila_core::__private::{Actor, Flow, leaves};
use repmila_core::{Kind, Operation};

use super::gather::Gathered;
use super::operations::send_of;
use super::{Extent, Processes};
use crate::base::Location;
use crate::derive::Derived;
use crate::effects::SqlValue;
use crate::rust::{Sent, Turn, ValueKey};

/// A likely deadlock. PostgreSQL ends one of the calls with an error, so no data goes wrong.
pub struct Deadlock {
    /// The path of the function that has the transaction.
    pub function: String,
    /// The statement that may wait.
    pub location: Location,
    pub table: String,
    pub cause: DeadlockCause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeadlockCause {
    /// A loop locks one row in each pass, and its values are not known to be sorted.
    UnorderedLoop,
    /// Two statements lock one row each, by keys that the caller gives.
    TwoRows,
}

/// At most one deadlock for each statement.
pub(super) fn deadlocks(gathered: &[Gathered], processes: Processes) -> Vec<Deadlock> {
    let can_meet_itself =
        |own: &&Gathered| !Turn::keeps_apart(own.turn, own.turn) || processes == Processes::Several;
    let blocks = gathered.iter().filter(|own| own.extent == Extent::Block && !own.is_planned);
    let mut places = BTreeSet::new();
    let mut found = Vec::new();
    for Gathered { derived, .. } in blocks.filter(can_meet_itself) {
        let Some((lock, cause)) = first_cause(derived) else { continue };
        let Some(location) = send_of(lock).map(|send| derived[send].site.location.clone()) else {
            continue;
        };
        if places.insert(location.clone()) {
            let function = derived.template.name.clone();
            found.push(Deadlock { function, location, table: lock.table.clone(), cause });
        }
    }
    found.sort_by(|one, other| one.location.cmp(&other.location));
    found
}

fn takes_lock(operation: &Operation) -> bool {
    let locks = matches!(
        operation.kind,
        Kind::Lock
            | Kind::Write
            | Kind::Update
            | Kind::Delete
            | Kind::Upsert
            | Kind::AdvisoryLock
            | Kind::TableLock
    );
    locks
        && !operation.cascade
        && operation.origin.is_some_and(|origin| origin.actor == Actor::Statement)
}

/// Only the first lock of a transaction is looked at. It mostly makes rivals take turns, so later ones seldom clash.
fn first_cause(derived: &Derived) -> Option<(&Operation, DeadlockCause)> {
    let mut locks = derived.template.operations().filter(|own| takes_lock(own));
    let first = locks.next()?;
    let variable = first.variable()?;
    let origin = first.origin?;
    let has_made_rows = derived.template.operations().any(|own| {
        own.table == first.table && own.kind.creates() && send_of(own) < Some(origin.send)
    });
    if has_made_rows || !derived[origin.statement].effects.skips_locked.is_empty() {
        return None;
    }
    if derived.is_in_loop(origin.send) && !has_callers_key(derived, first) {
        return (!origin.in_ordered_loop).then_some((first, DeadlockCause::UnorderedLoop));
    }
    // Keys that have been put in order are no longer the caller's.
    let second = locks.find(|own| own.variable() != Some(variable))?;
    let are_alike = second.table == first.table
        && have_different_keys(derived, first, second)
        && [first, second].iter().all(|lock| has_callers_key(derived, lock));
    let are_on_one_path =
        derived.flow.iter().filter(|step| has_send(step, first) || has_send(step, second)).count()
            > 1;
    (are_alike && are_on_one_path).then_some((second, DeadlockCause::TwoRows))
}

fn has_send(step: &Flow<Sent>, operation: &Operation) -> bool {
    leaves(std::slice::from_ref(step)).iter().any(|sent| Some(sent.send) == send_of(operation))
}

/// The values that name the row of a lock, each if it is known.
fn key_of<'d>(derived: &'d Derived, lock: &Operation) -> Vec<Option<&'d ValueKey>> {
    let Some(origin) = lock.origin.filter(|_| lock.variable().is_some()) else { return vec![None] };
    let accesses = derived[origin.statement].effects.accesses();
    let key = accesses
        .filter(|own| own.operation.table == lock.table)
        .flat_map(|own| own.terms.key.values());
    let bound = |value: &SqlValue| match value {
        SqlValue::Parameter(parameter) => derived[origin.send].argument(parameter.number),
        _ => None,
    };
    key.map(bound).collect()
}

/// Whether the row of a lock is named by arguments of the function, or by their fields.
fn has_callers_key(derived: &Derived, lock: &Operation) -> bool {
    let key = key_of(derived, lock);
    !key.is_empty()
        && key
            .iter()
            .all(|value| value.is_some_and(|own| derived.arguments.contains(&Some(own.root_key()))))
}

/// Two values from one argument that do not end in different fields are taken for conversions of one key.
fn have_different_keys(derived: &Derived, one: &Operation, other: &Operation) -> bool {
    let are_alike = |one: &ValueKey, other: &ValueKey| {
        let fields = one.last_field().zip(other.last_field());
        one.root_key() == other.root_key() && fields.is_none_or(|(one, other)| one == other)
    };
    let others = key_of(derived, other);
    key_of(derived, one)
        .iter()
        .flatten()
        .any(|own| !others.iter().flatten().any(|other| are_alike(own, other)))
}
