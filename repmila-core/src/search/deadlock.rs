//! Finds the templates that can be on a cycle of lock waits.
//!
//! A transaction that holds a row of one table while it asks for a row of another is an edge
//! between the two tables. A deadlock is a cycle of such edges. An advisory lock counts as a row of a table
//! of its own. A wrong answer here costs time, never safety.

use std::collections::BTreeSet;

use super::index::Index;
use crate::Kind;
use crate::access::{Access, Path};

pub(crate) fn deadlock_prone(index: &Index<'_>) -> Vec<bool> {
    let mut edges = vec![BTreeSet::new(); index.templates.len()];
    let mut successors = vec![BTreeSet::new(); index.tables.count()];
    for path in &index.paths {
        for (held, wanted) in waits(index, path) {
            edges[path.template].insert((held, wanted));
            successors[held].insert(wanted);
        }
    }
    let reachable: Vec<_> =
        (0..successors.len()).map(|table| reachable(&successors, table)).collect();
    let on_cycle = |&(held, wanted): &(usize, usize)| reachable[wanted][held];
    edges.iter().map(|edges| edges.iter().any(on_cycle)).collect()
}

/// A lock that a path may wait for, and then hold.
struct Lock {
    table: usize,
    /// `None` for any number of rows.
    row: Option<usize>,
    statement: usize,
    /// A second request for the same row cannot wait.
    is_exclusive: bool,
}

/// The locks of a path that can conflict with any other, in order.
fn locks(index: &Index<'_>, path: &Path<'_>) -> Vec<Lock> {
    let mut locks = Vec::new();
    for access in &path.accesses {
        let operation = path.lines[access.line].operation;
        let contends = match operation.kind {
            Kind::Append => false,
            Kind::KeyCheck => index.tables.of(operation).blocks_key_checks,
            _ => access.holds_row(),
        };
        if contends {
            let &Access { table, row, statement, .. } = access;
            locks.push(Lock { table, row, statement, is_exclusive: access.holds_row() });
        }
    }
    for (position, line) in path.lines.iter().enumerate() {
        if !line.operation.kind.is_on_rows() {
            let table = index.tables.of(line.operation).id;
            // Each such line is on a thing of its own, and no row variable has this number.
            let row = Some(usize::MAX - position);
            locks.push(Lock { table, row, statement: line.statement, is_exclusive: true });
        }
    }
    locks.sort_by_key(|lock| lock.statement);
    locks
}

/// Each pair of a table in which the path can hold a row, and one in which it can then wait for a row.
fn waits(index: &Index<'_>, path: &Path<'_>) -> Vec<(usize, usize)> {
    let locks = locks(index, path);
    let mut waits = Vec::new();
    for (position, wanted) in locks.iter().enumerate() {
        let has_it =
            |held: &Lock| wanted.row.is_some() && held.row == wanted.row && held.is_exclusive;
        if locks[..position].iter().any(has_it) {
            continue;
        }
        let many_rows = wanted.row.is_none();
        for (other, held) in locks.iter().enumerate() {
            let is_held = held.statement <= wanted.statement && (other != position || many_rows);
            if is_held && !has_it(held) {
                waits.push((held.table, wanted.table));
            }
        }
    }
    waits
}

/// For each table, whether the edges lead to it from `start`.
fn reachable(successors: &[BTreeSet<usize>], start: usize) -> Vec<bool> {
    let mut seen = vec![false; successors.len()];
    let mut pending = vec![start];
    while let Some(table) = pending.pop() {
        if !std::mem::replace(&mut seen[table], true) {
            pending.extend(&successors[table]);
        }
    }
    seen
}
