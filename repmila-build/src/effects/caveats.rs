//! What a statement does that no isolation level makes serializable.

use std::collections::BTreeSet;

use crate::sql::{Name, Replacement};

/// `function` is the database function in which it happens. It is `None` in the application's own
/// statement, and in a DO block.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Caveat {
    pub kind: CaveatKind,
    pub function: Option<Name>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CaveatKind {
    /// TRUNCATE or REFRESH, whose effect on these tables even older snapshots see.
    ReplacesRows { verb: Replacement, tables: Vec<String> },
    /// EXECUTE, which can run anything.
    Executes,
    /// `pg_try_advisory_xact_lock` or one of its relatives, which can answer "busy".
    TriesLock { builtin: String },
    /// A handler catches the failure of NOWAIT or of a lock timeout, which also means "busy".
    CatchesBusy,
    /// A handler catches serialization failures and deadlocks, which are meant for the retry.
    CatchesConflicts {
        /// The tables that the statements under the handler use.
        used: BTreeSet<String>,
        /// Those in which they may lock or change an existing row.
        locked: BTreeSet<String>,
    },
    /// `pg_advisory_lock` or one of its relatives, which a rollback does not release.
    SessionLock { builtin: String },
}
