//! Walks INSERT and ON CONFLICT.

use repmila_core::{Columns, Kind};

use super::new_rows::NewRows;
use super::{ChangeTarget, Given, assignments};
use crate::effects::change_log::{ChangeDetails, ConflictUpdate, Insertion};
use crate::effects::database::{Changed, evaluate_default};
use crate::effects::query::{Demand, Item, query};
use crate::effects::unique::{Taken, Unique, unique_indexes};
use crate::effects::walk::{DraftId, Walked};
use crate::schema::ValueSource;
use crate::sql::{Arbiter, Event, Expr, Insert};

pub(super) fn insert(target: &mut ChangeTarget<'_, '_, '_>, insert: &Insert) -> Walked<DraftId> {
    let schema = target.reader.walk.schema;
    let (given, new_rows) = given(target, insert)?;
    let draft = target.start(Kind::Insert)?;
    let set = columns_set(target, &given)?;
    let changed = target.row_change(draft).consequences(Event::Insert, Changed::columns(set))?;
    let taken = taken(target, insert, &given, &changed.by_database);
    let mut insertion =
        Insertion { given, taken, by_database: changed.by_database, on_conflict: None };

    let own = &mut target.reader.walk.drafts[draft];
    own.operation.kind = kind(insert, &insertion.taken);
    new_rows.describe(schema, own, &insertion);
    let caused = target.reader.walk.drafts.since(draft);
    insertion.on_conflict = do_update(target, draft, insert, &insertion.taken.sole_key(schema))?;
    target.log(caused, ChangeDetails::Insert(Box::new(insertion)));
    Ok(draft)
}

/// Checks the list of columns, and walks the VALUES or the query after it.
fn given(target: &mut ChangeTarget<'_, '_, '_>, insert: &Insert) -> Walked<(Given, NewRows)> {
    let table = &target.reader.walk.schema[target.relation];
    for name in &insert.columns {
        if table.column(name, target.reader.context.names.epoch).is_none() && !table.open {
            return Err(table.unknown_column(name));
        }
    }
    let source = match &insert.source {
        Some(source) => Some(query(target.reader, source, Demand::AsNeeded)?),
        None => None,
    };
    let given = Given::new(table, insert, source.as_ref());
    let new_rows = NewRows::new(target.reader, target.relation, insert, &given, source.as_ref());
    Ok((given, new_rows))
}

/// The columns of the new rows that may hold something other than NULL. It walks the defaults that are used.
fn columns_set(target: &mut ChangeTarget<'_, '_, '_>, given: &Given) -> Walked<Columns> {
    let table = &target.reader.walk.schema[target.relation];
    let mut set = Columns::new();
    for (name, column) in table.live_columns() {
        let is_default = |value: &&Expr| matches!(value, Expr::Default);
        if given.values(name).is_none_or(|values| values.iter().any(is_default)) {
            evaluate_default(target.reader.walk, target.reader.context, table, name)?;
        }
        if given.position(name).is_some() || !matches!(column.value, ValueSource::Null) {
            set.insert(name.clone());
        }
    }
    Ok(set)
}

/// Sorts the table's unique indexes by what happens when a new row meets an old one in them.
fn taken(
    target: &ChangeTarget<'_, '_, '_>,
    insert: &Insert,
    given: &Given,
    by_database: &Columns,
) -> Taken {
    let schema = target.reader.walk.schema;
    let table = &schema[target.relation];
    let gets_fresh_value = |name: &String| {
        let column =
            table.column(name, target.reader.context.names.epoch).map(|at| &table.columns[at]);
        let has_fresh_default =
            column.is_some_and(|column| matches!(column.value, ValueSource::Fresh(_)));
        let is_fresh = |value: &&Expr| {
            schema.is_fresh_in_statement(value)
                || has_fresh_default && matches!(value, Expr::Default)
        };
        !by_database.contains(name)
            && given.values(name).is_some_and(|values| values.iter().all(is_fresh))
    };
    let can_meet = |Unique { owner, index, .. }: &Unique<'_>| {
        !index.key().is_some_and(|key| owner.list(key).iter().any(gets_fresh_value))
    };
    let is_named = |index: &Unique<'_>| {
        insert.conflict.as_ref().is_some_and(|conflict| is_arbiter(&conflict.arbiter, index))
    };
    let (arbiters, others): (Vec<_>, Vec<_>) =
        unique_indexes(schema, target.relation).into_iter().partition(is_named);
    // PostgreSQL has found an arbiter, so one that is not found here may be on any columns.
    let has_unknown_arbiter = insert.conflict.is_some() && arbiters.is_empty();
    let ids =
        |indexes: Vec<Unique<'_>>| indexes.into_iter().filter(can_meet).map(|own| own.id).collect();
    Taken {
        arbiters: if has_unknown_arbiter { None } else { Some(ids(arbiters)) },
        others: ids(others),
    }
}

/// Whether ON CONFLICT may mean this index.
fn is_arbiter(arbiter: &Arbiter, Unique { owner, index, .. }: &Unique<'_>) -> bool {
    match arbiter {
        Arbiter::Constraint(name) => index.name == *name,
        Arbiter::Columns(names) => index
            .columns
            .as_ref()
            .is_some_and(|columns| owner.names(columns) == names.iter().cloned().collect()),
        Arbiter::Expressions => index.columns.is_none(),
        Arbiter::Any => true,
    }
}

fn kind(insert: &Insert, taken: &Taken) -> Kind {
    // With no arbiter that an existing row can be in, ON CONFLICT never applies.
    let can_conflict = taken.arbiters.as_ref().is_none_or(|arbiters| !arbiters.is_empty());
    match &insert.conflict {
        Some(conflict) if can_conflict && conflict.update.is_some() => Kind::Upsert,
        Some(_) if can_conflict => Kind::InsertIfAbsent,
        _ if taken.others.is_empty() => Kind::Append,
        _ => Kind::Insert,
    }
}

/// Walks ON CONFLICT DO UPDATE, if the statement has that. `arbiter` is the key that it goes by.
fn do_update(
    target: &mut ChangeTarget<'_, '_, '_>,
    draft: DraftId,
    insert: &Insert,
    arbiter: &Columns,
) -> Walked<Option<ConflictUpdate>> {
    let Some(conflict) = &insert.conflict else { return Ok(None) };
    let Some(update) = &conflict.update else { return Ok(None) };
    let reader = &mut *target.reader;
    let excluded = reader.item(target.relation, None, "excluded");
    reader.scopes.items().push(Item { qualified_only: true, ..excluded });
    reader.walk.drafts[draft].filtered |= conflict.filter.is_some();
    reader.testing(|reader| reader.exprs(&conflict.filter))?;
    let first_draft = reader.walk.drafts.next_id();
    let changed = assignments::assign(target, draft, update, arbiter)?;
    Ok(Some(ConflictUpdate { changed, caused: target.reader.walk.drafts.since(first_draft) }))
}
