//! Which failures of a definition the replay can foresee.
//!
//! It foresees a name that is taken, and a missing object that the statement acts on. If a handler
//! could catch any other error, the replay cannot tell whether the block has any effect.

use crate::schema::edit::Condition;
use crate::schema::types::is_built_in_type;
use crate::sql::{
    Alteration, ColumnValue, Constraint, Definition, EntityDefinition, Expr, Phrase, Piece,
    TypeName,
};

/// Whether the handlers catch nothing but errors about a name that is already taken.
pub(super) fn are_only_duplicates(handled: &[String]) -> bool {
    handled.iter().all(|spelling| Condition::parse(spelling).is_some_and(Condition::is_duplicate))
}

/// Whether the definition can raise an error that the handlers catch and that the replay does not
/// foresee.
pub(super) fn may_be_caught_unforeseen(definition: &Definition, handled: &[String]) -> bool {
    let catches_other_errors = handled.iter().any(|spelling| Condition::parse(spelling).is_none());
    let catches_invalid_tables =
        handled.iter().any(|it| Condition::parse(it) == Some(Condition::SecondPrimaryKey));
    catches_other_errors && may_fail_on_its_own(definition)
        || !are_only_duplicates(handled) && has_unchecked_names(definition)
        || catches_invalid_tables && may_be_an_invalid_table(definition)
}

/// Whether the definition can raise `invalid_table_definition` for a reason that the replay does
/// not foresee. It foresees only a second primary key.
fn may_be_an_invalid_table(definition: &Definition) -> bool {
    let is_risky = |change: &Alteration| {
        matches!(
            change,
            Alteration::DropColumn { .. }
                | Alteration::DropConstraint { .. }
                | Alteration::SetType { .. }
                | Alteration::Attach(_)
                | Alteration::Untracked
        )
    };
    match definition {
        Definition::Alter { changes, .. } => changes.iter().any(is_risky),
        Definition::CreateTable(_) | Definition::CreateView(_) => true,
        _ => false,
    }
}

/// Whether the definition can fail because of the data, the server, or an object that depends on it.
fn may_fail_on_its_own(definition: &Definition) -> bool {
    let is_rename = |change: &Alteration| {
        matches!(
            change,
            Alteration::RenameColumn { .. }
                | Alteration::RenameConstraint { .. }
                | Alteration::RenameAttached { .. }
        )
    };
    match definition {
        Definition::Alter { changes, .. } => !changes.iter().all(is_rename),
        Definition::CreateEntity { entity, .. } => !matches!(entity, EntityDefinition::Enum),
        Definition::Rename { .. } | Definition::Ambient(_) => false,
        _ => true,
    }
}

/// Whether the definition names types, functions or columns whose absence would go unnoticed.
fn has_unchecked_names(definition: &Definition) -> bool {
    match definition {
        Definition::Alter { changes, .. } => changes.iter().any(change_has_unchecked_names),
        Definition::CreateTable(table) => {
            table.query.is_some() || table.changes.iter().any(change_has_unchecked_names)
        }
        Definition::CreateEntity { entity, .. } => !matches!(
            entity,
            EntityDefinition::Enum | EntityDefinition::Sequence | EntityDefinition::Schema
        ),
        Definition::CreateView(_) | Definition::CreateRoutine { .. } => true,
        _ => false,
    }
}

fn change_has_unchecked_names(change: &Alteration) -> bool {
    match change {
        Alteration::AddColumn(column) => {
            column.type_name.as_ref().is_some_and(is_unchecked_type)
                || column.collation.is_some()
                || column.value.as_ref().is_some_and(value_has_names)
                || column.constraints.iter().any(|it| has_expression(&it.constraint))
        }
        Alteration::AddConstraint(added) => has_expression(&added.constraint),
        Alteration::SetValue { value, .. } => value_has_names(value),
        Alteration::Add { what, .. } => what.clause.is_some(),
        Alteration::SetType { .. }
        | Alteration::SetPolicyClause { .. }
        | Alteration::SetFiring { .. }
        | Alteration::Disinherit(_)
        | Alteration::Detach(_)
        | Alteration::Untracked => true,
        _ => false,
    }
}

fn is_unchecked_type(written: &TypeName) -> bool {
    !is_built_in_type(&written.name.name)
}

fn has_names(phrase: &Phrase) -> bool {
    phrase.pieces.iter().any(|piece| !matches!(piece, Piece::Text(_)))
}

fn value_has_names(value: &ColumnValue) -> bool {
    matches!(value, ColumnValue::Default(it) | ColumnValue::Generated(it) if has_names(it))
}

fn has_expression(constraint: &Constraint) -> bool {
    match constraint {
        Constraint::Check(_) => true,
        Constraint::Index(index) => {
            let mut items = index.items.iter();
            index.filter.is_some()
                || items.any(|item| {
                    let has_options = item.collation.is_some() || item.operator_class.is_some();
                    has_options
                        || item.operator.is_some()
                        || !matches!(item.value.expr, Expr::Column(_))
                })
        }
        Constraint::Adopt { .. } | Constraint::NotNull(_) | Constraint::ForeignKey(_) => false,
    }
}
