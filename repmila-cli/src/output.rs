//! What a command prints, and its exit status.

use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::ExitCode;

use anstyle::{AnsiColor, Style};
use repmila_build::__private::{Diagnostic, normal, printable, relative};
use serde_json::{Value, json};

pub const BOLD: Style = Style::new().bold();
const ERROR: Style = AnsiColor::Red.on_default().bold();
const WARNING: Style = AnsiColor::Yellow.on_default().bold();

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Holds = 0,
    /// Not robust, or out of date.
    Refuted = 1,
    BadInput = 2,
}

pub struct Output {
    pub text: String,
    pub json: Value,
    pub status: Status,
    pub warnings: Vec<Diagnostic>,
}

impl Output {
    pub fn new(text: String, json: Value) -> Self {
        Self { text, json, status: Status::Holds, warnings: Vec::new() }
    }

    pub fn warning(mut self, warning: Option<Diagnostic>) -> Self {
        self.warnings.extend(warning);
        self
    }

    pub fn refuted_if(self, refuted: bool) -> Self {
        Self { status: if refuted { Status::Refuted } else { self.status }, ..self }
    }
}

pub struct Failure {
    status: Status,
    /// Each error as text and as JSON.
    errors: Vec<(String, Value)>,
}

impl Failure {
    pub fn bad_input(message: String) -> Self {
        Self {
            status: Status::BadInput,
            errors: vec![(printable(&message), json!({ "message": message }))],
        }
    }
}

impl FromIterator<Diagnostic> for Failure {
    fn from_iter<I: IntoIterator<Item = Diagnostic>>(errors: I) -> Self {
        let errors: Vec<_> = errors.into_iter().collect();
        Self {
            status: if errors.iter().all(|error| error.refutes) {
                Status::Refuted
            } else {
                Status::BadInput
            },
            errors: errors
                .iter()
                .map(|error| (error.shown(&here()), diagnostic(error, &here())))
                .collect(),
        }
    }
}

impl From<Diagnostic> for Failure {
    fn from(error: Diagnostic) -> Self {
        [error].into_iter().collect()
    }
}

pub fn here() -> std::path::PathBuf {
    normal(Path::new("."))
}

pub fn diagnostic(diagnostic: &Diagnostic, base: &Path) -> Value {
    json!({
        "file": relative(&diagnostic.location.file, base),
        "line": diagnostic.location.line,
        "message": diagnostic.problem.message,
        "help": diagnostic.problem.help,
    })
}

/// Columns padded to their widest cell, under a bold first row.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or_default()
    };
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |(position, row): (usize, &Vec<String>)| {
        let cells: Vec<_> = row
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{:width$}", printable(cell)))
            .collect();
        let style = if position == 0 { BOLD } else { Style::new() };
        format!("{style}{}{style:#}\n", cells.join("  ").trim_end())
    };
    rows.iter().enumerate().map(line).collect()
}

pub fn finish(outcome: Result<Output, Failure>, as_json: bool) -> ExitCode {
    let (status, text, value, notes) = match outcome {
        Ok(report) => {
            let warnings = report.warnings.iter().map(|warning| {
                format!("{WARNING}warning{WARNING:#}: {}\n", warning.shown(&here()))
            });
            (report.status, report.text, report.json, warnings.collect::<String>())
        }
        Err(Failure { status, errors }) => {
            let notes =
                errors.iter().map(|(text, _)| format!("{ERROR}error{ERROR:#}: {text}\n")).collect();
            (
                status,
                String::new(),
                json!({ "errors": errors.into_iter().map(|(_, value)| value).collect::<Value>() }),
                notes,
            )
        }
    };
    let text = if as_json { format!("{value:#}\n") } else { text };
    let _ = anstream::stderr().write_all(notes.as_bytes());
    let mut out = anstream::stdout();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            let _ = writeln!(
                anstream::stderr(),
                "{ERROR}error{ERROR:#}: cannot write the output: {error}"
            );
            ExitCode::from(Status::BadInput as u8)
        }
        _ => ExitCode::from(status as u8),
    }
}
