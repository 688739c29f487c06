//! Searches a workload for the cycles that the rules allow, and allocates levels so that there are none.

mod allocation;
mod deadlock;
mod hidden_cycle;
mod index;
mod openings;
mod route;
mod schedule;

pub(crate) use allocation::{allocate, shorten, shortest_counterexample};
pub(crate) use deadlock::deadlock_prone;
pub(crate) use index::Index;
pub(crate) use openings::can_be_split;
