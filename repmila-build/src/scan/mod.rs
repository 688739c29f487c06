//! Looks for races in an application that does not use RePMILA, at the levels that it has now.
//!
//! `inputs` finds the crates and the schema, `gather` finds the transactions, and `judge` gives each
//! a verdict. Unlike the build, the scan goes on past whatever it cannot read, and says what that was.

mod gather;
mod inputs;
mod judge;
mod problems;

use std::path::{Path, PathBuf};

use repmila_core::Level;

use crate::base::files::Files;
use crate::base::{Diagnostic, Location, normal};
use crate::derive::{Ignore, Models};
use crate::report::Report;
use crate::rust::Program;
use crate::schema;
use inputs::ScanInputs;
pub use problems::{Gap, Suggestion};

/// What the scan has found of an application.
pub struct Scan {
    /// The folder of the crate or workspace.
    pub folder: PathBuf,
    pub statements: Statements,
    /// The transactions, with the most certain races first.
    pub transactions: Vec<ScannedTransaction>,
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

/// Scans the crate or workspace in `folder`. Without a `schema`, the `migrations` folders are read.
pub fn scan(folder: &Path, schema: Option<&Path>) -> Result<Scan, Vec<Diagnostic>> {
    let folder = normal(folder);
    let mut files = Files::default();
    let ScanInputs { packages, schema_paths, mut warnings } =
        ScanInputs::find(&folder, schema, &mut files)?;
    let (schema, schema_errors) = schema::load(&schema_paths, &mut files);
    warnings.extend(schema_errors);
    let (program, source_errors) = Program::load(&packages, &mut files);
    warnings.extend(source_errors);

    let mut models = Models::new(schema, Ignore::default());
    let (statements, gathered) = gather::gather(&program, &mut files, &mut models, &folder);
    let transactions = judge::judge(&gathered, &models.schema, &folder);
    Ok(Scan { folder, statements, transactions, warnings })
}
