//! Looks through a *simple* view, which picks some rows and columns of one table. Using such a view is using
//! its table, so keys and locks reach the table's rows.

use repmila_core::Kind;

use super::rows::{Item, Output};
use super::shapes::is_scalar;
use super::{QueryReader, from_and_where};
use crate::base::limits;
use crate::effects::database::apply_policies;
use crate::effects::walk::{Context, NameRules, SearchPath, Stage, Walked};
use crate::schema::{RelationId, Schema, ValueSource};
use crate::sql::{Expr, QueryBody, Select, Source};

/// The query of a simple view.
struct Layer<'s> {
    select: &'s Select,
    names: NameRules<'s>,
    /// The table or view in its FROM list, and the name that it has there.
    beneath: RelationId,
    alias: &'s str,
}

impl<'s> Layer<'s> {
    fn of(schema: &'s Schema, relation: RelationId) -> Option<Self> {
        let view = schema[relation].view.as_ref()?;
        let query = &view.query;
        let QueryBody::Select(select) = &query.body else { return None };
        let [Source::Relation { name, alias, sample }] = select.from.as_slice() else {
            return None;
        };
        let names =
            NameRules { path: SearchPath::Known(&view.path), ..NameRules::as_of(view.epoch) };
        let beneath = names.relation(schema, name).ok()??;
        let own_name = alias.name.as_ref().unwrap_or(&name.name);
        let is_plain = |expr: &Expr| match expr {
            Expr::Star(path) => path.last().is_none_or(|name| name == own_name),
            _ => is_scalar(schema, expr),
        };
        let is_simple = query.with.is_empty()
            && query.order.is_empty()
            && query.limits.is_empty()
            && !query.has_row_limit
            && query.locks.is_empty()
            && !select.grouped
            && sample.is_empty()
            && alias.columns.is_empty()
            && !schema[relation].open
            && !schema[beneath].open
            && select.targets.iter().all(|target| is_plain(&target.expr));
        is_simple.then_some(Self { select, names, beneath, alias: own_name })
    }
}

/// The views from this relation down to a table, if all are simple, and that table.
fn layers(schema: &Schema, mut relation: RelationId) -> Option<(Vec<RelationId>, RelationId)> {
    let mut views = Vec::new();
    while schema[relation].view.is_some() && views.len() < limits::CALL_DEPTH {
        views.push(relation);
        relation = Layer::of(schema, relation)?.beneath;
    }
    schema[relation].view.is_none().then_some((views, relation))
}

pub(super) fn is_table_or_simple_view(schema: &Schema, relation: RelationId) -> bool {
    layers(schema, relation).is_some()
}

/// The table beneath a simple view, if an UPDATE or DELETE of the view is nothing but one of that table.
pub fn table_written_through(schema: &Schema, view: RelationId) -> Option<RelationId> {
    let adds_nothing = |view: &RelationId| {
        let filter = Layer::of(schema, *view).and_then(|layer| layer.select.filter.as_ref());
        // WITH CHECK OPTION would run a subquery of the condition again, for the new row.
        let has_subquery =
            filter.into_iter().flat_map(Expr::parts).any(|part| matches!(part, Expr::Subquery(_)));
        let has_default = schema[*view]
            .live_columns()
            .any(|(_, column)| !matches!(column.value, ValueSource::Null));
        schema[*view].attachments.is_empty() && !has_subquery && !has_default
    };
    let (views, table) = layers(schema, view)?;
    views.iter().all(adds_nothing).then_some(table)
}

/// Starts a draft on a table, or on the table beneath a simple view, and returns the item for it.
pub fn table_item(
    reader: &mut QueryReader<'_, '_>,
    relation: RelationId,
    kind: Kind,
    alias: &str,
) -> Walked<Item> {
    let QueryReader { walk, context, .. } = reader;
    let Some(layer) = Layer::of(walk.schema, relation) else {
        let draft = walk.draft(*context, relation, kind);
        apply_policies(walk, *context, draft)?;
        return Ok(reader.item(relation, Some(draft), alias));
    };
    walk.notes.relations.insert(relation);
    walk.visited.views.push(relation);
    // The view's query becomes part of the query that uses it, and so runs just as often.
    let inside =
        Context { indirect: context.indirect, ..walk.enter(*context, layer.names, Stage::Main)? };
    let mut item = open(&mut QueryReader::new(walk, inside), &layer, kind)?;

    let view = reader.item(relation, None, alias);
    item.rows.outputs.truncate(view.rows.outputs.len());
    item.rows = item.rows.renamed(&view.rows.names());
    Ok(Item { alias: view.alias, schema: view.schema, ..item })
}

/// The item beneath a view, with the view's rows and outputs.
fn open(reader: &mut QueryReader<'_, '_>, layer: &Layer<'_>, kind: Kind) -> Walked<Item> {
    let item = table_item(reader, layer.beneath, kind, layer.alias)?;
    reader.scopes.items().push(item);
    if let Some(filter) = &layer.select.filter {
        from_and_where(reader, &[], Some(filter))?;
    }
    let mut item = reader.scopes.items()[0].clone();
    let beneath = std::mem::take(&mut item.rows.outputs);
    let is_own = |qualifier: &[String]| qualifier.last().is_none_or(|name| name == layer.alias);
    let column_at = |path: &[String]| {
        let (name, qualifier) = path.split_last()?;
        beneath.iter().find(|output| output.name == *name && is_own(qualifier))
    };
    for target in &layer.select.targets {
        if let Expr::Star(_) = &target.expr {
            item.rows.outputs.extend(beneath.iter().cloned());
        } else if let Expr::Column(path) = &target.expr
            && let Some(column) = column_at(path)
        {
            item.rows.outputs.push(column.clone());
        } else {
            // The query that uses the view may read or test the result, so its inputs count as both.
            reader.testing(|reader| reader.exprs([&target.expr]))?;
            item.rows.outputs.push(Output::default());
        }
    }
    Ok(item)
}
