//! The group locks that the lock file, other services and the settings allow.

use repmila_core::__private::{
    Action, GroupOffer, GroupRole, Grouping, Remedy, Sharing, TemplateId,
};
use repmila_core::Operation;

use super::Planner;
use crate::base::Location;
use crate::lockfile::Locked;
use crate::project::settings::{Promote, spell_group};

/// An entry of `promote` for a group lock that no function can take.
pub struct UnknownGroup {
    pub entry: String,
    pub listed_at: Location,
}

/// What may be added to the functions that the lock file does not bind.
pub(super) fn offer(planner: &Planner<'_>) -> GroupOffer {
    let mut offer = GroupOffer::default();
    offer.free.extend(planner.workload.ids().filter(|id| planner.is_unrecorded(*id)));
    for other in planner.inputs.others {
        offer.in_use.extend(other.sharing.clone());
    }
    offer.in_use.extend(planner.inputs.lock.into_iter().flat_map(|lock| lock.groups.sharing()));
    if let Some(stored) = planner.inputs.stored {
        offer.earlier_sharing = stored.groups.sharing();
        for (id, function) in planner.functions() {
            offer.earlier.extend(stored.get(function.name()).map(|own| (id, read_under(own))));
        }
    }
    match &planner.inputs.project.settings.promote {
        Promote::Auto => offer.automatic = true,
        Promote::Listed { groups, .. } => {
            offer.listed = groups.iter().map(|(group, _)| group.clone()).collect()
        }
    }
    offer
}

/// The groupings that a recorded function locks for its reads. Only a list in the settings can keep a whole table's.
fn read_under(locked: &Locked) -> Vec<Grouping> {
    let locks = locked.runs_as.operations().flat_map(|operation| &operation.group_locks);
    let for_reads =
        locks.filter(|lock| lock.role == GroupRole::Read && !lock.grouping.columns.is_empty());
    for_reads.map(|lock| lock.grouping.clone()).collect()
}

/// Like [`offer`], where nothing may be added.
pub(super) fn offer_nothing(planner: &Planner<'_>) -> GroupOffer {
    GroupOffer { listed: Sharing::new(), automatic: false, ..offer(planner) }
}

pub(super) fn unknown(planner: &Planner<'_>) -> Vec<UnknownGroup> {
    let Promote::Listed { groups, .. } = &planner.inputs.project.settings.promote else {
        return Vec::new();
    };
    let mut unknown = Vec::new();
    for ((grouping, shared_by), at) in groups {
        let mut operations = planner.workload.templates().iter().flat_map(|own| own.operations());
        if !operations.any(|operation| can_lock(operation, grouping)) {
            unknown.push(UnknownGroup {
                entry: spell_group(grouping, *shared_by),
                listed_at: at.clone(),
            });
        }
    }
    unknown
}

fn can_lock(operation: &Operation, grouping: &Grouping) -> bool {
    let mut known = operation.lockable.read_by.iter().chain(&operation.lockable.write_by);
    operation.table == grouping.table && known.any(|columns| grouping.columns.is_subset(columns))
}

/// The group locks that the lock file records for the functions that it binds. Other services and running instances
/// count on them.
pub(super) fn recorded(planner: &Planner<'_>) -> Vec<Remedy> {
    let bound = planner.workload.ids().filter_map(|id| Some((id, planner.binding(id)?)));
    bound.flat_map(|(id, locked)| recorded_for(planner, id, locked)).collect()
}

/// A lock whose SQL can no longer be written is left out, and the levels are then tested without it.
fn recorded_for(planner: &Planner<'_>, id: TemplateId, locked: &Locked) -> Vec<Remedy> {
    let is_on_rows = |operation: &&Operation| operation.kind.is_on_rows();
    let current = planner.workload.template(id).operations().filter(is_on_rows);
    let mut remedies: Vec<Remedy> = Vec::new();
    for (recorded, operation) in locked.runs_as.operations().filter(is_on_rows).zip(current) {
        for lock in &recorded.group_locks {
            if operation.table != lock.grouping.table
                || !operation.lockable.allows(lock.role, &lock.grouping.columns)
            {
                continue;
            }
            match remedies.iter_mut().find(|known| known.group_lock() == Some(lock)) {
                Some(known) => known.operations.push(operation.id()),
                None => remedies.push(Remedy {
                    template: id,
                    operations: vec![operation.id()],
                    action: Action::LockGroup(lock.clone()),
                }),
            }
        }
    }
    remedies
}
