//! What the `repmila` command calls.

mod problems;
mod stack;

pub use stack::with_stack;
