//! Statements whose errors a PL/pgSQL exception handler catches.
//!
//! Such a statement is rolled back, and its transaction goes on. It holds no row any longer, but the
//! function has learnt something from the rows that made it fail. So it counts as a read of them.

use repmila_core::{Columns, Kind, Operation, Row};

use super::builtins::only_builtin;
use super::unique::{indexed_columns, unique_indexes};
use super::walker::{Draft, Stage};
use crate::schema::Schema;
use crate::sql::{Body, Expr, Procedure, Query, Source};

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
        check.condition = Some(indexes.iter().flat_map(indexed_columns).collect::<Columns>());
        looks.push(check);
    }
    looks
}

/// The function with handlers that is all that `query` runs, if each statement of that function then
/// runs at most once. Such a statement either succeeds or fails, and cannot race with itself.
pub(super) fn sole_function(schema: &Schema, query: &Query) -> Option<usize> {
    if !query.with.is_empty() || !query.order.is_empty() || !query.limits.is_empty() {
        return None;
    }
    let mut expressions: Vec<&Expr> = Vec::new();
    match &query.body {
        Body::Values(rows) if rows.len() == 1 => expressions.extend(&rows[0]),
        Body::Select(select) if select.filter.is_none() && !select.grouped => {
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
    let definition = &schema.routines[*routine].definition;
    let body = &definition.body;
    let is_straight = !body.loops && body.unreadable.is_none() && schema.ambient.is_empty();
    (definition.volatile && is_straight && !body.swallowed.is_empty()).then_some(*routine)
}
