//! The rows that a statement is about to write, as SQL that works their values out beforehand.

use std::collections::BTreeMap;

use repmila_core::Columns;

use crate::sql::quote;

/// The columns of the new rows whose values can be computed before the statement runs.
#[derive(Default)]
pub(super) struct NewRows {
    /// The WITH clause that the values need, with a space after it. It is empty if they need none.
    pub with: String,
    /// The FROM and WHERE clauses that the values need, with a space before them, or nothing.
    pub from: String,
    pub values: BTreeMap<String, NewColumn>,
    /// The columns that are sure to be NULL.
    pub nulls: Columns,
}

pub(super) struct NewColumn {
    /// SQL for the column's value in each row, cast to the column's type.
    pub in_each_row: Vec<String>,
    /// The SQL needs no WITH or FROM clause and gives one value, so it can stand in a condition.
    pub stands_alone: bool,
}

impl NewRows {
    pub fn knows(&self, column: &str) -> bool {
        self.values.contains_key(column)
    }

    /// The rows as `(a, b), (c, d)`, if the values of these columns need no clause.
    pub fn as_list(&self, columns: &[String]) -> Option<String> {
        if !self.stand_alone(columns) {
            return None;
        }
        let rows = self.each_row(columns, |value, _| value.to_owned());
        Some(format!("({})", rows.join("), (")))
    }

    /// A query that gives these columns of the rows, under their own names.
    pub fn as_query(&self, columns: &[String]) -> String {
        let rows = self.each_row(columns, |value, column| format!("{value} AS {}", quote(column)));
        let query = format!("SELECT {}", rows.join(" UNION ALL SELECT "));
        if self.stand_alone(columns) { query } else { format!("{}{query}{}", self.with, self.from) }
    }

    fn stand_alone(&self, columns: &[String]) -> bool {
        columns.iter().all(|column| self.values[column].stands_alone)
    }

    /// Each row as a list with commas. `spell` gets a value and the name of its column.
    fn each_row(&self, columns: &[String], spell: impl Fn(&str, &str) -> String) -> Vec<String> {
        let count = self.values.values().map(|value| value.in_each_row.len()).min().unwrap_or(0);
        let row = |row: usize| {
            let value = |column: &String| spell(&self.values[column].in_each_row[row], column);
            columns.iter().map(value).collect::<Vec<_>>().join(", ")
        };
        (0..count).map(row).collect()
    }
}
