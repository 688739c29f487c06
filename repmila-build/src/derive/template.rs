//! Lays the models of statements into the control flow, and decides which rows are the same.

use std::collections::HashMap;

use repmila_core::__private::{Body, Flow, Label, Origin, relabel, replace_leaves, simplify};
use repmila_core::{Columns, Kind, Operation, Row};

use super::outcomes::in_order;
use super::{Derived, Ignore};
use crate::model::{Access, Part, Term};
use crate::rust::{Key, Sent};

/// A value in a row's key. Equal identities are taken to be equal values.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    /// A Rust value that is bound to a parameter, with the casts that the SQL applies to it.
    Bound(Key, String),
    Constant(String),
    /// A value that is known only within one statement of one send.
    Local {
        send: usize,
        part: usize,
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
            let Some((text, statement)) = self.statement(sent.send) else { return Vec::new() };
            let promotable = statement.model.promotable.is_some();
            let origin = Origin { site: sent.send, text, direct: true, promotable };
            deferred.extend(indirect(&statement.model.deferred, origin));
            let mut parts = Vec::new();
            for (position, part) in statement.model.parts.iter().enumerate() {
                let mut main = Vec::new();
                for access in &part.main {
                    let mut operation = access.operation.clone();
                    operation.origin = Some(origin);
                    if let Some(row) = self.row_name(sent.send, position, access) {
                        operation.row = Row::Variable(rows.of(row).to_string());
                        if sent.found && access.witnessed && operation.kind != Kind::InsertIfAbsent
                        {
                            operation.may_miss = false;
                            operation.condition = None;
                        }
                    }
                    main.push(operation);
                }
                parts.push(arrange(main, part, origin));
            }
            in_order(&statement.model, &parts, origin)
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
            for (position, part) in statement.model.parts.iter().enumerate() {
                for access in &part.main {
                    let Some(name) = self.row_name(send, position, access) else { continue };
                    if ignore.has_table(&name.table) {
                        continue;
                    }
                    let row = rows.of(name);
                    for (column, term) in access.key.iter().flatten().enumerate() {
                        if let Term::Parameter(parameter, _) = *term {
                            found.push(KeyColumn { parameter, row, column });
                        }
                    }
                }
            }
        }
        of_sends
    }

    /// The row of an access in one part of a send's statement, if it goes by a whole key.
    fn row_name(&self, send: usize, part: usize, access: &Access) -> Option<RowName> {
        let local = |name: String| Identity::Local { send, part, name };
        let identity = |term: &Term| match term {
            Term::Parameter(number, casts) => {
                match self.sends[send].arguments.get(number.wrapping_sub(1)) {
                    Some(Some(key)) => Identity::Bound(key.clone(), casts.clone()),
                    _ => local(format!("${number}{casts}")),
                }
            }
            Term::Constant(text) if is_relative(text) => local(text.clone()),
            Term::Constant(text) => Identity::Constant(text.clone()),
            Term::Local(number) => local(number.to_string()),
        };
        Some(RowName {
            table: access.operation.table.clone(),
            by: access.operation.by.clone(),
            values: access.key.as_ref()?.iter().map(identity).collect(),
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
        operation.origin = Some(Origin { direct: false, promotable: false, ..origin });
        operation
    };
    operations.iter().cloned().map(mark).collect()
}

/// Orders a statement and those that the database runs for it. If any can run before it has done its
/// own writes, its snapshot comes before them and its writes after.
pub(super) fn arrange(main: Vec<Operation>, part: &Part, origin: Origin) -> Body {
    let any_number = |operations: Vec<Operation>| Flow::Repeat(vec![Flow::Do(operations)]);
    let mut flow = Vec::new();
    if !part.during.is_empty() {
        let early: Vec<_> = main.iter().filter_map(as_snapshot_read).collect();
        let snapshot = indirect(&early, origin);
        flow.extend([Flow::Do(snapshot), any_number(indirect(&part.during, origin))]);
    }
    flow.extend([
        Flow::Do(main),
        any_number(indirect(&[part.during.clone(), part.after.clone()].concat(), origin)),
    ]);
    flow
}

/// The read with which an operation chooses its rows from the statement's snapshot, if it does.
fn as_snapshot_read(operation: &Operation) -> Option<Operation> {
    let is_read = operation.kind == Kind::Read;
    let may_pass_over =
        !operation.kind.creates() && (operation.may_miss || operation.condition.is_some());
    if operation.cascade || !(is_read || may_pass_over) {
        return None;
    }
    let mut read = operation.clone();
    read.kind = Kind::Read;
    read.writes.clear();
    if !is_read {
        read.reads = operation.by.clone();
    }
    read.reads.extend(operation.condition.iter().flatten().cloned());
    read.condition = operation.variable().map(|_| Columns::new());
    Some(read)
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
