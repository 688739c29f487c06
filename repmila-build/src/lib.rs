//! The build step of RePMILA. It reads a crate's source and migrations, and works out the lowest
//! isolation level at which each `#[transaction]` function keeps every execution serializable.
//!
//! It needs no database, and writes only to `OUT_DIR`.

#![allow(missing_docs, reason = "all but `run` is public only through the hidden module")]

mod cargo;
mod derive;
mod diagnostic;
mod document;
mod emit;
mod files;
mod limits;
mod lock;
mod model;
mod package;
mod plan;
mod project;
mod report;
mod rust;
mod scan;
mod schema;
mod settings;
mod sql;

/// Plans the crate that is being built. Call it from `main` in `build.rs`:
///
/// ```no_run
/// repmila_build::run();
/// ```
///
/// Errors in a function are reported by rustc at that function, and all others by Cargo.
pub fn run() {
    for line in cargo::instructions() {
        println!("{line}");
    }
}

/// What the `repmila` command and this workspace's tests use. Not a stable interface.
#[doc(hidden)]
pub mod __private {
    pub use crate::cargo::with_stack;
    pub use crate::diagnostic::{Diagnostic, Location, Problem, nearest, printable};
    pub use crate::emit::write;
    pub use crate::files::{Encoding, Files, normal, relative};
    pub use crate::lock::Lock;
    pub use crate::plan::running;
    pub use crate::plan::{
        Decision, Deploy, Explanation, Intermediate, Member, Plan, Recorded, Rewrite, Running,
        Sources, deploy, locks_that_mend,
    };
    pub use crate::report::Story;
    pub use crate::scan::{Scan, Scanned, Verdict, scan};
    pub use crate::schema::{Schema, load as load_schema};
}
