//! Finds the read-only functions that would let levels come down by leaving the serial order.

use repmila_core::__private::{Plan, TemplateId};
use repmila_core::Level;

use super::{Inputs, try_plan};
use crate::derive::with_ids;
use crate::rust::Consistency;

/// Each reader costs a plan or two to find, and a longer list would be poor advice.
const MAX_READERS: usize = 8;

/// What `consistency = "snapshot"` on some functions would gain. The plan with it has been made.
pub struct OptOut {
    pub readers: Vec<TemplateId>,
    /// Each function whose level comes down, with its new level.
    pub lowered: Vec<(TemplateId, Level)>,
}

/// For a function that only reads, what its own opt-out lowers. For any other, the readers whose opt-out
/// lowers that function. The plans are fresh ones, so that a lock file neither hides a gain nor feigns one.
pub fn opt_out_for(id: TemplateId, inputs: Inputs<'_>) -> Option<OptOut> {
    let inputs = Inputs { lock: None, ..inputs };
    let before = try_plan(inputs)?;
    let readers = if inputs.functions[id.0].can_opt_out() {
        vec![id]
    } else {
        readers_that_raise(id, &before, inputs)?
    };
    let after = plan_without(&readers, inputs)?;
    let mut lowered = Vec::new();
    for (own, _) in with_ids(inputs.functions) {
        if after.level(own) < before.level(own) {
            lowered.push((own, after.level(own)));
        } else if after.level(own) > before.level(own) && !readers.contains(&own) {
            return None;
        }
    }
    if lowered.is_empty() { None } else { Some(OptOut { readers, lowered }) }
}

/// Takes a reader out of each counterexample that keeps the function at its level, until it comes down.
fn readers_that_raise(
    id: TemplateId,
    before: &Plan,
    inputs: Inputs<'_>,
) -> Option<Vec<TemplateId>> {
    let lower = before.level(id).lower()?;
    let can_opt_out =
        |own: &TemplateId| inputs.functions.get(own.0).is_some_and(|own| own.can_opt_out());
    let mut readers = Vec::new();
    let mut plan = before.clone();
    while plan.level(id) > lower {
        if readers.len() == MAX_READERS {
            return None;
        }
        let mut levels = plan.levels.clone();
        levels[id.0] = lower;
        let counterexample = plan.workload.find_cycle(&levels)?;
        let mut involved = counterexample.transactions.iter().map(|own| own.template_id());
        readers.push(involved.find(can_opt_out)?);
        plan = plan_without(&readers, inputs)?;
    }
    readers.sort();
    Some(readers)
}

/// The plan in which `readers` are snapshot functions.
fn plan_without(readers: &[TemplateId], inputs: Inputs<'_>) -> Option<Plan> {
    let mut functions = inputs.functions.to_vec();
    for reader in readers {
        functions[reader.0].consistency = Consistency::Snapshot;
    }
    try_plan(Inputs { functions: &functions, ..inputs })
}
