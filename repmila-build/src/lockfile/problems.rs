//! What can be wrong with a lock file.

use std::fmt::{self, Display, Formatter};
use std::io;

use repmila_core::{NotationError, UnknownLevel};

use super::Format;
use crate::base::{Code, Problem};

pub(super) const RESTORE: &str =
    "restore it from version control; or delete it, run `repmila lock` and review the result";

/// How many functions the warning about an outdated file names.
const NAMES_SHOWN: usize = 3;

pub enum LockProblem {
    MergeConflict,
    NewerFormat {
        version: u64,
    },
    Damaged(Damage),
    CannotWrite(io::Error),
    OutOfDate {
        functions: Vec<String>,
        ignore_has_changed: bool,
    },
    NoSuchService {
        file: String,
    },
    ServiceIgnores {
        file: String,
        entry: String,
    },
    OldVersionIgnores {
        entry: String,
    },
    /// A view or a function of the database has changed since another lock file was written.
    DoesOtherThings {
        name: String,
    },
}

pub enum Damage {
    BadToml(Box<Problem>),
    NoVersion,
    NoEnd,
    FunctionsAreNoTable,
    NotAString,
    MissingKey { function: String, key: &'static str },
    BadLevel { function: String, error: UnknownLevel },
    BadConsistency { function: String },
    SnapshotIntrudes { function: String },
    BadTemplate { function: String, error: NotationError },
}

impl From<LockProblem> for Problem {
    fn from(problem: LockProblem) -> Self {
        match problem {
            LockProblem::MergeConflict => Self::new(
                Code(520),
                "the lock file has merge-conflict markers",
                "keep either side whole, then run `repmila lock` and review the result",
            ),
            LockProblem::NewerFormat { version } => Self::new(
                Code(521),
                format!(
                    "the lock file has the newer format version {version}, and this RePMILA reads version {}",
                    Format::LATEST as u64
                ),
                "upgrade the repmila crates and command",
            ),
            LockProblem::Damaged(damage) => {
                Self::new(Code(522), format!("the lock file is damaged: {damage}"), RESTORE)
            }
            LockProblem::CannotWrite(error) => Self::new(
                Code(523),
                format!("cannot write this file: {error}"),
                "check the folder's permissions and free space",
            ),
            LockProblem::OutOfDate { functions, ignore_has_changed } => {
                let ignore = if ignore_has_changed { ", and `ignore` has changed" } else { "" };
                Self::new(
                    Code(524),
                    format!("the lock file is out of date{}{ignore}", for_functions(&functions)),
                    "run `repmila lock`, and review the difference",
                )
            }
            LockProblem::NoSuchService { file } => Self::new(
                Code(525),
                format!("no other service has a lock file at `{file}`"),
                "give the path of another service's repmila.lock, relative to this file; if neither \
                 service has one yet, run `repmila lock` in one before it lists the other",
            ),
            LockProblem::ServiceIgnores { file, entry } => Self::new(
                Code(526),
                format!("`{file}` ignores `{entry}`, so what that service does to it is unknown"),
                format!("add \"{entry}\" to `ignore` here too"),
            ),
            LockProblem::OldVersionIgnores { entry } => Self::new(
                Code(527),
                format!("the old version ignores `{entry}`, so what it does to that is unknown"),
                "keep it under `ignore` for this deploy, and drop it in the next",
            ),
            LockProblem::DoesOtherThings { name } => Self::new(
                Code(528),
                format!("`{name}` reads or writes other things than when that lock file was made"),
                "run `repmila lock` for that code against this schema, and use the result",
            ),
        }
    }
}

fn for_functions(functions: &[String]) -> String {
    let shown: Vec<_> =
        functions.iter().take(NAMES_SHOWN).map(|name| format!("`{name}`")).collect();
    match functions.len() - shown.len() {
        0 if shown.is_empty() => String::new(),
        0 => format!(" for {}", shown.join(", ")),
        rest => format!(" for {} and {rest} more", shown.join(", ")),
    }
}

impl Display for Damage {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::BadToml(problem) => f.write_str(&problem.message),
            Self::NoVersion => f.write_str("it has no format version"),
            Self::NoEnd => f.write_str("it does not close with `[end]`, so it may be cut short"),
            Self::FunctionsAreNoTable => f.write_str("`function` is not a table"),
            Self::NotAString => f.write_str("this is not a string"),
            Self::MissingKey { function, key } => write!(f, "`{function}` has no `{key}`"),
            Self::BadLevel { function, error } => write!(f, "in `{function}`: {error}"),
            Self::BadConsistency { function } => {
                write!(f, "`{function}` has an unknown `consistency`")
            }
            Self::SnapshotIntrudes { function } => {
                write!(f, "`{function}` is a snapshot function, but its template locks or writes")
            }
            Self::BadTemplate { function, error } => write!(f, "in `{function}`: {error}"),
        }
    }
}
