//! Runs the application on a PostgreSQL server of its own.

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::{Parser, Subcommand, value_parser};
use repmila_sqlx::{Db, Level};
use repmila_test_postgres::{Durability, Server, Spread};
use sqlx::PgPool;
use sqlx::postgres::PgPoolOptions;
use tenants::harness::driver::{self, Client, Length, Load};
use tenants::harness::plain::Plain;
use tenants::harness::request::Mix;
use tenants::harness::{self, invariants};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The tables are of one size, however few tenants the load is on.
const LEAST_TENANTS_STORED: i64 = 5000;

/// Quotas, gapless numbers, bookings and get-or-create, with no lock in the code. With no command, runs the
/// load as planned and then at plain READ COMMITTED, and checks the invariants after each.
#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    /// How many tenants the requests are spread over
    #[arg(long, global = true, default_value_t = 8, value_parser = value_parser!(i64).range(1..=1_000_000))]
    tenants: i64,
    /// Concurrent clients
    #[arg(long, global = true, default_value_t = 32, value_parser = value_parser!(u16).range(1..=140))]
    clients: u16,
    /// The length of each run
    #[arg(long, global = true, default_value_t = 3, value_parser = value_parser!(u64).range(1..=86_400))]
    seconds: u64,
    /// Send nothing but invoices, for this many tenants in each transaction
    #[arg(long, global = true, value_parser = value_parser!(u16).range(1..))]
    batch: Option<u16>,
    /// Milliseconds to add to each round trip
    #[arg(long, global = true, default_value_t = 0, value_parser = value_parser!(u64).range(..=1000))]
    delay: u64,
}

#[derive(Subcommand)]
enum Command {
    /// Compare with plain sqlx
    Compare {
        /// How often each measurement is made
        #[arg(long, default_value_t = 5, value_parser = value_parser!(u8).range(1..))]
        rounds: u8,
    },
}

/// One database, and the two pools that take turns on it.
struct Bench {
    annotated: Arc<Client>,
    pool: PgPool,
    load: Load,
}

#[tokio::main]
async fn main() -> ExitCode {
    match run(Arguments::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run(arguments: Arguments) -> Result<()> {
    let Arguments { command, tenants, clients, seconds, batch, delay } = arguments;
    let mix = batch.map_or(Mix::Everyday, |size| Mix::Batches(size.into()));
    let load = Load { tenants, clients, mix, length: Length::Time(Duration::from_secs(seconds)) };

    let server = Server::start(Durability::On).await?;
    let database = server.database().await?.with_delay(Duration::from_millis(delay))?;
    let pool = database.pool(clients.into()).await?;
    harness::create(&pool, tenants.max(LEAST_TENANTS_STORED)).await?;
    harness::add_history(&pool).await?;
    let options = PgPoolOptions::new().max_connections(clients.into());
    let db = Db::connect_with(options, database.options()).await?.with_hand_off(true);
    db.verify(tenants::workload()).await?;

    let bench = Bench { annotated: Arc::new(Client::Annotated(db)), pool, load };
    match command {
        None => bench.demonstrate().await,
        Some(Command::Compare { rounds }) => bench.compare(rounds, seconds as f64).await,
    }
}

impl Bench {
    fn plain(&self, level: Level) -> Plain {
        Plain::new(self.pool.clone(), level)
    }

    /// Runs the load on tables that have only their history.
    async fn run(&self, client: &Arc<Client>) -> Result<driver::Tally> {
        harness::clear(&self.pool).await?;
        Ok(driver::run(client, self.load).await?)
    }

    /// Runs the load, and fails if that breaks an invariant.
    async fn run_safely(&self, client: &Arc<Client>) -> Result<driver::Tally> {
        let tally = self.run(client).await?;
        match invariants::broken(&self.pool).await?.as_slice() {
            [] => Ok(tally),
            broken => Err(format!("these invariants do not hold: {broken:?}").into()),
        }
    }

    async fn demonstrate(&self) -> Result<()> {
        for (function, level) in tenants::workload().levels() {
            println!("{function:15} {level}");
        }
        let tally = self.run_safely(&self.annotated).await?;
        println!(
            "\nAs planned: {} commits, {} retries. All invariants hold.",
            tally.commits, tally.retries
        );

        let tally = self.run(&Arc::new(Client::Plain(self.plain(Level::ReadCommitted)))).await?;
        println!("At plain READ COMMITTED: {} commits.", tally.commits);
        for invariant in invariants::broken(&self.pool).await? {
            println!("  broken: {invariant}");
        }
        Ok(())
    }

    async fn compare(&self, rounds: u8, seconds: f64) -> Result<()> {
        let plain = |plain| Arc::new(Client::Plain(plain));
        let serializable = || self.plain(Level::Serializable);
        let mut contenders = [
            Contender::new(
                "SERIALIZABLE, retried at once",
                plain(serializable().retrying_at_once()),
            ),
            Contender::new("SERIALIZABLE, retried after a pause", plain(serializable())),
            Contender::new(UNSAFE, plain(self.plain(Level::ReadCommitted))),
            Contender::new("RePMILA", Arc::clone(&self.annotated)),
        ];
        // A first run opens the connections and prepares the statements.
        harness::clear(&self.pool).await?;
        let warm_up = Load { length: Length::Time(Duration::from_secs(1)), ..self.load };
        for contender in &contenders {
            driver::run(&contender.client, warm_up).await?;
        }
        for round in 0..rounds {
            let mut turns: Vec<_> = contenders.iter_mut().collect();
            if round % 2 == 1 {
                turns.reverse();
            }
            for Contender { name, client, tallies } in turns {
                let tally = match *name {
                    UNSAFE => self.run(client).await?,
                    _ => self.run_safely(client).await?,
                };
                tallies.push(tally);
            }
        }
        print_table(&contenders, seconds);
        Ok(())
    }
}

const UNSAFE: &str = "READ COMMITTED (unsafe)";

/// One way to send the load, with what it has done in each round.
struct Contender {
    name: &'static str,
    client: Arc<Client>,
    tallies: Vec<driver::Tally>,
}

impl Contender {
    fn new(name: &'static str, client: Arc<Client>) -> Self {
        Self { name, client, tallies: Vec::new() }
    }

    fn commits(&self) -> impl Iterator<Item = f64> {
        self.tallies.iter().map(|tally| tally.commits as f64)
    }
}

/// The last contender is RePMILA.
fn print_table(contenders: &[Contender], seconds: f64) {
    let Some(ours) = contenders.last() else { return };
    println!("{:36} commits/s  retries/commit  RePMILA against it", "");
    for contender in contenders {
        let rate = Spread::of(contender.commits()).median / seconds;
        let retries = contender.tallies.iter().map(|own| own.retries as f64 / own.commits as f64);
        let retries = Spread::of(retries).median;
        let ratio =
            Spread::of(ours.commits().zip(contender.commits()).map(|(ours, own)| ours / own));
        println!("{:36} {rate:9.0} {retries:15.2}  {ratio}", contender.name);
    }
}
