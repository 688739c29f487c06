//! Puts what `plan` has found into words: why a level is not safe, and what the user can do about it.

mod explanation;
mod mends;
mod problems;
mod templates;

pub use explanation::{Explanation, SnapshotOffer, find_function};
use problems::AdviceProblem;
use repmila_core::__private::{Remedy, TemplateId};
use repmila_core::{Counterexample, Event};
pub use templates::{for_templates_at, for_templates_at_any_levels};

use crate::base::{Diagnostic, Location};
use crate::derive::TransactionFunction;
use crate::lockfile::ForeignFunction;
use crate::plan::{Cause, Diagnosis, Inputs, UnknownGroup, UnknownRead};
use crate::project::{Project, settings};
use crate::report::{Report, Sources, Written};
use crate::rewrite::promote;
use crate::schema::Schema;

/// Knows the names, the places and the SQL that the ids in a plan stand for.
pub struct Adviser<'a> {
    project: &'a Project,
    functions: &'a [TransactionFunction],
    others: &'a [ForeignFunction],
    schema: &'a Schema,
}

impl<'a> Adviser<'a> {
    pub fn new(inputs: Inputs<'a>, schema: &'a Schema) -> Self {
        Self { project: inputs.project, functions: inputs.functions, others: inputs.others, schema }
    }

    /// The error for a plan that is not safe. It shows the counterexample, and each mend as a line of help.
    pub fn unsafe_plan(&self, diagnosis: &Diagnosis) -> Diagnostic {
        let failure = &diagnosis.failure;
        let changed = match diagnosis.cause {
            Cause::Recorded { changed, .. } => changed,
            _ => None,
        };
        let shown = failure.workload.confirm(&failure.counterexample);
        let problem = AdviceProblem::Unsafe {
            victim: self.name(diagnosis.victim).to_owned(),
            cause: diagnosis.cause,
            changed: changed.map(|id| self.name(id).to_owned()),
            report: Box::new(self.report(&shown, &failure.remedies)),
            help: mends::help(self, diagnosis),
        };
        let location = match diagnosis.culprit {
            Some(culprit) => self.functions[culprit.0].location.clone(),
            None => Location::start_of(&self.project.home.join(settings::FILE)),
        };
        Diagnostic::new(problem, location)
    }

    /// A counterexample with the application's own SQL, as it runs with these remedies.
    pub fn report(&self, counterexample: &Counterexample, remedies: &[Remedy]) -> Report {
        let mut counterexample = counterexample.clone();
        for transaction in &mut counterexample.transactions {
            transaction.name = self.project.local(&transaction.name).to_owned();
        }
        let derived = |id: TemplateId| Some(&self.functions.get(id.0)?.derived);
        let sources = Sources { schema: self.schema, derived: &derived };
        Report::of_application(counterexample, &sources, |template, event| {
            self.written(template, event, remedies)
        })
    }

    fn written(&self, template: TemplateId, event: &Event, remedies: &[Remedy]) -> Option<Written> {
        let derived = &self.functions.get(template.0)?.derived;
        let mut written = Written::new(derived, event, &self.project.folder)?;
        let statement = event.operation.origin?.statement;
        let changes_statement = |remedy: &&Remedy| {
            let mut origins = remedy.operations_in(&derived.template).filter_map(|own| own.origin);
            remedy.template == template && origins.any(|origin| origin.statement == statement)
        };
        if let Some(promotion) =
            remedies.iter().filter(changes_statement).find_map(Remedy::promotion)
        {
            let effects = &derived[statement].effects;
            written.sql = promote(self.schema, effects, promotion.form, &promotion.columns).ok()?;
            written.promoted = true;
        }
        Some(written)
    }

    /// The name that messages give to a function of this application or of another service.
    fn name(&self, id: TemplateId) -> &'a str {
        match self.functions.get(id.0) {
            Some(function) => self.project.local(function.name()),
            None => &self.others[id.0 - self.functions.len()].template.name,
        }
    }
}

/// The error for an entry of `promote` that names no read.
pub fn unknown_read(read: UnknownRead) -> Diagnostic {
    let UnknownRead { name, form, listed_at, known } = read;
    Diagnostic::new(AdviceProblem::UnknownRead { name, form, known }, listed_at)
}

/// The error for an entry of `promote` that names no group.
pub fn unknown_group(UnknownGroup { entry, listed_at }: UnknownGroup) -> Diagnostic {
    Diagnostic::new(AdviceProblem::UnknownGroup { entry }, listed_at)
}
