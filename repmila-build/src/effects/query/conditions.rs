//! Picks the equalities out of WHERE, ON and USING.

use std::ops::Range;

use super::rows::Output;
use super::scopes::{OutputAt, Scopes};
use super::shapes::looks_constant;
use super::{QueryReader, columns};
use crate::effects::SqlValue;
use crate::effects::index_keys::row_text;
use crate::effects::walk::Walked;
use crate::sql::Expr;

/// The conditions of one FROM list and its WHERE clause.
#[derive(Default)]
pub(super) struct Conditions {
    pub equalities: Vec<Equality>,
    /// The conditions that are no equalities.
    pub others: Vec<Other>,
    /// A table has TABLESAMPLE.
    pub is_sampled: bool,
}

pub(super) struct Equality {
    pub left: Side,
    pub right: Side,
    /// The positions of the items whose rows it narrows. An outer join narrows only its optional side.
    pub narrows: Range<usize>,
    pub formula: Option<RowFormula>,
}

pub(super) struct Other {
    pub narrows: Range<usize>,
    pub formula: Option<RowFormula>,
}

/// An expression over the row of one item, which an index of that item's table may have too.
pub(super) struct RowFormula {
    pub item: usize,
    pub text: String,
}

pub(super) enum Side {
    /// Outputs of the innermost scope that are equal to one another.
    Columns(Vec<OutputAt>),
    /// A column of an enclosing query.
    Outer(Box<Output>),
    Value(SqlValue),
    Formula(RowFormula),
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
                    let formula = row_formula(reader, condition);
                    let left = side(reader, left, &mut unwalked)?;
                    let right = side(reader, right, &mut unwalked)?;
                    self.equalities.push(Equality {
                        left,
                        right,
                        narrows: narrows.clone(),
                        formula,
                    });
                }
            }
            _ => {
                let formula = row_formula(reader, condition);
                self.others.push(Other { narrows: narrows.clone(), formula });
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
            formula: None,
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
    if let Some(value) = reader.value(expr) {
        return Ok(Side::Value(value));
    }
    if let Expr::Column(path) = expr {
        let found = reader.testing(|reader| columns::column(reader, path, &[]))?;
        return Ok(side_of_columns(&reader.scopes, &found));
    }
    if !looks_constant(reader.walk.schema, expr) {
        unwalked.push(expr);
        return Ok(row_formula(reader, expr).map_or(Side::Unknown, Side::Formula));
    }
    let ((), is_correlated) =
        reader.watching_scopes(|reader| reader.testing(|reader| reader.exprs([expr])))?;
    Ok(if is_correlated { Side::Unknown } else { Side::Value(reader.walk.locals.fresh()) })
}

/// It is `None` unless all the columns of `expr` are of one item, whose table has an index that could use it.
pub(super) fn row_formula(reader: &mut QueryReader<'_, '_>, expr: &Expr) -> Option<RowFormula> {
    if reader.scopes.items().iter().all(|item| item.index_keys.is_empty())
        || reader.may_be_outdated(expr)
    {
        return None;
    }
    let mut item = None;
    let text = row_text(reader.walk.schema, expr, &mut |path| {
        // An unknown column is reported when the expression is walked.
        let [at] = reader.testing(|reader| columns::column(reader, path, &[])).ok()?[..] else {
            return None;
        };
        if !reader.scopes.is_innermost(at.item.scope)
            || *item.get_or_insert(at.item.item) != at.item.item
        {
            return None;
        }
        reader.scopes[at].source.as_ref().map(|(_, column)| column.clone())
    })?;
    Some(RowFormula { item: item?, text })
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
