//! Refuses a level at which a PL/pgSQL handler could swallow a serialization failure.
//!
//! Above READ COMMITTED, PostgreSQL stops an anomaly by failing a statement. `EXCEPTION WHEN OTHERS`
//! catches that failure like any other, and the transaction then commits an answer that no serial order
//! gives.

use repmila_core::{Kind, Level, Template, Workload};

use super::PlannedFunction;
use super::problems::RunningProblem;
use crate::base::Diagnostic;
use crate::effects::{Caveat, CaveatKind};

/// An error for each handler that can catch a serialization failure at the function's level.
pub(super) fn swallowed_failures(planned: PlannedFunction<'_>) -> Vec<Diagnostic> {
    let PlannedFunction { function, id, plan, project, .. } = planned;
    let derived = &function.derived;
    let level = plan.level(id);
    let mut errors = Vec::new();
    for statement in derived.statement_ids().filter(|own| !function.is_accepted(*own)) {
        for Caveat { kind, function: routine } in &derived[statement].effects.caveats {
            let CaveatKind::CatchesConflicts { used, locked } = kind else { continue };
            let can_fail_on = match level {
                Level::ReadCommitted => continue,
                Level::RepeatableRead => locked,
                _ => used,
            };
            if let Some(table) = can_fail_on.iter().find(|own| is_contested(&plan.workload, own)) {
                let problem = RunningProblem::CatchesSerializationFailure {
                    function: planned.name().to_owned(),
                    level,
                    routine: routine.clone(),
                    table: table.clone(),
                };
                errors.extend(derived.at_statement(statement, problem, &project.folder));
            }
        }
    }
    errors
}

/// Whether two calls can conflict on the table: something changes it, and not only by adding rows that
/// nothing looks at.
fn is_contested(workload: &Workload, table: &str) -> bool {
    let operations = workload.templates().iter().flat_map(Template::operations);
    let kinds: Vec<_> = operations
        .filter(|own| own.table == table && own.kind.is_on_rows())
        .map(|own| own.kind)
        .collect();
    kinds.iter().any(|kind| kind.changes()) && kinds.iter().any(|kind| *kind != Kind::Append)
}
