//! Recognises the common ways to make a stale read harmless without making its transaction serializable.
//!
//! The build may not rely on these, since each has corner cases. The scan does, because their authors would not act on
//! a report.

use repmila_core::__private::{Shown, leaves};
use repmila_core::{Kind, Operation};

use super::checks::takes_from;
use super::operations::{assignment, is_tested, send_of, text_of, wording};
use crate::derive::{Derived, Models, find_table};
use crate::schema::Schema;
use crate::sql::Counting;

/// Whether a read of this transaction needs no report.
pub(super) fn is_guarded(derived: &Derived, schema: &Schema, read: &Operation) -> bool {
    if !matches!(read.kind, Kind::Read | Kind::Lock) {
        return false;
    }
    if has_version_of_whole(derived, read) || follows_tried_lock(derived, read) {
        return true;
    }
    let mut on_table = derived.template.operations().filter(|own| own.table == read.table);
    let guards = |later: &Operation| {
        compares_and_sets(derived, read, later)
            || is_backed_by_check(derived, schema, read, later)
            || reads_again_under_lock(read, later)
            || is_backed_by_constraint(derived, schema, read, later)
    };
    draws_random_keys(derived, read)
        || on_table.any(|other| {
            claims_jobs(derived, other) || send_of(other) > send_of(read) && guards(other)
        })
}

/// A worker that claims rows with SKIP LOCKED means to miss some, and has the others to itself.
fn claims_jobs(derived: &Derived, operation: &Operation) -> bool {
    let statement = derived.statement_of(operation);
    let skips = statement.is_some_and(|own| own.effects.skips_locked.contains(&operation.table));
    skips && operation.kind != Kind::Read
}

/// The write tests a column that was read, such as a version or a state, and changes it. So of two calls that have read
/// the same, only one writes. The other must notice that, or have nothing else to write.
fn compares_and_sets(derived: &Derived, read: &Operation, write: &Operation) -> bool {
    if !matches!(write.kind, Kind::Update | Kind::Upsert)
        || !read.reads.iter().any(|column| write.writes.contains(column))
    {
        return false;
    }
    let tested = &wording(derived, write).condition;
    let is_swapped = |column: &String| tested.contains(column) && read.reads.contains(column);
    let mut writes =
        derived.own_sends().map(|(send, _)| send).filter(|send| derived.changes_rows(*send));
    let is_alone = writes.all(|send| Some(send) == send_of(write));
    // A test of one row says nothing about the others of a set.
    let is_on_its_rows =
        read.variable().is_some() || write.variable().is_none() || takes_from(derived, read, write);
    write.writes.iter().any(is_swapped) && (is_tested(derived, write) || is_alone) && is_on_its_rows
}

/// One compare-and-set on a parent row guards what the transaction has read of that row's children too.
fn has_version_of_whole(derived: &Derived, read: &Operation) -> bool {
    let is_version = |write: &Operation| {
        let mut reads = derived
            .template
            .operations()
            .filter(|own| own.kind == Kind::Read && own.table == write.table);
        reads.any(|own| send_of(own) <= send_of(read) && compares_and_sets(derived, own, write))
    };
    let mut updates = derived
        .template
        .operations()
        .filter(|own| own.kind == Kind::Update && own.table != read.table);
    updates.any(|write| {
        is_tested(derived, write) && has_same_arguments(derived, read, write) && is_version(write)
    })
}

/// Whether a read has arguments, and each is also one of the write's.
fn has_same_arguments(derived: &Derived, read: &Operation, write: &Operation) -> bool {
    let (Some(read), Some(write)) = (send_of(read), send_of(write)) else { return false };
    let arguments = &derived[read].arguments;
    !arguments.is_empty()
        && arguments.iter().all(|key| key.is_some() && derived[write].arguments.contains(key))
}

/// A call that has not got its `pg_try_advisory_xact_lock` is taken to give up.
fn follows_tried_lock(derived: &Derived, read: &Operation) -> bool {
    let mut earlier = derived.own_sends().filter(|(send, _)| Some(*send) < send_of(read));
    earlier.any(|(_, statement)| {
        derived[statement].sql.as_deref().is_some_and(|text| text.contains("pg_try_advisory"))
    })
}

/// The write adds to a figure that was read, and a CHECK on that column refuses the call that goes too far.
fn is_backed_by_check(
    derived: &Derived,
    schema: &Schema,
    read: &Operation,
    write: &Operation,
) -> bool {
    let Some(table) = find_table(schema, &read.table).map(|id| &schema[id]) else { return false };
    let is_checked = |column: &String| {
        let Some(assignment) = assignment(derived, write, column).filter(|own| own.accumulates)
        else {
            return false;
        };
        let mut checked = table.checks.iter().map(|(_, formula)| table.names(&formula.columns));
        // A check of the column alone is mostly a lower bound.
        checked
            .any(|columns| columns.contains(column) && (assignment.subtracts || columns.len() > 1))
    };
    let mut changed = write.writes.intersection(&read.reads).peekable();
    changed.peek().is_some() && changed.all(is_checked)
}

/// A loop that asks whether a key is free is drawing random keys, which no other call takes.
fn draws_random_keys(derived: &Derived, read: &Operation) -> bool {
    read.reads.len() <= 1
        && send_of(read).is_some_and(|send| derived.is_in_loop(send))
        && counting(derived, read) == Some(Counting::Exists)
}

fn counting(derived: &Derived, read: &Operation) -> Option<Counting> {
    Counting::of(text_of(derived, read)?)
}

fn reads_again_under_lock(read: &Operation, again: &Operation) -> bool {
    again.kind == Kind::Lock
        && read.kind == Kind::Read
        && read.row == again.row
        && read.reads.is_subset(&again.reads)
}

/// The read searches by all the columns of a unique index or an exclusion constraint, which then refuses the write of the
/// call that loses.
fn is_backed_by_constraint(
    derived: &Derived,
    schema: &Schema,
    read: &Operation,
    write: &Operation,
) -> bool {
    let is_refused = matches!(write.kind, Kind::Insert | Kind::MoveKey)
        || write.kind == Kind::InsertIfAbsent && is_tested(derived, write);
    let has_found_row = read.variable().is_some() && !read.may_miss;
    if read.kind != Kind::Read || has_found_row || !is_refused {
        return false;
    }
    let Some(table) = find_table(schema, &read.table).map(|id| &schema[id]) else { return false };
    let tested = &wording(derived, read).condition;
    let caseless = &wording(derived, read).caseless;
    table.indexes.iter().filter(|index| index.is_unique()).any(|index| {
        let columns = table.names(&index.formula.columns);
        let takes_key = write.kind.creates() || !write.writes.is_disjoint(&columns);
        // The search finds more than the index refuses if it ignores case, or tries the columns in two orders.
        let is_wider = index.key().is_some()
            && (!columns.is_disjoint(caseless) || columns.len() > 1 && tested.contains("or"));
        let may_be_limit = || {
            columns.len() > 1
                && read.shown != Some(Shown::Missed)
                && counting(derived, read) == Some(Counting::Count)
        };
        takes_key && columns.is_subset(tested) && !is_wider && !may_be_limit()
    })
}

/// Leaves out the runs in which an ON CONFLICT DO NOTHING has lost a race, if such a run writes nothing that it should not:
/// the insert is the first write, and it is the last or its result is tested.
pub(super) fn trust_do_nothing(derived: &mut Derived, models: &Models) {
    let sent = leaves(&derived.flow);
    let writes: Vec<_> = sent.iter().filter(|own| derived.changes_rows(own.send)).collect();
    let Some(first) = writes.iter().map(|own| own.send).min() else { return };
    let is_alone = writes.iter().all(|own| own.send == first);
    let is_do_nothing =
        |own: &Operation| own.kind == Kind::InsertIfAbsent && send_of(own) == Some(first);
    if (derived[first].is_tested || is_alone) && derived.template.operations().any(is_do_nothing) {
        derived.leave_out_lost_races(models);
    }
}
