//! What `repmila explain` can say of group locks, for a function at SERIALIZABLE.

use std::collections::BTreeSet;

use repmila_core::__private::{GroupRole, Grouping, Plan, Sharing, TemplateId};
use repmila_core::Level;

use super::{Inputs, Planner, groups, mends, promotions};

pub enum GroupAdvice {
    /// The settings rule out these group locks, which would bring the function down to READ COMMITTED.
    Allow(Sharing),
    /// With a lock on each of these groupings, the function would still be in a race with these others.
    NotEnough { groupings: BTreeSet<Grouping>, rivals: BTreeSet<TemplateId> },
}

pub fn group_advice(id: TemplateId, inputs: Inputs<'_>, plan: &Plan) -> Option<GroupAdvice> {
    if plan.level(id) != Level::Serializable {
        return None;
    }
    let planner = Planner::new(Inputs { lock: None, ..inputs });
    match mends::with_all_group_locks(&planner) {
        Some(lower) if lower.level(id) == Level::ReadCommitted => {
            Some(GroupAdvice::Allow(lower.sharing))
        }
        _ => obstacle(id, planner),
    }
}

/// The race that is left if the function is put at READ COMMITTED, with every group lock that the settings allow.
fn obstacle(id: TemplateId, mut planner: Planner<'_>) -> Option<GroupAdvice> {
    if planner.fixed[id.0].replace(Level::ReadCommitted).is_some() {
        return None;
    }
    let options = planner.options(promotions::allowed(&planner).ok()?);
    let failure = planner.choose(&options, &groups::offer(&planner)).err()?;
    let own = failure.remedies.iter().filter(|remedy| remedy.template == id);
    let locks = own.filter_map(|remedy| remedy.group_lock());
    let groupings: BTreeSet<_> = locks
        .filter(|lock| lock.role == GroupRole::Read)
        .map(|lock| lock.grouping.clone())
        .collect();
    let calls = failure.counterexample.transactions.iter().map(|call| call.template_id());
    let rivals: BTreeSet<_> = calls.filter(|other| *other != id).collect();
    if groupings.is_empty() || rivals.is_empty() {
        return None;
    }
    Some(GroupAdvice::NotEnough { groupings, rivals })
}
