//! **Waits.** At READ COMMITTED, one statement can see two states of the database.
//!
//! Its plain reads share the snapshot that it starts with. A row that it locks or writes is read later,
//! after any wait for that row. So another transaction can commit in the middle of a statement, and be
//! both before and after it.
//!
//! A statement that waits follows the one row that its snapshot gave it. If that row is deleted or loses
//! its key, the statement finds nothing, even if another row has the key by then. Such a miss has looked
//! at both states.

use crate::access::{Path, Table, Timing};
use crate::{Kind, Operation, Row};

pub(super) fn timing_of_hit(kind: Kind) -> Timing {
    if kind == Kind::Read { Timing::Snapshot } else { Timing::Late }
}

pub(super) fn timing_of_miss(operation: &Operation, table: &Table<'_>) -> Timing {
    let another_row_can_qualify =
        operation.row == Row::Any || table.replaces_rows || table.key_moves(operation);
    if another_row_can_qualify { Timing::Twice } else { Timing::Late }
}

/// Whether the access at `later` can see a transaction that commits after the one at `earlier` has read.
pub(super) fn looks_after(path: &Path<'_>, earlier: usize, later: usize) -> bool {
    let access = &path.accesses[later];
    let first_statement = path.accesses[earlier].statement;
    if access.statement != first_statement {
        return access.statement > first_statement;
    }
    match access.timing {
        Timing::Snapshot => false,
        // An access to any rows stands for two accesses.
        Timing::Late => later != earlier || access.row.is_none(),
        Timing::Twice => true,
    }
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    /// Move commits before the snapshot or after it, for both reads alike.
    #[test]
    fn the_reads_of_one_statement_share_a_snapshot() {
        assert_eq!(
            lowest("Sum: (R[X: t{a}] R[Y: t{a}]) Move: U[X: t{a}{a}] U[Y: t{a}{a}]"),
            "RC RC"
        );
    }

    /// After a wait, the subquery has the old value and the update the new one.
    #[test]
    fn the_writes_of_a_statement_come_after_its_reads() {
        assert_eq!(lowest("T: (U[X: t{a}{a}] R[X: t{a}])"), "SI");
    }

    /// Between Close and Open the row really is absent. Within Replace it never is.
    #[test]
    fn a_statement_that_waits_for_a_replacement_sees_neither_row() {
        assert_eq!(lowest("T: U?[X: t{a}{a}] Close: D[X: t{}] Open: I[X: t]"), "RC RC RC");
        assert_eq!(lowest("T: U?[X: t{a}{a}] Replace: D[X: t{}] I[X: t]"), "SI RC");
    }
}
