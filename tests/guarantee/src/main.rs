//! Runs the long versions of the tests, and prints the figures in `docs/evidence.md`.

use std::num::NonZeroUsize;
use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{io, thread};

use clap::{Args, Parser};
use repmila_guarantee_tests::Result;
use repmila_guarantee_tests::campaign::{Campaign, SCENARIOS};
use repmila_guarantee_tests::compiled::{Sample, compile};
use repmila_guarantee_tests::control::Control;
use repmila_guarantee_tests::generate::{ALONE, Generated, features};
use repmila_guarantee_tests::history::{self, Fate, Load, Mode, Transport};
use repmila_guarantee_tests::planned::{Planned, Refusal};
use repmila_guarantee_tests::replay::{
    Figures, Replay, Script, Terminals, counterexamples_one_level_down, reports_of,
    smallbank_plans, timeline,
};
use repmila_guarantee_tests::tally::Tally;
use repmila_guarantee_tests::trial::Fault;
use repmila_sqlx::__private::Selector;
use repmila_sqlx::Level;
use repmila_test_postgres::Database;
use tokio::task::spawn_blocking;

#[derive(Parser)]
enum Command {
    /// Searches generated applications for executions that are not serializable
    Applications(Search),
    /// Compiles generated applications, compares them with the interpreter, and races them
    Compiled {
        /// The first seed
        #[arg(long, default_value_t = 0)]
        from: u64,
        /// How many applications
        #[arg(long, default_value_t = 100)]
        count: usize,
    },
    /// Prints the application that a seed gives, and its plan
    Show { seed: u64 },
    /// Prints the levels of each application that is a scene alone, with its near miss. It needs no server
    Levels(Seeds),
    /// Checks histories of SmallBank under load, for each choice of promotions
    Histories {
        /// Commits in each history
        #[arg(long, default_value_t = 2000)]
        commits: usize,
    },
    /// Replays the counterexamples of SmallBank and of generated applications
    Counterexamples(Replays),
    /// Is one instance of SmallBank behind a pooler, and prints what it saw as JSON
    #[command(hide = true)]
    Instance { url: String, commits: usize },
}

#[derive(Args)]
struct Seeds {
    /// The first seed
    #[arg(long, default_value_t = 0)]
    from: u64,
    /// How many seeds
    #[arg(long, default_value_t = 5000)]
    count: u64,
    /// Skips the seeds whose application has no feature or near miss with this text in its name
    #[arg(long)]
    feature: Option<String>,
}

#[derive(Args)]
struct Search {
    #[command(flatten)]
    seeds: Seeds,
    /// Sets of rows and calls for each application
    #[arg(long, default_value_t = SCENARIOS)]
    scenarios: usize,
    /// Runs at the levels of a wrong analysis, and succeeds only if that is caught
    #[arg(long)]
    control: Option<Control>,
    /// How many applications are tried at once, each in a database of its own
    #[arg(long, default_value = "1")]
    jobs: NonZeroUsize,
    /// Prints only the seed and the kind of each fault, without shrinking it
    #[arg(long)]
    brief: bool,
}

impl Seeds {
    fn selects(&self, seed: u64) -> bool {
        let Some(text) = &self.feature else { return true };
        let application = Generated::new(seed).application;
        application.comments().any(|comment| comment.contains(text))
            || features()
                .any(|feature| feature.name.contains(text) && (feature.is_in)(&application))
    }
}

#[derive(Args)]
struct Replays {
    /// The first seed
    #[arg(long, default_value_t = 0)]
    from: u64,
    /// How many seeds
    #[arg(long, default_value_t = 300)]
    count: u64,
    /// Also runs the scripts with the applications' own SQL, on their own schemas
    #[arg(long)]
    own_schema: bool,
    /// Prints each counterexample that is not real
    #[arg(long)]
    list: bool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<ExitCode> {
    let holds = match Command::parse() {
        Command::Applications(search) => applications(&search)?,
        Command::Compiled { from, count } => {
            spawn_blocking(move || compiled(from, count)).await??
        }
        Command::Show { seed } => show(seed).map(|()| true)?,
        Command::Levels(seeds) => levels(&seeds).map(|()| true)?,
        Command::Histories { commits } => histories(commits).await?,
        Command::Counterexamples(replays) => counterexamples(&replays).await?,
        Command::Instance { url, commits } => instance(&url, commits).await.map(|()| true)?,
    };
    Ok(if holds { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn applications(search: &Search) -> Result<bool> {
    let next_seed = AtomicU64::new(search.seeds.from);
    let mut tally = Tally::default();
    thread::scope(|scope| -> Result<()> {
        let jobs: Vec<_> =
            (0..search.jobs.get()).map(|_| scope.spawn(|| job(search, &next_seed))).collect();
        for job in jobs {
            tally.add(job.join().map_err(|_| "a job panicked")??);
        }
        Ok(())
    })?;
    println!("{tally}");
    Ok(match search.control {
        Some(_) => tally.faults.contains_key(&Fault::Violation),
        None => tally.faults.is_empty(),
    })
}

/// Tries seeds until the search has none left.
#[tokio::main(flavor = "current_thread")]
async fn job(search: &Search, next_seed: &AtomicU64) -> Result<Tally> {
    let mut campaign = Campaign::new(search.control).await?;
    loop {
        let seed = next_seed.fetch_add(1, Ordering::Relaxed);
        if seed - search.seeds.from >= search.seeds.count {
            return Ok(campaign.tally);
        }
        if !search.seeds.selects(seed) {
            continue;
        }
        let found = campaign.attack(seed, search.scenarios).await;
        match found.map_err(|error| format!("seed {seed}: {error}"))? {
            Some(finding) if search.brief || search.control.is_some() => {
                println!("seed {seed}: {:?}", finding.fault);
            }
            Some(finding) => println!("seed {seed}: {}", campaign.shrink(finding).await?),
            None => {}
        }
        if (seed + 1).is_multiple_of(500) {
            eprintln!("seed {seed} done");
        }
    }
}

fn compiled(from: u64, count: usize) -> Result<bool> {
    let (seeds, samples): (Vec<_>, Vec<_>) = Sample::generate(from, count)?.into_iter().unzip();
    let programs = compile("sample", &samples)?;
    let mut schedules = 0;
    let mut faults = 0;
    for ((seed, sample), program) in seeds.iter().zip(&samples).zip(&programs) {
        match sample.check_interpreter(program).and_then(|()| Sample::race(program)) {
            Ok(count) => schedules += count,
            Err(fault) => {
                println!("seed {seed}: {fault}");
                faults += 1;
            }
        }
    }
    println!("applications compiled: {count}, schedules that hold: {schedules}, faults: {faults}");
    Ok(faults == 0)
}

fn show(seed: u64) -> Result<()> {
    let application = Generated::new(seed).application;
    println!("{}\n{}", application.schema, application.source());
    match Planned::new(&application)? {
        Ok(planned) => println!("{planned}"),
        Err(Refusal(error)) => println!("{error}"),
    }
    Ok(())
}

fn levels(seeds: &Seeds) -> Result<()> {
    for seed in (seeds.from..seeds.from + seeds.count).filter(|seed| seeds.selects(*seed)) {
        let application = Generated::new(seed).application;
        if !application.notes(ALONE) {
            continue;
        }
        let notes: Vec<_> = application.comments().filter(|note| *note != ALONE).collect();
        let outcome = match Planned::new(&application)? {
            Ok(planned) => format!("{:?}", planned.levels()),
            Err(Refusal(error)) => error.lines().take(1).collect(),
        };
        println!("seed {seed}: {}: {outcome}", notes.join(", "));
    }
    Ok(())
}

async fn histories(commits: usize) -> Result<bool> {
    let (mut selector, mut holds) = (Selector::new(smallbank::workload()).await, true);
    for level in [Level::ReadCommitted, Level::RepeatableRead, Level::Serializable] {
        let clean = one_history(&format!("plain {level}"), Mode::Plain(level), commits).await?;
        holds &= clean == (level == Level::Serializable);
    }
    for (position, candidate) in selector.candidates().iter().enumerate() {
        selector.select(position, &[]).await;
        let name = format!("promote = {:?}", candidate.promote);
        holds &= one_history(&name, Mode::Planned, commits).await?;
    }
    Ok(holds)
}

async fn one_history(name: &str, mode: Mode, commits: usize) -> Result<bool> {
    let database = Database::new().await?;
    history::install(&database).await?;
    let load = Load::connect(&database.options(), Transport::Direct).await?;
    let attempts = load.run(mode, |_| false, load.commits(commits)).await?;
    let anomaly = history::audit(&database, &attempts).await?;
    let verdict = anomaly.as_ref().map_or("clean".to_owned(), |anomaly| format!("{anomaly:?}"));
    println!("{name}: {} commits, {verdict}", history::count(&attempts, Fate::Committed));
    Ok(anomaly.is_none())
}

async fn counterexamples(replays: &Replays) -> Result<bool> {
    let mut terminals = Terminals::new().await?;
    let mut smallbank = Figures::default();
    for (workload, levels) in smallbank_plans()? {
        for counterexample in counterexamples_one_level_down(&workload, &levels)? {
            smallbank.add(&counterexample, terminals.replay(&counterexample).await?);
        }
    }
    println!("SmallBank:{smallbank}");
    let mut generated = Figures::default();
    let mut on_own_schema = Figures::default();
    for seed in replays.from..replays.from + replays.count {
        let application = Generated::new(seed).application;
        let Ok(planned) = Planned::new(&application)? else { continue };
        let levels = planned.levels();
        for counterexample in counterexamples_one_level_down(&planned.workload, &levels)? {
            let outcome = terminals.replay(&counterexample).await?;
            if replays.list && outcome != Replay::Anomaly {
                println!("seed {seed}: {outcome:?}\n{}", timeline(&counterexample));
            }
            generated.add(&counterexample, outcome);
        }
        if !replays.own_schema {
            continue;
        }
        for report in reports_of(&application, &levels)? {
            let script = Script::on_schema(&report, &application.schema)?;
            let outcome = terminals.replay_script(&script).await?;
            if replays.list && outcome != Replay::Anomaly {
                println!("seed {seed}, on its own schema: {outcome:?}\n{}", report.script());
                terminals.error_of(&script).await.inspect(|error| println!("{error}"));
            }
            on_own_schema.add(&report.counterexample, outcome);
        }
    }
    println!("generated applications:{generated}");
    if replays.own_schema {
        println!("the same, on their own schemas:{on_own_schema}");
    }
    Ok(smallbank.all.keys().eq(&[Replay::Anomaly]) && generated.meet_targets())
}

async fn instance(url: &str, commits: usize) -> Result<()> {
    let load = Load::connect(&url.parse()?, Transport::Pooled).await?;
    // The instances start together, when their input is closed.
    println!("connected");
    io::read_to_string(io::stdin())?;
    let attempts = load.run(Mode::Planned, |_| false, load.commits(commits)).await?;
    Ok(serde_json::to_writer(io::stdout(), &attempts)?)
}
