//! The words in which the rules and the search speak of what a transaction does to a row.
//!
//! An operation can have several outcomes. An UPDATE that may find nothing, for one, is either a
//! *miss*, which only reads, or a *hit*. Each outcome is an [`Access`]. The rules decide its fields.

mod effect;
mod group;
mod path;
mod role;
mod scopes;
mod tables;
mod values;

pub(crate) use effect::{Bits, Certain, Effect};
pub(crate) use group::{Change, Group, Image, KeyPart, KeyedLock, LockTarget, Protection};
pub(crate) use path::{Line, Path};
pub(crate) use role::Role;
pub(crate) use scopes::{Scope, Scopes};
pub(crate) use tables::{Table, Tables};
pub(crate) use values::{Passes, Values};

use crate::template::ForeignKeyId;

/// When an access looks at its row, within its statement, at READ COMMITTED.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Timing {
    /// When the statement starts.
    Snapshot,
    /// Once: when the statement starts, or after it has waited for the row.
    Late,
    /// When the statement starts, and again after a wait.
    Twice,
}

/// The earliest time at which another transaction can overwrite what an access has read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overwritten {
    /// While the reader is still running, so the read can go stale and start a cycle.
    BeforeCommit,
    AfterCommit,
    Never,
}

/// Which rows an access sees at REPEATABLE READ and SERIALIZABLE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum View {
    /// Those of the transaction's snapshot. If it needs a later one, the transaction fails.
    Snapshot,
    /// ON CONFLICT inserts where the snapshot has a row that has been removed since.
    LatestKey,
    /// A foreign key's action works on the latest rows, so it misses a removed child that the snapshot still has.
    LatestChildren,
    /// A constraint fails on a row that is newer than the snapshot, and the error is caught.
    FailedCheck,
}

/// One outcome of one operation, on one row.
#[derive(Clone, Debug)]
pub(crate) struct Access {
    /// The operation's position in [`Path::lines`].
    pub line: usize,
    pub table: usize,
    /// Its position among the table's classes, once indexed. `None` if it conflicts with nothing.
    pub class: Option<usize>,
    /// The number of its row variable, as in [`Line::row`]. It is `None` for an access to any rows.
    pub row: Option<usize>,
    pub scope: Scope,
    /// The scope in which it is sure to happen above READ COMMITTED. That is `scope`, or one around it.
    pub scope_under_snapshot: Scope,
    /// Above READ COMMITTED it cannot happen, or another access of its transaction stands for it.
    pub only_at_read_committed: bool,
    pub statement: usize,
    /// All that it may do, by which it can be a step of a cycle.
    pub effect: Effect,
    /// What it is sure to do, given that it happens. Only this can rule a cycle out.
    pub certain: Certain,
    /// It is the outcome in which the operation passes over its row.
    pub missed: bool,
    /// Its row is there whenever it happens.
    pub has_row: bool,
    pub group: Group,
    pub protection: Protection,
    pub change: Change,
    pub timing: Timing,
    pub overwritten: Overwritten,
    pub view: View,
    /// SERIALIZABLE records what it has read.
    pub is_tracked: bool,
    /// Under a snapshot, it fails if another transaction has changed the row since.
    pub first_committer_wins: bool,
    /// It is part of a statement that fails, with the error caught.
    pub caught: bool,
    /// The user has accepted that SERIALIZABLE does not notice all that it does.
    pub accepted: bool,
    /// It frees a unique key, and SERIALIZABLE has no record of a read of that key.
    pub frees_unread_key: bool,
    /// It takes a unique key, and nothing checks that the key is free in its snapshot.
    pub takes_unchecked_key: bool,
    /// The foreign key whose action it is, if that is known.
    pub foreign_key: Option<ForeignKeyId>,
}

impl Access {
    /// Whether it keeps other writers off the row until its transaction ends.
    pub fn holds_row(&self) -> bool {
        self.certain.changes || self.certain.whole_row
    }

    /// Whether it is sure to leave every row as it is, and to lock none that it has read.
    pub fn only_looks(&self) -> bool {
        self.missed || self.timing == Timing::Snapshot
    }

    pub fn can_go_stale(&self) -> bool {
        self.overwritten == Overwritten::BeforeCommit
    }
}
