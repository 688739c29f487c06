//! Finds a statement's rows a second time, from pieces of its own SQL.
//!
//! The statement's WITH clause stays inside these queries, so that a CTE cannot hide a table from
//! the probe around them. Names of our own start with `repmila_`.

use std::collections::BTreeSet;

use repmila_core::Columns;

use super::new_rows::{NewColumn, NewRows};
use crate::effects::{Given, Insertion, LoggedChange, is_steady, returns_set};
use crate::schema::{Relation, Schema, ValueSource};
use crate::sql::{Assignments, Expr, Insert, Name, Snippet, quote};

/// Makes queries from those pieces of one change that can safely be sent again.
pub(super) struct Repeatable<'a> {
    schema: &'a Schema,
    table: &'a Relation,
    logged: &'a LoggedChange,
}

impl<'a> Repeatable<'a> {
    pub fn new(schema: &'a Schema, logged: &'a LoggedChange) -> Self {
        Self { schema, table: &schema[logged.relation], logged }
    }

    /// A query for the whole of each row that an UPDATE, a DELETE or a MERGE may change.
    pub fn old_rows(&self) -> Option<String> {
        let with = self.with_clause(self.search())?;
        Some(format!("{with}SELECT {}.*{}", self.target_alias(), self.clauses()))
    }

    /// The rows that an INSERT writes.
    pub fn inserted_rows(&self, insert: &Insert, insertion: &Insertion) -> Option<NewRows> {
        if insert.inexact {
            return None;
        }
        let given = &insertion.given;
        let (mut rows, count) = match &given.rows {
            Some(values) => (self.listed_rows(insert, given, values), values.len()),
            None => (self.selected_rows(insert, given)?, 1),
        };
        for (name, column) in self.table.live_columns() {
            if insertion.by_database.contains(name) {
                rows.values.remove(name);
            } else if given.position(name).is_none() && matches!(column.value, ValueSource::Null) {
                rows.nulls.insert(name.clone());
                if let Some(null) = self.cast("NULL", name) {
                    let value = NewColumn { in_each_row: vec![null; count], stands_alone: true };
                    rows.values.insert(name.clone(), value);
                }
            }
        }
        Some(rows)
    }

    /// The rows as an UPDATE leaves them, without the columns that the database sets itself.
    pub fn updated_rows(&self, assignments: &Assignments, by_database: &Columns) -> NewRows {
        let mut rows = NewRows { from: self.clauses(), ..NewRows::default() };
        // The WITH clause must serve the values of all columns.
        let mut repeated: Vec<Snippet> = Vec::new();
        for (column, _) in self.table.live_columns() {
            if by_database.contains(column) {
                continue;
            }
            let assigned = assignments.columns.iter().position(|(name, _)| name == column);
            let (value, stands_alone) = match assigned {
                None => {
                    let text = format!("{}.{}", self.target_alias(), quote(column));
                    (Snippet { text, ..Snippet::default() }, false)
                }
                Some(position) => match &assignments.columns[position].1 {
                    None | Some(Expr::Default) => continue,
                    Some(value) => {
                        (assignments.texts[position].clone(), is_parameter_or_literal(value))
                    }
                },
            };
            if !stands_alone {
                let all = self.search().chain(&repeated).chain([&value]);
                let Some(with) = self.with_clause(all) else { continue };
                rows.with = with;
                repeated.push(value.clone());
            }
            if let Some(value) = self.cast(&value.text, column) {
                let value = NewColumn { in_each_row: vec![value], stands_alone };
                rows.values.insert(column.clone(), value);
            }
        }
        rows
    }

    /// The rows of `INSERT … VALUES`.
    fn listed_rows(&self, insert: &Insert, given: &Given, values: &[Vec<Expr>]) -> NewRows {
        let mut rows = NewRows::default();
        // The WITH clause must serve the values of all columns.
        let mut repeated: Vec<&Snippet> = Vec::new();
        for (position, column) in given.columns.iter().enumerate() {
            if values.iter().any(|row| matches!(row[position], Expr::Default)) {
                continue;
            }
            let snippets = insert.values_text.iter().map(|row| &row[position]);
            let Some(with) = self.with_clause(snippets.clone()) else { continue };
            let all = repeated.iter().copied().chain(snippets.clone());
            let Some(for_all) = self.with_clause(all) else { continue };
            let mut calls = snippets.clone().flat_map(|snippet| &snippet.calls);
            let is_set = calls.any(|function| returns_set(self.schema, function));
            let cast = snippets.clone().map(|snippet| self.cast(&snippet.text, column));
            let Some(in_each_row) = cast.collect() else { continue };
            let stands_alone = with.is_empty() && !is_set;
            rows.values.insert(column.clone(), NewColumn { in_each_row, stands_alone });
            rows.with = for_all;
            repeated.extend(snippets);
        }
        rows
    }

    /// The rows of `INSERT … SELECT`.
    fn selected_rows(&self, insert: &Insert, given: &Given) -> Option<NewRows> {
        let with = self.with_clause([&insert.source_text])?;
        // Two columns of the query may have one name, so its columns are named by their positions.
        let names: Vec<_> = (1..=given.width).map(|number| format!("repmila_{number}")).collect();
        let from =
            format!(" FROM ({}) AS repmila_source({})", insert.source_text.text, names.join(", "));
        let mut rows = NewRows { with, from, ..NewRows::default() };
        for (column, name) in given.columns.iter().zip(&names) {
            if let Some(value) = self.cast(name, column) {
                let value = NewColumn { in_each_row: vec![value], stands_alone: false };
                rows.values.insert(column.clone(), value);
            }
        }
        Some(rows)
    }

    /// The pieces of SQL with which the change finds its rows: its tables, and its WHERE clause.
    fn search(&self) -> impl Iterator<Item = &Snippet> {
        let text = &self.logged.change.rows_text;
        text.sources.iter().chain(&text.filter)
    }

    /// The FROM and WHERE clauses that find the rows of an UPDATE, a DELETE or a MERGE.
    fn clauses(&self) -> String {
        let change = &self.logged.change;
        let mut sources: Vec<_> =
            change.rows_text.sources.iter().map(|source| source.text.trim().to_owned()).collect();
        // A change never means a CTE by the name of its target, but a SELECT would.
        if change.table.schema.is_none() && self.is_cte(&change.table.name) {
            let name = self.table.current_name();
            let schema = quote(name.schema.as_deref().unwrap_or("public"));
            sources[0] = format!("{schema}.{} AS {}", quote(&name.name), self.target_alias());
        }
        match &change.rows_text.filter {
            Some(filter) => format!(" FROM {} WHERE {}", sources.join(", "), filter.text),
            None => format!(" FROM {}", sources.join(", ")),
        }
    }

    /// A WITH clause with the CTEs that these snippets need, which is empty if they use no CTE. `None` if the
    /// snippets or those CTEs cannot be sent again.
    fn with_clause<'s>(&self, snippets: impl IntoIterator<Item = &'s Snippet>) -> Option<String> {
        let mut pending: Vec<&Snippet> = snippets.into_iter().collect();
        let mut needed = BTreeSet::new();
        while let Some(snippet) = pending.pop() {
            if !self.can_repeat(snippet) {
                return None;
            }
            for (position, cte) in self.logged.ctes.iter().enumerate() {
                let is_named = |name: &Name| name.schema.is_none() && name.name == cte.name;
                if snippet.relations.iter().any(is_named) && needed.insert(position) {
                    pending.push(&cte.text);
                }
            }
        }
        let ctes: Vec<_> = needed.into_iter().map(|position| &self.logged.ctes[position]).collect();
        let Some(first) = ctes.first() else { return Some(String::new()) };
        // CTEs of nested clauses go into one, where each name must mean what it did.
        let names: BTreeSet<_> = ctes.iter().map(|cte| &cte.name).collect();
        if names.len() < ctes.len() || ctes.iter().any(|cte| cte.is_recursive != first.is_recursive)
        {
            return None;
        }
        let texts: Vec<_> = ctes.iter().map(|cte| cte.text.text.as_str()).collect();
        let recursive = if first.is_recursive { "RECURSIVE " } else { "" };
        Some(format!("WITH {recursive}{} ", texts.join(", ")))
    }

    /// Whether sending the snippet a second time changes nothing, and gives the same rows.
    fn can_repeat(&self, snippet: &Snippet) -> bool {
        !snippet.acts && snippet.calls.iter().all(|name| is_steady(self.schema, name))
    }

    fn is_cte(&self, name: &str) -> bool {
        self.logged.ctes.iter().any(|cte| cte.name == name)
    }

    /// The value as the column would store it. `None` if the column's type is not known.
    fn cast(&self, value: &str, column: &str) -> Option<String> {
        Some(format!("({value})::{}", self.schema.type_sql(self.table, column)?))
    }

    fn target_alias(&self) -> String {
        let change = &self.logged.change;
        quote(change.alias.as_ref().unwrap_or(&change.table.name))
    }
}

/// A parameter may have casts. A literal with one, such as `'now'::timestamptz`, can differ the next time.
fn is_parameter_or_literal(value: &Expr) -> bool {
    match value {
        Expr::Parameter(_) | Expr::Constant(_) => true,
        Expr::Cast(inner, _) => {
            !matches!(**inner, Expr::Constant(_)) && is_parameter_or_literal(inner)
        }
        _ => false,
    }
}
