//! Tests of the build step on small crates that are read but not compiled.

mod advice;
mod all_errors;
mod applications;
mod assumptions;
mod call_targets;
mod control_flow;
mod existing_locks;
mod group_locks;
mod guard;
mod inputs;
mod key_probes;
mod lost_races;
mod migrations;
mod not_covered;
mod outside;
mod planning;
mod query_builders;
mod rust_errors;
mod scan;
mod schemas;
mod snapshots;
mod sqlx_versions;
mod statements;
mod support;
mod values;
