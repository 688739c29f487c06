//! The schema so far, as rows of PostgreSQL's catalogs.
//!
//! Each kind of object has one wide row, with the columns of every catalog and view that shows it.
//! A column that is left out has an unknown value. Rows that are only possible stand for what the
//! schema does not list, such as PostgreSQL's own tables.

use std::rc::Rc;

use super::guards::{Datum, Oid};
use super::table_rows::TableRows;
use crate::schema::entity::{Entity, EntityId, EntityKind, Namespace};
use crate::schema::types::is_built_in_type;
use crate::schema::{Object, Presence, Schema};
use crate::sql::Name;

#[derive(Clone)]
pub(super) struct CatalogRow {
    pub presence: Presence,
    /// Each value, with the names of the columns that have it, divided by spaces.
    fields: Rc<Vec<(&'static str, Datum)>>,
}

impl CatalogRow {
    fn new(presence: Presence) -> Self {
        Self { presence, fields: Rc::default() }
    }

    pub fn with(mut self, columns: &'static str, value: Datum) -> Self {
        Rc::make_mut(&mut self.fields).push((columns, value));
        self
    }

    pub fn text(self, columns: &'static str, value: &str) -> Self {
        self.with(columns, Datum::Text(value.to_owned()))
    }

    pub fn at_most(self, presence: Presence) -> Self {
        Self { presence: self.presence.min(presence), ..self }
    }

    pub fn get(&self, column: &str) -> Option<&Datum> {
        let has_column = |columns: &str| columns.split(' ').any(|own| own == column);
        self.fields.iter().rfind(|(columns, _)| has_column(columns)).map(|(_, value)| value)
    }
}

/// Whether PostgreSQL may have given this name to an object of its own.
pub(super) fn is_system_name(name: &str) -> bool {
    let standard_views = "attributes collations columns domains information_schema parameters \
        routines schemata sequences tables transforms triggers views";
    ["pg_", "_", "sql_", "RI_"].iter().any(|prefix| name.starts_with(prefix))
        || name.contains("_not_null")
        || is_built_in_type(name)
        || standard_views.split(' ').any(|view| view == name)
}

/// The columns of a catalog that the replay can fill. The columns before the bar name or identify
/// an object. In the one row that stands for all of PostgreSQL's own objects, these columns equal
/// nothing that a migration has made.
fn columns_of(catalog: &str) -> Option<&'static str> {
    Some(match catalog {
        "pg_class" => "oid relname relnamespace | relkind",
        "pg_tables" => "schemaname tablename |",
        "pg_views" => "schemaname viewname |",
        "pg_matviews" => "schemaname matviewname |",
        "pg_sequences" => "schemaname sequencename |",
        "tables" => "table_schema table_name | table_type",
        "views" => "table_schema table_name |",
        "sequences" => "sequence_schema sequence_name |",
        "pg_attribute" => "attrelid | attname attisdropped attnum",
        "columns" => "table_schema table_name | column_name udt_name data_type",
        "pg_indexes" => "schemaname tablename indexname |",
        "pg_index" => "indexrelid indrelid | indisunique indisprimary",
        "pg_constraint" => {
            "conname conrelid connamespace confrelid | contype confdeltype confupdtype"
        }
        "table_constraints" => {
            "constraint_schema constraint_name table_schema table_name | constraint_type"
        }
        "key_column_usage" => {
            "constraint_schema constraint_name table_schema table_name | column_name"
        }
        "referential_constraints" => "constraint_schema constraint_name | delete_rule update_rule",
        "pg_trigger" => "tgname tgrelid | tgisinternal",
        "triggers" => "trigger_name trigger_schema event_object_schema event_object_table |",
        "pg_policy" => "polname polrelid |",
        "pg_policies" => "schemaname tablename policyname |",
        "pg_rules" => "schemaname tablename rulename |",
        "pg_type" => "oid typname typnamespace | typtype",
        // The database may come with more of these than the migrations make.
        "pg_proc" => "| proname pronamespace",
        "pg_namespace" => "oid | nspname",
        "schemata" => "| schema_name",
        "pg_extension" => "| extname",
        "pg_collation" => "| collname",
        _ => return None,
    })
}

/// The rows of the catalog `name`, or `None` if it is not a catalog that the replay knows.
pub(super) fn rows(schema: &Schema, name: &Name) -> Option<Vec<CatalogRow>> {
    let catalog = name.name.as_str();
    let home = if catalog.starts_with("pg_") { "pg_catalog" } else { "information_schema" };
    if name.schema.as_deref().unwrap_or("pg_catalog") != home {
        return None;
    }
    let (identifying, others) = columns_of(catalog)?.split_once('|')?;
    let mut rows = vec![CatalogRow::new(Presence::Possible).with(identifying, Datum::System)];
    for id in schema.ids() {
        rows.extend(TableRows { schema, id, relation: &schema[id] }.rows(catalog));
    }
    rows.extend(schema.live_entities().filter_map(|(id, entity)| entity_row(id, entity, catalog)));
    if catalog == "pg_proc" {
        let routines = schema.routines.iter();
        rows.extend(routines.map(|it| named(&it.definition.name, it.presence)));
    }
    // Each row is cut down to this catalog's columns, so that in a join it does not answer for a
    // column of another catalog.
    let own_columns: Vec<_> =
        identifying.split_whitespace().chain(others.split_whitespace()).collect();
    let narrow = |row: CatalogRow| {
        let fields = own_columns
            .iter()
            .map(|column| (*column, row.get(column).cloned().unwrap_or(Datum::Unknown)));
        CatalogRow { presence: row.presence, fields: Rc::new(fields.collect()) }
    };
    Some(rows.into_iter().map(narrow).collect())
}

/// The row of an object that has a name in a schema.
pub(super) fn named(name: &Name, presence: Presence) -> CatalogRow {
    let schema = name.schema.as_deref().unwrap_or("public");
    let names = "relname tablename viewname matviewname sequencename table_name sequence_name \
        event_object_table typname proname extname collname nspname schema_name";
    let schemas = "schemaname table_schema sequence_schema constraint_schema trigger_schema event_object_schema";
    let row = CatalogRow::new(presence).text(names, &name.name);
    // The name of the temporary schema has a number in it.
    let row = if schema == "pg_temp" { row } else { row.text(schemas, schema) };
    row.with(
        "relnamespace connamespace typnamespace pronamespace",
        Datum::Oid(Oid::Schema(schema.to_owned())),
    )
}

fn entity_row(id: EntityId, entity: &Entity, catalog: &str) -> Option<CatalogRow> {
    let row = named(&entity.name, entity.presence?)
        .with("oid", Datum::Oid(Oid::Object(Object::Entity(id))));
    Some(match (catalog, &entity.kind, entity.kind.namespace()) {
        ("pg_class" | "pg_sequences", EntityKind::Sequence, _) => row.text("relkind", "S"),
        // `information_schema.sequences` leaves out the sequences of identity columns.
        ("sequences", EntityKind::Sequence, _) if entity.owner.is_some() => {
            row.at_most(Presence::Possible)
        }
        ("sequences", EntityKind::Sequence, _) => row,
        // Of the other types, only a composite one is in `pg_class`.
        ("pg_class", EntityKind::OtherType, _) => row.at_most(Presence::Possible),
        ("pg_type", EntityKind::Enum, _) => row.text("typtype", "e"),
        ("pg_type", EntityKind::Domain { .. }, _) => row.text("typtype", "d"),
        ("pg_namespace" | "schemata", EntityKind::Schema, _) => {
            row.with("oid", Datum::Oid(Oid::Schema(entity.name.name.clone())))
        }
        ("pg_type", _, Namespace::Types)
        | ("pg_extension", _, Namespace::Extensions)
        | ("pg_collation", _, Namespace::Collations) => row,
        _ => return None,
    })
}
