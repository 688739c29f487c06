//! Syntax tree to [`NamedConstraint`], for constraints and CREATE INDEX.

use squawk_syntax::{SourceFile, SyntaxKind as K, SyntaxNode};

use super::alteration::{
    Constraint, ForeignKeyDefinition, IndexDefinition, IndexItemDefinition, IndexKind, KeyAction,
    KeyRules, NamedConstraint, Timing,
};
use super::lower_expr::{is_expr, targets};
use super::phrase::Phrase;
use super::tree::{Lowered, Tree};

pub(super) fn timing(node: &SyntaxNode) -> Timing {
    if node.has(K::INITIALLY_DEFERRED_CONSTRAINT_OPTION) {
        Timing::InitiallyDeferred
    } else if node.has(K::DEFERRABLE_CONSTRAINT_OPTION) {
        Timing::Deferrable
    } else {
        Timing::Immediate
    }
}

/// `column` is the column in whose definition the constraint stands, if it stands in one.
pub(super) fn constraint(
    node: &SyntaxNode,
    column: Option<&str>,
) -> Lowered<Option<NamedConstraint>> {
    let name = node.one(K::CONSTRAINT_NAME_CLAUSE);
    let name = name.and_then(|clause| clause.identifiers(K::CONSTRAINT_NAME).pop());
    let constraint = match node.kind() {
        K::PRIMARY_KEY_CONSTRAINT => key(node, IndexKind::Primary, column)?,
        K::UNIQUE_CONSTRAINT => key(node, IndexKind::Unique, column)?,
        K::EXCLUDE_CONSTRAINT => {
            let items = node.within(K::CONSTRAINT_EXCLUSION);
            Constraint::Index(IndexDefinition {
                items: items.iter().map(item).collect::<Lowered<_>>()?,
                filter: node
                    .one(K::WHERE_CONDITION_CLAUSE)
                    .as_ref()
                    .map(Phrase::among)
                    .transpose()?,
                ..options(node, IndexKind::Exclusion)
            })
        }
        K::CHECK_CONSTRAINT => Constraint::Check(Phrase::among(node)?),
        K::REFERENCES_CONSTRAINT | K::FOREIGN_KEY_CONSTRAINT => foreign_key(node, column)?,
        K::NOT_NULL_CONSTRAINT if name.is_some() => {
            let listed = node.identifiers(K::COLUMN_NAME_REF).pop();
            Constraint::NotNull(listed.or(column.map(str::to_owned)))
        }
        _ => return Ok(None),
    };
    Ok(Some(NamedConstraint { name, constraint }))
}

fn columns_in(node: &SyntaxNode, list: K) -> Vec<String> {
    node.within(list).iter().flat_map(|list| list.identifiers(K::COLUMN_NAME_REF)).collect()
}

fn options(node: &SyntaxNode, kind: IndexKind) -> IndexDefinition {
    IndexDefinition {
        kind,
        timing: timing(node),
        included: columns_in(node, K::CONSTRAINT_INCLUDE_CLAUSE),
        nulls_equal: !node.within(K::NULLS_NOT_DISTINCT).is_empty(),
        if_not_exists: node.has(K::IF_NOT_EXISTS),
        ..IndexDefinition::default()
    }
}

fn key(node: &SyntaxNode, kind: IndexKind, column: Option<&str>) -> Lowered<Constraint> {
    if let Some(using) = node.one(K::USING_INDEX_NAME) {
        let index = using.name_in(&[K::PATH_REF])?.name;
        return Ok(Constraint::Adopt { index, kind, timing: timing(node) });
    }
    let columns = match column {
        Some(column) => vec![column.to_owned()],
        None => columns_in(node, K::CONSTRAINT_COLUMN_REF_LIST),
    };
    let item = |column: String| IndexItemDefinition {
        value: Phrase::column(&column),
        label: column,
        collation: None,
        operator_class: None,
        operator: None,
    };
    let mut items: Vec<_> = columns.into_iter().map(item).collect();
    if let Some(period) = items.last_mut()
        && !node.within(K::WITHOUT_OVERLAPS).is_empty()
    {
        period.operator = Some("&&".to_owned());
    }
    Ok(Constraint::Index(IndexDefinition { items, ..options(node, kind) }))
}

fn foreign_key(node: &SyntaxNode, column: Option<&str>) -> Lowered<Constraint> {
    let lists = node.all(K::FOREIGN_KEY_COLUMN_LIST);
    let mut lists = lists.iter().map(|list| list.identifiers(K::COLUMN_NAME_REF));
    let own = || column.map(str::to_owned).into_iter().collect();
    let inline = || node.all(K::COLUMN_NAME_REF).iter().map(Tree::identifier).collect();
    Ok(Constraint::ForeignKey(ForeignKeyDefinition {
        columns: lists.next().unwrap_or_else(own),
        target: node.need(K::TABLE_NAME_REF)?.name(),
        target_columns: lists.next().unwrap_or_else(inline),
        rules: KeyRules {
            on_delete: key_action(node.one(K::ON_DELETE_ACTION)),
            on_update: key_action(node.one(K::ON_UPDATE_ACTION)),
            deferrable: timing(node).is_deferrable(),
        },
        enforced: !node.has(K::NOT_ENFORCED),
    }))
}

fn key_action(node: Option<SyntaxNode>) -> KeyAction {
    match node.and_then(|node| node.first_child()).map(|action| action.kind()) {
        Some(K::CASCADE) => KeyAction::Cascade,
        Some(K::RESTRICT) => KeyAction::Restrict,
        Some(K::SET_NULL_COLUMNS) => KeyAction::SetNull,
        Some(K::SET_DEFAULT_COLUMNS) => KeyAction::SetDefault,
        _ => KeyAction::NoAction,
    }
}

pub(super) fn create_index(node: &SyntaxNode) -> Lowered<NamedConstraint> {
    let items = node.need(K::PARTITION_ITEM_LIST)?.all(K::PARTITION_ITEM);
    let included = node.one(K::INDEX_INCLUDE_CLAUSE);
    let kind = if node.has(K::UNIQUE_KW) { IndexKind::UniqueIndex } else { IndexKind::Plain };
    let index = IndexDefinition {
        items: items.iter().map(item).collect::<Lowered<_>>()?,
        included: included.iter().flat_map(|clause| clause.identifiers(K::NAME_REF)).collect(),
        filter: node.one(K::WHERE_CLAUSE).as_ref().map(Phrase::among).transpose()?,
        ..options(node, kind)
    };
    Ok(NamedConstraint {
        name: node.one(K::INDEX).map(|name| name.name().name),
        constraint: Constraint::Index(index),
    })
}

/// One item of an index or of an exclusion constraint.
fn item(node: &SyntaxNode) -> Lowered<IndexItemDefinition> {
    // PostgreSQL takes parentheses and an outermost COLLATE off the expression.
    let mut collation = node.all(K::COLLATE).iter().find_map(|it| it.one(K::COLLATION_REF));
    let mut value = node.children().find(is_expr).ok_or_else(|| node.unsupported())?;
    while matches!(value.kind(), K::PAREN_EXPR | K::COLLATE) {
        collation = collation.or_else(|| value.one(K::COLLATION_REF));
        value = value.children().find(is_expr).ok_or_else(|| node.unsupported())?;
    }
    let operator = node.children_with_tokens().skip_while(|part| part.kind() != K::WITH_KW).skip(1);
    let operator = super::one_line(&operator.map(|part| part.to_string()).collect::<String>());
    Ok(IndexItemDefinition {
        value: Phrase::new(&value)?,
        label: label(&value).unwrap_or_else(|| "expr".to_owned()),
        collation: collation.map(|collation| collation.name()),
        operator_class: node.one(K::OP_CLASS_REF).map(|class| class.name()),
        operator: (!operator.is_empty()).then_some(operator),
    })
}

/// PostgreSQL names an expression in an index as it would name it in a select list.
fn label(value: &SyntaxNode) -> Option<String> {
    if value.kind() == K::NAME_REF {
        return Some(value.identifier());
    }
    let select = SourceFile::parse(&format!("SELECT {}", value.source())).syntax_node();
    let list = select.descendants().find(|node| node.kind() == K::TARGET_LIST);
    targets(list).ok()?.pop()?.name.filter(|name| name != "?column?")
}
