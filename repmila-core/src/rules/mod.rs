//! The rules that decide which cycles can happen. Each file has one rule: its argument, its code and
//! its tests. `docs/guarantee.md` lists them.
//!
//! [`split_schedule`] is the paper's, and is proved there. The others extend it to the rest of SQL, and
//! are not proved. All of them keep one principle. An operation can *form* a cycle, and it can *rule
//! one out*, as a write does that makes a rival wait. Doubt may add to the first and must take from the
//! second. Every real execution then has at most the forming operations that were counted, and at
//! least the others, so its cycle is among those searched.

mod cascades;
mod caught_errors;
mod claimed_keys;
mod consequences;
mod constants;
mod control_flow;
mod excluding_locks;
mod existence;
pub(crate) mod freed_keys;
pub(crate) mod group_locks;
mod groups;
mod locks;
mod on_conflict;
mod outcomes;
mod own_rows;
mod predicates;
mod random_keys;
pub(crate) mod row_versions;
mod scanned_groups;
mod second_keys;
pub(crate) mod split_schedule;
#[cfg(test)]
mod testing;
mod version_columns;
mod waits;
mod written_groups;

pub use control_flow::{MAX_OPERATIONS, unrolled_size};
pub(crate) use outcomes::paths_of;
