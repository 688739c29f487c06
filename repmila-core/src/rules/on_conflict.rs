//! **ON CONFLICT.** Its search for the conflicting row is outside the snapshot, and is not tracked.
//!
//! DO NOTHING that meets a row has read that the row exists, and does not lock it. DO UPDATE locks the row
//! even if its WHERE clause then passes over it. Either form inserts if the row of the snapshot has been
//! deleted since. SERIALIZABLE notices none of this, so a cycle that passes this way has a *blind spot*.
//!
//! A probe closes it: a locking read of the same key, which is tracked, and which fails if the snapshot's
//! row has gone.

use super::outcomes::Outcomes;
use crate::access::{Access, Overwritten, View};
use crate::template::Shown;
use crate::{Kind, Operation};

pub(super) fn view_of_hit(operation: &Operation) -> View {
    let has_on_conflict = matches!(operation.kind, Kind::Upsert | Kind::InsertIfAbsent);
    if has_on_conflict && !operation.probed { View::LatestKey } else { View::Snapshot }
}

/// The outcomes of an ON CONFLICT that can leave an existing row as it is.
pub(super) fn outcomes(operation: &Operation, mut miss: Access, mut hit: Access) -> Outcomes {
    // With no row to pass over, it would have inserted one.
    miss.effect.sees = true;
    miss.effect.misses = false;
    miss.is_tracked = operation.probed || operation.accepted;
    if operation.kind == Kind::Upsert {
        miss.overwritten = Overwritten::AfterCommit;
    }
    match operation.shown {
        Some(Shown::Missed) => Outcomes::Always(miss),
        Some(Shown::Inserted) => {
            hit.has_row = true;
            Outcomes::Always(hit)
        }
        None => Outcomes::MissOrHit(miss, hit),
    }
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    /// Two calls each find their own tag there, and each deletes the tag of the other.
    #[test]
    fn do_nothing_beside_a_delete_is_a_blind_spot_until_it_is_probed() {
        assert_eq!(lowest("T: N[X: t] D?[Y: t{}]"), "blind spot");
        assert_eq!(lowest("T: probed N[X: t] D?[Y: t{}]"), "SSI");
    }

    /// The plan is then the one that plain SERIALIZABLE would give.
    #[test]
    fn an_accepted_blind_spot_still_needs_serializable() {
        assert_eq!(lowest("T: accepted N[X: t] D?[Y: t{}]"), "SSI");
    }

    /// A row that nothing deletes stays there.
    #[test]
    fn do_nothing_alone_cannot_go_stale() {
        assert_eq!(lowest("T: N[X: t] W[Y: u{a}]"), "RC");
    }
}
