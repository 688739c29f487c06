//! The rows that one table or view, with its parts, has in the catalogs.

use super::catalogs::{CatalogRow, named};
use super::guards::{Datum, Oid};
use crate::schema::types::BaseType;
use crate::schema::{
    Attach, Column, ForeignKey, Index, Object, Presence, Relation, RelationId, Schema,
};
use crate::sql::{Attachment, IndexKind, KeyAction};

pub(super) struct TableRows<'a> {
    pub schema: &'a Schema,
    pub id: RelationId,
    pub relation: &'a Relation,
}

impl TableRows<'_> {
    /// The row of the table itself, which the rows of its parts start from.
    fn row(&self) -> CatalogRow {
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

    pub fn rows(&self, catalog: &str) -> Vec<CatalogRow> {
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

    /// The rows for the table's own parts, and possible rows for the copies that it may have of its
    /// ancestors' parts.
    fn with_copies(&self, parts: impl Fn(&Self, &Relation) -> Vec<CatalogRow>) -> Vec<CatalogRow> {
        let mut rows = parts(self, self.relation);
        for ancestor in self.schema.ancestors(self.id) {
            let copies = parts(self, &self.schema[ancestor]).into_iter();
            rows.extend(copies.map(|copy| copy.at_most(Presence::Possible)));
        }
        rows
    }

    /// The name that this table's copy of an index has. A partition's copy has a made-up name.
    fn index_name(&self, owner: &Relation, index: &Index) -> String {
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

    fn indexes(&self, owner: &Relation) -> Vec<CatalogRow> {
        let row = |index: &Index| {
            let name = self.index_name(owner, index);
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

    fn columns(&self, catalog: &str) -> Vec<CatalogRow> {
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

    fn with_type(&self, row: CatalogRow, column: &Column) -> CatalogRow {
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

    fn constraints(&self, owner: &Relation, catalog: &str) -> Vec<CatalogRow> {
        let constraint = |name: &str, presence, code, words| {
            let row = self.row().at_most(presence).text("conname constraint_name", name);
            row.text("contype", code)
                .text("constraint_type", words)
                .with("confrelid", Datum::System)
        };
        let mut keys = Vec::new();
        let mut others = Vec::new();
        for index in &owner.indexes {
            let name = self.index_name(owner, index);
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
            for trigger in &owner.attachments {
                let names = trigger.constraint_name.iter();
                others.extend(names.map(|name| constraint(name, trigger.presence, "t", "")));
            }
        }
        keys.into_iter().map(|(row, _)| row).chain(others).collect()
    }

    fn triggers(&self, owner: &Relation, catalog: &str) -> Vec<CatalogRow> {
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

    fn attached(&self, kind: Attachment) -> Vec<CatalogRow> {
        let own = self.relation.attached(kind).filter(|attached| !attached.is_policy_clause());
        own.map(|attached| self.attached_row(attached)).collect()
    }

    fn attached_row(&self, attached: &Attach) -> CatalogRow {
        let names = "tgname trigger_name polname policyname rulename";
        self.row().at_most(attached.presence).text(names, &attached.name)
    }
}

fn with_rules(row: CatalogRow, key: &ForeignKey) -> CatalogRow {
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
