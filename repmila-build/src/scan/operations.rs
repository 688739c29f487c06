//! Leads from an operation of a template back to the statement that it comes from.

use std::sync::LazyLock;

use repmila_core::__private::{Actor, SendId};
use repmila_core::Operation;

use crate::derive::{Derived, Statement};
use crate::rust::ValueKey;
use crate::sql::{Assignment, Wording};

pub(super) fn send_of(operation: &Operation) -> Option<SendId> {
    operation.origin.map(|origin| origin.send)
}

pub(super) fn is_by(operation: &Operation, actor: Actor) -> bool {
    operation.origin.is_some_and(|origin| origin.actor == actor)
}

pub(super) fn text_of<'d>(derived: &'d Derived, operation: &Operation) -> Option<&'d str> {
    derived.statement_of(operation)?.sql.as_deref()
}

pub(super) fn wording<'d>(derived: &'d Derived, operation: &Operation) -> &'d Wording {
    static NONE: LazyLock<Wording> = LazyLock::new(Wording::default);
    derived.statement_of(operation).map_or(&NONE, Statement::wording)
}

/// What the statement itself sets a column of this write to.
pub(super) fn assignment<'d>(
    derived: &'d Derived,
    write: &Operation,
    column: &str,
) -> Option<&'d Assignment> {
    if !is_by(write, Actor::Statement) || !write.writes.contains(column) {
        return None;
    }
    wording(derived, write).assignments.get(column)
}

/// Whether a trigger or a foreign key does it, because of another change that the statement makes.
pub(super) fn is_side_effect(derived: &Derived, operation: &Operation) -> bool {
    let is_own_change = |own: &Operation| {
        send_of(own) == send_of(operation) && own.kind.changes() && is_by(own, Actor::Statement)
    };
    operation.cascade
        || is_by(operation, Actor::Database) && derived.template.operations().any(is_own_change)
}

/// Whether the code looks at whether the statement has found a row.
pub(super) fn is_tested(derived: &Derived, operation: &Operation) -> bool {
    send_of(operation).is_some_and(|send| derived[send].is_tested)
}

/// Whether a write sets a column to just what an earlier statement has returned under that name.
pub(super) fn only_copies(derived: &Derived, write: &Operation, column: &str) -> bool {
    let (Some(send), Some(assignment)) = (send_of(write), assignment(derived, write, column))
    else {
        return false;
    };
    let is_copy = |number: &usize| {
        let returned = derived[send].argument(*number).and_then(ValueKey::returned);
        returned.is_some_and(|(_, source)| source.is(usize::MAX, Some(column)))
    };
    !assignment.accumulates
        && !assignment.parameters.is_empty()
        && assignment.parameters.iter().all(is_copy)
}

pub(super) fn reads_one_table(derived: &Derived, read: &Operation) -> bool {
    derived
        .statement_of(read)
        .is_some_and(|own| own.effects.operations().all(|other| other.table == read.table))
}
