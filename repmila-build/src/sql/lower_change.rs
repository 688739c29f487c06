//! Syntax tree to [`Change`], for INSERT, UPDATE, DELETE and MERGE.

use squawk_syntax::{SyntaxKind as K, SyntaxNode};

use super::lower_expr::{clause, expr, is_expr, operands, targets};
use super::lower_query::{is_query, query, rows, rows_text, source, source_nodes};
use super::query::{Action, Arbiter, Assignments, Change, Conflict, Expr, Insert, Snippet};
use super::tree::{Lowered, Tree};

pub(super) fn change(node: &SyntaxNode) -> Lowered<Change> {
    let kinds = [K::RELATION_NAME_REF, K::RELATION_NAME, K::TABLE_RELATION_NAME];
    let target = node
        .children()
        .find(|child| kinds.contains(&child.kind()))
        .ok_or_else(|| node.unsupported())?;
    let alias = node.one(K::OPTIONAL_AS_ALIAS).or_else(|| node.one(K::REQUIRED_AS_ALIAS));
    let merging = node.one(K::USING_ON_CLAUSE);
    let from = source_nodes(
        node.one(K::FROM_CLAUSE).or_else(|| node.one(K::USING_CLAUSE)).or(merging.clone()),
    );
    let returning = node.one(K::RETURNING_CLAUSE);
    let row_aliases = returning.as_ref().and_then(|clause| clause.one(K::RETURNING_OPTION_LIST));
    let mut rows_text = rows_text(node, &from);
    if let Some(merging) = &merging {
        if node.has(K::MERGE_WHEN_NOT_MATCHED_SOURCE) {
            // Such a MERGE also changes the rows that match nothing, so it can reach any row of its table.
            rows_text.sources.clear();
        } else {
            let condition = merging.one(K::ON_CLAUSE).and_then(|clause| clause.first_child());
            rows_text.filter = condition.map(|condition| condition.snippet());
        }
    }
    let text =
        format!("{} {}", target.source(), alias.as_ref().map(Tree::source).unwrap_or_default());
    rows_text.sources.insert(0, Snippet { text, ..Snippet::default() });
    Ok(Change {
        table: target.name_in(&[K::PATH_REF])?,
        alias: alias.and_then(|alias| alias.identifiers(K::TABLE_ALIAS).pop()),
        action: action(node)?,
        from: from.iter().map(source).collect::<Lowered<_>>()?,
        filter: clause(node.one(K::WHERE_CLAUSE).or_else(|| merging?.one(K::ON_CLAUSE)))?,
        returning: targets(returning.and_then(|clause| clause.one(K::TARGET_LIST)))?,
        row_aliases: row_aliases.map(|list| list.identifiers(K::TABLE_ALIAS)).unwrap_or_default(),
        rows_text,
    })
}

fn action(node: &SyntaxNode) -> Lowered<Action> {
    Ok(match node.kind() {
        K::INSERT | K::MERGE_INSERT => Action::Insert(Box::new(insert(node)?)),
        K::UPDATE | K::MERGE_UPDATE => Action::Update(assignments(node)?),
        K::DELETE | K::MERGE_DELETE => Action::Delete,
        _ => {
            let mut actions = Vec::new();
            let mut conditions = Vec::new();
            let whens = [
                K::MERGE_WHEN_MATCHED,
                K::MERGE_WHEN_NOT_MATCHED_SOURCE,
                K::MERGE_WHEN_NOT_MATCHED_TARGET,
            ];
            for part in node
                .children()
                .filter(|child| whens.contains(&child.kind()))
                .flat_map(|when| when.children())
            {
                match part.kind() {
                    K::MERGE_INSERT | K::MERGE_UPDATE | K::MERGE_DELETE => {
                        actions.push(action(&part)?)
                    }
                    _ => conditions.extend(operands(&part)?),
                }
            }
            Action::Merge { actions, conditions }
        }
    })
}

fn column_targets(node: &SyntaxNode) -> Vec<SyntaxNode> {
    node.one(K::COLUMN_TARGET_LIST).unwrap_or_else(|| node.clone()).all(K::COLUMN_TARGET)
}

/// Whether only a field or an element of the column is assigned, as in `SET tags[1] = …`.
fn is_partial(target: &SyntaxNode) -> bool {
    target.children().count() > 1
}

fn insert(node: &SyntaxNode) -> Lowered<Insert> {
    let columns = column_targets(node);
    let source = node.children().find(is_query);
    let values = source.iter().filter(|source| source.kind() == K::VALUES).flat_map(rows);
    Ok(Insert {
        columns: columns.iter().map(Tree::identifier).collect(),
        inexact: node.has(K::OVERRIDING_USER_VALUE) || columns.iter().any(is_partial),
        values_text: values
            .map(|row| row.children().map(|value| value.snippet()).collect())
            .collect(),
        source_text: source.as_ref().map(Tree::snippet).unwrap_or_default(),
        source: source.as_ref().map(query).transpose()?,
        conflict: node.one(K::ON_CONFLICT_CLAUSE).as_ref().map(conflict).transpose()?,
    })
}

fn conflict(node: &SyntaxNode) -> Lowered<Conflict> {
    let arbiter = match (node.one(K::CONFLICT_ON_CONSTRAINT), node.one(K::CONFLICT_ON_INDEX)) {
        (Some(constraint), _) => Arbiter::Constraint(constraint.name_in(&[K::PATH_REF])?.name),
        (None, Some(index)) => {
            let items = operands(&index.need(K::CONFLICT_INDEX_ITEM_LIST)?)?;
            items
                .iter()
                .map(Expr::indexed_column)
                .collect::<Option<_>>()
                .map_or(Arbiter::Expressions, Arbiter::Columns)
        }
        (None, None) => Arbiter::Any,
    };
    if node.has(K::CONFLICT_DO_NOTHING) {
        return Ok(Conflict { arbiter, update: None, filter: None });
    }
    let update = node.need(K::CONFLICT_DO_UPDATE_SET)?;
    Ok(Conflict {
        arbiter,
        update: Some(assignments(&update)?),
        filter: clause(update.one(K::WHERE_CLAUSE))?,
    })
}

fn assignments(node: &SyntaxNode) -> Lowered<Assignments> {
    let mut all = Assignments::default();
    for assignment in node.need(K::SET_CLAUSE)?.need(K::SET_COLUMN_LIST)?.children() {
        let columns = column_targets(&assignment);
        if let ([column], Some(value)) = (columns.as_slice(), assignment.one(K::SET_EXPR))
            && !is_partial(column)
        {
            all.texts.push(value.snippet());
            let value =
                value.children().find(is_expr).map_or(Ok(Expr::Default), |value| expr(&value))?;
            all.columns.push((column.identifier(), Some(value)));
            continue;
        }
        all.others.extend(operands(&assignment)?);
        for column in columns {
            if is_partial(&column) {
                // The rest of the column's value is carried over, which is a read.
                all.others.push(Expr::Column(vec![column.identifier()]));
            }
            all.columns.push((column.identifier(), None));
            all.texts.push(Snippet::default());
        }
    }
    Ok(all)
}
