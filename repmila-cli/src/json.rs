//! The pieces of JSON that several commands share. A released key keeps its name and its meaning.

use std::path::Path;

use repmila_build::__private::api::{self, Diagnostic, Problem, relative};
use repmila_core::Level;
use serde_json::{Value, json};

/// An object from each name to the abbreviation of its level.
pub fn levels(levels: &[(String, Level)]) -> Value {
    levels.iter().map(|(name, level)| (name, level.abbreviation())).collect()
}

pub fn problem(problem: &Problem) -> Value {
    json!({ "code": problem.code.to_string(), "message": problem.message, "help": problem.help })
}

/// A list of warnings or findings, with paths as seen from the folder `base`.
pub fn diagnostics(diagnostics: &[Diagnostic], base: &Path) -> Value {
    diagnostics.iter().map(|one| diagnostic(one, base)).collect()
}

/// An error that has stopped the command. Its `place` is as seen from the folder `base`, like the text.
/// Its `file` is as seen from the current folder, as it was first released, so that a script can open it.
pub fn error(error: &Diagnostic, base: &Path) -> Value {
    let mut value = diagnostic(error, base);
    value["file"] = relative(&error.location.file, &api::current_folder()).into();
    value
}

fn diagnostic(diagnostic: &Diagnostic, base: &Path) -> Value {
    let mut value = problem(&diagnostic.problem);
    value["file"] = relative(&diagnostic.location.file, base).into();
    value["line"] = diagnostic.location.line.into();
    value["place"] = diagnostic.location.shown(base).into();
    value
}
