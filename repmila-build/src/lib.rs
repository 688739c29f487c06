//! The build step of RePMILA. It reads a crate's source and migrations, and works out the lowest
//! isolation level at which each `#[transaction]` function keeps every execution serializable.
//!
//! It needs no database, and writes only to `OUT_DIR`.

#![allow(missing_docs, reason = "all but `run` is public only through the hidden module")]

mod advice;
mod api;
mod application;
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
    /// Plain data for the command.
    pub mod api {
        pub use crate::api::*;
    }
    /// What the run time is told about a function.
    pub mod running {
        pub use crate::running::*;
    }
    pub use crate::api::with_stack;
    pub use crate::application::{Analysis, Application, Blueprints, Fault, Recorded};
    pub use crate::base::files::Files;
    pub use crate::base::{Code, Diagnostic, normal};
    pub use crate::cargo::instructions_for;
    pub use crate::effects::Effects;
    pub use crate::lockfile::Lock;
    pub use crate::report::Report;
    pub use crate::scan::{Harm, Processes, Scan, Verdict, scan};
    pub use crate::schema::{Schema, load as load_schema};
}
