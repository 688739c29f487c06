//! How one function runs under a plan: the SQL that is sent, and whether it needs BEGIN and COMMIT.
//!
//! The other modules here work out the rest of what the run time needs, and [`Blueprint`] gathers it.

mod automaton;
mod blueprint;
mod handlers;
mod key_order;
mod lookups;
mod problems;
mod rewrites;
mod sight;
mod warnings;

use std::collections::{BTreeMap, BTreeSet};

pub use automaton::{KeyOutput, KeyParameter, KnownParameter, KnownValue, Transition, Waypoint};
pub use blueprint::{AddedSql, Blueprint, PlannedStatement, Surveyed, TableUse, Variant};
pub use key_order::{KeyColumn, KeySource, LockAhead};
pub use lookups::Lookup;
use repmila_core::__private::{Plan, Remedy, StatementId, TemplateId, leaves};
use repmila_core::{Kind, Level};
pub use rewrites::{Rewrite, extra_privileges};
pub use sight::{Sight, Sights};
pub use warnings::probe_warnings;

use crate::base::Diagnostic;
use crate::derive::{Derived, Models, TransactionFunction, find_table};
use crate::project::Project;
use crate::rewrite::lock_tables;
pub use crate::rewrite::{EarlyLock, GroupLocking};
use crate::rust::Consistency;
pub use crate::rust::Expected;
pub use crate::schema::Hashing;
use crate::schema::RelationId;

/// One function with its plan, and what is needed to write its SQL and its errors.
#[derive(Clone, Copy)]
pub struct PlannedFunction<'a> {
    pub function: &'a TransactionFunction,
    /// The id of its template in the plan.
    pub id: TemplateId,
    pub plan: &'a Plan,
    pub project: &'a Project,
    pub models: &'a Models,
}

impl<'a> PlannedFunction<'a> {
    /// Its name as messages give it.
    pub fn name(&self) -> &'a str {
        self.project.local(self.function.name())
    }

    fn remedies(&self) -> &'a [Remedy] {
        self.plan.remedies_of(self.id)
    }
}

#[derive(Clone, Debug)]
pub struct Running {
    pub level: Level,
    pub read_only: bool,
    /// The names of the promoted reads and of the group locks.
    pub promoted: Vec<String>,
    pub rewrites: BTreeMap<StatementId, Rewrite>,
    /// The function's own SQL may have NOWAIT or set `lock_timeout`.
    pub own_lock_timeout: bool,
    /// It must take its snapshot before its first statement.
    pub snapshot_first: bool,
    /// The tables that it locks whole, before any snapshot.
    pub locked_tables: Vec<RelationId>,
    /// The statement that locks them.
    pub locks_tables: Option<String>,
    pub framing: Framing,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Framing {
    /// The statements run between BEGIN and COMMIT.
    Transaction,
    /// Each statement commits by itself. A call ends with at most one of the statements in `writes`.
    Bare { writes: BTreeSet<StatementId> },
}

impl Running {
    /// It fails if the function cannot run at its level, or if one of its promotions cannot be written.
    pub fn of(planned: PlannedFunction<'_>) -> Result<Self, Vec<Diagnostic>> {
        let derived = &planned.function.derived;
        let level = planned.plan.level(planned.id);
        let mut errors = handlers::swallowed_failures(planned);
        let rewrites = rewrites::rewrites(planned, &mut errors);
        if !errors.is_empty() {
            return Err(errors);
        }
        let schema = &planned.models.schema;
        let tables = rewrites::locked_tables(planned).into_iter();
        let tables: Vec<_> = tables.filter_map(|table| find_table(schema, table)).collect();
        let runs_as_written = rewrites.is_empty() && tables.is_empty() && !derived.trusted;
        let traits = || derived.statements.iter().map(|statement| statement.effects.traits);
        let promotions = planned.plan.promotions_of(planned.id);
        let groupings: BTreeSet<_> =
            planned.plan.group_locks_of(planned.id).map(|lock| &lock.grouping).collect();
        let mut promoted: Vec<_> =
            promotions.map(|own| planned.project.local(&own.name).to_owned()).collect();
        promoted.extend(groupings.into_iter().map(ToString::to_string));
        Ok(Self {
            level,
            // For a snapshot function, READ ONLY also checks the SQL that the build could not see.
            read_only: planned.function.consistency == Consistency::Snapshot
                || runs_as_written && traits().all(|traits| !traits.writes),
            promoted,
            locks_tables: if tables.is_empty() { None } else { Some(lock_tables(schema, &tables)) },
            locked_tables: tables,
            own_lock_timeout: derived.trusted || traits().any(|traits| traits.limits_waiting),
            // SERIALIZABLE overlooks the writes of a transaction that has locked a table in ACCESS EXCLUSIVE
            // mode before its snapshot. Every LOCK is among the statements that need a transaction.
            snapshot_first: level == Level::Serializable
                && (derived.trusted || traits().any(|traits| traits.needs_transaction)),
            framing: if runs_as_written && level == Level::ReadCommitted {
                framing_at_read_committed(derived)
            } else {
                Framing::Transaction
            },
            rewrites,
        })
    }
}

/// At READ COMMITTED, plain reads gain nothing from a transaction block, and one last write commits
/// or fails as a whole.
fn framing_at_read_committed(derived: &Derived) -> Framing {
    let on_paths_to_commit = leaves(&derived.flow);
    let mut writes = BTreeSet::new();
    for (send, statement) in derived.own_sends() {
        let effects = &derived[statement].effects;
        if effects.traits.needs_transaction || effects.traits.takes_session_lock {
            return Framing::Transaction;
        }
        if !effects.traits.writes
            && effects.operations().all(|operation| operation.kind == Kind::Read)
        {
            continue;
        }
        let places: Vec<_> = on_paths_to_commit.iter().filter(|sent| sent.send == send).collect();
        // A write that is on no path to a commit counts on being rolled back.
        let is_last_act = !places.is_empty() && places.iter().all(|sent| sent.last_act);
        if !(is_last_act && derived[send].decodes_nothing && effects.traits.reports_changes) {
            return Framing::Transaction;
        }
        writes.insert(statement);
    }
    Framing::Bare { writes }
}
