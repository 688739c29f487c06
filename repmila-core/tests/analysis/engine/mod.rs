//! A small model of PostgreSQL that runs every kind of operation, and shares nothing with the search.
//!
//! It has row versions, row locks, advisory locks, unique keys, one foreign key, and the three isolation levels. It
//! knows nothing of cycles: a run is serializable if running its committed calls one after another, in
//! some order, gives the same answers and the same rows.

mod notation;
mod program;
mod random;
mod run;
mod statement;
mod store;
mod tracking;

pub use program::Application;
pub use run::{Verdict, random_run};
