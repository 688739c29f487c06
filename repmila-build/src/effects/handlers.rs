//! Statements whose errors a PL/pgSQL exception handler catches.
//!
//! Such a statement is rolled back, and its transaction goes on. It holds no row any longer, but the
//! function has learnt something from the rows that made it fail. So it counts as a read of them.

use std::ops::Range;

use repmila_core::{Columns, Kind, Operation, Row};

use super::builtins::only_builtin;
use super::unique::{Unique, unique_indexes};
use super::walk::{Draft, Stage};
use crate::schema::{RoutineId, Schema};
use crate::sql::{Expr, Instruction, Procedure, Query, QueryBody, Source};

/// Which errors the handlers around a statement swallow. A function's handlers are taken to be around
/// all of its statements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Handlers {
    pub any: bool,
    /// Violations of unique keys and exclusion constraints.
    pub duplicates: bool,
    pub foreign_keys: bool,
    /// A lock that is not available.
    pub busy: bool,
    /// Serialization failures or deadlocks.
    pub conflicts: bool,
}

impl Handlers {
    /// These handlers together with those of `procedure`.
    pub fn and_those_of(mut self, procedure: &Procedure) -> Self {
        let catches = |conditions: &[&str]| {
            let listed = |caught: &String| caught == "others" || conditions.contains(&&**caught);
            procedure.swallowed.iter().any(listed)
        };
        let integrity = catches(&["integrity_constraint_violation", "23000"]);
        self.any |= !procedure.swallowed.is_empty();
        self.duplicates |=
            integrity || catches(&["unique_violation", "23505", "exclusion_violation", "23p01"]);
        self.foreign_keys |= integrity
            || catches(&["foreign_key_violation", "23503", "restrict_violation", "23001"]);
        self.busy |=
            catches(&["lock_not_available", "55p03", "object_not_in_prerequisite_state", "55000"]);
        self.conflicts |= catches(&[
            "serialization_failure",
            "40001",
            "deadlock_detected",
            "40p01",
            "transaction_rollback",
            "40000",
        ]);
        self
    }
}

/// What is left of an operation if its statement is rolled back.
pub(super) fn after_failure(
    schema: &Schema,
    draft: &Draft,
    operation: &Operation,
) -> Vec<Operation> {
    if !draft.handlers.any || draft.stage == Stage::Deferred {
        return Vec::new();
    }
    let caught = |kind| {
        let mut look = Operation::new(kind, Row::Any, operation.table.clone());
        look.caught = true;
        look
    };
    let mut looks = Vec::new();
    if !matches!(operation.kind, Kind::Insert | Kind::Append | Kind::MoveKey) {
        let mut read = caught(Kind::Read);
        read.reads = operation.reads.iter().chain(&draft.tested).cloned().collect();
        // The check that a parent has no children sees the latest rows.
        read.cascade =
            operation.cascade && operation.kind == Kind::Read && draft.handlers.foreign_keys;
        looks.push(read);
    }
    let takes_key = matches!(
        operation.kind,
        Kind::Insert | Kind::Upsert | Kind::InsertIfAbsent | Kind::MoveKey
    );
    if takes_key && draft.handlers.duplicates {
        let indexes = unique_indexes(schema, draft.relation);
        let mut check = caught(Kind::InsertIfAbsent);
        check.condition = Some(indexes.iter().flat_map(Unique::columns).collect::<Columns>());
        looks.push(check);
    }
    looks
}

/// The function with handlers that is all that `query` runs, if each statement of that function then
/// runs at most once. Such a statement either succeeds or fails, and cannot race with itself.
pub(super) fn sole_function(schema: &Schema, query: &Query) -> Option<RoutineId> {
    if !query.with.is_empty() || !query.order.is_empty() || !query.limits.is_empty() {
        return None;
    }
    let mut expressions: Vec<&Expr> = Vec::new();
    match &query.body {
        QueryBody::Values(rows) if rows.len() == 1 => expressions.extend(&rows[0]),
        QueryBody::Select(select) if select.filter.is_none() && !select.grouped => {
            let targets = select.targets.iter().map(|target| &target.expr);
            match select.from.as_slice() {
                [] => expressions.extend(targets),
                [Source::Functions { calls, .. }]
                    if targets
                        .clone()
                        .all(|expr| matches!(expr, Expr::Star(_) | Expr::Column(_))) =>
                {
                    expressions.extend(calls);
                }
                _ => return None,
            }
        }
        _ => return None,
    }
    let mut functions = Vec::new();
    for part in expressions.into_iter().flat_map(Expr::parts) {
        match part {
            // `(f()).*` calls the function once for each column.
            Expr::Subquery(_) | Expr::Irregular(_) | Expr::Field(..) => return None,
            Expr::Call(name, _) => match only_builtin(schema, name) {
                Some(super::builtins::Builtin::Plain) => {}
                Some(_) => return None,
                None => functions.push(schema.routines_named(name)),
            },
            _ => {}
        }
    }
    let [overloads] = functions.as_slice() else { return None };
    let [routine] = overloads.as_slice() else { return None };
    let definition = &schema[*routine].definition;
    let body = &definition.body;
    let is_straight = !body.loops && body.unreadable.is_none() && schema.ambient.is_empty();
    (definition.volatile && is_straight && !body.swallowed.is_empty()).then_some(*routine)
}

/// The statements of a block with an EXCEPTION clause, as positions among those of its function.
#[derive(Clone, Debug)]
pub struct GuardedBlock {
    /// These either all take effect, or are all rolled back.
    pub body: Range<usize>,
    /// These come next in the text, and run only after a rollback.
    pub handlers: Range<usize>,
}

/// The one block of `procedure` that has handlers. `None` if there are several.
pub(super) fn guarded_block(procedure: &Procedure) -> Option<GuardedBlock> {
    let mut all = Vec::new();
    every_step(&procedure.steps, &mut all);
    all.retain(|step| matches!(step, Instruction::Block { handlers, .. } if !handlers.is_empty()));
    let [Instruction::Block { body, handlers }] = all.as_slice() else { return None };
    let mut inner = Vec::new();
    every_step(body, &mut inner);
    let body = statements_run(&inner)?;
    inner.clear();
    handlers.iter().for_each(|handler| every_step(&handler.body, &mut inner));
    let handlers = statements_run(&inner).unwrap_or(body.end..body.end);
    (handlers.start == body.end).then_some(GuardedBlock { body, handlers })
}

/// Adds `steps` to `all`, with those inside them.
fn every_step<'p>(steps: &'p [Instruction], all: &mut Vec<&'p Instruction>) {
    for step in steps {
        all.push(step);
        match step {
            Instruction::Choice(arms) => arms.iter().for_each(|arm| every_step(&arm.body, all)),
            Instruction::Loop(body) => every_step(body, all),
            Instruction::Block { body, handlers } => {
                every_step(body, all);
                handlers.iter().for_each(|handler| every_step(&handler.body, all));
            }
            _ => {}
        }
    }
}

/// From the first statement that `steps` run to the last.
fn statements_run(steps: &[&Instruction]) -> Option<Range<usize>> {
    let positions = steps.iter().filter_map(|step| match step {
        Instruction::Run(position) => Some(*position),
        _ => None,
    });
    Some(positions.clone().min()?..positions.max()? + 1)
}
