//! What an attempt has seen of the data that other calls change.
//!
//! The plan makes committed calls serializable, and says nothing of a call that ends in an error.
//! This is the evidence on which such an error is either believed or checked by another attempt.

use crate::__private::{Lookup, Sight, Sights};
use crate::arguments::{BoundValue, BoundValues};
use crate::cause::Violation;

#[derive(Default)]
pub(crate) struct Seen {
    /// A statement has read something without locking it, so it may have changed since.
    has_unlocked_read: bool,
    /// What the statements have seen may never have been true all at once.
    is_mixed: bool,
    /// The unique keys that were searched for, and are not known to have been found.
    missed_keys: Vec<MissedKey>,
}

struct MissedKey {
    indexes: &'static [&'static str],
    values: Vec<BoundValue>,
}

/// Why a constraint violation may be the work of a concurrent call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Suspicion {
    /// The attempt acted on something that may have changed since it looked.
    StaleLook,
    /// The attempt searched for the very key that was violated, and did not find it.
    KeyWasFree,
}

impl Seen {
    /// Takes note of a statement that has ended, in success or in failure.
    ///
    /// Locked rows do not change, so they belong to every later state. An attempt has therefore
    /// seen one state if it read only locked rows, and then at most one snapshot as its last read.
    pub fn note(&mut self, sight: Sight) {
        if sight == Sight::Nothing {
            return;
        }
        self.is_mixed |= self.has_unlocked_read || sight == Sight::Mixed;
        self.has_unlocked_read |= sight != Sight::Held;
    }

    /// Takes note of a search by a unique key that is not known to have found its row.
    ///
    /// Only an attempt that follows a violation needs this. In other attempts `values` may be
    /// empty, and nothing is noted.
    pub fn note_miss(&mut self, lookup: &Lookup, values: &BoundValues) {
        let key = lookup.parameters.iter().map(|&number| values.parameter(number).cloned());
        if let Some(values) = key.collect() {
            self.missed_keys.push(MissedKey { indexes: lookup.indexes, values });
        }
    }

    /// Whether statements at READ COMMITTED may have seen parts of different states.
    pub fn is_mixed(&self) -> bool {
        self.is_mixed
    }

    /// Judges a violation at COMMIT. `None` means that the call would fail in the same way alone.
    pub fn suspicion_at_commit(&self) -> Option<Suspicion> {
        if self.has_unlocked_read { Some(Suspicion::StaleLook) } else { None }
    }

    /// Judges a violation in a statement, before that statement itself is [noted](Self::note).
    pub fn suspicion_in_statement(
        &self,
        violation: &Violation,
        sights: Sights,
        values: &BoundValues,
    ) -> Option<Suspicion> {
        if !self.has_unlocked_read && !sights.looks_before_writing {
            return None;
        }
        let is_violated_key = |key: &MissedKey| {
            violation.constraint.as_deref().is_some_and(|name| key.indexes.contains(&name))
                && key.values.iter().all(|value| values.contains(value))
        };
        if self.missed_keys.iter().any(is_violated_key) {
            Some(Suspicion::KeyWasFree)
        } else {
            Some(Suspicion::StaleLook)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Sight::{Held, Mixed, Nothing, Snapshot};
    use super::*;

    fn is_mixed(sights: &[Sight]) -> bool {
        let mut seen = Seen::default();
        sights.iter().for_each(|sight| seen.note(*sight));
        seen.is_mixed()
    }

    #[test]
    fn held_rows_and_then_one_snapshot_are_one_state() {
        assert!(!is_mixed(&[Held, Nothing, Held, Snapshot, Nothing]));
    }

    #[test]
    fn any_look_after_a_snapshot_may_be_at_a_later_state() {
        assert!(is_mixed(&[Snapshot, Snapshot]));
        assert!(is_mixed(&[Snapshot, Nothing, Held]));
    }

    #[test]
    fn one_statement_can_see_several_states() {
        assert!(is_mixed(&[Mixed]));
    }
}
