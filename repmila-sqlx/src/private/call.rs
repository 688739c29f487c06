//! The steps of the retry loop that the attribute writes.

use std::collections::BTreeSet;
use std::pin::{Pin, pin};
use std::time::Duration;

use tracing::{Instrument, Span};

use super::Plan;
use crate::arguments::BoundValue;
use crate::attempt::{Attempt, BodyEnding, Reply, Setback};
use crate::cause::Cause;
use crate::deadline::Deadline;
use crate::group_lock::GroupKey;
use crate::key_order::{self, KeyArguments};
use crate::nesting::{Bodies, PoolOrigin};
use crate::observer::{CallOutcome, Observer};
use crate::retry::{History, RetryVerdict};
use crate::session::Session;
use crate::source::{Destination, Home};
use crate::{Failure, Source, Tx};

/// One call of a transaction function. [`run`](Self::run) shows the loop.
pub struct Call<'s>(CallKind<'s>);

enum CallKind<'s> {
    /// The call was given another function's `tx`. That function begins, retries and commits.
    Joined(&'s mut Session),
    /// The call was given a pool, so it has a transaction of its own.
    Own(Box<OwnTransaction<'s>>),
}

/// The state of a call on a pool, across all of its attempts.
struct OwnTransaction<'s> {
    plan: &'static Plan,
    home: Home<'s>,
    pool_origin: PoolOrigin,
    deadline: Deadline,
    attempt: Option<Attempt>,
    history: History,
    /// The group locks that the last attempt has asked for.
    groups: BTreeSet<GroupKey>,
    key_arguments: KeyArguments,
    /// The time to wait before the next attempt.
    pause: Duration,
    /// The error that caused the last retry.
    last_error: Option<sqlx::Error>,
    observer: Observer<'s>,
}

/// Runs a body in the call's span and within its deadline.
pub struct Watch {
    span: Span,
    deadline: Deadline,
    bodies: Bodies,
}

impl Watch {
    /// Returns the body's result, or `None` if the deadline passes first.
    pub async fn run<T>(self, body: Pin<&mut impl Future<Output = T>>) -> Option<T> {
        self.bodies.run(self.deadline.bound(body)).instrument(self.span).await
    }
}

impl<'s> Call<'s> {
    pub fn new(plan: &'static Plan, source: &'s mut impl Source) -> Self {
        Self(match source.destination() {
            Destination::Caller(session) => CallKind::Joined(session),
            Destination::Pool(home) => CallKind::Own(Box::new(OwnTransaction {
                plan,
                pool_origin: PoolOrigin::Caller,
                deadline: Deadline::after(home.policy.deadline),
                attempt: None,
                history: History::default(),
                groups: BTreeSet::new(),
                key_arguments: KeyArguments::new(),
                pause: Duration::ZERO,
                last_error: None,
                observer: Observer::new(plan.name, home.registry),
                home,
            })),
        })
    }

    /// Takes note of an argument that is the key of a row. The plan of a joined call plays no part.
    pub(super) fn note_key(&mut self, position: usize, value: BoundValue) {
        if let CallKind::Own(own) = &mut self.0 {
            own.key_arguments.insert(position, value);
        }
    }

    /// Takes note that the pool comes from the attribute's `on`.
    pub fn note_own_pool(&mut self) {
        if let CallKind::Own(own) = &mut self.0 {
            own.pool_origin = PoolOrigin::Attribute;
        }
    }

    /// Makes the first attempt whose body runs the last one.
    pub fn forbid_retries(&mut self) {
        if let CallKind::Own(own) = &mut self.0 {
            own.history.next.runs_once = true;
        }
    }

    /// The error of a call whose body would have to run again, and may not.
    pub fn not_retried(&self) -> sqlx::Error {
        let name = match &self.0 {
            CallKind::Joined(session) => session.plan.name,
            CallKind::Own(own) => own.plan.name,
        };
        Failure::RetriesExhausted.error(name, "has `retry = false`", None)
    }

    /// Runs the whole loop, for tests that make a plan at run time.
    ///
    /// The attribute does not call this. It writes the same loop out in place, because the compiler
    /// cannot always prove that the future of an async closure is `Send`.
    pub async fn run<T, E: From<sqlx::Error>>(
        mut self,
        mut body: impl AsyncFnMut(&mut Tx<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        loop {
            let (mut tx, watch) = self.begin().await?;
            let result = watch.run(pin!(body(&mut tx))).await;
            if let Some(result) = self.finish(result).await {
                return result;
            }
        }
    }

    /// Opens the next attempt, and returns the `Tx` for the body and the means to run the body.
    pub async fn begin(&mut self) -> sqlx::Result<(Tx<'_>, Watch)> {
        let bodies = Bodies::current();
        match &mut self.0 {
            CallKind::Joined(session) => {
                let watch = Watch { span: Span::none(), deadline: Deadline::after(None), bodies };
                Ok((Tx(session), watch))
            }
            CallKind::Own(own) => {
                let bodies = bodies.enter(own.plan, own.home.pool, own.pool_origin);
                let bodies = bodies.inspect_err(|error| own.observer.fail(Failure::of(error)))?;
                let watch =
                    Watch { span: own.observer.span.clone(), deadline: own.deadline, bodies };
                // Without the box, the pool's large future would be part of every caller's future.
                let attempt = Box::pin(own.open()).await?;
                Ok((Tx(&mut own.attempt.insert(attempt).session), watch))
            }
        }
    }

    /// Closes the attempt, given what [`Watch::run`] returned.
    ///
    /// Returns the call's result, or `None` if the loop is to begin another attempt.
    pub async fn finish<T, E: From<sqlx::Error>>(
        &mut self,
        result: Option<Result<T, E>>,
    ) -> Option<Result<T, E>> {
        let CallKind::Own(own) = &mut self.0 else { return result };
        let ending = match result {
            Some(Ok(_)) => BodyEnding::Ok,
            Some(Err(_)) => BodyEnding::Err,
            None => BodyEnding::OutOfTime,
        };
        match Box::pin(own.close(ending)).await {
            Next::Return => result,
            Next::Retry => None,
            Next::Fail(error) => Some(Err(error.into())),
        }
    }

    /// Closes an attempt whose body has failed, and does not wait for the rollback.
    ///
    /// Returns the call's error, or `None` if the loop is to begin another attempt.
    pub(super) fn finish_at_once<E: From<sqlx::Error>>(&mut self, error: E) -> Option<E> {
        let CallKind::Own(own) = &mut self.0 else { return Some(error) };
        let setback = own.take_attempt()?.give_up();
        match own.observer.span.clone().in_scope(|| own.decide_after_body(setback)) {
            Next::Return => Some(error),
            Next::Retry => None,
            Next::Fail(error) => Some(error.into()),
        }
    }
}

/// What a call does after an attempt.
enum Next {
    /// The body's result is the call's: an `Ok` that has committed, or an `Err`.
    Return,
    Retry,
    Fail(sqlx::Error),
}

impl OwnTransaction<'_> {
    /// Opens an attempt, and tries again for as long as the retry policy allows.
    async fn open(&mut self) -> sqlx::Result<Attempt> {
        loop {
            let opened = {
                let open = pin!(async {
                    if !self.pause.is_zero() {
                        tokio::time::sleep(self.pause).await;
                    }
                    Attempt::open(
                        self.plan,
                        &self.home,
                        &self.observer,
                        self.history.next,
                        &self.groups,
                        &self.key_arguments,
                    )
                    .await
                });
                self.deadline.bound(open).instrument(self.observer.span.clone()).await
            };
            match opened.unwrap_or(Err(Setback::OutOfTime)) {
                Ok(attempt) => return Ok(attempt),
                Err(setback) => {
                    if let Next::Fail(error) = self.decide(setback) {
                        return Err(error);
                    }
                }
            }
        }
    }

    fn take_attempt(&mut self) -> Option<Attempt> {
        let mut attempt = self.attempt.take()?;
        self.groups = attempt.session.group_locks.take_known();
        Some(attempt)
    }

    async fn close(&mut self, ending: BodyEnding) -> Next {
        let Some(attempt) = self.take_attempt() else { return Next::Retry };
        match attempt.close(ending, self.deadline).instrument(self.observer.span.clone()).await {
            Ok(()) => {
                self.observer.outcome = CallOutcome::Committed;
                Next::Return
            }
            Err(setback) => self.decide_after_body(setback),
        }
    }

    fn decide_after_body(&mut self, setback: Setback) -> Next {
        let setback = if self.history.next.runs_once { setback.without_retry() } else { setback };
        self.decide(setback)
    }

    fn decide(&mut self, setback: Setback) -> Next {
        let name = self.plan.name;
        let error = match self.history.judge(setback, &self.home, &self.observer.retries) {
            RetryVerdict::Retry { cause, pause, error } => {
                self.observer.retry(cause, error.as_ref(), pause);
                if matches!(cause, Cause::LockTimeout | Cause::Deadlock) {
                    key_order::note_contention(self.plan);
                }
                self.pause = pause;
                self.last_error = error;
                return Next::Retry;
            }
            RetryVerdict::Stands(Reply::BodyError(cause)) => {
                self.observer.fail(cause.as_ref().and_then(Failure::of));
                return Next::Return;
            }
            RetryVerdict::Stands(Reply::IgnoredError(error)) => Failure::error_ignored(name, error),
            RetryVerdict::Stands(Reply::Error(error)) => error,
            RetryVerdict::Exhausted(cause) => {
                let reason = format!("gave up after attempt {}", self.observer.retries.total() + 1);
                Failure::RetriesExhausted.error(name, &reason, cause)
            }
            RetryVerdict::OutOfTime => self.deadline_passed(),
            RetryVerdict::OutOfTimeCommitting => {
                Failure::outcome_unknown(name, self.deadline_passed())
            }
        };
        self.observer.fail(Failure::of(&error));
        Next::Fail(error)
    }

    fn deadline_passed(&mut self) -> sqlx::Error {
        Failure::DeadlinePassed.error(self.plan.name, "passed its deadline", self.last_error.take())
    }
}
