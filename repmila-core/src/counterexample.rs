//! An execution that is not serializable, as data.

use std::fmt;

use crate::template::{ByColumn, TemplateId};
use crate::{Columns, Level, Operation};

/// A split schedule: the first transaction pauses, the others run one after another, and the first
/// then finishes. Its dependencies form a cycle, so no serial order explains it. The last of the others
/// may also finish after the first.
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
    /// Whether PostgreSQL is known to run these very steps.
    pub confirmation: Confirmation,
    /// The rows of the steps that must exist before the first step. The others must be absent.
    #[doc(hidden)]
    pub starting_rows: Vec<StartingRow>,
}

impl Counterexample {
    /// The read of the first transaction that the second makes stale.
    #[doc(hidden)]
    pub fn stale_read(&self) -> Option<&Operation> {
        let step = self.steps.get(self.dependencies.first()?.from)?;
        step.event.as_ref().map(|event| &event.operation)
    }
}

/// How far a counterexample can be believed. No verdict and no level depends on this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Confirmation {
    /// In a model of PostgreSQL's locks, snapshots and constraints, every transaction commits, and no serial
    /// order gives the same results. Each call is taken to be able to follow any path through its template.
    Confirmed,
    /// The search has found no confirmed schedule, and this one rests on an assumption.
    Unconfirmed {
        /// What must be true for the steps to run as they are shown.
        assumption: Assumption,
        /// The position of the step that needs it, if one step does.
        step: Option<usize>,
    },
}

/// What an unconfirmed counterexample takes on trust.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Assumption {
    /// A condition that is not an equality picks the rows that are shown, and no others.
    ConditionHolds,
    /// Keys and other values can be such that the steps meet on the rows that are shown.
    ValuesMatch,
    /// A step does not have to wait for a lock. In the model it does.
    NoWait,
    /// No transaction fails to serialize. In the model one does.
    NoSerializationFailure,
    /// A step violates no unique key and no foreign key. In the model it does.
    NoViolation,
    /// The results differ from those of every serial order. In the model one order has them too.
    ResultsDiffer,
    /// A function does what its template says, although some of its SQL could not be read.
    TemplateIsTrue,
    /// A function or a trigger in the database does what is shown, and nothing that gets in the way.
    DatabaseCodeAllowsIt,
    /// The steps can run at all. The model has not run them.
    CanRun,
}

impl Assumption {
    /// A name for programs, such as `no_wait`.
    pub fn code(self) -> &'static str {
        match self {
            Self::ConditionHolds => "condition_holds",
            Self::ValuesMatch => "values_match",
            Self::NoWait => "no_wait",
            Self::NoSerializationFailure => "no_serialization_failure",
            Self::NoViolation => "no_violation",
            Self::ResultsDiffer => "results_differ",
            Self::TemplateIsTrue => "template_is_true",
            Self::DatabaseCodeAllowsIt => "database_code_allows_it",
            Self::CanRun => "can_run",
        }
    }
}

/// A value in a counterexample.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    /// The text of a constant in a template.
    Constant(String),
    /// A value that can be chosen. Different numbers stand for different values.
    Numbered(usize),
}

/// A row that exists before the first step of a counterexample.
#[derive(Clone, Debug)]
pub struct StartingRow {
    /// The row's table.
    pub table: String,
    /// Its number, as in [`Event::row`].
    pub row: usize,
    /// The values that the steps need it to have.
    pub values: ByColumn<Value>,
}

/// How far an operation gets in one step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Its statement takes a snapshot. The operation itself is done in a later step.
    Begun,
    /// It is done.
    Done,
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
    /// The operation finds no row, or leaves its row untouched.
    pub missed: bool,
    /// Whether the step does the operation, or only begins its statement.
    #[doc(hidden)]
    pub progress: Progress,
    /// The values of its key and its filter, as far as they are known.
    #[doc(hidden)]
    pub searches_for: ByColumn<Value>,
    /// The other values that it writes, as far as they are known.
    #[doc(hidden)]
    pub stores: ByColumn<Value>,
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

/// What decides the name of a cycle.
pub(crate) struct Shape {
    /// How many transactions are on it.
    pub transactions: usize,
    /// The dependency from the last transaction to the first.
    pub closure: DependencyKind,
    /// The step of the first transaction that closes the cycle is a write.
    pub closes_by_write: bool,
    /// All dependencies are on one row.
    pub stays_on_row: bool,
    /// Every transaction on it writes.
    pub all_write: bool,
}

impl Shape {
    pub fn anomaly(&self) -> Anomaly {
        let is_pair = self.transactions == 2;
        match self.closure {
            DependencyKind::WriteRead if !self.closes_by_write => Anomaly::ReadSkew,
            _ if is_pair && self.stays_on_row && self.closes_by_write => Anomaly::LostUpdate,
            _ if !self.all_write => Anomaly::ReadOnly,
            DependencyKind::ReadWrite => Anomaly::WriteSkew,
            DependencyKind::WriteRead if is_pair => Anomaly::ReadSkew,
            _ if is_pair => Anomaly::LostUpdate,
            _ => Anomaly::Cycle,
        }
    }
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
