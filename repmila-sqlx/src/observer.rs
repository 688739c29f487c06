//! The span, events and counters of one call.
//!
//! A server's message can quote a bound value, so only its SQLSTATE is ever recorded.

use std::time::Duration;

use dashmap::DashMap;
use tracing::Span;
use tracing::field::{Empty, debug, display};

use crate::cause::Cause;
use crate::{Counters, Failure, Level, Retries};

pub(crate) type Registry = DashMap<&'static str, Counters>;

const TARGET: &str = "repmila";

#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    Committed,
    Failed,
    Unknown,
    Dropped,
}

impl Outcome {
    fn name(self) -> &'static str {
        match self {
            Self::Committed => "committed",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
            Self::Dropped => "dropped",
        }
    }
}

/// Reports when it is dropped, so that a cancelled call is reported too.
pub(crate) struct Observer<'a> {
    function: &'static str,
    registry: Option<&'a Registry>,
    pub span: Span,
    pub retries: Retries,
    pub outcome: Outcome,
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
        Self { function, registry, span, retries: Retries::default(), outcome: Outcome::Dropped }
    }

    pub fn attempt(&self, level: Level, promoted: &[&str]) {
        // Some subscribers repeat a field that is recorded twice.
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
            Some(Failure::OutcomeUnknown) => Outcome::Unknown,
            _ => Outcome::Failed,
        };
        if let Some(failure) = failure {
            tracing::warn!(target: TARGET, parent: &self.span, function = self.function, ?failure, "giving up");
        }
    }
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
                Outcome::Committed => &mut counters.committed,
                Outcome::Failed => &mut counters.failed,
                Outcome::Unknown => &mut counters.unknown,
                Outcome::Dropped => &mut counters.dropped,
            };
            *counter += 1;
        }
    }
}
