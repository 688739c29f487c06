//! Finds what keeps a function from having `consistency = "snapshot"`.
//!
//! The plan leaves such a function out. That is safe for the others only if no other call can tell
//! that it ran, so it may neither write nor lock.

use std::path::Path;

use repmila_core::{Kind, Operation};

use super::Derived;
use super::problems::{DeriveProblem, Intrusion};
use crate::base::{Diagnostic, Location};
use crate::effects::Effects;

/// An error for each send that does more than read. The sends on the way to an `Err` count too, and so
/// do those on ignored tables, since a READ ONLY transaction would fail on them.
pub(super) fn intruding_statements(derived: &Derived, base: &Path) -> Vec<Diagnostic> {
    let mut errors = Vec::new();
    for (send, statement) in derived.own_sends() {
        if let Some(intrusion) = of_statement(&derived[statement].effects) {
            errors.push(derived.at_send(send, DeriveProblem::SnapshotIntrudes(intrusion), base));
        }
    }
    errors
}

/// An error at the declared template, if that says that the SQL built at run time does more than read.
pub(super) fn intruding_template(derived: &Derived, at: &Location) -> Option<Diagnostic> {
    let intrusion = of_operations(derived.template.operations())?;
    Some(Diagnostic::new(DeriveProblem::SnapshotIntrudes(intrusion), at.clone()))
}

/// Whether the function would pass both of the checks above.
pub(super) fn only_reads(derived: &Derived) -> bool {
    derived.statements.iter().all(|statement| of_statement(&statement.effects).is_none())
        && of_operations(derived.template.operations()).is_none()
}

fn of_statement(effects: &Effects) -> Option<Intrusion> {
    // The operations of SQL that cannot be read are only assumed, so they would name any table.
    if effects.traits.writes
        && let Some(reason) = effects.unbounded.first()
    {
        return Some(Intrusion::Unknown(reason.clone()));
    }
    if let Some(intrusion) = of_operations(effects.operations()) {
        return Some(intrusion);
    }
    if effects.traits.locks_or_notifies {
        return Some(Intrusion::LocksOrNotifies);
    }
    if effects.traits.writes { Some(Intrusion::SideEffect) } else { None }
}

/// A change is named before a lock, which may be only the check of that change's foreign key.
fn of_operations<'o>(operations: impl Iterator<Item = &'o Operation>) -> Option<Intrusion> {
    let beyond_reads: Vec<_> = operations.filter(|own| own.kind != Kind::Read).collect();
    if let Some(change) = beyond_reads.iter().find(|own| own.kind.changes()) {
        return Some(Intrusion::Changes { table: change.table.clone() });
    }
    let lock = beyond_reads.first()?;
    if lock.kind.is_on_rows() {
        Some(Intrusion::LocksRows { table: lock.table.clone() })
    } else {
        Some(Intrusion::LocksOrNotifies)
    }
}
