//! Compiles small applications with the real build step and macro, and races their calls.
//!
//! 1. [`Application::plan`] says what the build step decides, without compiling anything.
//! 2. [`compile`] builds many applications in one run of Cargo, and gives a [`Program`] for each.
//! 3. [`Program::race`] interleaves the calls on PostgreSQL, and compares what they return and
//!    leave behind with every serial order on plain sqlx. It knows nothing of levels or locks.
//!
//! Everything here blocks, so call it from a plain `#[test]` or from `spawn_blocking`.

mod application;
mod compile;
mod database;
mod plan;
mod race;

pub use application::{Application, Promote, Unmanaged};
pub use compile::{Program, compile};
pub use plan::{AddedSql, BuildError, Planned};
pub use race::{Mode, Trace, Verdict};

/// The error is a message for whoever reads the test's output.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;
