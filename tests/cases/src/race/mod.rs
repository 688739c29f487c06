//! Judges the interleavings of an application's calls against their serial orders on plain sqlx.

mod client;
mod proxy;
mod schedules;
mod stage;
mod tables;

use std::fmt;

use client::CallId;
use schedules::Schedules;
use stage::{Outcome, Stage};

use crate::{Program, Result};

/// How the racing calls run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// As RePMILA compiled them, on a bare `&PgPool`.
    Planned,
    /// On plain sqlx at READ COMMITTED, to show that the calls can go wrong at all.
    Plain,
}

/// The worst that a race found. Each text shows the statements, the results and the serial ones.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Every schedule gave the results, errors and rows of some serial order.
    Holds {
        /// How many schedules ran.
        schedules: usize,
    },
    /// Even one after another, the calls do not do what they do on plain sqlx.
    FailsAlone(String),
    /// No serial order of the calls that returned `Ok` gives their results and the final rows.
    Anomaly(String),
    /// What committed is serializable, but a call got an error that no serial order gives.
    FalseError(String),
}

/// What the calls do when they are made one after another.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// What each call returned, starting with `ok` or `err`.
    pub results: Vec<String>,
    /// The statements that reached the server, in order, without BEGIN and SET.
    pub statements: Vec<String>,
    /// Each final row as its table's name and JSON, sorted.
    pub rows: Vec<String>,
}

impl Program {
    /// Makes the calls one after another, in the order in which they are listed.
    pub fn run_in_turn(&self, mode: Mode) -> Result<Trace> {
        if mode == Mode::Planned {
            self.require_planned()?;
        }
        let mut stage = Stage::new(self)?;
        let Outcome { results, rows } = stage.run_in_turn(mode, &self.calls())?;
        Ok(Trace { results: results.into_values().collect(), statements: stage.statements(), rows })
    }

    /// Runs every schedule that preempts calls at most three times, or twice if there are more
    /// than two calls. It stops at the first anomaly.
    pub fn race(&self, mode: Mode) -> Result<Verdict> {
        if mode == Mode::Planned {
            self.require_planned()?;
        }
        let calls = self.calls();
        let mut stage = Stage::new(self)?;
        let serial = Serial::run(&mut stage, &calls)?;
        // New sessions, so that nothing which the plain calls did to theirs can help or hinder.
        stage.restart_clients(self)?;

        for (order, expected) in serial.of_all(&calls) {
            let outcome = stage.run_in_turn(mode, order)?;
            if outcome != *expected {
                return Ok(Verdict::FailsAlone(self.evidence(&stage, &outcome, &[expected])));
            }
        }

        let allowed: Vec<_> = serial.of_all(&calls).map(|(_, outcome)| outcome).collect();
        let mut schedules = Schedules::new(if calls.len() <= 2 { 3 } else { 2 });
        let mut count = 0;
        let mut false_error = None;
        while let Some(mut schedule) = schedules.take_next() {
            let outcome = stage.run_together(mode, |paused| schedule.choose(paused))?;
            if !allowed.contains(&&outcome) {
                let evidence = self.evidence(&stage, &outcome, &allowed);
                if !serial.explains_commits_of(&outcome) {
                    return Ok(Verdict::Anomaly(evidence));
                }
                false_error.get_or_insert(evidence);
            }
            schedules.add_variants(&schedule);
            count += 1;
        }
        Ok(false_error.map_or(Verdict::Holds { schedules: count }, Verdict::FalseError))
    }

    /// Runs `Db::verify` under the application's role, and returns its complaint if it has one.
    pub fn verify(&self) -> Result<Option<String>> {
        self.require_planned()?;
        let answer = Stage::new(self)?.verify()?;
        Ok(answer.strip_prefix("err ").map(str::to_owned))
    }

    fn calls(&self) -> Vec<CallId> {
        (0..self.application.calls.len()).map(CallId).collect()
    }

    fn require_planned(&self) -> Result<()> {
        match &self.refusal {
            Some(errors) => Err(format!("the build stops:\n{errors}").into()),
            None => Ok(()),
        }
    }

    fn evidence(&self, stage: &Stage, outcome: &Outcome, serial: &[&Outcome]) -> String {
        let everywhere = |row: &&String| {
            outcome.rows.contains(row) && serial.iter().all(|other| other.rows.contains(row))
        };
        let describe = |outcome: &Outcome| {
            let mut text = String::new();
            for (call, result) in &outcome.results {
                let source = &self.application.calls[call.0];
                text += &format!("  {}: {source} -> {result}\n", call.label());
            }
            for row in outcome.rows.iter().filter(|row| !everywhere(row)) {
                text += &format!("  row of {row}\n");
            }
            text
        };
        let mut text = format!("{}gives\n{}", stage.transcript(), describe(outcome));
        for other in serial {
            text += &format!("but a serial order on plain sqlx gives\n{}", describe(other));
        }
        text
    }
}

/// The outcome on plain sqlx of each order of each subset of the calls.
struct Serial(Vec<(Vec<CallId>, Outcome)>);

impl Serial {
    fn run(stage: &mut Stage, calls: &[CallId]) -> Result<Self> {
        let mut outcomes = Vec::new();
        let mut pending: Vec<Vec<CallId>> = vec![Vec::new()];
        while let Some(order) = pending.pop() {
            for call in calls.iter().filter(|call| !order.contains(call)) {
                pending.push([order.as_slice(), &[*call]].concat());
            }
            let outcome = stage.run_in_turn(Mode::Plain, &order)?;
            outcomes.push((order, outcome));
        }
        Ok(Self(outcomes))
    }

    fn of_all(&self, calls: &[CallId]) -> impl Iterator<Item = &(Vec<CallId>, Outcome)> {
        self.0.iter().filter(|(order, _)| order.len() == calls.len())
    }

    /// Whether the outcome is a serial one once the calls that failed are taken away.
    fn explains_commits_of(&self, outcome: &Outcome) -> bool {
        let mut committed = outcome.clone();
        committed.results.retain(|_, result| result.starts_with("ok"));
        self.0.iter().any(|(_, serial)| *serial == committed)
    }
}

impl Mode {
    fn request(self, call: CallId) -> String {
        match self {
            Self::Planned => format!("planned {}", call.0),
            Self::Plain => format!("plain {}", call.0),
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Holds { schedules } => write!(f, "all {schedules} schedules hold"),
            Self::FailsAlone(evidence) => write!(f, "the calls fail without a race:\n{evidence}"),
            Self::Anomaly(evidence) => write!(f, "an anomaly commits:\n{evidence}"),
            Self::FalseError(evidence) => write!(f, "a call gets a false error:\n{evidence}"),
        }
    }
}
