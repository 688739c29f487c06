//! Walks WITH, SELECT, VALUES and set operations.

use repmila_core::Kind;

use super::locks::{add_doubtful_locks, lock_items};
use super::rows::{Item, Output, Rows};
use super::shapes::{is_scalar, tested_for_no_row};
use super::{QueryReader, Selection, columns, from_and_where};
use crate::effects::LoggedCte;
use crate::effects::change::change;
use crate::effects::walk::{DraftId, RowCount, Walked};
use crate::sql::{Cte, Expr, Query, QueryBody, Select, Target};

/// How much of a query PostgreSQL runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Demand {
    /// It is sure to be run to its end.
    Whole,
    /// It may be stopped early, or not be run at all.
    AsNeeded,
}

pub fn query(reader: &mut QueryReader<'_, '_>, query: &Query, demand: Demand) -> Walked<Rows> {
    let outer_ctes = reader.scopes.ctes.len();
    let outer_texts = reader.scopes.cte_texts.len();
    with_clause(reader, query)?;
    let first_draft = reader.walk.drafts.next_id();
    let has_limit = !query.limits.is_empty();
    reader.scopes.open();
    let mut rows = body(reader, query, if has_limit { Demand::AsNeeded } else { demand })?;
    // A SELECT deals with these clauses itself, since they can also name the tables of its FROM list.
    if !matches!(query.body, QueryBody::Select(_)) {
        reader.scopes.items().push(Item { rows: rows.clone(), ..Item::default() });
        for expr in &query.order {
            reader.expr(expr, &rows.names())?;
        }
        for clause in &query.locks {
            add_doubtful_locks(reader, reader.walk.drafts.since(first_draft), clause);
            rows.missed_without_result = None;
        }
    }
    reader.exprs(&query.limits)?;
    if has_limit {
        rows.mirrors = None;
        rows.missed_without_result = None;
        if rows.count != RowCount::Any {
            rows.count = RowCount::AtMostOne;
        }
    }
    reader.scopes.close();
    reader.scopes.ctes.truncate(outer_ctes);
    reader.scopes.cte_texts.truncate(outer_texts);
    Ok(rows)
}

fn with_clause(reader: &mut QueryReader<'_, '_>, outer: &Query) -> Walked<()> {
    let is_recursive = outer.recursive;
    let logged =
        |cte: &Cte| LoggedCte { name: cte.name.clone(), text: cte.text.clone(), is_recursive };
    if is_recursive {
        reader.scopes.cte_texts.extend(outer.with.iter().map(logged));
        // Each CTE can use any of them before that one has been walked.
        for cte in &outer.with {
            let rows = Rows { correlated: true, ..Rows::unknown().renamed(&cte.columns) };
            reader.scopes.ctes.push((cte.name.clone(), rows));
        }
    }
    for cte in &outer.with {
        let (rows, correlated) =
            reader.watching_scopes(|reader| query(reader, &cte.query, Demand::AsNeeded))?;
        let mut rows = Rows { correlated, ..rows.renamed(&cte.columns) };
        rows.open |= cte.adds_columns;
        reader.scopes.ctes.push((cte.name.clone(), rows));
        if !is_recursive {
            reader.scopes.cte_texts.push(logged(cte));
        }
    }
    Ok(())
}

fn body(reader: &mut QueryReader<'_, '_>, whole: &Query, demand: Demand) -> Walked<Rows> {
    match &whole.body {
        QueryBody::Select(own) => select(reader, own, whole, demand),
        QueryBody::Change(own) => change(reader, own),
        QueryBody::Nested(inner) => query(reader, inner, demand),
        QueryBody::Values(rows) => {
            reader.exprs(rows.iter().flatten())?;
            let width = rows.first().map_or(0, Vec::len);
            let outputs = (1..=width).map(|number| Output::named(format!("column{number}")));
            Ok(Rows { outputs: outputs.collect(), ..Rows::default() })
        }
        QueryBody::Combined(left, right) => {
            let left = query(reader, left, Demand::AsNeeded)?;
            query(reader, right, Demand::AsNeeded)?;
            let outputs = left.names().into_iter().map(Output::named).collect();
            Ok(Rows { outputs, open: left.open, ..Rows::default() })
        }
    }
}

fn select(
    reader: &mut QueryReader<'_, '_>,
    select: &Select,
    query: &Query,
    demand: Demand,
) -> Walked<Rows> {
    let mut filter = select.filter.as_ref();
    let mut count_without_tables =
        if filter.is_some() { RowCount::AtMostOne } else { RowCount::One };
    if let Some(subquery) = filter.and_then(tested_for_no_row)
        && select.from.is_empty()
    {
        filter = None;
        let found = reader.testing(|reader| self::query(reader, subquery, Demand::AsNeeded))?;
        if let Some(read) = found.mirrors {
            count_without_tables = RowCount::OneUnlessFound(read);
        }
    }
    let selection = from_and_where(reader, &select.from, filter)?;
    let mut rows = targets(reader, &select.targets)?;
    let result_names = rows.names();
    for expr in select.grouping.iter().chain(&query.order) {
        reader.expr(expr, &result_names)?;
    }
    for draft in reader.scopes.items().iter().filter_map(|item| item.draft) {
        reader.walk.drafts[draft].lazy = demand == Demand::AsNeeded || select.grouped;
    }
    for clause in &query.locks {
        lock_items(reader, clause);
    }

    let mut per_row = select.targets.iter().map(|target| &target.expr).chain(&query.order);
    let has_one_result_per_row =
        !select.grouped && per_row.all(|expr| is_scalar(reader.walk.schema, expr));
    if select.grouped {
        rows.outputs.iter_mut().for_each(|output| output.may_be_blanked = true);
    }
    if has_one_result_per_row {
        rows.count =
            if select.from.is_empty() { count_without_tables } else { count_of_items(reader) };
        rows.missed_without_result = sole_search(reader, query);
        rows.shown_by_result = reader.scopes.shown_by_result();
        if let [item] = reader.scopes.items().as_slice()
            && selection == Selection::KeyAlone
        {
            rows.mirrors = item.rows.mirrors.filter(|draft| !reader.walk.drafts[*draft].filtered);
        }
    }
    Ok(rows)
}

/// How many rows the FROM list of the innermost scope yields.
fn count_of_items(reader: &mut QueryReader<'_, '_>) -> RowCount {
    let drafts = &reader.walk.drafts;
    let has_at_most_one = |item: &Item| {
        let is_keyed = item.draft.is_some_and(|draft| drafts[draft].key.is_some());
        !item.nullable && (is_keyed || item.rows.count != RowCount::Any)
    };
    if reader.scopes.items().iter().all(has_at_most_one) {
        RowCount::AtMostOne
    } else {
        RowCount::Any
    }
}

/// The draft that alone decides whether a SELECT has a row, if its terms and its condition show how.
fn sole_search(reader: &mut QueryReader<'_, '_>, query: &Query) -> Option<DraftId> {
    let [Item { draft: Some(id), .. }] = reader.scopes.items().as_slice() else { return None };
    let draft = &reader.walk.drafts[*id];
    // A lock beside a read may drop the row that the read has found.
    let is_one_operation = query.locks.is_empty() || draft.operation.kind == Kind::Lock;
    let skips_locked = query.locks.iter().any(|clause| clause.skip_locked);
    let is_described = draft.by_equalities_alone
        || draft.repeated_exclusion().is_some()
        || draft.key.is_some() && !draft.joined;
    (is_one_operation && !skips_locked && is_described).then_some(*id)
}

/// Walks the list after SELECT or RETURNING.
pub fn targets(reader: &mut QueryReader<'_, '_>, targets: &[Target]) -> Walked<Rows> {
    let mut rows = Rows::default();
    for Target { expr, name } in targets {
        // No other SQL can refer to an output that has no name, and none can spell the empty name.
        let name = name.clone().unwrap_or_default();
        match expr {
            Expr::Star(path) => {
                let all = columns::star(reader, path)?;
                rows.open |= all.open;
                rows.outputs.extend(all.outputs);
            }
            Expr::Column(path) => rows.outputs.push(column_as_output(reader, path, name)?),
            _ => {
                rows.open |= matches!(expr, Expr::Irregular(_));
                reader.exprs([expr])?;
                rows.outputs.push(Output { given: reader.value(expr), ..Output::named(name) });
            }
        }
    }
    Ok(rows)
}

/// A column that is selected as it is keeps what is known of its value.
fn column_as_output(
    reader: &mut QueryReader<'_, '_>,
    path: &[String],
    name: String,
) -> Walked<Output> {
    let [at] = columns::column(reader, path, &[])?[..] else {
        return Ok(Output {
            given: reader.value(&Expr::Column(path.to_vec())),
            ..Output::named(name)
        });
    };
    let column = &reader.scopes[at];
    let is_key = column.is_key && reader.scopes.is_innermost(at.item.scope);
    Ok(Output { name, is_key, ..column.selected_from(&reader.scopes[at.item]) })
}
