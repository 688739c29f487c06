//! Applies locking clauses such as FOR UPDATE.

use repmila_core::__private::LockStrength;
use repmila_core::Kind;

use super::QueryReader;
use crate::effects::walk::{DraftId, DraftRange};
use crate::sql::Locking;

/// Locks the items of the innermost scope that the clause names.
pub(super) fn lock_items(reader: &mut QueryReader<'_, '_>, clause: &Locking) {
    let items = reader.scopes.items().iter();
    let named = items.filter(|item| clause.of.is_empty() || clause.of.contains(&item.alias));
    let locked: Vec<_> = named.map(|item| (item.draft, item.covers.clone())).collect();
    for (table, beneath) in locked {
        match table {
            // FOR KEY SHARE lets others update the row, so it does not keep a read true.
            Some(draft) if clause.strength != LockStrength::KeyShare => {
                reader.walk.drafts[draft].operation.kind = Kind::Lock;
                apply(reader, draft, clause);
            }
            _ => add_doubtful_locks(reader, beneath, clause),
        }
    }
}

/// Adds a lock that cannot be relied on beside each read in `drafts`. Such a lock may still wait, and then
/// see a later version of the row than the read did.
pub(super) fn add_doubtful_locks(
    reader: &mut QueryReader<'_, '_>,
    drafts: DraftRange,
    clause: &Locking,
) {
    for read in reader.walk.drafts.real_in(drafts) {
        let drafts = &mut reader.walk.drafts;
        if drafts[read].operation.kind == Kind::Read {
            let lock = drafts.copy_as(read, Kind::Lock);
            drafts[lock].filtered = true;
            drafts.share_reads(lock, read);
            apply(reader, lock, clause);
        }
    }
}

fn apply(reader: &mut QueryReader<'_, '_>, lock: DraftId, clause: &Locking) {
    let draft = &mut reader.walk.drafts[lock];
    draft.tests_all = true;
    // Of several clauses for one table, the strongest counts.
    draft.operation.chosen_strength = draft.operation.chosen_strength.max(Some(clause.strength));
    if clause.skip_locked {
        reader.walk.notes.skips_locked.insert(draft.operation.table.clone());
    }
    if clause.no_wait {
        reader.walk.limit_waiting(reader.context);
    }
}
