//! Works out whose level is too low, and whose change has made it so.

use repmila_core::__private::{NoPlan, Options, TemplateId};
use repmila_core::{Counterexample, Level};

use super::Planner;
use super::mends::{Mend, mends};

/// Why the levels that are fixed allow no plan.
pub struct Diagnosis {
    pub failure: NoPlan,
    /// The function whose level is too low, or that falls into a blind spot.
    pub victim: TemplateId,
    pub cause: Cause,
    /// The application's function that the error belongs at. It is `None` if the counterexample lies
    /// wholly in other services.
    pub culprit: Option<TemplateId>,
    pub mends: Vec<Mend>,
}

/// What keeps the victim from being safe.
#[derive(Clone, Copy)]
pub enum Cause {
    /// Its attribute pins it to this level.
    Pinned(Level),
    /// The lock file records this level. `changed` is another function that has changed since.
    Recorded { level: Level, changed: Option<TemplateId> },
    /// It runs at this level in another service.
    Foreign(Level),
    /// Even SERIALIZABLE would not notice the counterexample.
    BlindSpot,
}

impl Diagnosis {
    pub(super) fn of(failure: NoPlan, planner: &Planner<'_>) -> Self {
        let counterexample = &failure.counterexample;
        let too_low = too_low(&failure, planner);
        let involved: Vec<_> =
            counterexample.transactions.iter().map(|own| own.template_id()).collect();
        let blind = in_blind_spot(counterexample);
        let is_too_low = |id: &TemplateId| too_low.iter().any(|(low, _)| low == id);
        let is_held_down =
            |id: &TemplateId| planner.fixed[id.0].is_some_and(|own| own < Level::Serializable);
        let victim = (involved.iter().copied().find(is_too_low))
            .or(blind)
            .or(involved.iter().copied().find(is_held_down))
            .unwrap_or(involved[0]);
        let culprit = culprit(victim, &involved, planner);

        let level = planner.fixed[victim.0].unwrap_or(Level::Serializable);
        let cause = match planner.function(victim) {
            _ if level == Level::Serializable && blind.is_some() => Cause::BlindSpot,
            Some(function) if function.pin.is_some() => Cause::Pinned(level),
            Some(_) => {
                let changed = culprit.filter(|id| *id != victim && planner.is_unrecorded(*id));
                Cause::Recorded { level, changed }
            }
            None => Cause::Foreign(level),
        };
        let mends = mends(&failure, too_low, planner);
        Self { failure, victim, cause, culprit, mends }
    }

    /// The function that does the step which SERIALIZABLE does not track, if there is such a step.
    pub fn in_blind_spot(&self) -> Option<TemplateId> {
        in_blind_spot(&self.failure.counterexample)
    }
}

fn in_blind_spot(counterexample: &Counterexample) -> Option<TemplateId> {
    let step = &counterexample.steps[counterexample.blind_spot?];
    Some(counterexample.transactions[step.transaction].template_id())
}

/// Each function whose fixed level is below the one that it would get if none were fixed, with the latter.
fn too_low(failure: &NoPlan, planner: &Planner<'_>) -> Vec<(TemplateId, Level)> {
    let options = Options { required: failure.remedies.clone(), ..Options::default() };
    let Ok(unfixed) = planner.choose_among(options) else { return Vec::new() };
    let all = planner.workload.ids().zip(unfixed.levels);
    all.filter(|(id, needed)| planner.fixed[id.0].is_some_and(|fixed| fixed < *needed)).collect()
}

/// The error belongs where the change was made, and the lock file tells which functions have changed.
fn culprit(
    victim: TemplateId,
    involved: &[TemplateId],
    planner: &Planner<'_>,
) -> Option<TemplateId> {
    let mut suspects = [&[victim], involved].concat();
    suspects.retain(|id| planner.function(*id).is_some());
    let is_unrecorded = |id: &TemplateId| planner.is_unrecorded(*id);
    if let Some(changed) = suspects.iter().copied().find(is_unrecorded) {
        return Some(changed);
    }
    // A change can also break a plan from outside the counterexample, as by starting to delete rows.
    if planner.inputs.lock.is_some()
        && let Some(changed) = planner.workload.ids().find(is_unrecorded)
    {
        return Some(changed);
    }
    suspects.first().copied()
}
