//! Writes all the SQL that a plan sends beside the application's statements, or in their place.
//!
//! `effects` records plain data about each statement, and this module turns that data into text:
//! [`promote`] makes a read lock or write its row, and [`Probes`] are extra reads that go before a
//! statement. Whether any of it is sent is the plan's choice.

mod probes;
mod problems;
mod promotion;

pub use probes::{Probe, Probes, Purpose};
pub use problems::NoPromotion;
pub use promotion::promote;
