//! Searches generated applications for an execution that is not serializable.

use std::fmt;

use fastrand::Rng;
use repmila_core::Level;

use crate::Result;
use crate::application::Application;
use crate::case::Case;
use crate::control::Control;
use crate::generate::Generated;
use crate::planned::{Function, Planned};
use crate::tally::Tally;
use crate::trial::{Ending, Execution, Fault, Oracle, SEATS, Scenario, Schedule, Stage};

/// The usual number of scenarios for each application.
pub const SCENARIOS: usize = 12;

/// Random interleavings of each scenario, on top of every split of its first call.
const SHUFFLES: usize = 2;

/// An application that is all at plain SERIALIZABLE says the least, so one in this many is run.
const TOP_SAMPLE: u64 = 4;

pub struct Finding {
    pub fault: Fault,
    pub case: Case,
    /// A smaller case must break in the same way, or it shows something else.
    pub(crate) breakage: Option<Ending>,
    /// The plan, and what each call did.
    evidence: String,
}

pub struct Campaign {
    pub stage: Stage,
    pub control: Option<Control>,
    pub tally: Tally,
}

impl Campaign {
    pub async fn new(control: Option<Control>) -> Result<Self> {
        Ok(Self { stage: Stage::new().await?, control, tally: Tally::default() })
    }

    /// The levels to run at. A control has none where it lowers no function.
    pub fn levels(
        &self,
        application: &Application,
        planned: &Planned,
    ) -> Result<Option<Vec<Level>>> {
        let Some(control) = self.control else { return Ok(Some(planned.levels())) };
        let lowers = |levels: &Vec<Level>| levels.iter().zip(planned.levels()).any(|(a, b)| *a < b);
        Ok(control.levels(application, planned)?.filter(lowers))
    }

    /// The plan to run, with its levels. A control also runs where only the right analysis stops the build.
    fn plan(
        &mut self,
        seed: u64,
        application: &Application,
    ) -> Result<Option<(Planned, Vec<Level>)>> {
        let refusal = match Planned::new(application)? {
            Ok(planned) => {
                if let Some(control) = self.control.filter(|own| own.spoils_group_locks()) {
                    let levels = planned.levels();
                    return Ok(control
                        .with_wrong_group_locks(planned)
                        .map(|wrong| (wrong, levels)));
                }
                return Ok(self.levels(application, &planned)?.map(|levels| (planned, levels)));
            }
            Err(refusal) => refusal,
        };
        if let Some(control) = self.control
            && let Some(misplanned) = control.plan_despite_refusal(application)?
        {
            let levels = misplanned.levels();
            return Ok(Some((misplanned, levels)));
        }
        self.tally.count_refusal(seed, &refusal);
        Ok(None)
    }

    /// Tries a seed's application on some scenarios, and gives the worst fault that it shows.
    pub async fn attack(&mut self, seed: u64, scenarios: usize) -> Result<Option<Finding>> {
        let generated = Generated::new(seed);
        let application = &generated.application;
        let Some((planned, levels)) = self.plan(seed, application)? else { return Ok(None) };
        if self.control.is_none()
            && says_little(application, &planned, &levels)
            && !seed.is_multiple_of(TOP_SAMPLE)
        {
            self.tally.passed_over += 1;
            return Ok(None);
        }
        self.tally.count_application(application, &planned, &levels);
        self.stage.install(application).await?;
        let rng = &mut Rng::with_seed(!seed);
        let mut worst = None;
        for functions in casts(rng, levels.len(), scenarios) {
            let scenario = generated.scenario(rng, &functions);
            let shuffle = |_| (0..24).map(|_| rng.usize(..functions.len())).collect();
            let schedules = (0..SHUFFLES).map(shuffle).collect();
            let found = self.explore(application, &planned, &levels, &scenario, schedules).await?;
            worst = worse(worst, found);
            if is_violation(worst.as_ref()) {
                break;
            }
        }
        if let Some(finding) = &worst {
            *self.tally.faults.entry(finding.fault).or_default() += 1;
        }
        Ok(worst)
    }

    /// Runs `schedules`, then every split of the first call, on the installed application. It leaves out
    /// a schedule that would repeat an execution.
    pub async fn explore(
        &mut self,
        application: &Application,
        planned: &Planned,
        levels: &[Level],
        scenario: &Scenario,
        mut schedules: Vec<Schedule>,
    ) -> Result<Option<Finding>> {
        let plans = planned.at(levels);
        let mut oracle = Oracle::new(application, scenario);
        let mut executions: Vec<Execution> = Vec::new();
        let mut split = 0;
        let mut worst = None;
        loop {
            let schedule = schedules.pop().unwrap_or_else(|| {
                split += 1;
                scenario.split(split)
            });
            let repeated = executions.iter().find(|known| known.is_repeated_by(&schedule));
            let first_turns = if let Some(execution) = repeated {
                execution.runs[0].first_turns
            } else {
                let execution =
                    self.stage.interleave(application, &plans, scenario, &schedule).await?;
                self.tally.count_execution(&execution);
                if let Some(fault) = oracle.judge(&mut self.stage, &execution).await? {
                    let case = Case {
                        application: application.clone(),
                        scenario: scenario.clone(),
                        schedule: execution.turns.clone(),
                    };
                    let evidence = format!("{planned}run at {levels:?}\n{execution}");
                    let finding = Finding { fault, case, breakage: execution.breakage(), evidence };
                    worst = worse(worst, Some(finding));
                }
                let first_turns = execution.runs[0].first_turns;
                executions.push(execution);
                first_turns
            };
            // An attempt ends with its last turn, so a later split would not overlap it.
            let was_last_split = split > 0 && split + 1 >= first_turns;
            if was_last_split || is_violation(worst.as_ref()) {
                return Ok(worst);
            }
        }
    }
}

/// The functions to call in each scenario. The first two go through every ordered pair, and some
/// scenarios have one or two more.
fn casts(rng: &mut Rng, functions: usize, scenarios: usize) -> Vec<Vec<usize>> {
    let mut pairs: Vec<_> = (0..functions)
        .flat_map(|first| (0..functions).map(move |second| vec![first, second]))
        .collect();
    rng.shuffle(&mut pairs);
    let mut casts: Vec<_> = pairs.into_iter().cycle().take(scenarios).collect();
    for cast in &mut casts {
        let more = match rng.u8(..100) {
            0..70 => 0,
            70..95 => 1,
            _ => SEATS - 2,
        };
        cast.extend((0..more).map(|_| rng.usize(..functions)));
    }
    casts
}

/// Whether SERIALIZABLE alone should keep the application safe: no function is lower or has a probe,
/// and no statement can act outside its snapshot by taking a key or catching an error.
fn says_little(application: &Application, planned: &Planned, levels: &[Level]) -> bool {
    let mentions = |text| application.sends(text) || application.schema.contains(text);
    levels.iter().all(|level| *level == Level::Serializable)
        && !planned.functions.iter().any(Function::is_probed)
        && !mentions("tag =")
        && !mentions("EXCEPTION")
}

fn worse(first: Option<Finding>, second: Option<Finding>) -> Option<Finding> {
    first.into_iter().chain(second).min_by_key(|finding| finding.fault)
}

fn is_violation(finding: Option<&Finding>) -> bool {
    finding.is_some_and(|finding| finding.fault == Fault::Violation)
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}\n{}\n{}", self.fault, self.case, self.evidence)
    }
}
