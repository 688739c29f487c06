//! Types, collations, sequences, extensions and schemas: the objects that have no rows and no code.

use super::dependency::{Object, Presence, Uses};
use super::types::{Collation, DataType};
use super::{Routine, Schema};
use crate::sql::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct EntityId(pub(super) usize);

#[derive(Clone, Debug)]
pub(super) struct Entity {
    /// An extension is qualified by the schema that it is installed in. A schema's own name is
    /// unqualified.
    pub name: Name,
    pub kind: EntityKind,
    /// This is `None` once the entity has been dropped.
    pub presence: Option<Presence>,
    /// The column that owns a sequence, or the extension that brought a type. Dropping the owner
    /// drops the entity.
    pub owner: Option<Object>,
    pub uses: Uses,
}

#[derive(Clone, Debug)]
pub(super) enum EntityKind {
    Enum,
    Domain {
        base: DataType,
        collation: Option<Collation>,
    },
    ExtensionType,
    OtherType,
    /// A type that may have either of two definitions, because of a condition that the replay
    /// cannot work out.
    UncertainType,
    Collation {
        deterministic: bool,
    },
    Sequence,
    Extension,
    Schema,
}

/// A kind of entity within which names must be unique.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Namespace {
    /// The namespace of sequences, which they share with tables, views and indexes.
    Relations,
    Types,
    Collations,
    Extensions,
    Schemas,
}

impl EntityKind {
    pub fn namespace(&self) -> Namespace {
        match self {
            Self::Enum
            | Self::Domain { .. }
            | Self::ExtensionType
            | Self::OtherType
            | Self::UncertainType => Namespace::Types,
            Self::Collation { .. } => Namespace::Collations,
            Self::Sequence => Namespace::Relations,
            Self::Extension => Namespace::Extensions,
            Self::Schema => Namespace::Schemas,
        }
    }
}

/// The types that well-known extensions bring.
pub(super) fn extension_types(extension: &str) -> &'static [&'static str] {
    match extension {
        "citext" => &["citext"],
        "cube" => &["cube"],
        "hstore" => &["hstore"],
        "isn" => &["ean13", "isbn", "isbn13", "ismn", "ismn13", "issn", "issn13", "upc"],
        "ltree" => &["ltree", "lquery", "ltxtquery"],
        "postgis" => &["geometry", "geography", "box2d", "box3d"],
        "seg" => &["seg"],
        "vector" => &["vector", "halfvec", "sparsevec"],
        _ => &[],
    }
}

/// The schemas in which `name` is looked for, in order.
pub(super) fn schemas_for<'a>(name: &'a Name, path: &'a [String]) -> &'a [String] {
    name.schema.as_ref().map_or(path, std::slice::from_ref)
}

pub(super) fn is_named(own: &Name, schema: &str, name: &str) -> bool {
    own.name == name && own.schema.as_deref() == Some(schema)
}

impl Schema {
    pub(super) fn entity(&self, id: EntityId) -> &Entity {
        &self.entities[id.0]
    }

    pub(super) fn entity_mut(&mut self, id: EntityId) -> &mut Entity {
        &mut self.entities[id.0]
    }

    pub(super) fn live_entities(&self) -> impl Iterator<Item = (EntityId, &Entity)> {
        let all = self.entities.iter().enumerate().map(|(id, entity)| (EntityId(id), entity));
        all.filter(|(_, entity)| entity.presence.is_some())
    }

    pub(super) fn find_entity(
        &self,
        namespace: Namespace,
        name: &Name,
        path: &[String],
    ) -> Option<EntityId> {
        let namesakes = || {
            self.live_entities().filter(|(_, entity)| {
                entity.name.name == name.name && entity.kind.namespace() == namespace
            })
        };
        if matches!(namespace, Namespace::Extensions | Namespace::Schemas) {
            return namesakes().next().map(|(id, _)| id);
        }
        schemas_for(name, path).iter().find_map(|schema| {
            let found = namesakes().find(|(_, entity)| entity.name.schema.as_ref() == Some(schema));
            found.map(|(id, _)| id)
        })
    }

    /// The overloads of `name` that the path makes visible, those of earlier schemas first.
    pub(super) fn visible_routines(&self, name: &Name, path: &[String]) -> Vec<&Routine> {
        let mut visible = Vec::new();
        for schema in schemas_for(name, path) {
            let is_meant = |it: &&Routine| is_named(&it.definition.name, schema, &name.name);
            visible.extend(self.routines.iter().filter(is_meant));
        }
        visible
    }

    /// `None` if the object has been dropped.
    pub(super) fn presence(&self, object: Object) -> Option<Presence> {
        match object {
            Object::Relation(id) => self[id].name.now().map(|_| self[id].presence),
            Object::Column(id, column) => {
                let column = &self[id].columns[column];
                column.name.now().map(|_| column.presence)
            }
            Object::Routine(id) => self.routine(id).map(|routine| routine.presence),
            Object::Entity(id) => self.entity(id).presence,
        }
    }
}
