//! The static plan that the build step writes for each function.

use std::ops::{Index, Range};

use crate::Level;

/// A position in [`Plan::statements`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StatementIndex(pub usize);

/// A position in [`Plan::waypoints`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct WaypointIndex(pub usize);

impl WaypointIndex {
    /// Every path begins at this waypoint, which sends nothing.
    pub const START: Self = Self(0);
}

/// Names a set of parameters that must all hold the same value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot(pub usize);

/// All that the build decided about one function.
#[derive(Debug)]
pub struct Plan {
    /// The function's path from its crate's root.
    pub name: &'static str,
    /// The [`Workload::id`] of the functions that were analysed together with this one.
    pub workload: u64,
    /// The distinct SQL texts that the body and its helpers can send.
    pub statements: &'static [PlannedStatement],
    /// The analysed paths to a commit, as a graph that the guard follows.
    pub waypoints: &'static [Waypoint],
    /// The tables that the function can reach, apart from ignored ones.
    pub tables: &'static [TableUse],
    /// Variant 0 is the plan in force. Variant `i` belongs to `Workload::candidates[i]`.
    pub variants: &'static [Variant],
}

impl Plan {
    /// Tells this function from every other in the process.
    pub(crate) fn address(&'static self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

impl Index<StatementIndex> for Plan {
    type Output = PlannedStatement;

    fn index(&self, index: StatementIndex) -> &PlannedStatement {
        &self.statements[index.0]
    }
}

impl Index<WaypointIndex> for Plan {
    type Output = Waypoint;

    fn index(&self, index: WaypointIndex) -> &Waypoint {
        &self.waypoints[index.0]
    }
}

/// One distinct SQL text of a function.
#[derive(Debug)]
pub struct PlannedStatement {
    /// `None` stands for any text built at run time, which the declared template vouches for.
    pub sql: Option<&'static str>,
    /// The parts of `sql` that may be there more than once, each the second item of a list.
    pub repeated: &'static [Range<usize>],
    /// The body can also send this text on its way to an `Err`, from a place that is no waypoint.
    pub on_error_path: bool,
    /// The statement may take an advisory lock that a rollback does not release.
    pub takes_session_lock: bool,
    /// The statement is `SELECT EXISTS` or `SELECT count(*)`. It counts as having a row only if its
    /// one value is true or not 0.
    pub counts_rows: bool,
    /// The unique keys that the statement searches by. They decide whether a later violation of
    /// such a key is retried.
    pub lookups: &'static [Lookup],
}

/// A statement's search for the row with one unique key, under no other condition.
#[derive(Debug)]
pub struct Lookup {
    /// The names of the unique indexes on exactly that key.
    pub indexes: &'static [&'static str],
    /// The numbers of the parameters that hold the key, as in `$1`.
    pub parameters: &'static [usize],
    /// If the statement has any result, the search found its row.
    pub shown_by_result: bool,
}

/// One place on the analysed paths where a statement is sent.
#[derive(Debug)]
pub struct Waypoint {
    /// The statement that is sent here. It means nothing for [`WaypointIndex::START`].
    pub statement: StatementIndex,
    /// The file and line, for error messages.
    pub location: &'static str,
    /// What the analysis assumed of the statement's answer.
    pub expected: Expected,
    /// The statement's parameters that the analysis took to be equal to other values.
    pub keys: &'static [KeyParameter],
    /// The statement's parameters that the analysis took for a constant or a random value.
    pub known: &'static [KnownParameter],
    /// The columns of the answer that the analysis took later parameters to hold.
    pub outputs: &'static [KeyOutput],
    /// The waypoints that can follow.
    pub next: &'static [Transition],
    /// Whether a commit can follow.
    pub may_commit: bool,
}

/// Whether a statement must return or change a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expected {
    Anything,
    Row,
    NoRow,
    /// If the statement has no row, the attempt has lost a race and is retried.
    RowOrRetry,
}

/// A parameter, by its number as in `$1`, and what it must hold.
#[derive(Debug)]
pub struct KnownParameter {
    pub parameter: usize,
    pub value: KnownValue,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum KnownValue {
    Integer(i64),
    Text(&'static str),
    Bool(bool),
    /// Any UUID of version 4 or 7.
    RandomUuid,
}

/// A column of an answer whose first row fills a slot.
#[derive(Debug)]
pub struct KeyOutput {
    /// Counted from 0.
    pub column: usize,
    pub slot: Slot,
}

/// A parameter that must hold the value of a slot.
#[derive(Debug)]
pub struct KeyParameter {
    /// Its number, as in `$1`.
    pub parameter: usize,
    /// All parameters with this slot must hold one value, for as long as the slot is kept.
    pub slot: Slot,
}

/// The way from one waypoint to another.
#[derive(Debug)]
pub struct Transition {
    pub to: WaypointIndex,
    /// The slots that keep their value. The others are no longer needed, or belong to a pass of a
    /// loop that has ended.
    pub keeps: &'static [Slot],
}

/// A table that a function reads or changes.
#[derive(Debug)]
pub struct TableUse {
    pub name: &'static str,
    pub changes: bool,
}

/// How a function runs under one choice of promotions.
#[derive(Debug)]
pub struct Variant {
    pub level: Level,
    pub read_only: bool,
    /// The names of the promoted reads and of the group locks.
    pub promoted: &'static [&'static str],
    pub rewrites: &'static [Rewrite],
    /// The function can be on a cycle of lock waits.
    pub may_deadlock: bool,
    /// The rows that it can lock ahead of their statements, to keep off such a cycle.
    pub locks_ahead: &'static [LockAhead],
    /// The function's own SQL has NOWAIT or sets `lock_timeout`, so 55P03 is the user's error.
    pub own_lock_timeout: bool,
    /// The transaction must take its snapshot before the function's first statement.
    pub snapshot_first: bool,
    /// A LOCK TABLE to send with BEGIN, before any snapshot is taken.
    pub locks_tables: Option<&'static str>,
    pub framing: Framing,
    /// One entry for each of `Plan::statements`.
    pub sights: &'static [Sights],
}

/// What one statement, as it is rewritten, can see at READ COMMITTED.
#[derive(Clone, Copy, Debug)]
pub struct Sights {
    /// What the statement has seen if it returns or changes a row.
    pub with_row: Sight,
    /// What the statement has seen if it finds no row, or fails.
    pub without_row: Sight,
    /// The statement decides what to write from rows that it has not locked, as
    /// `INSERT … WHERE NOT EXISTS` does.
    pub looks_before_writing: bool,
}

/// How much a statement sees of the data that other transactions change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sight {
    /// The statement sees nothing that any function changes.
    Nothing,
    /// The statement locks what it sees, which therefore stays true until the transaction ends.
    Held,
    /// The statement sees one state of the database, which may have changed by the next statement.
    Snapshot,
    /// The statement alone can see parts of several states.
    Mixed,
}

/// What is sent for a statement in place of its own text. The arguments stay the same.
#[derive(Debug)]
pub struct Rewrite {
    pub statement: StatementIndex,
    /// The group locks to take first.
    pub early_locks: &'static [EarlyLock],
    /// Each of these locks the one row that the statement can change, and then the group that the
    /// row is in. If it finds no row, the statement must change none.
    pub old_row_locks: &'static [&'static str],
    /// Extra reads that make SERIALIZABLE track what the statement depends on. They are sent next,
    /// each with a copy of the statement's arguments, and their rows are discarded.
    pub probes: &'static [&'static str],
    pub sql: &'static str,
    /// `sql` returns rows only to lock their groups, and the body must not see them.
    pub hides_rows: bool,
}

/// A group lock whose group follows from a statement's arguments.
#[derive(Debug)]
pub struct EarlyLock {
    /// It takes the lock, given the statement's arguments.
    pub sql: &'static str,
    /// The key of the grouping's first bucket.
    pub first_key: i32,
    pub is_shared: bool,
    /// The number of the parameter for each of the group's columns, if each is a plain parameter.
    /// The key can then be worked out without the server.
    pub parameters: Option<&'static [(usize, Hashing)]>,
}

/// How the values of one column are hashed into the key of a group lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hashing {
    Integer,
    Text,
    Uuid,
}

/// A row that a later statement locks, in the same table as the row of an earlier one.
#[derive(Debug)]
pub struct LockAhead {
    /// Where the earlier statement is sent.
    pub before: WaypointIndex,
    /// It locks the row whose key is in its parameters.
    pub sql: &'static str,
    pub key: &'static [KeyColumn],
}

/// One column of the key of a [`LockAhead`].
#[derive(Debug)]
pub struct KeyColumn {
    pub family: Hashing,
    /// The number of the earlier statement's parameter for this column.
    pub parameter: usize,
    /// Where the later statement's value is known from.
    pub later: KeySource,
}

#[derive(Clone, Copy, Debug)]
pub enum KeySource {
    Slot(Slot),
    /// The function's argument at this position, counted from 0.
    Argument(usize),
}

/// Whether a function needs BEGIN and COMMIT.
#[derive(Debug)]
pub enum Framing {
    /// The function needs BEGIN and COMMIT.
    Transaction,
    /// The function can do without them. Its level is READ COMMITTED, and every statement is a
    /// plain read except `writes`. Once one of those has
    /// changed a row, the body sends nothing more, awaits nothing and returns `Ok`.
    Bare { writes: &'static [StatementIndex] },
}

/// What the build knows about all functions together.
#[derive(Debug)]
pub struct Workload {
    /// This is equal in all crates that were analysed together, so that they switch plans together.
    pub id: u64,
    /// Candidate 0 is the plan in force.
    pub candidates: &'static [Candidate],
    pub catalog: super::catalog::Catalog,
}

/// One choice of promotions that tuning can try, with the levels that make it safe.
#[derive(Debug)]
pub struct Candidate {
    /// The entries of the `promote` list that selects it: `f.Y` for a write, `f.Y:lock` for a lock,
    /// `t(a):group` for a group lock.
    pub promote: &'static [&'static str],
    pub levels: &'static [(&'static str, Level)],
}
