//! What can keep a piece of SQL from being read.

use std::fmt;

use crate::base::{Code, Problem, limits};

/// A statement that cannot be read.
#[derive(Clone, Debug)]
pub struct SqlError {
    /// Where the trouble is, in bytes from the start of the text.
    pub offset: usize,
    pub problem: SqlProblem,
}

/// Why a statement cannot be read. It displays as the message alone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SqlProblem {
    /// The parser rejects the statement, for this reason.
    Syntax(String),
    /// The parser found no statement, or several, between two semicolons.
    NotOneStatement,
    /// The statement is valid, but has syntax that the analysis does not know. This is its start.
    NoRule(String),
    /// The text has a psql command that brings in other statements, or skips some.
    PsqlCommand(String),
    /// The statement is nested too deeply, or is too long, to be parsed safely.
    TooLarge,
}

impl fmt::Display for SqlProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Syntax(reason) => write!(f, "syntax error: {reason}"),
            Self::NotOneStatement => f.write_str("syntax error: expected one statement"),
            Self::NoRule(syntax) => write!(f, "the analysis has no rule for `{syntax}`"),
            Self::PsqlCommand(command) => {
                write!(f, "the psql command `{command}` can hide statements")
            }
            Self::TooLarge => write!(
                f,
                "this nests over {} deep or chains over {} tokens",
                limits::NESTING,
                limits::CHAIN
            ),
        }
    }
}

impl From<SqlProblem> for Problem {
    fn from(problem: SqlProblem) -> Self {
        let (code, help) = match problem {
            SqlProblem::Syntax(_) | SqlProblem::NotOneStatement => (Code(301), "correct the SQL"),
            SqlProblem::PsqlCommand(_) => (Code(301), "write the statements out in its place"),
            SqlProblem::NoRule(_) => (Code(302), "say it another way"),
            SqlProblem::TooLarge => (Code(303), "split it into smaller statements"),
        };
        Self::new(code, problem.to_string(), help)
    }
}
