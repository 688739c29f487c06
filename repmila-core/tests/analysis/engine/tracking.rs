//! What SERIALIZABLE notices. It is the least that PostgreSQL does, which is with an index for every search.

use super::program::{Column, Table};
use super::store::{CallId, Key, Store, Time};

/// A read that SERIALIZABLE records.
#[derive(Clone, Copy, Debug)]
pub enum Tracked {
    /// It conflicts only with whoever replaces this very version.
    Version { row: usize, version: usize },
    /// It conflicts with whoever gives a row this key, or with every insert if there is no key.
    Search(Table, Option<Key>),
}

/// A SERIALIZABLE call that has committed.
pub struct Watched<'a> {
    pub call: CallId,
    pub snapshot: Time,
    pub commit: Time,
    pub reads: &'a [Tracked],
}

fn conflicts(store: &Store, read: Tracked, writer: CallId) -> bool {
    match read {
        Tracked::Version { row, version } => store.rows[row]
            .versions
            .get(version + 1)
            .is_some_and(|next| next.writer == Some(writer)),
        Tracked::Search(table, key) => {
            store.rows.iter().filter(|row| row.table == table).any(|row| {
                let mut earlier_k = None;
                row.versions.iter().any(|version| {
                    let Some(values) = version.values else { return false };
                    let before = earlier_k.replace(values.get(Column::K));
                    let is_new_entry = match key {
                        Some(Key::K(k)) => before != Some(k),
                        _ => before.is_none(),
                    };
                    version.writer == Some(writer)
                        && is_new_entry
                        && key.is_none_or(|key| key.is_held_by(&values))
                })
            })
        }
    }
}

/// Whether PostgreSQL would have aborted one of the calls: the pivot has a conflict on each side, and
/// the call that overwrites its read commits first.
pub fn has_dangerous_structure(store: &Store, calls: &[Watched<'_>]) -> bool {
    let misses = |reader: &Watched<'_>, writer: &Watched<'_>| {
        let overlap = reader.snapshot < writer.commit && writer.snapshot < reader.commit;
        reader.call != writer.call
            && overlap
            && reader.reads.iter().any(|read| conflicts(store, *read, writer.call))
    };
    let writes = |call: CallId| {
        store.rows.iter().flat_map(|row| &row.versions).any(|version| version.writer == Some(call))
    };
    let is_dangerous = |before: &Watched<'_>, pivot: &Watched<'_>, after: &Watched<'_>| {
        after.commit <= before.commit
            && after.commit < pivot.commit
            && (writes(before.call) || after.commit < before.snapshot)
            && misses(before, pivot)
            && misses(pivot, after)
    };
    calls.iter().any(|before| {
        calls.iter().any(|pivot| calls.iter().any(|after| is_dangerous(before, pivot, after)))
    })
}
