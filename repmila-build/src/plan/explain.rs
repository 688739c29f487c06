//! Finds out why a function does not run one level lower.

use repmila_core::__private::{Plan, Remedy, TemplateId};
use repmila_core::{Counterexample, Level, Template, Workload};

use crate::derive::TransactionFunction;
use crate::rust::Consistency;

/// Why a function has its level. `lower` is the level just below that one.
pub enum Reason {
    /// It is a snapshot function, which has its level whatever the others do.
    Snapshot,
    /// There is no lower level.
    Lowest,
    /// It would be safe lower down, but its attribute pins it.
    Pinned { lower: Level },
    /// It would be safe lower down, but the lock file records its level.
    Recorded { lower: Level },
    /// The lower level allows this counterexample. `locks` would make that level safe.
    Unsafe { lower: Level, counterexample: Box<Counterexample>, locks: Option<Vec<Remedy>> },
}

/// `id` is one of the application's own `functions`.
pub fn reason_for_level(id: TemplateId, plan: &Plan, functions: &[TransactionFunction]) -> Reason {
    if functions[id.0].consistency == Consistency::Snapshot {
        return Reason::Snapshot;
    }
    let Some(lower) = plan.level(id).lower() else { return Reason::Lowest };
    let mut levels = plan.levels.clone();
    levels[id.0] = lower;
    match plan.workload.check(&levels) {
        Some(counterexample) => Reason::Unsafe {
            lower,
            counterexample: Box::new(counterexample),
            locks: plan.workload.locks_that_mend(&levels, functions.len()),
        },
        None if functions[id.0].pin.is_some() => Reason::Pinned { lower },
        None => Reason::Recorded { lower },
    }
}

/// A counterexample to running `id` at the level `lower`, in which none of `left_out` takes part.
pub fn counterexample_without(
    id: TemplateId,
    lower: Level,
    plan: &Plan,
    left_out: &[TemplateId],
) -> Option<Counterexample> {
    let mut templates = plan.workload.templates().to_vec();
    for absent in left_out {
        templates[absent.0] = Template::new(String::new(), Vec::new());
    }
    let mut levels = plan.levels.clone();
    levels[id.0] = lower;
    Workload::new(templates).check(&levels)
}
