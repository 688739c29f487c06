//! Walks one statement that the application sends, or one of a routine whose order is followed.

use repmila_core::Kind;

use super::database::{RoutineBody, call, change_setting};
use super::locks::{add_advisory_locks, add_table_locks};
use super::problems::StatementProblem;
use super::query::{Demand, QueryReader, Rows, query, sure_subqueries};
use super::walk::{Context, NameRules, Stage, Walk, Walked};
use crate::schema::Epoch;
use crate::sql::{Name, Query, QueryBody, Source, StatementKind};

/// Returns what is known of the statement's result.
pub(super) fn walk_statement<'s>(
    walk: &mut Walk<'s>,
    context: Context<'s>,
    statement: &StatementKind,
) -> Walked<Rows> {
    match statement {
        StatementKind::Query(own) => return walk_query(walk, context, own),
        StatementKind::Block(block) => {
            let inside = walk.enter(context, NameRules::in_body(Epoch::NOW), Stage::During)?;
            RoutineBody::at(inside).walk(walk, block, &block.statements);
        }
        StatementKind::Set { name, lifetime, .. } => {
            change_setting(walk, context, name, *lifetime)?
        }
        StatementKind::Inert { no_wait, lock } => {
            if let Some(lock) = lock {
                add_table_locks(walk, context, lock);
            }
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
    Ok(Rows::default())
}

fn walk_query<'s>(walk: &mut Walk<'s>, context: Context<'s>, own: &Query) -> Walked<Rows> {
    let sure = sure_subqueries(walk.schema, own);
    walk.notes.sure_subqueries =
        sure.into_iter().map(|subquery| (std::ptr::from_ref(subquery), None)).collect();
    let rows = query(&mut QueryReader::new(walk, context), own, Demand::Whole)?;
    // SELECT INTO in a function stops at the first row.
    walk.notes.scans_to_the_end = walk.variables.is_none() && scans_to_the_end(own);
    add_advisory_locks(&mut QueryReader::new(walk, context), own);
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
    Ok(rows)
}

/// Some aggregates, such as `max`, can stop at the first entry of an index.
fn scans_to_the_end(query: &Query) -> bool {
    let QueryBody::Select(select) = &query.body else { return false };
    let needs_all_rows = |call: &Name| ["avg", "coalesce", "count", "sum"].contains(&&*call.name);
    matches!(select.from[..], [Source::Relation { .. }])
        && query.with.is_empty()
        && !query.has_row_limit
        && query.limits.is_empty()
        && !select.grouped
        && query.calls.iter().all(needs_all_rows)
}

/// A count of changed rows does not show a lock, nor the lock of an upsert that passes over its row.
fn has_unreported_lock(walk: &Walk<'_>) -> bool {
    walk.drafts.real().into_iter().map(|id| &walk.drafts[id]).any(|draft| {
        draft.operation.kind == Kind::Lock || draft.operation.kind == Kind::Upsert && draft.filtered
    })
}
