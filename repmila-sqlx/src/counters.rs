//! The counts of calls and retries that a [`Db`](crate::Db) keeps for each function.

use serde::Serialize;

use crate::cause::Cause;

/// What became of the finished calls of one function. See [`Db::counters`](crate::Db::counters).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Calls that committed.
    pub committed: u64,
    /// Calls that returned an error and committed nothing.
    pub failed: u64,
    /// Calls that ended in [`Failure::OutcomeUnknown`](crate::Failure::OutcomeUnknown).
    pub unknown: u64,
    /// Calls whose future was dropped, or whose body panicked.
    pub dropped: u64,
    /// Attempts that were followed by another.
    pub retries: Retries,
}

/// Retries, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Retries {
    /// Serialization failures, SQLSTATE 40001.
    pub serialization_failures: u64,
    /// Deadlocks that PostgreSQL found, SQLSTATE 40P01.
    pub deadlocks: u64,
    /// The [lock timeout](crate::Policy::lock_timeout) of a function that can deadlock.
    pub lock_timeouts: u64,
    /// Pooled connections that were found dead on first use.
    pub dead_connections: u64,
    /// Prepared statements that the server had lost (26000), or that a migration had outdated
    /// (0A000).
    pub stale_statements: u64,
    /// Violations of a unique, exclusion or foreign-key constraint that a concurrent call may have
    /// caused.
    pub constraint_violations: u64,
    /// Errors that may have come from reads of different states, so that the body was run again on
    /// one snapshot.
    pub unconfirmed_errors: u64,
    /// Those of the unconfirmed errors that did not come again on one snapshot.
    pub refuted_errors: u64,
}

impl Retries {
    /// The retries of all causes.
    pub fn total(&self) -> u64 {
        self.under_max_retries()
            + self.lock_timeouts
            + self.dead_connections
            + self.stale_statements
    }

    /// The retries that [`Policy::max_retries`](crate::Policy::max_retries) limits.
    pub(crate) fn under_max_retries(&self) -> u64 {
        self.serialization_failures
            + self.deadlocks
            + self.constraint_violations
            + self.unconfirmed_errors
            + self.refuted_errors
    }

    pub(crate) fn count(&mut self, cause: Cause) {
        let counter = match cause {
            Cause::SerializationFailure => &mut self.serialization_failures,
            Cause::Deadlock => &mut self.deadlocks,
            Cause::LockTimeout => &mut self.lock_timeouts,
            Cause::DeadConnection => &mut self.dead_connections,
            Cause::StaleStatement => &mut self.stale_statements,
            Cause::ConstraintViolation => &mut self.constraint_violations,
            Cause::UnconfirmedError => &mut self.unconfirmed_errors,
            Cause::RefutedError => &mut self.refuted_errors,
        };
        *counter += 1;
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.serialization_failures += other.serialization_failures;
        self.deadlocks += other.deadlocks;
        self.lock_timeouts += other.lock_timeouts;
        self.dead_connections += other.dead_connections;
        self.stale_statements += other.stale_statements;
        self.constraint_violations += other.constraint_violations;
        self.unconfirmed_errors += other.unconfirmed_errors;
        self.refuted_errors += other.refuted_errors;
    }
}
