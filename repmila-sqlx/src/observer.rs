//! The span, events and counters of one call.
//!
//! A server's message can quote a bound value, so only its SQLSTATE is ever recorded.

use std::time::Duration;

use dashmap::DashMap;
use tracing::Span;
use tracing::field::{Empty, debug, display};

use crate::cause::Cause;
use crate::{Counters, Failure, Level, Retries};

/// The counters of a [`Db`](crate::Db), by the name of the function.
pub(crate) type Registry = DashMap<&'static str, Counters>;

const TARGET: &str = "repmila";

#[derive(Clone, Copy)]
pub(crate) enum CallOutcome {
    Committed,
    Failed,
    Unknown,
    Dropped,
}

impl CallOutcome {
    fn name(self) -> &'static str {
        match self {
            Self::Committed => "committed",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
            Self::Dropped => "dropped",
        }
    }
}

/// Traces and counts one call. It reports the end of the call from its destructor, so that a
/// cancelled call is reported too.
pub(crate) struct Observer<'a> {
    function: &'static str,
    registry: Option<&'a Registry>,
    pub span: Span,
    pub retries: Retries,
    pub outcome: CallOutcome,
}

impl<'a> Observer<'a> {
    pub fn new(function: &'static str, registry: Option<&'a Registry>) -> Self {
        let span = tracing::info_span!(
            target: TARGET,
            "transaction",
            function,
            level = Empty,
            promoted = Empty,
            attempts = Empty,
            outcome = Empty,
        );
        Self {
            function,
            registry,
            span,
            retries: Retries::default(),
            outcome: CallOutcome::Dropped,
        }
    }

    pub fn attempt(&self, level: Level, promoted: &[&str]) {
        // Only the first attempt records these, since some subscribers print a field again each
        // time.
        if self.retries.total() == 0 {
            self.span.record("level", display(level)).record("promoted", debug(promoted));
        }
    }

    pub fn retry(&mut self, cause: Cause, error: Option<&sqlx::Error>, pause: Duration) {
        let sqlstate = error.and_then(|error| error.as_database_error()?.code());
        self.retries.count(cause);
        tracing::info!(
            target: TARGET,
            parent: &self.span,
            attempt = self.retries.total(),
            cause = cause.name(),
            sqlstate = sqlstate.as_deref(),
            pause_ms = pause.as_secs_f64() * 1e3,
            "retrying",
        );
    }

    pub fn fail(&mut self, failure: Option<Failure>) {
        self.outcome = match failure {
            Some(Failure::OutcomeUnknown) => CallOutcome::Unknown,
            _ => CallOutcome::Failed,
        };
        if let Some(failure) = failure {
            tracing::warn!(target: TARGET, parent: &self.span, function = self.function, ?failure, "giving up");
        }
    }
}

/// Reports, in the span of the running body, that a statement has got the group locks it was waiting for.
pub(crate) fn groups_locked(count: usize) {
    tracing::debug!(target: TARGET, count, "groups locked");
}

impl Drop for Observer<'_> {
    fn drop(&mut self) {
        self.span
            .record("attempts", self.retries.total() + 1)
            .record("outcome", self.outcome.name());
        tracing::debug!(target: TARGET, parent: &self.span, "finished");
        if let Some(registry) = self.registry {
            let mut counters = registry.entry(self.function).or_default();
            counters.retries.add(&self.retries);
            let counter = match self.outcome {
                CallOutcome::Committed => &mut counters.committed,
                CallOutcome::Failed => &mut counters.failed,
                CallOutcome::Unknown => &mut counters.unknown,
                CallOutcome::Dropped => &mut counters.dropped,
            };
            *counter += 1;
        }
    }
}
