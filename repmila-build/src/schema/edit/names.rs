//! Finds objects by name, and makes up names as PostgreSQL does.
//!
//! Tables, views, indexes and sequences share one namespace in each schema. Constraints have one in
//! each table, and a key or an exclusion constraint has its name in both.

use super::{Condition, Edited, Editor, Stop, undecided};
use crate::schema::entity::{EntityId, Namespace, is_named, schemas_for};
use crate::schema::problems::{SchemaProblem, UnsureChange};
use crate::schema::{Epoch, Object, Presence, RelationId, Schema};
use crate::sql::{NAME_LIMIT, Name, clip};

/// An object that holds a name in the namespace of relations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::schema) enum Holder {
    Relation(RelationId),
    /// An index on this table.
    Index(RelationId),
    Sequence(EntityId),
}

/// The names that a made-up name must differ from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Avoid {
    Relations,
    Constraints,
    Both,
}

impl Schema {
    /// The objects that have this name. There are several only if none of them is sure to exist.
    pub(in crate::schema) fn holders(&self, schema: &str, name: &str) -> Vec<(Holder, Presence)> {
        let mut holders = Vec::new();
        for id in self.relations.maybe_named(name) {
            let table = &self[id];
            if !table.is_in(schema) {
                continue;
            }
            if table.name.now().is_some_and(|own| own.name == name) {
                holders.push((Holder::Relation(id), table.presence));
            }
            for index in table.indexes.iter().filter(|index| index.name == name) {
                holders.push((Holder::Index(id), index.presence.min(table.presence)));
            }
        }
        for (id, entity) in self.live_entities() {
            if entity.kind.namespace() == Namespace::Relations
                && is_named(&entity.name, schema, name)
            {
                holders.extend(entity.presence.map(|presence| (Holder::Sequence(id), presence)));
            }
        }
        holders
    }

    /// The holders in the first schema of the path that has any.
    pub(in crate::schema) fn holders_along(
        &self,
        name: &Name,
        path: &[String],
    ) -> Vec<(Holder, Presence)> {
        let mut by_schema = schemas_for(name, path).iter().map(|it| self.holders(it, &name.name));
        by_schema.find(|holders| !holders.is_empty()).unwrap_or_default()
    }

    /// The schema that takes new objects: the first of the path that exists. If no migration has
    /// made any of them, the first is taken to have been made by other means.
    pub(in crate::schema) fn current_schema<'p>(&self, path: &'p [String]) -> Option<&'p String> {
        let exists = |schema: &&String| {
            let name = Name { schema: None, name: (*schema).clone() };
            self.find_entity(Namespace::Schemas, &name, &[]).is_some()
                || self
                    .relations
                    .iter()
                    .any(|table| table.is_in(schema) && table.presence.is_sure())
        };
        let mut lasting = path.iter().filter(|schema| *schema != "pg_temp");
        lasting.clone().find(exists).or_else(|| lasting.next())
    }
}

/// The presence of the holder that is surest to exist.
pub(super) fn surest<T>(holders: &[(T, Presence)]) -> Option<Presence> {
    holders.iter().map(|(_, presence)| *presence).max()
}

impl Editor<'_> {
    /// The full name of a new object.
    pub(super) fn qualified(&self, name: &Name) -> Name {
        let current = self.schema.current_schema(self.path).map_or("public", String::as_str);
        let schema = name.schema.clone().unwrap_or_else(|| current.to_owned());
        Name { schema: Some(schema), name: name.name.clone() }
    }

    pub(super) fn schema_of(&self, table: RelationId) -> String {
        self.schema[table].current_name().schema.unwrap_or_else(|| "public".to_owned())
    }

    /// What `name` means under the search path.
    pub(super) fn visible_holders(&self, name: &Name) -> Edited<Vec<(Holder, Presence)>> {
        let holders = self.schema.holders_along(name, self.path);
        let by_default = || self.schema.holders_along(name, &["pg_temp".into(), "public".into()]);
        if self.path_is_left_over && !by_default().is_empty() && by_default() != holders {
            return Err(Stop::Refused(SchemaProblem::LeftOverPath { name: name.clone() }));
        }
        // An object that may not exist may be hiding one that is later on the path.
        let namesakes = schemas_for(name, self.path).iter();
        let namesakes = namesakes.filter(|it| !self.schema.holders(it, &name.name).is_empty());
        if surest(&holders) == Some(Presence::Possible) && namesakes.count() > 1 {
            return Err(undecided(UnsureChange::Namesake(name.clone())));
        }
        Ok(holders)
    }

    /// Finds a table or view that the statement needs, and fails if there is none.
    pub(super) fn table(&self, name: &Name) -> Edited<RelationId> {
        let mut found =
            self.visible_holders(name)?.into_iter().find_map(|(holder, _)| match holder {
                Holder::Relation(id) => Some(id),
                Holder::Index(_) | Holder::Sequence(_) => None,
            });
        // The statement succeeds, so the connection must have a search path of its own that finds
        // the table.
        if found.is_none() && self.is_sure() && self.handled.is_empty() {
            found = self.schema.find(name, self.path, Epoch::NOW);
        }
        let Some(id) = found else {
            return Err(self.missing(Condition::UndefinedTable, self.schema.missing_table(name)));
        };
        self.rely_on_object(Object::Relation(id))?;
        Ok(id)
    }

    /// The name that PostgreSQL makes up for a part of `table`. It numbers the suffix until the name
    /// is free in the schema, so there are several answers where a name may or may not be taken.
    pub(super) fn made_up_names(
        &self,
        table: RelationId,
        labels: &[String],
        suffix: &str,
        avoid: Avoid,
    ) -> Vec<String> {
        let schema = self.schema_of(table);
        let table_name = self.schema[table].current_name().name;
        let mut names = Vec::new();
        for number in 0.. {
            let suffix = if number == 0 { suffix.to_owned() } else { format!("{suffix}{number}") };
            let name = fit(&table_name, &labels.join("_"), &suffix);
            let taken = self.taken(&schema, &name, avoid);
            if taken != Some(Presence::Sure) {
                names.push(name);
            }
            if taken.is_none() {
                break;
            }
        }
        names
    }

    fn taken(&self, schema: &str, name: &str, avoid: Avoid) -> Option<Presence> {
        let mut taken = None;
        if avoid != Avoid::Constraints {
            taken = surest(&self.schema.holders(schema, name));
        }
        if avoid != Avoid::Relations {
            let candidates = self.schema.relations.maybe_named(name).into_iter();
            for table in candidates.map(|id| &self.schema[id]).filter(|table| table.is_in(schema)) {
                let namesakes = table.constraints().filter(|(own, _)| *own == name);
                taken =
                    taken.max(namesakes.map(|(_, presence)| presence.min(table.presence)).max());
            }
        }
        taken
    }
}

/// Joins the parts of a made-up name, shortening the longer of the first two until all fits.
fn fit(table: &str, columns: &str, suffix: &str) -> String {
    let separators = if columns.is_empty() { 1 } else { 2 };
    let room = NAME_LIMIT - suffix.len() - separators;
    let mut table_length = table.len();
    let mut columns_length = columns.len();
    while table_length + columns_length > room {
        if table_length > columns_length {
            table_length -= 1;
        } else {
            columns_length -= 1;
        }
    }
    let parts = [clip(table, table_length), clip(columns, columns_length), suffix];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("_")
}

/// Numbers each label that repeats an earlier one, as in `lower`, `lower1`.
pub(super) fn distinct_labels(labels: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut distinct = Vec::new();
    for label in labels {
        let mut candidate = label.clone();
        let mut number = 0;
        while distinct.contains(&candidate) {
            number += 1;
            let digits = number.to_string();
            candidate = format!("{}{digits}", clip(&label, NAME_LIMIT - digits.len()));
        }
        distinct.push(candidate);
    }
    distinct
}
