//! What the scan says: its errors and warnings, what it could not read, and what it suggests.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use repmila_core::Level;

use crate::base::{Code, Problem};
use crate::effects::Unbounded;

pub(super) enum ScanProblem {
    NoSchema,
    OtherDatabase {
        package: String,
    },
    /// The text of a statement is not a constant that the scan can find.
    UnknownText,
    /// A statement is understood only as one that may touch every table, for this reason.
    Unbounded(Unbounded),
}

impl From<ScanProblem> for Problem {
    fn from(problem: ScanProblem) -> Self {
        match problem {
            ScanProblem::NoSchema => Self::new(
                Code(651),
                "there is no schema here",
                "pass `--schema` with a migrations folder or the output of `pg_dump --schema-only`",
            ),
            ScanProblem::OtherDatabase { package } => Self::new(
                Code(652),
                format!("`{package}` uses another database, and is left out"),
                "if it uses PostgreSQL too, scan its folder alone",
            ),
            ScanProblem::UnknownText => Self::new(
                Code(653),
                "its SQL is built at run time, or inside a macro",
                "write the SQL as a constant, or review this statement yourself",
            ),
            ScanProblem::Unbounded(reason) => Self::new(
                Code(654),
                reason.to_string(),
                "review what the database does for this statement, since the scan leaves that out",
            ),
        }
    }
}

/// Something that the scan could not read of a transaction.
#[derive(Clone, Debug)]
pub enum Gap {
    /// The transaction may have statements that were not followed.
    Untraced {
        reason: String,
    },
    /// The statement is sent on an executor that its function is given, and nothing calls the function.
    NoCaller,
    /// The statement at this `file:line` could not be analysed.
    Statement {
        place: String,
        problem: Problem,
    },
    TooLarge,
}

impl Display for Gap {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Untraced { reason } => f.write_str(reason),
            Self::NoCaller => {
                f.write_str("no caller was found, so the transaction that it runs in is unknown")
            }
            Self::Statement { place, problem } => write!(f, "{place}: {}", problem.message),
            Self::TooLarge => f.write_str("it has too many operations"),
        }
    }
}

/// A change to the application that the analysis has shown to help. Each place is a `file:line`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Suggestion {
    /// Locking the rows that these statements read ends every race that starts in the transaction.
    LockForAll(BTreeSet<String>),
    /// Locking the rows that these statements read ends the race that is shown, but others remain.
    LockForShown(BTreeSet<String>),
    /// No race starts in the transaction at this level.
    Raise(Level),
}

impl Display for Suggestion {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let lock = |places: &BTreeSet<String>| {
            let places: Vec<_> = places.iter().map(String::as_str).collect();
            format!("add FOR NO KEY UPDATE to the SELECT at {}", places.join(" and "))
        };
        match self {
            Self::LockForAll(places) => f.write_str(&lock(places)),
            Self::LockForShown(places) => write!(f, "for this race alone, {}", lock(places)),
            Self::Raise(Level::Serializable) => f.write_str(
                "run it at SERIALIZABLE with retries, and so too the transactions that it races with",
            ),
            Self::Raise(level) => write!(f, "run it at {level} with retries"),
        }
    }
}
