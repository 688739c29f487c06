//! Searches a workload for the cycles that the rules allow, and allocates levels so that there are none.
//!
//! [`split_schedule`](crate::rules::split_schedule) explains the *split* transaction, its *stale* read and its
//! *closing* access. Here a template is known by its position in the workload, and so is its level.

mod allocation;
mod components;
mod deadlock;
mod focus;
mod hidden_cycle;
mod index;
mod openings;
mod route;
mod schedule;
mod shortest;

pub(crate) use allocation::allocate;
pub(crate) use deadlock::deadlock_prone;
pub use focus::Focus;
pub(crate) use focus::{can_start, candidates};
pub(crate) use index::Index;
pub(crate) use openings::can_be_split;
pub(crate) use shortest::shortest_counterexample;
