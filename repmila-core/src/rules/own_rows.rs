//! **Own rows.** First-committer-wins does not cover a row that the transaction has inserted itself.
//!
//! Above READ COMMITTED, a write fails if another transaction has changed the row since the snapshot. The
//! paper counts on that to rule cycles out. But if the other transaction has *removed* the row, this one
//! can insert a new row with the same key, and PostgreSQL raises no conflict. Any later write by that key
//! is on the new row, and does not fail either.

use crate::access::{Line, Path, Table};

/// Whether the operation of `line` can be on a row that its own transaction has inserted, after the key was
/// freed from the row that had it in the snapshot.
pub(super) fn may_be_own_row(path: &Path<'_>, line: &Line<'_>, table: &Table<'_>) -> bool {
    let creates_row = |other: &Line<'_>| {
        other.statement <= line.horizon
            && other.operation.kind.creates()
            && other.operation.table == line.operation.table
    };
    let key_can_be_freed = table.loses_rows || table.key_moves(line.operation);
    key_can_be_freed && path.lines.iter().any(creates_row)
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    /// T reads the row; Flush reads it, deletes it and commits; T inserts it again from the old value.
    #[test]
    fn a_snapshot_does_not_stop_an_insert_after_a_delete() {
        assert_eq!(lowest("T: R?[X: t{a}] probed P[X: t{}{a}] Flush: D[X: t{a}]"), "SSI SSI");
    }

    /// A rename frees the address as a delete would.
    #[test]
    fn a_snapshot_does_not_stop_an_insert_after_a_change_of_key() {
        let upsert = "T: R[X: t{email} by {email}] probed P[X: t{}{a} by {email}]";
        assert_eq!(
            lowest(&format!("{upsert} Rename: (W[X: t{{email}}] M[*: t{{email}}])")),
            "SSI SSI"
        );
    }
}
