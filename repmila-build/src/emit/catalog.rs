//! What the plan assumed about the schema, for `Db::verify`.

use std::collections::{BTreeMap, BTreeSet};

use super::{list, literals};
use crate::plan::{Decision, Sources};
use crate::schema::{ForeignKey, RelationId, Schema, Value};
use crate::sql::{Attachment, KeyAction, Name};

fn name(name: &Name) -> String {
    format!("({:?}, {:?})", name.schema.as_deref().unwrap_or("public"), name.name)
}

pub(super) fn catalog(sources: &Sources, _candidates: &[Decision]) -> String {
    let schema = &sources.models.schema;
    let models: Vec<_> = sources
        .members
        .iter()
        .flat_map(|member| &member.derived.statements)
        .map(|statement| &statement.model)
        .collect();
    let named: BTreeSet<_> = sources
        .members
        .iter()
        .flat_map(|member| member.derived.template.operations())
        .map(|operation| &operation.table)
        .collect();
    let mut relations: BTreeSet<_> =
        models.iter().flat_map(|model| model.relations.iter().copied()).collect();
    relations
        .extend(schema.ids().filter(|id| named.contains(&schema[*id].current_name().to_string())));
    relations.retain(|id| !schema[*id].open && schema[*id].name.now().is_some());

    let mut routines: BTreeMap<&Name, Vec<&str>> = BTreeMap::new();
    let used: BTreeSet<_> = models
        .iter()
        .flat_map(|model| &model.routines)
        .map(|routine| &schema.routines[*routine].definition.name)
        .collect();
    for definition in schema
        .routines
        .iter()
        .map(|routine| &routine.definition)
        .filter(|definition| used.contains(&definition.name) && !definition.aggregate)
    {
        routines.entry(&definition.name).or_default().push(&definition.source);
    }
    let routines = routines.into_iter().map(|(own, bodies)| {
        format!("Routine {{ name: {}, bodies: {} }}", name(own), literals(bodies))
    });
    format!(
        "Catalog {{ relations: {}, routines: {} }}",
        list(relations.into_iter().map(|id| relation(schema, id))),
        list(routines)
    )
}

fn relation(schema: &Schema, id: RelationId) -> String {
    let table = &schema[id];
    let columns = || table.live_columns().filter(|_| table.view.is_none());
    let keys: BTreeSet<_> =
        table.indexes.iter().filter_map(|index| index.key()).map(|key| table.names(key)).collect();
    let incoming = schema
        .references_to(id)
        .into_iter()
        .filter(|(child, key)| key.target == id && *child != id);
    let foreign_keys = table
        .foreign_keys
        .iter()
        .map(|key| (id, key))
        .chain(incoming)
        .map(|(child, key)| foreign_key(schema, child, key));
    let function = |written: &Option<Name>| {
        let written = written.clone().unwrap_or_default();
        let known = schema
            .routines_named(&written)
            .first()
            .map(|routine| schema.routines[*routine].definition.name.clone());
        let builtin = written.name.starts_with("tsvector_update")
            || written.name.starts_with("suppress_redundant");
        known.unwrap_or(Name {
            schema: written.schema.or(builtin.then(|| "pg_catalog".to_owned())),
            name: written.name,
        })
    };
    let triggers = table.attached(Attachment::Trigger).map(|trigger| {
        format!("({:?}, {})", trigger.name, name(&function(&trigger.what.function)))
    });
    let names = |kind| {
        literals(table.attached(kind).map(|attached| &attached.name).collect::<BTreeSet<_>>())
    };
    format!(
        "\n        Relation {{ name: {}, is_view: {}, columns: {}, generated: {}, keys: {}, other_unique: {}, foreign_keys: {}, triggers: {}, policies: {}, rules: {}, children: {} }}",
        name(&table.current_name()),
        table.view.is_some(),
        literals(columns().map(|(name, _)| name)),
        literals(
            columns()
                .filter(|(_, column)| matches!(column.value, Value::Generated(_)))
                .map(|(name, _)| name)
        ),
        list(keys.iter().map(literals)),
        table.indexes.iter().filter(|index| index.is_unique() && index.key().is_none()).count(),
        list(foreign_keys),
        list(triggers),
        names(Attachment::Policy),
        names(Attachment::Rule),
        list(schema.children(id).map(|child| name(&schema[child].current_name()))),
    )
}

fn foreign_key(schema: &Schema, child: RelationId, key: &ForeignKey) -> String {
    let code = |action| match action {
        KeyAction::NoAction => 'a',
        KeyAction::Restrict => 'r',
        KeyAction::Cascade => 'c',
        KeyAction::SetNull => 'n',
        KeyAction::SetDefault => 'd',
    };
    format!(
        "ForeignKey {{ from: {}, columns: {}, to: {}, on_delete: {:?}, on_update: {:?}, deferrable: {} }}",
        name(&schema[child].current_name()),
        literals(schema[child].list(&key.columns)),
        name(&schema[key.target].current_name()),
        code(key.rules.on_delete),
        code(key.rules.on_update),
        key.rules.deferrable,
    )
}
