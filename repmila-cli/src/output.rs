//! What a command prints, and its exit status.

use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::ExitCode;

use anstyle::{AnsiColor, Style};
use repmila_build::__private::api::{Diagnostic, Failure};
use serde_json::{Value, json};

use crate::json;

const ERROR: Style = AnsiColor::Red.on_default().bold();
const WARNING: Style = AnsiColor::Yellow.on_default().bold();

/// The exit status. Scripts rely on these numbers.
#[derive(Clone, Copy)]
pub enum Status {
    Holds = 0,
    /// The input is understood, and it is not safe or its lock file is out of date.
    DoesNotHold = 1,
    BadInput = 2,
}

/// How the result is written to standard output.
#[derive(Clone, Copy)]
pub enum Notation {
    Text,
    Json,
}

/// The result of a command, both as text and as JSON.
pub struct Output {
    text: String,
    json: Value,
    /// The errors and warnings, which go to standard error in either notation.
    messages: String,
    status: Status,
}

impl Output {
    pub fn new(text: String, json: Value) -> Self {
        Self { text, json, messages: String::new(), status: Status::Holds }
    }

    /// The output of a command that has no result, with paths as seen from the folder `base`.
    pub fn failed(failure: &Failure, base: &Path) -> Self {
        let (texts, values): (Vec<_>, Vec<_>) = match failure {
            Failure::InFiles(errors) | Failure::Unsafe(errors) => {
                errors.iter().map(|error| (error.shown(base), json::error(error, base))).unzip()
            }
            Failure::Unplaced(problems) => {
                problems.iter().map(|problem| (problem.text(), json::problem(problem))).unzip()
            }
        };
        Self {
            text: String::new(),
            json: json!({ "errors": values }),
            messages: texts.iter().map(|text| error_line(text)).collect(),
            status: match failure {
                Failure::Unsafe(_) => Status::DoesNotHold,
                Failure::InFiles(_) | Failure::Unplaced(_) => Status::BadInput,
            },
        }
    }

    pub fn with_status(self, status: Status) -> Self {
        Self { status, ..self }
    }

    /// Adds warnings, with their paths as seen from the folder `base`.
    pub fn with_warnings(mut self, warnings: &[Diagnostic], base: &Path) -> Self {
        for warning in warnings {
            self.messages += &format!("{WARNING}warning{WARNING:#}: {}\n", warning.shown(base));
        }
        self
    }

    pub fn print(self, notation: Notation) -> ExitCode {
        let result = match notation {
            Notation::Text => self.text,
            Notation::Json => format!("{:#}\n", self.json),
        };
        print_messages(&self.messages);
        let mut out = anstream::stdout();
        let status = match out.write_all(result.as_bytes()).and_then(|()| out.flush()) {
            // A closed pipe is no error: a reader such as `head` has seen all that it wants.
            Err(error) if error.kind() != ErrorKind::BrokenPipe => {
                print_messages(&error_line(&format!("cannot write the output: {error}")));
                Status::BadInput
            }
            _ => self.status,
        };
        ExitCode::from(status as u8)
    }
}

fn error_line(text: &str) -> String {
    format!("{ERROR}error{ERROR:#}: {text}\n")
}

/// If standard error cannot be written, there is nowhere left to say so.
fn print_messages(messages: &str) {
    let _ = anstream::stderr().write_all(messages.as_bytes());
}
