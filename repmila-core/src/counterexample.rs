//! An execution that is not serializable, as data.

use std::fmt;

use crate::template::TemplateId;
use crate::{Columns, Level, Operation};

/// A split schedule: the first transaction pauses, the others run one after another, and the first
/// then finishes. Its dependencies form a cycle, so no serial order explains it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counterexample {
    /// The usual name for what goes wrong.
    pub anomaly: Anomaly,
    /// In the order of the cycle, starting with the one that is split, and then any bystander.
    pub transactions: Vec<Transaction>,
    /// In the order of execution.
    pub steps: Vec<Step>,
    /// Dependency `i` leads from transaction `i` to the next, and the last one back to the first.
    pub dependencies: Vec<Dependency>,
    /// The step that SERIALIZABLE does not track, where the cycle relies on that.
    pub blind_spot: Option<usize>,
    /// Where the blind spot is the taking of a unique key, the step that freed the key.
    #[doc(hidden)]
    pub key_freed_at: Option<usize>,
    /// The step of a transaction off the cycle that hides it from SERIALIZABLE: see
    /// [`Tracking::RowVersions`](crate::Tracking::RowVersions).
    pub bystander: Option<usize>,
}

/// One run of a template.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transaction {
    /// The template's position in the workload.
    pub template: usize,
    /// The template's name.
    pub name: String,
    /// The level that it runs at.
    pub level: Level,
}

impl Transaction {
    /// The id of its template.
    #[doc(hidden)]
    pub fn template_id(&self) -> TemplateId {
        TemplateId(self.template)
    }
}

/// One thing that one transaction does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// A position in [`Counterexample::transactions`].
    pub transaction: usize,
    /// What it does; `None` is its commit.
    pub event: Option<Event>,
}

/// An operation applied to a particular row.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Event {
    /// The template's operation.
    pub operation: Operation,
    /// Equal for the events of one transaction that belong to one statement.
    pub statement: usize,
    /// Numbers the rows of each table from 1.
    pub row: usize,
    /// The cycle needs the operation to leave its row untouched.
    pub missed: bool,
}

/// Why one transaction must come before another in any serial order.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dependency {
    /// The step of the transaction that must come first.
    pub from: usize,
    /// The step of the transaction that must come second.
    pub to: usize,
    /// How the two steps meet.
    pub kind: DependencyKind,
    /// The columns on which they meet; empty if they meet on the row's existence.
    pub columns: Columns,
}

/// How two steps meet on a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DependencyKind {
    /// The first does not see what the second writes: an anti-dependency.
    ReadWrite,
    /// The second sees what the first wrote.
    WriteRead,
    /// The second overwrites what the first wrote.
    WriteWrite,
}

impl DependencyKind {
    /// `rw`, `wr` or `ww`.
    pub fn abbreviation(self) -> &'static str {
        match self {
            Self::ReadWrite => "rw",
            Self::WriteRead => "wr",
            Self::WriteWrite => "ww",
        }
    }
}

/// The usual names of cycles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Anomaly {
    /// A transaction overwrites a change that it never saw.
    LostUpdate,
    /// Transactions each change what another relied on.
    WriteSkew,
    /// A transaction sees only some of another's writes.
    ReadSkew,
    /// A transaction that only reads sees a state that no serial order has.
    ReadOnly,
    /// A cycle with no name of its own.
    Cycle,
}

impl fmt::Display for Anomaly {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::LostUpdate => "lost update",
            Self::WriteSkew => "write skew",
            Self::ReadSkew => "read skew",
            Self::ReadOnly => "read-only anomaly",
            Self::Cycle => "serialization anomaly",
        })
    }
}
