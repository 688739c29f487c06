//! Tables and columns that are taken out of the guarantee on purpose.

use std::collections::BTreeSet;

use repmila_core::__private::{Body, Flow, replace_leaves, simplify};
use repmila_core::Operation;

use crate::base::{Diagnostic, Problem, nearest};
use crate::project::settings::Located;
use crate::schema::{Epoch, RelationId, Schema};
use crate::sql::Name;

#[derive(Default)]
pub struct Ignore {
    tables: BTreeSet<String>,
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
    pub fn new(schema: &Schema, entries: &[Located<String>]) -> Result<Self, Diagnostic> {
        let mut ignore = Self::default();
        for (entry, at) in entries {
            let column = entry
                .rsplit_once('.')
                .and_then(|(table, column)| Some((find_table(schema, table)?, column)));
            match (find_table(schema, entry), column) {
                (Some(table), _) => drop(ignore.tables.insert(schema.template_name(table))),
                (None, Some((table, column))) => {
                    let column = find_column(schema, table, column)
                        .map_err(|problem| problem.at(at.clone()))?;
                    ignore.columns.insert((schema.template_name(table), column));
                }
                (None, None) => {
                    let names: Vec<_> = schema.ids().map(|id| schema.template_name(id)).collect();
                    let table = entry.split('.').next().unwrap_or_default();
                    let help = nearest(table, &names)
                        .unwrap_or_else(|| "write `table` or `table.column`".to_owned());
                    return Err(Problem::uncoded(format!("unknown table in `{entry}`"), help)
                        .at(at.clone()));
                }
            }
        }
        Ok(ignore)
    }

    pub fn has_table(&self, table: &str) -> bool {
        self.tables.contains(table)
    }

    /// As the lock file lists them.
    pub fn entries(&self) -> Vec<String> {
        self.tables
            .iter()
            .cloned()
            .chain(self.columns.iter().map(|(table, column)| format!("{table}.{column}")))
            .collect()
    }

    /// What is left of an operation.
    pub fn reduce(&self, operation: &Operation) -> Option<Operation> {
        let mut operation =
            Some(operation).filter(|operation| !self.has_table(&operation.table))?.clone();
        for (_, column) in self.columns.iter().filter(|(table, _)| *table == operation.table) {
            for columns in [&mut operation.reads, &mut operation.writes]
                .into_iter()
                .chain(&mut operation.condition)
            {
                columns.remove(column);
            }
        }
        Some(operation)
    }

    pub fn apply(&self, body: &Body) -> Body {
        simplify(replace_leaves(body, &mut |operations: &Vec<Operation>| {
            let kept: Vec<_> =
                operations.iter().filter_map(|operation| self.reduce(operation)).collect();
            if kept.is_empty() { Vec::new() } else { vec![Flow::Do(kept)] }
        }))
    }
}
