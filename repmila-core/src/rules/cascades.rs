//! **Cascades.** A foreign key's action works on the latest children, at every level.
//!
//! What it finds cannot go stale: the lock on the parent keeps new children out, and the action locks the
//! old ones. Under a snapshot it fails on a child that is new since then. But it does not notice a child
//! that has been deleted or moved, so it can see a transaction that its snapshot does not. That is a blind
//! spot. A probe closes it by locking the children of the snapshot first.
//!
//! A child that the same foreign key has deleted or moved is no such case. That action followed a change of
//! the child's parent, and this transaction would have failed on that parent before it came to the child.

use super::outcomes::Outcomes;
use crate::access::{Access, Overwritten, Role, View};
use crate::{Kind, Operation};

/// `search` is the outcome in which the action looks for children.
pub(super) fn outcomes(operation: &Operation, mut search: Access, hit: Access) -> Outcomes {
    search.overwritten = Overwritten::Never;
    if !operation.probed {
        search.view = View::LatestChildren;
    }
    match operation.kind {
        Kind::Read => Outcomes::Always(search),
        _ => Outcomes::MissOrHit(search, hit),
    }
}

/// Whether `search` can see `other`, which has committed since the snapshot, and not fail.
pub(super) fn sees_past_snapshot(search: &Access, other: &Role) -> bool {
    if search.foreign_key.is_some() && search.foreign_key == other.foreign_key {
        return false;
    }
    other.effect.removes || other.effect.writes & search.effect.reads != 0
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    /// T counts an item; Drop deletes it and commits; the cascade of T does not find it.
    #[test]
    fn a_cascade_after_a_read_of_the_children_is_a_blind_spot_until_it_is_probed() {
        assert_eq!(
            lowest("T: R[*: t{a}] D[X: p{}] cascade D[*: t{p}] Drop: D[X: t{}]"),
            "blind spot"
        );
        assert_ne!(
            lowest("T: R[*: t{a}] D[X: p{}] probed cascade D[*: t{p}] Drop: D[X: t{}]"),
            "blind spot"
        );
    }

    /// The second of two deletes of one parent fails, unless they go through different foreign keys.
    #[test]
    fn a_cascade_cannot_see_another_of_the_same_foreign_key() {
        let twice = "T: R[*: t{a}] (D[X: p{}] cascade D[*: t{p}])";
        assert_eq!(lowest(twice), "blind spot");
        let mut workload = crate::Workload::parse(twice).unwrap();
        for operation in workload.templates[0].operations_mut().filter(|own| own.cascade) {
            operation.foreign_key = Some(crate::template::ForeignKeyId(0));
        }
        assert_eq!(lowest_of(&workload), "SSI");
    }

    /// Add has to wait for the lock on the parent, and then fails.
    #[test]
    fn a_cascade_alone_cannot_miss_a_new_child() {
        assert_eq!(lowest("T: (D[X: p{}] cascade D[*: t{p}]) Add: (A[*: t] K[*: p{}])"), "RC RC");
    }
}
