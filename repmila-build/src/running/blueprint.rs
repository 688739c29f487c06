//! All that the run time is told about each function, as plain data.
//!
//! These types mirror those of `repmila_sqlx::__private`, and `emit` only spells them as Rust.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use repmila_core::__private::{Plan, leaves};

use super::automaton::{Waypoint, automaton};
use super::key_order::{KeySource, LockAhead, locks_ahead};
use super::lookups::{Lookup, lookups};
use super::rewrites::promoted_statements;
use super::sight::{Changes, Rewriting, Sights};
use super::{PlannedFunction, Running};
use crate::base::Diagnostic;
use crate::derive::{Compared, Derived, Ignore};
use crate::schema::Schema;
use crate::sql::Counting;

/// All that the run time is told about one function.
#[derive(Clone, Debug)]
pub struct Blueprint {
    pub name: String,
    pub statements: Vec<PlannedStatement>,
    pub waypoints: Vec<Waypoint>,
    pub tables: Vec<TableUse>,
    /// One for each plan that the function can run under.
    pub variants: Vec<Variant>,
}

/// One distinct SQL text of a function.
#[derive(Clone, Debug)]
pub struct PlannedStatement {
    /// `None` for text that is built at run time.
    pub sql: Option<String>,
    /// The parts of `sql` that may be there more than once.
    pub repeated: Vec<Range<usize>>,
    /// The body can send this text from a place that is on no path to a commit.
    pub on_error_path: bool,
    /// It may take an advisory lock that a rollback does not release.
    pub takes_session_lock: bool,
    /// It is `SELECT EXISTS` or `SELECT count(*)`.
    pub counts_rows: bool,
    pub lookups: Vec<Lookup>,
}

/// A table that a function reads or changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TableUse {
    pub name: String,
    pub changes: bool,
}

/// How a function runs under one plan.
#[derive(Clone, Debug)]
pub struct Variant {
    pub running: Running,
    /// The function can be on a cycle of lock waits.
    pub may_deadlock: bool,
    /// The rows that it can lock ahead of their statements, to keep off such a cycle.
    pub locks_ahead: Vec<LockAhead>,
    /// One entry for each statement.
    pub sights: Vec<Sights>,
}

/// A statement that is sent before one of the application's, or in its place.
pub struct AddedSql<'a> {
    pub sql: &'a str,
    /// The application's statement, whose arguments it is sent with.
    pub original: &'a str,
    /// The plan in force, which is the first variant, does not send it.
    pub only_for_tuning: bool,
}

/// A plan, with what is worked out once for all its functions.
pub struct Surveyed<'a> {
    plan: &'a Plan,
    may_deadlock: Vec<bool>,
    changes: Changes,
}

impl<'a> Surveyed<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let workload = &plan.workload;
        Self { plan, may_deadlock: workload.may_deadlock(), changes: Changes::of(workload) }
    }
}

impl Blueprint {
    /// It gets a variant for each of `plans`, in all of which the function's template has the same id.
    pub fn new(
        planned: PlannedFunction<'_>,
        plans: &[&Surveyed<'_>],
    ) -> Result<Self, Vec<Diagnostic>> {
        let PlannedFunction { function, project, models, .. } = planned;
        let derived = &function.derived;
        let has_group_locks = plans
            .iter()
            .flat_map(|own| own.plan.group_locks_of(planned.id))
            .any(|lock| !lock.grouping.columns.is_empty());
        let compared = if has_group_locks { Compared::AllTerms } else { Compared::Keys };
        let waypoints = automaton(derived, &models.ignore, compared, &project.folder);
        let mut variants = Vec::new();
        for surveyed in plans {
            let planned = PlannedFunction { plan: surveyed.plan, ..planned };
            variants.push(variant(planned, surveyed, &waypoints)?);
        }
        Ok(Self {
            name: function.name().to_owned(),
            statements: planned_statements(derived, &models.schema),
            waypoints,
            tables: tables_of(derived, &models.ignore),
            variants,
        })
    }

    /// The position of each of the function's arguments that some variant orders its locks by.
    pub fn key_arguments(&self) -> BTreeSet<usize> {
        let locks = self.variants.iter().flat_map(|variant| &variant.locks_ahead);
        let position = |source| match source {
            KeySource::Argument(position) => Some(position),
            KeySource::Slot(_) => None,
        };
        locks.flat_map(|lock| &lock.key).filter_map(|column| position(column.later)).collect()
    }

    /// Each promoted read, group lock and probe of any variant, once.
    pub fn added_sql(&self) -> Vec<AddedSql<'_>> {
        let mut added: Vec<AddedSql<'_>> = Vec::new();
        for (rank, variant) in self.variants.iter().enumerate() {
            for (statement, rewrite) in &variant.running.rewrites {
                let Some(original) = &self.statements[statement.0].sql else { continue };
                for sql in rewrite.texts() {
                    if sql != original && added.iter().all(|earlier| earlier.sql != sql) {
                        added.push(AddedSql { sql, original, only_for_tuning: rank > 0 });
                    }
                }
            }
        }
        added
    }
}

fn planned_statements(derived: &Derived, schema: &Schema) -> Vec<PlannedStatement> {
    let can_commit: BTreeSet<_> = leaves(&derived.flow).iter().map(|sent| sent.send).collect();
    let on_error_paths: BTreeSet<_> = derived
        .own_sends()
        .filter(|(send, _)| !can_commit.contains(send))
        .map(|(_, statement)| statement)
        .collect();
    let mut planned = Vec::new();
    for id in derived.statement_ids() {
        let statement = &derived[id];
        let is_built_at_run_time = statement.sql.is_none();
        planned.push(PlannedStatement {
            sql: statement.sql.as_deref().map(str::to_owned),
            repeated: statement.effects.repeated.iter().map(|item| item.range()).collect(),
            on_error_path: on_error_paths.contains(&id),
            takes_session_lock: is_built_at_run_time || statement.effects.traits.takes_session_lock,
            counts_rows: statement.sql.as_deref().and_then(Counting::of).is_some(),
            lookups: lookups(&statement.effects, derived, schema),
        });
    }
    planned
}

fn tables_of(derived: &Derived, ignore: &Ignore) -> Vec<TableUse> {
    // The template lacks the paths to an `Err`, and the statements lack a trusted template's SQL.
    let of_statements =
        derived.statements.iter().flat_map(|statement| statement.effects.operations());
    let mut tables: BTreeMap<&str, bool> = BTreeMap::new();
    for operation in derived.template.operations().chain(of_statements) {
        if operation.kind.is_on_rows() && !ignore.has_table(&operation.table) {
            *tables.entry(&operation.table).or_default() |= operation.kind.changes();
        }
    }
    tables.into_iter().map(|(name, changes)| TableUse { name: name.into(), changes }).collect()
}

fn variant(
    planned: PlannedFunction<'_>,
    surveyed: &Surveyed<'_>,
    waypoints: &[Waypoint],
) -> Result<Variant, Vec<Diagnostic>> {
    let derived = &planned.function.derived;
    let promoted = promoted_statements(planned);
    let mut sights = Vec::new();
    for id in derived.statement_ids() {
        let rewriting =
            if promoted.contains(&id) { Rewriting::Promoted } else { Rewriting::AsWritten };
        sights.push(surveyed.changes.sights(&derived[id], rewriting, &planned.models.ignore));
    }
    let running = Running::of(planned)?;
    let may_deadlock = surveyed.may_deadlock[planned.id.0];
    // A function that limits its own waits must not be made to wait for longer.
    let orders_locks = may_deadlock && !running.own_lock_timeout;
    let locks_ahead = if orders_locks { locks_ahead(planned, waypoints) } else { Vec::new() };
    Ok(Variant { running, may_deadlock, locks_ahead, sights })
}
