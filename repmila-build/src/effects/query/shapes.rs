//! What the syntax of an expression alone says about its values.

use crate::effects::builtins::{Builtin, only_builtin, returns_set};
use crate::schema::Schema;
use crate::sql::{Action, Expr, Query, QueryBody, Source};

/// Whether `expr` has one value for the whole statement, provided that its subqueries are not correlated.
pub(super) fn looks_constant(schema: &Schema, expr: &Expr) -> bool {
    expr.parts().into_iter().all(|part| match part {
        Expr::Column(_) | Expr::Star(_) | Expr::Irregular(_) | Expr::Default | Expr::Field(..) => {
            false
        }
        Expr::Call(name, _) => {
            matches!(only_builtin(schema, name), Some(Builtin::Plain | Builtin::Transaction))
        }
        _ => true,
    })
}

/// Whether `expr` is sure to give one value for each row. An aggregate makes a result out of no rows, and a
/// function that returns a set can make none out of one.
pub(super) fn is_scalar(schema: &Schema, expr: &Expr) -> bool {
    expr.parts().into_iter().all(|part| match part {
        Expr::Irregular(_) => false,
        Expr::Subquery(query) => !may_aggregate_outer_rows(schema, query),
        Expr::Call(name, _) => only_builtin(schema, name)
            .is_some_and(|class| !matches!(class, Builtin::Aggregate | Builtin::Set)),
        _ => true,
    })
}

/// In a subquery, an aggregate over outer columns alone belongs to the outer query.
fn may_aggregate_outer_rows(schema: &Schema, subquery: &Query) -> bool {
    let QueryBody::Select(select) = &subquery.body else { return true };
    let may_use_columns = |expr: &Expr| {
        expr.parts().iter().any(|part| matches!(part, Expr::Column(_) | Expr::Subquery(_)))
    };
    let mut targets = select.targets.iter().map(|target| &target.expr);
    select.from.is_empty() || targets.any(|expr| !is_scalar(schema, expr) && may_use_columns(expr))
}

/// The expressions that a whole statement evaluates exactly once, without any casts around them.
pub fn evaluated_once<'q>(schema: &Schema, query: &'q Query) -> Vec<&'q Expr> {
    let is_set = |part: &&Expr| matches!(part, Expr::Call(name, _) if returns_set(schema, name));
    let in_one_row = |row: Vec<&'q Expr>| {
        if row.len() > 1 && row.iter().flat_map(|expr| expr.parts()).any(|part| is_set(&part)) {
            Vec::new()
        } else {
            row
        }
    };
    let expressions = match &query.body {
        _ if !query.limits.is_empty() => Vec::new(),
        QueryBody::Values(rows) if rows.len() == 1 => in_one_row(rows[0].iter().collect()),
        QueryBody::Select(select) if select.filter.is_none() && !select.grouped => {
            match select.from.as_slice() {
                [] => in_one_row(select.targets.iter().map(|target| &target.expr).collect()),
                [Source::Functions { calls, .. }] if calls.len() == 1 => vec![&calls[0]],
                _ => Vec::new(),
            }
        }
        _ => Vec::new(),
    };
    expressions.into_iter().map(without_casts).collect()
}

fn without_casts(expr: &Expr) -> &Expr {
    if let Expr::Cast(inner, _) = expr { without_casts(inner) } else { expr }
}

/// The subqueries that a whole statement is sure to evaluate, up to their first row at least.
pub fn sure_subqueries<'q>(schema: &Schema, query: &'q Query) -> Vec<&'q Query> {
    let mut row = query;
    if let QueryBody::Change(change) = &query.body
        && let Action::Insert(insert) = &change.action
        && let Some(source) = &insert.source
        && !insert.inexact
    {
        row = source;
    }
    let subquery = |expr: &'q Expr| match expr {
        Expr::Subquery(subquery) => Some(&**subquery),
        _ => tested_for_a_row(expr).or_else(|| tested_for_no_row(expr)),
    };
    evaluated_once(schema, row).into_iter().filter_map(subquery).collect()
}

/// The subquery of `EXISTS (…)`.
fn tested_for_a_row(condition: &Expr) -> Option<&Query> {
    match condition.operands_of("exists ( _ )").or(condition.operands_of("exists _"))? {
        [Expr::Subquery(subquery)] => Some(subquery),
        _ => None,
    }
}

/// The subquery of `NOT EXISTS (…)`.
pub(super) fn tested_for_no_row(condition: &Expr) -> Option<&Query> {
    tested_for_a_row(condition.operands_of("not _")?.first()?)
}
