//! Compiles generated applications with the real build step and macro. That checks the interpreter,
//! and tries the code that the build step writes, which the other searches only imitate.

use fastrand::Rng;
use repmila_case_tests::{self as cases, Mode, Program, Verdict};
use tokio::runtime::Builder;

use crate::Result;
use crate::application::{Application, Promote};
use crate::generate::Generated;
use crate::planned::Planned;
use crate::trial::{Ending, GRANTS, Oracle, ROLE, Scenario, Stage};

/// An application with the rows and calls to try it on.
pub struct Sample {
    /// Made of letters and digits. Cargo compiles less if it is the same from run to run.
    pub name: String,
    pub application: Application,
    pub scenario: Scenario,
}

/// What the calls of a scenario do when they are made one after another, on plain sqlx.
#[derive(Debug, PartialEq, Eq)]
struct Behaviour {
    statements: Vec<String>,
    results: Vec<String>,
    rows: Vec<String>,
}

/// Compiles all samples in one run of Cargo. `set` names the folder that is kept for the next run.
pub fn compile(set: &str, samples: &[Sample]) -> Result<Vec<Program>> {
    let applications: Vec<_> = samples.iter().map(Sample::as_case).collect();
    cases::compile(set, &applications)?.into_iter().collect()
}

impl Sample {
    /// The first `count` applications from the seed `from` on that the build accepts. Each has a call
    /// of its first function and one of its last.
    pub fn generate(from: u64, count: usize) -> Result<Vec<(u64, Self)>> {
        let mut samples = Vec::new();
        for seed in from.. {
            if samples.len() == count {
                break;
            }
            let generated = Generated::new(seed);
            if Planned::new(&generated.application)?.is_ok() {
                let last = generated.application.functions.len() - 1;
                let scenario = generated.scenario(&mut Rng::with_seed(!seed), &[0, last]);
                let name = format!("n{}", samples.len());
                samples.push((seed, Self { name, application: generated.application, scenario }));
            }
        }
        Ok(samples)
    }

    fn as_case(&self) -> cases::Application {
        cases::Application {
            name: self.name.clone(),
            schema: self.application.schema.clone(),
            source: self.application.source(),
            promote: match self.application.promote {
                Promote::Auto => cases::Promote::Auto,
                Promote::None => cases::Promote::None,
            },
            calls: self.scenario.calls.iter().map(ToString::to_string).collect(),
            rows: self.scenario.rows.concat(),
            grants: GRANTS.to_owned(),
            hide: vec!["token".to_owned()],
            role: Some(ROLE.to_owned()),
            ..Default::default()
        }
    }

    /// Fails unless the compiled program sends the statements that the interpreter sends, returns
    /// the same results and leaves the same rows.
    pub fn check_interpreter(&self, program: &Program) -> Result<()> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let interpreted = runtime.block_on(self.interpreted())?;
        let compiled = Behaviour::of(program)?;
        if interpreted != compiled {
            return Err(format!("interpreted: {interpreted:#?}\ncompiled: {compiled:#?}").into());
        }
        Ok(())
    }

    /// Races the compiled calls, and gives the number of schedules if all of them hold.
    pub fn race(program: &Program) -> Result<usize> {
        match program.race(Mode::Planned)? {
            Verdict::Holds { schedules } => Ok(schedules),
            fault => Err(fault.to_string().into()),
        }
    }

    async fn interpreted(&self) -> Result<Behaviour> {
        let mut stage = Stage::new().await?;
        stage.install(&self.application).await?;
        let order: Vec<_> = (0..self.scenario.calls.len()).collect();
        let serial = Oracle::new(&self.application, &self.scenario).run(&mut stage, &order).await?;
        let result = |ending: &Ending| match ending {
            Ending::Committed(value) => format!("ok {value}"),
            Ending::Declined(error) => format!("err {error}"),
            Ending::Forbidden(code) => format!("err SQLSTATE {code}"),
            Ending::Broken(how) => format!("broken: {how}"),
        };
        Ok(Behaviour {
            results: serial.runs.iter().map(|run| result(&run.ending)).collect(),
            statements: serial.runs.into_iter().flat_map(|run| run.statements).collect(),
            rows: sorted(serial.tables),
        })
    }
}

impl Behaviour {
    fn of(program: &Program) -> Result<Self> {
        let cases::Trace { mut statements, results, rows } = program.run_in_turn(Mode::Plain)?;
        statements.retain(|sql| !["BEGIN", "COMMIT", "ROLLBACK"].contains(&sql.as_str()));
        Ok(Self { statements, results, rows: sorted(rows) })
    }
}

fn sorted(mut rows: Vec<String>) -> Vec<String> {
    rows.sort();
    rows
}
