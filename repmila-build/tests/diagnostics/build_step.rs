//! Runs the build step in this process. The tests in `tests/compile` use this file too.

use std::fs;
use std::path::Path;

use repmila_build::__private::instructions_for;

/// What the build step has to say about a crate.
pub struct Told {
    /// The errors that Cargo would show, which stop the build before rustc runs.
    pub cargo_errors: String,
    /// The errors that are left for the attribute to show at a function.
    pub function_errors: String,
    pub warnings: String,
}

pub fn run(folder: &Path, out_dir: &Path) -> Told {
    let instructions = instructions_for(folder, out_dir);
    let lines_after = |prefix: &str| -> String {
        let lines = instructions.iter().filter_map(|line| line.strip_prefix(prefix));
        lines.flat_map(|line| [line, "\n"]).collect()
    };
    Told {
        cargo_errors: lines_after("cargo::error="),
        function_errors: refusals(&out_dir.join("repmila")),
        warnings: lines_after("cargo::warning="),
    }
}

/// The errors in the list of functions, which does not exist if the project could not be read.
fn refusals(out: &Path) -> String {
    let Ok(functions) = fs::read_to_string(out.join("functions.txt")) else { return String::new() };
    let refused = functions.lines().filter_map(|line| line.split_once(", Refused(["));
    refused.flat_map(|(_, errors)| [errors, "\n"]).collect()
}
