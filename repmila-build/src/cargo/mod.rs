//! Runs the build step for Cargo, and turns its outcome into instructions that Cargo understands.

mod problems;

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use crate::api::with_stack;
use crate::application::{Analysis, Blueprints, Fault, Recorded};
use crate::base::{Problem, normal};
use crate::emit;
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
    let mut analysis = Analysis::of(folder, Recorded::Keep);
    if let Some(application) = analysis.application.as_ref().filter(|own| !own.functions.is_empty())
    {
        analysis.warnings.extend(application.project.unconfirmed());
    }
    let written = write(&analysis, out);

    let mut lines = Vec::new();
    for path in emit::watch(&analysis.files.watched, out) {
        lines.push(format!("cargo::rerun-if-changed={}", path.display()).replace('\n', " "));
    }
    for warning in &analysis.warnings {
        lines.extend(prefixed("cargo::warning=", &warning.shown(folder)));
    }
    // Cargo does not run rustc after an error. So if it has to show one error, it is given them all.
    if written.is_err() || !analysis.faults.iter().all(|fault| reaches_rustc(fault, &analysis)) {
        for fault in &analysis.faults {
            lines.extend(prefixed("cargo::error=", &fault.diagnostic.shown(folder)));
        }
    }
    if let Err(cause) = written {
        lines.extend(error(&CargoProblem::Unwritable { folder: out.to_owned(), cause }.into()));
    }
    lines
}

fn write(analysis: &Analysis, out: &Path) -> io::Result<()> {
    let Some(application) = &analysis.application else { return Ok(()) };
    let blueprints = match &analysis.plan {
        Some(plan) => Blueprints::new(application, plan),
        None => Blueprints::default(),
    };
    emit::write(application, &blueprints, &analysis.faults, out)
}

/// rustc reports an error only if it compiles the function that the error belongs to.
fn reaches_rustc(fault: &Fault, analysis: &Analysis) -> bool {
    let (Some(function), Some(application)) = (fault.function, &analysis.application) else {
        return false;
    };
    application.is_in_own_crate(function) && !application.program[function].place.optional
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
