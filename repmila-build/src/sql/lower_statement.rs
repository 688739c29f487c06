//! Syntax tree to [`StatementKind`].

use squawk_syntax::ast::{self, AstNode};
use squawk_syntax::{SyntaxKind as K, SyntaxNode};

use super::lower_expr::operands;
use super::lower_query::{column_list, inner_query, is_query, query};
use super::lower_routine::{do_block, evaluation, routine_definitions};
use super::lower_table::{alterations, create_index, is_deferrable};
use super::query::{Expr, Query};
use super::statement::{Alteration, Attached, Attachment, Definition, Event, StatementKind};
use super::tree::{Lowered, Tree, fold};

const RELATION: [K; 4] = [K::TABLE_NAME, K::TABLE_NAME_REF, K::VIEW, K::VIEW_REF];

pub(super) fn statement(node: &SyntaxNode) -> Lowered<StatementKind> {
    Ok(match node.kind() {
        K::SELECT_INTO => StatementKind::Define(vec![Definition::CreateTable {
            name: node.need(K::INTO_CLAUSE)?.name_in(&RELATION)?,
            if_not_exists: false,
            foreign: false,
            materialized: false,
            like_query: None,
            changes: vec![Alteration::OfType],
        }]),
        _ if is_query(node) => {
            StatementKind::Query(Box::new(Query { calls: node.snippet().calls, ..query(node)? }))
        }
        K::CALL => {
            evaluation(vec![Expr::Call(node.need(K::PROCEDURE_NAME_REF)?.name(), operands(node)?)])
        }
        K::DO => StatementKind::Block(do_block(node)),
        K::SET | K::SET_ROLE => setting(node),
        _ if ast::Commit::can_cast(node.kind()) || ast::Rollback::can_cast(node.kind()) => {
            StatementKind::TransactionControl
        }
        K::BEGIN
        | K::SAVEPOINT_CREATE
        | K::RELEASE_SAVEPOINT
        | K::PREPARE_TRANSACTION
        | K::SET_TRANSACTION => StatementKind::TransactionControl,
        K::LOCK | K::NOTIFY | K::SHOW | K::SET_CONSTRAINTS | K::EMPTY_STMT => {
            StatementKind::Inert { no_wait: node.has(K::NOWAIT) }
        }
        K::TRUNCATE => StatementKind::ReplacesRows {
            verb: "TRUNCATE",
            tables: node
                .descendants()
                .filter(|name| {
                    name.kind() == K::RELATION_NAME_REF || RELATION.contains(&name.kind())
                })
                .map(|name| name.name())
                .collect(),
            cascade: node.words().ends_with(" cascade"),
        },
        K::REFRESH => StatementKind::ReplacesRows {
            verb: "REFRESH",
            tables: vec![node.name_in(&RELATION)?],
            cascade: false,
        },
        _ => match definitions(node)? {
            Some(definitions) => StatementKind::Define(definitions),
            None => StatementKind::Other(
                node.tokens().first().map(|word| word.text().to_uppercase()).unwrap_or_default(),
            ),
        },
    })
}

fn setting(node: &SyntaxNode) -> StatementKind {
    let name = match node.name_in(&[K::CONFIG_PARAMETER_REF]) {
        Ok(name) => name.to_string().to_ascii_lowercase(),
        Err(_) if node.has(K::SET_SCHEMA_VALUE) => "search_path".to_owned(),
        Err(_) => String::new(),
    };
    let values = node
        .descendants()
        .filter(|value| matches!(value.kind(), K::LITERAL | K::CONFIG_VALUE_NAME));
    StatementKind::Set {
        name,
        values: values
            .map(|value| value.string().unwrap_or_else(|| fold(&value.source())))
            .collect(),
        local: node.has(K::LOCAL_SCOPE) || node.has(K::LOCAL_KW),
    }
}

fn definitions(node: &SyntaxNode) -> Lowered<Option<Vec<Definition>>> {
    let if_exists = node.has(K::IF_EXISTS);
    let alter = |name, change| Definition::Alter { name, if_exists, changes: vec![change] };
    let owner = || node.name_in(&[K::RELATION_NAME_REF, K::TABLE_NAME_REF]);
    let named = |kinds: &[K]| Ok::<_, super::SqlError>(node.name_in(kinds)?.name);
    let (old, new) =
        ([K::TRIGGER_REF, K::POLICY_REF, K::RULE_REF], [K::TRIGGER, K::POLICY, K::RULE]);
    let attachment = match node.kind() {
        K::CREATE_POLICY | K::ALTER_POLICY | K::DROP_POLICY => Attachment::Policy,
        K::CREATE_RULE | K::ALTER_RULE | K::DROP_RULE => Attachment::Rule,
        _ => Attachment::Trigger,
    };
    let definition = match node.kind() {
        K::CREATE_TABLE
        | K::CREATE_FOREIGN_TABLE
        | K::CREATE_TABLE_AS
        | K::CREATE_MATERIALIZED_VIEW => {
            let mut changes = alterations(node)?;
            let listed = column_list(node).into_iter();
            changes.extend(listed.map(|name| Alteration::AddColumn {
                name,
                type_text: None,
                if_not_exists: true,
                then: Vec::new(),
            }));
            Definition::CreateTable {
                name: node.name_in(&RELATION)?,
                if_not_exists: node.has(K::IF_NOT_EXISTS),
                foreign: node.kind() == K::CREATE_FOREIGN_TABLE,
                materialized: node.kind() == K::CREATE_MATERIALIZED_VIEW,
                like_query: node.children().find(is_query).as_ref().map(query).transpose()?,
                changes,
            }
        }
        K::CREATE_VIEW => Definition::CreateView {
            name: node.name_in(&RELATION)?,
            columns: column_list(node),
            query: inner_query(node)?,
        },
        K::ALTER_TABLE | K::ALTER_VIEW | K::ALTER_FOREIGN_TABLE | K::ALTER_MATERIALIZED_VIEW
            if !node.has(K::ALL_IN_TABLESPACE) =>
        {
            Definition::Alter {
                name: node.name_in(&RELATION)?,
                if_exists,
                changes: alterations(node)?,
            }
        }
        K::DROP_TABLE | K::DROP_VIEW | K::DROP_MATERIALIZED_VIEW | K::DROP_FOREIGN_TABLE => {
            let names = node.children().filter(|child| RELATION.contains(&child.kind()));
            return Ok(Some(names.map(|name| Definition::DropRelation(name.name())).collect()));
        }
        K::CREATE_INDEX => alter(owner()?, create_index(node)?),
        K::DROP_INDEX => {
            return Ok(Some(
                node.all(K::INDEX_REF)
                    .iter()
                    .map(|name| Definition::DropIndex { name: name.name(), if_exists })
                    .collect(),
            ));
        }
        K::ALTER_INDEX if node.has(K::INDEX_RENAME_TO) => Definition::RenameIndex {
            name: node.need(K::INDEX_REF)?.name(),
            to: named(&[K::INDEX])?,
        },
        K::CREATE_TRIGGER | K::CREATE_POLICY | K::CREATE_RULE => {
            alter(owner()?, Alteration::Add(attachment, named(&new)?, Box::new(attached(node)?)))
        }
        K::ALTER_POLICY if node.has(K::ALTER_POLICY_TO) => {
            alter(owner()?, Alteration::Add(attachment, named(&old)?, Box::new(attached(node)?)))
        }
        K::DROP_TRIGGER | K::DROP_POLICY | K::DROP_RULE => {
            alter(owner()?, Alteration::Drop(attachment, named(&old)?))
        }
        K::ALTER_TRIGGER | K::ALTER_POLICY | K::ALTER_RULE if named(&new).is_ok() => {
            alter(owner()?, Alteration::RenameAttached(attachment, named(&old)?, named(&new)?))
        }
        K::DROP_SCHEMA => {
            return Ok(Some(
                node.identifiers(K::SCHEMA_REF).into_iter().map(Definition::DropSchema).collect(),
            ));
        }
        K::ALTER_SCHEMA if named(&[K::SCHEMA]).is_ok() => {
            Definition::RenameSchema { name: named(&[K::SCHEMA_REF])?, to: named(&[K::SCHEMA])? }
        }
        K::CREATE_SCHEMA
            if node.children().any(|element| {
                matches!(
                    element.kind(),
                    K::CREATE_TABLE | K::CREATE_VIEW | K::CREATE_TRIGGER | K::CREATE_INDEX
                )
            }) =>
        {
            return Err(node.unsupported());
        }
        _ => return routine_definitions(node),
    };
    Ok(Some(vec![definition]))
}

fn attached(node: &SyntaxNode) -> Lowered<Attached> {
    let header = node.one(K::TRIGGER_EVENT_LIST).or_else(|| node.one(K::RULE_ON));
    let words = header.as_ref().map(Tree::words).unwrap_or_default();
    let events = [("insert", Event::Insert), ("update", Event::Update), ("delete", Event::Delete)];
    let conditions = [K::WHEN_CONDITION, K::USING_EXPR_CLAUSE, K::WITH_CHECK_EXPR_CLAUSE]
        .into_iter()
        .flat_map(|kind| node.within(kind));
    let call = node.one(K::CALL_EXPR);
    let arguments = call.iter().flat_map(|call| call.within(K::ARG));
    Ok(Attached {
        events: events
            .into_iter()
            .filter(|(word, _)| words.split(' ').any(|found| found == *word))
            .map(|(_, event)| event)
            .collect(),
        columns: header.map(|header| header.identifiers(K::COLUMN_NAME_REF)).unwrap_or_default(),
        conditions: conditions
            .map(|condition| operands(&condition))
            .collect::<Lowered<Vec<_>>>()?
            .concat(),
        arguments: arguments
            .map(|argument| argument.string().unwrap_or_else(|| argument.identifier()))
            .collect(),
        function: call.and_then(|call| call.first_child()).map(|function| function.name()),
        before: !node.has(K::TIMING_AFTER),
        each_row: node.has(K::FOR_EACH_ROW),
        deferrable: is_deferrable(node),
        transitions: node.identifiers(K::TRANSITION_RELATION_NAME),
    })
}
