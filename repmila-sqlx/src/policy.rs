//! The settings for retries and timeouts.

use std::time::Duration;

/// How a [`Db`](crate::Db) retries and how long it waits. A plain `PgPool` gets the defaults.
///
/// No setting weakens the guarantee.
///
/// ```
/// use std::time::Duration;
/// use repmila_sqlx::Policy;
///
/// let policy = Policy::new().max_retries(10).deadline(Duration::from_secs(2));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Policy {
    pub(crate) max_retries: u32,
    pub(crate) first_backoff: Duration,
    pub(crate) longest_backoff: Duration,
    pub(crate) deadline: Option<Duration>,
    pub(crate) lock_timeout: Option<Duration>,
    pub(crate) omit_begin: bool,
}

impl Policy {
    /// The default policy.
    pub const fn new() -> Self {
        Self {
            max_retries: 50,
            first_backoff: Duration::from_millis(2),
            longest_backoff: Duration::from_millis(250),
            deadline: None,
            lock_timeout: Some(Duration::from_millis(50)),
            omit_begin: true,
        }
    }

    /// How often a call is run again after a serialization failure or a deadlock, or to check an
    /// error that a concurrent call may have caused. The default is 50. With 0, no error is
    /// checked.
    ///
    /// Retries after a [lock timeout](Self::lock_timeout), a dead pooled connection or a stale
    /// prepared statement are not counted; each kind has a bound of its own.
    pub const fn max_retries(mut self, retries: u32) -> Self {
        self.max_retries = retries;
        self
    }

    /// The pause before a retry is random, up to a limit that doubles from `first` to `longest`.
    /// The defaults are 2 ms and 250 ms.
    pub const fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        self.first_backoff = first;
        self.longest_backoff = longest;
        self
    }

    /// The time allowed for a whole call, with its waits and retries. The default is no limit.
    pub fn deadline(mut self, deadline: impl Into<Option<Duration>>) -> Self {
        self.deadline = deadline.into();
        self
    }

    /// How long a function that can deadlock first waits for a lock. The default is 50 ms, and
    /// `None` leaves deadlocks to PostgreSQL, which looks for them after a second.
    ///
    /// The call is retried with twice the timeout each time. Past one second none is set, so a
    /// long wait that is no deadlock still succeeds.
    pub fn lock_timeout(mut self, first: impl Into<Option<Duration>>) -> Self {
        self.lock_timeout = first.into();
        self
    }

    /// Whether to leave out BEGIN and COMMIT where the build proved that they change nothing. The
    /// default is `true`.
    ///
    /// They are never left out around a statement that sqlx does not cache, since a transaction
    /// pooler could run another client's statement in its place. Nor are they on sqlx 0.8.
    pub const fn omit_begin(mut self, omit: bool) -> Self {
        self.omit_begin = omit;
        self
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self::new()
    }
}
