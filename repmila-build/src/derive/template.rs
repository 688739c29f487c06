//! Lays the models of statements into the control flow, and decides which rows are the same.

use std::collections::HashMap;

use repmila_core::__private::{
    Actor, Body, Flow, Label, Origin, StatementId, relabel, replace_leaves, simplify,
};
use repmila_core::{Columns, Operation, Row};

use super::{Derived, Ignore};
use crate::effects::{Access, SqlValue};
use crate::rust::{Sent, ValueKey};

/// A value in a row's key. Equal identities are taken to be equal values.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    /// A Rust value that is bound to a parameter, with the casts that the SQL applies to it.
    Bound(ValueKey, String),
    Constant(String),
    /// A value that is known only within one statement of one send.
    Local {
        send: usize,
        name: String,
    },
}

/// What makes two operations share a row variable.
#[derive(PartialEq, Eq, Hash)]
struct RowName {
    table: String,
    /// The unique key, where it is not the primary one.
    by: Columns,
    values: Vec<Identity>,
}

/// Numbers rows in the order in which they are first met.
#[derive(Default)]
struct RowNumbers(HashMap<RowName, usize>);

impl RowNumbers {
    fn of(&mut self, row: RowName) -> usize {
        let next = self.0.len();
        *self.0.entry(row).or_insert(next)
    }
}

/// A parameter that holds one column of the key of a row variable.
#[derive(Clone, Copy)]
pub struct KeyColumn {
    /// The parameter's number, as in `$1`.
    pub parameter: usize,
    /// Equal for the operations that share a row variable.
    pub row: usize,
    /// The column's position in the key.
    pub column: usize,
}

impl Derived {
    pub(super) fn body(&self, ignore: &Ignore) -> Body {
        let mut rows = RowNumbers::default();
        let mut deferred = Vec::new();
        let body = replace_leaves(&self.flow, &mut |sent: &Sent| {
            let Some((text, statement)) = self.statement(sent.send.0) else { return Vec::new() };
            let promotable = statement.effects.promotable.is_some();
            let origin = Origin {
                send: sent.send,
                statement: StatementId(text),
                actor: Actor::Statement,
                promotable,
            };
            deferred.extend(indirect(&statement.effects.deferred, origin));
            replace_leaves(&statement.effects.flow(sent.answer()), &mut |accesses: &Vec<Access>| {
                let operation = |access: &Access| {
                    let mut operation = access.operation.clone();
                    let promotable = promotable && access.actor == Actor::Statement;
                    operation.origin = Some(Origin { actor: access.actor, promotable, ..origin });
                    if let Some(row) = self.row_name(sent.send.0, access) {
                        operation.row = Row::Variable(rows.of(row).to_string());
                    }
                    operation
                };
                vec![Flow::Do(accesses.iter().map(operation).collect())]
            })
        });
        ignore.apply(&with_deferred(body, deferred))
    }

    /// For each send, the parameters whose Rust values decide which operations share a row variable.
    /// These are the equalities that the plan rests on, and that the guard checks.
    pub fn key_columns(&self, ignore: &Ignore) -> Vec<Vec<KeyColumn>> {
        let mut rows = RowNumbers::default();
        let mut of_sends = vec![Vec::new(); self.sends.len()];
        for (send, found) in of_sends.iter_mut().enumerate() {
            let Some((_, statement)) = self.statement(send) else { continue };
            for part in &statement.effects.parts {
                for access in &part.main {
                    let Some(name) = self.row_name(send, access) else { continue };
                    if ignore.has_table(&name.table) {
                        continue;
                    }
                    let row = rows.of(name);
                    for (column, term) in access.terms.key.values().enumerate() {
                        if let SqlValue::Parameter(parameter) = term {
                            found.push(KeyColumn { parameter: parameter.number, row, column });
                        }
                    }
                }
            }
        }
        of_sends
    }

    /// The row of an access in one part of a send's statement, if it goes by a whole key.
    fn row_name(&self, send: usize, access: &Access) -> Option<RowName> {
        let local = |name: String| Identity::Local { send, name };
        let identity = |term: &SqlValue| match term {
            SqlValue::Parameter(parameter) => match self.sends[send].argument(parameter.number) {
                None => local(format!("{parameter:?}")),
                Some(key) => Identity::Bound(key.clone(), parameter.spelling.clone()),
            },
            SqlValue::Literal(text) | SqlValue::Constant(text) if !is_relative(text) => {
                Identity::Constant(text.clone())
            }
            other => local(format!("{other:?}")),
        };
        access.names_row.then(|| RowName {
            table: access.operation.table.clone(),
            by: access.operation.by.clone(),
            values: access.terms.key.values().map(identity).collect(),
        })
    }
}

/// As a date or time, such a constant changes its value.
fn is_relative(constant: &str) -> bool {
    ["now", "today", "tomorrow", "yesterday"]
        .iter()
        .any(|word| constant.to_ascii_lowercase().contains(word))
}

/// Marks operations as done by the database, on behalf of the statement at `origin`.
pub(super) fn indirect(operations: &[Operation], origin: Origin) -> Vec<Operation> {
    let mark = |mut operation: Operation| {
        operation.origin = Some(Origin { actor: Actor::Database, promotable: false, ..origin });
        operation
    };
    operations.iter().cloned().map(mark).collect()
}

/// Adds what runs at the commit, on every path to it.
pub(super) fn with_deferred(mut body: Body, mut deferred: Vec<Operation>) -> Body {
    if deferred.is_empty() {
        return body;
    }
    deferred.dedup();
    let commit = Label(u32::MAX);
    relabel(&mut body, Label::RETURN, commit);
    simplify(vec![Flow::Block(commit, body), Flow::Repeat(vec![Flow::Do(deferred)])])
}
