//! Errors and warnings: what is wrong, where, and what to do about it.
//!
//! Each part of the build has a file named `problems.rs`, which turns typed data about what can go wrong in
//! that part into a [`Problem`].

use std::path::Path;

use super::{Code, Location, printable};

/// Something wrong, before it is known where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub code: Code,
    /// What is wrong, and what follows from it.
    pub message: String,
    /// One way to mend it on each line. A line that starts with a space continues the one before.
    pub help: String,
}

impl Problem {
    pub fn new(code: Code, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { code, message: message.into(), help: help.into() }
    }

    pub fn at(self, location: Location) -> Diagnostic {
        Diagnostic::new(self, location)
    }

    /// The message, with its code at the end of its first line, and then the help.
    pub fn text(&self) -> String {
        let end_of_headline = self.message.find('\n').unwrap_or(self.message.len());
        let (headline, details) = self.message.split_at(end_of_headline);
        let mut text = format!("{headline} [{}]{details}", self.code);
        for line in self.help.lines() {
            text += if line.starts_with(' ') { "\n     " } else { "\nhelp: " };
            text += line;
        }
        printable(&text)
    }
}

/// A problem, and its place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub problem: Box<Problem>,
    pub location: Location,
}

impl Diagnostic {
    pub fn new(problem: impl Into<Problem>, location: Location) -> Self {
        Self { problem: Box::new(problem.into()), location }
    }

    /// The message and its help, for where the location is shown by other means.
    pub fn text(&self) -> String {
        self.problem.text()
    }

    /// The location, as seen from the folder `base`, and then the text.
    pub fn shown(&self, base: &Path) -> String {
        format!("{}: {}", printable(&self.location.shown(base)), self.text())
    }
}

/// Lets `?` pass one error out of a function that reports several.
impl From<Diagnostic> for Vec<Diagnostic> {
    fn from(diagnostic: Diagnostic) -> Self {
        vec![diagnostic]
    }
}
