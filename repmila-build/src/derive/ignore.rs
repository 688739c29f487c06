//! Tables and columns that are taken out of the guarantee on purpose.

use std::collections::BTreeSet;

use repmila_core::__private::{Body, Flow, replace_leaves, simplify_body};
use repmila_core::Operation;

use super::problems::DeriveProblem;
use crate::base::{Diagnostic, Problem};
use crate::project::settings::Located;
use crate::schema::{Epoch, RelationId, Schema};
use crate::sql::Name;

/// The setting `ignore`, with names as templates spell them.
#[derive(Default)]
pub struct Ignore {
    tables: BTreeSet<String>,
    /// Each column with its table before it.
    columns: BTreeSet<(String, String)>,
}

/// The table with this name, spelled as the catalog has it or as SQL would fold it.
pub fn find_table(schema: &Schema, text: &str) -> Option<RelationId> {
    let find = |text: &str| {
        let qualified = text
            .split_once('.')
            .map(|(schema, name)| Name { schema: Some(schema.to_owned()), name: name.to_owned() });
        [Name { schema: None, name: text.to_owned() }]
            .into_iter()
            .chain(qualified)
            .find_map(|name| schema.find(&name, &[], Epoch::NOW))
    };
    find(text).or_else(|| find(&text.to_lowercase()))
}

/// The name of a column of the table or of one of its partitions, as the catalog spells it.
pub(super) fn find_column(
    schema: &Schema,
    table: RelationId,
    text: &str,
) -> Result<String, Problem> {
    let known = |name: &String| {
        schema.family(table).iter().any(|member| {
            schema[*member].open || schema[*member].column(name, Epoch::NOW).is_some()
        })
    };
    [text.to_owned(), text.to_lowercase()]
        .into_iter()
        .find(known)
        .ok_or_else(|| schema[table].unknown_column(text))
}

impl Ignore {
    /// The good entries, and an error for each of the others.
    pub fn new(schema: &Schema, entries: &[Located<String>]) -> (Self, Vec<Diagnostic>) {
        let mut ignore = Self::default();
        let mut errors = Vec::new();
        for (entry, at) in entries {
            if let Err(problem) = ignore.add(schema, entry) {
                errors.push(problem.at(at.clone()));
            }
        }
        (ignore, errors)
    }

    /// `entry` is `table` or `table.column`.
    fn add(&mut self, schema: &Schema, entry: &str) -> Result<(), Problem> {
        if let Some(table) = find_table(schema, entry) {
            self.tables.insert(schema.template_name(table));
            return Ok(());
        }
        if let Some((table, column)) = entry.rsplit_once('.')
            && let Some(table) = find_table(schema, table)
        {
            self.columns.insert((schema.template_name(table), find_column(schema, table, column)?));
            return Ok(());
        }
        let tables = schema.ids().map(|id| schema.template_name(id)).collect();
        Err(DeriveProblem::UnknownIgnored { entry: entry.to_owned(), tables }.into())
    }

    pub fn has_table(&self, table: &str) -> bool {
        self.tables.contains(table)
    }

    /// The tables and columns, as the lock file lists them.
    pub fn entries(&self) -> Vec<String> {
        let columns = self.columns.iter().map(|(table, column)| format!("{table}.{column}"));
        self.tables.iter().cloned().chain(columns).collect()
    }

    /// An operation without the ignored columns. It is `None` if its table is ignored.
    pub fn reduce(&self, operation: &Operation) -> Option<Operation> {
        if self.has_table(&operation.table) {
            return None;
        }
        let mut reduced = operation.clone();
        for (_, column) in self.columns.iter().filter(|(table, _)| *table == operation.table) {
            reduced.reads.remove(column);
            reduced.writes.remove(column);
            if let Some(tested) = &mut reduced.condition {
                tested.remove(column);
            }
            if reduced.terms.filter.remove(column).is_some() {
                reduced.on_every_row = false;
            }
            reduced.terms.sets.remove(column);
            reduced.terms.returns.remove(column);
            reduced.terms.other_keys.retain(|key| !key.contains_key(column));
        }
        Some(reduced)
    }

    /// A template's body without the ignored tables and columns, simplified.
    pub fn apply(&self, body: &Body) -> Body {
        simplify_body(&replace_leaves(body, &mut |operations: &Vec<Operation>| {
            let kept: Vec<_> =
                operations.iter().filter_map(|operation| self.reduce(operation)).collect();
            if kept.is_empty() { Vec::new() } else { vec![Flow::Do(kept)] }
        }))
    }
}
