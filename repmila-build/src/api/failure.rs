//! Why a command has no result.

use crate::application::{Fault, FaultKind};
use crate::base::{Diagnostic, Problem};

/// All the errors that stopped a command.
#[derive(Debug)]
pub enum Failure {
    /// Errors at places in the files that the command has read.
    InFiles(Vec<Diagnostic>),
    /// The same, where all the input was understood, and the errors say only that it is not safe.
    Unsafe(Vec<Diagnostic>),
    /// Errors that have no place in any file, such as those in the command's arguments.
    Unplaced(Vec<Problem>),
}

impl From<Vec<Fault>> for Failure {
    fn from(faults: Vec<Fault>) -> Self {
        let is_understood = faults.iter().all(|fault| fault.kind == FaultKind::Unsafe);
        let errors = faults.into_iter().map(|fault| fault.diagnostic).collect();
        if is_understood { Self::Unsafe(errors) } else { Self::InFiles(errors) }
    }
}

impl From<Vec<Diagnostic>> for Failure {
    fn from(errors: Vec<Diagnostic>) -> Self {
        Self::InFiles(errors)
    }
}

impl From<Diagnostic> for Failure {
    fn from(error: Diagnostic) -> Self {
        Self::InFiles(vec![error])
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Unplaced(vec![problem])
    }
}
