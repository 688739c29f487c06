//! RePMILA against plain sqlx, and where its gain comes from.

use std::fs;
use std::path::Path;

use clap::ValueEnum;
use repmila_sqlx::{Level, Policy};

use crate::bench::{Bench, Contender, Rounds, Setup};
use crate::plain::{Levels, Locks};
use crate::request::{Function, Load};
use crate::{Result, plot};

const OURS: &str = "RePMILA";

/// One of the two loads.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Contention {
    High,
    Low,
}

/// Measures both loads, or the `only` one.
pub async fn run(
    mut bench: Bench,
    clients: u32,
    only: Option<Contention>,
    out: &Path,
) -> Result<()> {
    if only != Some(Contention::Low) {
        let contenders = under_contention();
        let load = Load::even(clients, 0.9);
        let results = bench.compare("high contention", &contenders, load).await?;
        print_table(load, &contenders, &results);
        let bars = contenders
            .iter()
            .zip(&results)
            .map(|(contender, rounds)| (contender, rounds.commits()));
        let title = format!("SmallBank, {clients} clients, hotspot 0.9: commits a second");
        plot::bars(&out.join("targets.svg"), &title, &bars.collect::<Vec<_>>())?;
    }
    if only != Some(Contention::High) {
        let contenders = [
            Contender::plain("READ COMMITTED (unsafe)", Levels::ReadCommitted, Locks::AsWritten),
            Contender::annotated(OURS, Setup::default()),
        ];
        let load = Load::even(clients.min(32), 0.1);
        print_table(load, &contenders, &bench.compare("low contention", &contenders, load).await?);
    }
    Ok(fs::write(out.join("targets.csv"), bench.csv)?)
}

/// The baselines, then one part of RePMILA at a time.
fn under_contention() -> Vec<Contender> {
    let raised = Function::ALL.map(|function| (function.name(), Level::Serializable)).into();
    vec![
        Contender::plain("SERIALIZABLE", Levels::Serializable, Locks::AsWritten),
        Contender::plain(
            "SERIALIZABLE, locks ordered by hand",
            Levels::Serializable,
            Locks::Ordered,
        ),
        Contender::plain(
            "READ COMMITTED, locks ordered by hand (unsafe)",
            Levels::ReadCommitted,
            Locks::Ordered,
        ),
        Contender::annotated(
            "planned levels alone",
            all_round_trips(Policy::new().lock_timeout(None)),
        ),
        Contender::annotated(
            "deadlock handling alone, at SERIALIZABLE",
            Setup { raised, ..all_round_trips(Policy::new()) },
        ),
        Contender::annotated(
            "planned levels and deadlock handling",
            all_round_trips(Policy::new()),
        ),
        Contender::annotated(OURS, Setup::default()),
    ]
}

fn all_round_trips(policy: Policy) -> Setup {
    Setup { policy: policy.omit_begin(false), ping: true, ..Setup::default() }
}

/// The last contender is RePMILA with its defaults.
fn print_table(load: Load, contenders: &[Contender], results: &[Rounds]) {
    let Some(ours) = results.last() else { return };
    println!("\nclients: {}, hotspot {}, {}", load.clients, load.hotspot, load.mix);
    println!("{:48} commits/s  aborts/s   p50 ms   p99 ms  {OURS} against it", "");
    for (Contender { name, .. }, rounds) in contenders.iter().zip(results) {
        let (commits, aborts) = (rounds.commits().median, rounds.median(|run| run.aborts()));
        let (p50, p99) = (rounds.median(|run| run.p50_ms), rounds.median(|run| run.p99_ms));
        let ratio = ours.against(rounds);
        println!("{name:48} {commits:9.0} {aborts:9.0} {p50:8.2} {p99:8.2}  {ratio}");
    }
}
