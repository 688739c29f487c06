//! What can go wrong in a command, apart from the application that it is run on.

use std::io;

use crate::base::{Code, Problem};

pub(super) enum CommandProblem {
    NoThread(io::Error),
    Panicked,
}

impl From<CommandProblem> for Problem {
    fn from(problem: CommandProblem) -> Self {
        match problem {
            CommandProblem::NoThread(cause) => Self::new(
                Code(690),
                format!("cannot start a thread for the analysis: {cause}"),
                "raise the limits on this process's threads and virtual memory",
            ),
            CommandProblem::Panicked => Self::new(
                Code(691),
                "the analysis failed, which is a bug in RePMILA",
                "please report it, with the message that is printed above",
            ),
        }
    }
}
