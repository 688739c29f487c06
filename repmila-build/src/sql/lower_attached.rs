//! Syntax tree to [`Alteration`], for triggers, policies and rules.

use squawk_syntax::{SyntaxKind as K, SyntaxNode};

use super::alteration::{Alteration, Attached, Attachment, Clause, Event};
use super::lower_constraint::timing;
use super::phrase::Phrase;
use super::tree::{Lowered, Tree};

/// `None` if the statement is about none of them.
pub(super) fn attachment_changes(node: &SyntaxNode) -> Lowered<Option<Vec<Alteration>>> {
    let kind = match node.kind() {
        K::CREATE_TRIGGER | K::ALTER_TRIGGER | K::DROP_TRIGGER => Attachment::Trigger,
        K::CREATE_POLICY | K::ALTER_POLICY | K::DROP_POLICY => Attachment::Policy,
        K::CREATE_RULE | K::ALTER_RULE | K::DROP_RULE => Attachment::Rule,
        _ => return Ok(None),
    };
    let old = node.name_in(&[K::TRIGGER_REF, K::POLICY_REF, K::RULE_REF]).ok().map(|it| it.name);
    let new = node.name_in(&[K::TRIGGER, K::POLICY, K::RULE]).ok().map(|it| it.name);
    let changes = match (old, new) {
        (Some(name), Some(to)) => vec![Alteration::RenameAttached { kind, name, to }],
        (Some(name), None) if node.has(K::DROP_KW) => {
            vec![Alteration::Drop { kind, name, if_exists: node.has(K::IF_EXISTS) }]
        }
        (Some(name), None) => policy_clauses(node, &name)?,
        (None, Some(name)) => {
            let clauses = policy_clauses(node, &name)?;
            let what = Box::new(attached(node)?);
            let add = Alteration::Add { kind, name, replace: node.has(K::OR_REPLACE), what };
            [add].into_iter().chain(clauses).collect()
        }
        (None, None) => return Err(node.unsupported()),
    };
    Ok(Some(changes))
}

fn with_clause(node: &SyntaxNode, kind: K, clause: Clause) -> Lowered<Option<Attached>> {
    let Some(found) = node.within(kind).pop() else { return Ok(None) };
    let phrase = Phrase::among(&found)?;
    let conditions = vec![phrase.expr.clone()];
    Ok(Some(Attached { conditions, clause: Some((clause, phrase)), ..Attached::default() }))
}

fn policy_clauses(node: &SyntaxNode, name: &str) -> Lowered<Vec<Alteration>> {
    let using = with_clause(node, K::USING_EXPR_CLAUSE, Clause::Using)?;
    let check = with_clause(node, K::WITH_CHECK_EXPR_CLAUSE, Clause::WithCheck)?;
    let set = |what| Alteration::SetPolicyClause { name: name.to_owned(), what: Box::new(what) };
    Ok(using.into_iter().chain(check).map(set).collect())
}

fn attached(node: &SyntaxNode) -> Lowered<Attached> {
    let header = node.one(K::TRIGGER_EVENT_LIST).or_else(|| node.one(K::RULE_ON));
    let mut events = Vec::new();
    for part in header.iter().flat_map(SyntaxNode::children) {
        match part.identifier().as_str() {
            _ if part.kind() == K::RELATION_NAME_REF => {}
            "insert" => events.push(Event::Insert),
            "update" => events.push(Event::Update),
            "delete" => events.push(Event::Delete),
            _ => {}
        }
    }
    let call = node.one(K::CALL_EXPR);
    let arguments = call.iter().flat_map(|call| call.within(K::ARG));
    Ok(Attached {
        events,
        columns: header.iter().flat_map(|header| header.identifiers(K::COLUMN_NAME_REF)).collect(),
        arguments: arguments
            .map(|argument| argument.string().unwrap_or_else(|| argument.identifier()))
            .collect(),
        function: call.and_then(|call| call.first_child()).map(|function| function.name()),
        before: !node.has(K::TIMING_AFTER),
        each_row: node.has(K::FOR_EACH_ROW),
        deferrable: timing(node).is_deferrable(),
        is_constraint: node.has(K::CONSTRAINT_KW),
        for_one_command: [
            K::POLICY_COMMAND_SELECT,
            K::POLICY_COMMAND_INSERT,
            K::POLICY_COMMAND_UPDATE,
            K::POLICY_COMMAND_DELETE,
        ]
        .iter()
        .any(|command| !node.within(*command).is_empty()),
        transitions: node.identifiers(K::TRANSITION_RELATION_NAME),
        ..with_clause(node, K::WHEN_CONDITION, Clause::When)?.unwrap_or_default()
    })
}
