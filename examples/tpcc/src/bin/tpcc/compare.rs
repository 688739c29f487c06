//! RePMILA against plain sqlx, in interleaved runs on one database.

use std::sync::Arc;

use repmila_sqlx::Level;
use repmila_test_postgres::{Database, Spread};
use sqlx::PgPool;
use tpcc::harness::driver::{self, Client, Load};
use tpcc::harness::plain::Plain;
use tpcc::harness::population;

use crate::{Result, connect};

struct Contender {
    name: &'static str,
    client: Arc<Client>,
    commits: Vec<f64>,
    retries: Vec<f64>,
    gave_up: u32,
}

impl Contender {
    fn new((name, client): (&'static str, Client)) -> Self {
        Self { name, client: client.into(), commits: Vec::new(), retries: Vec::new(), gave_up: 0 }
    }

    async fn measure(&mut self, load: Load) -> Result<()> {
        let before = self.client.retries();
        let tally = driver::run(&self.client, load).await?;
        self.commits.push(tally.per_second);
        self.retries.push((self.client.retries() - before) as f64 / f64::from(tally.committed));
        self.gave_up += tally.gave_up;
        eprintln!("  {}: {:.0} commits a second", self.name, tally.per_second);
        Ok(())
    }
}

pub async fn run(database: &Database, admin: &PgPool, load: Load, rounds: u8) -> Result<()> {
    let (pool, db) = (database.pool(load.clients.into()).await?, connect(database, load).await?);
    let serializable = Plain::new(pool.clone(), |_| Level::Serializable);
    let unsafe_plain = Plain::new(pool, |_| Level::ReadCommitted);
    let mut contenders = [
        ("plain sqlx, SERIALIZABLE", Client::Plain(serializable)),
        ("plain sqlx, READ COMMITTED (unsafe)", Client::Plain(unsafe_plain)),
        ("RePMILA", Client::Annotated(db)),
    ]
    .map(Contender::new);

    // Opens the connections and prepares the statements.
    for contender in &contenders {
        driver::run(&contender.client, Load { requests: load.requests / 5, ..load }).await?;
    }
    for round in 1..=rounds {
        eprintln!("Round {round} of {rounds}");
        let load = Load { seed: fastrand::u64(..), ..load };
        // The tables grow, so nobody may always go first.
        let mut turns: Vec<_> = contenders.iter_mut().collect();
        if round % 2 == 0 {
            turns.reverse();
        }
        for contender in turns {
            population::tidy(admin).await?;
            contender.measure(load).await?;
        }
    }
    print_table(&contenders);
    Ok(())
}

/// The last contender is RePMILA.
fn print_table(contenders: &[Contender]) {
    let Some(ours) = contenders.last() else { return };
    println!("{:36} commits/s  retries/commit  gave up  RePMILA against it", "");
    for Contender { name, commits, retries, gave_up, .. } in contenders {
        let ratio = Spread::of(ours.commits.iter().zip(commits).map(|(ours, other)| ours / other));
        let commits = Spread::of(commits.iter().copied()).median;
        let retries = Spread::of(retries.iter().copied()).median;
        println!("{name:36} {commits:9.0} {retries:15.2} {gave_up:8}  {ratio}");
    }
}
