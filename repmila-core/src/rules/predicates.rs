//! **Predicates.** An operation that fixes no whole key may be on any rows, present or absent.
//!
//! Like a loop, it stands for two independent rows: one by which a cycle enters and one by which it
//! leaves. So it is never taken to be on the same row as another operation, and it rules nothing out.
//!
//! A write by predicate is not atomic. It tests each row and may pass over it, which is a read of the
//! tested columns, and it holds only the rows that it changes. The same goes for the one row of a write
//! by key that has a further condition. A row that is passed over is as good as absent, so it makes no
//! difference when such a row comes or goes.

use crate::access::{Access, Bits, Scopes, Table};
use crate::{Kind, Operation, Row};

/// The columns that decide whether the operation acts on a row.
pub(super) fn tested_columns(operation: &Operation, table: &Table<'_>) -> Bits {
    let in_condition = match (&operation.condition, &operation.row) {
        (Some(columns), _) => table.bits(columns),
        (None, Row::Any) if operation.on_every_row && operation.terms.filter.is_empty() => 0,
        (None, Row::Any) => table.bits(&operation.reads),
        (None, Row::Variable(_)) => 0,
    };
    in_condition | table.bits(&operation.by)
}

/// The columns that can have made the operation pass over a row. The template of a plain read does not say
/// which of its columns it tests, so all may be.
pub(super) fn tested_by_miss(operation: &Operation, table: &Table<'_>) -> Bits {
    let has_condition = operation.condition.is_some() || !operation.terms.filter.is_empty();
    let tested = tested_columns(operation, table);
    if operation.kind == Kind::Read && has_condition {
        tested | table.bits(&operation.reads)
    } else {
        tested
    }
}

/// A miss that allows for an absent row is the same whether the row that it passes over is there or not.
pub(super) fn overlook_existence(miss: &mut Access) {
    miss.effect.sees &= !miss.effect.misses;
}

/// An operation on any rows can pass over one row and act on another, so its miss and its hit do not
/// exclude each other.
pub(super) fn allow_both(scopes: &mut Scopes, hit: &mut Access) {
    hit.scope = scopes.optional(hit.scope);
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    /// Two calls each count the rows, and each inserts one that the other does not see.
    #[test]
    fn a_read_by_predicate_conflicts_with_inserts() {
        assert_eq!(lowest("T: R[*: t{}] A[*: t]"), "SSI");
    }

    /// Neither call sees the row that the other deletes, since that row does not meet its condition.
    #[test]
    fn a_row_that_is_passed_over_may_go_at_any_time() {
        assert_eq!(lowest("T: D[*: t{a} where {a}]"), "RC");
    }

    /// It tests and changes one row in one step.
    #[test]
    fn a_conditional_update_alone_is_atomic() {
        assert_eq!(lowest("T: U[X: t{a}{a} where {a}]"), "RC");
    }

    /// Without the condition, the write of X would make one of two calls fail.
    #[test]
    fn a_conditional_write_protects_nothing() {
        assert_eq!(lowest("T: R[X: t{a}] W[X: t{a}] W[Y: t{a}]"), "SI");
        assert_eq!(lowest("T: R[X: t{a}] W[X: t{a} where {b}] W[Y: t{a}]"), "SSI");
    }
}
