//! Tests of the analysis through its public interface.

mod engine;
mod every_operation;
mod extensions;
mod notation;
mod published;
mod schedule;
mod soundness;
