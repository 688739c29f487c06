//! What the terms of a lock file rest on.
//!
//! A term can be true under one schema and false under the next: a column may get a type that rounds, or a
//! trigger that sets it. So the file has a digest of each table, view and function that its terms depend on.
//! A reader whose schema gives another digest does without those terms.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use repmila_core::{Columns, Kind, Operation, Row, Template};

use super::basis::{digest_of, in_sql};
use crate::derive::{TransactionFunction, find_table};
use crate::effects::Effects;
use crate::schema::{RelationId, Routine, Schema};
use crate::sql::RoutineDefinition;

/// A digest for each name. The name of a function ends in `()`.
#[derive(Clone, Debug, Default)]
pub(super) struct Premises(pub BTreeMap<String, String>);

/// The premises of a lock file that no longer hold.
#[derive(Default)]
pub(super) struct Changed {
    /// The tables whose columns, indexes, triggers or policies have changed, as the lock file names them.
    tables: BTreeSet<String>,
    /// Some view has changed. The file does not say which operations come from it.
    a_view: bool,
    /// Some function has changed.
    a_function: bool,
}

impl Premises {
    pub fn of(functions: &[TransactionFunction], schema: &Schema) -> Self {
        let mut premises = BTreeMap::new();
        let templates = functions.iter().map(|function| &function.derived.template);
        for (name, columns) in columns_in_terms(templates) {
            if let Some(table) = find_table(schema, name) {
                premises.insert(name.to_owned(), of_table(schema, table, &columns));
            }
        }
        let mut views: BTreeSet<RelationId> = BTreeSet::new();
        let mut routines = BTreeSet::new();
        for statement in functions.iter().flat_map(|function| &function.derived.statements) {
            views.extend(
                statement.effects.relations.iter().filter(|id| schema[**id].view.is_some()),
            );
            routines.extend(statement.effects.routines.iter().map(|id| name_of(&schema[*id])));
        }
        for view in views {
            premises.insert(schema[view].current_name().to_string(), of_view(schema, view));
        }
        for name in routines {
            let digest = of_routine(schema, &name);
            premises.insert(name, digest);
        }
        Self(premises)
    }

    /// `templates` are those of the lock file.
    pub fn changed_in<'t>(
        &self,
        schema: &Schema,
        templates: impl Iterator<Item = &'t Template>,
    ) -> Changed {
        let in_terms = columns_in_terms(templates);
        let mut changed = Changed::default();
        for (name, columns) in &in_terms {
            let now = find_table(schema, name).map(|table| of_table(schema, table, columns));
            if now.is_some_and(|digest| self.0.get(*name) != Some(&digest)) {
                changed.tables.insert((*name).to_owned());
            }
        }
        for (name, recorded) in
            self.0.iter().filter(|(name, _)| !in_terms.contains_key(name.as_str()))
        {
            match find_table(schema, name) {
                Some(view) => changed.a_view |= of_view(schema, view) != *recorded,
                None => changed.a_function |= of_routine(schema, name) != *recorded,
            }
        }
        changed
    }
}

/// Each table that the templates use, with its columns that are in terms.
fn columns_in_terms<'t>(
    templates: impl Iterator<Item = &'t Template>,
) -> BTreeMap<&'t str, Columns> {
    let mut tables: BTreeMap<_, Columns> = BTreeMap::new();
    for operation in templates.flat_map(Template::operations) {
        if operation.kind != Kind::AdvisoryLock {
            let columns = tables.entry(operation.table.as_str()).or_default();
            columns.extend(operation.terms.all().map(|(column, _)| column.clone()));
        }
    }
    tables
}

/// Plain unique keys and foreign keys are left out, since a reader looks for each one that it needs.
fn of_table(schema: &Schema, table: RelationId, columns: &Columns) -> String {
    let members = schema.family(table).into_iter();
    digest_of(&members.map(|member| schema.premises_of(member, columns)).collect::<String>())
}

fn of_view(schema: &Schema, view: RelationId) -> String {
    let mut text = String::new();
    if let Ok(effects) =
        Effects::new(schema, &format!("TABLE {}", in_sql(&schema[view].current_name())))
    {
        for access in effects.parts.iter().flat_map(|part| &part.main) {
            let _ = writeln!(text, "{} {:?}", access.operation, access.terms.filter);
        }
    }
    digest_of(&text)
}

fn name_of(routine: &Routine) -> String {
    format!("{}()", routine.definition.name)
}

fn of_routine(schema: &Schema, name: &str) -> String {
    let mut text = String::new();
    for routine in schema.routines.iter().filter(|own| name_of(own) == name) {
        let RoutineDefinition { arguments, argument_names, strict, volatile, source, .. } =
            &routine.definition;
        let types: Vec<_> = arguments.iter().map(|own| own.name.to_string()).collect();
        let words: Vec<_> = source.split_whitespace().collect();
        let _ =
            writeln!(text, "{types:?} {argument_names:?} {strict} {volatile} {}", words.join(" "));
    }
    digest_of(&text)
}

impl Changed {
    /// Takes from a template all that may no longer be true of it.
    pub fn apply(&self, template: &mut Template) {
        let uses_changed_table = template.operations().any(|own| self.tables.contains(&own.table));
        if !(uses_changed_table || self.a_view || self.a_function) {
            return;
        }
        for operation in template.operations_mut() {
            if operation.indirect {
                make_uncertain(operation);
            } else if self.tables.contains(&operation.table)
                || self.a_view && operation.kind.is_on_rows()
            {
                forget_values(operation);
            }
        }
    }
}

/// What the Rust code has shown of the answer, and the strength of the lock, do not depend on the schema.
fn forget_values(operation: &mut Operation) {
    operation.terms = Default::default();
    operation.on_every_row = false;
    operation.group_locks.clear();
    if operation.kind.creates() {
        operation.shown = None;
    }
}

/// The trigger or function may now do it to another row, or not at all.
fn make_uncertain(operation: &mut Operation) {
    *operation = operation.outline();
    operation.group_locks.clear();
    operation.reads.extend(std::mem::take(&mut operation.by));
    operation.reads.extend(operation.condition.take().into_iter().flatten());
    operation.row = Row::Any;
    operation.may_miss = false;
    if !operation.kind.is_on_rows() {
        operation.condition = Some(Columns::new());
    }
}
