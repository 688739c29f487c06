//! **Own rows.** A row that a transaction has inserted is its own until it commits.
//!
//! No other transaction can see that row or change it. So a later read of it depends on nobody, and to
//! others a later update of it is a part of the insert. That needs an insert that is sure to have happened,
//! and a key that nothing frees: under a snapshot, a search by a freed key finds the old row beside the new.
//!
//! Above READ COMMITTED, a write fails if another transaction has changed the row since the snapshot. The
//! paper counts on that to rule cycles out. But if the other transaction has *removed* the row, this one
//! can insert a new row with the same key, and PostgreSQL raises no conflict. Any later write by that key
//! is on the new row, and does not fail either.

use crate::Kind;
use crate::access::{Line, Path, Table};

/// Whether the operation of `line` reads or updates nothing but a row that its own transaction has inserted.
pub(super) fn is_on_own_row(path: &Path<'_>, line: &Line<'_>, table: &Table<'_>) -> bool {
    let can_be_folded =
        matches!(line.operation.kind, Kind::Read | Kind::Lock | Kind::Write | Kind::Update);
    if !can_be_folded || line.row.is_none() || table.key_moves(line.operation) {
        return false;
    }
    let has_inserted_it = |insert: &Line<'_>| {
        insert.row == line.row
            && insert.statement < line.statement
            && insert.inserts_one_row()
            && path.scopes.implied(insert.scope, line.scope)
            && (!table.loses_rows || is_never_freed(path, insert, line))
    };
    path.lines.iter().any(has_inserted_it)
}

/// Whether no row has had the key of `insert` before, and this transaction does not give the key up.
fn is_never_freed(path: &Path<'_>, insert: &Line<'_>, line: &Line<'_>) -> bool {
    insert.operation.kind == Kind::Append && !path.lines.iter().any(|own| own.can_free_key_of(line))
}

/// Whether the operation of `line` can be on a row that its own transaction has inserted, after the key was
/// freed from the row that had it in the snapshot.
pub(super) fn may_be_own_row(path: &Path<'_>, line: &Line<'_>, table: &Table<'_>) -> bool {
    let creates_row = |other: &Line<'_>| {
        // The parts of one statement do not see one another's rows.
        let is_beside_it = other.statement == line.statement && !line.operation.kind.creates();
        other.statement <= line.horizon
            && !is_beside_it
            && other.operation.kind.creates()
            && other.operation.table == line.operation.table
    };
    table.frees_key(line.operation) && path.lines.iter().any(creates_row)
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    const CLAIM: &str = "Claim: inserted N[X: t] R[Y: u{b}] U[X: t{a}{a}]";
    const SKEW: &str = "Look: R?[X: t{a} where {a}] W[Y: u{b}]";

    /// Only the claim that has inserted the row writes it, so what Look has found cannot go stale.
    #[test]
    fn an_update_of_an_own_row_is_part_of_the_insert() {
        let look = "Look: R[X: t{a}] R[X: t{a}]";
        assert_eq!(lowest(&format!("{CLAIM} {look}")), "RC RC");
        assert_eq!(lowest(&format!("{} {look}", CLAIM.replace("inserted ", ""))), "RC SI");
    }

    /// Look misses the row, and Claim misses the write of Y.
    #[test]
    fn others_can_still_miss_the_insert() {
        assert_eq!(lowest(&format!("{CLAIM} {SKEW}")), "SSI SSI");
    }

    /// Release commits after the snapshot of Claim, whose read then finds the deleted row too.
    #[test]
    fn a_row_with_a_freed_key_is_not_alone_under_a_snapshot() {
        let claim = "Claim: R[Y: u{n}] probed inserted N[X: t] R[X: t{a}] W[Y: u{n}]";
        assert_eq!(lowest(claim), "SI");
        assert_eq!(lowest(&format!("{claim} Release: D?[X: t{{}}]")), "SSI SSI");
    }

    /// T reads the row; Flush reads it, deletes it and commits; T inserts it again from the old value.
    #[test]
    fn a_snapshot_does_not_stop_an_insert_after_a_delete() {
        assert_eq!(lowest("T: R?[X: t{a}] probed P[X: t{}{a}] Flush: D[X: t{a}]"), "SSI SSI");
    }

    /// The insert stands for the new key. The update cannot be on that row, so a rival's write makes it fail.
    #[test]
    fn a_change_of_key_is_not_on_the_row_that_it_inserts() {
        let renumber =
            "T: R[X: t{a}] (U[X: t{}{id}] rekeyed D?[X: t{} where {id}] probed_new_key I[*: t])";
        assert_eq!(lowest(&format!("{renumber} Bump: U[X: t{{a}}{{a}}]")), "SI RC");
    }

    /// The upsert either holds the old row or has made a new one. Nobody can overwrite what it has read.
    #[test]
    fn what_a_write_has_read_does_not_go_stale_where_keys_are_freed() {
        let put = "T: R[Y: u{n}] W[Y: u{n}] probed P[X: t{a}{a}]";
        let workload = crate::Workload::parse(&format!("{put} Drop: D[X: t{{}}]")).unwrap();
        let found = workload.find_cycle(&[crate::Level::RepeatableRead; 2]);
        assert!(found.is_none(), "{found:?}");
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
