//! What can keep the build from knowing the schema that the migrations leave.

use std::fmt;

use crate::base::{Code, Problem, limits, nearest};
use crate::sql::{Name, SqlProblem};

/// The code for a table or a column that the schema lacks.
pub const UNKNOWN_NAME: Code = Code(204);

const USE_A_DUMP: &str = "run `pg_dump --schema-only` on a migrated database, and set \
    `schema = \"schema.sql\"` in repmila.toml";

#[derive(Debug, PartialEq)]
pub(super) enum SchemaProblem {
    Unparsed(SqlProblem),
    /// A migration's file name does not start with a number.
    NoVersion,
    NameNotUtf8 {
        name: String,
    },
    Missing(Missing),
    /// The change may or may not happen, and the schema has no way to hold both outcomes.
    Undecided(UnsureChange),
    /// The name means one object under the search path that an earlier migration has left, and
    /// another under the default one.
    LeftOverPath {
        name: Name,
    },
    Rollback,
    UnknownPath,
    /// A function, or a DO block if there is none, runs statements whose text is not known.
    HiddenStatements {
        function: Option<Name>,
        reason: String,
    },
    CallsTooDeep {
        function: Name,
    },
    TooManySteps,
}

/// Something that a statement names, and that no earlier statement has made.
#[derive(Debug, PartialEq)]
pub(super) enum Missing {
    Table { name: Name, known: Vec<String> },
    Column { name: String, table: Name, known: Vec<String> },
    Index { name: Name },
    Constraint { name: String },
    PrimaryKey { table: Name },
}

/// A change that the replay can follow only if it is sure to happen.
#[derive(Debug, PartialEq)]
pub(super) enum UnsureChange {
    Rename(Name),
    ColumnRename(String),
    GeneratedColumn(String),
    /// A table or view is defined under a name that may or may not be taken.
    Redefinition(Name),
    ViewReplacement(Name),
    /// A view is replaced whose columns are not all sure to exist.
    ViewColumn(Name),
    /// An object that may not exist would hide another that is later on the search path.
    Namesake(Name),
    NewParent(Name),
    LostParent(Name),
    SearchPath,
    InsteadOfTrigger(String),
}

impl fmt::Display for UnsureChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rename(name) => write!(f, "`{name}` is renamed or moved"),
            Self::ColumnRename(name) => write!(f, "the column `{name}` is renamed"),
            Self::GeneratedColumn(name) => write!(f, "the generated column `{name}` is changed"),
            Self::Redefinition(name) => {
                write!(f, "`{name}` is defined again, after it was made or dropped")
            }
            Self::ViewReplacement(name) => write!(f, "the view `{name}` is replaced"),
            Self::ViewColumn(name) => write!(f, "a column of the view `{name}` is made or dropped"),
            Self::Namesake(name) => {
                write!(f, "one of the objects named `{name}` is made or dropped")
            }
            Self::NewParent(name) => write!(f, "`{name}` is given a parent"),
            Self::LostParent(name) => write!(f, "`{name}` is taken from its parent"),
            Self::SearchPath => f.write_str("`search_path` is set"),
            Self::InsteadOfTrigger(name) => {
                write!(f, "the INSTEAD OF trigger `{name}` is made or dropped")
            }
        }
    }
}

impl From<SchemaProblem> for Problem {
    fn from(problem: SchemaProblem) -> Self {
        match problem {
            SchemaProblem::Unparsed(problem) => {
                Self::new(Code(201), problem.to_string(), format!("correct it; or {USE_A_DUMP}"))
            }
            SchemaProblem::NoVersion => Self::new(
                Code(202),
                "this migration has no version",
                "name it `<number>_<description>.sql`",
            ),
            SchemaProblem::NameNotUtf8 { name } => Self::new(
                Code(203),
                format!("the name `{name}` is not valid UTF-8"),
                "save the file as UTF-8",
            ),
            SchemaProblem::Missing(missing) => missing.into(),
            SchemaProblem::Undecided(change) => Self::new(
                Code(206),
                format!("{change} under a condition that the build cannot work out"),
                format!("make the statement unconditional; or {USE_A_DUMP}"),
            ),
            SchemaProblem::LeftOverPath { name } => Self::new(
                Code(207),
                format!(
                    "what `{name}` means depends on whether this migration runs in the same \
                    session as the earlier one that set `search_path`"
                ),
                format!(
                    "end that migration with `RESET search_path`, or write the schema before this \
                    name; or {USE_A_DUMP}"
                ),
            ),
            SchemaProblem::Rollback => Self::new(
                Code(208),
                "the build cannot follow a ROLLBACK in a migration",
                USE_A_DUMP,
            ),
            SchemaProblem::UnknownPath => Self::new(
                Code(209),
                "`search_path` is set to a value that the build cannot work out",
                format!("set it to a constant; or {USE_A_DUMP}"),
            ),
            SchemaProblem::HiddenStatements { function, reason } => {
                let what = function.map_or("this DO block".to_owned(), |name| format!("`{name}`"));
                Self::new(
                    Code(210),
                    format!("{what} may change the schema in ways that cannot be read: {reason}"),
                    USE_A_DUMP,
                )
            }
            SchemaProblem::CallsTooDeep { function } => Self::new(
                Code(211),
                format!("`{function}` is called over {} deep", limits::CALL_DEPTH),
                USE_A_DUMP,
            ),
            SchemaProblem::TooManySteps => Self::new(
                Code(211),
                format!("this takes over {} steps to follow", limits::STEPS),
                USE_A_DUMP,
            ),
        }
    }
}

impl From<Missing> for Problem {
    fn from(missing: Missing) -> Self {
        let unknown_part = |message| Self::new(Code(205), message, USE_A_DUMP);
        match missing {
            Missing::Table { name, known } => Self::new(
                UNKNOWN_NAME,
                format!("unknown table `{name}`"),
                nearest(&name.to_string(), &known).unwrap_or_else(|| {
                    "add the migration that creates it, or point `schema` in repmila.toml at your \
                    migrations or a dump"
                        .to_owned()
                }),
            ),
            Missing::Column { name, table, known } => Self::new(
                UNKNOWN_NAME,
                format!("unknown column `{name}` of `{table}`"),
                nearest(&name, &known)
                    .unwrap_or_else(|| "add the migration that creates it".to_owned()),
            ),
            Missing::Index { name } => unknown_part(format!("unknown index `{name}`")),
            Missing::Constraint { name } => unknown_part(format!("unknown constraint `{name}`")),
            Missing::PrimaryKey { table } => {
                unknown_part(format!("unknown primary key of `{table}`"))
            }
        }
    }
}
