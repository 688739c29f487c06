//! Clients that call SmallBank's real functions, each through a recorder of its own.

use std::cell::Cell;
use std::time::Duration;

use futures_util::future::try_join_all;
use repmila_sqlx::__private::{Call, Plan};
use repmila_sqlx::{Db, Failure, Level, Source};
use smallbank::bank::customer;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::recorder::Recorder;
use super::{Attempt, CUSTOMERS, Fate};
use crate::Result;
use crate::planned::plain;

const CLIENTS: usize = 6;

/// Ends a load that has stopped making progress.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug)]
pub enum Mode {
    /// Under whichever candidate plan is selected.
    Planned,
    /// The SQL as written, all at one level.
    Plain(Level),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    /// The default policy, which leaves out BEGIN and COMMIT where it can.
    Direct,
    /// For a pooler in transaction mode that does not track prepared statements.
    Pooled,
}

pub struct Load {
    clients: Vec<Client>,
    commits: watch::Sender<usize>,
}

struct Client {
    db: Db,
    recorder: Recorder,
}

impl Load {
    pub async fn connect(server: &PgConnectOptions, transport: Transport) -> Result<Self> {
        let mut clients = Vec::new();
        for _ in 0..CLIENTS {
            let recorder = Recorder::new(server).await?;
            let options = recorder.options.clone();
            let options = match transport {
                Transport::Direct => options,
                Transport::Pooled => options.statement_cache_capacity(0),
            };
            let db = Db::connect_with(PgPoolOptions::new().max_connections(1), options).await?;
            clients.push(Client { db, recorder });
        }
        Ok(Self { clients, commits: watch::Sender::new(0) })
    }

    /// Ends once this many more calls have committed.
    pub async fn commits(&self, more: usize) -> Result<()> {
        let (goal, mut commits) = (*self.commits.borrow() + more, self.commits.subscribe());
        timeout(PATIENCE, commits.wait_for(|commits| *commits >= goal)).await??;
        Ok(())
    }

    /// Keeps every client busy until `script` ends. A call may fail only if it is `excused`.
    pub async fn run(
        &self,
        mode: Mode,
        excused: fn(&sqlx::Error) -> bool,
        script: impl Future<Output = Result<()>>,
    ) -> Result<Vec<Attempt>> {
        let over = Cell::new(false);
        let plan = match mode {
            Mode::Planned => None,
            Mode::Plain(level) => Some(plain(level)),
        };
        let work = async |client: &Client| -> Result<_> {
            let mut attempts = Vec::new();
            while !over.get() {
                let fate = match client.call(plan).await {
                    Ok(()) => Fate::Committed,
                    Err(error) => match Failure::of(&error) {
                        Some(Failure::RetriesExhausted) => Fate::Aborted,
                        _ if !excused(&error) => return Err(error.into()),
                        Some(Failure::OutcomeUnknown) => Fate::Unknown,
                        _ => Fate::Aborted,
                    },
                };
                attempts.extend(client.recorder.take(fate));
                match fate {
                    Fate::Committed => self.commits.send_modify(|commits| *commits += 1),
                    // Leaves the processor to a server that is starting.
                    _ => sleep(Duration::from_millis(10)).await,
                }
            }
            Ok(attempts)
        };
        let script = async { script.await.map(|()| over.set(true)) };
        let (attempts, ()) = tokio::try_join!(try_join_all(self.clients.iter().map(work)), script)?;
        Ok(attempts.concat())
    }
}

impl Client {
    async fn call(&self, plain: Option<&'static Plan>) -> sqlx::Result<()> {
        let choice = fastrand::u8(..12);
        let [first, second] = [(); 2].map(|()| customer(fastrand::u32(..CUSTOMERS)));
        match plain {
            None => request(&self.db, choice, &first, &second).await,
            // A function that joins a transaction runs under that one's plan.
            Some(plan) => {
                Call::new(plan, &mut &self.db)
                    .run(async |tx| request(tx, choice, &first, &second).await)
                    .await
            }
        }
    }
}

async fn request(source: impl Source, choice: u8, first: &str, second: &str) -> sqlx::Result<()> {
    match choice {
        0..4 => smallbank::balance(source, first).await.map(drop),
        4 => smallbank::deposit_checking(source, first, 1).await,
        5..8 => smallbank::transact_savings(source, first, 1).await,
        8..11 => smallbank::write_check(source, first, 1).await.map(drop),
        _ => smallbank::amalgamate(source, first, second).await,
    }
}
