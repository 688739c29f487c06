//! Measures several contenders under one load, interleaved.

use std::fmt::Write;

use repmila_sqlx::__private::{Candidate, Selector};
use repmila_sqlx::{Db, Level, Policy};
pub use repmila_test_postgres::Spread;
use sqlx::PgPool;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};

use crate::Result;
use crate::driver::{Client, Measurement, Timing, measure};
use crate::plain::{Levels, Locks, Plain};
use crate::request::Load;

#[derive(Clone)]
pub struct Contender {
    pub name: String,
    pub way: Way,
}

#[derive(Clone)]
pub enum Way {
    Plain(Levels, Locks),
    Annotated(Setup),
}

/// How the annotated functions run. The default is what a user of `Db::connect` gets.
#[derive(Clone, Default)]
pub struct Setup {
    pub candidate: usize,
    pub raised: Vec<(&'static str, Level)>,
    pub policy: Policy,
    /// The pool pings a connection before each call, as sqlx's does by default, and after each.
    pub ping: bool,
}

impl Contender {
    pub fn plain(name: &str, levels: Levels, locks: Locks) -> Self {
        Self { name: name.into(), way: Way::Plain(levels, locks) }
    }

    pub fn annotated(name: &str, setup: Setup) -> Self {
        Self { name: name.into(), way: Way::Annotated(setup) }
    }
}

/// One contender's measurements under one load, a round each.
pub struct Rounds(Vec<Measurement>);

impl Rounds {
    pub fn median(&self, of: impl Fn(&Measurement) -> f64) -> f64 {
        Spread::of(self.0.iter().map(of)).median
    }

    pub fn commits(&self) -> Spread {
        Spread::of(self.0.iter().map(|round| round.commits))
    }

    /// Throughput as a multiple of that of `baseline`, round by round.
    pub fn against(&self, baseline: &Self) -> Spread {
        Spread::of(
            self.0.iter().zip(&baseline.0).map(|(ours, theirs)| ours.commits / theirs.commits),
        )
    }
}

pub struct Bench {
    pinging: PgPool,
    unpinged: PgPool,
    selector: Selector,
    timing: Timing,
    rounds: usize,
    /// Every measurement so far.
    pub csv: String,
}

impl Bench {
    /// Holds twice `clients` connections, so that no run pays for opening them.
    pub async fn new(
        options: PgConnectOptions,
        clients: u32,
        timing: Timing,
        rounds: usize,
    ) -> Result<Self> {
        let pool = PgPoolOptions::new()
            .min_connections(clients)
            .max_connections(clients)
            .max_lifetime(None)
            .idle_timeout(None);
        let header = "experiment,contender,clients,hotspot,mix,round,commits_per_s,serialization_failures_per_s,\
                      deadlocks_per_s,lock_timeouts_per_s,gave_up_per_s,p50_ms,p99_ms\n";
        Ok(Self {
            pinging: pool.clone().connect_with(options.clone()).await?,
            unpinged: Db::connect_with(pool, options).await?.pool().clone(),
            selector: Selector::new(smallbank::workload()).await,
            timing,
            rounds,
            csv: header.into(),
        })
    }

    pub fn candidates(&self) -> &'static [Candidate] {
        self.selector.candidates()
    }

    pub async fn compare(
        &mut self,
        experiment: &str,
        contenders: &[Contender],
        load: Load,
    ) -> Result<Vec<Rounds>> {
        let mut results: Vec<_> = contenders.iter().map(|_| Rounds(Vec::new())).collect();
        let Load { clients, hotspot, mix } = load;
        for round in 1..=self.rounds {
            let mut order: Vec<_> = contenders.iter().zip(&mut results).collect();
            // So that a drift in the machine's speed favours neither end of the list.
            if round % 2 == 0 {
                order.reverse();
            }
            for (Contender { name, way }, Rounds(rounds)) in order {
                let client = self.client(way).await;
                let run = measure(&self.pinging, client, load, self.timing).await?;
                eprintln!(
                    "{experiment}, hotspot {hotspot}, {mix}, round {round}: {:6.0}/s  {name}",
                    run.commits
                );
                write!(self.csv, "{experiment},\"{name}\",{clients},{hotspot},{mix},{round}")?;
                for rate in [
                    run.commits,
                    run.serialization_failures,
                    run.deadlocks,
                    run.lock_timeouts,
                    run.gave_up,
                ] {
                    write!(self.csv, ",{rate:.1}")?;
                }
                writeln!(self.csv, ",{:.2},{:.2}", run.p50_ms, run.p99_ms)?;
                rounds.push(run);
            }
        }
        Ok(results)
    }

    async fn client(&mut self, way: &Way) -> Client {
        match way {
            Way::Plain(levels, locks) => {
                Client::Plain(Plain::new(self.pinging.clone(), *levels, *locks))
            }
            Way::Annotated(setup) => {
                self.selector.select(setup.candidate, &setup.raised).await;
                let pool = if setup.ping { &self.pinging } else { &self.unpinged };
                let db = Db::new(pool.clone()).with_hand_off(!setup.ping);
                Client::Annotated(db.with_policy(setup.policy.clone()))
            }
        }
    }
}
