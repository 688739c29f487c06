//! What the examples share to compare RePMILA with plain sqlx.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

// The same pauses as in RePMILA's default policy.
const FIRST_BACKOFF: Duration = Duration::from_millis(2);
const LONGEST_BACKOFF: Duration = Duration::from_millis(250);

/// The retry loop that an application on plain sqlx would have. By default it pauses before each retry.
#[derive(Debug, Default)]
pub struct PlainRetries {
    count: AtomicU64,
    is_at_once: bool,
}

impl PlainRetries {
    /// A loop that never pauses.
    pub fn at_once() -> Self {
        Self { is_at_once: true, ..Self::default() }
    }

    /// Runs `attempt`, again after each serialization failure or deadlock. `cause` finds sqlx's error in the
    /// attempt's own.
    pub async fn run<T, E, F: Future<Output = Result<T, E>>>(
        &self,
        attempt: impl Fn() -> F,
        cause: fn(&E) -> Option<&sqlx::Error>,
    ) -> Result<T, E> {
        let mut backoff = FIRST_BACKOFF;
        loop {
            match attempt().await {
                Err(error) if cause(&error).is_some_and(is_conflict) => {}
                result => return result,
            }
            self.count.fetch_add(1, Ordering::Relaxed);
            if !self.is_at_once {
                tokio::time::sleep(backoff.mul_f64(fastrand::f64())).await;
            }
            backoff = LONGEST_BACKOFF.min(backoff * 2);
        }
    }

    /// The retries so far.
    pub fn count(&self) -> u64 {
        self.count.load(Ordering::Relaxed)
    }
}

fn is_conflict(error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code());
    matches!(code.as_deref(), Some("40001" | "40P01"))
}

/// One figure from each of several rounds. It displays as a ratio with its range.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    /// The lowest.
    pub least: f64,
    /// The middle one, or the mean of the two in the middle.
    pub median: f64,
    /// The highest.
    pub most: f64,
}

impl Spread {
    /// There must be at least one value.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut sorted = Vec::from_iter(values);
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len() - 1;
        Self {
            least: sorted[0],
            median: sorted[last / 2].midpoint(sorted[last.div_ceil(2)]),
            most: sorted[last],
        }
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2}x ({:.2} to {:.2})", self.median, self.least, self.most)
    }
}
