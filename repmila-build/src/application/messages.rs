//! Gathers the errors and warnings of all stages.

use crate::base::Diagnostic;
use crate::rust::FunctionId;

/// An error that stops the build.
#[derive(Clone, Debug)]
pub struct Fault {
    /// The transaction function at which rustc can show it.
    pub function: Option<FunctionId>,
    pub diagnostic: Diagnostic,
    pub kind: FaultKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// The input is wrong, or cannot be analysed.
    BadInput,
    /// The input is understood, and it is not safe.
    Unsafe,
}

impl Fault {
    pub(super) fn all_in(
        function: FunctionId,
        errors: Vec<Diagnostic>,
    ) -> impl Iterator<Item = Self> {
        errors.into_iter().map(move |error| Self { function: Some(function), ..error.into() })
    }
}

impl From<Diagnostic> for Fault {
    fn from(diagnostic: Diagnostic) -> Self {
        Self { function: None, diagnostic, kind: FaultKind::BadInput }
    }
}

#[derive(Default)]
pub(super) struct Messages {
    pub faults: Vec<Fault>,
    pub warnings: Vec<Diagnostic>,
}

impl Messages {
    /// Adds errors that belong to no transaction function.
    pub fn add_errors(&mut self, errors: Vec<Diagnostic>) {
        self.faults.extend(errors.into_iter().map(Fault::from));
    }

    /// The result of a stage. If the stage has failed, this adds its errors and gives `None`.
    pub fn take<T>(&mut self, result: Result<T, impl Into<Vec<Diagnostic>>>) -> Option<T> {
        result.map_err(|errors| self.add_errors(errors.into())).ok()
    }
}
