//! Passes a clean connection from one call of a [`Db`](crate::Db) to the next, past the pool.
//!
//! sqlx's pool pings each connection that it takes back, which costs a round trip. A connection that has just
//! answered a COMMIT needs no ping. So it goes to the call that has waited longest, or is kept for a moment in case
//! another call comes.
//!
//! Every connection still goes back to the pool soon. That keeps `max_lifetime` and `close` working, and gives the
//! pool's other users their turn.

use std::collections::VecDeque;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake};
use std::time::Duration;

use futures_util::task::AtomicWaker;
use sqlx::pool::PoolConnection;
use sqlx::{PgPool, Postgres};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

/// How many calls a connection serves before it goes back to the pool.
const MOST_CALLS: u32 = 32;
/// For how long after it has left the pool a connection can be passed on.
const LONGEST_LOAN: Duration = Duration::from_millis(500);
/// How often the connections that no call has wanted go back to the pool.
const LINGER: Duration = Duration::from_millis(2);

/// A connection that is out of the pool.
pub(crate) struct Loan {
    pub connection: PoolConnection<Postgres>,
    since: Instant,
    calls: u32,
}

impl Loan {
    pub async fn from_pool(pool: &PgPool) -> sqlx::Result<Self> {
        Ok(Self { connection: pool.acquire().await?, since: Instant::now(), calls: 0 })
    }

    /// Whether it comes straight from the pool, and not from another call.
    pub fn is_from_pool(&self) -> bool {
        self.calls == 0
    }

    fn is_due(&self) -> bool {
        self.calls >= MOST_CALLS || self.since.elapsed() >= LONGEST_LOAN
    }
}

pub(crate) struct HandOff {
    pool: PgPool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The calls that wait for a connection, the oldest first. Each also waits for the pool.
    waiting: VecDeque<oneshot::Sender<Loan>>,
    /// The connections that no call was waiting for, each with when it came. The latest is last.
    spare: Vec<(Loan, Instant)>,
    /// A [`Sweeper`] is running.
    is_swept: bool,
}

impl HandOff {
    pub fn new(pool: PgPool) -> Arc<Self> {
        Arc::new(Self { pool, state: Mutex::default() })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A spare connection, or else the first that another call or the pool gives.
    pub async fn acquire(&self) -> sqlx::Result<Loan> {
        let (sender, mut receiver) = oneshot::channel();
        {
            let mut state = self.state();
            while let Some((loan, _)) = state.spare.pop() {
                if !loan.is_due() && !self.pool.is_closed() {
                    return Ok(loan);
                }
            }
            while state.waiting.front().is_some_and(oneshot::Sender::is_closed) {
                state.waiting.pop_front();
            }
            if self.is_exhausted() {
                state.waiting.push_back(sender);
            }
        }
        let mut from_pool = pin!(Loan::from_pool(&self.pool));
        let mut may_be_handed_one = true;
        let pool_waker = Arc::new(NotedWaker::default());
        std::future::poll_fn(|context| {
            pool_waker.task.register(context.waker());
            // Once the pool has woken this call, it may begin to ping or open a connection for it. To give up on
            // the pool after that would close the connection.
            if pool_waker.has_woken.load(Ordering::Acquire) {
                receiver.close();
            }
            if may_be_handed_one {
                match Pin::new(&mut receiver).poll(context) {
                    Poll::Ready(Ok(loan)) => return Poll::Ready(Ok(loan)),
                    Poll::Ready(Err(_)) => may_be_handed_one = false,
                    Poll::Pending => {}
                }
            }
            from_pool.as_mut().poll(&mut Context::from_waker(&Arc::clone(&pool_waker).into()))
        })
        .await
    }

    fn is_exhausted(&self) -> bool {
        self.pool.num_idle() == 0 && self.pool.size() >= self.pool.options().get_max_connections()
    }

    /// Takes a connection that is outside any transaction, and has no answer outstanding.
    pub fn release(self: &Arc<Self>, mut loan: Loan) {
        loan.calls += 1;
        let Ok(runtime) = Handle::try_current() else { return };
        if loan.is_due() || self.pool.is_closed() {
            return;
        }
        let mut state = self.state();
        while let Some(waiter) = state.waiting.pop_front() {
            match waiter.send(loan) {
                Ok(()) => return,
                Err(unwanted) => loan = unwanted,
            }
        }
        state.spare.push((loan, Instant::now()));
        if !std::mem::replace(&mut state.is_swept, true) {
            // A runtime that is shutting down drops the sweeper at once, and that takes the state.
            drop(state);
            runtime.spawn(Sweeper(Some(Arc::clone(self))).run());
        }
    }
}

/// Wakes a task, and remembers that it has. The task may also be polled for other reasons.
#[derive(Default)]
struct NotedWaker {
    task: AtomicWaker,
    has_woken: AtomicBool,
}

impl Wake for NotedWaker {
    fn wake(self: Arc<Self>) {
        self.has_woken.store(true, Ordering::Release);
        self.task.wake();
    }
}

/// Gives spare connections back to the pool. It has `None` once there are no more.
struct Sweeper(Option<Arc<HandOff>>);

impl Sweeper {
    async fn run(mut self) {
        while let Some(hand_off) = self.0.clone() {
            sleep(LINGER).await;
            let mut state = hand_off.state();
            state.spare.retain(|(_, since)| since.elapsed() < LINGER);
            if state.spare.is_empty() {
                state.is_swept = false;
                self.0 = None;
            }
        }
    }
}

/// A connection cannot be dropped without a runtime, so none may outlive the one that the sweeper was on.
impl Drop for Sweeper {
    fn drop(&mut self) {
        if let Some(hand_off) = self.0.take() {
            let mut state = hand_off.state();
            state.is_swept = false;
            state.spare.clear();
        }
    }
}

impl std::fmt::Debug for HandOff {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("HandOff").finish_non_exhaustive()
    }
}
