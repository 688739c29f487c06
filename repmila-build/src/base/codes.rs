//! The stable codes of errors and warnings.

use std::fmt;

/// Names one kind of problem in every release. It displays as `RP` and its number.
///
/// The hundreds say which page of `docs/diagnostics` has its entry.
///
/// | codes | page | about |
/// | --- | --- | --- |
/// | 1xx | `project.md` | Files, crates and settings |
/// | 2xx | `schema.md` | Migrations |
/// | 3xx | `statements.md` | One SQL statement |
/// | 4xx | `rust.md` | Rust source, and the attribute |
/// | 5xx | `plan.md` | Templates, promotions and lock files |
/// | 6xx | `races.md` | Levels that are not safe, the scan and the command |
/// | 7xx | `outside.md` | Statements outside the transaction functions |
/// | 8xx | `macro.md` | What only the macro can find |
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Code(pub u16);

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RP{}", self.0)
    }
}
