//! Lays the effects of statements into a function's control flow.

use repmila_core::__private::{
    Actor, Body, Flow, Label, Origin, Term, Terms, ValueName, relabel, replace_leaves,
    simplify_body,
};
use repmila_core::{Kind, Operation, Row, Template};

use super::identity::{Identities, Identity, Numbering, RowIdentity};
use super::{Ignore, names};
use crate::effects::{Access, SqlValue};
use crate::rewrite::lockable;
use crate::rust::Sent;

/// The longest constant that a term holds. A longer one would only crowd the lock file.
const MAX_CONSTANT: usize = 64;

pub(super) fn template_of(name: String, identities: &Identities<'_>, ignore: &Ignore) -> Template {
    let derived = identities.derived;
    let mut builder = Builder {
        identities,
        rows: Numbering::new(),
        values: Numbering::new(),
        deferred: Vec::new(),
    };
    let body = replace_leaves(&derived.flow, &mut |sent: &Sent| builder.statement(sent));
    let mut template = Template::new(name, ignore.apply(&with_deferred(body, builder.deferred)));
    names::name_rows_and_values(&mut template);
    template
}

/// Turns sends into operations. Rows and values get numbers for names, which [`names`] replaces.
struct Builder<'d> {
    identities: &'d Identities<'d>,
    rows: Numbering<RowIdentity>,
    values: Numbering<Identity>,
    /// What the statements so far have put off until the commit.
    deferred: Vec<Operation>,
}

impl Builder<'_> {
    fn statement(&mut self, sent: &Sent) -> Body {
        let derived = self.identities.derived;
        let Some(statement) = derived.statement_at(sent.send) else { return Vec::new() };
        let effects = &derived[statement].effects;
        let origin = Origin {
            send: sent.send,
            statement,
            actor: Actor::Statement,
            promotable: effects.promotable.is_some(),
            in_ordered_loop: derived[sent.send].in_ordered_loop,
        };
        self.deferred.extend(by_the_database(&effects.deferred, Some(origin)));
        replace_leaves(&effects.flow(sent.answer()), &mut |accesses: &Vec<Access>| {
            vec![Flow::Do(accesses.iter().map(|access| self.operation(access, origin)).collect())]
        })
    }

    /// `origin` is that of the statement which the access belongs to.
    fn operation(&mut self, access: &Access, origin: Origin) -> Operation {
        let mut operation = access.operation.clone();
        let promotable = access.promotable && origin.promotable;
        operation.origin = Some(Origin { actor: access.actor, promotable, ..origin });
        if let Some(row) = self.identities.row(access, origin.send) {
            operation.row = Row::Variable(self.rows.of(row).to_string());
        }
        let identities = self.identities;
        operation.lockable =
            lockable(identities.schema, &identities.derived[origin.statement].effects, access);
        let mut terms = without_nulls(&access.terms);
        terms.returns.retain(|column, value| {
            identities.is_worth_returning(value, column, access, origin.send)
        });
        operation.on_every_row &= terms.filter.len() == access.terms.filter.len();
        operation.terms =
            terms.map(|column, value| self.term(identities.of(value, column, access, origin.send)));
        operation.indirect = access.actor == Actor::Database && is_certain(&operation);
        operation
    }

    fn term(&mut self, identity: Identity) -> Term {
        let named: fn(ValueName) -> Term = match &identity {
            Identity::Constant(text) if can_be_shown(text) => return Term::Constant(text.clone()),
            Identity::Incremented => return Term::Incremented,
            Identity::Argument { .. } | Identity::Parameter { .. } | Identity::Output { .. } => {
                Term::Bound
            }
            Identity::Constant(_) | Identity::Literal { .. } => Term::Bound,
            Identity::RandomArgument { .. } | Identity::RandomLocal { .. } => Term::Random,
            Identity::Relative { .. } | Identity::Local { .. } => Term::Computed,
        };
        named(ValueName(self.values.of(identity).to_string()))
    }
}

/// Whether the template says more of an operation than that it may happen on any rows.
fn is_certain(operation: &Operation) -> bool {
    let follows_from_constraint = operation.cascade || operation.kind == Kind::KeyCheck;
    let says_more = operation.row != Row::Any
        || operation.terms != Terms::default()
        || !operation.kind.is_on_rows();
    says_more && !follows_from_constraint
}

/// NULL is equal to nothing, not even to another NULL, so it makes no term.
fn without_nulls(terms: &Terms<SqlValue>) -> Terms<SqlValue> {
    let mut terms = terms.clone();
    if terms.key.values().any(SqlValue::is_null) {
        terms.key.clear();
    }
    terms.filter.retain(|_, value| !value.is_null());
    terms.sets.retain(|_, value| !value.is_null());
    terms.other_keys.retain(|key| !key.values().any(SqlValue::is_null));
    terms
}

/// Whether the notation can show a constant well.
fn can_be_shown(constant: &str) -> bool {
    let is_unreadable = |c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER;
    constant.len() <= MAX_CONSTANT && !constant.contains(is_unreadable)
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
