//! What the syntax of an expression alone says about its values.

use crate::effects::builtins::{Builtin, only_builtin};
use crate::schema::Schema;
use crate::sql::{Expr, Query, QueryBody};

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
