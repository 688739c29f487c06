//! **Freed keys.** A transaction that takes a unique key comes after the one that has freed the key, even
//! if that happened after the taker's snapshot.
//!
//! A unique index looks at the latest rows. So a transaction can take a key that its snapshot's row still
//! has, because a concurrent transaction has deleted that row or changed its key. The taker then comes
//! after the other transaction, at any level. The two rows need not be the same one.
//!
//! SERIALIZABLE notices this only if the other transaction has searched by that key, since the new row then
//! falls within a tracked search. Otherwise it is a blind spot. A probe closes it from either side: a lock
//! on the snapshot's holder of the new key, or a read of the old key.
//!
//! The snapshot may have no holder to lock, if a third transaction has inserted the key since. SERIALIZABLE then
//! notices a cycle only between the two that have taken the key, and only if both have searched for it. So a
//! probe on the taker's side is enough only if every taker of the table's keys has one, at that level.

use crate::access::{Access, Certain, Effect, Role};
use crate::{Kind, Operation};

pub(super) fn frees_unread_key(operation: &Operation) -> bool {
    operation.keys.frees_unread_key && !operation.keys.old_key_probed
}

pub(super) fn takes_unchecked_key(operation: &Operation) -> bool {
    operation.keys.takes_key && !operation.keys.new_key_probed
}

/// Whether a probe searches for the key that the operation's ON CONFLICT names, if it has one.
pub(crate) fn has_probed_conflict(operation: &Operation) -> bool {
    operation.probed || !matches!(operation.kind, Kind::Upsert | Kind::InsertIfAbsent)
}

/// Whether SERIALIZABLE notices that `taker` takes a key which `freer` has freed only because of a probe
/// on the taker's side.
pub(crate) fn rests_on_probe_of_taker(freer: &Role, taker: &Access, operation: &Operation) -> bool {
    let is_probed = operation.keys.new_key_probed || operation.probed;
    freer.frees_unread_key
        && freer.effect.frees_key_for(&taker.effect)
        && is_probed
        && !taker.accepted
}

/// `M` stands only for the key that goes and the key that comes. The write beside it does the rest.
pub(super) fn move_key(access: &mut Access) {
    access.effect = Effect { frees: true, reuses: true, ..Effect::default() };
    access.certain = Certain::default();
}

/// Whether SERIALIZABLE can miss that `taker` takes a key which `freer` has freed.
pub(super) fn goes_unnoticed(freer: &Role, taker: &Access) -> bool {
    freer.frees_unread_key && taker.takes_unchecked_key && !taker.accepted
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;
    use crate::{Kind, Workload};

    /// Claim sees no embargo; Release frees the name, adds an embargo and commits; Claim takes the name.
    fn embargo(insert: &str, delete: &str, searches_by_key: SearchesByKey) -> String {
        embargo_beside("", insert, delete, searches_by_key)
    }

    fn embargo_beside(
        other: &str,
        insert: &str,
        delete: &str,
        searches_by_key: SearchesByKey,
    ) -> String {
        let notation = format!(
            "Claim: R[*: embargo{{}}] {insert}[X: t] Release: {delete}[X: t{{}}] A[*: embargo] {other}"
        );
        let mut workload = Workload::parse(&notation).unwrap();
        for operation in workload.templates.iter_mut().flat_map(|own| own.operations_mut()) {
            operation.keys.takes_key = operation.kind == Kind::Insert;
            operation.keys.frees_unread_key =
                operation.kind == Kind::Delete && searches_by_key == SearchesByKey::No;
        }
        lowest_of(&workload)
    }

    #[derive(Clone, Copy, PartialEq)]
    enum SearchesByKey {
        Yes,
        No,
    }

    #[test]
    fn serializable_notices_if_the_delete_has_searched_by_the_key() {
        assert_eq!(embargo("I", "D", SearchesByKey::Yes), "SSI SSI");
    }

    #[test]
    fn any_other_delete_is_a_blind_spot() {
        assert_eq!(embargo("I", "D", SearchesByKey::No), "blind spot");
    }

    /// Other inserts the name after the snapshot of Claim, and Release frees it. The probe of Claim finds no row.
    #[test]
    fn a_probe_of_the_new_key_misses_a_row_that_has_come_and_gone() {
        let beside =
            |insert, delete| embargo_beside("Other: I[X: t]", insert, delete, SearchesByKey::No);
        assert_eq!(beside("probed_new_key I", "D"), "blind spot");
        assert_eq!(beside("probed N", "D"), "blind spot");
        assert_eq!(beside("I", "probed_old_key D"), "SSI SSI RC");
    }

    #[test]
    fn a_probe_on_either_side_closes_it() {
        assert_eq!(embargo("probed_new_key I", "D", SearchesByKey::No), "SSI SSI");
        assert_eq!(embargo("I", "probed_old_key D", SearchesByKey::No), "SSI SSI");
    }
}
