//! **Consequences.** A write by key that passes over its row has no cascade, checks no parent and frees no key.
//!
//! So where a statement has one write, its consequences happen only in the outcome in which that write has
//! acted, and no cycle can use them together with its miss.

use crate::Kind;
use crate::access::Path;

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

    /// The cascade may be that of the second delete.
    #[test]
    fn a_statement_with_two_writes_may_have_consequences_of_either() {
        let both = "T: (D?[X: p{}] D[Y: q{}] cascade D[*: t{p}]) Create: A[*: p] A[*: t]";
        assert_ne!(lowest(both), "RC RC");
    }
}
