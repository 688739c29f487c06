//! Looks for races in an application that does not use RePMILA, at the levels that it has now.
//!
//! `inputs` finds the crates and the schema, `gather` the transactions and `judge` their races, which `findings` then
//! merges. Unlike the build, the scan goes on past whatever it cannot read, and says what that was.

mod accepted;
mod checks;
mod deadlocks;
mod doubts;
mod findings;
mod gather;
mod guards;
mod inputs;
mod judge;
mod mends;
mod operations;
mod problems;
mod shapes;
mod spans;
mod suggestions;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use repmila_core::Level;

use crate::base::files::Files;
use crate::base::{Diagnostic, Location, normal};
use crate::derive::{Ignore, Models};
use crate::report::Report;
use crate::rust::Program;
use crate::schema;
pub use accepted::Acceptance;
use accepted::AcceptedFile;
pub use deadlocks::{Deadlock, DeadlockCause};
pub use findings::{Finding, FindingId, FindingKind, Harm};
use gather::Gathered;
use inputs::ScanInputs;
use judge::Race;
pub use problems::{Gap, ScanProblem};
pub use suggestions::Suggestion;

/// How many processes of the application are taken to run at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Processes {
    /// Calls that take turns within a process, as those of one background task do, cannot race.
    One,
    Several,
}

/// What the scan has found of an application.
pub struct Scan {
    /// The folder that was scanned.
    pub folder: PathBuf,
    pub statements: Statements,
    /// Some Rust file could not be read, so its statements are not counted.
    pub has_unread_source: bool,
    /// The transactions, with the most certain races first.
    pub transactions: Vec<ScannedTransaction>,
    /// The races by their causes, with the most harmful first.
    pub findings: Vec<Finding>,
    /// How many functions have a race that was left out, since it needs several processes.
    pub left_out_for_one_process: usize,
    pub deadlocks: Vec<Deadlock>,
    pub warnings: Vec<Diagnostic>,
}

/// How many of the application's statements the scan could read. Test code is left out.
pub struct Statements {
    pub total: usize,
    /// How many statements have a constant text.
    pub literal: usize,
    /// Why each statement that was not analysed could not be.
    pub unread: Vec<Diagnostic>,
}

impl Statements {
    /// How many statements had their tables and columns resolved without assuming the worst.
    pub fn analysed(&self) -> usize {
        self.total - self.unread.len()
    }
}

pub struct ScannedTransaction {
    /// The path of the function that has the transaction.
    pub name: String,
    pub location: Location,
    pub extent: Extent,
    pub level: Level,
    pub verdict: Verdict,
    /// A counterexample in which other transactions interrupt this one, if there is any.
    pub report: Option<Report>,
    pub suggestions: Vec<Suggestion>,
    /// What the scan could not read of the transaction.
    pub gaps: Vec<Gap>,
}

/// How much a transaction spans.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// All from a `begin` to its commit.
    Block,
    /// One statement outside any transaction block.
    Statement,
    /// A check and the write that depends on it, which one function does in different transactions.
    Span,
}

/// How sure the scan is that a race starts in a transaction. The surest verdict sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// The counterexample is confirmed.
    Races,
    /// The counterexample rests on an assumption.
    MayRace,
    /// No counterexample was found, but part of the transaction could not be read.
    Unread,
    /// No race starts in this transaction. It can still be the other party in one.
    Safe,
}

impl Verdict {
    fn of(race: &Race) -> Self {
        if race.is_confirmed() { Self::Races } else { Self::MayRace }
    }
}

impl Scan {
    /// Records in `repmila-scan.toml` that the application lives with these findings.
    pub fn accept(&mut self, acceptance: &Acceptance<'_>) -> Result<(), Diagnostic> {
        let file = AcceptedFile::read(&self.folder, &mut Files::default())?;
        file.add(acceptance, &self.findings)?.mark(&mut self.findings);
        Ok(())
    }
}

/// Scans the crate or workspace in `folder`, or the one below it. Without a `schema`, the `migrations` folders are read.
pub fn scan(
    folder: &Path,
    schema: Option<&Path>,
    processes: Processes,
) -> Result<Scan, Vec<Diagnostic>> {
    let folder = normal(folder);
    let mut files = Files::default();
    let ScanInputs { packages, schema_paths, mut warnings } =
        ScanInputs::find(&folder, schema, &mut files)?;
    let accepted = AcceptedFile::read(&folder, &mut files)?;
    let (schema, schema_errors) = schema::load(&schema_paths, &mut files);
    warnings.extend(schema_errors);
    let (program, source_errors) = Program::load(&packages, &mut files);
    let has_unread_source = !source_errors.is_empty();
    warnings.extend(source_errors);

    let mut models = Models::new(schema, Ignore::default());
    let (statements, gathered) = gather::gather(&program, &mut files, &mut models, &folder);
    let mut races = judge::judge(&gathered, &models.schema, &folder);
    let left_out_for_one_process = match processes {
        Processes::One => keep_those_of_one_process(&gathered, &mut races),
        Processes::Several => 0,
    };
    let transactions = with_verdicts(&gathered, &races);
    let mut findings = findings::findings(&gathered, races);
    accepted.mark(&mut findings);
    if left_out_for_one_process == 0 {
        warnings.extend(accepted.unused(&findings));
    }
    let deadlocks = deadlocks::deadlocks(&gathered, processes);
    Ok(Scan {
        folder,
        has_unread_source,
        statements,
        transactions,
        findings,
        left_out_for_one_process,
        deadlocks,
        warnings,
    })
}

/// Removes the races that need several processes, and counts the functions that had one.
fn keep_those_of_one_process(gathered: &[Gathered], races: &mut [Vec<Race>]) -> usize {
    let mut functions = BTreeSet::new();
    for (transaction, own) in gathered.iter().zip(races) {
        if own.iter().any(|race| race.needs_two_processes) {
            functions.insert(&transaction.derived.template.name);
        }
        own.retain(|race| !race.needs_two_processes);
    }
    functions.len()
}

/// `races` has those of each transaction, the surest first. A span is listed only if it races, since its statements are
/// listed anyway.
fn with_verdicts(gathered: &[Gathered], races: &[Vec<Race>]) -> Vec<ScannedTransaction> {
    let mut scanned = Vec::new();
    for (transaction, race) in gathered.iter().zip(races.iter().map(|own| own.first())) {
        if transaction.is_planned || transaction.extent == Extent::Span && race.is_none() {
            continue;
        }
        let without_race =
            if transaction.gaps.is_empty() { Verdict::Safe } else { Verdict::Unread };
        scanned.push(ScannedTransaction {
            name: transaction.derived.template.name.clone(),
            location: transaction.location.clone(),
            extent: transaction.extent,
            level: transaction.level,
            verdict: race.map_or(without_race, Verdict::of),
            report: race.map(|race| race.report.clone()),
            suggestions: race.map(|race| race.suggestions.clone()).unwrap_or_default(),
            gaps: transaction.gaps.clone(),
        });
    }
    scanned.sort_by_key(|own| (own.verdict, own.gaps.len(), own.location.clone()));
    scanned
}
