//! Finds the templates that can be on a cycle of lock waits.
//!
//! A transaction that holds one kind of lock while it asks for another is an edge between the two kinds. A deadlock
//! is a cycle of such edges. Calls are taken not to deadlock between the passes of a loop that goes through its values
//! in a fixed order. A wrong answer here costs time, never safety.

use std::collections::BTreeSet;

use super::components::strong_components;
use super::index::Index;
use crate::Kind;
use crate::access::{Access, Line, Path, Values};
use crate::rules::group_locks;
use crate::template::{GroupLock, GroupRole, Grouping, Hold};

/// A kind of lock. The number is the id of a table, or of the formula of an advisory lock.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Resource<'w> {
    /// The rows that other transactions can see.
    Rows(usize),
    /// The unique keys. Only an insert waits for an uncommitted insert or delete of its key.
    Keys(usize),
    Groups(&'w Grouping),
}

/// Which thing of its kind a lock is on.
#[derive(Clone, PartialEq, Eq)]
enum Thing<'w> {
    Row(usize),
    Group(Values<'w>),
    /// One thing that no other line is known to lock, or several that all calls take in one order.
    Own,
    /// Any number of things, in any order.
    Many,
}

/// The order of the locks that go with one statement.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Moment {
    Before,
    During,
    After,
}

/// A lock that a path may wait for, and then hold.
struct Lock<'a, 'w> {
    line: &'a Line<'w>,
    moment: Moment,
    waits_for: Vec<Resource<'w>>,
    holds: Vec<Resource<'w>>,
    thing: Thing<'w>,
    /// A second request for the same thing cannot wait.
    is_strongest: bool,
}

pub(crate) fn deadlock_prone(index: &Index<'_>) -> Vec<bool> {
    let mut edges = vec![BTreeSet::new(); index.templates.len()];
    for path in &index.paths {
        edges[path.template].extend(waits(&locks(index, path)));
    }
    let components = strong_components(edges.iter().flatten().copied());
    let on_cycle = |(held, wanted)| components[&held] == components[&wanted];
    let mut prone: Vec<_> = edges.into_iter().map(|own| own.into_iter().any(on_cycle)).collect();
    // A writer that holds a group lock can wait for the table, while the holder of the table wants that group.
    for (is_prone, template) in prone.iter_mut().zip(index.templates) {
        let mut locks = template.operations().flat_map(|operation| &operation.group_locks);
        *is_prone |= locks.any(|lock| lock.hold == Hold::Table);
    }
    prone
}

/// The locks of a path that can conflict with any other, in order.
fn locks<'a, 'w>(index: &Index<'_>, path: &'a Path<'w>) -> Vec<Lock<'a, 'w>> {
    let mut locks: Vec<_> =
        path.accesses.iter().filter_map(|own| row_lock(index, path, own)).collect();
    for line in &path.lines {
        let group_locks = line.operation.group_locks.iter().filter(|lock| lock.hold != Hold::Table);
        locks.extend(group_locks.map(|lock| group_lock(line, lock)));
        if !line.operation.kind.is_on_rows() {
            let resources = vec![Resource::Rows(index.tables.of(line.operation).id)];
            locks.push(Lock {
                line,
                moment: Moment::During,
                waits_for: resources.clone(),
                holds: resources,
                thing: Thing::Own,
                is_strongest: true,
            });
        }
    }
    locks.sort_by_key(Lock::time);
    locks
}

fn row_lock<'a, 'w>(
    index: &Index<'_>,
    path: &'a Path<'w>,
    access: &Access,
) -> Option<Lock<'a, 'w>> {
    let line = &path.lines[access.line];
    let operation = line.operation;
    let rows = Resource::Rows(access.table);
    let keys = Resource::Keys(access.table);
    let (waits_for, holds) = match operation.kind {
        Kind::KeyCheck if index.tables.of(operation).blocks_key_checks => (vec![rows], vec![rows]),
        Kind::Append | Kind::KeyCheck => return None,
        _ if !access.holds_row() => return None,
        Kind::Insert => (vec![keys], vec![keys]),
        Kind::InsertIfAbsent => (vec![rows, keys], vec![keys]),
        Kind::Upsert => (vec![rows, keys], vec![rows, keys]),
        Kind::Delete => (vec![rows], vec![rows, keys]),
        _ if index.tables.of(operation).key_moves(operation) => (vec![rows], vec![rows, keys]),
        _ => (vec![rows], vec![rows]),
    };
    let holds_a_group_alone = |earlier: &Line<'_>| {
        earlier.statement <= line.statement
            && earlier.operation.group_locks.iter().any(|lock| lock.hold == Hold::Alone)
    };
    let thing = match access.row {
        Some(row) => Thing::Row(row),
        None if line.inserts_one_row() => Thing::Own,
        None if operation.on_every_row && path.lines.iter().any(holds_a_group_alone) => Thing::Own,
        None => Thing::Many,
    };
    Some(Lock {
        line,
        moment: Moment::During,
        waits_for,
        holds,
        thing,
        is_strongest: access.holds_row(),
    })
}

fn group_lock<'a, 'w>(line: &'a Line<'w>, lock: &'w GroupLock) -> Lock<'a, 'w> {
    let operation = line.operation;
    let columns = &lock.grouping.columns;
    // A write that stays within the group which it searches has the lock that a read would.
    let as_read = GroupLock { role: GroupRole::Read, ..lock.clone() };
    let stays = operation.writes.is_disjoint(columns);
    let key =
        group_locks::key_of(line, lock).or(group_locks::key_of(line, &as_read).filter(|_| stays));
    let has_one_row = line.row.is_some() || line.inserts_one_row();
    let (moment, thing) = match key {
        Some(values) => (Moment::Before, Thing::Group(values)),
        None if lock.role == GroupRole::Read => (Moment::Before, Thing::Own),
        None if has_one_row && stays => (Moment::After, Thing::Own),
        None => (Moment::After, Thing::Many),
    };
    let resources = vec![Resource::Groups(&lock.grouping)];
    Lock { line, moment, waits_for: resources.clone(), holds: resources, thing, is_strongest: true }
}

impl Lock<'_, '_> {
    fn time(&self) -> (usize, Moment) {
        (self.line.statement, self.moment)
    }

    /// Whether a transaction that has this lock gets `other` without a wait.
    fn covers(&self, other: &Self) -> bool {
        let is_on_a_known_thing = match &self.thing {
            Thing::Row(_) => true,
            Thing::Group(_) => self.holds == other.holds,
            Thing::Own | Thing::Many => false,
        };
        self.is_strongest && is_on_a_known_thing && self.thing == other.thing
    }

    /// Whether `later` is in a later pass of a loop that goes in a fixed order.
    fn is_in_order_before(&self, later: &Self) -> bool {
        let (Some(own), Some(other)) = (self.line.operation.origin, later.line.operation.origin)
        else {
            return false;
        };
        own.in_ordered_loop
            && other.in_ordered_loop
            && self.line.statement < later.line.statement
            && other.send <= own.send
    }
}

/// Each pair of a kind of lock that a path can hold, and one that it can then wait for.
fn waits<'w>(locks: &[Lock<'_, 'w>]) -> Vec<(Resource<'w>, Resource<'w>)> {
    let mut waits = Vec::new();
    for (position, wanted) in locks.iter().enumerate() {
        if locks[..position].iter().any(|held| held.covers(wanted)) {
            continue;
        }
        for (other, held) in locks.iter().enumerate() {
            let is_held = if other == position {
                wanted.thing == Thing::Many
            } else {
                held.time() <= wanted.time()
            };
            if is_held && !held.covers(wanted) && !held.is_in_order_before(wanted) {
                for resource in &held.holds {
                    waits.extend(wanted.waits_for.iter().map(|next| (*resource, *next)));
                }
            }
        }
    }
    waits
}
