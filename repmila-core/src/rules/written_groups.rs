//! **Written groups.** Under a snapshot, a read of a group that the transaction has just written whole sees
//! only rows that it holds.
//!
//! An UPDATE or DELETE whose condition is nothing but equalities changes every row of the snapshot that has
//! those values, or it fails. A later read of that group, or of a part of it, depends on the same rows and
//! misses the same rows. So the write stands for it, as if it had read the same columns. At READ COMMITTED
//! the read has a snapshot of its own, and counts as usual.

use crate::Kind;
use crate::access::{Access, Path};

/// Marks each read of a group that an earlier statement has written whole.
pub(super) fn fold_reads(path: &mut Path<'_>) {
    let writes_group = |write: &usize| {
        let access = &path.accesses[*write];
        access.certain.changes && path.lines[access.line].operation.on_every_row
    };
    let writes: Vec<_> = (0..path.accesses.len()).filter(writes_group).collect();
    for write in writes {
        for read in 0..path.accesses.len() {
            if is_covered(path, &path.accesses[read], &path.accesses[write]) {
                path.accesses[read].only_at_read_committed = true;
                path.accesses[write].effect.reads |= path.accesses[read].effect.reads;
            }
        }
    }
}

fn is_covered(path: &Path<'_>, read: &Access, write: &Access) -> bool {
    let reading = &path.lines[read.line];
    let writing = &path.lines[write.line];
    let is_plain_read = reading.operation.kind == Kind::Read
        && !reading.operation.cascade
        && !reading.operation.caught;
    if !is_plain_read || read.table != write.table || read.statement <= write.statement {
        return false;
    }
    let picked = reading.picks();
    path.scopes.implied(writing.scope, reading.scope)
        && writing.picks().iter().all(|(column, value)| picked.get(column) == Some(value))
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    const RAISE: &str = "Raise: every U[*: t{level}{level}]";

    fn purge(mark: &str, read: &str) -> String {
        format!(
            "Purge: {mark} D[*: t{{level}} where {{level}} with {{level = $l}}] R[*: t{{level}} with {{level = {read}}}]"
        )
    }

    #[test]
    fn a_read_of_the_written_group_needs_only_a_snapshot() {
        assert_eq!(lowest(&format!("{RAISE} {}", purge("every", "$l"))), "RC SI");
    }

    /// Each of two calls reads a row that the other deletes.
    #[test]
    fn a_read_of_other_rows_can_start_write_skew() {
        assert_eq!(lowest(&purge("every", "$other")), "SSI");
        assert_eq!(lowest(&purge("", "$l")), "SSI");
    }
}
