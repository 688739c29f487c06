//! Runs a counterexample's script on the server, and sees whether any serial order explains it.

mod script;
mod terminals;

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use repmila_build::__private::api::explain;
use repmila_build::__private::{Analysis, Blueprints, Recorded, Report, with_stack};
use repmila_core::{Confirmation, Counterexample, Level, Workload};

use crate::Result;
use crate::application::Application;
pub use script::Script;
pub use terminals::Terminals;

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
    /// A step or the set-up met another error, which only the application's own schema can raise.
    Refused,
    /// Two runs of the script gave different results, as random keys do. So nothing can be compared.
    Unsteady,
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
    Report::of_templates(counterexample.clone()).timeline()
}

/// What `repmila explain` shows for a function of the crate in `folder`, if it shows a counterexample.
pub fn explained(folder: &Path, function: &str) -> Result<Option<Report>> {
    let explanation = with_stack(|| explain(folder, function).ok().map(|found| found.report));
    Ok(explanation.map_err(|problem| problem.text())?.ok_or("the build refuses the crate")?)
}

/// What `repmila explain` shows for each function of a generated application that is above READ COMMITTED.
pub fn reports_of(application: &Application, levels: &[Level]) -> Result<Vec<Report>> {
    let folder = tempfile::tempdir()?;
    application.write(folder.path())?;
    let mut reports = Vec::new();
    for (function, level) in levels.iter().enumerate() {
        if level.lower().is_some() {
            reports.extend(explained(folder.path(), &format!("f{function}"))?);
        }
    }
    Ok(reports)
}
