//! **Existence.** A lock or a write by key holds its row only if the row is there.
//!
//! Every operation reads whether its row exists. An insert, a delete and a change of key write that.
//! PostgreSQL locks nothing when a statement finds no row, so another transaction can insert the row at
//! once. An operation that may find no row therefore has a second outcome, in which it only reads that
//! the row is absent.
//!
//! That outcome is left out where it cannot conflict or cannot happen: if no template creates or removes
//! rows of the table, or if an earlier statement has found the row and nothing can have taken it away.

use crate::Kind;
use crate::access::{Access, Line, Path, Table};

/// Whether the operation at `position` can find no row, where at another time it would find one.
pub(super) fn may_be_absent(path: &Path<'_>, position: usize, table: &Table<'_>) -> bool {
    let line = &path.lines[position];
    if line.row.is_none() {
        return true;
    }
    let shows_row = |earlier: &Access| still_shows_row(path, earlier, line, table);
    table.can_miss(line.operation) && !path.accesses.iter().any(shows_row)
}

/// Whether `earlier` has found the row of `line`, and the row must still be there.
fn still_shows_row(path: &Path<'_>, earlier: &Access, line: &Line<'_>, table: &Table<'_>) -> bool {
    let has_found_it = earlier.row == line.row
        && earlier.statement < line.statement
        && !earlier.effect.misses
        && path.scopes.implied(earlier.scope, line.scope);
    if !has_found_it {
        return false;
    }
    let others_can_remove_it = table.loses_rows || table.key_moves(line.operation);
    if others_can_remove_it && !earlier.holds_row() {
        return false;
    }
    let removes_it = |own: &Line<'_>| {
        let changes_key = !own.operation.writes.is_disjoint(&line.operation.by);
        (earlier.statement..=line.horizon).contains(&own.statement)
            && own.operation.table == line.operation.table
            && (own.operation.kind == Kind::Delete || changes_key)
    };
    !path.lines.iter().any(removes_it)
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    /// Nothing inserts or deletes, so a row that is absent for one call is absent for all.
    #[test]
    fn a_lock_that_may_miss_is_certain_where_rows_are_fixed() {
        assert_eq!(lowest("T: L?[X: t{a}] U?[X: t{a}{a}]"), "RC");
    }

    /// Two calls both lock nothing, and the second upsert overwrites the first.
    #[test]
    fn a_lock_that_may_miss_protects_nothing_where_rows_are_created() {
        assert_eq!(lowest("T: L?[X: t{a}] P[X: t{}{a}]"), "SI");
    }

    /// The lock has found the row, and keeps Close from deleting it.
    #[test]
    fn a_row_that_is_held_cannot_be_missed_later() {
        assert_eq!(
            lowest("T: L[X: t{a}] U?[X: t{a}{a}] Open: I[X: t] Close: D[X: t{}]"),
            "RC RC RC"
        );
    }

    /// A rename can give the address to another row between the two statements.
    #[test]
    fn a_change_of_another_key_unsettles_only_those_who_go_by_it() {
        let rename = "Rename: (W[X: t{email}] M[*: t{email}])";
        assert_eq!(lowest(&format!("T: L?[X: t{{a}}] U?[X: t{{a}}{{a}}] {rename}")), "RC RC");
        let by_email = "T: L?[X: t{a} by {email}] U?[X: t{a}{a} by {email}]";
        assert_eq!(lowest(&format!("{by_email} {rename}")), "SI RC");
    }
}
