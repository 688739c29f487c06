//! The `repmila` command. It parses its arguments, calls the build's `api`, and prints the result.

mod arguments;
mod counterexample;
mod json;
mod lock;
mod output;
mod plan;
mod scan;
mod templates;
mod text;

use std::path::Path;
use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use clap_complete::Shell;
use output::Output;
use repmila_build::__private::api::{self, Failure};

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let base = match &arguments.command {
        Command::Scan(scan) => api::scanned_folder(&scan.dir),
        other => other.crate_folder().map_or_else(api::current_folder, api::base_folder),
    };
    let output = match api::with_stack(|| run(&arguments.command, &base)) {
        Ok(Ok(output)) => output,
        Ok(Err(failure)) => Output::failed(&failure, &base),
        Err(problem) => Output::failed(&problem.into(), &base),
    };
    output.print(arguments.notation())
}

/// Runs a subcommand. The paths in its output are as seen from the folder `base`.
fn run(command: &Command, base: &Path) -> Result<Output, Failure> {
    match command {
        Command::Scan(arguments) => scan::scan(arguments, base),
        Command::Plan { dir } => plan::plan(dir, base),
        Command::Explain { name, dir, format } => plan::explain(name, dir, *format),
        Command::Lock { dir, check: false, .. } => lock::write(dir, base),
        Command::Lock { dir, check: true, against } => lock::check(dir, against.as_deref(), base),
        Command::Allocate { file } => templates::allocate(file, base),
        Command::Check { file, levels, format } => templates::check(file, levels, *format, base),
        Command::Promotions { file, form } => templates::promotions(file, (*form).into(), base),
        Command::Completions { shell } => Ok(completions(*shell)),
    }
}

fn completions(shell: Shell) -> Output {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "repmila", &mut script);
    let script = String::from_utf8_lossy(&script).into_owned();
    Output::new(script.clone(), script.into())
}
