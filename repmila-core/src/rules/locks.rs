//! **Locks.** A lock conflicts as a read does. It adds only that no rival writes the row before the commit.
//!
//! It leaves no new version of the row. So a transaction with an older snapshot can still write the row
//! once the lock is released, and a lock never counts as a write. The check of a foreign key is a weak
//! lock: it keeps the parent and its key until the commit, and lets other columns change.
//!
//! PostgreSQL's writes contend for whole rows. The paper's contend column by column, which rules fewer cycles
//! out, and [`Tracking::Paper`](crate::Tracking::Paper) keeps that, so that its results are reproduced exactly.
//! The check of a foreign key does not contend for the whole row, since it lets updates through.

use crate::Kind;
use crate::access::{Overwritten, Table};

pub(super) fn contends_for_whole_row(kind: Kind, table: &Table<'_>) -> bool {
    match kind {
        Kind::Read | Kind::KeyCheck => false,
        Kind::Write | Kind::Update => !table.contends_by_column,
        _ => true,
    }
}

/// When what an operation of this kind has read can be overwritten, as far as the kind alone tells. That
/// a row is held is a matter for conditions 2 and 3 of the split schedule.
pub(super) fn overwritten(kind: Kind) -> Overwritten {
    if kind == Kind::KeyCheck { Overwritten::AfterCommit } else { Overwritten::BeforeCommit }
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    /// The second call waits, and then reads what the first has written.
    #[test]
    fn a_lock_prevents_a_lost_update() {
        assert_eq!(lowest("T: R[X: t{a}] W[X: t{a}]"), "SI");
        assert_eq!(lowest("T: L[X: t{a}] W[X: t{a}]"), "RC");
    }

    /// Slow reads Y; Fast locks X, writes Y and commits; Slow writes X. Only a write of X would make Slow fail.
    #[test]
    fn a_lock_does_not_make_a_later_writer_fail() {
        assert_eq!(lowest("Slow: R[Y: u{b}] W[X: t{a}] Fast: U[X: t{a}{a}] W[Y: u{b}]"), "SI RC");
        assert_eq!(lowest("Slow: R[Y: u{b}] W[X: t{a}] Fast: L[X: t{a}] W[Y: u{b}]"), "SSI SSI");
    }

    /// The second call waits for the row, whichever column it writes.
    #[test]
    fn an_update_holds_its_whole_row() {
        let notation = "T: U[X: t{a, b}{b}] U[Y: t{a}{a}]";
        assert_eq!(lowest(notation), "RC");
        let paper = crate::Workload::parse(notation).unwrap().with_tracking(crate::Tracking::Paper);
        assert_eq!(lowest_of(&paper), "SSI");
    }

    /// Drop must wait until the call that has checked the parent commits.
    #[test]
    fn a_checked_parent_cannot_go_before_the_commit() {
        assert_eq!(lowest("Add: K[X: p{}] W[Y: t{a}] Drop: D[X: p{}] W[Y: t{a}]"), "RC RC");
    }
}
