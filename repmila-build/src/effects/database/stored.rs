//! Walks the queries and expressions that the schema stores: views, row policies and defaults.

use super::call;
use crate::effects::builtins::only_builtin;
use crate::effects::query::{Demand, QueryReader, query};
use crate::effects::walk::{
    Context, DraftId, NameRules, SearchPath, Stage, Walk, Walked, all_columns,
};
use crate::schema::{Formula, Relation, RelationId, ValueSource};
use crate::sql::Attachment;

/// Reads all that the view reads.
pub fn read_view<'s>(
    walk: &mut Walk<'s>,
    context: Context<'s>,
    relation: RelationId,
) -> Walked<()> {
    walk.notes.relations.insert(relation);
    walk.visited.views.push(relation);
    if let Some(view) = &walk.schema[relation].view {
        let names =
            NameRules { path: SearchPath::Known(&view.path), ..NameRules::as_of(view.epoch) };
        let inside = walk.enter(context, names, Stage::Main)?;
        query(&mut QueryReader::new(walk, inside), &view.query, Demand::AsNeeded)?;
    }
    Ok(())
}

/// A row policy is one more condition on every access, whatever the role and the command.
pub fn apply_policies<'s>(walk: &mut Walk<'s>, context: Context<'s>, draft: DraftId) -> Walked<()> {
    let relation = walk.drafts[draft].relation;
    if walk.visited.policies.contains(&relation) {
        // A policy reads its own table. That read is under the policies too, and they may test any column.
        walk.drafts[draft].operation.reads.extend(all_columns(walk.schema, relation));
        return Ok(());
    }
    walk.visited.policies.push(relation);
    let outcome = walk_policies(walk, context, draft);
    walk.visited.policies.pop();
    outcome
}

fn walk_policies<'s>(walk: &mut Walk<'s>, context: Context<'s>, draft: DraftId) -> Walked<()> {
    let relation = walk.drafts[draft].relation;
    let table = &walk.schema[relation];
    for policy in table.attached(Attachment::Policy) {
        walk.drafts[draft].filtered = true;
        walk.notes.traits.needs_transaction = true;
        let inside = walk.enter(context, NameRules::as_of(policy.epoch), Stage::Main)?;
        let mut reader = QueryReader::new(walk, inside);
        let alias = table.name.at(policy.epoch).map_or("", |name| &name.name);
        let item = reader.item(relation, Some(draft), alias);
        reader.scopes.items().push(item);
        reader.testing(|reader| reader.exprs(&policy.what.conditions))?;
    }
    Ok(())
}

/// Walks the functions that a column's default calls.
pub fn evaluate_default<'s>(
    walk: &mut Walk<'s>,
    context: Context<'s>,
    table: &Relation,
    column: &str,
) -> Walked<()> {
    match table.column(column, context.names.epoch).map(|column| &table.columns[column].value) {
        Some(ValueSource::Default(formula)) => evaluate_formula(walk, context, formula),
        _ => Ok(()),
    }
}

/// Walks the functions that a default, a check, an index or a generated column calls.
pub(super) fn evaluate_formula<'s>(
    walk: &mut Walk<'s>,
    context: Context<'s>,
    formula: &Formula,
) -> Walked<()> {
    for name in &formula.calls {
        if only_builtin(walk.schema, name).is_none() {
            call(walk, context, name, &[])?;
        }
    }
    Ok(())
}
