//! **Group locks.** A plan can add the locks that [exclude](super::excluding_locks), where the code has none.
//!
//! The reader locks its group before its statement, and each writer locks the groups of its rows before it
//! commits. The key of each lock is worked out from the very values that the statement is sent with, or from the
//! written row. So the two locks are on the same thing whenever the write matters to the read, whether or not the
//! template knows those values.
//!
//! Where the template does know them, the lock counts like any advisory lock. It then also protects reads of other
//! tables, if their writers take it with the same values.
//!
//! A lock of the whole table that is taken before the snapshot protects a read at every level. Each earlier
//! writer has committed by then, and each later one waits.

use crate::Operation;
use crate::access::{KeyPart, KeyedLock, Line, LockTarget, Table, Values};
use crate::template::{GroupLock, GroupRole, Hold, LockStrength};

/// The locks that the plan takes for one role of the operation, spelled by the columns of its row.
pub(super) fn of(operation: &Operation, role: GroupRole, table: &Table<'_>) -> Vec<KeyedLock> {
    let mut locks = Vec::new();
    for lock in operation.group_locks.iter().filter(|lock| lock.role == role) {
        let Some(strength) = strength_of(lock) else { continue };
        let part = |column: &String| (column.clone(), KeyPart::Column(column.clone()));
        let key = lock.grouping.columns.iter().map(part).collect();
        locks.push(KeyedLock { target: LockTarget::Group(table.id), key, strength });
    }
    locks
}

/// The values of the one group that `lock` is sure to be taken on whenever `line` runs, if they are known.
pub(crate) fn key_of<'w>(line: &Line<'w>, lock: &GroupLock) -> Option<Values<'w>> {
    let mut values = match lock.role {
        GroupRole::Read => line.picks(),
        GroupRole::Write if line.inserts_one_row() => line.stores(),
        GroupRole::Write => return None,
    };
    let columns = &lock.grouping.columns;
    values.retain(|column, _| columns.contains(*column));
    if values.len() == columns.len() { Some(values) } else { None }
}

/// It is `None` if a lock of the table is taken in its place.
pub(super) fn strength_of(lock: &GroupLock) -> Option<LockStrength> {
    match lock.hold {
        Hold::Shared => Some(LockStrength::Share),
        Hold::Alone => Some(LockStrength::Update),
        Hold::Table => None,
    }
}

pub(super) fn locks_table_before_snapshot(operation: &Operation) -> bool {
    operation.group_locks.iter().any(|lock| lock.hold == Hold::Table)
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;
    use crate::{Level, Workload};

    const ADD: &str = "Add: R[*: t{p} read_under {p} alone] A[*: t write_under {p} alone]";

    #[test]
    fn a_count_and_an_insert_under_one_lock_are_safe_at_read_committed() {
        assert_eq!(lowest(ADD), "RC");
        assert_eq!(lowest(&format!("{ADD} Plain: A[*: t write_under {{p}} shared]")), "RC RC");
    }

    #[test]
    fn every_writer_must_take_the_lock_of_the_same_grouping() {
        assert_eq!(lowest(&format!("{ADD} Plain: A[*: t]")), "SSI SSI");
        assert_eq!(lowest(&format!("{ADD} Plain: A[*: t write_under {{q}} alone]")), "SSI SSI");
    }

    #[test]
    fn two_shared_locks_exclude_nothing() {
        assert_eq!(lowest(&ADD.replace("alone", "shared")), "SSI");
    }

    #[test]
    fn the_lock_of_a_write_does_not_protect_the_search_of_that_write() {
        let replace = "T: D[*: t{p} LOCKS] A[*: t write_under {p} alone]";
        assert_eq!(lowest(&replace.replace("LOCKS", "write_under {p} alone")), "SSI");
        assert_eq!(
            lowest(&replace.replace("LOCKS", "read_under {p} alone write_under {p} alone")),
            "RC"
        );
    }

    #[test]
    fn a_lock_with_known_values_protects_another_table_too() {
        let both = "T: R[*: t{p} with {p = $p} read_under {p} alone] R[*: u{q} with {q = $p}] \
            inserted A[*: t sets {p = $p} write_under {p} alone] inserted A[*: u sets {q = $p}]";
        assert_eq!(lowest(both), "RC");
        assert_eq!(lowest(&both.replace("sets {q = $p}", "sets {q = $other}")), "SSI");
    }

    #[test]
    fn only_a_lock_of_the_table_protects_a_read_under_a_snapshot() {
        let is_safe = |hold: &str| {
            let old = format!(
                "Old: R[*: t{{p}} read_under {{p}} {hold}] A[*: t write_under {{p}} alone]"
            );
            let workload = Workload::parse(&format!("{ADD} {old}")).unwrap();
            workload.find_cycle(&[Level::ReadCommitted, Level::Serializable]).is_none()
        };
        assert!(is_safe("table"));
        assert!(!is_safe("alone"));
    }
}
