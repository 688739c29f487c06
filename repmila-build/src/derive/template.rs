//! Lays the effects of statements into a function's control flow.

use repmila_core::__private::{
    Actor, Body, Flow, Label, Origin, Term, Terms, ValueName, relabel, replace_leaves,
    simplify_body,
};
use repmila_core::{Operation, Row, Template};

use super::identity::{Identity, Numbering, RowIdentity};
use super::{Derived, Ignore, names};
use crate::effects::{Access, SqlValue};
use crate::rust::Sent;

/// The longest constant that a term holds. A longer one would only crowd the lock file.
const MAX_CONSTANT: usize = 64;

pub(super) fn template_of(name: String, derived: &Derived, ignore: &Ignore) -> Template {
    let mut builder =
        Builder { derived, rows: Numbering::new(), values: Numbering::new(), deferred: Vec::new() };
    let body = replace_leaves(&derived.flow, &mut |sent: &Sent| builder.statement(sent));
    let mut template = Template::new(name, ignore.apply(&with_deferred(body, builder.deferred)));
    names::name_rows_and_values(&mut template);
    template
}

/// Turns sends into operations. Rows and values get numbers for names, which [`names`] replaces.
struct Builder<'d> {
    derived: &'d Derived,
    rows: Numbering<RowIdentity>,
    values: Numbering<Identity>,
    /// What the statements so far have put off until the commit.
    deferred: Vec<Operation>,
}

impl Builder<'_> {
    fn statement(&mut self, sent: &Sent) -> Body {
        let derived = self.derived;
        let Some(statement) = derived.statement_at(sent.send) else { return Vec::new() };
        let effects = &derived[statement].effects;
        let origin = Origin {
            send: sent.send,
            statement,
            actor: Actor::Statement,
            promotable: effects.promotable.is_some(),
        };
        self.deferred.extend(by_the_database(&effects.deferred, Some(origin)));
        replace_leaves(&effects.flow(sent.answer()), &mut |accesses: &Vec<Access>| {
            vec![Flow::Do(accesses.iter().map(|access| self.operation(access, origin)).collect())]
        })
    }

    /// `origin` is that of the statement which the access belongs to.
    fn operation(&mut self, access: &Access, origin: Origin) -> Operation {
        let mut operation = access.operation.clone();
        let promotable = access.promotable;
        operation.origin = Some(Origin { actor: access.actor, promotable, ..origin });
        if let Some(row) = RowIdentity::of(access, origin.send, self.derived) {
            operation.row = Row::Variable(self.rows.of(row).to_string());
        }
        operation.terms = without_nulls(&access.terms)
            .map(|_, value| self.term(Identity::of(value, origin.send, self.derived)));
        operation
    }

    fn term(&mut self, identity: Identity) -> Term {
        if let Identity::Constant(literal) = &identity
            && let Some(text) = constant_text(literal)
        {
            return Term::Constant(text);
        }
        let is_bound = matches!(identity, Identity::Argument { .. } | Identity::Parameter { .. });
        let name = ValueName(self.values.of(identity).to_string());
        if is_bound { Term::Bound(name) } else { Term::Computed(name) }
    }
}

/// NULL is equal to nothing, not even to another NULL, so it makes no term.
fn without_nulls(terms: &Terms<SqlValue>) -> Terms<SqlValue> {
    let is_null = |value: &SqlValue| matches!(value, SqlValue::Literal(text) if text.eq_ignore_ascii_case("null"));
    let mut terms = terms.clone();
    if terms.key.values().any(is_null) {
        terms.key.clear();
    }
    terms.filter.retain(|_, value| !is_null(value));
    terms.sets.retain(|_, value| !is_null(value));
    terms
}

/// The value of a plain string, a number or a boolean, as text. It is `None` for any other literal, whose
/// text could be taken for a string's, and for one that the notation cannot show well.
fn constant_text(literal: &str) -> Option<String> {
    let is_unreadable = |c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER;
    if literal.len() > MAX_CONSTANT || literal.contains(is_unreadable) {
        return None;
    }
    if let Some(content) = literal.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\'')) {
        return Some(content.replace("''", "'"));
    }
    let is_number = literal.chars().all(|c| c.is_ascii_digit() || c == '.');
    let lower_case = literal.to_ascii_lowercase();
    if is_number || lower_case == "true" || lower_case == "false" { Some(lower_case) } else { None }
}

/// Marks operations as done by the database, on behalf of the statement at `origin`.
pub(super) fn by_the_database(operations: &[Operation], origin: Option<Origin>) -> Vec<Operation> {
    let origin =
        origin.map(|origin| Origin { actor: Actor::Database, promotable: false, ..origin });
    let mut marked = operations.to_vec();
    for operation in &mut marked {
        operation.origin = origin;
    }
    marked
}

/// Adds the operations that run at the commit, on every path to it.
pub(super) fn with_deferred(mut body: Body, mut deferred: Vec<Operation>) -> Body {
    if deferred.is_empty() {
        return body;
    }
    deferred.dedup();
    let commit = Label(u32::MAX);
    relabel(&mut body, Label::RETURN, commit);
    simplify_body(&vec![Flow::Block(commit, body), Flow::Repeat(vec![Flow::Do(deferred)])])
}
