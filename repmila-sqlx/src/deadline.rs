//! The time limit of a whole call.

use std::pin::Pin;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

/// The moment by which a call must end, if its policy sets one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Deadline(Option<Instant>);

impl Deadline {
    pub fn after(allowed: Option<Duration>) -> Self {
        Self(allowed.and_then(|allowed| Instant::now().checked_add(allowed)))
    }

    /// Runs `work`, or returns `None` if the deadline comes first. Once the deadline has passed,
    /// `work` is not even started.
    ///
    /// `work` is borrowed to keep this future small: an `async fn` reserves room twice for an
    /// argument that it owns and awaits.
    pub async fn bound<T>(self, work: Pin<&mut impl Future<Output = T>>) -> Option<T> {
        match self.0 {
            None => Some(work.await),
            Some(deadline) if deadline <= Instant::now() => None,
            Some(deadline) => timeout_at(deadline, work).await.ok(),
        }
    }
}
