//! A connection goes from one call to the next without the pool's ping, and the pool goes on working.

use std::cell::Cell;
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::future::join_all;
use repmila_sqlx::Db;
use sqlx::postgres::PgPoolOptions;

use crate::support::plan::Draft;
use crate::support::proxy::PING;
use crate::support::*;

const BACKEND: &str = "SELECT pg_backend_pid()";

async fn handing_off(bank: &Bank, pool: PgPoolOptions) -> Db {
    let db = Db::connect_with(pool.max_connections(1), bank.proxy.options()).await.unwrap();
    bank.introduce(db).await.with_hand_off(true)
}

async fn backend(db: &Db) -> sqlx::Result<i32> {
    let plan = Draft::path(&[BACKEND]).plan();
    run(plan, db, async |tx| sqlx::query_scalar(BACKEND).fetch_one(tx).await).await
}

fn pings(bank: &Bank) -> usize {
    bank.proxy.take_sent().iter().filter(|sent| *sent == PING).count()
}

#[tokio::test]
async fn calls_in_a_row_and_calls_that_wait_are_spared_the_ping() {
    let bank = Bank::open().await;
    let db = handing_off(&bank, PgPoolOptions::new()).await;
    for _ in 0..10 {
        backend(&db).await.unwrap();
    }
    assert!(pings(&bank) < 5);
    assert!(join_all((0..10).map(|_| backend(&db))).await.iter().all(Result::is_ok));
    assert!(pings(&bank) < 5);

    let db = db.with_hand_off(false);
    for _ in 0..10 {
        backend(&db).await.unwrap();
    }
    assert!(pings(&bank) >= 9);
}

#[tokio::test]
async fn a_connection_that_has_not_committed_is_not_passed_on() {
    let bank = Bank::open().await;
    let db = handing_off(&bank, PgPoolOptions::new()).await;
    let plan = Draft::path(&[ADD]).plan();
    let failed = run(plan, &db, async |tx| {
        send(tx, ADD, 1).await?;
        Err::<(), _>(sqlx::Error::RowNotFound)
    });
    assert!(failed.await.is_err());
    backend(&db).await.unwrap();
    assert_eq!(pings(&bank), 1);
    assert_eq!(bank.take_deposits().await, 0);
}

#[tokio::test]
async fn an_unwanted_connection_goes_back_through_the_hooks_and_the_pool_can_close() {
    let bank = Bank::open().await;
    let releases = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&releases);
    let pool = PgPoolOptions::new().after_release(move |_, _| {
        counted.fetch_add(1, Ordering::Relaxed);
        Box::pin(async { Ok(true) })
    });
    let db = handing_off(&bank, pool).await;
    let before = releases.load(Ordering::Relaxed);
    backend(&db).await.unwrap();
    until(async || db.pool().num_idle() == 1 && releases.load(Ordering::Relaxed) > before).await;

    backend(&db).await.unwrap();
    let closing = db.pool().close();
    assert!(matches!(backend(&db).await, Err(sqlx::Error::PoolClosed)));
    closing.await;
}

#[tokio::test]
async fn another_user_of_the_pool_gets_a_turn_among_busy_calls() {
    let bank = Bank::open().await;
    let db = handing_off(&bank, PgPoolOptions::new()).await;
    let is_served = Cell::new(false);
    let busy = join_all((0..3).map(async |_| {
        while !is_served.get() {
            backend(&db).await.unwrap();
        }
    }));
    let other = async {
        sqlx::query(BACKEND).execute(db.pool()).await.unwrap();
        is_served.set(true);
    };
    futures_util::future::join(busy, other).await;
}

#[tokio::test]
async fn a_busy_connection_is_replaced_at_the_end_of_its_lifetime() {
    let bank = Bank::open().await;
    let db =
        handing_off(&bank, PgPoolOptions::new().max_lifetime(Duration::from_millis(200))).await;
    let mut backends = HashSet::new();
    let replaced = async {
        while backends.len() < 3 {
            backends.insert(backend(&db).await.unwrap());
        }
    };
    tokio::time::timeout(Duration::from_secs(60), replaced)
        .await
        .expect("one connection serves for ever");
}
