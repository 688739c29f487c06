//! `repmila.lock`: the plan that the user has accepted.

mod adopt;
mod basis;
mod groups;
mod others;
mod premises;
mod problems;
mod reading;
mod writing;

use std::collections::BTreeSet;

pub use adopt::adopt;
use basis::Basis;
use groups::RecordedGroups;
pub use others::{ForeignFunction, read_others};
use premises::Premises;
pub use problems::LockProblem;
use repmila_core::__private::{Plan, TemplateId};
use repmila_core::{Form, Level, Template};

use crate::derive::{Models, TransactionFunction, with_ids};
use crate::rust::Consistency;

/// The versions of the file's format. Each can be read, and the latest is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Its templates are [outlines](Template::outline), and it does not record the probes of keys.
    First = 1,
    Second = 2,
}

impl Format {
    pub const LATEST: Self = Self::Second;
}

/// The content of a lock file. It displays as the file's text.
#[derive(Clone, Debug)]
pub struct Lock {
    pub format: Format,
    /// The setting `ignore`, sorted.
    pub ignore: Vec<String>,
    basis: Basis,
    premises: Premises,
    pub groups: RecordedGroups,
    /// Sorted by name.
    pub functions: Vec<Locked>,
}

/// The entry of one function.
#[derive(Clone, Debug)]
pub struct Locked {
    pub level: Level,
    pub consistency: Consistency,
    /// The name of each promoted read, with its form.
    pub promoted: Vec<(String, Form)>,
    /// The template is the user's word.
    pub trusted: bool,
    /// The template as the source has it.
    pub template: Template,
    /// The template with its remedies applied. That of a snapshot function is empty, since other services
    /// and later versions leave the function out too.
    pub runs_as: Template,
}

impl Lock {
    /// The lock file that records a plan for these functions.
    pub fn of_plan(plan: &Plan, functions: &[TransactionFunction], models: &Models) -> Self {
        let mut entries = Vec::new();
        for (id, function) in with_ids(functions) {
            entries.push(Locked::of_plan(plan, id, function));
        }
        let basis = Basis::of(functions, &models.schema);
        let premises = Premises::of(functions, &models.schema);
        let groups = RecordedGroups::of(&plan.sharing, &models.schema);
        Self::new(Format::LATEST, models.ignore.entries(), basis, premises, groups, entries)
    }

    fn new(
        format: Format,
        mut ignore: Vec<String>,
        basis: Basis,
        premises: Premises,
        groups: RecordedGroups,
        mut functions: Vec<Locked>,
    ) -> Self {
        ignore.sort();
        ignore.dedup();
        functions.sort_by(|one, other| one.template.name.cmp(&other.template.name));
        Self { format, ignore, basis, premises, groups, functions }
    }

    pub fn get(&self, name: &str) -> Option<&Locked> {
        let position =
            self.functions.binary_search_by(|locked| locked.template.name.as_str().cmp(name));
        position.ok().map(|position| &self.functions[position])
    }

    /// The least level of a function that its entry does not bind.
    ///
    /// The release that wrote format 1 derived other templates from some SQL. So such an entry can differ from
    /// a function that has not changed, and the instances that still run that release count on its level.
    pub fn floor_of(&self, name: &str) -> Level {
        match self.get(name) {
            Some(locked) if self.format == Format::First => locked.level,
            _ => Level::ReadCommitted,
        }
    }

    /// Whether the `stored` file says the same as this lock, as far as its format can.
    pub fn agrees_with(&self, stored: &Self) -> bool {
        self.in_format(stored.format).to_string() == stored.to_string()
    }

    /// The names of the functions whose entry in the `stored` file differs, or is in only one of the two.
    pub fn changed_functions(&self, stored: &Self) -> BTreeSet<String> {
        let own = self.in_format(stored.format);
        let entry = |lock: &Self, name: &str| lock.get(name).map(Locked::to_string);
        let all = own.functions.iter().chain(&stored.functions).map(|locked| &locked.template.name);
        all.filter(|name| entry(&own, name) != entry(stored, name)).cloned().collect()
    }

    /// The same lock, without the detail that this format lacks.
    pub fn in_format(&self, format: Format) -> Self {
        let mut lock = Self { format, ..self.clone() };
        if format == Format::First {
            lock.premises = Premises::default();
            for locked in &mut lock.functions {
                locked.template = locked.template.outline();
                locked.runs_as = locked.runs_as.outline();
            }
        }
        lock
    }
}

impl Locked {
    fn of_plan(plan: &Plan, id: TemplateId, function: &TransactionFunction) -> Self {
        Self {
            level: plan.level(id),
            consistency: function.consistency,
            promoted: plan.promotions_of(id).map(|own| (own.name.clone(), own.form)).collect(),
            trusted: function.derived.trusted,
            template: function.derived.template.clone(),
            runs_as: plan.workload.template(id).clone(),
        }
    }

    /// Whether this entry still decides how the function runs: the function does the same to the same
    /// rows as when the entry was written, and its attribute does not say otherwise.
    ///
    /// A change in terms alone does not free a function. Its recorded level is tested in any case.
    pub fn binds(&self, function: &TransactionFunction) -> bool {
        self.template.outline().to_string() == function.derived.template.outline().to_string()
            && function.consistency == self.consistency
            && function.settled_level().is_none_or(|settled| settled == self.level)
    }
}
