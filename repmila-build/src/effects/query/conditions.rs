//! Picks the equalities out of WHERE, ON and USING.

use std::ops::Range;

use super::rows::Output;
use super::scopes::{OutputAt, Scopes};
use super::shapes::looks_constant;
use super::{QueryReader, columns};
use crate::effects::SqlValue;
use crate::effects::walk::Walked;
use crate::sql::Expr;

/// The conditions of one FROM list and its WHERE clause.
#[derive(Default)]
pub(super) struct Conditions {
    pub equalities: Vec<Equality>,
    /// There is a condition that is no equality.
    pub has_others: bool,
}

pub(super) struct Equality {
    pub left: Side,
    pub right: Side,
    /// The positions of the items whose rows it narrows. An outer join narrows only its optional side.
    pub narrows: Range<usize>,
}

pub(super) enum Side {
    /// Outputs of the innermost scope that are equal to one another.
    Columns(Vec<OutputAt>),
    /// A column of an enclosing query.
    Outer(Box<Output>),
    Value(SqlValue),
    Unknown,
}

impl Side {
    pub fn columns(&self) -> Option<&[OutputAt]> {
        if let Self::Columns(columns) = self { Some(columns) } else { None }
    }
}

impl Conditions {
    /// Adds a condition, and returns the parts of it that are still to be walked.
    pub fn add<'e>(
        &mut self,
        reader: &mut QueryReader<'_, '_>,
        condition: &'e Expr,
        narrows: &Range<usize>,
    ) -> Walked<Vec<&'e Expr>> {
        let mut unwalked = Vec::new();
        match condition {
            Expr::And(parts) => {
                for part in parts {
                    unwalked.extend(self.add(reader, part, narrows)?);
                }
            }
            Expr::Equal(left, right) => {
                for (left, right) in equal_pairs(left, right) {
                    let left = side(reader, left, &mut unwalked)?;
                    let right = side(reader, right, &mut unwalked)?;
                    self.equalities.push(Equality { left, right, narrows: narrows.clone() });
                }
            }
            _ => {
                self.has_others = true;
                unwalked.push(condition);
            }
        }
        Ok(unwalked)
    }

    /// Adds that a column has the same value on both sides of a join.
    pub fn add_using(
        &mut self,
        reader: &mut QueryReader<'_, '_>,
        left: &[OutputAt],
        right: &[OutputAt],
        narrows: &Range<usize>,
    ) {
        for output in left.iter().chain(right) {
            reader.testing(|reader| reader.read(*output));
        }
        self.equalities.push(Equality {
            left: side_of_columns(&reader.scopes, left),
            right: side_of_columns(&reader.scopes, right),
            narrows: narrows.clone(),
        });
    }
}

/// `(a, b) = (c, d)` is two equalities.
fn equal_pairs<'e>(left: &'e Expr, right: &'e Expr) -> Vec<(&'e Expr, &'e Expr)> {
    let may_spread = |part: &Expr| matches!(part, Expr::Star(_) | Expr::Irregular(_));
    match (left, right) {
        (Expr::Row(left), Expr::Row(right))
            if left.len() == right.len() && !left.iter().chain(right).any(may_spread) =>
        {
            left.iter().zip(right).collect()
        }
        _ => vec![(left, right)],
    }
}

/// Walks one side of an equality, or adds it to `unwalked`.
fn side<'e>(
    reader: &mut QueryReader<'_, '_>,
    expr: &'e Expr,
    unwalked: &mut Vec<&'e Expr>,
) -> Walked<Side> {
    if let Expr::Column(path) = expr {
        let found = reader.testing(|reader| columns::column(reader, path, &[]))?;
        return Ok(side_of_columns(&reader.scopes, &found));
    }
    if let Some(value) = SqlValue::of(expr) {
        return Ok(Side::Value(value));
    }
    if !looks_constant(reader.walk.schema, expr) {
        unwalked.push(expr);
        return Ok(Side::Unknown);
    }
    let ((), is_correlated) =
        reader.watching_scopes(|reader| reader.testing(|reader| reader.exprs([expr])))?;
    Ok(if is_correlated { Side::Unknown } else { Side::Value(reader.walk.locals.fresh()) })
}

/// `found` are the outputs that one name means. There are several where USING has merged them.
fn side_of_columns(scopes: &Scopes, found: &[OutputAt]) -> Side {
    match found {
        [only] if scopes.is_innermost(only.item.scope) => Side::Columns(vec![*only]),
        [only] => Side::Outer(Box::new(scopes[*only].clone())),
        [first, ..] if scopes.is_innermost(first.item.scope) => {
            // A merged column on the optional side of a join may be NULL where the others are not.
            Side::Columns(found.iter().copied().filter(|at| !scopes[at.item].nullable).collect())
        }
        _ => Side::Unknown,
    }
}
