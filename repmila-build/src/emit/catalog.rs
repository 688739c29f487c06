//! What the plan assumed about the database, for `Db::verify`.

use std::collections::{BTreeMap, BTreeSet};

use super::{list, literals};
use crate::application::{Application, Blueprints};
use crate::derive::TransactionFunction;
use crate::running::AddedSql;
use crate::schema::{Fact, Presence, RelationId, Routine, Schema};
use crate::sql::Name;

/// The Rust expression for the catalog.
pub(super) fn catalog(application: &Application, blueprints: &Blueprints) -> String {
    let schema = &application.models.schema;
    format!(
        "Catalog {{ relations: {}, routines: {}, added: {}, locked_tables: {} }}",
        list(reached_relations(application).into_iter().map(|id| relation(schema, id))),
        list(
            reached_routines(application)
                .into_iter()
                .map(|(own, overloads)| routine(own, &overloads))
        ),
        list(added_sql(application, blueprints)),
        list(locked_tables(blueprints).into_iter().map(|id| name(&schema[id].current_name()))),
    )
}

fn name(name: &Name) -> String {
    format!("({:?}, {:?})", name.schema.as_deref().unwrap_or("public"), name.name)
}

fn reached_relations(application: &Application) -> BTreeSet<RelationId> {
    let schema = &application.models.schema;
    let mut relations = BTreeSet::new();
    let mut in_templates = BTreeSet::new();
    for derived in application.functions.iter().map(|function| &function.derived) {
        for statement in &derived.statements {
            relations.extend(statement.effects.relations.iter().copied());
        }
        in_templates.extend(derived.template.operations().map(|operation| &operation.table));
    }
    let is_in_template =
        |id: &RelationId| in_templates.contains(&schema[*id].current_name().to_string());
    relations.extend(schema.ids().filter(is_in_template));
    relations.retain(|id| schema[*id].name.now().is_some());
    relations
}

/// Every overload of each function that a statement can call.
fn reached_routines(application: &Application) -> BTreeMap<&Name, Vec<&Routine>> {
    let schema = &application.models.schema;
    let statements = application.functions.iter().flat_map(|function| &function.derived.statements);
    let called = statements.flat_map(|statement| &statement.effects.routines);
    let called: BTreeSet<_> = called.map(|id| &schema[*id].definition.name).collect();
    let mut overloads: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for routine in schema.routines.iter().filter(|routine| !routine.definition.aggregate) {
        if called.contains(&routine.definition.name) {
            overloads.entry(&routine.definition.name).or_default().push(routine);
        }
    }
    overloads
}

fn relation(schema: &Schema, id: RelationId) -> String {
    let table = &schema[id];
    let fact = |Fact { subject, details, presence, expressions }| {
        format!(
            "\n            Fact {{ subject: {subject:?}, details: {}, required: {}, expressions: {} }}",
            literals(details),
            presence == Presence::Sure,
            literals(expressions),
        )
    };
    format!(
        "\n        Relation {{ name: {}, kind: {:?}, required: {}, lists_all_columns: {}, facts: {} }}",
        name(&table.current_name()),
        table.kind(),
        table.presence == Presence::Sure,
        !table.open,
        list(schema.facts(id).into_iter().map(fact)),
    )
}

fn routine(own: &Name, overloads: &[&Routine]) -> String {
    let overload = |routine: &&Routine| {
        format!(
            "Overload {{ body: {:?}, volatile: {}, required: {} }}",
            routine.definition.source,
            routine.definition.volatile,
            routine.presence == Presence::Sure,
        )
    };
    format!(
        "Routine {{ name: {}, overloads: {} }}",
        name(own),
        list(overloads.iter().map(overload))
    )
}

/// The tables that the plan in force locks whole. It is the first variant of each function.
fn locked_tables(blueprints: &Blueprints) -> BTreeSet<RelationId> {
    let in_force = blueprints.functions.values().filter_map(|own| own.variants.first());
    in_force.flat_map(|variant| variant.running.locked_tables.iter().copied()).collect()
}

/// Each promoted read, group lock and probe of any candidate, once for each function.
fn added_sql(application: &Application, blueprints: &Blueprints) -> Vec<String> {
    let schema = &application.models.schema;
    let mut added = Vec::new();
    for function in &application.functions {
        let Some(blueprint) = blueprints.functions.get(&function.id) else { continue };
        for AddedSql { sql, original, only_for_tuning } in blueprint.added_sql() {
            let (locks, reads) = match only_table_read(function, original) {
                Some(table) => {
                    (vec![schema[table].current_name()], vec![schema[table].current_name()])
                }
                None => {
                    let tables = schema.tables_in(sql);
                    (tables.outermost, tables.all)
                }
            };
            added.push(format!(
                "\n        AddedSql {{ function: {:?}, original: {original:?}, sql: {sql:?}, locks: {}, reads: {}, only_for_tuning: {only_for_tuning} }}",
                blueprint.name,
                list(locks.iter().map(name)),
                list(reads.iter().map(name)),
            ));
        }
    }
    added
}

/// The table of the function's statement `sql`, if that is a plain read of one table. Its promoted forms then
/// name no other, and need not be parsed, which would take a fifth of the build step where most reads have one.
fn only_table_read(function: &TransactionFunction, sql: &str) -> Option<RelationId> {
    let statement =
        function.derived.statements.iter().find(|own| own.sql.as_deref() == Some(sql))?;
    let effects = &statement.effects;
    if effects.traits.writes || effects.relations.len() != 1 {
        return None;
    }
    effects.relations.first().copied()
}
