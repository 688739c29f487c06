//! Walks expressions.

use super::builtins::{Builtin, only_builtin};
use super::walker::{Walked, Walker};
use super::{Parameter, SqlValue};
use crate::schema::RoutineId;
use crate::sql::{Expr, Name};

/// The value of a parameter or constant. A cast is part of it, since it can round or cut.
pub(super) fn given_term(expr: &Expr) -> Option<SqlValue> {
    match expr {
        Expr::Parameter(number) => Some(SqlValue::Parameter(Parameter {
            number: *number,
            spelling: "$".to_owned(),
            conversion: String::new(),
        })),
        Expr::Constant(text) => Some(SqlValue::Literal(text.clone())),
        Expr::Cast(inner, to) => match given_term(inner)? {
            SqlValue::Parameter(inner) => {
                let spelling = format!("{}::{to}", inner.spelling);
                Some(SqlValue::Parameter(Parameter {
                    conversion: spelling.clone(),
                    spelling,
                    ..inner
                }))
            }
            // `'now'::timestamptz` and its like differ from one statement to the next.
            _ => None,
        },
        _ => None,
    }
}

impl Walker<'_> {
    pub fn expr(&mut self, expr: &Expr, own: &[String]) -> Walked<()> {
        match expr {
            Expr::Column(path) => drop(self.column(path, own)?),
            Expr::Star(path) => drop(self.star(path)?),
            Expr::Subquery(query) => drop(self.query(query, false)?),
            Expr::Call(name, arguments) => self.call(name, arguments)?,
            Expr::Field(_, name) => {
                self.field(name)?;
            }
            _ => {}
        }
        expr.operands().into_iter().try_for_each(|operand| self.expr(operand, own))
    }

    /// `row.name` calls the function `name` if the row has no such field. Returns whether it may.
    pub fn field(&mut self, name: &str) -> Walked<bool> {
        let name = Name { schema: None, name: name.to_owned() };
        let takes_row =
            |routine: &RoutineId| !self.schema[*routine].definition.arguments.is_empty();
        let is_call = self.schema.routines_named(&name).iter().any(takes_row);
        if is_call {
            self.call(&name, &[])?;
        }
        Ok(is_call)
    }

    pub fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Walked<()> {
        exprs.into_iter().try_for_each(|expr| self.expr(expr, &[]))
    }

    /// Whether `expr` has one value for the whole statement, provided its subqueries stand alone.
    pub fn looks_constant(&self, expr: &Expr) -> bool {
        expr.parts().into_iter().all(|part| match part {
            Expr::Column(_)
            | Expr::Star(_)
            | Expr::Irregular(_)
            | Expr::Default
            | Expr::Field(..) => false,
            Expr::Call(name, _) => matches!(
                only_builtin(self.schema, name),
                Some(Builtin::Plain | Builtin::Transaction)
            ),
            _ => true,
        })
    }

    /// Whether `expr` is sure to give one value for each row, so that it neither makes a result out
    /// of no rows nor none out of one.
    pub fn is_scalar(&self, expr: &Expr) -> bool {
        let has_aggregate = |query: &crate::sql::Query| match &query.body {
            crate::sql::QueryBody::Select(select) => {
                select.from.is_empty()
                    || !select.targets.iter().all(|target| self.is_own(&target.expr))
            }
            _ => true,
        };
        expr.parts().into_iter().all(|part| match part {
            Expr::Irregular(_) => false,
            Expr::Subquery(query) => !has_aggregate(query),
            Expr::Call(name, _) => match only_builtin(self.schema, name) {
                Some(class) => !matches!(class, Builtin::Aggregate | Builtin::Set),
                None => false,
            },
            _ => true,
        })
    }

    /// In a subquery, an aggregate over outer columns alone belongs to the outer query.
    fn is_own(&self, expr: &Expr) -> bool {
        self.is_scalar(expr)
            || !expr.parts().iter().any(|part| matches!(part, Expr::Column(_) | Expr::Subquery(_)))
    }
}
