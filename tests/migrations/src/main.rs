//! Long runs of the comparison between the build's schema and PostgreSQL's.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use repmila_migration_tests::{Bench, Error, Outcome, Tally};

/// Compares the schema that the build reads with PostgreSQL's catalog, after each migration.
#[derive(Parser)]
struct Arguments {
    /// An application's folder of migrations, to run in place of generated ones.
    folder: Option<PathBuf>,
    /// The first seed.
    #[arg(long, default_value_t = 0)]
    from: u64,
    /// The number of seeds.
    #[arg(long, default_value_t = 100)]
    seeds: u64,
    /// Compare only after every so many of an application's migrations.
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    stride: u16,
    /// Also dump each final database with this program, and compare with the model of the dump.
    #[arg(long, value_name = "PATH")]
    pg_dump: Option<PathBuf>,
    /// Print the migrations of each generated history that differs.
    #[arg(long)]
    verbose: bool,
}

#[derive(Default)]
struct Totals {
    tally: Tally,
    refused: usize,
    wrong: usize,
}

impl Totals {
    fn add(&mut self, label: &str, outcome: &Outcome) {
        self.tally += outcome.tally;
        for refusal in &outcome.refusals {
            println!("{label} is refused: {refusal}");
        }
        if !outcome.refusals.is_empty() {
            self.refused += 1;
        } else if !outcome.differences.is_empty() {
            self.wrong += 1;
            println!("{label} differs:\n  {}", outcome.differences.join("\n  "));
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<ExitCode, Error> {
    let arguments = Arguments::parse();
    let mut bench = Bench::new().await?;
    let mut totals = Totals::default();
    let count = if arguments.folder.is_some() { 1 } else { arguments.seeds };
    for seed in arguments.from..arguments.from.saturating_add(count) {
        let (label, outcome) = match &arguments.folder {
            Some(folder) => (
                folder.display().to_string(),
                bench.existing(folder, arguments.stride.into()).await?,
            ),
            None => (format!("seed {seed}"), bench.generated(seed).await?),
        };
        totals.add(&label, &outcome);
        if arguments.verbose && !(outcome.differences.is_empty() && outcome.refusals.is_empty()) {
            println!("{}", outcome.migrations.join("-- The next migration:\n"));
        }
        if let Some(pg_dump) = &arguments.pg_dump {
            totals.add(&format!("the dump of {label}"), &bench.dumped(pg_dump).await?);
        }
    }
    let Totals { tally: Tally { statements, comparisons, sure, possible }, refused, wrong } =
        totals;
    println!(
        "{statements} generated statements, {comparisons} comparisons, {sure} sure and {possible} possible objects; {refused} refused, {wrong} wrong"
    );
    Ok(if wrong == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
