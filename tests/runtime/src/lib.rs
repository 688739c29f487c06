//! Transaction functions of every shape that the attribute accepts, for the tests to call.
//!
//! The checks deny warnings, so this crate also shows that generated code causes none.

#![warn(clippy::pedantic, unused_qualifications, unused_lifetimes)]
#![allow(clippy::missing_errors_doc, reason = "every function fails as its statements do")]

pub mod handlers;
pub mod keys;
pub mod moves;
pub mod races;
pub mod reports;
pub mod shelf;

use std::fmt::Display;
use std::sync::atomic::{AtomicU32, Ordering};

use repmila_sqlx::{Tx, Workload, transaction};
use sqlx::{PgExecutor, Result, query, query_scalar};

/// Takes `count` of an item if there are that many. It reads and then writes, so its read is
/// promoted, under `query!`.
#[transaction]
pub async fn take(tx: &mut Tx<'_>, id: i32, count: i32) -> Result<bool> {
    let stock =
        sqlx::query_scalar!("SELECT stock FROM item WHERE id = $1", id).fetch_one(&mut *tx).await?;
    if stock < count {
        return Ok(false);
    }
    sqlx::query!("UPDATE item SET stock = $2 WHERE id = $1 RETURNING id", id, stock - count)
        .fetch_one(&mut **tx)
        .await?;
    Ok(true)
}

/// Moves one piece, through a function that joins this transaction and is given `tx` itself.
#[transaction]
pub async fn transfer(tx: &mut Tx<'_>, from: i32, to: i32) -> Result<()> {
    if take(tx, from, 1).await? {
        add(tx, to, 1).await?;
    }
    Ok(())
}

async fn add(executor: impl PgExecutor<'_>, id: i32, count: i32) -> Result<i32> {
    query_scalar("UPDATE item SET stock = stock + $2 WHERE id = $1 RETURNING stock")
        .bind(id)
        .bind(count)
        .fetch_one(executor)
        .await
}

/// The level, as the server reports it.
#[transaction(level = "repeatable_read")]
pub async fn level_pinned_to_repeatable_read(tx: &mut Tx<'_>) -> Result<String> {
    query_scalar("SELECT current_setting('transaction_isolation')").fetch_one(tx).await
}

/// The same through a joined call, whose own level then plays no part.
#[transaction(level = "serializable")]
pub async fn level_pinned_to_serializable(transaction: &mut Tx<'_>) -> Result<String> {
    level_pinned_to_repeatable_read(transaction).await
}

/// Consumes and changes its arguments, none of which a retry may notice.
#[transaction(level = "serializable")]
pub async fn describe<'a, T: Display + Clone>(
    (id, _): (i32, i32),
    tx: &'a mut Tx<'_>,
    mut words: Vec<String>,
    word: T,
    other: impl Into<String> + Clone,
    attempts: &'a AtomicU32,
) -> Result<impl Display> {
    attempts.fetch_add(1, Ordering::Relaxed);
    words.extend([word.to_string(), other.into()]);
    let stock = add(tx, id, 1).await?;
    Ok(format!("{stock} {}", words.join(" ")))
}

/// Its locals have the names of those in generated code, and its `return`s need a coercion.
#[transaction]
pub async fn r#loop(tx: &mut Tx<'_>, call: i32, plan: i32) -> Result<Box<dyn Display + Send>> {
    let (mut result, source) = (call, plan);
    loop {
        query("SELECT 1").execute(&mut *tx).await?;
        result += source;
        if result > 10 {
            return Ok(Box::new(result));
        }
    }
}

/// The functions of this crate, as the build analysed them.
#[must_use]
pub fn workload() -> Workload {
    repmila_sqlx::workload!()
}
