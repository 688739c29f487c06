//! **Existence.** A lock or a write by key holds its row only if the row is there.
//!
//! Every operation reads whether its row exists. An insert, a delete and a change of key write that.
//! PostgreSQL locks nothing when a statement finds no row, so another transaction can insert the row at
//! once. An operation that may find no row therefore has a second outcome, in which it only reads that
//! the row is absent.
//!
//! That outcome is left out where it cannot conflict or cannot happen: if no template creates or removes
//! rows of the table, or if an earlier statement has found the row and nothing can have taken it away. The
//! check of a foreign key finds the parent, and keeps it. Under a snapshot, a row that was found stays in
//! sight whoever removes it, and a later write of it fails.

use crate::Kind;
use crate::access::{Access, Line, Path, Table};

/// What is known of an operation's row before the operation runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Presence {
    Present,
    /// No template creates or removes such rows, so it is there for every call or for none.
    Unchanging,
    /// An earlier statement has found it, but another transaction may have removed it since.
    InSnapshot,
    Unknown,
}

impl Presence {
    /// Whether the operation can find no row, where at another time it would find one.
    pub fn may_be_absent(self) -> bool {
        matches!(self, Self::InSnapshot | Self::Unknown)
    }
}

/// The accesses of `path` so far are those of the lines before `line`.
pub(super) fn presence(path: &Path<'_>, line: &Line<'_>, table: &Table<'_>) -> Presence {
    if line.row.is_none() {
        return Presence::Unknown;
    }
    if !line.operation.may_miss {
        return Presence::Present;
    }
    let mut presence = Presence::Unknown;
    for earlier in path.accesses.iter().filter(|earlier| has_found_row(path, earlier, line)) {
        let keeps_row =
            earlier.holds_row() || path.lines[earlier.line].operation.kind == Kind::KeyCheck;
        if keeps_row || !table.frees_key(line.operation) {
            return Presence::Present;
        }
        presence = Presence::InSnapshot;
    }
    if table.can_miss(line.operation) { presence } else { Presence::Unchanging }
}

/// Whether `earlier` has found the row of `line`, and this transaction has not taken the row away since.
fn has_found_row(path: &Path<'_>, earlier: &Access, line: &Line<'_>) -> bool {
    let is_on_row = earlier.row == line.row && earlier.has_row;
    let has_found_it = earlier.statement < line.statement
        && (is_on_row || has_checked_row(path, &path.lines[earlier.line], line))
        && path.scopes.implied(earlier.scope, line.scope);
    let removes_it = |own: &Line<'_>| {
        (earlier.statement..=line.horizon).contains(&own.statement) && own.can_free_key_of(line)
    };
    has_found_it && !path.lines.iter().any(removes_it)
}

/// Whether `check` is a foreign key's check of the row of `line`, for an insert that is sure to happen. A
/// key with a NULL is not checked, but no search finds a row by it either.
fn has_checked_row(path: &Path<'_>, check: &Line<'_>, line: &Line<'_>) -> bool {
    check.operation.kind == Kind::KeyCheck
        && check.operation.table == line.operation.table
        && !line.operation.terms.key.is_empty()
        && check.key() == line.key()
        && path.only_change_in(check.statement).is_some_and(Line::inserts_one_row)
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

    /// The foreign key has found the post. It has not if the insert may have been of no rows.
    #[test]
    fn a_checked_parent_cannot_be_missed() {
        let comment = "A[*: comment] K[*: post{} at {id = $p}]) repeat { U?[X: post{n}{n} at {id = $p}] } R[X: post{}]";
        assert_eq!(lowest(&format!("T: (inserted {comment} New: A[*: post]")), "RC RC");
        assert_eq!(lowest(&format!("T: ({comment} New: A[*: post]")), "SI RC");
    }

    /// The write of X cannot miss the row that the snapshot has, so one of two calls fails on it.
    #[test]
    fn under_a_snapshot_a_row_that_was_found_is_written() {
        assert_eq!(lowest("T: R[X: t{a}] W?[X: t{a}] W[Y: t{a}] Close: D[X: t{}]"), "SI RC");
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
