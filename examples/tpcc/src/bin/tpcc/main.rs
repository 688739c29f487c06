//! Runs TPC-C on a PostgreSQL server of its own.

mod compare;

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::{Parser, Subcommand, value_parser};
use repmila_sqlx::Db;
use repmila_test_postgres::{Database, Durability, Server};
use sqlx::PgPool;
use sqlx::postgres::PgPoolOptions;
use tpcc::harness::consistency;
use tpcc::harness::driver::{self, Client, Load};
use tpcc::harness::population::{self, Scale};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// TPC-C at its lowest safe isolation levels. With no command, runs the load once, prints each
/// function's level and retries, and checks consistency conditions 1 to 4.
#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    /// Warehouses
    #[arg(long, global = true, default_value_t = 2, value_parser = value_parser!(i32).range(1..=100))]
    warehouses: i32,
    /// Concurrent clients
    #[arg(long, global = true, default_value_t = 32, value_parser = value_parser!(u16).range(1..=140))]
    clients: u16,
    /// Requests in each run
    #[arg(long, global = true, default_value_t = 5000, value_parser = value_parser!(u32).range(200..=100_000_000))]
    requests: u32,
    /// A hundredth of the items, customers and orders
    #[arg(long, global = true)]
    small: bool,
    /// Milliseconds to add to each round trip
    #[arg(long, global = true, default_value_t = 0, value_parser = value_parser!(u64).range(..=1000))]
    delay: u64,
}

#[derive(Subcommand)]
enum Command {
    /// Compare with plain sqlx at SERIALIZABLE and at READ COMMITTED
    Compare {
        /// How often each measurement is made
        #[arg(long, default_value_t = 5, value_parser = value_parser!(u8).range(1..))]
        rounds: u8,
    },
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
    let Arguments { command, warehouses, clients, requests, small, delay } = arguments;
    let scale = if small { Scale::small(warehouses) } else { Scale::full(warehouses) };
    let load = Load { scale, clients, requests, seed: fastrand::u64(..) };

    let server = Server::start(Durability::On).await?;
    let database = server.database().await?.with_delay(Duration::from_millis(delay))?;
    let pool = database.pool(1).await?;
    eprintln!("Loading {warehouses} warehouses");
    population::load(&pool, scale).await?;
    Db::new(pool.clone()).verify(tpcc::workload()).await?;

    match command {
        None => demonstrate(&database, load).await?,
        Some(Command::Compare { rounds }) => compare::run(&database, &pool, load, rounds).await?,
    }
    check(&pool).await?;
    println!("\nConsistency conditions 1 to 4 hold.");
    Ok(())
}

async fn demonstrate(database: &Database, load: Load) -> Result<()> {
    let db = connect(database, load).await?;
    let tally = driver::run(&Arc::new(Client::Annotated(db.clone())), load).await?;
    let counters = db.counters();
    println!("function      level            committed  conflicts  lock timeouts");
    for (function, level) in tpcc::workload().levels() {
        let calls = counters.get(function).copied().unwrap_or_default();
        let (committed, timeouts) = (calls.committed, calls.retries.lock_timeouts);
        let conflicts = calls.retries.serialization_failures + calls.retries.deadlocks;
        let level = level.to_string();
        println!("{function:13} {level:16} {committed:9} {conflicts:10} {timeouts:14}");
    }
    println!(
        "\n{:.0} commits a second; {} orders named an unused item; {} calls ran out of retries.",
        tally.per_second, tally.rolled_back, tally.gave_up
    );
    Ok(())
}

async fn connect(database: &Database, load: Load) -> sqlx::Result<Db> {
    let pool = PgPoolOptions::new().max_connections(load.clients.into());
    Ok(Db::connect_with(pool, database.options()).await?.with_hand_off(true))
}

async fn check(pool: &PgPool) -> Result<()> {
    match consistency::broken(pool).await?.as_slice() {
        [] => Ok(()),
        broken => Err(format!("these consistency conditions do not hold: {broken:?}").into()),
    }
}
