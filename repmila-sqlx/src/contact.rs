//! Finds out whether a connection that the pool did not ping is alive.
//!
//! A connection that the server has closed fails at once. One that a NAT or a firewall has dropped
//! never answers, so the wait for a connection's first answer has a limit.

use std::io;
use std::pin::{Pin, pin};
use std::sync::LazyLock;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use dashmap::DashMap;
use sqlx::PgPool;
use tokio::time::{Instant, Sleep, sleep, timeout};

use crate::__private::Plan;
use crate::Retries;
use crate::cause::is_cut;
use crate::hand_off::Loan;

/// For how long a function pings first, after its first read has gone unanswered.
const PING_FIRST_FOR: Duration = Duration::from_secs(600);

/// When each function's first read last went unanswered, by the address of its plan.
static UNANSWERED_READS: LazyLock<DashMap<usize, Instant>> = LazyLock::new(DashMap::new);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Liveness {
    /// Nothing has been sent since the connection left the pool.
    Untried,
    /// Something has been sent, and nothing has come back yet.
    Awaited,
    Answered,
    /// The connection was cut before its first answer, or the wait for that answer ran out.
    Lost,
}

/// What is known of a connection since it left the pool.
#[derive(Clone, Copy)]
pub(crate) struct Contact {
    liveness: Liveness,
    /// The limit on the wait for the first answer.
    patience: Duration,
}

impl Contact {
    pub fn new(pool: &PgPool, loan: &Loan, retries: &Retries) -> Self {
        let options = pool.options();
        let was_pinged = options.get_test_before_acquire() && loan.is_from_pool();
        let liveness = if was_pinged { Liveness::Answered } else { Liveness::Untried };
        let mut patience = options.get_acquire_timeout();
        if retries.dead_connections > 0 {
            // An earlier attempt may have spent half of the timeout on a read that got no answer.
            patience /= 2;
        }
        Self { liveness, patience }
    }

    pub fn has_answered(&self) -> bool {
        self.liveness == Liveness::Answered
    }

    pub fn is_awaited(&self) -> bool {
        self.liveness == Liveness::Awaited
    }

    pub fn is_lost(&self) -> bool {
        self.liveness == Liveness::Lost
    }

    /// Runs an exchange that a live server answers at once, such as a ping or BEGIN.
    ///
    /// If a connection's first exchange gets no answer in time, the error is `PoolTimedOut`, as it
    /// would have been had the pool pinged the connection itself.
    pub async fn exchange<T>(
        &mut self,
        exchange: impl Future<Output = sqlx::Result<T>>,
    ) -> sqlx::Result<T> {
        if self.has_answered() {
            return exchange.await;
        }
        self.liveness = Liveness::Awaited;
        let Ok(answer) = timeout(self.patience, exchange).await else {
            self.liveness = Liveness::Lost;
            return Err(sqlx::Error::PoolTimedOut);
        };
        self.note(&answer);
        answer
    }

    /// Runs an exchange that may wait for a lock, and that changes nothing. If it is a connection's
    /// first, it has the limit of a [`FirstRead`].
    pub async fn exchange_that_may_wait<T>(
        &mut self,
        plan: &'static Plan,
        exchange: impl Future<Output = sqlx::Result<T>>,
    ) -> sqlx::Result<T> {
        let Some(mut limit) = self.watch_read(plan) else { return exchange.await };
        let mut exchange = pin!(exchange);
        let answer = std::future::poll_fn(|context| match exchange.as_mut().poll(context) {
            Poll::Pending => limit.poll_limit(context, self).map(Err),
            answered => answered,
        })
        .await;
        self.note(&answer);
        answer
    }

    /// Takes any answer, even an error from the server, as a sign of life.
    pub fn note<T>(&mut self, answer: &sqlx::Result<T>) {
        if !answer.as_ref().is_err_and(is_cut) {
            self.liveness = Liveness::Answered;
        } else if !self.has_answered() {
            self.liveness = Liveness::Lost;
        }
    }

    /// Starts the time limit for a plain read, if that read is the first thing sent on the
    /// connection.
    pub fn watch_read(&mut self, plan: &'static Plan) -> Option<FirstRead> {
        if self.has_answered() {
            return None;
        }
        self.liveness = Liveness::Awaited;
        Some(FirstRead { plan, limit: Box::pin(sleep(self.patience / 2)) })
    }
}

/// The limit on a read that is the first thing sent on a connection.
///
/// A slow read looks like a dropped connection. Giving it up is harmless, as it has changed
/// nothing: the call is retried with a ping first, and the read then has as long as it needs.
pub(crate) struct FirstRead {
    plan: &'static Plan,
    limit: Pin<Box<Sleep>>,
}

impl FirstRead {
    /// Gives the error of a dead connection once the limit has passed.
    pub fn poll_limit(
        &mut self,
        context: &mut Context,
        contact: &mut Contact,
    ) -> Poll<sqlx::Error> {
        ready!(self.limit.as_mut().poll(context));
        contact.liveness = Liveness::Lost;
        UNANSWERED_READS.insert(self.plan.address(), Instant::now());
        let message = "a pooled connection did not answer its first statement";
        Poll::Ready(io::Error::new(io::ErrorKind::TimedOut, message).into())
    }
}

/// Whether a call without BEGIN should try its connection with a ping, and not with its first read.
///
/// It should once such a read has failed, because the read itself may be slow, or may be what ended
/// the last connection.
pub(crate) fn should_ping_first(plan: &'static Plan, retries: &Retries) -> bool {
    let unanswered = UNANSWERED_READS.get(&plan.address());
    retries.dead_connections > 0 || unanswered.is_some_and(|at| at.elapsed() < PING_FIRST_FOR)
}
