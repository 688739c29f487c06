//! **Row versions.** SERIALIZABLE loses track of a read once a writer at a lower level replaces the row.
//!
//! PostgreSQL records a read against one version of a row, and reports a conflict only with whoever
//! replaces that version. If that is a transaction below SERIALIZABLE, on whatever column, the record is
//! lost, and a later write of the row conflicts with nothing. The paper's conditions 6 to 8 assume that
//! every anti-dependency between SERIALIZABLE transactions is seen.
//!
//! So where only SERIALIZABLE stops a cycle, every template that could replace the version that was read
//! must run at SERIALIZABLE too. Such a template is a *bystander*: it is not on the cycle.

use crate::access::{Access, Bits, Effect, Table};
use crate::{Kind, Operation};

/// The columns whose reading SERIALIZABLE is sure to record against the very row that a rival writes. If
/// the row can be replaced by another with its key, that is none.
pub(super) fn tracked_reads(operation: &Operation, table: &Table<'_>) -> Bits {
    let finds_row = matches!(operation.kind, Kind::Read | Kind::Lock | Kind::Write | Kind::Update);
    if finds_row && !table.frees_key(operation) { table.bits(&operation.reads) } else { 0 }
}

/// Whether the access leaves a new version of a row that was there before.
pub(crate) fn replaces_version(access: &Access) -> bool {
    access.certain.changes && access.effect.sees && !access.effect.removes
}

/// Whether SERIALIZABLE notices through a version that `writer` overwrites `read`. It notices a new row
/// through the index that was searched, which no bystander changes.
pub(crate) fn is_noticed_by_version(read: &Effect, writer: &Effect) -> bool {
    read.reads & writer.writes != 0 || read.sees && writer.removes
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;
    use crate::{Tracking, Workload};

    const SKEW_AND_BYSTANDER: &str = "Skew: R[X: t{b}] W[Y: t{b}] Other: W[X: t{a}]";

    #[test]
    fn a_writer_of_another_column_is_raised() {
        assert_eq!(lowest(SKEW_AND_BYSTANDER), "SSI SSI");
    }

    #[test]
    fn the_model_of_the_paper_leaves_it_low() {
        let workload = Workload::parse(SKEW_AND_BYSTANDER).unwrap().with_tracking(Tracking::Paper);
        assert_eq!(lowest_of(&workload), "SSI RC");
    }

    /// Count is overwritten only by inserts, so no version is involved.
    #[test]
    fn a_cycle_through_new_rows_has_no_bystander() {
        assert_eq!(lowest("Count: R[*: t{}] A[*: t] Other: W[X: t{a}]"), "SSI RC");
    }
}
