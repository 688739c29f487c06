//! Warns of the statements that the guarantee does not wholly cover.

use std::path::Path;

use super::TransactionFunction;
use super::problems::{DeriveProblem, Uncovered};
use crate::base::Diagnostic;
use crate::effects::CaveatKind;

/// The warnings that follow from a function's statements alone, whatever the plan.
pub fn statement_warnings(function: &TransactionFunction, base: &Path) -> Vec<Diagnostic> {
    let derived = &function.derived;
    let mut warnings = Vec::new();
    for statement in derived.statement_ids().filter(|own| !function.is_accepted(*own)) {
        let effects = &derived[statement].effects;
        let mut problems = Vec::new();
        for reason in &effects.unbounded {
            problems.push(DeriveProblem::Unbounded { reason: reason.clone() });
        }
        for caveat in &effects.caveats {
            if let Some(gap) = gap_of(&caveat.kind) {
                problems.push(DeriveProblem::NotCovered { routine: caveat.function.clone(), gap });
            }
        }
        for problem in problems {
            warnings.extend(derived.at_statement(statement, problem, base));
        }
    }
    warnings
}

/// `None` for a caveat that is an error where it matters, and so needs no warning.
fn gap_of(kind: &CaveatKind) -> Option<Uncovered> {
    match kind {
        CaveatKind::Executes | CaveatKind::ReplacesRows { .. } => None,
        CaveatKind::TriesLock { builtin } => {
            Some(Uncovered::TriesLock { builtin: builtin.to_string() })
        }
        CaveatKind::CatchesBusy => Some(Uncovered::CatchesBusy),
        // A block that locks nothing cannot deadlock.
        CaveatKind::CatchesConflicts { locked, .. } if locked.is_empty() => None,
        CaveatKind::CatchesConflicts { .. } => Some(Uncovered::CatchesDeadlock),
        CaveatKind::SessionLock { builtin } => {
            Some(Uncovered::SessionLock { builtin: builtin.to_string() })
        }
    }
}
