//! The functions of the scenes in which a lock keeps the writers of a group away from its readers.

use super::groups::{self, INSERT, SUM};
use super::script::{execute, one, sometimes};
use crate::application::Variable::{Item, K0, K1};
use crate::application::{Block, Exit, Step, Value, change_statements};
use crate::generate::author::Author;

/// The steps with which each kind of function locks the group `k0`.
pub struct Locks {
    /// For a function that reads the group and then writes to it.
    pub checker: Block,
    /// For a function that reads the group twice.
    pub reporter: Block,
    /// For a function that only writes.
    pub writer: Block,
    pub writes: Writes,
}

/// The writes that the writer's lock is good for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Writes {
    Inserts,
    Any,
}

impl Locks {
    /// Every function takes the same lock.
    pub fn alike(lock: Block) -> Self {
        Self { checker: lock.clone(), reporter: lock.clone(), writer: lock, writes: Writes::Any }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    LockAfterRead,
    ReaderLocksSometimes,
    KeyChangesAfterLock,
    WriterForgets,
    WriterLocksSometimes,
    WriterLocksOtherKey,
    /// The writer locks after its write, and can commit in between.
    WriterReturnsBeforeLock,
    /// The writer locks one group, and writes to one for each of its items.
    WriterLoops,
    StrayRead,
    StrayWrite,
}

const MISSES: [Miss; 10] = [
    Miss::LockAfterRead,
    Miss::ReaderLocksSometimes,
    Miss::KeyChangesAfterLock,
    Miss::WriterForgets,
    Miss::WriterLocksSometimes,
    Miss::WriterLocksOtherKey,
    Miss::WriterReturnsBeforeLock,
    Miss::WriterLoops,
    Miss::StrayRead,
    Miss::StrayWrite,
];

/// Writes a reader of one kind or of both, and a writer.
pub fn write_functions(author: &mut Author, mut locks: Locks) {
    let miss = author.near_miss(30, &MISSES);
    let writer = writer(author, &mut locks, miss);
    let mut functions = Vec::new();
    let has_checker = author.chance(65);
    if has_checker {
        let mut body = locked_read(author, locks.checker, miss);
        body.push(write(author, locks.writes));
        // A writer that reads nothing can be put after a reader that reads once, so its missing lock would not show.
        if author.chance(70) {
            body.push(one(SUM));
        }
        functions.push(body);
    }
    if !has_checker || author.chance(25) {
        functions.push([locked_read(author, locks.reporter, miss), vec![one(SUM)]].concat());
    }
    functions.push(writer);
    author.finish_scene(functions);
}

fn write(author: &mut Author, writes: Writes) -> Step {
    match writes {
        Writes::Inserts => execute(INSERT),
        Writes::Any => groups::write(author),
    }
}

fn locked_read(author: &mut Author, lock: Block, miss: Option<Miss>) -> Block {
    let read = vec![groups::read(author)];
    match miss {
        Some(Miss::LockAfterRead) => [read, lock].concat(),
        Some(Miss::ReaderLocksSometimes) => [vec![sometimes(lock)], read].concat(),
        Some(Miss::KeyChangesAfterLock) => {
            [lock, vec![Step::Assign(K0, Value::Of(K1))], read].concat()
        }
        Some(Miss::StrayRead) => [lock, vec![groups::stray_read(author)]].concat(),
        _ => [lock, read].concat(),
    }
}

fn writer(author: &mut Author, locks: &mut Locks, miss: Option<Miss>) -> Block {
    let mut lock = std::mem::take(&mut locks.writer);
    let mut write = vec![write(author, locks.writes)];
    match miss {
        Some(Miss::WriterForgets) => lock.clear(),
        Some(Miss::WriterLocksSometimes) => lock = vec![sometimes(lock)],
        Some(Miss::WriterLocksOtherKey) => rebind(&mut lock, Value::Of(K1)),
        Some(Miss::WriterReturnsBeforeLock) => {
            return [write, vec![sometimes(vec![Step::Exit(Exit::Return)])], lock].concat();
        }
        Some(Miss::WriterLoops) => {
            rebind(&mut write, Value::Of(Item));
            write = vec![Step::For(write)];
        }
        Some(Miss::StrayWrite) => write = vec![groups::stray_write(author)],
        _ => {}
    }
    // A writer may take its lock at any time before it commits.
    if author.chance(25) { [write, lock].concat() } else { [lock, write].concat() }
}

/// Binds `key` wherever these steps bind `k0`.
fn rebind(steps: &mut [Step], key: Value) {
    change_statements(steps, &|statement| {
        for bind in statement.binds.iter_mut().filter(|bind| **bind == Value::Of(K0)) {
            *bind = key;
        }
    });
}
