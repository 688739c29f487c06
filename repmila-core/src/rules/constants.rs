//! **Constants.** A read of `state = 'live'` does not conflict with a write whose row has another state both
//! before and after it.
//!
//! Such a write still replaces the version of its row, which is a matter for the rule on
//! [row versions](super::row_versions).

use crate::access::{Change, Group, Image, Table, Values};
use crate::template::{ByColumn, Term};

/// The constants among `values`, in the columns that some operation searches for one.
pub(super) fn among(values: &Values<'_>, table: &Table<'_>) -> ByColumn<String> {
    let mut constants = ByColumn::new();
    for (column, value) in values {
        if let Term::Constant(text) = value.term
            && table.is_searched_for_constant(column)
        {
            constants.insert((*column).to_owned(), text.clone());
        }
    }
    constants
}

/// Whether the row has another constant than the group in some column.
pub(super) fn is_outside(image: &Image, group: &Group) -> bool {
    let differs = |(column, text)| image.constants.get(column).is_some_and(|own| own != text);
    group.constants.iter().any(differs)
}

/// Whether the write is on a row that is outside the group both before and after it.
pub(super) fn stays_outside(change: &Change, group: &Group) -> bool {
    !group.constants.is_empty() && change.on_both_sides(|image| is_outside(image, group))
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    const LIVE: &str = "R[*: t{state, a} with {state = live}]";

    fn twice_beside(writer: &str) -> String {
        lowest(&format!("Look: {LIVE} {LIVE} Write: {writer}"))
    }

    #[test]
    fn an_insert_with_another_constant_is_not_seen() {
        assert_eq!(twice_beside("A[*: t sets {state = draft}]"), "RC RC");
        assert_eq!(twice_beside("A[*: t sets {state = live}]"), "SI RC");
        assert_eq!(twice_beside("A[*: t sets {state = $any}]"), "SI RC");
    }

    #[test]
    fn an_update_must_be_outside_the_group_before_and_after() {
        let update = |terms: &str| twice_beside(&format!("U[X: t{{state}}{{state}} {terms}]"));
        assert_eq!(update("with {state = draft} sets {state = gone}"), "RC RC");
        assert_eq!(update("sets {state = gone}"), "SI RC");
        assert_eq!(update("with {state = draft} sets {state = live}"), "SI RC");
        assert_eq!(update("with {state = draft}"), "SI RC");
    }

    #[test]
    fn rows_with_different_constant_keys_are_different_rows() {
        assert_eq!(lowest("T: R[X: t{a} at {id = 1}] W[Y: t{a} at {id = 2}]"), "RC");
        assert_eq!(lowest("T: R[X: t{a} at {id = 1}] W[Y: t{a} at {id = $id}]"), "SSI");
    }

    /// Edit is on no cycle, but it can replace the version of a draft that Skew has passed over.
    #[test]
    fn a_write_outside_the_group_still_replaces_a_version() {
        let edit = "Edit: U[X: t{state}{a} with {state = draft}]";
        assert_eq!(lowest(&format!("Skew: {LIVE} W[Y: t{{state}}] {edit}")), "SSI SSI");
    }
}
