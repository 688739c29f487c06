//! What can keep the census from reading a file. These are found only in files that the evaluator
//! does not read, such as one behind `include!`, because the evaluator's errors stop the build first.

use crate::base::{Code, Problem, limits};

pub(super) enum CensusProblem {
    NotRust,
    TooDeep,
}

impl From<CensusProblem> for Problem {
    fn from(problem: CensusProblem) -> Self {
        match problem {
            CensusProblem::NotRust => Self::new(
                Code(704),
                "this is not valid Rust: unbalanced or unknown token",
                "correct the syntax",
            ),
            CensusProblem::TooDeep => Self::new(
                Code(705),
                format!("this nests over {} deep", limits::NESTING),
                "split it into several statements or functions",
            ),
        }
    }
}
