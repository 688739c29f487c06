//! Serializable sqlx transactions on PostgreSQL, each at the lowest isolation level that is safe.
//!
//! Mark each transaction with [`#[transaction]`](transaction) and call `repmila_build::run()` from
//! `build.rs`. The build gives each function a level. A call then begins at that level, checks its
//! statements against the plan, retries after a conflict, and commits.
//!
//! ```
//! use repmila_sqlx::{Tx, transaction};
//!
//! # #[cfg(any())] // A doctest has no build script, so `tests/compile` builds this example.
//! #[transaction]
//! async fn deposit(tx: &mut Tx<'_>, id: i64, amount: i64) -> sqlx::Result<()> {
//!     sqlx::query("UPDATE account SET balance = balance + $2 WHERE id = $1")
//!         .bind(id)
//!         .bind(amount)
//!         .execute(&mut *tx)
//!         .await?;
//!     Ok(())
//! }
//!
//! # #[cfg(any())]
//! async fn pay_in(pool: &sqlx::PgPool) -> sqlx::Result<()> {
//!     deposit(pool, 7, 100).await
//! }
//! ```
//!
//! | to | see |
//! | --- | --- |
//! | share a helper with plain sqlx code | [`Conn`] |
//! | set retries and deadlines, or read counters | [`Db`], [`Policy`] |
//! | tell an unknown outcome from other errors | [`Failure`] |
//! | check the live schema at start-up | [`Db::verify`] |
//! | find the fastest promotions for your load | [`tuning`] |

// One call passes through these modules:
//
// - `private::call` is the loop that the attribute writes. Each pass of it is one `attempt`.
// - `attempt` takes a connection as a `lease`, begins, and at the end commits or says why not.
// - `session` sends each statement of the body, once `guard` has checked it against the plan.
// - `record` and `seen` keep what happened, and `retry` decides from that whether to go again.
// - `observer` traces and counts the call.

#[cfg(not(any(feature = "sqlx-0_8", feature = "sqlx-0_9")))]
compile_error!(
    "turn on the feature `sqlx-0_9` or `sqlx-0_8` of repmila-sqlx, for your version of sqlx"
);

#[cfg(not(feature = "sqlx-0_9"))]
extern crate sqlx_0_8 as sqlx;

mod arguments;
mod attempt;
mod cause;
mod conn;
mod contact;
mod counters;
mod db;
mod deadline;
mod dynamic;
mod executor;
mod failure;
mod group_lock;
mod guard;
mod hand_off;
mod key_order;
mod lease;
mod level;
mod lists;
mod nesting;
mod observer;
mod policy;
mod pooler;
mod record;
mod request;
mod retry;
mod seen;
mod session;
mod source;
mod sqlx_version;
mod switch;
pub mod tuning;
mod tx;
mod verify;
mod workload;

#[doc(hidden)]
#[path = "private/mod.rs"]
pub mod __private;

pub use conn::Conn;
pub use counters::{Counters, Retries};
pub use db::Db;
pub use failure::Failure;
pub use level::Level;
pub use policy::Policy;
pub use repmila_macros::transaction;
pub use source::Source;
pub use tx::Tx;
pub use workload::Workload;
