//! **Version columns.** A checked version keeps out the writers that increment it.
//!
//! A call reads the version of a row no later than its data, and later holds that row by a statement that has
//! found it with the same version. If every update of the column adds one, and the key never names another
//! row, no writer that increments the version or deletes the row has committed in between. Nor can one commit
//! afterwards, while the call holds the row. So no cycle starts with such a writer.
//!
//! That is all it gives. It is no row lock: a writer that leaves the version as it is gets through.

use crate::access::{Access, Line, Path, Protection, Role, Table};
use crate::template::Term;
use crate::{Columns, Operation};

/// The columns to which the operation adds one.
pub(super) fn incremented(operation: &Operation) -> Columns {
    let increments = operation.terms.sets.iter().filter(|(_, term)| **term == Term::Incremented);
    increments.map(|(column, _)| column.clone()).collect()
}

/// The version columns that the transaction reads no later than `read`, and checks after it.
pub(super) fn checked(path: &Path<'_>, read: &Access, table: &Table<'_>) -> Columns {
    let mut columns = Columns::new();
    if read.row.is_none() {
        return columns;
    }
    let is_sure_of_row = |other: &&Access| {
        other.row == read.row
            && other.has_row
            && !other.effect.creates
            && path.scopes.implied(other.scope, read.scope)
            && !table.reuses_key(path.lines[other.line].operation)
    };
    let on_row = || path.accesses.iter().filter(is_sure_of_row);
    for check in on_row().filter(|own| own.holds_row() && own.statement > read.statement) {
        let is_no_later = |own: &&Access| own.line == read.line || own.statement < read.statement;
        for earlier in on_row().filter(is_no_later) {
            columns.extend(unchanged(&path.lines[earlier.line], &path.lines[check.line], table));
        }
    }
    columns
}

/// The version columns in which `check` asks for the value that `earlier` has found.
fn unchanged(earlier: &Line<'_>, check: &Line<'_>, table: &Table<'_>) -> Columns {
    let found = earlier.finds();
    let mut columns = Columns::new();
    for (column, value) in check.picks() {
        if table.is_written(column) && table.only_grows(column) && found.get(column) == Some(&value)
        {
            columns.insert(column.to_owned());
        }
    }
    columns
}

/// Whether the check would fail if `writer` committed before it.
pub(super) fn keeps_out(protection: &Protection, writer: &Role) -> bool {
    let versions = &protection.checked_versions;
    !versions.is_empty()
        && (writer.effect.removes || !versions.is_disjoint(&writer.change.increments))
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    const READ: &str = "R[X: t{body, v} returns {v = $v}]";
    const CHECK: &str = "U[X: t{v}{body, v} with {v = $v} sets {v = +1}]";

    #[test]
    fn a_checked_version_prevents_a_lost_update() {
        assert_eq!(lowest(&format!("T: {READ} {CHECK}")), "RC");
    }

    #[test]
    fn the_check_must_be_of_the_version_that_was_read() {
        assert_eq!(lowest(&format!("T: {READ} {}", CHECK.replace("$v", "$other"))), "SI");
    }

    #[test]
    fn the_version_must_be_read_no_later_than_the_data() {
        assert_eq!(lowest(&format!("T: R[X: t{{body}}] {READ} {CHECK}")), "SI");
    }

    #[test]
    fn a_writer_that_leaves_the_version_gets_through() {
        assert_eq!(lowest(&format!("T: {READ} {CHECK} Edit: W[X: t{{body}}]")), "SI RC");
    }

    /// The check can pass on a version that has come round again.
    #[test]
    fn a_version_that_can_go_back_shows_nothing() {
        assert_eq!(lowest(&format!("T: {READ} {CHECK} Reset: W[X: t{{v}}]")), "SI RC");
        assert_eq!(lowest(&format!("T: {READ} {CHECK} Close: D[X: t{{}}]")), "RC RC");
        assert_ne!(lowest(&format!("T: {READ} {CHECK} Replace: D[X: t{{}}] I[X: t]")), "RC RC");
    }
}
