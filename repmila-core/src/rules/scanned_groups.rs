//! **Scanned groups.** Two SERIALIZABLE calls that each read one group and insert into it cannot both commit.
//!
//! This is condition 8 of the [split schedule](super::split_schedule), for a group in place of a row. Suppose
//! that the last transaction has missed the row which the split one inserts. That row is then in the last one's
//! group. If the last transaction inserts into that group too, and the split one reads all of the group, each has
//! missed a write of the other, and PostgreSQL aborts one.
//!
//! The split transaction must be sure to scan the whole group. A read that can stop early, as EXISTS, LIMIT and
//! `max` do, is recorded only as far as it went.

use crate::access::{Access, Group, Line, Path, Values};
use crate::{Columns, Kind};

/// The columns of each group that holds the new row of `write`, and that its transaction is sure to scan. `values`
/// are those of that row.
pub(super) fn scanned_around(path: &Path<'_>, write: &Access, values: &Values<'_>) -> Vec<Columns> {
    if write.effect.sees {
        return Vec::new();
    }
    let scans_the_row = |line: &&Line<'_>| {
        line.operation.kind == Kind::Read
            && line.operation.on_every_row
            && is_sure_on_table(path, line, write)
            && line.picks().iter().all(|(column, value)| values.get(column) == Some(value))
    };
    path.lines.iter().filter(scans_the_row).map(|line| columns_of(&line.picks())).collect()
}

/// For each row that the transaction of `read` is sure to insert into the table, the columns in which that row
/// has the values that `read` asks for.
pub(super) fn shared_with_inserts(path: &Path<'_>, read: &Access) -> Vec<Columns> {
    let reading = &path.lines[read.line];
    let changes_old_rows = |line: &Line<'_>| {
        let kind = line.operation.kind;
        line.operation.table == reading.operation.table
            && kind.changes()
            && (!kind.creates() || kind == Kind::Upsert)
    };
    if !read.only_looks() || path.lines.iter().any(changes_old_rows) {
        return Vec::new();
    }
    let mut shared = Vec::new();
    for insert in &path.lines {
        if insert.inserts_one_row() && is_sure_on_table(path, insert, read) {
            let stored = insert.stores();
            let mut picked = reading.picks();
            picked.retain(|column, value| stored.get(column) == Some(value));
            shared.push(columns_of(&picked));
        }
    }
    shared
}

/// Whether a transaction that has missed the row of `insert`, in a read of `group`, itself inserts a row which
/// the transaction of `insert` scans for.
pub(super) fn have_missed_each_other(insert: &Access, group: &Group) -> bool {
    let mut scanned = insert.change.after.iter().flat_map(|image| &image.scanned_by);
    scanned.any(|columns| group.shared_with_inserts.iter().any(|own| columns.is_subset(own)))
}

/// Whether `line` is on the table of `access`, and runs whenever `access` happens.
fn is_sure_on_table(path: &Path<'_>, line: &Line<'_>, access: &Access) -> bool {
    line.operation.table == path.lines[access.line].operation.table
        && path.scopes.implied(line.scope, access.scope)
}

fn columns_of(values: &Values<'_>) -> Columns {
    values.keys().map(|column| (*column).to_owned()).collect()
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    const COUNT: &str = "every R[*: t{p} with {p = $p}]";
    const ADD: &str = "inserted A[*: t sets {p = $p}]";

    #[test]
    fn a_plain_insert_need_not_be_serializable_beside_a_count_and_insert() {
        assert_eq!(lowest(&format!("Capped: {COUNT} {ADD} Plain: {ADD}")), "SSI RC");
    }

    #[test]
    fn a_read_that_can_stop_early_gives_nothing() {
        let exists = COUNT.replace("every ", "");
        assert_eq!(lowest(&format!("Capped: {exists} {ADD} Plain: {ADD}")), "SSI SSI");
    }

    /// A call that only counts can see the plain insert, and miss the one that has missed that.
    #[test]
    fn the_last_call_must_be_sure_to_insert_into_the_group_that_it_reads() {
        let perhaps = format!("Capped: {COUNT} either {{ {ADD} }} or {{ }} Plain: {ADD}");
        assert_eq!(lowest(&perhaps), "SSI SSI");
        let elsewhere = ADD.replace("$p", "$other");
        assert_eq!(lowest(&format!("Capped: {COUNT} {elsewhere} Plain: {ADD}")), "SSI SSI");
    }
}
