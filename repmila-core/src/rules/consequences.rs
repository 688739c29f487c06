//! **Consequences.** A write by key that passes over its row has no cascade, checks no parent and frees no key.
//!
//! So where a statement has one write, its consequences happen only in the outcome in which that write has
//! acted, and no cycle can use them together with its miss.
//!
//! The removal that stands for a change of key follows from an update in the same way. It searches for nothing
//! itself: either that update holds the row, or the update's own miss says what was read.

use crate::Kind;
use crate::access::{Line, Path};

/// Whether the operation of `line` is the removal of an old key, and an update in its statement finds the row.
pub(super) fn is_found_by_update(path: &Path<'_>, line: &Line<'_>) -> bool {
    let updates_its_row = |other: &Line<'_>| {
        other.statement == line.statement
            && other.row == line.row
            && other.operation.table == line.operation.table
            && matches!(other.operation.kind, Kind::Write | Kind::Update)
    };
    line.operation.rekeyed && path.lines.iter().any(updates_its_row)
}

/// Moves the consequences of the line at `position`, whose accesses are the last of `path`, into the scope of
/// its hit.
pub(super) fn tie_to_hit(path: &mut Path<'_>, position: usize) {
    let write = &path.lines[position];
    let Some(hit) = path.accesses.last().filter(|own| own.line == position && !own.missed) else {
        return;
    };
    let is_only_write =
        || path.only_change_in(write.statement).is_some_and(|only| std::ptr::eq(only, write));
    if hit.row.is_none() || hit.scope == write.scope || !is_only_write() {
        return;
    }
    let statement = write.statement;
    let scope = hit.scope;
    for line in path.lines[position + 1..].iter_mut().take_while(|own| own.statement == statement) {
        let operation = line.operation;
        if operation.cascade || matches!(operation.kind, Kind::MoveKey | Kind::KeyCheck) {
            line.scope = scope;
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    /// Rename misses a row that Create then inserts. It frees no key then, so nothing puts it after Create.
    #[test]
    fn an_update_that_finds_no_row_frees_no_key() {
        assert_eq!(lowest("Rename: (U?[X: t{}{k}] M[*: t{k}]) Create: I[X: t]"), "RC RC");
    }

    #[test]
    fn a_delete_that_finds_no_row_has_no_cascade() {
        let create = "Create: A[*: p] A[*: t]";
        assert_eq!(lowest(&format!("T: (D?[X: p{{}}] cascade D[*: t{{p}}]) {create}")), "RC RC");
    }

    #[test]
    fn the_removal_of_an_old_key_reads_nothing_that_its_update_has_not_locked() {
        let renumber = "T: (U[X: t{}{id}] rekeyed D?[X: t{} where {id}] A[*: t])";
        assert_eq!(lowest(renumber), "RC");
        assert_ne!(lowest(&renumber.replace("rekeyed ", "")), "RC");
    }

    /// The cascade may be that of the second delete.
    #[test]
    fn a_statement_with_two_writes_may_have_consequences_of_either() {
        let both = "T: (D?[X: p{}] D[Y: q{}] cascade D[*: t{p}]) Create: A[*: p] A[*: t]";
        assert_ne!(lowest(both), "RC RC");
    }
}
