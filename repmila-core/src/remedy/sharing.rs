//! Decides who may share a group lock.
//!
//! A reader must exclude the writers of its group. Readers need not exclude one another, and nor need writers. But
//! a lock has only two modes, so one side shares it and the other takes it alone. A function that is on both sides
//! takes it alone from the start, and so never has to wait for a stronger mode of a lock that it holds.

use std::collections::{BTreeMap, BTreeSet};

use super::{Action, Remedy};
use crate::template::{GroupRole, Grouping, Hold, TemplateId};

/// The side that shares the locks of one grouping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SharedBy {
    /// The functions that write the group and do not read it.
    Writers,
    /// The functions that read the group and do not write it.
    Readers,
}

/// The side that shares each grouping's locks.
pub type Sharing = BTreeMap<Grouping, SharedBy>;

/// The templates that take each grouping's locks in one role.
struct Parties(BTreeMap<Grouping, BTreeSet<TemplateId>>);

impl Parties {
    fn new(remedies: &[Remedy], role: GroupRole) -> Self {
        let mut parties: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        for remedy in remedies {
            if let Some(lock) = remedy.group_lock().filter(|lock| lock.role == role) {
                parties.entry(lock.grouping.clone()).or_default().insert(remedy.template);
            }
        }
        Self(parties)
    }

    fn count(&self, grouping: &Grouping) -> usize {
        self.0.get(grouping).map_or(0, BTreeSet::len)
    }

    fn has(&self, grouping: &Grouping, template: TemplateId) -> bool {
        self.0.get(grouping).is_some_and(|templates| templates.contains(&template))
    }
}

/// The sharing of each grouping in `remedies`. Where it is not `settled`, the side with more functions shares.
pub(super) fn sharing_of(remedies: &[Remedy], settled: &Sharing) -> Sharing {
    let readers = Parties::new(remedies, GroupRole::Read);
    let writers = Parties::new(remedies, GroupRole::Write);
    let mut sharing = Sharing::new();
    for grouping in readers.0.keys().chain(writers.0.keys()) {
        let larger = if readers.count(grouping) > writers.count(grouping) {
            SharedBy::Readers
        } else {
            SharedBy::Writers
        };
        sharing.insert(grouping.clone(), settled.get(grouping).copied().unwrap_or(larger));
    }
    sharing
}

/// Makes each group lock among `remedies` shared, if its function is on the sharing side alone.
pub(super) fn share(remedies: &mut [Remedy], sharing: &Sharing) {
    let readers = Parties::new(remedies, GroupRole::Read);
    let writers = Parties::new(remedies, GroupRole::Write);
    for Remedy { template, action, .. } in remedies {
        let Action::LockGroup(lock) = action else { continue };
        let other_side = match sharing.get(&lock.grouping) {
            Some(SharedBy::Readers) => &writers,
            Some(SharedBy::Writers) | None => &readers,
        };
        if !other_side.has(&lock.grouping, *template) {
            lock.hold = Hold::Shared;
        }
    }
}
