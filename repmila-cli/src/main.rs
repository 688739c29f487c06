//! The `repmila` command.

mod arguments;
mod counterexample;
mod lock;
mod output;
mod plan;
mod scan;
mod templates;

use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use output::{Failure, Output};
use repmila_build::__private::with_stack;

fn run(command: Command) -> Result<Output, Failure> {
    match command {
        Command::Allocate { file } => templates::allocate(&file),
        Command::Check { file, levels, format } => templates::check(&file, &levels, format),
        Command::Promotions { file, form } => templates::promotions(&file, form.into()),
        Command::Plan { dir } => plan::plan(&dir),
        Command::Explain { name, dir, format } => plan::explain(&name, &dir, format),
        Command::Lock { dir, check: false, .. } => lock::write(&dir),
        Command::Lock { dir, against, .. } => lock::check(&dir, against.as_deref()),
        Command::Scan { dir, schema } => scan::scan(&dir, schema.as_deref()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "repmila", &mut script);
            let script = String::from_utf8_lossy(&script).into_owned();
            Ok(Output::new(script.clone(), script.into()))
        }
    }
}

fn main() -> ExitCode {
    let Arguments { command, json } = Arguments::parse();
    let outcome = with_stack(|| run(command))
        .unwrap_or_else(|problem| Err(Failure::bad_input(problem.text())));
    output::finish(outcome, json)
}
