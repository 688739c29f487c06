//! A function with `#[transaction]`, held to its options and to what the guarantee needs.

use std::collections::BTreeSet;
use std::path::Path;

use repmila_core::__private::{StatementId, TemplateId};
use repmila_core::{Level, Template};

use super::declared::declared_template;
use super::problems::DeriveProblem;
use super::{Derived, Models, snapshot};
use crate::base::{Diagnostic, Location};
use crate::rust::{Consistency, FunctionId, Handle, Options, Program, Trace};

/// A function with the attribute, before it is derived.
pub struct Annotated<'a> {
    pub id: FunctionId,
    /// The name of its template, which no other function has.
    pub name: String,
    pub program: &'a Program,
    pub trace: &'a Trace,
}

/// A function with the attribute that can be planned.
#[derive(Clone)]
pub struct TransactionFunction {
    pub id: FunctionId,
    pub location: Location,
    /// The level that its attribute asks for.
    pub pin: Option<Level>,
    pub consistency: Consistency,
    pub derived: Derived,
    /// It is compiled only for tests.
    pub in_tests: bool,
    /// The statements that the setting `accept` takes on trust.
    accepted: BTreeSet<StatementId>,
}

impl TransactionFunction {
    /// Derives the function, or gives all its errors. Their paths are relative to the folder `base`.
    pub fn new(
        Annotated { id, name, program, trace }: Annotated<'_>,
        models: &mut Models,
        base: &Path,
    ) -> Result<Self, Vec<Diagnostic>> {
        let function = &program[id];
        let mut derived = Derived::new(name, trace, Handle::Managed, models);
        let options = function.options();
        let mut errors = options.as_ref().err().cloned().unwrap_or_default();
        errors.extend(trace.errors.iter().cloned());
        // SQL that is built at run time needs a declared template. After another error it is unknown
        // whether there is one, or whether the SQL is only hidden by that error.
        let has_no_template = matches!(options, Ok(Options { template: None, .. }));
        let reports_built_sql = has_no_template && errors.is_empty();
        for unread in &derived.unread {
            if derived[unread.statement].sql.is_some() || reports_built_sql {
                errors.push(derived.at_send(unread.send, unread.problem.clone(), base));
            }
        }
        errors.extend(refused_statements(&derived, models, base));
        if matches!(options, Ok(Options { consistency: Consistency::Snapshot, .. })) {
            errors.extend(snapshot::intruding_statements(&derived, base));
        }
        let options = match options {
            Ok(options) if errors.is_empty() => options,
            _ => return Err(in_source_order(errors)),
        };

        if let Some((text, at)) = &options.template {
            derived.template = declared_template(&derived, text, at, models)?;
            derived.trusted = !derived.unread.is_empty();
            if options.consistency == Consistency::Snapshot
                && let Some(error) = snapshot::intruding_template(&derived, at)
            {
                return Err(vec![error]);
            }
        }
        models.mark_keys(&mut derived.template);
        if derived.is_too_large() {
            return Err(vec![Diagnostic::new(DeriveProblem::TooLarge, function.location())]);
        }
        Ok(Self {
            id,
            location: function.location(),
            pin: options.level,
            consistency: options.consistency,
            in_tests: function.place.test_only,
            accepted: accepted_statements(&derived, &function.path, models),
            derived,
        })
    }

    /// The name of its template.
    pub fn name(&self) -> &str {
        &self.derived.template.name
    }

    /// What it does in the serial order. A snapshot function does nothing there, so it is on no cycle and
    /// has no operation that could get a remedy.
    pub fn in_serial_order(&self) -> Template {
        match self.consistency {
            Consistency::Serializable => self.derived.template.clone(),
            Consistency::Snapshot => Template::new(self.name().to_owned(), Vec::new()),
        }
    }

    /// The level that its attribute settles, by a pin or by asking for a snapshot.
    pub fn settled_level(&self) -> Option<Level> {
        match self.consistency {
            Consistency::Serializable => self.pin,
            Consistency::Snapshot => Some(Consistency::SNAPSHOT_LEVEL),
        }
    }

    /// Whether it is in the serial order, and would build with `consistency = "snapshot"` added.
    pub fn can_opt_out(&self) -> bool {
        self.consistency == Consistency::Serializable
            && self.pin.is_none_or(|pin| pin == Consistency::SNAPSHOT_LEVEL)
            && snapshot::only_reads(&self.derived)
    }

    /// Whether `accept` lists this function, or a database function that the statement runs.
    pub fn is_accepted(&self, statement: StatementId) -> bool {
        self.accepted.contains(&statement)
    }
}

/// Each function with the id that its template has in a plan for these functions.
pub fn with_ids(
    functions: &[TransactionFunction],
) -> impl Iterator<Item = (TemplateId, &TransactionFunction)> {
    (0..).map(TemplateId).zip(functions)
}

/// An error for each send that does something which no level makes serializable.
fn refused_statements(derived: &Derived, models: &Models, base: &Path) -> Vec<Diagnostic> {
    let mut errors = Vec::new();
    for (send, statement) in derived.own_sends() {
        let effects = &derived[statement].effects;
        let mut problems = models.accept.refusals(effects, &models.ignore);
        for table in effects.skips_locked.iter().filter(|table| !models.ignore.has_table(table)) {
            problems.push(DeriveProblem::SkipsLocked { table: table.clone() });
        }
        errors.extend(problems.into_iter().map(|problem| derived.at_send(send, problem, base)));
    }
    errors
}

/// Sorts the errors by their place. One that a loop or a helper has repeated stays once.
fn in_source_order(errors: Vec<Diagnostic>) -> Vec<Diagnostic> {
    let mut distinct: Vec<Diagnostic> = Vec::new();
    for error in errors {
        if !distinct.contains(&error) {
            distinct.push(error);
        }
    }
    distinct.sort_by(|one, other| one.location.cmp(&other.location));
    distinct
}

/// `path` is the function's path from the root of its crate.
fn accepted_statements(derived: &Derived, path: &str, models: &Models) -> BTreeSet<StatementId> {
    let Models { accept, schema, .. } = models;
    let is_listed = accept.has(&derived.template.name) || accept.has(path);
    let runs_listed_routine = |statement: &StatementId| {
        let mut routines = derived[*statement].effects.routines.iter();
        routines.any(|routine| accept.has_routine(&schema[*routine].definition.name))
    };
    derived.statement_ids().filter(|own| is_listed || runs_listed_routine(own)).collect()
}
