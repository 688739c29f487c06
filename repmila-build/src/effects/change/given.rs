//! The values that an INSERT gives to columns.

use repmila_core::Columns;

use crate::effects::builtins::returns_set;
use crate::effects::query::Rows;
use crate::schema::{Relation, Schema, ValueSource};
use crate::sql::{Expr, IndexKind, Insert, Query, QueryBody};

#[derive(Clone, Debug)]
pub struct Given {
    pub columns: Vec<String>,
    /// `None` where they come from a query.
    pub rows: Option<Vec<Vec<Expr>>>,
    /// How many of `columns` are sure to be given.
    pub width: usize,
}

impl Given {
    /// `source` is what the query after the list of columns yields.
    pub(super) fn new(table: &Relation, insert: &Insert, source: Option<&Rows>) -> Self {
        let rows = match &insert.source {
            None => Some([].as_slice()),
            Some(Query { body: QueryBody::Values(rows), limits, with, .. })
                if limits.is_empty() && with.is_empty() =>
            {
                Some(rows.as_slice())
            }
            Some(_) => None,
        };
        let mut columns = insert.columns.clone();
        let mut width = columns.len();
        if columns.is_empty() {
            let count = match (rows, source) {
                (Some(rows), _) => Some(rows.first().map_or(0, Vec::len)),
                (None, Some(source)) if !source.open => Some(source.outputs.len()),
                (None, _) => None,
            };
            let all = table.live_columns().map(|(name, _)| name.clone());
            columns = all.take(count.unwrap_or(usize::MAX)).collect();
            width = count.unwrap_or_else(|| least_width(table));
        }
        let spreads = |row: &Vec<Expr>| {
            row.len() != columns.len()
                || row.iter().any(|value| matches!(value, Expr::Star(_) | Expr::Irregular(_)))
        };
        let rows = rows.filter(|rows| !insert.inexact && !table.open && !rows.iter().any(spreads));
        Self { columns, rows: rows.map(<[_]>::to_vec), width }
    }

    pub fn position(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|name| name == column)
    }

    /// Whether a row of VALUES stands for any number of rows, as `($1, unnest($2))` does.
    pub(super) fn multiplies(&self, schema: &Schema) -> bool {
        let mut parts = self.rows.iter().flatten().flatten().flat_map(Expr::parts);
        parts.any(|part| matches!(part, Expr::Call(name, _) if returns_set(schema, name)))
    }

    /// The column's value in each row, if those are known.
    pub(super) fn values(&self, column: &str) -> Option<Vec<&Expr>> {
        match self.position(column) {
            None => Some(vec![&Expr::Default]),
            Some(position) => Some(self.rows.as_ref()?.iter().map(|row| &row[position]).collect()),
        }
    }
}

/// An INSERT without a list of columns must at least reach each column of the primary key that has
/// no default.
fn least_width(table: &Relation) -> usize {
    let primary = table.indexes.iter().filter(|index| index.kind == IndexKind::Primary);
    let key: Columns = primary.flat_map(|index| table.names(&index.formula.columns)).collect();
    let required = table
        .live_columns()
        .map(|(name, column)| key.contains(name) && matches!(column.value, ValueSource::Null));
    required.collect::<Vec<_>>().iter().rposition(|required| *required).map_or(0, |last| last + 1)
}
