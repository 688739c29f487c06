//! Runs the build step in this process. The tests in `tests/compile` use this file too.

use std::fs;
use std::path::Path;

use repmila_build::__private::{Diagnostic, Plan, Recorded, normal, with_stack, write};

/// What the build step has to say about a crate.
pub struct Told {
    /// The errors that Cargo would show, which stop the build before rustc runs.
    pub cargo_errors: String,
    /// The errors that are left for the attribute to show at a function.
    pub function_errors: String,
    pub warnings: String,
}

pub fn run(folder: &Path, out_dir: &Path) -> Told {
    let folder = normal(folder);
    let out = out_dir.join("repmila");
    let shown = |diagnostics: &[Diagnostic]| -> String {
        diagnostics.iter().map(|diagnostic| diagnostic.shown(&folder) + "\n").collect()
    };
    let work = || {
        let mut plan = Plan::new(&folder, Recorded::Keep);
        if let Some(sources) = plan.sources.as_ref().filter(|sources| !sources.members.is_empty()) {
            plan.warnings.extend(sources.project.unconfirmed());
        }
        let cargo_errors = shown(&write(&plan, &out).unwrap());
        Told { cargo_errors, function_errors: refusals(&out), warnings: shown(&plan.warnings) }
    };
    with_stack(work).unwrap()
}

/// The errors in the list of functions, which does not exist if the project could not be read.
fn refusals(out: &Path) -> String {
    let Ok(functions) = fs::read_to_string(out.join("functions.txt")) else { return String::new() };
    let refused = functions.lines().filter_map(|line| line.split_once(", Refused(["));
    refused.flat_map(|(_, errors)| [errors, "\n"]).collect()
}
