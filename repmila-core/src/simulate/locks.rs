//! The locks that open transactions hold.

use super::values::{ValueId, Values};
use crate::template::{GroupLock, Hold, LockStrength};
use crate::{Kind, Operation};

/// The lock is held by another call.
pub(super) struct Busy;

#[derive(Default)]
pub(super) struct Locks<'w> {
    /// Each lock on a row or an advisory key, with its call and its row.
    on_rows: Vec<(usize, usize, LockStrength)>,
    /// Each operation of an open call, with that call. Every statement locks its tables in some mode.
    on_tables: Vec<(usize, &'w Operation)>,
    /// Each group lock, with its call and the values of its group.
    on_groups: Vec<(usize, &'w GroupLock, Vec<ValueId>)>,
}

impl<'w> Locks<'w> {
    pub fn lock_row(
        &mut self,
        call: usize,
        row: usize,
        strength: LockStrength,
    ) -> Result<(), Busy> {
        let mut others = self.on_rows.iter().filter(|held| held.0 != call && held.1 == row);
        if others.any(|held| held.2.conflicts_with(strength)) {
            return Err(Busy);
        }
        self.on_rows.push((call, row, strength));
        Ok(())
    }

    pub fn lock_table(&mut self, call: usize, operation: &'w Operation) -> Result<(), Busy> {
        let conflicts = |(holder, held): &(usize, &Operation)| {
            *holder != call && (keeps_out(held, operation) || keeps_out(operation, held))
        };
        if self.on_tables.iter().any(conflicts) {
            return Err(Busy);
        }
        self.on_tables.push((call, operation));
        Ok(())
    }

    /// `group` has a value for each column of the lock's grouping.
    pub fn lock_group(
        &mut self,
        call: usize,
        lock: &'w GroupLock,
        group: Vec<ValueId>,
        values: &Values<'_>,
    ) -> Result<(), Busy> {
        let conflicts = |(holder, held, held_group): &(usize, &GroupLock, Vec<ValueId>)| {
            *holder != call
                && held.grouping == lock.grouping
                && held.hold.conflicts_with(lock.hold)
                && held_group.iter().zip(&group).all(|(a, b)| values.are_equal(*a, *b))
        };
        if self.on_groups.iter().any(conflicts) {
            return Err(Busy);
        }
        self.on_groups.push((call, lock, group));
        Ok(())
    }

    pub fn release(&mut self, call: usize) {
        self.on_groups.retain(|held| held.0 != call);
        self.on_rows.retain(|held| held.0 != call);
        self.on_tables.retain(|held| held.0 != call);
    }
}

/// Whether `lock` is a LOCK TABLE that `other` cannot run beside. A template does not tell the modes above SHARE
/// apart, so they are all taken to keep out even plain reads.
fn keeps_out(lock: &Operation, other: &Operation) -> bool {
    if lock.table != other.table {
        return false;
    }
    if lock.group_locks.iter().any(|own| own.hold == Hold::Table) {
        return other.kind.changes();
    }
    lock.kind == Kind::TableLock
        && (other.kind.changes() || lock.strength() > Some(LockStrength::Share))
}
