//! Chooses levels and remedies for an application's functions. It reads no file and writes no message.
//!
//! [`promotions`], [`groups`] and [`probes`] say which remedies the settings, the lock file and the SQL allow, and
//! `repmila_core` chooses among those. Where there is no plan, [`diagnosis`] says whose level is too
//! low, and [`mends`] finds the changes that would give one.

mod deploy;
mod diagnosis;
mod explain;
mod group_advice;
mod groups;
mod mends;
mod opt_out;
mod probes;
mod promotions;
mod tuning;

pub use deploy::{Intermediate, Version, is_bridged, side_by_side};
pub use diagnosis::{Cause, Diagnosis};
pub use explain::{Reason, counterexample_without, reason_for_level};
pub use group_advice::{GroupAdvice, group_advice};
pub use groups::UnknownGroup;
pub use mends::{Mend, PlanChange};
pub use opt_out::{OptOut, opt_out_for};
pub use promotions::UnknownRead;
use repmila_core::__private::{
    GroupOffer, NoPlan, Options, Plan, Remedy, TemplateId, choose, choose_bridge,
    choose_with_group_locks,
};
use repmila_core::{Level, Workload};
pub use tuning::candidates;

use crate::derive::{TransactionFunction, with_ids};
use crate::lockfile::{ForeignFunction, Lock, Locked};
use crate::project::Project;
use crate::project::settings::GroupLocks;
use probes::ProbeOffers;

/// All that a plan is made from.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub project: &'a Project,
    /// Their templates come first in the workload, in this order.
    pub functions: &'a [TransactionFunction],
    /// Their templates come after those of `functions`.
    pub others: &'a [ForeignFunction],
    /// The accepted plan, which binds each function that has not changed since.
    pub lock: Option<&'a Lock>,
    /// The lock file, even where it binds nothing. Its choice of group locks is kept if it can be.
    pub stored: Option<&'a Lock>,
}

/// Why there is no plan.
pub enum Unplanned {
    UnknownReads(Vec<UnknownRead>),
    UnknownGroups(Vec<UnknownGroup>),
    Unsafe(Box<Diagnosis>),
}

/// Finds the lowest levels that the pins, the lock file and other services allow.
pub fn plan(inputs: Inputs<'_>) -> Result<Plan, Unplanned> {
    let planner = Planner::new(inputs);
    let promotions = promotions::allowed(&planner).map_err(Unplanned::UnknownReads)?;
    let unknown_groups = groups::unknown(&planner);
    if !unknown_groups.is_empty() {
        return Err(Unplanned::UnknownGroups(unknown_groups));
    }
    planner
        .choose_as_set(promotions, inputs.project.settings.group_locks)
        .map_err(|failure| Unplanned::Unsafe(Box::new(Diagnosis::of(*failure, &planner))))
}

/// Like [`plan`], where it does not matter why there is none.
pub fn try_plan(inputs: Inputs<'_>) -> Option<Plan> {
    try_plan_with(inputs, inputs.project.settings.group_locks)
}

/// Like [`try_plan`], with this value for the setting `group_locks`.
pub fn try_plan_with(inputs: Inputs<'_>, group_locks: GroupLocks) -> Option<Plan> {
    let planner = Planner::new(inputs);
    planner.choose_as_set(promotions::allowed(&planner).ok()?, group_locks).ok()
}

/// Some remedies that a plan must take, and some that it may take.
#[derive(Default)]
struct Offer {
    required: Vec<Remedy>,
    optional: Vec<Remedy>,
}

/// The inputs as one workload, with what is already settled about each template.
struct Planner<'a> {
    inputs: Inputs<'a>,
    /// The templates with no remedy applied.
    workload: Workload,
    /// For each template, the level that a pin or a lock file gives it.
    fixed: Vec<Option<Level>>,
    /// For each of the application's own functions, the least level that the lock file allows.
    floors: Vec<Level>,
    /// For each of the application's own functions, the entry of the lock file that binds it.
    bindings: Vec<Option<&'a Locked>>,
}

impl<'a> Planner<'a> {
    fn new(inputs: Inputs<'a>) -> Self {
        let mut templates = Vec::new();
        let mut fixed = Vec::new();
        let mut floors = Vec::new();
        let mut bindings = Vec::new();
        for function in inputs.functions {
            let recorded = inputs.lock.and_then(|lock| lock.get(function.name()));
            let binding = recorded.filter(|locked| locked.binds(function));
            templates.push(function.in_serial_order());
            fixed.push(function.settled_level().or(binding.map(|locked| locked.level)));
            floors.push(
                inputs.lock.map_or(Level::ReadCommitted, |lock| lock.floor_of(function.name())),
            );
            bindings.push(binding);
        }
        for other in inputs.others {
            templates.push(other.template.clone());
            fixed.push(Some(other.level));
        }
        Self { inputs, workload: Workload::new(templates), fixed, floors, bindings }
    }

    fn functions(&self) -> impl Iterator<Item = (TemplateId, &'a TransactionFunction)> + use<'a> {
        with_ids(self.inputs.functions)
    }

    /// The function of a template. It is `None` for a template of another service.
    fn function(&self, id: TemplateId) -> Option<&'a TransactionFunction> {
        self.inputs.functions.get(id.0)
    }

    fn binding(&self, id: TemplateId) -> Option<&'a Locked> {
        self.bindings.get(id.0).copied().flatten()
    }

    /// Whether the template is of an own function that the lock file lacks, or that has changed since.
    fn is_unrecorded(&self, id: TemplateId) -> bool {
        self.function(id).is_some() && self.binding(id).is_none()
    }

    /// Chooses among these promotions, and among the group locks that the settings allow.
    fn choose_as_set(
        &self,
        promotions: Offer,
        group_locks: GroupLocks,
    ) -> Result<Plan, Box<NoPlan>> {
        let options = self.options(promotions);
        let plain = || self.choose(&options, &groups::offer_nothing(self));
        let grouped = || self.choose(&options, &groups::offer(self));
        match group_locks {
            GroupLocks::Off => plain(),
            GroupLocks::On => grouped(),
            GroupLocks::Bridge => {
                let grouped = grouped()?;
                // Where nothing can run without group locks, there is nothing to bridge.
                let Ok(plain) = plain() else { return Ok(grouped) };
                let probes = ProbeOffers::new(self);
                choose_bridge(&self.workload, &options, [&plain, &grouped], &|found| {
                    probes.for_blind_spot(found)
                })
            }
        }
    }

    /// These promotions, with the recorded group locks and all the probes that can be written.
    fn options(&self, promotions: Offer) -> Options {
        let Offer { mut required, mut optional } = ProbeOffers::new(self).at_the_start();
        required.extend(promotions.required);
        required.extend(groups::recorded(self));
        // The later remedies are dropped first. A lock makes other calls wait, so locks come last.
        optional.extend(promotions.optional);
        Options { fixed: self.fixed.clone(), floors: self.floors.clone(), required, optional }
    }

    fn choose(&self, options: &Options, groups: &GroupOffer) -> Result<Plan, Box<NoPlan>> {
        let probes = ProbeOffers::new(self);
        choose_with_group_locks(&self.workload, options, groups, &|found| {
            probes.for_blind_spot(found)
        })
    }

    /// Chooses among these options, and among the remedies that are offered only for a counterexample.
    fn choose_among(&self, options: Options) -> Result<Plan, Box<NoPlan>> {
        let probes = ProbeOffers::new(self);
        choose(&self.workload, options, |counterexample| probes.for_blind_spot(counterexample))
    }
}
