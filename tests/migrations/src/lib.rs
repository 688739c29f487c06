//! Runs migrations on PostgreSQL, and compares its catalog with the schema that the build reads.

mod compare;
mod generate;
mod history;

pub use compare::{Comparison, Model};
pub use history::{Bench, Outcome, Tally};

/// Any failure of the harness itself.
pub type Error = Box<dyn std::error::Error + Send + Sync>;
