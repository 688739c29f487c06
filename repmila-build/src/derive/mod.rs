//! Joins a function's control flow with the effects of its statements, to give its template.
//!
//! [`Derived`] is the result for any transaction. [`TransactionFunction`] adds what the attribute says,
//! and the checks that a function must pass to be planned.

mod accept;
mod complete;
mod declared;
mod derived;
mod function;
mod identity;
mod ignore;
mod key_columns;
mod key_marks;
mod lost_races;
mod models;
mod names;
mod problems;
mod snapshot;
mod template;
mod warnings;

pub use accept::Accept;
pub use complete::complete;
pub use derived::{Derived, Statement};
pub use function::{Annotated, TransactionFunction, with_ids};
pub use ignore::{Ignore, find_table};
pub use key_columns::{Assumed, Assumptions, Compared};
pub use models::Models;
pub use warnings::statement_warnings;
