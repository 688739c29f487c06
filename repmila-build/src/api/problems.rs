//! What can go wrong in a command, apart from the application that it is run on.

use std::io;

use repmila_core::{NotationError, UnknownLevel};

use crate::base::{Code, Problem, nearest};

pub(super) enum TemplateFileProblem {
    Notation(NotationError),
    /// The levels are robust in the paper's model, but a write by this template can hide a cycle from
    /// PostgreSQL's SERIALIZABLE.
    OnlyInThePaper {
        bystander: String,
    },
    TooManyChoices {
        reads: usize,
        limit: usize,
    },
}

impl From<TemplateFileProblem> for Problem {
    fn from(problem: TemplateFileProblem) -> Self {
        match problem {
            TemplateFileProblem::Notation(error) => Self::new(
                Code(660),
                error.message,
                "write a name and a colon, then operations such as `R[X: table{read}]` or `U[X: table{read}{written}]`",
            ),
            TemplateFileProblem::OnlyInThePaper { bystander } => Self::new(
                Code(661),
                format!(
                    "these levels hold in the paper's model, but on PostgreSQL `{bystander}` can hide a race from SERIALIZABLE"
                ),
                "pass `--row-versions` for what the build would decide",
            ),
            TemplateFileProblem::TooManyChoices { reads, limit } => Self::new(
                Code(662),
                format!(
                    "{reads} reads can be promoted, and only the choices of {limit} or fewer can be listed"
                ),
                "settle some by writing L or U in place of R",
            ),
        }
    }
}

/// A mistake in the argument of `--levels`.
pub(super) enum LevelsProblem {
    NoEqualsSign { entry: String },
    UnknownLevel(UnknownLevel),
    UnknownTemplate { name: String, known: Vec<String> },
    Twice { name: String },
    Missing { template: String },
}

impl From<LevelsProblem> for Problem {
    fn from(problem: LevelsProblem) -> Self {
        let (message, help) = match problem {
            LevelsProblem::NoEqualsSign { entry } => {
                (format!("`{entry}` has no level"), "write NAME=LEVEL".to_owned())
            }
            LevelsProblem::UnknownLevel(error) => (error.to_string(), String::new()),
            LevelsProblem::UnknownTemplate { name, known } => (
                format!("no template is named `{name}`"),
                nearest(&name, &known)
                    .unwrap_or_else(|| format!("the names are {}", known.join(", "))),
            ),
            LevelsProblem::Twice { name } => {
                (format!("`{name}` is given two levels"), "keep one".to_owned())
            }
            LevelsProblem::Missing { template } => (
                format!("`{template}` has no level"),
                format!("add {template}=LEVEL, or *=LEVEL for all the rest"),
            ),
        };
        Self::new(Code(663), format!("--levels: {message}"), help)
    }
}

/// Why the thread that runs the analysis gave no result.
pub(super) enum ThreadProblem {
    NotStarted(io::Error),
    Panicked,
}

impl From<ThreadProblem> for Problem {
    fn from(problem: ThreadProblem) -> Self {
        match problem {
            ThreadProblem::NotStarted(cause) => Self::new(
                Code(690),
                format!("cannot start a thread for the analysis: {cause}"),
                "raise the limits on this process's threads and virtual memory",
            ),
            ThreadProblem::Panicked => Self::new(
                Code(691),
                "the analysis failed, which is a bug in RePMILA",
                "please report it, with the panic's message",
            ),
        }
    }
}
