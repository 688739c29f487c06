//! The signs that a race which the model lets through cannot happen in the application.

use repmila_core::{Assumption, Confirmation, Counterexample, Kind, Operation};

use super::Extent;
use super::gather::Gathered;
use super::operations::{send_of, text_of, wording};
use super::shapes::{Damage, Shape};
use crate::derive::{Derived, find_table};
use crate::schema::Schema;
use crate::sql::IndexKind;

/// Whether the interrupted call takes care to lock something, and the counterexample gets round that by an assumption, by a
/// branch without the lock, or by another key for it. Mostly the scan has then missed what ties the lock to the read.
pub(super) fn is_likely_locked_out(shape: &Shape<'_>, found: &Counterexample) -> bool {
    let is_guessed = found.confirmation != Confirmation::Confirmed;
    let is_taken = |lock: &Operation, transaction: usize| {
        let steps = found.steps.iter().filter(|step| step.transaction == transaction);
        steps
            .filter_map(|step| step.event.as_ref())
            .any(|event| send_of(&event.operation) == send_of(lock))
    };
    locks_of(shape.own).any(|lock| {
        let alike: Vec<_> =
            locks_of(shape.rival).filter(|other| other.table == lock.table).collect();
        if send_of(lock) == send_of(shape.read) && shape.overwrite.kind.creates() {
            // No lock on the rows that are read keeps out a new one.
            return false;
        }
        if send_of(lock) > send_of(shape.read) {
            return is_guessed && !alike.is_empty() && shape.own.extent == Extent::Block;
        }
        let is_skipped = !is_taken(lock, 0) || !alike.iter().any(|other| is_taken(other, 1));
        is_guessed
            || !alike.is_empty() && (is_skipped || has_computed_key(&shape.own.derived, lock))
    })
}

fn locks_of(transaction: &Gathered) -> impl Iterator<Item = &Operation> {
    transaction
        .derived
        .template
        .operations()
        .filter(|own| matches!(own.kind, Kind::Lock | Kind::AdvisoryLock))
}

/// Whether the key of an advisory lock is worked out in Rust, as a hash of what it protects is.
fn has_computed_key(derived: &Derived, lock: &Operation) -> bool {
    let mut keys = send_of(lock).into_iter().flat_map(|send| &derived[send].arguments);
    lock.kind == Kind::AdvisoryLock
        && keys.any(|key| {
            key.as_ref().is_none_or(|own| {
                own.constant().is_none() && !derived.arguments.contains(&Some(own.root_key()))
            })
        })
}

/// What a confirmed counterexample takes for granted about the application, if that is much.
pub(super) fn assumption(
    shape: &Shape<'_>,
    damage: Damage<'_>,
    schema: &Schema,
) -> Option<Assumption> {
    if shape.own.is_unused {
        return Some(Assumption::CanRun);
    }
    // Nothing but their arguments suggests that the two functions meet.
    let is_far_fetched = shape.own.extent == Extent::Span
        && !std::ptr::eq(shape.own, shape.rival)
        && damage.at.table != shape.read.table;
    (is_far_fetched || may_clash_on_another_key(shape, damage.at, schema))
        .then_some(Assumption::ValuesMatch)
}

/// Two calls that search for the same thing and then insert it are likely to agree on its other unique columns too.
fn may_clash_on_another_key(shape: &Shape<'_>, insert: &Operation, schema: &Schema) -> bool {
    let derived = &shape.own.derived;
    let Some(table) = find_table(schema, &insert.table).map(|id| &schema[id]) else { return false };
    insert.kind == Kind::Insert
        && !wording(derived, shape.read).weighs_rows
        && text_of(derived, insert) == text_of(&shape.rival.derived, shape.overwrite)
        && table
            .indexes
            .iter()
            .any(|index| index.key().is_some() && index.kind != IndexKind::Primary)
}
