//! **Groups.** A write matters to a read only if the row is in the read's group before the write or after it.
//!
//! A *group* is the rows of a table that agree on some columns, whether they are present or not. This file
//! works out the group of each access, and the values of each written row. The rules on
//! [constants](super::constants), [random keys](super::random_keys) and [locks](super::excluding_locks) compare them.
//!
//! A writer knows a value of its row because it has tested that column, has written it, or because nothing
//! writes it. So it keeps its place among the writers of that column, and its row stays outside the group in
//! every serial order. A read is therefore not ordered against such a write, and must not count as a
//! shortcut in condition 1. An access that holds its row is ordered against every writer of the row, so its
//! group has only the columns that cannot change.

use super::{
    constants, excluding_locks, group_locks, own_rows, random_keys, scanned_groups, version_columns,
};
use crate::access::{Access, Change, Group, Image, Line, Path, Protection, Table, Tables, Values};
use crate::template::{GroupRole, Term};
use crate::{Columns, Operation};

/// Gives each access of `path` its group, its protection and its change.
pub(super) fn describe_rows(path: &mut Path<'_>, tables: &Tables<'_>) {
    let locks = excluding_locks::locks_of(path, tables);
    for position in 0..path.accesses.len() {
        let access = &path.accesses[position];
        let line = &path.lines[access.line];
        let table = tables.of(line.operation);
        let lasting = lasting_values(path, access, table);

        let picked = picked_values(access, line, &lasting, table);
        let group = Group {
            constants: constants::among(&picked, table),
            // A value that another statement has found in the row may have been learnt later.
            bound: random_keys::bound_among(&line.picks(), table),
            shared_with_inserts: scanned_groups::shared_with_inserts(path, access),
        };
        let mut protection = Protection::default();
        if access.can_go_stale() {
            protection = excluding_locks::held_before(path, access, &picked, &locks);
            protection.locks.extend(group_locks::of(line.operation, GroupRole::Read, table));
            protection.has_table_lock_before_snapshot =
                group_locks::locks_table_before_snapshot(line.operation);
            protection.checked_versions = version_columns::checked(path, access, table);
        }
        let image = |values: Values<'_>| Image {
            constants: constants::among(&values, table),
            random: random_keys::among(&values),
            locks: [
                excluding_locks::taken_with(path, access, &values, &locks),
                group_locks::of(line.operation, GroupRole::Write, table),
            ]
            .concat(),
            scanned_by: scanned_groups::scanned_around(path, access, &values),
        };
        let mut change = Change::default();
        if access.certain.changes {
            change = Change {
                before: values_before(access, line, &lasting).map(image),
                after: values_after(path, access, &lasting, table).map(image),
                increments: version_columns::incremented(line.operation),
            };
        }

        let can_be_left_out = !group.constants.is_empty() || !protection.locks.is_empty();
        let is_ordered_by_row =
            !access.only_looks() || line.operation.terms.filter.is_empty() || !can_be_left_out;
        let access = &mut path.accesses[position];
        if !is_ordered_by_row {
            access.certain.reads = 0;
        }
        access.group = group;
        access.protection = protection;
        access.change = change;
    }
}

/// The values that statements of this transaction have found in the row of `access`, and that the row has
/// for as long as it exists.
fn lasting_values<'w>(path: &Path<'w>, access: &Access, table: &Table<'_>) -> Values<'w> {
    let mut values = Values::new();
    if access.row.is_none() || table.reuses_key(path.lines[access.line].operation) {
        return values;
    }
    for other in &path.accesses {
        let line = &path.lines[other.line];
        let has_found_it = other.row == access.row
            && other.has_row
            && path.scopes.implied(other.scope, access.scope);
        if has_found_it && !table.key_moves(line.operation) {
            values.extend(line.finds());
        }
    }
    values.retain(|column, _| !table.is_written(column));
    values
}

/// The values that define the group of `access`.
fn picked_values<'w>(
    access: &Access,
    line: &Line<'w>,
    lasting: &Values<'w>,
    table: &Table<'_>,
) -> Values<'w> {
    // A new row is picked from nowhere, and a check of a constraint can fail on any row.
    if line.operation.caught || line.operation.kind.creates() && line.row.is_none() {
        return Values::new();
    }
    let mut values = lasting.clone();
    if !line.operation.kind.creates() {
        values.extend(line.picks());
    }
    if !access.only_looks() {
        values.retain(|column, _| !table.is_written(column));
    }
    values.extend(line.key());
    values
}

fn values_before<'w>(access: &Access, line: &Line<'w>, lasting: &Values<'w>) -> Option<Values<'w>> {
    if !access.effect.sees {
        return None;
    }
    let mut values = lasting.clone();
    values.extend(line.finds());
    Some(values)
}

fn values_after<'w>(
    path: &Path<'w>,
    access: &Access,
    lasting: &Values<'w>,
    table: &Table<'_>,
) -> Option<Values<'w>> {
    if access.effect.removes {
        return None;
    }
    let line = &path.lines[access.line];
    let operation = line.operation;
    let mut values = lasting.clone();
    // The row that an upsert inserts need not meet the condition of its update.
    values.extend(if access.effect.creates { line.key() } else { line.finds() });
    forget_written(&mut values, &operation.writes, operation);
    values.extend(line.passes.values(&operation.terms.sets));
    values.retain(|_, value| *value.term != Term::Incremented);

    // To other transactions, the updates of an own row are a part of its insert.
    let is_folded =
        |own: &&Line<'_>| own.row == line.row && own_rows::is_on_own_row(path, own, table);
    if access.effect.creates {
        for update in path.lines.iter().filter(is_folded).map(|own| own.operation) {
            forget_written(&mut values, &update.writes, operation);
        }
    }
    Some(values)
}

/// Forgets the values that a write of these columns changes, in the row that `operation` is on. The key of
/// an index on an expression goes with any of its columns.
fn forget_written(values: &mut Values<'_>, written: &Columns, operation: &Operation) {
    values.retain(|column, _| !written.contains(*column));
    if !written.is_disjoint(&operation.by) {
        values.retain(|column, _| !operation.terms.key.contains_key(*column));
    }
}
