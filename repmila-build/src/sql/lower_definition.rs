//! Syntax tree to [`Definition`].

use squawk_syntax::{SyntaxKind as K, SyntaxNode};

use super::alteration::Alteration;
use super::definition::{
    Class, Definition, Dependents, EntityDefinition, NamedQuery, NewName, ObjectName, Reach,
    TableDefinition, ViewDefinition,
};
use super::lower_attached::attachment_changes;
use super::lower_constraint::create_index;
use super::lower_query::{column_list, inner_query, is_query};
use super::lower_routine::routine_definitions;
use super::lower_table::{alterations, collation};
use super::phrase::TypeName;
use super::query::Name;
use super::tree::{Lowered, Tree};

pub(super) const RELATION: [K; 4] = [K::TABLE_NAME, K::TABLE_NAME_REF, K::VIEW, K::VIEW_REF];

/// `None` if the statement defines nothing that the analysis follows.
pub(super) fn definitions(node: &SyntaxNode) -> Lowered<Option<Vec<Definition>>> {
    if let Some(changes) = attachment_changes(node)? {
        return Ok(Some(vec![alter(node, changes)?]));
    }
    let mut objects = node.children().filter_map(|child| object_name(&child));
    let definition = match node.kind() {
        K::CREATE_TABLE
        | K::CREATE_FOREIGN_TABLE
        | K::CREATE_TABLE_AS
        | K::CREATE_MATERIALIZED_VIEW => table(node)?,
        K::SELECT_INTO => table(&node.need(K::INTO_CLAUSE)?)?,
        K::CREATE_VIEW => Definition::CreateView(Box::new(ViewDefinition {
            name: node.name_in(&RELATION)?,
            replace: node.has(K::OR_REPLACE),
            temporary: node.has(K::TEMP),
            query: named_query(node)?,
        })),
        K::CREATE_INDEX => alter(node, vec![Alteration::AddConstraint(create_index(node)?)])?,
        K::CREATE_TYPE
        | K::CREATE_DOMAIN
        | K::CREATE_COLLATION
        | K::CREATE_SEQUENCE
        | K::CREATE_EXTENSION
        | K::CREATE_SCHEMA => return create_entity(node).map(Some),
        K::DROP_TABLE
        | K::DROP_VIEW
        | K::DROP_MATERIALIZED_VIEW
        | K::DROP_FOREIGN_TABLE
        | K::DROP_INDEX
        | K::DROP_SEQUENCE
        | K::DROP_TYPE
        | K::DROP_DOMAIN
        | K::DROP_COLLATION
        | K::DROP_EXTENSION
        | K::DROP_SCHEMA => return Ok(Some(objects.map(|object| drop_of(node, object)).collect())),
        K::ALTER_TABLE
        | K::ALTER_VIEW
        | K::ALTER_FOREIGN_TABLE
        | K::ALTER_MATERIALIZED_VIEW
        | K::ALTER_INDEX
        | K::ALTER_SEQUENCE
        | K::ALTER_TYPE
        | K::ALTER_DOMAIN
        | K::ALTER_COLLATION
        | K::ALTER_EXTENSION
        | K::ALTER_SCHEMA => {
            let Some(object) = objects.next() else { return Ok(None) };
            return Ok(alter_object(node, object)?.map(|definition| vec![definition]));
        }
        _ => return routine_definitions(node),
    };
    Ok(Some(vec![definition]))
}

fn object_name(node: &SyntaxNode) -> Option<ObjectName> {
    let class = match node.kind() {
        K::TABLE_RELATION_NAME => return object_name(&node.one(K::TABLE_NAME_REF)?),
        K::TABLE_NAME_REF | K::VIEW_REF | K::SEQUENCE_REF => Class::Relation,
        K::INDEX_REF => Class::Index,
        K::TYPE_NAME_REF | K::DOMAIN_REF => Class::Type,
        K::COLLATION_REF => Class::Collation,
        K::EXTENSION_REF => Class::Extension,
        K::SCHEMA_REF => Class::Schema,
        _ => return None,
    };
    Some(ObjectName { class, name: node.name() })
}

pub(super) fn dependents(node: &SyntaxNode) -> Dependents {
    if node.has(K::CASCADE) { Dependents::Cascade } else { Dependents::Restrict }
}

pub(super) fn drop_of(node: &SyntaxNode, object: ObjectName) -> Definition {
    Definition::Drop { object, if_exists: node.has(K::IF_EXISTS), dependents: dependents(node) }
}

/// What the statement's RENAME TO or SET SCHEMA says.
pub(super) fn new_name(node: &SyntaxNode) -> Option<NewName> {
    node.children().find_map(|action| {
        let name = || Some(action.last_child()?.name().name);
        if action.kind() == K::SET_SCHEMA {
            name().map(NewName::Schema)
        } else if action.identifier() == "rename" && action.words().starts_with("rename to ") {
            name().map(NewName::Name)
        } else {
            None
        }
    })
}

fn alter(node: &SyntaxNode, changes: Vec<Alteration>) -> Lowered<Definition> {
    let only = node.one(K::TABLE_RELATION_NAME).is_some_and(|name| name.has(K::ONLY_KW));
    Ok(Definition::Alter {
        name: node.name_in(&[K::RELATION_NAME_REF, K::TABLE_NAME_REF, K::VIEW_REF])?,
        if_exists: node.has(K::IF_EXISTS),
        reach: if only { Reach::Only } else { Reach::Descendants },
        changes,
    })
}

fn alter_object(node: &SyntaxNode, object: ObjectName) -> Lowered<Option<Definition>> {
    if let Some(to) = new_name(node) {
        return Ok(Some(Definition::Rename { object, if_exists: node.has(K::IF_EXISTS), to }));
    }
    Ok(match node.kind() {
        K::ALTER_SEQUENCE => sequence_owner(node, object.name),
        K::ALTER_DOMAIN => Some(Definition::Ambient(node.snippet().calls)),
        K::ALTER_TYPE => node.one(K::RENAME_VALUE).and_then(|rename| {
            let mut values = rename.all(K::LITERAL).into_iter().filter_map(|it| it.string());
            Some(Definition::RenameValue {
                name: object.name,
                value: values.next()?,
                to: values.next()?,
            })
        }),
        _ if matches!(object.class, Class::Relation) => Some(alter(node, alterations(node)?)?),
        _ => None,
    })
}

fn sequence_owner(node: &SyntaxNode, name: Name) -> Option<Definition> {
    let option = node.children().find(|option| option.words().starts_with("owned by "))?;
    let mut path = option.dotted().into_iter().skip(2).rev();
    let owner = match (path.next(), path.next()) {
        (Some(column), Some(table)) => Some((Name { schema: path.next(), name: table }, column)),
        _ => None,
    };
    Some(Definition::OwnSequence { name, owner })
}

fn named_query(node: &SyntaxNode) -> Lowered<NamedQuery> {
    let columns = match node.one(K::TABLE_ARG_LIST) {
        Some(list) => list.identifiers(K::COLUMN_NAME),
        None => column_list(node),
    };
    Ok(NamedQuery { columns, query: inner_query(node)?, types: TypeName::all_in(node) })
}

fn table(node: &SyntaxNode) -> Lowered<Definition> {
    let has_query = node.children().any(|child| is_query(&child));
    let changes = match node.kind() {
        K::CREATE_TABLE | K::CREATE_FOREIGN_TABLE => alterations(node)?,
        _ if has_query => Vec::new(),
        _ => vec![Alteration::UnlistedColumns],
    };
    Ok(Definition::CreateTable(Box::new(TableDefinition {
        name: node.name_in(&RELATION)?,
        if_not_exists: node.has(K::IF_NOT_EXISTS),
        temporary: node.has(K::TEMP),
        foreign: node.kind() == K::CREATE_FOREIGN_TABLE,
        materialized: node.kind() == K::CREATE_MATERIALIZED_VIEW,
        query: if has_query { Some(named_query(node)?) } else { None },
        changes,
    })))
}

fn create_entity(node: &SyntaxNode) -> Lowered<Vec<Definition>> {
    let mut name = node.name_in(&[K::PATH, K::EXTENSION, K::SCHEMA, K::ROLE])?;
    let mut besides = None;
    let entity = match node.kind() {
        K::CREATE_TYPE if node.has(K::ENUM_TYPE) => EntityDefinition::Enum,
        K::CREATE_TYPE => EntityDefinition::OtherType,
        K::CREATE_DOMAIN => {
            besides = Some(Definition::Ambient(node.snippet().calls));
            let base = TypeName::among(node).ok_or_else(|| node.unsupported())?;
            EntityDefinition::Domain { base, collation: collation(node) }
        }
        K::CREATE_COLLATION => collation_definition(node),
        K::CREATE_SEQUENCE => {
            besides = sequence_owner(node, name.clone());
            EntityDefinition::Sequence
        }
        K::CREATE_EXTENSION => {
            name.schema = node.identifiers(K::SCHEMA_REF).pop();
            EntityDefinition::Extension
        }
        _ => {
            let elements = [K::CREATE_TABLE, K::CREATE_VIEW, K::CREATE_TRIGGER, K::CREATE_INDEX];
            if elements.into_iter().any(|kind| node.has(kind)) {
                return Err(node.unsupported());
            }
            EntityDefinition::Schema
        }
    };
    let if_not_exists = node.has(K::IF_NOT_EXISTS);
    let create = Definition::CreateEntity { name, if_not_exists, entity };
    Ok([create].into_iter().chain(besides).collect())
}

fn collation_definition(node: &SyntaxNode) -> EntityDefinition {
    if let Ok(source) = node.name_in(&[K::COLLATION_REF]) {
        return EntityDefinition::CollationFrom(source);
    }
    let is_on = |value: SyntaxNode| ["true", "on", "1"].contains(&value.words().trim_matches('\''));
    let options = node.within(K::ATTRIBUTE_OPTION);
    let option = options.iter().find(|option| option.identifier() == "deterministic");
    let value = option.and_then(|option| option.one(K::ATTRIBUTE_VALUE));
    EntityDefinition::Collation { deterministic: value.is_none_or(is_on) }
}
