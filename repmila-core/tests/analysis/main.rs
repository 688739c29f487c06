//! Tests of the analysis through its public interface.

mod allocation;
mod confirmation;
mod engine;
mod every_operation;
mod notation;
mod published;
mod schedule;
mod soundness;
