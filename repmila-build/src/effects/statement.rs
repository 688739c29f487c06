//! Walks one statement that the application sends.

use repmila_core::Kind;

use super::database::{RoutineBody, call, change_setting};
use super::problems::StatementProblem;
use super::query::{Demand, QueryReader, query};
use super::walk::{Context, DraftId, NameRules, Stage, Walk, Walked};
use crate::schema::Epoch;
use crate::sql::{Query, QueryBody, StatementKind};

/// Returns the drafts that must have found their row for the statement to have any result.
pub(super) fn walk_statement(
    walk: &mut Walk<'_>,
    statement: &StatementKind,
) -> Walked<Vec<DraftId>> {
    let context = Context::of_application(walk.schema);
    match statement {
        StatementKind::Query(own) => return walk_query(walk, own),
        StatementKind::Block(block) => {
            let inside = walk.enter(context, NameRules::in_body(Epoch::NOW), Stage::During)?;
            RoutineBody::at(inside).walk(walk, block, &block.statements);
        }
        StatementKind::Set { name, lifetime, .. } => {
            change_setting(walk, context, name, *lifetime)?
        }
        StatementKind::Inert { no_wait, .. } => {
            walk.notes.traits.limits_waiting = *no_wait;
            // NOTIFY and most modes of LOCK fail in a READ ONLY transaction.
            walk.notes.traits.writes = true;
            walk.notes.traits.locks_or_notifies = true;
        }
        StatementKind::TransactionControl => {
            return Err(StatementProblem::TransactionControl.into());
        }
        StatementKind::Define(_) => return Err(StatementProblem::ChangesSchema.into()),
        StatementKind::ReplacesRows { verb, .. } => {
            return Err(StatementProblem::NoRule(verb.to_string()).into());
        }
        StatementKind::Other(verb) => return Err(StatementProblem::NoRule(verb.clone()).into()),
    }
    walk.notes.traits.needs_transaction = true;
    Ok(Vec::new())
}

fn walk_query(walk: &mut Walk<'_>, own: &Query) -> Walked<Vec<DraftId>> {
    let context = Context::of_application(walk.schema);
    let rows = query(&mut QueryReader::new(walk, context), own, Demand::Whole)?;
    walk.notes.traits.reports_changes = matches!(own.body, QueryBody::Change(_))
        && walk.notes.change_count == 1
        && !has_unreported_lock(walk);

    // Any statement may reach the functions behind the schema's own operators, casts and domains. That
    // alone gives it no need of a transaction block.
    let needs_transaction = walk.notes.traits.needs_transaction;
    for name in &walk.schema.ambient {
        call(walk, context, name, &[])?;
    }
    walk.notes.traits.needs_transaction = needs_transaction;
    Ok(rows.shown_by_result)
}

/// A count of changed rows does not show a lock, nor the lock of an upsert that passes over its row.
fn has_unreported_lock(walk: &Walk<'_>) -> bool {
    walk.drafts.real().into_iter().map(|id| &walk.drafts[id]).any(|draft| {
        draft.operation.kind == Kind::Lock || draft.operation.kind == Kind::Upsert && draft.filtered
    })
}
