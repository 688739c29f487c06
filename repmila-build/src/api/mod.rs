//! What the `repmila` command calls: one function for each subcommand, which returns plain data.
//!
//! The command only parses its arguments and prints. Nothing here hands out the build's inner types, so
//! those can change without a change to the command. Call each function inside [`with_stack`].

mod failure;
mod levels;
mod lock;
mod plan;
mod problems;
mod stack;
mod templates;

use std::path::{Path, PathBuf};

pub use crate::advice::{Explanation, SnapshotOffer};
use crate::base::normal;
pub use crate::base::{Code, Diagnostic, Location, Problem, printable, relative};
pub use crate::plan::{Intermediate, Version};
pub use crate::report::{Report, Written};
pub use crate::rust::Consistency;
pub use crate::scan::{
    Acceptance, Deadlock, DeadlockCause, Extent, Finding, FindingId, FindingKind, Gap, Harm,
    Processes, Scan, ScanProblem, ScannedTransaction, Statements, Suggestion, Verdict,
};
pub use failure::Failure;
pub use levels::NamedLevels;
pub use lock::{Deploy, LockState, LockSummary, check_lock, write_lock};
pub use plan::{FunctionSummary, GroupLockSummary, PlanSummary, PromotedRead, explain, plan};
pub use stack::with_stack;
pub use templates::{PromotionRow, PromotionTable, Robustness, TemplateFile};

/// Looks for races in the crate or workspace in `folder`, which need not use RePMILA.
pub fn scan(folder: &Path, schema: Option<&Path>, processes: Processes) -> Result<Scan, Failure> {
    Ok(crate::scan::scan(folder, schema, processes)?)
}

/// The folder that the command is run in.
pub fn current_folder() -> PathBuf {
    normal(Path::new("."))
}

/// The folder from which messages about `folder` give their paths. That is the crate's own folder, as
/// in a build. If there is no crate, it is the current folder, so that the error shows what was typed.
pub fn base_folder(folder: &Path) -> PathBuf {
    if folder.join("Cargo.toml").is_file() { normal(folder) } else { current_folder() }
}

/// The same for a scan, whose folder may have its crate further down.
pub fn scanned_folder(folder: &Path) -> PathBuf {
    if folder.is_dir() { normal(folder) } else { current_folder() }
}
