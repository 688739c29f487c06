//! What SERIALIZABLE notices in a schedule.
//!
//! PostgreSQL records a search against whole index pages or whole tables, so it also aborts transactions that
//! have not met on any row. The model assumes that the tables are small, which makes this as likely as it can be.

use std::collections::HashSet;

use super::cycle::{Cycle, can_reach_many_rows};
use super::history::{Change, Deed, History, Outcome};
use crate::{Kind, Level, Operation};

/// The default of `max_pred_locks_per_page`.
const MAX_RECORDS_FOR_PAGE: usize = 2;

/// Whether SERIALIZABLE would abort a call. It does where one call has an unseen write on each side of it, and
/// the writer of what that call has read is the first of the three to commit.
pub(super) fn aborts_a_call(cycle: &Cycle<'_>, history: &History) -> bool {
    let call = |deed: &Deed| cycle.actions[deed.action].call;
    let is_tracked = |deed: &&Deed| cycle.calls[call(deed)].level == Level::Serializable;
    let overlap = |a: usize, b: usize| {
        let [a, b] = [history.spans[a], history.spans[b]];
        a.snapshot < b.commit && b.snapshot < a.commit
    };
    let mut conflicts = Vec::new();
    for read in history.deeds.iter().filter(is_tracked) {
        for write in history.deeds.iter().filter(is_tracked) {
            let pair = (call(read), call(write));
            if pair.0 != pair.1
                && overlap(pair.0, pair.1)
                && is_noticed(cycle, history, read, write)
            {
                conflicts.push(pair);
            }
        }
    }
    let commit = |call: usize| history.spans[call].commit;
    conflicts.iter().any(|&(reader, pivot)| {
        let mut writers = conflicts.iter().filter(|own| own.0 == pivot).map(|own| commit(own.1));
        writers.any(|first| first < commit(pivot) && first <= commit(reader))
    })
}

/// Whether the record of `read` covers `write`, which a concurrent call makes.
fn is_noticed(cycle: &Cycle<'_>, history: &History, read: &Deed, write: &Deed) -> bool {
    let [reader, writer] = [read, write].map(|deed| cycle.actions[deed.action].operation);
    let Outcome::Changed(change) = write.outcome else { return false };
    if reader.table != writer.table || !leaves_a_record(reader) {
        return false;
    }
    if can_reach_many_rows(reader) || change == Change::Create || covers_page(cycle, history, read)
    {
        return true;
    }
    // A row is recorded by its version, and only whoever replaces that version is reported.
    let has_read_first = read.time < write.time;
    read.row == write.row && (write.saw == read.saw || write.saw > read.saw && !has_read_first)
}

/// Whether the call has read so many rows of the table that one record stands for their whole page.
fn covers_page(cycle: &Cycle<'_>, history: &History, read: &Deed) -> bool {
    let own = &cycle.actions[read.action];
    let alike = history.deeds.iter().filter(|deed| {
        let other = &cycle.actions[deed.action];
        other.call == own.call
            && other.operation.table == own.operation.table
            && leaves_a_record(other.operation)
    });
    alike.map(|deed| deed.row).collect::<HashSet<_>>().len() > MAX_RECORDS_FOR_PAGE
}

/// The search of an insert for its key is not recorded, unless a probe repeats it.
fn leaves_a_record(operation: &Operation) -> bool {
    if operation.kind.creates() {
        return operation.probed || operation.keys.new_key_probed;
    }
    operation.kind.is_on_rows() && operation.kind != Kind::MoveKey
}
