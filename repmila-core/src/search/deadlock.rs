//! Finds the templates that can be on a cycle of lock waits.
//!
//! A transaction that holds a row of one table while it asks for a row of another is an edge
//! between the two tables. A deadlock is a cycle of such edges. A wrong answer here costs time, never
//! safety.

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

/// Each pair of a table in which the path can hold a row, and one in which it can then wait for a row.
fn waits(index: &Index<'_>, path: &Path<'_>) -> Vec<(usize, usize)> {
    let contends = |access: &&Access| {
        let operation = path.lines[access.line].operation;
        match operation.kind {
            Kind::Append => false,
            Kind::KeyCheck => index.tables.of(operation).loses_rows,
            _ => access.holds_row(),
        }
    };
    let locks: Vec<_> = path.accesses.iter().filter(contends).collect();
    let mut waits = Vec::new();
    for (position, wanted) in locks.iter().enumerate() {
        let has_it = |held: &&Access| held.row == wanted.row && held.holds_row();
        if wanted.row.is_some() && locks[..position].iter().any(has_it) {
            continue;
        }
        let many_rows = wanted.row.is_none();
        let held = locks.iter().enumerate().filter(|(other, held)| {
            held.statement <= wanted.statement && (*other != position || many_rows)
        });
        let held =
            held.filter(|(_, held)| many_rows || held.row != wanted.row || !held.holds_row());
        waits.extend(held.map(|(_, held)| (held.table, wanted.table)));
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
