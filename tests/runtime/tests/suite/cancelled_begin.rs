//! On sqlx 0.8, other code that cancels a BEGIN leaves its transaction open on a pooled connection.

use futures_util::FutureExt;
use repmila_sqlx::{Db, Level};
use sqlx::Connection;

use crate::support::plan::Draft;
use crate::support::*;

/// Leaves the pool's one connection inside a transaction, in which a deposit has then been made straight on the pool.
async fn spoiled_pool(bank: &Bank) -> Db {
    let db = bank.db().await;
    let mut connection = db.pool().acquire().await.unwrap();
    assert!(connection.begin().now_or_never().is_none());
    drop(connection);
    sqlx::query(ADD).bind(2).execute(db.pool()).await.unwrap();
    assert_eq!(bank.numbers("SELECT balance FROM account WHERE id = 2").await, [0]);
    db
}

#[tokio::test]
async fn a_lone_write_commits_and_so_does_what_was_left_open() {
    let bank = Bank::open().await;
    let db = spoiled_pool(&bank).await;
    run(Draft::path(&[READ, ADD]).bare(&[1]).plan(), &db, deposit).await.unwrap();
    assert_eq!(bank.take_deposits().await, 2);
    bank.assert_clean(&db, ()).await;
}

#[tokio::test]
async fn a_call_gets_its_own_level() {
    const LEVEL: &str = "SELECT current_setting('transaction_isolation')";
    let bank = Bank::open().await;
    let db = spoiled_pool(&bank).await;
    let plan = Draft::path(&[LEVEL]).with(|variant| variant.level = Level::Serializable).plan();
    let level =
        run(plan, &db, async |tx| sqlx::query_scalar::<_, String>(LEVEL).fetch_one(tx).await);
    assert_eq!(level.await.unwrap(), "serializable");
}

#[tokio::test]
async fn a_transaction_that_was_left_open_and_has_failed_costs_no_call() {
    let bank = Bank::open().await;
    let db = spoiled_pool(&bank).await;
    sqlx::raw_sql("SELECT 1 / 0").execute(db.pool()).await.unwrap_err();
    run(Draft::path(&[READ, ADD]).plan(), &db, deposit).await.unwrap();
    assert_eq!(bank.take_deposits().await, 1);
}
