//! What can be wrong with a file, whatever the file is for.

use std::io;

use super::{Code, Problem, limits, nearest};

pub enum FileProblem {
    Unreadable(io::Error),
    TooLarge,
    NotUtf8,
    NotToml {
        reason: String,
    },
    /// A TOML table has a key that is not among `known`.
    UnknownKey {
        key: String,
        known: Vec<String>,
    },
    NotAListOfStrings {
        key: String,
    },
}

impl From<FileProblem> for Problem {
    fn from(problem: FileProblem) -> Self {
        match problem {
            FileProblem::Unreadable(error) => Self::new(
                Code(101),
                format!("cannot read this file: {error}"),
                "check its path and permissions",
            ),
            FileProblem::TooLarge => Self::new(
                Code(102),
                format!("this file is over {} MiB", limits::FILE_SIZE >> 20),
                "split it, or leave its data out",
            ),
            FileProblem::NotUtf8 => {
                Self::new(Code(103), "this file is not valid UTF-8", "save it as UTF-8")
            }
            FileProblem::NotToml { reason } => Self::new(
                Code(104),
                format!("this is not valid TOML: {reason}"),
                "correct the file",
            ),
            FileProblem::UnknownKey { key, known } => Self::new(
                Code(105),
                format!("unknown key `{key}`"),
                nearest(&key, &known)
                    .unwrap_or_else(|| format!("the keys are {}", known.join(", "))),
            ),
            FileProblem::NotAListOfStrings { key } => Self::new(
                Code(106),
                format!("`{key}` must be a list of strings"),
                format!("write `{key} = [\"…\"]`"),
            ),
        }
    }
}
