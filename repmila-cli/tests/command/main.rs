//! The `repmila` command, run as a user runs it.

mod crates;
mod errors;
mod formats;
mod lock;
mod scan;
mod snapshots;
mod support;
mod templates;
