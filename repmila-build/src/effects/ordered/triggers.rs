//! The row triggers of a statement's one change.

use repmila_core::Kind;

use super::body::run_body;
use super::{Ordered, Runs, as_type};
use crate::effects::SqlValue;
use crate::effects::database::{is_for_other_columns, may_run_before_key_checks};
use crate::effects::order::{Statements, perhaps};
use crate::effects::walk::{Context, Draft, RowCount, Stage, Variables, Walk};
use crate::schema::{Attach, Comparison, Presence, RelationId, RoutineId, ValueSource};
use crate::sql::{Attachment, Event, Firing, Procedure};

pub(super) fn of_change<'s>(walk: &mut Walk<'s>, context: Context<'s>) -> Option<Ordered> {
    let schema = walk.schema;
    let change = walk.drafts[walk.notes.sole_change()?].clone();
    let table = &schema[change.relation];
    let event = match change.operation.kind {
        Kind::Insert | Kind::Append | Kind::InsertIfAbsent => Event::Insert,
        Kind::Update => Event::Update,
        Kind::Delete => Event::Delete,
        _ => return None,
    };
    let mut triggers: Vec<_> = table.attached(Attachment::Trigger).collect();
    triggers.retain(|trigger| trigger.what.events.contains(&event));
    triggers.retain(|own| {
        event != Event::Update || !is_for_other_columns(own, table, &change.operation.writes)
    });
    triggers.sort_by_key(|trigger| &trigger.name);
    if triggers.is_empty()
        || schema.family(change.relation).len() > 1
        || may_run_before_key_checks(table)
        || cascades_fire_triggers(walk)
    {
        return None;
    }
    let (before, after): (Vec<_>, Vec<_>) = triggers.into_iter().partition(|own| own.what.before);
    let mut fired = FiredTriggers { walk, context, change: &change, event };
    let before = match fired.before(&before) {
        Some(statements) => statements,
        None if fired.walk.drafts.has_stage(Stage::During) => return None,
        None => Vec::new(),
    };
    let after = fired.after(&after)?;
    let runs = if change.surely_inserts() {
        Runs::Once
    } else if change.has_at_most_one_row() {
        Runs::IfRowIsWritten
    } else {
        Runs::ForEachRow
    };
    Some(Ordered::Around { before, after, runs })
}

fn cascades_fire_triggers(walk: &Walk<'_>) -> bool {
    let has_after_trigger = |table: RelationId| {
        walk.schema[table].attached(Attachment::Trigger).any(|own| !own.what.before)
    };
    walk.drafts.real().into_iter().map(|id| &walk.drafts[id]).any(|draft| {
        let is_cascade =
            draft.stage == Stage::Main && draft.operation.cascade && draft.operation.kind.changes();
        is_cascade && walk.schema.family(draft.relation).into_iter().any(has_after_trigger)
    })
}

struct FiredTriggers<'a, 's> {
    walk: &'a mut Walk<'s>,
    context: Context<'s>,
    change: &'a Draft,
    event: Event,
}

impl<'s> FiredTriggers<'_, 's> {
    /// BEFORE triggers run in the midst of their statement. They come first only in an INSERT of one row that
    /// reads nothing and calls nothing.
    fn before(&mut self, triggers: &[&Attach]) -> Option<Statements> {
        let Walk { schema, notes, .. } = &*self.walk;
        let table = &schema[self.change.relation];
        let has_policy = table.attached(Attachment::Policy).next().is_some();
        if self.change.offered != RowCount::One
            || notes.has_own_source
            || notes.own_calls > 0
            || has_policy
        {
            return None;
        }
        // The row that is stored has what the triggers have assigned, and its generated columns.
        let bodies: Vec<_> = triggers.iter().map(|own| self.body_of(own)).collect::<Option<_>>()?;
        let mut offered = self.change.clone();
        offered.sets.retain(|name, _| {
            let is_generated = table.live_columns().any(|(own, column)| {
                own == name && matches!(column.value, ValueSource::Generated(_))
            });
            !is_generated && !bodies.iter().any(|body| body.assigns.includes(name))
        });
        let mut statements = Vec::new();
        let mut may_be_skipped = false;
        for (trigger, body) in triggers.iter().zip(bodies) {
            let row = TriggerRow::new(self.walk, &offered, self.event);
            let own = self.run(trigger, &row)?;
            statements.extend(if may_be_skipped { vec![perhaps(own)] } else { own });
            may_be_skipped |= body.returns_other;
        }
        Some(statements)
    }

    fn after(&mut self, triggers: &[&Attach]) -> Option<Statements> {
        let mut statements = Vec::new();
        if !triggers.is_empty() {
            let row = TriggerRow::new(self.walk, self.change, self.event);
            for trigger in triggers {
                statements.extend(self.run(trigger, &row)?);
            }
        }
        Some(statements)
    }

    fn routine_of(&self, trigger: &Attach) -> Option<RoutineId> {
        let [routine] = self.walk.schema.routines_named(trigger.what.function.as_ref()?)[..] else {
            return None;
        };
        Some(routine)
    }

    fn body_of(&self, trigger: &Attach) -> Option<&'s Procedure> {
        Some(&self.walk.schema[self.routine_of(trigger)?].definition.body)
    }

    fn run(&mut self, trigger: &Attach, row: &TriggerRow) -> Option<Statements> {
        let what = &trigger.what;
        let routine = self.routine_of(trigger)?;
        let definition = &self.walk.schema[routine].definition;
        // A function that is not volatile reads from the snapshot of the statement that has fired it.
        let is_plain =
            what.each_row && !what.deferrable && what.transitions.is_empty() && definition.volatile;
        if !is_plain || trigger.presence != Presence::Sure {
            return None;
        }
        let body = run_body(
            self.walk,
            self.context,
            routine,
            row.variables(&definition.body),
            Some(self.event),
        )?;
        let is_sure_to_fire = what.conditions.is_empty()
            && (self.event != Event::Update || what.columns.is_empty())
            && matches!(trigger.firing, Some(Firing::Ordinary | Firing::Always));
        Some(if is_sure_to_fire { body } else { vec![perhaps(body)] })
    }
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
            values.push((
                "old",
                column.clone(),
                if event == Event::Insert { SqlValue::null() } else { old },
            ));
            values.push((
                "new",
                column.clone(),
                if event == Event::Delete { SqlValue::null() } else { new },
            ));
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
