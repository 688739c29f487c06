//! Keeps concurrent users busy, and counts their calls.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use repmila_sqlx::{Db, Failure};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::plain::Plain;
use super::request::{Mix, Request, Response, User};

/// What the requests are sent through.
#[derive(Debug)]
pub enum Client {
    /// The annotated functions.
    Annotated(Db),
    /// The same statements on plain sqlx.
    Plain(Plain),
}

impl Client {
    async fn send(&self, request: &Request) -> sqlx::Result<Response> {
        match self {
            Self::Annotated(db) => request.send(db).await,
            Self::Plain(plain) => plain.send(request).await,
        }
    }

    fn retries(&self) -> u64 {
        match self {
            Self::Annotated(db) => db.counters().values().map(|calls| calls.retries.total()).sum(),
            Self::Plain(plain) => plain.retries.count(),
        }
    }
}

/// The shape of a run.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    /// How many tenants the requests are spread over.
    pub tenants: i64,
    /// Concurrent users.
    pub clients: u16,
    /// What they ask for.
    pub mix: Mix,
    /// When they stop.
    pub length: Length,
}

/// When a run ends.
#[derive(Clone, Copy, Debug)]
pub enum Length {
    /// After this time. A call that is still running then is dropped.
    Time(Duration),
    /// Once each user has made this many calls.
    Calls(u32),
}

/// What a run has done.
#[derive(Clone, Copy, Debug)]
pub struct Tally {
    /// The calls that have committed.
    pub commits: u64,
    /// The attempts that were run again.
    pub retries: u64,
}

/// Runs the load. Any error but running out of retries fails the run.
pub async fn run(client: &Arc<Client>, load: Load) -> sqlx::Result<Tally> {
    let commits = Arc::new(AtomicU64::new(0));
    let earlier_retries = client.retries();
    let users =
        (0..load.clients).map(|_| keep_sending(Arc::clone(client), load, Arc::clone(&commits)));
    for result in users.collect::<JoinSet<_>>().join_all().await {
        result?;
    }
    Ok(Tally {
        commits: commits.load(Ordering::Relaxed),
        retries: client.retries() - earlier_retries,
    })
}

async fn keep_sending(
    client: Arc<Client>,
    load: Load,
    commits: Arc<AtomicU64>,
) -> sqlx::Result<()> {
    let user = User::new(fastrand::u64(..), load.tenants, load.mix);
    match load.length {
        Length::Calls(calls) => send_calls(&client, user, calls, &commits).await,
        Length::Time(time) => {
            timeout(time, send_calls(&client, user, u32::MAX, &commits)).await.unwrap_or(Ok(()))
        }
    }
}

async fn send_calls(
    client: &Client,
    mut user: User,
    calls: u32,
    commits: &AtomicU64,
) -> sqlx::Result<()> {
    for _ in 0..calls {
        let request = user.request();
        match client.send(&request).await {
            Ok(response) => {
                user.learn(&request, &response);
                commits.fetch_add(1, Ordering::Relaxed);
            }
            Err(error) if Failure::of(&error) == Some(Failure::RetriesExhausted) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
