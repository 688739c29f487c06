//! The schema so far, as rows of PostgreSQL's catalogs.
//!
//! Each kind of object has one wide row, with the columns of every catalog and view that shows it.
//! A column that is left out has an unknown value. Rows that are only possible stand for what the
//! schema does not list, such as PostgreSQL's own tables.

use std::rc::Rc;

use super::guards::{Datum, Oid};
use crate::schema::entity::{Entity, EntityId, EntityKind, Namespace};
use crate::schema::types::{BaseType, is_built_in_type};
use crate::schema::{
    Attach, Column, ForeignKey, Index, Object, Presence, Relation, RelationId, Schema,
};
use crate::sql::{Attachment, IndexKind, KeyAction, Name};

#[derive(Clone)]
pub(super) struct Row {
    pub presence: Presence,
    /// Each value, with the names of the columns that have it, divided by spaces.
    fields: Rc<Vec<(&'static str, Datum)>>,
}

impl Row {
    fn new(presence: Presence) -> Self {
        Self { presence, fields: Rc::default() }
    }

    fn with(mut self, columns: &'static str, value: Datum) -> Self {
        Rc::make_mut(&mut self.fields).push((columns, value));
        self
    }

    fn text(self, columns: &'static str, value: &str) -> Self {
        self.with(columns, Datum::Text(value.to_owned()))
    }

    fn at_most(self, presence: Presence) -> Self {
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

/// The columns of each catalog that the replay can fill. Those before the bar name or identify an
/// object, so that in the row for PostgreSQL's own objects they are known to be none of ours.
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

/// `None` if `name` is not a catalog that the replay knows.
pub(super) fn rows(schema: &Schema, name: &Name) -> Option<Vec<Row>> {
    let catalog = name.name.as_str();
    let home = if catalog.starts_with("pg_") { "pg_catalog" } else { "information_schema" };
    if name.schema.as_deref().unwrap_or("pg_catalog") != home {
        return None;
    }
    let (identifying, others) = columns_of(catalog)?.split_once('|')?;
    let mut rows = vec![Row::new(Presence::Possible).with(identifying, Datum::System)];
    for id in schema.ids() {
        rows.extend(Table { schema, id, relation: &schema[id] }.rows(catalog));
    }
    rows.extend(schema.live_entities().filter_map(|(id, entity)| entity_row(id, entity, catalog)));
    if catalog == "pg_proc" {
        let routines = schema.routines.iter();
        rows.extend(routines.map(|it| named(&it.definition.name, it.presence)));
    }
    // A wide row must not answer for a column of another table in the join.
    let own_columns: Vec<_> =
        identifying.split_whitespace().chain(others.split_whitespace()).collect();
    let narrow = |row: Row| {
        let fields = own_columns
            .iter()
            .map(|column| (*column, row.get(column).cloned().unwrap_or(Datum::Unknown)));
        Row { presence: row.presence, fields: Rc::new(fields.collect()) }
    };
    Some(rows.into_iter().map(narrow).collect())
}

/// The row of an object that has a name in a schema.
fn named(name: &Name, presence: Presence) -> Row {
    let schema = name.schema.as_deref().unwrap_or("public");
    let names = "relname tablename viewname matviewname sequencename table_name sequence_name \
        event_object_table typname proname extname collname nspname schema_name";
    let schemas = "schemaname table_schema sequence_schema constraint_schema trigger_schema event_object_schema";
    let row = Row::new(presence).text(names, &name.name);
    // The name of the temporary schema has a number in it.
    let row = if schema == "pg_temp" { row } else { row.text(schemas, schema) };
    row.with(
        "relnamespace connamespace typnamespace pronamespace",
        Datum::Oid(Oid::Schema(schema.to_owned())),
    )
}

fn entity_row(id: EntityId, entity: &Entity, catalog: &str) -> Option<Row> {
    let row = named(&entity.name, entity.presence?)
        .with("oid", Datum::Oid(Oid::Object(Object::Entity(id))));
    Some(match (catalog, &entity.kind, entity.kind.namespace()) {
        ("pg_class" | "pg_sequences", EntityKind::Sequence, _) => row.text("relkind", "S"),
        // This view leaves out the sequences of identity columns, and only a composite type is a class.
        ("sequences", EntityKind::Sequence, _) if entity.owner.is_some() => {
            row.at_most(Presence::Possible)
        }
        ("sequences", EntityKind::Sequence, _) => row,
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

struct Table<'a> {
    schema: &'a Schema,
    id: RelationId,
    relation: &'a Relation,
}

impl Table<'_> {
    /// The row of the table itself, which the rows of its parts start from.
    fn row(&self) -> Row {
        let oid = Datum::Oid(Oid::Object(Object::Relation(self.id)));
        let owners = "oid attrelid indrelid conrelid tgrelid polrelid";
        named(&self.relation.current_name(), self.relation.presence).with(owners, oid)
    }

    fn kind(&self) -> &'static str {
        match self.relation {
            Relation { view: Some(_), .. } => "v",
            Relation { materialized: true, .. } => "m",
            Relation { foreign: true, .. } => "f",
            Relation { partition_key: Some(_), .. } => "p",
            _ => "r",
        }
    }

    fn rows(&self, catalog: &str) -> Vec<Row> {
        let own = || self.row().text("relkind", self.kind());
        match (catalog, self.kind()) {
            ("pg_class", _) => [own()].into_iter().chain(self.with_copies(Self::indexes)).collect(),
            ("pg_type", _) => vec![own().with("oid", Datum::Unknown).text("typtype", "c")],
            ("pg_tables", "r" | "p") | ("pg_views" | "views", "v") | ("pg_matviews", "m") => {
                vec![own()]
            }
            ("tables", "r" | "p") if !self.relation.is_in("pg_temp") => {
                vec![own().text("table_type", "BASE TABLE")]
            }
            ("tables", "v") => vec![own().text("table_type", "VIEW")],
            ("tables", "r" | "p" | "f") => vec![own()],
            ("columns", "m") => Vec::new(),
            ("columns" | "pg_attribute", _) => self.columns(catalog),
            ("pg_indexes" | "pg_index", _) => self.with_copies(Self::indexes),
            (
                "pg_constraint"
                | "table_constraints"
                | "key_column_usage"
                | "referential_constraints",
                _,
            ) => self.with_copies(|table, owner| table.constraints(owner, catalog)),
            ("pg_trigger" | "triggers", _) => {
                self.with_copies(|table, owner| table.triggers(owner, catalog))
            }
            ("pg_policy" | "pg_policies", _) => self.attached(Attachment::Policy),
            ("pg_rules", _) => self.attached(Attachment::Rule),
            _ => Vec::new(),
        }
    }

    /// The table's own parts, and as possible rows the copies that it may have of its ancestors'.
    fn with_copies(&self, parts: impl Fn(&Self, &Relation) -> Vec<Row>) -> Vec<Row> {
        let mut rows = parts(self, self.relation);
        for ancestor in self.schema.ancestors(self.id) {
            let copies = parts(self, &self.schema[ancestor]).into_iter();
            rows.extend(copies.map(|copy| copy.at_most(Presence::Possible)));
        }
        rows
    }

    /// The name that this table's copy of an index has. A partition's copy has a made-up name.
    fn index_names(&self, owner: &Relation, index: &Index) -> String {
        let own = self.relation.current_name().name;
        if std::ptr::eq(owner, self.relation) {
            return index.name.clone();
        }
        let labels: Vec<_> = index.parts.iter().map(|part| part.label.as_str()).collect();
        match index.kind {
            IndexKind::Primary => format!("{own}_pkey"),
            IndexKind::Unique => format!("{own}_{}_key", labels.join("_")),
            IndexKind::Exclusion => format!("{own}_{}_excl", labels.join("_")),
            IndexKind::Plain | IndexKind::UniqueIndex => format!("{own}_{}_idx", labels.join("_")),
        }
    }

    fn indexes(&self, owner: &Relation) -> Vec<Row> {
        let row = |index: &Index| {
            let name = self.index_names(owner, index);
            (self.row().at_most(index.presence).text("relname indexname", &name))
                .with("oid indexrelid", Datum::Oid(Oid::Index(self.id, name)))
                .text("relkind", if self.kind() == "p" { "I" } else { "i" })
                .with(
                    "indisunique",
                    Datum::Boolean(index.is_unique() && index.kind != IndexKind::Exclusion),
                )
                .with("indisprimary", Datum::Boolean(index.kind == IndexKind::Primary))
        };
        owner.indexes.iter().map(row).collect()
    }

    fn columns(&self, catalog: &str) -> Vec<Row> {
        let mut rows = Vec::new();
        for (position, column) in (1..).zip(&self.relation.columns) {
            let Some(name) = column.name.now() else { continue };
            let row = self.row().at_most(column.presence).text("attname column_name", name);
            let row = row
                .with("attisdropped", Datum::Boolean(false))
                .with("attnum", Datum::Number(position));
            rows.push(self.with_type(row, column));
        }
        let unlisted = self.row().at_most(Presence::Possible);
        if self.relation.open {
            rows.push(unlisted);
        } else if catalog == "pg_attribute" {
            // These are the system columns, and those that have been dropped.
            rows.push(unlisted.with("attname", Datum::System));
        }
        rows
    }

    fn with_type(&self, row: Row, column: &Column) -> Row {
        let Some(data_type) = &column.data_type else { return row };
        if data_type.written.array || self.schema.layers(data_type).len() > 1 {
            return row;
        }
        let name = self.schema.base_name(&data_type.base).name;
        let standard = match (&data_type.base, name.as_str()) {
            (BaseType::Outside(_), _) => return row,
            (BaseType::Defined(_) | BaseType::Row(_), _) => "USER-DEFINED",
            (_, "int2") => "smallint",
            (_, "int4") => "integer",
            (_, "int8") => "bigint",
            (_, "float4") => "real",
            (_, "float8") => "double precision",
            (_, "bool") => "boolean",
            (_, "varchar") => "character varying",
            (_, "bpchar") => "character",
            (_, "timestamp") => "timestamp without time zone",
            (_, "timestamptz") => "timestamp with time zone",
            (_, "time" | "timetz" | "varbit" | "char") => return row.text("udt_name", &name),
            (_, same) => same,
        };
        row.text("udt_name", &name).text("data_type", standard)
    }

    fn constraints(&self, owner: &Relation, catalog: &str) -> Vec<Row> {
        let constraint = |name: &str, presence, code, words| {
            let row = self.row().at_most(presence).text("conname constraint_name", name);
            row.text("contype", code)
                .text("constraint_type", words)
                .with("confrelid", Datum::System)
        };
        let mut keys = Vec::new();
        let mut others = Vec::new();
        for index in &owner.indexes {
            let name = self.index_names(owner, index);
            let row = |code, words| constraint(&name, index.presence, code, words);
            match index.kind {
                IndexKind::Primary => keys.push((row("p", "PRIMARY KEY"), &index.formula.columns)),
                IndexKind::Unique => keys.push((row("u", "UNIQUE"), &index.formula.columns)),
                IndexKind::Exclusion if catalog == "pg_constraint" => others.push(row("x", "")),
                _ => {}
            }
        }
        if catalog == "referential_constraints" {
            keys.clear();
        }
        for key in owner.declared_keys() {
            keys.push((
                with_rules(constraint(&key.name, key.presence, "f", "FOREIGN KEY"), key),
                &key.columns,
            ));
        }
        if catalog == "key_column_usage" {
            let by_column = keys.into_iter().flat_map(|(row, columns)| {
                owner
                    .list(columns)
                    .into_iter()
                    .map(move |name| row.clone().text("column_name", &name))
            });
            return by_column.collect();
        }
        if catalog != "referential_constraints" {
            others.extend(
                owner.checks.iter().map(|(it, _)| constraint(&it.name, it.presence, "c", "CHECK")),
            );
            others.push(
                constraint("", Presence::Possible, "n", "CHECK")
                    .with("conname constraint_name", Datum::System),
            );
        }
        if catalog == "pg_constraint" {
            let triggers = owner.attachments.iter().filter(|trigger| trigger.what.is_constraint);
            others.extend(triggers.map(|it| constraint(&it.name, it.presence, "t", "")));
        }
        keys.into_iter().map(|(row, _)| row).chain(others).collect()
    }

    fn triggers(&self, owner: &Relation, catalog: &str) -> Vec<Row> {
        let mut rows = Vec::new();
        for trigger in owner.attached(Attachment::Trigger) {
            // The standard view has a row for each event.
            let count = if catalog == "triggers" { trigger.what.events.len() } else { 1 };
            let row = self.attached_row(trigger).with("tgisinternal", Datum::Boolean(false));
            rows.extend(std::iter::repeat_n(row, count));
        }
        if catalog == "pg_trigger" {
            // These are the triggers behind foreign keys.
            let internal = self.row().at_most(Presence::Possible).with("tgname", Datum::System);
            rows.push(internal.with("tgisinternal", Datum::Boolean(true)));
        }
        rows
    }

    fn attached(&self, kind: Attachment) -> Vec<Row> {
        let own = self.relation.attached(kind).filter(|attached| !attached.is_policy_clause());
        own.map(|attached| self.attached_row(attached)).collect()
    }

    fn attached_row(&self, attached: &Attach) -> Row {
        let names = "tgname trigger_name polname policyname rulename";
        self.row().at_most(attached.presence).text(names, &attached.name)
    }
}

fn with_rules(row: Row, key: &ForeignKey) -> Row {
    let code = |action: KeyAction| match action {
        KeyAction::NoAction => "a",
        KeyAction::Restrict => "r",
        KeyAction::Cascade => "c",
        KeyAction::SetNull => "n",
        KeyAction::SetDefault => "d",
    };
    row.with("confrelid", Datum::Oid(Oid::Object(Object::Relation(key.target))))
        .text("confdeltype", code(key.rules.on_delete))
        .text("confupdtype", code(key.rules.on_update))
        .text("delete_rule", key.rules.on_delete.words())
        .text("update_rule", key.rules.on_update.words())
}
