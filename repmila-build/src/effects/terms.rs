//! Gathers the terms of a finished draft.

use repmila_core::__private::{ByColumn, Terms};
use repmila_core::Kind;

use super::query::Rows;
use super::values::Domain;
use super::walk::{Draft, DraftId, Drafts, Stage, Walk};
use super::{Conversion, OutputColumn, SqlValue};
use crate::schema::{RelationId, Schema};

/// Only the statement's own SQL runs exactly once, and has the statement's parameters. So only its values mean
/// anything outside the statement.
fn has_own_values(draft: &Draft) -> bool {
    !draft.indirect && draft.stage == Stage::Main
}

pub(super) fn names_row(draft: &Draft) -> bool {
    draft.key.is_some() && has_own_values(draft)
}

/// `rows` is the result of the draft's statement.
pub(super) fn terms(walk: &mut Walk<'_>, id: DraftId, rows: &Rows) -> Terms<SqlValue> {
    let Walk { schema, drafts, notes, locals, variables, .. } = walk;
    let draft = &drafts[id];
    let mut terms = Terms { filter: filter_of_cascade(draft, drafts), ..Terms::default() };
    if has_own_values(draft) {
        terms.key = draft.key.clone().unwrap_or_default();
        if let Some((_, key)) = draft.repeated_exclusion() {
            terms.key.clone_from(key);
        }
        terms.filter.extend(draft.filter.clone());
        if !draft.may_be_undone && !notes.is_rewritten {
            terms.sets.clone_from(&draft.sets);
            terms.sets.retain(|_, value| !value.is_null());
            terms.other_keys.clone_from(&draft.other_keys);
        }
        // With several changes in a statement, it could not be told which of them a check belongs to.
        if notes.sole_change().is_some()
            && let Some(key) = checked_key(draft, drafts)
        {
            terms.key = key;
        }
        // The result of a statement in a function does not reach the application.
        if variables.is_none() && !notes.is_rewritten && !rows.open {
            terms.returns = returned(schema, id, draft, rows);
        }
    }
    terms.map(|column, value| {
        let domain = Domain::of_column(schema, draft.relation, column);
        let taken = domain.take(schema, locals, value);
        // A function can have a time zone of its own, so nobody outside it can repeat such a conversion.
        if variables.is_some() && is_converted_by_settings(&taken) {
            let unknown = locals.fresh();
            return domain.take(schema, locals, &unknown);
        }
        taken
    })
}

fn is_converted_by_settings(value: &SqlValue) -> bool {
    let SqlValue::Parameter(own) = value else { return false };
    own.depends_on_settings && own.conversion == Conversion::Other
}

/// For the check of a foreign key, the parent's key, if the statement shows all of it.
fn checked_key(draft: &Draft, drafts: &Drafts) -> Option<ByColumn<SqlValue>> {
    let link = draft.child.as_ref()?;
    let child = &drafts[link.draft];
    if !has_own_values(child) {
        return None;
    }
    let mut key = ByColumn::new();
    for (referred, referring) in &link.columns {
        // A foreign key with a NULL in it is not checked.
        key.insert(
            referred.clone(),
            child.stored(referring).filter(|value| !value.is_null())?.clone(),
        );
    }
    Some(key)
}

/// For the action of a foreign key, the values that the children have from their parent's key.
fn filter_of_cascade(draft: &Draft, drafts: &Drafts) -> ByColumn<SqlValue> {
    let mut filter = ByColumn::new();
    let Some(link) = draft.parent.as_ref().filter(|_| draft.stage == Stage::Main) else {
        return filter;
    };
    let parent = &drafts[link.draft];
    let inherited = filter_of_cascade(parent, drafts);
    for (referring, referred) in &link.columns {
        let own = parent.picked_by(referred).filter(|_| has_own_values(parent));
        if let Some(value) = own.or(inherited.get(referred)) {
            filter.insert(referring.clone(), value.clone());
        }
    }
    filter
}

/// The columns of the draft's one row that the result shows, as the draft has found or created them.
fn returned(schema: &Schema, id: DraftId, draft: &Draft, rows: &Rows) -> ByColumn<SqlValue> {
    let mut returns = ByColumn::new();
    if !draft.has_at_most_one_row() {
        return returns;
    }
    let updates = matches!(draft.operation.kind, Kind::Update | Kind::Upsert);
    for (position, output) in rows.outputs.iter().enumerate() {
        let Some((_, column)) = output.shows.as_ref().filter(|(source, _)| *source == id) else {
            continue;
        };
        let is_changed = updates && draft.operation.writes.contains(column);
        if output.may_be_blanked || is_changed || !can_be_passed_on(schema, draft.relation, column)
        {
            continue;
        }
        let namesakes = rows.outputs.iter().filter(|other| other.name == output.name).count();
        let name = Some(output.name.clone()).filter(|_| namesakes == 1);
        let spelling = Domain::of_column(schema, draft.relation, column).spelling("$");
        returns.entry(column.clone()).or_insert(SqlValue::Output(OutputColumn {
            position,
            name,
            spelling,
        }));
    }
    returns
}

/// Whether the column is never NULL, and its values come back from Rust byte for byte, for the guard to compare.
fn can_be_passed_on(schema: &Schema, relation: RelationId, column: &str) -> bool {
    schema.is_known_not_null(relation, column)
        && schema.survives_decoding(&schema[relation], column)
}
