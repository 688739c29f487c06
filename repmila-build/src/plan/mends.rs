//! Finds the changes by the user that would give a plan where there is none.

use repmila_core::__private::{
    GroupLock, GroupOffer, NoPlan, Plan, Promotion, Remedy, Sharing, TemplateId,
};
use repmila_core::Level;

use super::{Inputs, Planner, groups, promotions, try_plan};
use crate::lockfile::Lock;
use crate::project::settings::GroupLocks;

/// A change that the user can make. Each but `RaiseElsewhere` has been tried, and gives a plan.
pub enum Mend {
    /// Write these row locks into the SQL.
    Lock(Vec<Remedy>),
    /// Pin these functions to these levels.
    Raise(Vec<(TemplateId, Level)>),
    /// The same, where some of the functions belong to other services.
    RaiseElsewhere(Vec<(TemplateId, Level)>),
    /// Pin this function to READ COMMITTED, where the locks that it takes protect its reads.
    Lower(TemplateId),
    /// Allow the plan these group locks.
    LockGroups(Sharing),
    /// Run `repmila lock`, which makes these changes to the functions that the lock file has.
    Relock(Vec<PlanChange>),
}

/// How a fresh plan differs from the accepted one, for one function.
pub enum PlanChange {
    Moves(TemplateId, Level),
    Promotes(Vec<Promotion>),
    LocksGroups(TemplateId),
}

/// `too_low` has each function whose fixed level is too low, with the level that it needs.
pub(super) fn mends(
    failure: &NoPlan,
    too_low: Vec<(TemplateId, Level)>,
    planner: &Planner<'_>,
) -> Vec<Mend> {
    let all = [
        by_lowering(failure, planner),
        // A row lock makes fewer calls wait than a group lock.
        by_locks(failure, planner).or_else(|| by_group_locks(planner)),
        by_raising(too_low, planner),
        by_relocking(planner),
    ];
    all.into_iter().flatten().collect()
}

/// A lock protects a read only at READ COMMITTED, so a pin can be too high.
fn by_lowering(failure: &NoPlan, planner: &Planner<'_>) -> Option<Mend> {
    let paused = failure.counterexample.transactions.first()?.template_id();
    planner.function(paused)?.pin.filter(|pin| *pin > Level::ReadCommitted)?;
    let mut functions = planner.inputs.functions.to_vec();
    functions[paused.0].pin = Some(Level::ReadCommitted);
    try_plan(Inputs { functions: &functions, ..planner.inputs })?;
    Some(Mend::Lower(paused))
}

fn by_locks(failure: &NoPlan, planner: &Planner<'_>) -> Option<Mend> {
    let levels: Vec<_> =
        planner.fixed.iter().map(|fixed| fixed.unwrap_or(Level::Serializable)).collect();
    let mut functions = planner.inputs.functions.to_vec();
    let locks = failure.workload.locks_that_mend(&levels, functions.len())?;
    let with_locks = planner.workload.with_remedies(&locks);
    for (function, template) in functions.iter_mut().zip(with_locks.templates()) {
        function.derived.template = template.clone();
    }
    try_plan(Inputs { functions: &functions, ..planner.inputs })?;
    Some(Mend::Lock(locks))
}

fn by_group_locks(planner: &Planner<'_>) -> Option<Mend> {
    with_all_group_locks(planner).map(|plan| Mend::LockGroups(plan.sharing))
}

/// The plan with the group locks that `auto` would take. It is `None` where the settings allow those already.
pub(super) fn with_all_group_locks(planner: &Planner<'_>) -> Option<Plan> {
    let allowed = groups::offer(planner);
    if allowed.automatic && planner.inputs.project.settings.group_locks != GroupLocks::Off {
        return None;
    }
    let options = planner.options(promotions::allowed(planner).ok()?);
    let plan = planner.choose(&options, &GroupOffer { automatic: true, ..allowed }).ok()?;
    if plan.sharing.is_empty() { None } else { Some(plan) }
}

fn by_raising(too_low: Vec<(TemplateId, Level)>, planner: &Planner<'_>) -> Option<Mend> {
    if too_low.is_empty() {
        return None;
    }
    if too_low.iter().any(|(id, _)| planner.function(*id).is_none()) {
        return Some(Mend::RaiseElsewhere(too_low));
    }
    let mut functions = planner.inputs.functions.to_vec();
    for (id, level) in &too_low {
        functions[id.0].pin = Some(*level);
    }
    try_plan(Inputs { functions: &functions, ..planner.inputs })?;
    Some(Mend::Raise(too_low))
}

fn by_relocking(planner: &Planner<'_>) -> Option<Mend> {
    let lock = planner.inputs.lock?;
    // `repmila lock` does not look at test code, so it changes nothing for that.
    if planner.inputs.functions.iter().any(|function| function.in_tests) {
        return None;
    }
    let fresh = try_plan(Inputs { lock: None, ..planner.inputs })?;
    Some(Mend::Relock(planner.functions().filter_map(|(id, _)| change(id, lock, &fresh)).collect()))
}

fn change(id: TemplateId, lock: &Lock, fresh: &Plan) -> Option<PlanChange> {
    let locked = lock.get(&fresh.workload.template(id).name)?;
    if fresh.level(id) != locked.level {
        return Some(PlanChange::Moves(id, fresh.level(id)));
    }
    let is_new = |own: &&Promotion| !locked.promoted.contains(&(own.name.clone(), own.form));
    let added: Vec<_> = fresh.promotions_of(id).filter(is_new).cloned().collect();
    if !added.is_empty() {
        return Some(PlanChange::Promotes(added));
    }
    let is_recorded =
        |lock: &GroupLock| locked.runs_as.operations().any(|own| own.group_locks.contains(lock));
    if fresh.group_locks_of(id).all(is_recorded) { None } else { Some(PlanChange::LocksGroups(id)) }
}
