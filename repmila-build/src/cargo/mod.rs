//! Runs the build step for Cargo, and turns its outcome into instructions that Cargo understands.

mod problems;

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::api::with_stack;
use crate::base::{Problem, normal};
use crate::emit;
use crate::plan::{Plan, Recorded};
use problems::CargoProblem;

/// The lines that a build script prints, for the crate that Cargo names in the environment.
pub fn instructions() -> Vec<String> {
    match (path_variable("CARGO_MANIFEST_DIR"), path_variable("OUT_DIR")) {
        (Ok(crate_folder), Ok(out_dir)) => instructions_for(&crate_folder, &out_dir),
        (Err(problem), _) | (_, Err(problem)) => error(&problem.into()),
    }
}

/// Plans the crate, writes the plan under `out_dir`, and returns the lines that a build script prints.
pub fn instructions_for(crate_folder: &Path, out_dir: &Path) -> Vec<String> {
    let folder = normal(crate_folder);
    let out = out_dir.join("repmila");
    with_stack(|| build(&folder, &out)).unwrap_or_else(|problem| error(&problem))
}

fn build(folder: &Path, out: &Path) -> Vec<String> {
    // An earlier plan must not outlive a failure to make a new one.
    let _ = fs::remove_file(out.join("functions.txt"));
    let mut plan = Plan::new(folder, Recorded::Keep);
    if let Some(sources) = plan.sources.as_ref().filter(|sources| !sources.members.is_empty()) {
        plan.warnings.extend(sources.project.unconfirmed());
    }
    let written = emit::write(&plan, out);

    let mut lines = Vec::new();
    for path in emit::watch(&plan.files.watched, out) {
        lines.push(format!("cargo::rerun-if-changed={}", path.display()).replace('\n', " "));
    }
    for warning in &plan.warnings {
        lines.extend(prefixed("cargo::warning=", &warning.shown(folder)));
    }
    let errors = match written {
        Ok(unknown_to_rustc) => unknown_to_rustc,
        // Without the files rustc can report nothing, so Cargo is given every error.
        Err(cause) => {
            lines.extend(error(&CargoProblem::Unwritable { folder: out.to_owned(), cause }.into()));
            plan.faults.into_iter().map(|(_, error)| error).collect()
        }
    };
    for error in errors {
        lines.extend(prefixed("cargo::error=", &error.shown(folder)));
    }
    lines
}

fn path_variable(name: &'static str) -> Result<PathBuf, CargoProblem> {
    env::var_os(name).map(PathBuf::from).ok_or(CargoProblem::NotInBuildScript { variable: name })
}

/// The instructions that report a problem which has no place in any file.
fn error(problem: &Problem) -> Vec<String> {
    prefixed("cargo::error=", &problem.text())
}

/// Cargo reads one instruction from each line, so each line of a message needs the prefix.
fn prefixed(prefix: &str, text: &str) -> Vec<String> {
    text.lines().map(|line| format!("{prefix}{line}")).collect()
}
