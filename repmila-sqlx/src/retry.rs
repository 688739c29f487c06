//! Decides whether a call is tried again, after how long, and in what way.

use std::time::Duration;

use crate::attempt::{Reply, Setback};
use crate::cause::{Cause, Violation};
use crate::seen::Suspicion;
use crate::source::Home;
use crate::{Policy, Retries};

/// By default PostgreSQL looks for a deadlock after this long, so a longer lock timeout would gain
/// nothing.
const LONGEST_LOCK_TIMEOUT: Duration = Duration::from_secs(1);

/// How often the pause doubles while a violation is retried. The concurrent call that took the
/// key has already committed, and a real violation should not keep the caller waiting for long.
const VIOLATION_DOUBLINGS: u64 = 3;

/// What an attempt is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum AttemptPurpose {
    /// The attempt runs as planned, and commits if the body returns `Ok`.
    #[default]
    Commit,
    /// The attempt runs on one snapshot to see whether an error comes again, and never commits.
    Confirm,
}

/// What the earlier attempts of a call ask of the next.
#[derive(Clone, Copy, Default)]
pub(crate) struct Preparations {
    pub purpose: AttemptPurpose,
    /// An earlier attempt violated a constraint. This one must note which keys it searches for, in
    /// case the same violation comes again.
    pub follows_violation: bool,
    /// The attempt must not use the statements that its connection has cached.
    pub renews_statements: bool,
    /// The function has `retry = false`.
    pub runs_once: bool,
}

/// What becomes of a call after an attempt that did not commit.
pub(crate) enum RetryVerdict {
    /// The call is tried again. `error` is that of the failed statement or commit, if there was
    /// one.
    Retry {
        cause: Cause,
        pause: Duration,
        error: Option<sqlx::Error>,
    },
    /// The attempt's error goes to the caller.
    Stands(Reply),
    /// Another attempt might succeed, but no retries are left.
    Exhausted(Option<sqlx::Error>),
    OutOfTime,
    OutOfTimeCommitting,
}

/// What a call remembers from one attempt to the next.
#[derive(Default)]
pub(crate) struct History {
    pub next: Preparations,
    last_violation: Option<Box<Violation>>,
}

impl History {
    pub fn judge(&mut self, setback: Setback, home: &Home<'_>, so_far: &Retries) -> RetryVerdict {
        let policy = home.policy;
        let has_retries_left = so_far.under_max_retries() < policy.max_retries.into();
        let retry = |cause, pause, reply: Reply| RetryVerdict::Retry {
            cause,
            pause,
            error: reply.into_error(),
        };
        match setback {
            Setback::Final(reply) => RetryVerdict::Stands(reply),
            Setback::Spent(reply) => RetryVerdict::Exhausted(reply.into_error()),
            Setback::OutOfTime => RetryVerdict::OutOfTime,
            Setback::OutOfTimeCommitting => RetryVerdict::OutOfTimeCommitting,

            Setback::Transient(Cause::StaleStatement, reply) => {
                if so_far.stale_statements > 0 {
                    return RetryVerdict::Stands(reply);
                }
                self.next.renews_statements = true;
                retry(Cause::StaleStatement, Duration::ZERO, reply)
            }
            Setback::Transient(Cause::DeadConnection, reply) => {
                // After a restart, every connection in the pool is dead.
                if so_far.dead_connections > home.pool.options().get_max_connections().into() {
                    return RetryVerdict::Exhausted(reply.into_error());
                }
                retry(Cause::DeadConnection, Duration::ZERO, reply)
            }
            Setback::Transient(Cause::LockTimeout, reply) => {
                retry(Cause::LockTimeout, backoff(policy, so_far.lock_timeouts), reply)
            }
            Setback::Transient(conflict, reply) => {
                if !has_retries_left {
                    return RetryVerdict::Exhausted(reply.into_error());
                }
                let conflicts = so_far.serialization_failures + so_far.deadlocks;
                retry(conflict, backoff(policy, conflicts), reply)
            }

            Setback::Violation(violation, suspicion, reply) => {
                // The same violation twice in a row is real, since the second attempt could see the
                // conflicting row and still did the same. The exception is an attempt that found
                // that very key free: the key was then released and taken again in the meantime.
                let is_real = self.last_violation.as_ref() == Some(&violation)
                    && suspicion != Suspicion::KeyWasFree;
                if is_real || !has_retries_left {
                    return RetryVerdict::Stands(reply);
                }
                self.last_violation = Some(violation);
                self.next.follows_violation = true;
                self.next.purpose = AttemptPurpose::Commit;
                let doublings = so_far.constraint_violations.min(VIOLATION_DOUBLINGS);
                retry(Cause::ConstraintViolation, backoff(policy, doublings), reply)
            }

            // With no retries allowed, the application wants the body to run once, so the error is
            // returned unconfirmed.
            Setback::Unconfirmed(reply) if policy.max_retries == 0 => RetryVerdict::Stands(reply),
            Setback::Unconfirmed(reply) => {
                if !has_retries_left {
                    return RetryVerdict::Exhausted(reply.into_error());
                }
                self.next.purpose = AttemptPurpose::Confirm;
                retry(Cause::UnconfirmedError, Duration::ZERO, reply)
            }
            Setback::Refuted => {
                if !has_retries_left {
                    return RetryVerdict::Exhausted(None);
                }
                self.next.purpose = AttemptPurpose::Commit;
                let pause = backoff(policy, so_far.refuted_errors);
                RetryVerdict::Retry { cause: Cause::RefutedError, pause, error: None }
            }
        }
    }
}

/// The lock timeout for the next attempt of a function that can deadlock.
pub(crate) fn lock_timeout(policy: &Policy, so_far: &Retries) -> Option<Duration> {
    // The server counts whole milliseconds and takes 0 for "none".
    let first = policy.lock_timeout?.max(Duration::from_millis(1));
    let timeout = doubled(first, so_far.lock_timeouts);
    (timeout <= LONGEST_LOCK_TIMEOUT).then_some(timeout)
}

/// A random pause, up to a limit that has doubled once for each of the `earlier` retries.
fn backoff(policy: &Policy, earlier: u64) -> Duration {
    let limit = doubled(policy.first_backoff, earlier).min(policy.longest_backoff);
    Duration::from_nanos(fastrand::u64(..=limit.as_nanos().try_into().unwrap_or(u64::MAX)))
}

fn doubled(duration: Duration, times: u64) -> Duration {
    duration.saturating_mul(1 << times.min(31))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_are_jittered_and_stay_under_the_doubling_limit() {
        let millis = Duration::from_millis;
        let policy = Policy::new().backoff(millis(4), millis(20));
        for (earlier, limit) in [(0, 4), (1, 8), (2, 16), (3, 20), (u64::MAX, 20)] {
            let pauses: Vec<_> = (0..200).map(|_| backoff(&policy, earlier)).collect();
            assert!(pauses.iter().all(|&pause| pause <= millis(limit)));
            assert!(pauses.iter().any(|&pause| pause < millis(limit / 2)));
            assert!(pauses.iter().any(|&pause| pause > millis(limit / 2)));
        }
        backoff(&Policy::new().backoff(Duration::MAX, Duration::MAX), 40);
    }

    #[test]
    fn the_lock_timeout_doubles_and_then_lapses() {
        let policy = Policy::new().lock_timeout(Duration::from_millis(300));
        let after =
            |lock_timeouts| lock_timeout(&policy, &Retries { lock_timeouts, ..Retries::default() });
        assert_eq!(
            [0, 1, 2].map(|n| after(n).map(|t| t.as_millis())),
            [Some(300), Some(600), None]
        );
    }
}
