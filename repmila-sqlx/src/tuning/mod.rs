//! Finds the fastest choice of promotions by running your own load under each.
//!
//! The build compiles several safe plans into the program. [`Tuning`] switches between them for
//! the whole process, each time after the calls in flight have ended. Two plans are not safe
//! together, so tune on a database that no other process uses.
//!
//! ```
//! # #[cfg(any())] // A doctest has no build script, so `tests/compile` builds this example.
//! async fn tune(db: repmila_sqlx::Db) {
//! #   async fn one_request(_: repmila_sqlx::Db) -> sqlx::Result<()> { Ok(()) }
//!     let tuning = repmila_sqlx::tuning::Tuning::new(repmila_sqlx::workload!()).clients(32);
//!     let ranking = tuning.run(move |_client| one_request(db.clone())).await;
//!     println!("{ranking}");
//! }
//! ```

mod ranking;

use std::fmt;
use std::io::{self, Write};
use std::panic::resume_unwind;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

pub use ranking::{Candidate, Ranking};

use crate::Workload;
use crate::switch::Selector;

/// The settings of a comparison of all the candidate plans of a workload.
#[must_use]
pub struct Tuning {
    workload: Workload,
    clients: usize,
    rounds: usize,
    warm_up: Duration,
    duration: Duration,
    progress: Box<dyn FnMut(&Progress) + Send>,
}

/// One finished measurement.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The measurements so far, this one included.
    pub done: usize,
    /// The measurements in all.
    pub total: usize,
    /// The [setting](Candidate::setting) that selects the candidate.
    pub setting: String,
    /// Successful requests a second.
    pub per_second: f64,
}

/// The requests that ended during one measurement.
#[derive(Default)]
struct Tally {
    successes: u64,
    errors: u64,
}

impl Tuning {
    /// Sets up three rounds of five seconds for each candidate, with 16 clients.
    pub fn new(workload: Workload) -> Self {
        Self {
            workload,
            clients: 16,
            rounds: 3,
            warm_up: Duration::from_secs(1),
            duration: Duration::from_secs(5),
            progress: Box::new(|progress| drop(writeln!(io::stderr(), "{progress}"))),
        }
    }

    /// How many requests run at once; at least one.
    pub fn clients(self, clients: usize) -> Self {
        Self { clients: clients.max(1), ..self }
    }

    /// How often each candidate is measured; at least once. A round measures them all in turn, so
    /// that a drift in the machine's speed favours none.
    pub fn rounds(self, rounds: usize) -> Self {
        Self { rounds: rounds.max(1), ..self }
    }

    /// How long the load runs before each measurement. The default is one second.
    pub fn warm_up(self, warm_up: Duration) -> Self {
        Self { warm_up, ..self }
    }

    /// How long each measurement lasts; at least a millisecond.
    pub fn duration(self, duration: Duration) -> Self {
        Self { duration: duration.max(Duration::from_millis(1)), ..self }
    }

    /// Replaces the default, which prints a line on standard error after each measurement.
    pub fn on_progress(self, progress: impl FnMut(&Progress) + Send + 'static) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// Measures every candidate, then goes back to the plan in force, as it does if it is dropped.
    ///
    /// Each client calls `request` with its own number, again and again. Only an `Ok` counts
    /// towards the throughput. A panic in `request` is passed on.
    pub async fn run<F, R, T, E>(mut self, request: F) -> Ranking
    where
        F: Fn(usize) -> R + Send + Sync + 'static,
        R: Future<Output = Result<T, E>> + Send,
    {
        let request = Arc::new(request);
        let mut selector = Selector::new(self.workload).await;
        let mut candidates: Vec<_> = selector
            .candidates()
            .iter()
            .enumerate()
            .map(|(index, planned)| Candidate::new(index, planned))
            .collect();
        let count = candidates.len();
        let total = count.saturating_mul(self.rounds);
        for step in 0..total {
            // Each round starts one candidate later than the last, so that none is always first.
            let index = (step + step / count) % count;
            selector.select(index, &[]).await;
            let Tally { successes, errors } = self.measure(&request).await;
            let per_second = successes as f64 / self.duration.as_secs_f64();
            candidates[index].record(per_second, errors);
            (self.progress)(&Progress {
                done: step + 1,
                total,
                setting: candidates[index].setting(),
                per_second,
            });
        }
        selector.select(0, &[]).await;
        Ranking::new(candidates)
    }

    /// Runs the load under the selected plan, and counts the requests that end after the warm-up.
    async fn measure<F, R, T, E>(&mut self, request: &Arc<F>) -> Tally
    where
        F: Fn(usize) -> R + Send + Sync + 'static,
        R: Future<Output = Result<T, E>> + Send,
    {
        let start = Instant::now();
        let mut clients = JoinSet::new();
        for client in 0..self.clients {
            let request = Arc::clone(request);
            let window = self.warm_up..self.warm_up.saturating_add(self.duration);
            clients.spawn(async move {
                let mut tally = Tally::default();
                while start.elapsed() < window.end {
                    let succeeded = request(client).await.is_ok();
                    if window.contains(&start.elapsed()) {
                        if succeeded {
                            tally.successes += 1;
                        } else {
                            tally.errors += 1;
                        }
                    }
                    // A request that never waits must not keep the other clients from running.
                    tokio::task::yield_now().await;
                }
                tally
            });
        }
        let mut sum = Tally::default();
        while let Some(finished) = clients.join_next().await {
            match finished {
                Ok(tally) => {
                    sum.successes += tally.successes;
                    sum.errors += tally.errors;
                }
                Err(error) if error.is_panic() => resume_unwind(error.into_panic()),
                // The client was cancelled, which happens only as the runtime shuts down.
                Err(_) => {}
            }
        }
        sum
    }
}

impl fmt::Debug for Tuning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tuning")
            .field("clients", &self.clients)
            .field("rounds", &self.rounds)
            .field("warm_up", &self.warm_up)
            .field("duration", &self.duration)
            .finish_non_exhaustive()
    }
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{}/{}] {:>8.0}/s  {}", self.done, self.total, self.per_second, self.setting)
    }
}
