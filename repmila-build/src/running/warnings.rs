//! Warns of the blind spots that a plan closes at a high price, or cannot close.

use std::collections::BTreeSet;

use super::PlannedFunction;
use super::problems::RunningProblem;
use super::rewrites::probed_statements;
use crate::base::Diagnostic;
use crate::rewrite::Purpose;

pub fn probe_warnings(planned: PlannedFunction<'_>) -> Vec<Diagnostic> {
    let derived = &planned.function.derived;
    let function = || planned.name().to_owned();
    let mut problems = Vec::new();
    for (statement, purpose) in probed_statements(planned) {
        if derived[statement].probes.get(&purpose).is_none()
            && let Purpose::OldKeys(table) = purpose
        {
            problems
                .push((statement, RunningProblem::ReadsWholeTable { function: function(), table }));
        }
    }

    let operations = planned.plan.workload.template(planned.id).operations();
    let let_pass: BTreeSet<_> = operations
        .filter(|operation| operation.accepted)
        .filter_map(|operation| Some((operation.origin?.statement, operation.table.clone())))
        .collect();
    for (statement, table) in let_pass {
        // A statement that is taken to touch every table has a warning of its own.
        let has_warning = !derived[statement].effects.unbounded.is_empty();
        if !has_warning && !planned.function.is_accepted(statement) {
            problems.push((statement, RunningProblem::UnprobedKey { function: function(), table }));
        }
    }

    let base = &planned.project.folder;
    let placed = problems.into_iter().map(|(at, problem)| derived.at_statement(at, problem, base));
    placed.flatten().collect()
}
