//! From templates to levels and promotions, under pins, the lock file and other services.

mod decide;
mod deploy;
mod explain;
mod failure;
mod handlers;
mod probes;
mod rewrites;
mod sources;
mod tuning;
mod warnings;

use std::collections::BTreeSet;
use std::path::Path;

use crate::outside::Outside;
pub use decide::Decision;
pub use deploy::{Deploy, Intermediate, deploy};
pub use explain::{Explanation, locks_that_mend};
use repmila_core::Level;
pub use rewrites::Rewrite;
pub use sources::{Member, Sources};

use crate::base::files::Files;
use crate::base::{Diagnostic, Location, Problem};
use crate::lockfile::{Lock, Locked};
use crate::project::settings::Unmanaged;
use crate::rust::FunctionId;

/// An error, and the annotated function that it belongs to.
pub type Fault = (Option<FunctionId>, Diagnostic);

/// Whether the lock file's levels and promotions bind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Recorded {
    Keep,
    Replace,
}

/// The outcome of the build step, before anything is written.
pub struct Plan {
    /// `None` if the project or its settings could not be read.
    pub sources: Option<Sources>,
    /// `None` if there are faults.
    pub decision: Option<Decision>,
    pub faults: Vec<Fault>,
    pub warnings: Vec<Diagnostic>,
    pub files: Files,
}

impl Plan {
    /// Plans the crate in `folder`, with those joined to it.
    pub fn new(folder: &Path, recorded: Recorded) -> Self {
        let mut plan = Self {
            sources: None,
            decision: None,
            faults: Vec::new(),
            warnings: Vec::new(),
            files: Files::default(),
        };
        let mut outside = Outside::default();
        match Sources::read(
            folder,
            &mut plan.files,
            &mut plan.faults,
            &mut plan.warnings,
            &mut outside,
        ) {
            Ok(mut sources) => {
                if plan.faults.is_empty() {
                    plan.decision = plan
                        .decide(&mut sources, recorded, &mut outside)
                        .map_err(|faults| plan.faults = faults)
                        .ok();
                }
                plan.sources = Some(sources);
            }
            Err(errors) => plan.faults.extend(errors.into_iter().map(|error| (None, error))),
        }
        plan.warnings.append(&mut outside.guesses);
        plan
    }

    fn decide(
        &mut self,
        sources: &mut Sources,
        recorded: Recorded,
        outside: &mut Outside,
    ) -> Result<Decision, Vec<Fault>> {
        let lock = sources.lock.as_ref().filter(|_| recorded == Recorded::Keep);
        let decision = sources.plan(&sources.members, lock).map_err(|fault| vec![fault])?;
        self.warnings.extend(lock.and_then(|lock| sources.staleness(lock, &decision)));
        for position in 0..sources.members.len() {
            self.warnings.extend(sources.probe_warnings(position, &decision));
        }
        let unmanaged = sources.project.settings.unmanaged;
        let listed = if unmanaged == Unmanaged::Allow {
            Vec::new()
        } else {
            outside.unmanaged(sources, &decision, &mut self.files)
        };
        if unmanaged == Unmanaged::Deny && !listed.is_empty() {
            return Err(listed
                .into_iter()
                .map(|error| (None, Diagnostic { refutes: true, ..error }))
                .collect());
        }
        self.warnings.extend(listed);
        Ok(decision)
    }
}

impl Sources {
    /// The lock file that records a decision about `members`.
    pub fn record(&self, members: &[Member], decision: &Decision) -> Lock {
        let locked = |(position, member): (usize, &Member)| Locked {
            level: decision.levels[position],
            promoted: decision
                .promoted_in(position)
                .map(|(read, form)| (read.name.clone(), *form))
                .collect(),
            trusted: member.derived.trusted,
            template: member.derived.template.clone(),
            runs_as: decision.workload.templates()[position].clone(),
        };
        Lock::sorted(
            self.models.basis(members.iter().map(|member| &member.derived)),
            self.models.ignore.entries(),
            members.iter().enumerate().map(locked).collect(),
        )
    }

    fn staleness(&self, lock: &Lock, decision: &Decision) -> Option<Diagnostic> {
        let fresh = self.plan(&self.members, None).unwrap_or_else(|_| decision.clone());
        let current = [decision, &fresh].map(|decision| self.record(&self.members, decision));
        let stale = current.iter().find(|current| !current.agrees_with(lock))?;
        let entry = |lock: &Lock, name: &str| lock.get(name).map(Locked::to_string);
        let all = stale
            .functions
            .iter()
            .chain(&lock.functions)
            .map(|locked| locked.template.name.as_str());
        let names: BTreeSet<_> =
            all.filter(|name| entry(stale, name) != entry(lock, name)).collect();
        let names: Vec<_> =
            names.into_iter().map(|name| format!("`{}`", self.project.local(name))).collect();
        let which = match names.as_slice() {
            [] => String::new(),
            [one, two, three, _, ..] => {
                format!(" for {one}, {two}, {three} and {} more", names.len() - 3)
            }
            few => format!(" for {}", few.join(", ")),
        };
        let ignored = if stale.ignore == lock.ignore { "" } else { ", and `ignore` has changed" };
        let problem = Problem::uncoded(
            format!("the lock file is out of date{which}{ignored}"),
            "run `repmila lock`, and review the difference",
        );
        Some(problem.at(Location::start_of(&self.project.lock_path())))
    }

    /// Plans the functions in test code beside the real ones, which keep their plan.
    pub fn plan_tests(&self, decision: &Decision) -> Result<Decision, Fault> {
        let members = [self.members.as_slice(), &self.tests].concat();
        self.plan(&members, Some(&self.record(&self.members, decision)))
    }
}

/// A level as an attribute's option.
fn pin(level: Level) -> String {
    format!("`#[transaction(level = \"{}\")]`", level.option())
}
