//! **One row under two keys.** A statement that has found a row, and shows all of another unique key of that
//! row, is on the same row as the statements that go by that other key.
//!
//! The values must not be NULL, which names no row. If neither key can pass from one row to another, the two
//! keys name one row at all times, and their variables become one. Otherwise they do so only at the moment of
//! that statement. It then counts as going by the second key, and still reads the columns of the first.

use crate::Kind;
use crate::access::{Line, Path, Tables};
use crate::template::Shown;

/// Gives the lines of `path` that are sure to be on one row the same number for it.
pub(super) fn unite_rows(path: &mut Path<'_>, tables: &Tables<'_>) {
    for position in 0..path.lines.len() {
        if !shows_its_row(&path.lines[position]) {
            continue;
        }
        for other in 0..path.lines.len() {
            if goes_by_shown_key(&path.lines[other], &path.lines[position]) {
                unite(path, position, other, tables);
            }
        }
    }
}

/// Whether the operation is sure to have exactly one row, and shows more of it than its key.
fn shows_its_row(line: &Line<'_>) -> bool {
    let operation = line.operation;
    let has_found_row =
        matches!(operation.kind, Kind::Read | Kind::Lock | Kind::Write | Kind::Update)
            && line.row.is_some()
            && !operation.may_miss
            && operation.condition.is_none()
            && operation.shown != Some(Shown::Missed);
    let shows_more = !operation.terms.returns.is_empty() || !operation.terms.filter.is_empty();
    shows_more && (has_found_row || line.inserts_one_row())
}

fn goes_by_shown_key(line: &Line<'_>, shown: &Line<'_>) -> bool {
    if line.row.is_none() || line.row == shown.row || line.operation.table != shown.operation.table
    {
        return false;
    }
    let key = line.key();
    let known = shown.finds();
    !key.is_empty() && key.iter().all(|(column, value)| known.get(column) == Some(value))
}

/// The line at `shown` has shown the key that the line at `other` goes by.
fn unite(path: &mut Path<'_>, shown: usize, other: usize, tables: &Tables<'_>) {
    let Path { lines, scopes, .. } = path;
    let table = tables.of(lines[shown].operation);
    let first_row = lines[shown].row;
    let second_row = lines[other].row;
    let scope = lines[shown].scope;

    let is_alone =
        first_row.is_none() || lines.iter().filter(|own| own.row == first_row).count() == 1;
    // An insert is still on the row of its own key, which it takes from every other row.
    let takes_key = first_row.is_some() && lines[shown].operation.kind.creates();
    let keys_stay_together =
        !table.reuses_key(lines[shown].operation) && !table.reuses_key(lines[other].operation);
    let holds_for_all =
        lines.iter().all(|own| own.row != second_row || scopes.implied(scope, own.scope));
    if first_row.is_some() && keys_stay_together && holds_for_all {
        for line in lines.iter_mut().filter(|own| own.row == second_row) {
            line.row = first_row;
        }
    } else if is_alone && !takes_key {
        lines[shown].row = second_row;
    }
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    const FIND: &str = "R[X: t{n, id, email} by {email} at {email = $e} returns {id = $id}]";
    const WRITE: &str = "W[Y: t{n} at {id = $id}]";

    #[test]
    fn a_write_by_the_returned_key_is_on_the_row_that_was_read() {
        assert_eq!(lowest(&format!("T: {FIND} {WRITE}")), "SI");
        assert_eq!(lowest(&format!("T: {FIND} {}", WRITE.replace("$id", "$other"))), "SSI");
    }

    #[test]
    fn that_holds_although_the_first_key_can_change() {
        let rename = "Rename: (W[X: t{email}] M[*: t{email}])";
        assert_eq!(lowest(&format!("T: {FIND} {WRITE} {rename}")), "SI RC");
    }

    /// After a rename, the second read by the address can be of another row than the one that is locked.
    #[test]
    fn a_key_that_moves_names_the_row_only_once() {
        let find = "R[X: t{id} by {email} at {email = $e} returns {id = $id}]";
        let add = format!(
            "T: {find} L[Y: t{{}} at {{id = $id}}] R[X: t{{n}} by {{email}} at {{email = $e}}] {WRITE}"
        );
        assert_eq!(lowest(&add), "RC");
        assert_ne!(lowest(&format!("{add} Rename: (W[X: t{{email}}] M[*: t{{email}}])")), "RC RC");
    }

    #[test]
    fn a_new_row_is_known_by_the_key_that_its_insert_returns() {
        let create = "T: inserted A[*: t returns {id = $id}] W[Y: t{n} at {id = $id}]";
        assert_eq!(lowest(&format!("{create} Look: R[X: t{{n}}] R[X: t{{n}}]")), "RC RC");
    }
}
