//! What a campaign has tried, which says how much its finding nothing is worth.

use std::collections::BTreeMap;
use std::fmt;

use repmila_build::__private::running::Framing;
use repmila_core::Level;

use crate::application::Application;
use crate::generate::{ALONE, NEAR_MISS, features};
use crate::planned::{Planned, Refusal};
use crate::trial::{Execution, Fault};

#[derive(Debug, Default)]
pub struct Tally {
    pub applications: Applications,
    /// The applications that have each feature.
    pub features: BTreeMap<&'static str, Applications>,
    pub passed_over: usize,
    /// The seeds that the build refused, by the first line of its error without the names in it.
    pub refused: BTreeMap<String, Vec<u64>>,
    pub levels: BTreeMap<Level, usize>,
    pub promoted: usize,
    pub grouped: usize,
    pub probed: usize,
    pub bare: usize,
    pub executions: usize,
    pub with_wait: usize,
    pub calls: usize,
    pub commits: usize,
    pub retried: usize,
    pub faults: BTreeMap<Fault, usize>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Applications {
    pub run: usize,
    /// Those of them that have a function below SERIALIZABLE.
    pub below_serializable: usize,
    /// Those of them that are a scene with no near miss, and nothing else.
    pub correct_uses: usize,
    /// The correct uses that have no function at SERIALIZABLE.
    pub rewarded: usize,
}

impl Applications {
    fn add(&mut self, other: Self) {
        self.run += other.run;
        self.below_serializable += other.below_serializable;
        self.correct_uses += other.correct_uses;
        self.rewarded += other.rewarded;
    }
}

impl Tally {
    pub(crate) fn count_refusal(&mut self, seed: u64, Refusal(error): &Refusal) {
        let unnamed = error.lines().next().unwrap_or_default().split('`').step_by(2);
        self.refused.entry(unnamed.collect::<Vec<_>>().join("_")).or_default().push(seed);
    }

    pub(crate) fn count_application(
        &mut self,
        application: &Application,
        planned: &Planned,
        levels: &[Level],
    ) {
        let is_below = levels.iter().any(|level| *level < Level::Serializable);
        let is_correct_use = application.notes(ALONE) && !application.notes(NEAR_MISS);
        let this = Applications {
            run: 1,
            below_serializable: usize::from(is_below),
            correct_uses: usize::from(is_correct_use),
            rewarded: usize::from(is_correct_use && !levels.contains(&Level::Serializable)),
        };
        self.applications.add(this);
        for feature in features() {
            if (feature.is_in)(application) {
                self.features.entry(feature.name).or_default().add(this);
            }
        }
        for (function, level) in planned.functions.iter().zip(levels) {
            *self.levels.entry(*level).or_default() += 1;
            self.promoted += usize::from(!function.running.promoted.is_empty());
            self.grouped += usize::from(function.has_group_lock());
            self.probed += usize::from(function.is_probed());
            self.bare += usize::from(function.running.framing != Framing::Transaction);
        }
    }

    pub(crate) fn count_execution(&mut self, execution: &Execution) {
        self.executions += 1;
        self.with_wait += usize::from(execution.waits > 0);
        self.calls += execution.runs.len();
        self.commits += execution.committed().len();
        self.retried += execution.runs.iter().filter(|run| run.attempts > 1).count();
    }

    pub fn add(&mut self, other: Self) {
        self.applications.add(other.applications);
        for (name, applications) in other.features {
            self.features.entry(name).or_default().add(applications);
        }
        self.passed_over += other.passed_over;
        for (reason, seeds) in other.refused {
            self.refused.entry(reason).or_default().extend(seeds);
        }
        for (level, count) in other.levels {
            *self.levels.entry(level).or_default() += count;
        }
        self.promoted += other.promoted;
        self.grouped += other.grouped;
        self.probed += other.probed;
        self.bare += other.bare;
        self.executions += other.executions;
        self.with_wait += other.with_wait;
        self.calls += other.calls;
        self.commits += other.commits;
        self.retried += other.retried;
        for (fault, count) in other.faults {
            *self.faults.entry(fault).or_default() += count;
        }
    }
}

impl fmt::Display for Applications {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, with a function below SERIALIZABLE: {}", self.run, self.below_serializable)?;
        if self.correct_uses > 0 {
            let Self { correct_uses, rewarded, .. } = self;
            write!(f, "; correct uses: {correct_uses}, all below SERIALIZABLE: {rewarded}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "applications run: {}", self.applications)?;
        for feature in features() {
            let applications = self.features.get(feature.name).copied().unwrap_or_default();
            writeln!(f, "    with {}: {applications}", feature.name)?;
        }
        writeln!(f, "passed over, being all at plain SERIALIZABLE: {}", self.passed_over)?;
        for (reason, seeds) in &self.refused {
            writeln!(
                f,
                "refused by the build: {}, such as seed {}: {reason}",
                seeds.len(),
                seeds[0]
            )?;
        }
        for (level, count) in &self.levels {
            writeln!(f, "functions at {level}: {count}")?;
        }
        writeln!(
            f,
            "with a promotion or a group lock: {}, with a group lock: {}, with a probe: {}, without BEGIN: {}",
            self.promoted, self.grouped, self.probed, self.bare
        )?;
        writeln!(f, "interleavings: {}, with a lock wait: {}", self.executions, self.with_wait)?;
        writeln!(
            f,
            "calls: {}, committed: {}, run again: {}",
            self.calls, self.commits, self.retried
        )?;
        write!(f, "applications with a fault: {:?}", self.faults)
    }
}
