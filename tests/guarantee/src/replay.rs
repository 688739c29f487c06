//! Runs a counterexample's script on the server, and sees whether any serial order explains it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;

use futures_util::TryStreamExt;
use repmila_build::__private::{Analysis, Blueprints, Recorded, Report, with_stack};
use repmila_core::{Confirmation, Counterexample, Kind, Level, Workload};
use repmila_test_postgres::Database;
use sqlx::{AssertSqlSafe, Connection, Either, PgConnection, Row, raw_sql};

use crate::Result;
use crate::trial::{contents, permutations};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Replay {
    /// Everything committed, and no serial order gives the same results.
    Anomaly,
    /// Everything committed, with the results of a serial order.
    Serializable,
    /// A step had to wait for a lock.
    Blocked,
    /// A step failed to serialize.
    Aborted,
    /// A step met a duplicate key.
    Duplicate,
}

/// How many counterexamples have had each outcome.
#[derive(Default)]
pub struct Figures {
    pub all: BTreeMap<Replay, usize>,
    /// Only those that are marked as confirmed.
    pub confirmed: BTreeMap<Replay, usize>,
}

impl Figures {
    pub fn add(&mut self, counterexample: &Counterexample, outcome: Replay) {
        *self.all.entry(outcome).or_default() += 1;
        if counterexample.confirmation == Confirmation::Confirmed {
            *self.confirmed.entry(outcome).or_default() += 1;
        }
    }

    /// Whether at least 85% of all counterexamples are real, and at least 98% of the confirmed ones.
    pub fn meet_targets(&self) -> bool {
        percent_real(&self.all) >= 85.0 && percent_real(&self.confirmed) >= 98.0
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, outcomes) in [("all", &self.all), ("confirmed", &self.confirmed)] {
            let count: usize = outcomes.values().sum();
            write!(
                f,
                "\n  {name}: {:.1}% of {count} are real, {outcomes:?}",
                percent_real(outcomes)
            )?;
        }
        Ok(())
    }
}

/// It is 0 if there are no outcomes.
fn percent_real(outcomes: &BTreeMap<Replay, usize>) -> f64 {
    let real = outcomes.get(&Replay::Anomaly).copied().unwrap_or(0);
    100.0 * real as f64 / outcomes.values().sum::<usize>().max(1) as f64
}

/// The counterexample to each function's running one level lower.
pub fn counterexamples_one_level_down(
    workload: &Workload,
    levels: &[Level],
) -> Result<Vec<Counterexample>> {
    let one_level_down = |function: usize| {
        let mut lowered = levels.to_vec();
        lowered[function] = levels[function].lower()?;
        Some(workload.check(&lowered).ok_or_else(|| format!("{levels:?} is not the lowest").into()))
    };
    (0..levels.len()).filter_map(one_level_down).collect()
}

/// SmallBank's templates and levels under each choice of promotions, from its source.
pub fn smallbank_plans() -> Result<Vec<(Workload, Vec<Level>)>> {
    let folder =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/smallbank").canonicalize()?;
    let plans = with_stack(|| {
        let analysis = Analysis::of(&folder, Recorded::Keep);
        let (application, plan) = analysis.planned()?;
        let candidates = Blueprints::new(application, plan).candidates;
        Some(candidates.into_iter().map(|plan| (plan.workload, plan.levels)).collect())
    });
    Ok(plans.map_err(|problem| problem.text())?.ok_or("the build refuses SmallBank")?)
}

pub fn timeline(counterexample: &Counterexample) -> String {
    Report::new(counterexample.clone(), |_, _| None).timeline()
}

struct Script {
    set_up: String,
    tables: Vec<String>,
    /// Each statement with its terminal, counted from zero.
    steps: Vec<(usize, String)>,
}

impl Script {
    fn new(counterexample: &Counterexample) -> Result<Self> {
        let events = counterexample.steps.iter().filter_map(|step| step.event.as_ref());
        let events = events.filter(|event| event.operation.kind != Kind::AdvisoryLock);
        let tables: BTreeSet<_> = events.map(|event| event.operation.table.clone()).collect();
        let (mut set_up, mut steps, mut terminal) = (String::new(), Vec::new(), None);
        for line in Report::new(counterexample.clone(), |_, _| None).script().lines() {
            match (
                line.strip_prefix("-- step ").and_then(|rest| rest.split_once(", terminal ")),
                terminal,
            ) {
                (Some((_, number)), _) => terminal = Some(number.parse::<usize>()? - 1),
                _ if line.is_empty() || line.starts_with("--") => {}
                (_, Some(terminal)) => steps.push((terminal, line.to_owned())),
                (_, None) => set_up += line,
            }
        }
        Ok(Self { set_up, tables: tables.into_iter().collect(), steps })
    }
}

/// The numbers that each terminal was sent, and the final rows.
type Results = (Vec<Vec<Either<u64, i32>>>, Vec<String>);

pub struct Terminals {
    connections: Vec<PgConnection>,
    database: Database,
}

impl Terminals {
    pub async fn new() -> Result<Self> {
        Ok(Self { connections: Vec::new(), database: Database::new().await? })
    }

    pub async fn replay(&mut self, counterexample: &Counterexample) -> Result<Replay> {
        let (script, count) = (Script::new(counterexample)?, counterexample.transactions.len());
        while self.connections.len() < count {
            // One statement runs at a time, so any wait would last for ever.
            let options = self.database.options().options([("lock_timeout", "20ms")]);
            self.connections.push(PgConnection::connect_with(&options).await?);
        }
        let observed = match self.run(&script, script.steps.iter()).await? {
            Ok(observed) => observed,
            Err(failure) => return Ok(failure),
        };
        for order in permutations(&Vec::from_iter(0..count)) {
            let of = |terminal| script.steps.iter().filter(move |(own, _)| *own == terminal);
            if self
                .run(&script, order.into_iter().flat_map(of))
                .await?
                .is_ok_and(|serial| serial == observed)
            {
                return Ok(Replay::Serializable);
            }
        }
        Ok(Replay::Anomaly)
    }

    async fn run(
        &mut self,
        script: &Script,
        steps: impl Iterator<Item = &(usize, String)>,
    ) -> Result<std::result::Result<Results, Replay>> {
        let set_up = format!(
            "SET LOCAL lock_timeout = 0; DROP SCHEMA public CASCADE; CREATE SCHEMA public; {}",
            script.set_up
        );
        raw_sql(AssertSqlSafe(set_up)).execute(&mut self.connections[0]).await?;
        let mut answers = vec![Vec::new(); self.connections.len()];
        for (terminal, sql) in steps {
            match numbers(&mut self.connections[*terminal], sql).await {
                Ok(numbers) => answers[*terminal].extend(numbers),
                Err(error) => {
                    for connection in &mut self.connections {
                        raw_sql("ROLLBACK").execute(connection).await?;
                    }
                    return match error.as_database_error().and_then(|error| error.code()).as_deref()
                    {
                        Some("55P03") => Ok(Err(Replay::Blocked)),
                        Some("40001") => Ok(Err(Replay::Aborted)),
                        Some("23505") => Ok(Err(Replay::Duplicate)),
                        _ => Err(format!("{sql}: {error}").into()),
                    };
                }
            }
        }
        Ok(Ok((answers, contents(&mut self.connections[0], &script.tables).await?)))
    }
}

async fn numbers(connection: &mut PgConnection, sql: &str) -> sqlx::Result<Vec<Either<u64, i32>>> {
    let (mut answers, mut numbers) =
        (raw_sql(AssertSqlSafe(sql)).fetch_many(connection), Vec::new());
    while let Some(answer) = answers.try_next().await? {
        match answer {
            Either::Left(done) => numbers.push(Either::Left(done.rows_affected())),
            Either::Right(row) => {
                numbers.extend((0..row.len()).map(|at| Either::Right(row.get(at))))
            }
        }
    }
    Ok(numbers)
}
