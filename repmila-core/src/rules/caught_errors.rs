//! **Caught errors.** A statement that fails, in a function that catches the error, is a read.
//!
//! The rollback releases the rows that made it fail, and the function goes on with what it has learnt. The
//! build step writes that as `caught R`, which needs no rule of its own.
//!
//! A failed check of a unique key, or of a parent's children, needs one. It looks at the latest rows, so
//! under a snapshot it can fail on a row that the transaction cannot see. No probe can lock such a row, so
//! this is a blind spot that stays open. SERIALIZABLE does not track the check of a unique key either.

use crate::access::{Access, Effect, View};
use crate::{Kind, Operation};

pub(super) fn is_failed_check(operation: &Operation) -> bool {
    operation.caught && (operation.cascade || operation.kind == Kind::InsertIfAbsent)
}

/// `look` is the outcome in which the operation only reads.
pub(super) fn failed_check(operation: &Operation, mut look: Access) -> Access {
    // A check fails because it has found a row.
    look.effect.misses = false;
    look.view = View::FailedCheck;
    look.is_tracked = operation.cascade || operation.accepted;
    look
}

/// Whether `check` can fail on what `other` has committed since `stale` was read.
pub(super) fn sees_past_snapshot(stale: &Access, check: &Access, other: &Effect) -> bool {
    // A statement fails on one check, while it holds the rows that it has changed so far. So all that
    // one failure shows is of one moment.
    let is_same_failure = stale.caught && stale.statement == check.statement;
    !is_same_failure && other.written_then_read(&check.effect)
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    /// Charge finds the wallet empty; TopUp fills it, clears the flag and commits; Charge sets the flag.
    #[test]
    fn a_failed_update_does_not_hold_its_row() {
        let charge = "Charge: either { U[X: wallet{funds}{funds}] } or { caught R[*: wallet{funds}] } W[Y: member{flag}]";
        let top_up = "TopUp: U[X: wallet{funds}{funds}] W[Y: member{flag}]";
        assert_eq!(lowest(&format!("{charge} {top_up}")), "SI RC");
    }

    /// The count needs a snapshot. The insert then fails on a row that the count does not include.
    #[test]
    fn a_caught_violation_beside_a_read_under_a_snapshot_is_a_blind_spot() {
        assert_eq!(lowest("T: R[*: t{}] either { I[*: t] } or { caught N[*: t] }"), "blind spot");
    }

    /// At READ COMMITTED the read gets a new snapshot, which has the row that the insert has failed on.
    #[test]
    fn a_handler_can_read_the_row_behind_the_violation_at_read_committed() {
        assert_eq!(lowest("T: either { I[*: t] } or { caught N[*: t] R[*: t{a}] }"), "RC");
    }

    /// Its one look at the table is all that it does.
    #[test]
    fn a_caught_violation_alone_cannot_race() {
        assert_eq!(lowest("T: either { I[*: t] } or { caught N[*: t] }"), "RC");
    }
}
