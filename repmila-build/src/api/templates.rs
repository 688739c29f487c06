//! The commands that work on a file of templates, with no crate and no schema.

use std::path::{Path, PathBuf};

use repmila_core::{Counterexample, Form, Level, Read, Tracking, Workload};

use super::problems::TemplateFileProblem;
use super::{Failure, NamedLevels, levels};
use crate::advice;
use crate::base::files::{self, Encoding};
use crate::base::{Diagnostic, Location, normal};
use crate::report::Report;

/// The most promotable reads whose choices are listed. Each further read doubles the list.
const MAX_READS: usize = 12;

/// A file in the template notation that has been read.
pub struct TemplateFile {
    path: PathBuf,
    workload: Workload,
}

/// Whether every execution of some templates is serializable.
pub enum Robustness {
    Robust { levels: NamedLevels, warning: Option<Diagnostic> },
    NotRobust { report: Report, remedies: Vec<String> },
}

/// The lowest levels for every choice of promoted reads.
pub struct PromotionTable {
    /// The names of the templates.
    pub templates: Vec<String>,
    pub rows: Vec<PromotionRow>,
    pub warning: Option<Diagnostic>,
}

/// One choice of promoted reads.
pub struct PromotionRow {
    /// The names of the reads that are promoted.
    pub promoted: Vec<String>,
    /// The lowest robust levels, or `None` if no levels are robust.
    pub levels: Option<NamedLevels>,
}

impl TemplateFile {
    pub fn read(path: &Path, tracking: Tracking) -> Result<Self, Failure> {
        let path = normal(path);
        let text = files::read(&path, Encoding::Lenient)?;
        let workload = Workload::parse(&text).map_err(|error| {
            let location = Location::in_text(&path, &text, error.offset);
            Diagnostic::new(TemplateFileProblem::Notation(error), location)
        })?;
        Ok(Self { path, workload: workload.with_tracking(tracking) })
    }

    /// Finds the lowest robust levels.
    pub fn allocate(&self) -> Robustness {
        match self.workload.lowest() {
            Ok(levels) => self.robust(&levels),
            Err(counterexample) => {
                not_robust(*counterexample, advice::for_templates_at_any_levels())
            }
        }
    }

    /// Tests the levels that `entries` give, each in the form `NAME=LEVEL`.
    pub fn check(&self, entries: &[String]) -> Result<Robustness, Failure> {
        let levels = levels::parse(entries, &self.names())?;
        Ok(match self.workload.check(&levels) {
            None => self.robust(&levels),
            Some(counterexample) => {
                not_robust(counterexample, advice::for_templates_at(&self.workload, &levels))
            }
        })
    }

    /// Finds the lowest levels for each subset of the promotable reads, all promoted in one form.
    pub fn promotions(&self, form: Form) -> Result<PromotionTable, Failure> {
        let reads = self.workload.promotable_reads();
        if reads.len() > MAX_READS {
            let problem =
                TemplateFileProblem::TooManyChoices { reads: reads.len(), limit: MAX_READS };
            return Err(Diagnostic::new(problem, Location::start_of(&self.path)).into());
        }
        let mut table = PromotionTable { templates: self.names(), rows: Vec::new(), warning: None };
        for chosen in subsets(&reads) {
            let promoted = self.workload.promote(chosen.iter().map(|read| (*read, form)));
            let levels = promoted.lowest().ok();
            if table.warning.is_none()
                && let Some(levels) = &levels
            {
                table.warning = self.row_versions_warning(&promoted, levels);
            }
            table.rows.push(PromotionRow {
                promoted: chosen.iter().map(|read| read.name.clone()).collect(),
                levels: levels.map(|levels| self.named(&levels)),
            });
        }
        Ok(table)
    }

    fn names(&self) -> Vec<String> {
        self.workload.templates().iter().map(|template| template.name.clone()).collect()
    }

    fn named(&self, levels: &[Level]) -> NamedLevels {
        self.names().into_iter().zip(levels.iter().copied()).collect()
    }

    fn robust(&self, levels: &[Level]) -> Robustness {
        let warning = self.row_versions_warning(&self.workload, levels);
        Robustness::Robust { levels: self.named(levels), warning }
    }

    /// A warning if levels that are robust in the paper's model are not robust on PostgreSQL.
    fn row_versions_warning(&self, workload: &Workload, levels: &[Level]) -> Option<Diagnostic> {
        let counterexample =
            workload.clone().with_tracking(Tracking::RowVersions).find_cycle(levels)?;
        let bystander = counterexample.transactions.last()?.name.clone();
        let problem = TemplateFileProblem::OnlyInThePaper { bystander };
        Some(Diagnostic::new(problem, Location::start_of(&self.path)))
    }
}

fn not_robust(counterexample: Counterexample, remedies: Vec<String>) -> Robustness {
    Robustness::NotRobust { report: Report::of_templates(counterexample), remedies }
}

/// Every subset of `reads`, in the order of counting in binary with the last read as the lowest digit.
fn subsets(reads: &[Read]) -> Vec<Vec<&Read>> {
    let mut subsets = vec![Vec::new()];
    for read in reads {
        let without_and_with = |subset: Vec<_>| [subset.clone(), [subset, vec![read]].concat()];
        subsets = subsets.into_iter().flat_map(without_and_with).collect();
    }
    subsets
}
