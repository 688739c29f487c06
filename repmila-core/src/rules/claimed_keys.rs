//! **Claimed keys.** A search for a key adds nothing to an insert of that key which is sure to follow.
//!
//! The insert succeeds only if the key is free, and it keeps the key until the commit. So wherever the
//! transaction stands in a serial order, the key is free there, and the search gives the answer that it has
//! given. Two calls cannot both miss a key, insert it and commit. The one that loses is retried.
//!
//! An exclusion constraint counts as a key for a search that repeats it, although that search can find many rows.
//!
//! The search must have found nothing. That is known if its answer shows it, or if nothing frees such keys,
//! since a row that was found would then make the insert fail. It must be by the key alone, because only then
//! does the run time know that the violation is a lost race. And the transaction must not free the key itself.
//!
//! A DELETE by that key either holds its row or has found nothing. So the rule covers its miss, if the table has
//! no other key. With another, PostgreSQL may name that one in the violation, and a DELETE that has waited for a
//! replaced row misses it again and again. The run time would then take the lost races for a real duplicate.

use crate::Kind;
use crate::access::{Line, Path, Table};
use crate::template::{Actor, Shown};

/// Whether a later insert of the key makes the search of `line` needless.
pub(super) fn is_repeated_by_insert(path: &Path<'_>, line: &Line<'_>, table: &Table<'_>) -> bool {
    let operation = line.operation;
    let is_search = matches!(operation.kind, Kind::Read | Kind::Lock | Kind::Write | Kind::Update);
    let has_missed = operation.shown == Some(Shown::Missed)
        || (operation.may_miss || is_by_exclusion(line)) && !table.frees_key(operation);
    is_search && has_missed && is_claimed(path, line)
}

/// Whether the operation of `line` is a DELETE, and a later insert of the key makes its miss needless.
pub(super) fn is_delete_before_insert(path: &Path<'_>, line: &Line<'_>, table: &Table<'_>) -> bool {
    let operation = line.operation;
    // A DELETE that is known to have missed frees no key, so its mark does not tell how many the table has.
    let can_be_retried = match operation.shown {
        Some(Shown::Missed) => !table.replaces_rows,
        _ => !operation.keys.frees_unread_key,
    };
    operation.kind == Kind::Delete && line.row.is_some() && can_be_retried && is_claimed(path, line)
}

fn is_by_exclusion(line: &Line<'_>) -> bool {
    line.row.is_none() && !line.operation.terms.key.is_empty()
}

/// Whether `line` goes by a key alone, which an insert is sure to take before anything else can free it.
fn is_claimed(path: &Path<'_>, line: &Line<'_>) -> bool {
    let operation = line.operation;
    let is_by_key_alone =
        (line.row.is_some() || is_by_exclusion(line)) && operation.condition.is_none();
    let is_seen_by_run_time =
        operation.origin.is_none_or(|origin| origin.actor == Actor::Statement);
    let takes_the_key = |insert: &Line<'_>| {
        insert.statement > line.statement
            && insert.inserts_one_row()
            && insert.operation.table == operation.table
            && path.scopes.implied(insert.scope, line.scope)
            && has_key_of(insert, line)
    };
    let frees_the_key =
        |other: &Line<'_>| !std::ptr::eq(other, line) && other.can_free_key_of(line);
    is_by_key_alone
        && is_seen_by_run_time
        && path.lines.iter().any(takes_the_key)
        && !path.lines.iter().any(frees_the_key)
}

fn has_key_of(insert: &Line<'_>, search: &Line<'_>) -> bool {
    let key = search.key();
    let is_that_key = |other| !key.is_empty() && insert.passes.values(other) == key;
    search.row.is_some() && insert.row == search.row
        || insert.operation.terms.other_keys.iter().any(is_that_key)
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    #[test]
    fn get_or_create_is_safe_at_read_committed() {
        assert_eq!(lowest("T: R?[X: t{a}] either { I[X: t] } or { }"), "RC");
    }

    #[test]
    fn a_row_can_be_deleted_and_inserted_again_at_read_committed() {
        assert_eq!(lowest("T: D?[X: t{}] I[X: t]"), "RC");
        assert_ne!(lowest("T: D?[X: t{}] I[Y: t]"), "RC");
        assert_ne!(lowest("T: D?[X: t{}] P[X: t{}{a}]"), "RC");
    }

    /// The second call overwrites the row of the first, which it has not seen.
    #[test]
    fn an_upsert_does_not_show_that_the_key_was_free() {
        assert_eq!(lowest("T: R?[X: t{a}] P[X: t{}{a}]"), "SI");
    }

    /// T may have read the row, which Close then deletes.
    #[test]
    fn where_keys_are_freed_the_search_must_be_known_to_have_missed() {
        assert_eq!(lowest("T: missed R?[X: t{a}] I[X: t] Close: D[X: t{}]"), "RC RC");
        assert_ne!(lowest("T: R?[X: t{a}] I[X: t] Close: D[X: t{}]"), "RC RC");
    }

    #[test]
    fn the_key_may_be_any_that_the_new_row_takes() {
        let search = "missed R?[X: t{} by {email} at {email = $e}]";
        let insert = |email| format!("I[Y: t at {{id = $id}} also_at {{email = {email}}}]");
        assert_eq!(lowest(&format!("T: {search} {}", insert("$e"))), "RC");
        assert_eq!(lowest(&format!("T: {search} {}", insert("$other"))), "SSI");
    }

    #[test]
    fn a_search_that_repeats_an_exclusion_constraint_is_claimed_too() {
        let search = r#"missed R[*: t{span} by {span} at {"span &&" = $span}]"#;
        assert_eq!(
            lowest(&format!(r#"T: {search} inserted I[*: t also_at {{"span &&" = $span}}]"#)),
            "RC"
        );
        assert_eq!(lowest(&format!("T: {search} inserted I[*: t]")), "SSI");
    }

    /// Other inserts the key, and the delete of T then finds the row that the search has missed.
    #[test]
    fn a_transaction_that_frees_the_key_itself_gains_nothing() {
        assert_ne!(lowest("T: missed R?[X: t{}] D?[X: t{}] I[X: t] Other: I[X: t]"), "RC RC");
    }
}
