//! What can go wrong between Cargo and the build step.

use std::io;
use std::path::PathBuf;

use crate::base::{Code, Problem};

pub(super) enum CargoProblem {
    /// An environment variable that Cargo gives to every build script is not set.
    NotInBuildScript {
        variable: &'static str,
    },
    Unwritable {
        folder: PathBuf,
        cause: io::Error,
    },
}

impl From<CargoProblem> for Problem {
    fn from(problem: CargoProblem) -> Self {
        match problem {
            CargoProblem::NotInBuildScript { variable } => Self::new(
                Code(692),
                format!("{variable} is not set, so this is not running as a build script"),
                "call `repmila_build::run()` from build.rs",
            ),
            CargoProblem::Unwritable { folder, cause } => Self::new(
                Code(693),
                format!("cannot write the plan to {}: {cause}", folder.display()),
                "check the folder's permissions and free space",
            ),
        }
    }
}
