//! The AFTER triggers of a statement's one change.

use repmila_core::Kind;

use super::body::run_body;
use super::{Runs, Sequel, as_type};
use crate::effects::SqlValue;
use crate::effects::database::{is_for_other_columns, may_run_before_key_checks};
use crate::effects::order::perhaps;
use crate::effects::walk::{Context, Draft, Stage, Variables, Walk};
use crate::schema::{Attach, Comparison, Presence, RelationId, Schema};
use crate::sql::{Attachment, Event, Firing, Procedure};

pub(super) fn of_change<'s>(walk: &mut Walk<'s>, context: Context<'s>) -> Option<Sequel> {
    let schema = walk.schema;
    let change = walk.drafts[walk.notes.sole_change()?].clone();
    let table = &schema[change.relation];
    let event = match change.operation.kind {
        Kind::Insert | Kind::Append | Kind::InsertIfAbsent => Event::Insert,
        Kind::Update => Event::Update,
        Kind::Delete => Event::Delete,
        _ => return None,
    };
    let mut triggers = after_triggers(schema, change.relation);
    triggers.retain(|trigger| trigger.what.events.contains(&event));
    triggers.retain(|own| {
        event != Event::Update || !is_for_other_columns(own, table, &change.operation.writes)
    });
    triggers.sort_by_key(|trigger| &trigger.name);
    let is_plain = |trigger: &&Attach| {
        let what = &trigger.what;
        what.each_row
            && !what.deferrable
            && what.transitions.is_empty()
            && trigger.presence == Presence::Sure
    };
    let fires_more = |draft: &Draft| {
        draft.operation.cascade
            && draft.operation.kind.changes()
            && !after_triggers(schema, draft.relation).is_empty()
    };
    if triggers.is_empty()
        || !triggers.iter().all(is_plain)
        || schema.family(change.relation).len() > 1
        || may_run_before_key_checks(table)
        || walk.drafts.has_stage(Stage::During)
        || walk
            .drafts
            .real()
            .into_iter()
            .any(|id| walk.drafts[id].stage == Stage::Main && fires_more(&walk.drafts[id]))
    {
        return None;
    }

    let row = TriggerRow::new(walk, &change, event);
    let mut statements = Vec::new();
    for trigger in triggers {
        let [routine] = schema.routines_named(trigger.what.function.as_ref()?)[..] else {
            return None;
        };
        let variables = row.variables(&schema[routine].definition.body);
        let body = run_body(walk, context, routine, variables, Some(event))?;
        let is_sure_to_fire = trigger.what.conditions.is_empty()
            && (event != Event::Update || trigger.what.columns.is_empty())
            && matches!(trigger.firing, Some(Firing::Ordinary | Firing::Always));
        statements.extend(if is_sure_to_fire { body } else { vec![perhaps(body)] });
    }
    let runs = if change.surely_inserts() {
        Runs::Once
    } else if change.has_at_most_one_row() {
        Runs::IfRowIsWritten
    } else {
        Runs::ForEachRow
    };
    Some(Sequel { statements, runs })
}

fn after_triggers(schema: &Schema, table: RelationId) -> Vec<&Attach> {
    let family = schema.family(table).into_iter();
    let triggers = family.flat_map(|member| schema[member].attached(Attachment::Trigger));
    triggers.filter(|trigger| !trigger.what.before).collect()
}

/// The values in NEW and OLD. Each is listed with its row's name and its column.
struct TriggerRow(Vec<(&'static str, String, SqlValue)>);

impl TriggerRow {
    fn new(walk: &mut Walk<'_>, change: &Draft, event: Event) -> Self {
        let schema = walk.schema;
        let table = &schema[change.relation];
        let mut values = Vec::new();
        for (column, _) in table.live_columns() {
            let mut value = |known: Option<&SqlValue>| {
                // With several rows, a local value may stand for another value in each.
                let known = known.filter(|own| {
                    change.has_at_most_one_row() || !matches!(own, SqlValue::Local(_))
                });
                let exact = match schema.comparison(table, column) {
                    Comparison::Exact(family) => {
                        as_type(schema, known.cloned(), &family.to_string())
                    }
                    _ => None,
                };
                exact.unwrap_or_else(|| walk.locals.fresh())
            };
            let old = value(change.picked_by(column));
            let is_kept = event == Event::Update && !change.operation.writes.contains(column);
            let new = if is_kept { old.clone() } else { value(change.stored(column)) };
            if event != Event::Insert {
                values.push(("old", column.clone(), old));
            }
            if event != Event::Delete {
                values.push(("new", column.clone(), new));
            }
        }
        Self(values)
    }

    fn variables(&self, body: &Procedure) -> Variables {
        let mut variables = Variables::default();
        for (row, column, value) in &self.0 {
            if body.leaves_alone(row) && !body.assigns.includes(column) {
                variables.fix(&[row, column], value.clone());
            }
        }
        variables
    }
}
