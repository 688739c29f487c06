//! Attempts to break the guarantee on a real server. `docs/evidence.md` has the method and figures.

#![allow(missing_docs, reason = "public only for this package's program and tests")]

pub mod application;
pub mod campaign;
pub mod case;
pub mod compiled;
pub mod control;
pub mod generate;
pub mod history;
pub mod planned;
pub mod replay;
pub mod shop;
pub mod shrink;
pub mod tally;
pub mod tenancy;
pub mod trial;

/// A fault of the harness or the server, as opposed to a finding.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;
