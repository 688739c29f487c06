//! **Random keys.** A random value is private to the call that has made it, until that call commits.
//!
//! Another call can search for the value only after it has learnt it, which is after that commit. So a read
//! by a value that it had before the statement cannot miss the row with the random key, nor the children that
//! the same call gives that row. A read by any other column can.
//!
//! This assumes that a body does not pass the value on before its commit.

use crate::Columns;
use crate::access::{Group, Image, Table, Values};
use crate::template::Term;

/// The columns that hold a random value.
pub(super) fn among(values: &Values<'_>) -> Columns {
    let random = values.iter().filter(|(_, value)| matches!(value.term, Term::Random(_)));
    random.map(|(column, _)| (*column).to_owned()).collect()
}

/// The columns whose value the function had before the statement, among those that can hold a random one.
pub(super) fn bound_among(values: &Values<'_>, table: &Table<'_>) -> Columns {
    let mut bound = Columns::new();
    for (column, value) in values {
        let is_bound = matches!(value.term, Term::Bound(_) | Term::Constant(_) | Term::Random(_));
        if is_bound && table.is_given_random(column) {
            bound.insert((*column).to_owned());
        }
    }
    bound
}

/// Whether a read of the group that does not see the write cannot have been searching for this row.
pub(super) fn is_private(image: &Image, group: &Group) -> bool {
    !image.random.is_disjoint(&group.bound)
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    const CREATE: &str =
        "Create: A[*: t sets {id = !id, email = $e}] A[*: child sets {parent = !id}] W[Y: u{b}]";

    fn beside_create(read: &str) -> String {
        lowest(&format!("Look: {read} R[Y: u{{}}] W[Z: u{{b}}] {CREATE}"))
    }

    #[test]
    fn a_read_by_the_random_key_cannot_miss_the_insert() {
        assert_eq!(beside_create("R?[X: t{} at {id = $id}]"), "RC RC");
        assert_eq!(beside_create("R[*: child{} with {parent = $id}]"), "RC RC");
    }

    #[test]
    fn a_read_by_another_key_can() {
        assert_eq!(beside_create("R?[X: t{} by {email} at {email = $e}]"), "SI RC");
    }

    /// The first read has missed the row whose key the second returns.
    #[test]
    fn a_key_that_is_learnt_later_does_not_count() {
        let by_email = "[X: t{} by {email} at {email = $e}";
        let reads = format!("R?{by_email}] R{by_email} returns {{id = $id}}]");
        assert_eq!(lowest(&format!("Look: {reads} {CREATE}")), "SI RC");
    }

    /// The value may come from a row that the same statement has waited for.
    #[test]
    fn a_value_that_the_statement_finds_is_not_known_before_it() {
        assert_eq!(beside_create("R?[X: t{} at {id = @id}]"), "SI RC");
    }
}
