//! Finds a statement's rows a second time, from pieces of its own SQL.
//!
//! The statement's WITH clause stays inside these queries, so that a CTE cannot hide a table from
//! the probe around them. Names of our own start with `repmila_`.

use std::collections::BTreeMap;

use repmila_core::Columns;

use crate::effects::builtins::{Builtin, only_builtin, returns_set};
use crate::effects::expr::given_term;
use crate::effects::insert::Given;
use crate::schema::{Relation, RoutineId, Schema, ValueSource};
use crate::sql::{Assignments, Change, Expr, Insert, Name, Query, Snippet, quote};

/// Decides which pieces of one statement can be sent again.
pub(super) struct Repeatable<'a> {
    pub schema: &'a Schema,
    /// The query whose body is the change.
    pub query: &'a Query,
    /// The CTEs in scope, those of enclosing queries included.
    pub ctes: Vec<String>,
}

/// The rows that a statement writes, as far as their values can be computed beforehand.
pub(super) struct NewRows {
    /// The WITH clause that the values need, with a space after it, or nothing.
    with: String,
    /// The FROM and WHERE clauses that the values need, with a space before them, or nothing.
    from: String,
    /// Each known column's value in each row, cast to the column's type.
    values: BTreeMap<String, NewValue>,
    /// The columns that are sure to be NULL.
    pub nulls: Columns,
}

struct NewValue {
    in_each_row: Vec<String>,
    /// It needs neither of the clauses, and is a single value that can stand in a condition.
    stands_alone: bool,
}

impl NewRows {
    pub fn knows(&self, column: &str) -> bool {
        self.values.contains_key(column)
    }

    /// `(a, b), (c, d)`, if these columns' values need no clause.
    pub fn as_list(&self, columns: &[String]) -> Option<String> {
        if !columns.iter().all(|column| self.values[column].stands_alone) {
            return None;
        }
        let rows = self.each_row(columns, |value, _| value.to_owned());
        Some(format!("({})", rows.join("), (")))
    }

    /// A query that gives these columns under their own names.
    pub fn as_query(&self, columns: &[String]) -> String {
        let rows = self.each_row(columns, |value, column| format!("{value} AS {}", quote(column)));
        if columns.iter().all(|column| self.values[column].stands_alone) {
            return format!("SELECT {}", rows.join(" UNION ALL SELECT "));
        }
        format!("{}SELECT {}{}", self.with, rows.join(" UNION ALL SELECT "), self.from)
    }

    fn each_row(&self, columns: &[String], spell: impl Fn(&str, &str) -> String) -> Vec<String> {
        let count = self.values.values().map(|value| value.in_each_row.len()).min().unwrap_or(0);
        let row = |row: usize| {
            let value = |column: &String| spell(&self.values[column].in_each_row[row], column);
            columns.iter().map(value).collect::<Vec<_>>().join(", ")
        };
        (0..count).map(row).collect()
    }
}

impl Repeatable<'_> {
    /// Whether sending this again does nothing, and gives the same rows.
    fn repeats(&self, snippet: &Snippet) -> bool {
        !snippet.acts && snippet.calls.iter().all(|name| is_steady(self.schema, name))
    }

    fn ctes_in<'s>(&self, snippet: &'s Snippet) -> Vec<&'s String> {
        let bare = snippet.relations.iter().filter(|name| name.schema.is_none());
        bare.map(|name| &name.name).filter(|name| self.ctes.contains(name)).collect()
    }

    /// The WITH clause that these snippets need, or `None` if they cannot all be sent again.
    fn with_clause<'s>(&self, snippets: impl IntoIterator<Item = &'s Snippet>) -> Option<String> {
        let mut needed = Vec::new();
        for snippet in snippets {
            if !self.repeats(snippet) {
                return None;
            }
            needed.extend(self.ctes_in(snippet));
        }
        if needed.is_empty() {
            return Some(String::new());
        }
        let clause = &self.query.with_text;
        let is_own = |name: &&String| self.query.with.iter().any(|cte| cte.name == **name);
        let complete = needed.iter().all(is_own) && self.ctes_in(clause).iter().all(is_own);
        (complete && self.repeats(clause)).then(|| format!("{} ", clause.text))
    }

    fn cast(&self, table: &Relation, value: &str, column: &str) -> Option<String> {
        Some(format!("({value})::{}", self.schema.type_sql(table, column)?))
    }

    /// The FROM and WHERE clauses that find the rows which an UPDATE, a DELETE or a MERGE changes.
    fn clauses(&self, table: &Relation, change: &Change) -> String {
        let text = &change.rows_text;
        let mut sources: Vec<_> = text.sources.iter().map(|source| source.text.clone()).collect();
        // The target of a change is never a CTE, but in a SELECT the CTE would be meant.
        if change.table.schema.is_none() && self.ctes.contains(&change.table.name) {
            let name = table.current_name();
            let schema = quote(name.schema.as_deref().unwrap_or("public"));
            sources[0] = format!("{schema}.{} AS {}", quote(&name.name), target_alias(change));
        }
        let sources: Vec<_> = sources.iter().map(|source| source.trim()).collect();
        match &text.filter {
            Some(filter) => format!(" FROM {} WHERE {}", sources.join(", "), filter.text),
            None => format!(" FROM {}", sources.join(", ")),
        }
    }

    /// A query for the whole of each row that an UPDATE, a DELETE or a MERGE may change.
    pub(super) fn old_rows(&self, table: &Relation, change: &Change) -> Option<String> {
        let text = &change.rows_text;
        let with = self.with_clause(text.sources.iter().chain(&text.filter))?;
        Some(format!("{with}SELECT {}.*{}", target_alias(change), self.clauses(table, change)))
    }

    /// `by_database` are the columns that triggers set, or that are generated.
    pub(super) fn inserted_rows(
        &self,
        table: &Relation,
        insert: &Insert,
        given: &Given<'_>,
        by_database: &Columns,
    ) -> Option<NewRows> {
        if insert.inexact {
            return None;
        }
        let mut rows = match given.rows {
            Some(values) => self.listed_rows(table, insert, given, values),
            None => self.selected_rows(table, insert, given)?,
        };
        let count = given.rows.map_or(1, <[_]>::len);
        for (name, column) in table.live_columns() {
            if by_database.contains(name) {
                rows.values.remove(name);
            } else if given.position(name).is_none() && matches!(column.value, ValueSource::Null) {
                rows.nulls.insert(name.clone());
                if let Some(null) = self.cast(table, "NULL", name) {
                    let value = NewValue { in_each_row: vec![null; count], stands_alone: true };
                    rows.values.insert(name.clone(), value);
                }
            }
        }
        Some(rows)
    }

    /// The rows of `INSERT … VALUES`.
    fn listed_rows(
        &self,
        table: &Relation,
        insert: &Insert,
        given: &Given<'_>,
        values: &[Vec<Expr>],
    ) -> NewRows {
        let mut rows = NewRows::new(String::new(), String::new());
        for (position, column) in given.columns.iter().enumerate() {
            if values.iter().any(|row| matches!(row[position], Expr::Default)) {
                continue;
            }
            let snippets = insert.values_text.iter().map(|row| &row[position]);
            let Some(with) = self.with_clause(snippets.clone()) else { continue };
            let mut calls = snippets.clone().flat_map(|snippet| &snippet.calls);
            let is_set = calls.any(|function| returns_set(self.schema, function));
            let cast = snippets.map(|snippet| self.cast(table, &snippet.text, column));
            let Some(in_each_row) = cast.collect() else { continue };
            let stands_alone = with.is_empty() && !is_set;
            rows.values.insert(column.clone(), NewValue { in_each_row, stands_alone });
            if !with.is_empty() {
                rows.with = with;
            }
        }
        rows
    }

    /// The rows of `INSERT … SELECT`.
    fn selected_rows(
        &self,
        table: &Relation,
        insert: &Insert,
        given: &Given<'_>,
    ) -> Option<NewRows> {
        let with = self.with_clause([&insert.source_text])?;
        // The query's own names may repeat, so its columns are named by their positions.
        let names: Vec<_> = (1..=given.width).map(|number| format!("repmila_{number}")).collect();
        let from =
            format!(" FROM ({}) AS repmila_source({})", insert.source_text.text, names.join(", "));
        let mut rows = NewRows::new(with, from);
        for (column, name) in given.columns.iter().zip(&names) {
            if let Some(value) = self.cast(table, name, column) {
                let value = NewValue { in_each_row: vec![value], stands_alone: false };
                rows.values.insert(column.clone(), value);
            }
        }
        Some(rows)
    }

    /// The rows as an UPDATE leaves them.
    pub(super) fn updated_rows(
        &self,
        table: &Relation,
        change: &Change,
        assignments: &Assignments,
        by_database: &Columns,
    ) -> NewRows {
        let finding = || change.rows_text.sources.iter().chain(&change.rows_text.filter);
        let mut rows = NewRows::new(String::new(), self.clauses(table, change));
        for (column, _) in table.live_columns().filter(|(name, _)| !by_database.contains(*name)) {
            let assigned = assignments.columns.iter().position(|(name, _)| name == column);
            let (value, stands_alone) = match assigned {
                None => {
                    let text = format!("{}.{}", target_alias(change), quote(column));
                    (Snippet { text, ..Snippet::default() }, false)
                }
                Some(position) => match &assignments.columns[position].1 {
                    None | Some(Expr::Default) => continue,
                    Some(value) => {
                        (assignments.texts[position].clone(), given_term(value).is_some())
                    }
                },
            };
            if !stands_alone {
                match self.with_clause(finding().chain([&value])) {
                    None => continue,
                    Some(with) if with.is_empty() => {}
                    Some(with) => rows.with = with,
                }
            }
            if let Some(value) = self.cast(table, &value.text, column) {
                let value = NewValue { in_each_row: vec![value], stands_alone };
                rows.values.insert(column.clone(), value);
            }
        }
        rows
    }
}

impl NewRows {
    fn new(with: String, from: String) -> Self {
        Self { with, from, values: BTreeMap::new(), nulls: Columns::new() }
    }
}

fn target_alias(change: &Change) -> String {
    quote(change.alias.as_ref().unwrap_or(&change.table.name))
}

/// Whether a second call does nothing, and leads to the same rows.
pub(super) fn is_steady(schema: &Schema, function: &Name) -> bool {
    match only_builtin(schema, function) {
        // A fresh value differs the second time, but it is in no row either time.
        Some(Builtin::Volatile) => schema.makes_fresh_values(function),
        Some(class) => class != Builtin::Session,
        None => {
            let overloads = schema.routines_named(function);
            let is_volatile = |id: &RoutineId| schema[*id].definition.volatile;
            !overloads.is_empty() && !overloads.iter().any(is_volatile)
        }
    }
}
