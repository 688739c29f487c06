//! What the scan says: its errors and warnings, and what it could not read.

use std::fmt::{self, Display, Formatter};
use std::io;

use crate::base::{Code, Problem};
use crate::effects::Unbounded;

pub enum ScanProblem {
    NoSchema,
    OtherDatabase {
        package: String,
    },
    /// The text of a statement is not a constant that the scan can find.
    UnknownText,
    /// A statement is understood only as one that may touch every table, for this reason.
    Unbounded(Unbounded),
    /// The folder is no crate, and has these crates or workspaces on sqlx below it.
    SeveralRoots {
        folders: Vec<String>,
    },
    BadAcceptedEntry,
    AcceptedIsGone {
        id: String,
    },
    NoSuchFinding {
        id: String,
    },
    Unwritable {
        cause: io::Error,
    },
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
            ScanProblem::SeveralRoots { folders } => Self::new(
                Code(655),
                format!("there is no Cargo.toml here, and several below: {}", folders.join(", ")),
                "name the folder of one of them",
            ),
            ScanProblem::BadAcceptedEntry => Self::new(
                Code(656),
                "this is not an `[[accepted]]` table with an `id`, a list of `functions` and a `reason`",
                "complete it, or delete it and run `repmila scan --accept ID --reason TEXT`",
            ),
            ScanProblem::AcceptedIsGone { id } => Self::new(
                Code(657),
                format!("the accepted finding {id} is no longer found"),
                "delete this entry",
            ),
            ScanProblem::NoSuchFinding { id } => Self::new(
                Code(658),
                format!("no finding has the id `{id}`"),
                "give the id that `repmila scan` prints at the end of a finding's line, or `all`",
            ),
            ScanProblem::Unwritable { cause } => Self::new(
                Code(659),
                format!("this file cannot be written: {cause}"),
                "check its permissions, and those of its folder",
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
