//! Works out from a query's equalities which tables are reached by a whole key.

use std::ops::Range;

use super::SqlValue;
use super::expr::given_term;
use super::scope::{Match, Output};
use super::walker::{Walked, Walker};
use crate::schema::Comparison;
use crate::sql::Expr;

/// One side of an equality.
#[derive(Clone, Debug)]
enum Side {
    /// Items and outputs of the innermost scope that are equal to one another.
    Columns(Vec<(usize, usize)>),
    /// A column of an enclosing query.
    Outer(Output),
    Value(SqlValue),
    Unknown,
}

/// The conditions of one query level.
#[derive(Default)]
pub(super) struct Conditions {
    /// Each equality, with the items whose rows it narrows. An outer join narrows only one side.
    equalities: Vec<(Side, Side, Range<usize>)>,
    /// There is a condition other than those.
    pub more: bool,
}

impl Walker<'_> {
    /// Notes the equalities in `condition`, and returns the parts that it has not walked.
    pub fn condition<'e>(
        &mut self,
        condition: &'e Expr,
        narrows: &Range<usize>,
        all: &mut Conditions,
    ) -> Walked<Vec<&'e Expr>> {
        let pairs: Vec<(&Expr, &Expr)> = match condition {
            Expr::And(parts) => {
                let rest = parts.iter().map(|part| self.condition(part, narrows, all));
                return Ok(rest.collect::<Walked<Vec<_>>>()?.concat());
            }
            Expr::Equal(left, right) => match (&**left, &**right) {
                (Expr::Row(left), Expr::Row(right))
                    if left.len() == right.len() && !has_star(left) && !has_star(right) =>
                {
                    left.iter().zip(right).collect()
                }
                pair => vec![pair],
            },
            _ => {
                all.more = true;
                return Ok(vec![condition]);
            }
        };
        let mut rest = Vec::new();
        for (left, right) in pairs {
            let sides = (self.side(left, &mut rest)?, self.side(right, &mut rest)?);
            all.equalities.push((sides.0, sides.1, narrows.clone()));
        }
        Ok(rest)
    }

    /// Notes that a column has the same value on both sides of a join.
    pub fn using(
        &mut self,
        left: &[Match],
        right: &[Match],
        narrows: &Range<usize>,
        all: &mut Conditions,
    ) {
        left.iter().chain(right).for_each(|found| self.testing(true, |walker| walker.read(*found)));
        all.equalities.push((self.columns_side(left), self.columns_side(right), narrows.clone()));
    }

    fn side<'e>(&mut self, expr: &'e Expr, rest: &mut Vec<&'e Expr>) -> Walked<Side> {
        if let Expr::Column(path) = expr {
            let found = self.testing(true, |walker| walker.column(path, &[]))?;
            return Ok(self.columns_side(&found));
        }
        if let Some(term) = given_term(expr) {
            return Ok(Side::Value(term));
        }
        if !self.looks_constant(expr) {
            rest.push(expr);
            return Ok(Side::Unknown);
        }
        let (before, depth) = (self.reach, self.context.scopes.len());
        self.reach = depth;
        self.testing(true, |walker| walker.expr(expr, &[]))?;
        let stands_alone = self.reach >= depth;
        self.reach = self.reach.min(before);
        Ok(if stands_alone { Side::Value(self.local()) } else { Side::Unknown })
    }

    fn columns_side(&self, found: &[Match]) -> Side {
        let scopes = &self.context.scopes;
        match found {
            [(scope, item, output)] if scope + 1 < scopes.len() => {
                Side::Outer(scopes[*scope][*item].rows.outputs[*output].clone())
            }
            [(scope, ..), ..] if scope + 1 == scopes.len() => {
                // Of columns merged by USING, those on the optional side of a join may be NULL.
                let sure = found
                    .iter()
                    .filter(|(_, item, _)| found.len() == 1 || !scopes[*scope][*item].nullable);
                Side::Columns(sure.map(|(_, item, output)| (*item, *output)).collect())
            }
            _ => Side::Unknown,
        }
    }

    fn output(&mut self, (item, output): (usize, usize)) -> &mut Output {
        &mut self.items()[item].rows.outputs[output]
    }

    fn term_of(&mut self, side: &Side) -> Option<SqlValue> {
        match side {
            Side::Columns(columns) => {
                columns.iter().find_map(|column| self.output(*column).term.clone())
            }
            Side::Outer(output) => output.term.clone(),
            Side::Value(term) => Some(term.clone()),
            Side::Unknown => None,
        }
    }

    /// The term that `column` has by being equal to `side`.
    fn term_for(&mut self, column: (usize, usize), side: &Side) -> Option<SqlValue> {
        let to = self.output(column).comparison.clone();
        match side {
            Side::Columns(columns) => {
                columns.iter().find_map(|from| passed_on(self.output(*from), to.as_ref()))
            }
            Side::Outer(from) => passed_on(from, to.as_ref()),
            Side::Value(term) => Some(term.clone()),
            Side::Unknown => None,
        }
    }

    /// Gives keys to the tables of the innermost scope. Returns whether all its items are one keyed
    /// row, and nothing but that key decides whether the row qualifies.
    pub fn solve(&mut self, conditions: &Conditions) -> bool {
        loop {
            while self.spread(conditions) {}
            let keyed: Vec<_> =
                (0..self.items().len()).filter(|item| self.find_key(*item)).collect();
            if keyed.is_empty() {
                break;
            }
            while self.spread(conditions) {}
            // A table reached by its key has one row, so each of its other columns has one value.
            for item in keyed {
                for output in 0..self.items()[item].rows.outputs.len() {
                    let local = self.local();
                    let output = self.output((item, output));
                    output.term.get_or_insert(local.clone());
                    output.value = Some(local);
                }
            }
        }
        let rows: Vec<_> =
            self.items().iter().map(|item| item.rows.mirrors.filter(|_| !item.nullable)).collect();
        let identity = |draft: usize| {
            (
                &self.drafts[draft].operation.table,
                &self.drafts[draft].operation.by,
                &self.drafts[draft].key,
            )
        };
        let one_row =
            rows.iter().all(|row| row.is_some() && row.map(identity) == rows[0].map(identity));
        let mut only_key = !conditions.more;
        for (left, right, _) in &conditions.equalities {
            let mut is_key = |side: &Side| match side {
                Side::Columns(columns) => {
                    Some(columns.iter().all(|column| self.output(*column).is_key))
                }
                _ => None,
            };
            let sides = [is_key(left), is_key(right)];
            only_key &= sides.contains(&Some(true)) && !sides.contains(&Some(false));
            only_key &= self.term_of(left).is_some() && self.term_of(left) == self.term_of(right);
        }
        one_row && only_key
    }

    fn spread(&mut self, conditions: &Conditions) -> bool {
        let mut changed = false;
        for (left, right, narrows) in &conditions.equalities {
            for (to, from) in [(left, right), (right, left)] {
                let Side::Columns(columns) = to else { continue };
                for column in columns.iter().filter(|(item, _)| narrows.contains(item)) {
                    if self.output(*column).term.is_none()
                        && let Some(term) = self.term_for(*column, from)
                    {
                        self.output(*column).term = Some(term);
                        changed = true;
                    }
                }
            }
        }
        changed
    }

    fn find_key(&mut self, item: usize) -> bool {
        let Some(draft) =
            self.items()[item].draft.filter(|draft| self.drafts[*draft].key.is_none())
        else {
            return false;
        };
        let identities = self.schema.identities(self.drafts[draft].relation);
        let outputs = self.items()[item].rows.outputs.clone();
        let position = |column: &String| {
            outputs
                .iter()
                .position(|output| output.source.as_ref().is_some_and(|(_, name)| name == column))
        };
        for (rank, key) in identities.into_iter().enumerate() {
            let Some(terms) = key
                .iter()
                .map(|column| Some((column.clone(), outputs[position(column)?].term.clone()?)))
                .collect()
            else {
                continue;
            };
            key.iter()
                .filter_map(position)
                .for_each(|output| self.output((item, output)).is_key = true);
            self.items()[item].rows.mirrors = Some(draft);
            self.drafts[draft].key = Some(terms);
            self.drafts[draft].operation.by = key.into_iter().filter(|_| rank > 0).collect();
            return true;
        }
        false
    }
}

/// The term that a column with the comparison `to` gets from being equal to `from`.
///
/// `a = $1 AND b = a` gives `b = $1` only if both equalities mean the same. With `citext` columns and
/// a `text` parameter, the first compares case and the second does not.
fn passed_on(from: &Output, to: Option<&Comparison>) -> Option<SqlValue> {
    use Comparison::{ByValue, Custom, Exact};
    match (from.comparison.as_ref()?, to?) {
        (Exact(own) | ByValue(own), Exact(other) | ByValue(other)) if own == other => {
            from.term.clone()
        }
        // Under the looser equality, one value can match several rows of an exact key.
        (Custom, Exact(_) | ByValue(_)) => None,
        _ => from.value.clone(),
    }
}

fn has_star(row: &[Expr]) -> bool {
    row.iter().any(|part| matches!(part, Expr::Star(_) | Expr::Irregular(_)))
}
