//! Walks a change through a view, which may change any rows of the view's tables.

use repmila_core::Kind;

use super::ChangeTarget;
use crate::effects::database::{evaluate_default, fire_triggers, read_view};
use crate::effects::query::{Demand, Item, QueryReader, from_and_where, query};
use crate::effects::walk::Walked;
use crate::schema::RelationId;
use crate::sql::{Action, Assignments, Event};

pub(super) fn change_through_view(target: &mut ChangeTarget<'_, '_, '_>) -> Walked<()> {
    let reader = &mut *target.reader;
    let first_draft = reader.walk.drafts.next_id();
    let first_view = reader.walk.visited.views.len();
    read_view(reader.walk, reader.context, target.relation)?;
    let reads_beneath = reader.walk.drafts.real_in(reader.walk.drafts.since(first_draft));
    // The view itself comes first, and then the views that it is made from.
    let layers = reader.walk.visited.views[first_view..].to_vec();

    let rows = reader.item(target.relation, None, target.alias).rows;
    let own = Item { alias: target.alias.to_owned(), rows, ..Item::default() };
    let excluded = Item { alias: "excluded".to_owned(), qualified_only: true, ..own.clone() };
    reader.scopes.items().extend([own, excluded]);
    let (actions, conditions) = match &target.change.action {
        Action::Merge { actions, conditions } => (actions.as_slice(), conditions.as_slice()),
        action => (std::slice::from_ref(action), [].as_slice()),
    };
    from_and_where(reader, &target.change.from, None)?;
    reader.exprs(target.change.filter.iter().chain(conditions))?;

    for action in actions {
        for (event, kind) in walk_action(target.reader, action)? {
            let mut is_replaced = false;
            for layer in &layers {
                let has_instead_trigger = change_layer(target.reader, *layer, event, kind)?;
                is_replaced |= has_instead_trigger && *layer == target.relation;
            }
            if is_replaced {
                continue;
            }
            for read in &reads_beneath {
                let draft = target.reader.walk.drafts.copy_as(*read, kind);
                target.reader.walk.drafts[draft].tests_all = true;
                target.row_change(draft).of_every_column(event)?;
            }
        }
    }
    Ok(())
}

/// Walks the triggers and defaults of one view. Returns whether a trigger runs in place of the change.
fn change_layer(
    reader: &mut QueryReader<'_, '_>,
    view: RelationId,
    event: Event,
    kind: Kind,
) -> Walked<bool> {
    let QueryReader { walk, context, .. } = reader;
    let placeholder = walk.draft(*context, view, kind);
    walk.drafts[placeholder].scratch = true;
    let fired = fire_triggers(walk, *context, placeholder, event)?;
    let relation = &walk.schema[view];
    for (column, _) in relation.live_columns() {
        evaluate_default(walk, *context, relation, column)?;
    }
    Ok(fired.replaces_change)
}

/// Walks the expressions of an action, and returns each thing that the action may do to a row.
fn walk_action(reader: &mut QueryReader<'_, '_>, action: &Action) -> Walked<Vec<(Event, Kind)>> {
    match action {
        Action::Insert(insert) => {
            if let Some(source) = &insert.source {
                query(reader, source, Demand::AsNeeded)?;
            }
            let Some(conflict) = &insert.conflict else {
                return Ok(vec![(Event::Insert, Kind::Insert)]);
            };
            let mut events = vec![(Event::Insert, Kind::InsertIfAbsent)];
            if let Some(assignments) = &conflict.update {
                walk_values(reader, assignments)?;
                events.push((Event::Update, Kind::Update));
            }
            reader.exprs(&conflict.filter)?;
            Ok(events)
        }
        Action::Update(assignments) => {
            walk_values(reader, assignments)?;
            Ok(vec![(Event::Update, Kind::Update)])
        }
        Action::Delete | Action::Merge { .. } => Ok(vec![(Event::Delete, Kind::Delete)]),
    }
}

fn walk_values(reader: &mut QueryReader<'_, '_>, assignments: &Assignments) -> Walked<()> {
    let values = assignments.columns.iter().filter_map(|(_, value)| value.as_ref());
    reader.exprs(values.chain(&assignments.others))
}
