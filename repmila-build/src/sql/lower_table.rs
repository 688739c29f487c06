//! Syntax tree to [`Alteration`], for the parts of CREATE TABLE and ALTER TABLE.

use squawk_syntax::{SyntaxKind as K, SyntaxNode};

use super::alteration::{Alteration, ColumnDefinition, ColumnValue, Firing, LikeOption, Nulls};
use super::lower_constraint::{constraint, timing};
use super::lower_definition::dependents;
use super::phrase::{Phrase, TypeName};
use super::query::Name;
use super::tree::{Lowered, Tree};

/// The alterations that the children of `node` make.
pub(super) fn alterations(node: &SyntaxNode) -> Lowered<Vec<Alteration>> {
    let mut changes = Vec::new();
    for part in node.children() {
        match part.kind() {
            K::TABLE_ARG_LIST | K::ADD_CONSTRAINT => changes.extend(alterations(&part)?),
            K::INHERITS => {
                let parents = part.all(K::TABLE_NAME_REF);
                changes.extend(parents.iter().map(|parent| Alteration::Inherit(parent.name())));
            }
            K::TABLE_RELATION_NAME | K::VIEW_REF | K::IF_EXISTS => {}
            _ => changes.push(alteration(&part)?),
        }
    }
    Ok(changes)
}

fn alteration(node: &SyntaxNode) -> Lowered<Alteration> {
    let table = || node.name_in(&[K::TABLE_NAME_REF, K::RELATION_NAME_REF]);
    let name_of = |kind| node.need(kind).map(|found| found.name().name);
    let if_exists = node.has(K::IF_EXISTS);
    let set_firing = |firing| {
        let trigger = node.one(K::TRIGGER_REF).map(|trigger| trigger.identifier());
        Alteration::SetFiring { trigger, firing }
    };
    Ok(match node.kind() {
        K::COLUMN | K::ADD_COLUMN => Alteration::AddColumn(Box::new(column(node)?)),
        K::DROP_COLUMN => Alteration::DropColumn {
            name: name_of(K::COLUMN_NAME_REF)?,
            if_exists,
            dependents: dependents(node),
        },
        K::RENAME_COLUMN => Alteration::RenameColumn {
            name: name_of(K::COLUMN_NAME_REF)?,
            to: name_of(K::COLUMN_NAME)?,
        },
        K::ALTER_COLUMN | K::ALTER_VIEW_COLUMN => alter_column(node, name_of(K::COLUMN_NAME_REF)?)?,
        K::DROP_CONSTRAINT => Alteration::DropConstraint {
            name: name_of(K::CONSTRAINT_NAME_REF)?,
            if_exists,
            dependents: dependents(node),
        },
        K::RENAME_CONSTRAINT => Alteration::RenameConstraint {
            name: name_of(K::CONSTRAINT_NAME_REF)?,
            to: name_of(K::CONSTRAINT_NAME)?,
        },
        K::ALTER_CONSTRAINT => alter_constraint(node, name_of(K::CONSTRAINT_NAME_REF)?),
        K::LIKE_CLAUSE => Alteration::Like { table: table()?, including: like_options(node) },
        K::OF_TYPE => Alteration::UnlistedColumns,
        K::PARTITION_OF | K::INHERIT_TABLE => Alteration::Inherit(table()?),
        K::NO_INHERIT_TABLE => Alteration::Disinherit(table()?),
        K::ATTACH_PARTITION => Alteration::Attach(table()?),
        K::DETACH_PARTITION => Alteration::Detach(table()?),
        K::PARTITION_BY => {
            let items = node.within(K::PARTITION_ITEM);
            Alteration::PartitionBy(items.iter().map(Phrase::among).collect::<Lowered<_>>()?)
        }
        K::MERGE_PARTITIONS | K::SPLIT_PARTITION => return Err(node.unsupported()),
        K::ENABLE_TRIGGER => set_firing(Firing::Ordinary),
        K::ENABLE_REPLICA_TRIGGER => set_firing(Firing::Replica),
        K::ENABLE_ALWAYS_TRIGGER => set_firing(Firing::Always),
        K::DISABLE_TRIGGER => set_firing(Firing::Never),
        _ => constraint(node, None)?.map_or(Alteration::Untracked, Alteration::AddConstraint),
    })
}

fn alter_constraint(node: &SyntaxNode, name: String) -> Alteration {
    let words = node.words();
    let sets_timing = words.contains(" deferrable") || words.contains(" initially ");
    let sets_enforcement = node.has(K::ENFORCED) || node.has(K::NOT_ENFORCED);
    Alteration::AlterConstraint {
        name,
        deferrable: sets_timing.then(|| timing(node).is_deferrable()),
        enforced: sets_enforcement.then(|| node.has(K::ENFORCED)),
    }
}

fn like_options(node: &SyntaxNode) -> Vec<LikeOption> {
    let properties = [
        (K::PROPERTY_CONSTRAINTS, LikeOption::Checks),
        (K::PROPERTY_DEFAULTS, LikeOption::Defaults),
        (K::PROPERTY_GENERATED, LikeOption::Generated),
        (K::PROPERTY_IDENTITY, LikeOption::Identity),
        (K::PROPERTY_INDEXES, LikeOption::Indexes),
    ];
    let mut included = Vec::new();
    for (property, option) in properties {
        let mentions = node.children().filter(|it| it.has(K::PROPERTY_ALL) || it.has(property));
        if mentions.last().is_some_and(|last| last.kind() == K::INCLUDING_PROPERTY) {
            included.push(option);
        }
    }
    included
}

/// The name in the COLLATE clause that is a child of `node`.
pub(super) fn collation(node: &SyntaxNode) -> Option<Name> {
    Some(node.one(K::COLLATE)?.one(K::COLLATION_REF)?.name())
}

/// The integer type that `serial` and its like stand for.
fn serial_type(type_name: &TypeName) -> Option<TypeName> {
    match (&type_name.name.schema, type_name.name.name.as_str()) {
        (None, "smallserial" | "serial2") => Some(TypeName::built_in("int2", "smallint")),
        (None, "serial" | "serial4") => Some(TypeName::built_in("int4", "integer")),
        (None, "bigserial" | "serial8") => Some(TypeName::built_in("int8", "bigint")),
        _ => None,
    }
}

fn column(node: &SyntaxNode) -> Lowered<ColumnDefinition> {
    let mut column = ColumnDefinition {
        name: node.need(K::COLUMN_NAME)?.identifier(),
        type_name: TypeName::among(node),
        collation: collation(node),
        if_not_exists: node.has(K::IF_NOT_EXISTS),
        value: None,
        nulls: Nulls::Possible,
        constraints: Vec::new(),
    };
    if let Some(integer) = column.type_name.as_ref().and_then(serial_type) {
        column.type_name = Some(integer);
        column.value = Some(ColumnValue::Serial);
    }
    for part in node.children() {
        match part.kind() {
            K::DEFAULT_CONSTRAINT => {
                // In `DEFAULT '' COLLATE "C"`, the collation is the column's.
                column.collation = column.collation.or_else(|| collation(&part));
                column.value = Some(ColumnValue::Default(Phrase::among(&part)?));
            }
            K::GENERATED_CONSTRAINT => {
                column.value = Some(match part.one(K::GENERATED_STORED) {
                    Some(formula) => ColumnValue::Generated(Phrase::among(&formula)?),
                    None => ColumnValue::Identity,
                });
            }
            // One with a name can be dropped by that name, so nothing relies on it.
            K::NOT_NULL_CONSTRAINT if !part.has(K::CONSTRAINT_NAME_CLAUSE) => {
                column.nulls = Nulls::Refused;
            }
            _ => column.constraints.extend(constraint(&part, Some(&column.name))?),
        }
    }
    Ok(column)
}

fn alter_column(node: &SyntaxNode, column: String) -> Lowered<Alteration> {
    let option = node.last_child().ok_or_else(|| node.unsupported())?;
    let value = match option.kind() {
        K::SET_TYPE => {
            let type_name = TypeName::among(&option).ok_or_else(|| node.unsupported())?;
            return Ok(Alteration::SetType { column, type_name, collation: collation(&option) });
        }
        K::SET_NOT_NULL => return Ok(Alteration::SetNulls { column, nulls: Nulls::Refused }),
        K::DROP_NOT_NULL => return Ok(Alteration::SetNulls { column, nulls: Nulls::Possible }),
        K::DROP_EXPRESSION => return Ok(Alteration::DropGeneration(column)),
        K::DROP_IDENTITY => return Ok(Alteration::DropIdentity(column)),
        K::SET_DEFAULT => ColumnValue::Default(Phrase::among(&option)?),
        K::SET_EXPRESSION => ColumnValue::Generated(Phrase::among(&option)?),
        K::ADD_GENERATED => ColumnValue::Identity,
        K::DROP_DEFAULT => ColumnValue::Null,
        _ => return Ok(Alteration::Untracked),
    };
    Ok(Alteration::SetValue { column, value })
}
