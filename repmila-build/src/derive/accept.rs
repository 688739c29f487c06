//! The functions that the `accept` setting takes on trust, and what stops the build without it.

use std::collections::BTreeSet;

use super::Ignore;
use super::problems::DeriveProblem;
use crate::base::Diagnostic;
use crate::effects::{Caveat, CaveatKind, Effects};
use crate::project::settings::Located;
use crate::schema::Schema;
use crate::sql::Name;

/// The names of database functions and of transaction functions.
#[derive(Default)]
pub struct Accept(BTreeSet<String>);

impl Accept {
    /// The good entries, and an error for each of the others. `transactions` has each name by which a transaction function may be listed.
    pub fn new(
        schema: &Schema,
        transactions: &[String],
        entries: &[Located<String>],
    ) -> (Self, Vec<Diagnostic>) {
        let routines = schema.routines.iter().map(|routine| routine.definition.name.to_string());
        let known: Vec<_> = routines.chain(transactions.iter().cloned()).collect();
        let mut accepted = BTreeSet::new();
        let mut errors = Vec::new();
        for (entry, at) in entries {
            let name = entry.strip_suffix("()").unwrap_or(entry);
            let name = name.strip_prefix("public.").unwrap_or(name).to_owned();
            if known.contains(&name) {
                accepted.insert(name);
            } else {
                let entry = entry.clone();
                let problem = DeriveProblem::UnknownAccepted { entry, name, known: known.clone() };
                errors.push(Diagnostic::new(problem, at.clone()));
            }
        }
        (Self(accepted), errors)
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains(name)
    }

    pub fn has_routine(&self, name: &Name) -> bool {
        self.has(&name.to_string())
    }

    /// Whether the database function that the caveat lies in is listed.
    fn covers(&self, caveat: &Caveat) -> bool {
        caveat.function.as_ref().is_some_and(|function| self.has_routine(function))
    }

    /// A problem for each TRUNCATE, REFRESH or EXECUTE that a statement reaches and no setting allows.
    pub(super) fn refusals(&self, effects: &Effects, ignore: &Ignore) -> Vec<DeriveProblem> {
        let mut problems = Vec::new();
        for caveat in effects.caveats.iter().filter(|caveat| !self.covers(caveat)) {
            let routine = caveat.function.clone();
            match &caveat.kind {
                CaveatKind::Executes => problems.push(DeriveProblem::Executes { routine }),
                CaveatKind::ReplacesRows { verb, tables } => {
                    let analysed = tables.iter().filter(|table| !ignore.has_table(table));
                    let tables: Vec<_> = analysed.cloned().collect();
                    if !tables.is_empty() {
                        problems.push(DeriveProblem::ReplacesRows { routine, verb: *verb, tables });
                    }
                }
                _ => {}
            }
        }
        problems
    }
}
