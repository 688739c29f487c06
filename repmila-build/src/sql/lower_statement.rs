//! Syntax tree to [`StatementKind`].

use repmila_core::__private::LockStrength;
use squawk_syntax::ast::{self, AstNode};
use squawk_syntax::{SyntaxKind as K, SyntaxNode};

use super::definition::Definition;
use super::lower_definition::{RELATION, definitions};
use super::lower_expr::arguments;
use super::lower_query::{is_query, query};
use super::lower_routine::{do_block, evaluation};
use super::query::{Expr, Name, Query};
use super::statement::{Lifetime, Replacement, StatementKind, TableLock};
use super::tree::{Lowered, Tree, fold};

pub(super) fn statement(node: &SyntaxNode) -> Lowered<StatementKind> {
    Ok(match node.kind() {
        kind if is_query(node) && kind != K::SELECT_INTO => {
            StatementKind::Query(Box::new(Query { calls: node.snippet().calls, ..query(node)? }))
        }
        K::CALL => {
            evaluation(vec![Expr::Call(node.need(K::PROCEDURE_NAME_REF)?.name(), arguments(node)?)])
        }
        K::DO => StatementKind::Block(do_block(node)),
        K::SET | K::SET_ROLE => setting(node),
        K::RESET | K::DISCARD if resets_search_path(node) => StatementKind::Set {
            name: "search_path".to_owned(),
            values: Vec::new(),
            lifetime: Lifetime::Session,
        },
        _ if ast::Commit::can_cast(node.kind()) || ast::Rollback::can_cast(node.kind()) => {
            StatementKind::TransactionControl
        }
        K::BEGIN
        | K::SAVEPOINT_CREATE
        | K::RELEASE_SAVEPOINT
        | K::PREPARE_TRANSACTION
        | K::SET_TRANSACTION => StatementKind::TransactionControl,
        K::LOCK => StatementKind::Inert { no_wait: node.has(K::NOWAIT), lock: table_lock(node) },
        K::NOTIFY | K::SHOW | K::SET_CONSTRAINTS | K::EMPTY_STMT => {
            StatementKind::Inert { no_wait: false, lock: None }
        }
        K::TRUNCATE => StatementKind::ReplacesRows {
            verb: Replacement::Truncate,
            tables: relation_names(node),
            cascade: node.words().ends_with(" cascade"),
        },
        K::REFRESH => StatementKind::ReplacesRows {
            verb: Replacement::Refresh,
            tables: vec![node.name_in(&RELATION)?],
            cascade: false,
        },
        _ => match with_cycles(node, definitions(node)?) {
            Some(definitions) => StatementKind::Define(definitions),
            None => StatementKind::Other(
                node.tokens().first().map(|word| word.text().to_uppercase()).unwrap_or_default(),
            ),
        },
    })
}

/// It is `None` for a mode that lets others write, and for a lock on a table without those that inherit from it.
fn table_lock(node: &SyntaxNode) -> Option<TableLock> {
    let words = node.words();
    let mode = words.rsplit_once(" in ").and_then(|(_, rest)| rest.split_once(" mode"));
    let strength = match mode.map_or("access exclusive", |(mode, _)| mode) {
        "share" => LockStrength::Share,
        "share row exclusive" | "exclusive" | "access exclusive" => LockStrength::Update,
        _ => return None,
    };
    if node.tokens().iter().any(|token| token.kind() == K::ONLY_KW) {
        return None;
    }
    Some(TableLock { tables: relation_names(node), strength })
}

/// Adds that the table or the sequence of a statement has the option CYCLE, if it has.
fn with_cycles(node: &SyntaxNode, definitions: Option<Vec<Definition>>) -> Option<Vec<Definition>> {
    let name = node.name_in(&[K::PATH, K::PATH_REF]);
    match name {
        Ok(name) if !node.within(K::OPTION_CYCLE).is_empty() => {
            Some(definitions.into_iter().flatten().chain([Definition::Cycles(name)]).collect())
        }
        _ => definitions,
    }
}

fn relation_names(node: &SyntaxNode) -> Vec<Name> {
    let is_name =
        |name: &SyntaxNode| name.kind() == K::RELATION_NAME_REF || RELATION.contains(&name.kind());
    node.descendants().filter(is_name).map(|name| name.name()).collect()
}

fn resets_search_path(node: &SyntaxNode) -> bool {
    let target = node.first_child().map(|target| target.identifier().to_ascii_lowercase());
    matches!(target.as_deref(), Some("all" | "search_path"))
}

/// The values that SET gives, or none for DEFAULT.
pub(super) fn setting_values(node: &SyntaxNode) -> Vec<String> {
    let values = node.descendants().filter(|value| {
        matches!(value.kind(), K::LITERAL | K::CONFIG_VALUE_NAME) && value.words() != "default"
    });
    values.map(|value| value.string().unwrap_or_else(|| fold(&value.source()))).collect()
}

fn setting(node: &SyntaxNode) -> StatementKind {
    let name = match node.name_in(&[K::CONFIG_PARAMETER_REF]) {
        Ok(name) => name.to_string().to_ascii_lowercase(),
        Err(_) if node.has(K::SET_SCHEMA_VALUE) => "search_path".to_owned(),
        Err(_) => String::new(),
    };
    StatementKind::Set {
        name,
        values: setting_values(node),
        lifetime: if node.has(K::LOCAL_SCOPE) || node.has(K::LOCAL_KW) {
            Lifetime::Transaction
        } else {
            Lifetime::Session
        },
    }
}
