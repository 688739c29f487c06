//! The build step of RePMILA. It reads a crate's source and migrations, and works out the lowest
//! isolation level at which each `#[transaction]` function keeps every execution serializable.
//!
//! It needs no database, and writes only to `OUT_DIR`.

#![allow(missing_docs, reason = "all but `run` is public only through the hidden module")]

mod api;
mod base;
mod cargo;
mod derive;
mod effects;
mod emit;
mod lockfile;
mod outside;
mod package;
mod plan;
mod project;
mod report;
mod rewrite;
mod running;
mod rust;
mod scan;
mod schema;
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
    pub use crate::api::with_stack;
    pub use crate::base::files::{Encoding, Files};
    pub use crate::base::{
        Code, Diagnostic, Location, Problem, nearest, normal, printable, relative,
    };
    pub use crate::cargo::instructions_for;
    pub use crate::emit::write;
    pub use crate::lockfile::Lock;
    pub mod running {
        pub use crate::running::*;
    }
    pub use crate::plan::{
        Decision, Deploy, Explanation, Intermediate, Member, Plan, Recorded, Rewrite, Sources,
        deploy, locks_that_mend,
    };
    pub use crate::report::Report;
    pub use crate::running::Running;
    pub use crate::scan::{Extent, Scan, ScannedTransaction, Verdict, scan};
    pub use crate::schema::{Schema, load as load_schema};
}
