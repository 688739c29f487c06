//! A record of the changes that the application's own SQL makes, from which `rewrite` writes probes.

use std::ops::Range;

use repmila_core::__private::Shown;
use repmila_core::{Columns, Kind, Operation};

use super::unique::Taken;
use super::{Changed, DraftId, Given};
use crate::schema::RelationId;
use crate::sql::{Change, Snippet};

/// The changes of one statement, and every operation that the statement causes.
#[derive(Clone, Debug, Default)]
pub struct ChangeLog {
    pub changes: Vec<LoggedChange>,
    pub operations: Vec<LoggedOperation>,
}

/// One INSERT, UPDATE, DELETE or MERGE of a table. Those in functions, triggers and DO blocks are not
/// logged, since a plan can send nothing just before them.
#[derive(Clone, Debug)]
pub struct LoggedChange {
    pub relation: RelationId,
    pub change: Change,
    /// The CTEs in scope, in the order in which they are defined.
    pub ctes: Vec<LoggedCte>,
    /// The drafts of the operations that it causes, of which the first is its own. Those that
    /// follow from ON CONFLICT DO UPDATE are listed apart.
    pub caused: Range<DraftId>,
    pub details: ChangeDetails,
}

/// A CTE that a change can refer to.
#[derive(Clone, Debug)]
pub struct LoggedCte {
    pub name: String,
    pub text: Snippet,
    /// Its WITH clause has the word RECURSIVE.
    pub is_recursive: bool,
}

/// What the walk has worked out about a change, beyond its syntax.
#[derive(Clone, Debug)]
pub enum ChangeDetails {
    Insert(Box<Insertion>),
    Update(Changed),
    /// A DELETE or a MERGE, either of which may remove the rows that it finds.
    Removal,
}

#[derive(Clone, Debug)]
pub struct Insertion {
    pub given: Given,
    pub taken: Taken,
    /// The columns that triggers set, or that are generated.
    pub by_database: Columns,
    pub on_conflict: Option<ConflictUpdate>,
}

/// The DO UPDATE of an upsert.
#[derive(Clone, Debug)]
pub struct ConflictUpdate {
    pub changed: Changed,
    /// The drafts of the operations that it causes.
    pub caused: Range<DraftId>,
}

#[derive(Clone, Debug)]
pub struct LoggedOperation {
    pub draft: DraftId,
    pub relation: RelationId,
    pub operation: Operation,
    pub doer: Doer,
}

/// What carries an operation out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doer {
    /// The application's statement itself.
    Statement,
    /// The ON DELETE or ON UPDATE action of a foreign key.
    KeyAction,
    /// Something else in the schema that runs as part of the statement, such as a view, a policy, or
    /// the constraints on a row that a foreign key has changed.
    Schema,
    /// A trigger or a volatile function, which runs statements of its own.
    Routine,
}

/// Whether the operation can leave a unique key free. A [`Kind::MoveKey`] that writes no column
/// stands for a deferred unique check, which only takes a key.
pub fn frees_keys(operation: &Operation) -> bool {
    operation.kind == Kind::Delete && operation.shown != Some(Shown::Missed)
        || operation.kind == Kind::MoveKey && !operation.writes.is_empty()
}
