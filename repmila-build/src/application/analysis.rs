//! The whole build step, short of writing its result.

use std::path::Path;

use repmila_core::__private::Plan;

use super::Application;
use super::messages::{Fault, FaultKind, Messages};
use super::reading::{self, Traces};
use crate::base::files::Files;
use crate::base::{Diagnostic, Location};
use crate::lockfile::{Lock, LockProblem};
use crate::outside::{Outside, Subject};
use crate::plan::{Inputs, try_plan};
use crate::project::settings::Unmanaged;
use crate::running::probe_warnings;

/// Whether the lock file's levels and remedies bind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Recorded {
    Keep,
    Replace,
}

pub struct Analysis {
    /// `None` if the project, its schema or its source could not be read.
    pub application: Option<Application>,
    /// `None` if there are faults.
    pub plan: Option<Plan>,
    pub faults: Vec<Fault>,
    pub warnings: Vec<Diagnostic>,
    /// The files that the result depends on.
    pub files: Files,
}

impl Analysis {
    /// Plans the crate in `folder`, with those joined to it.
    pub fn of(folder: &Path, recorded: Recorded) -> Self {
        let mut files = Files::default();
        let mut messages = Messages::default();
        let (application, plan) = match reading::read(folder, &mut files, &mut messages) {
            Some((mut application, traces)) => {
                let plan =
                    plan_and_check(&mut application, traces, recorded, &mut files, &mut messages);
                (Some(application), plan)
            }
            None => (None, None),
        };
        Self { application, plan, faults: messages.faults, warnings: messages.warnings, files }
    }

    /// The application and its plan, if the build step has succeeded.
    pub fn planned(&self) -> Option<(&Application, &Plan)> {
        self.application.as_ref().zip(self.plan.as_ref())
    }
}

/// Makes the plan, and accounts for every statement outside it.
fn plan_and_check(
    application: &mut Application,
    traces: Traces,
    recorded: Recorded,
    files: &mut Files,
    messages: &mut Messages,
) -> Option<Plan> {
    let mut outside = messages.take(Outside::new(&subject(application), traces, files))?;
    for (function, error) in outside.bypasses(subject(application), files) {
        messages.faults.extend(Fault::all_in(function, vec![error]));
    }
    // A plan that left out the functions with errors could have levels that are too low.
    let plan =
        if messages.faults.is_empty() { plan(application, recorded, messages) } else { None };
    if let Some(plan) = &plan {
        let setting = application.project.settings.unmanaged;
        if setting != Unmanaged::Allow {
            for diagnostic in outside.unmanaged(subject(application), plan, files) {
                if setting == Unmanaged::Deny {
                    messages.faults.push(Fault { kind: FaultKind::Unsafe, ..diagnostic.into() });
                } else {
                    messages.warnings.push(diagnostic);
                }
            }
        }
    }
    messages.warnings.append(&mut outside.guesses);
    if messages.faults.is_empty() { plan } else { None }
}

fn subject(application: &mut Application) -> Subject<'_> {
    let Application { project, program, models, functions, others, .. } = application;
    Subject { project, program, models, functions, others }
}

fn plan(application: &Application, recorded: Recorded, messages: &mut Messages) -> Option<Plan> {
    let lock = match recorded {
        Recorded::Keep => application.lock.as_ref(),
        Recorded::Replace => None,
    };
    let inputs = Inputs { lock, ..application.inputs() };
    let plan = application.plan(inputs).map_err(|faults| messages.faults.extend(faults)).ok()?;
    if let Some(stored) = lock {
        messages.warnings.extend(out_of_date(stored, &plan, application));
    }
    messages.warnings.extend(application.under(&plan).into_iter().flat_map(probe_warnings));
    Some(plan)
}

/// A warning if the `stored` lock file differs from the plan in force, or from the one that
/// `repmila lock` would record.
fn out_of_date(stored: &Lock, in_force: &Plan, application: &Application) -> Option<Diagnostic> {
    let mut current = application.lock_for(in_force);
    if current.agrees_with(stored) {
        let fresh = try_plan(application.inputs())?;
        if fresh.levels == in_force.levels && fresh.remedies == in_force.remedies {
            return None;
        }
        current = application.lock_for(&fresh);
        if current.agrees_with(stored) {
            return None;
        }
    }
    let project = &application.project;
    let changed = current.changed_functions(stored);
    let problem = LockProblem::OutOfDate {
        functions: changed.iter().map(|name| project.local(name).to_owned()).collect(),
        ignore_has_changed: current.ignore != stored.ignore,
    };
    Some(Diagnostic::new(problem, Location::start_of(&project.lock_path())))
}
