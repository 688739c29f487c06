//! Runs SmallBank on a PostgreSQL server of its own.

mod bench;
mod demo;
mod driver;
mod experiments;
mod overhead;
mod plain;
mod plot;
mod request;
mod targets;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, Subcommand, value_parser};
use repmila_sqlx::Db;
use repmila_sqlx::tuning::Tuning;
use repmila_test_postgres::{Durability, Server};
use sqlx::postgres::PgPoolOptions;
use tracing_subscriber::EnvFilter;

use crate::bench::Bench;
use crate::driver::Timing;
use crate::experiments::Grid;
use crate::request::{CUSTOMERS, Load};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const OPENING_BALANCE: i64 = 10_000;

/// SmallBank at its lowest safe isolation levels. With no command, prints the plan, runs the load
/// and checks the money. RUST_LOG=repmila=debug shows each call with its level.
#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    /// Concurrent clients [default: 32; for targets and experiments, 100]
    #[arg(long, global = true, value_parser = value_parser!(u32).range(1..=140))]
    clients: Option<u32>,
    /// The probability of a hot customer, with no command and for tune
    #[arg(long, global = true, default_value_t = 0.9, value_parser = |text: &str| within(text, 0.0, 1.0))]
    hotspot: f64,
    /// The length of each measurement [default: 5; with --quick, 1]
    #[arg(long, global = true, value_parser = |text: &str| within(text, 0.01, 86_400.0))]
    seconds: Option<f64>,
    /// How often each measurement is made [default: 5; with --quick, 1]
    #[arg(long, global = true, value_parser = value_parser!(u8).range(1..))]
    rounds: Option<u8>,
    /// Fewer and shorter measurements
    #[arg(long, global = true)]
    quick: bool,
    /// Milliseconds to add to each round trip
    #[arg(long, global = true, default_value_t = 0, value_parser = value_parser!(u64).range(..=1000))]
    delay: u64,
    /// The folder for CSV files and plots
    #[arg(long, global = true, default_value = "target/smallbank")]
    out: PathBuf,
}

#[derive(Subcommand)]
enum Command {
    /// Compare with plain sqlx, and show where the gain comes from
    Targets {
        /// Measure only the load with this much contention
        #[arg(long)]
        only: Option<targets::Contention>,
    },
    /// Measure what the attribute costs one client
    Overhead,
    /// Repeat the paper's experiments
    Experiments,
    /// Rank the choices of promotions by throughput
    Tune,
}

fn within(text: &str, least: f64, most: f64) -> std::result::Result<f64, String> {
    let number = text.parse().ok().filter(|number| (least..=most).contains(number));
    number.ok_or_else(|| format!("expected a number from {least} to {most}"))
}

#[tokio::main]
async fn main() -> ExitCode {
    let logs = tracing_subscriber::fmt().with_env_filter(EnvFilter::from_default_env());
    logs.with_writer(io::stderr).with_ansi(io::stderr().is_terminal()).init();
    match run(Arguments::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run(arguments: Arguments) -> Result<()> {
    let (seconds, rounds, grid) =
        if arguments.quick { (1.0, 1, Grid::QUICK) } else { (5.0, 5, Grid::FULL) };
    let measured = Duration::from_secs_f64(arguments.seconds.unwrap_or(seconds));
    let timing = Timing { warm_up: measured / 5, measured };
    let rounds = arguments.rounds.map_or(rounds, usize::from);
    let load = Load::even(arguments.clients.unwrap_or(32), arguments.hotspot);

    let server = Server::start(Durability::On).await?;
    let database = server.database().await?.with_delay(Duration::from_millis(arguments.delay))?;
    let db =
        Db::connect_with(PgPoolOptions::new().max_connections(load.clients), database.options())
            .await?
            .with_hand_off(true);
    smallbank::bank::create(db.pool(), CUSTOMERS, OPENING_BALANCE).await?;
    db.verify(smallbank::workload()).await?;

    match arguments.command {
        None => demo::run(db, load, measured).await,
        Some(Command::Overhead) => overhead::run(database.options(), timing, rounds).await,
        Some(Command::Tune) => {
            let tuning =
                Tuning::new(smallbank::workload()).clients(load.clients as usize).rounds(rounds);
            let request = move |_| {
                let (db, request) = (db.clone(), load.request(&mut fastrand::Rng::new()));
                async move { request.send(&db).await }
            };
            println!("{}", tuning.warm_up(timing.warm_up).duration(measured).run(request).await);
            Ok(())
        }
        Some(command @ (Command::Targets { .. } | Command::Experiments)) => {
            let (clients, out) = (arguments.clients.unwrap_or(100), &arguments.out);
            std::fs::create_dir_all(out)?;
            let bench = Bench::new(database.options(), clients, timing, rounds).await?;
            match command {
                Command::Targets { only } => targets::run(bench, clients, only, out).await?,
                _ => experiments::run(bench, clients, grid, out).await?,
            }
            println!("\nThe measurements and plots are in {}", out.display());
            Ok(())
        }
    }
}
