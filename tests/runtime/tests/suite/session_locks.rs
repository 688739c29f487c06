//! An advisory lock that outlasts a rollback does not outlast a failed attempt.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use repmila_sqlx::__private::Plan;

use crate::support::plan::Draft;
use crate::support::*;

const LOCK: &str = "SELECT pg_advisory_lock($1)";
const TRY_LOCK: &str = "SELECT pg_try_advisory_lock($1)";
const LOCKS: &str = "SELECT objid::int FROM pg_locks JOIN pg_database d ON d.oid = database
    WHERE locktype = 'advisory' AND datname = current_database()";

fn plan(lock: &'static str) -> &'static Plan {
    Draft::any(&[lock, RAISE, DOOM]).with_session_lock_in(0).plan()
}

#[tokio::test]
async fn a_retry_on_another_connection_does_not_meet_the_lock_of_its_own_first_attempt() {
    let bank = Bank::open().await;
    for failing in [RAISE, DOOM] {
        let db = bank.connect(warm_pool(2)).await;
        // With two idle connections, the pool gives the retry the other one.
        drop(tokio::try_join!(db.pool().acquire(), db.pool().acquire()).unwrap());
        until(async || db.pool().num_idle() == 2).await;
        let mut codes = ["40001", ""].into_iter();
        let locked = run(plan(TRY_LOCK), &db, async |tx| {
            let locked: bool = sqlx::query_scalar(TRY_LOCK).bind(7_i64).fetch_one(&mut *tx).await?;
            send(tx, failing, codes.next().unwrap()).await?;
            Ok(locked)
        });
        assert!(locked.await.unwrap(), "{failing}");
        db.pool().close().await;
        until(async || bank.numbers(LOCKS).await.is_empty()).await;
    }
}

#[tokio::test]
async fn the_lock_is_gone_when_an_error_returns() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    // The body's own error, then a statement's, then the commit's.
    for (sql, code) in [(RAISE, ""), (RAISE, "42501"), (DOOM, "42501")] {
        let result = run(plan(LOCK), &db, async |tx| {
            send(tx, LOCK, 7_i64).await?;
            send(tx, sql, code).await?;
            if code.is_empty() { Err(sqlx::Error::RowNotFound) } else { Ok(()) }
        });
        result.await.unwrap_err();
        assert!(bank.numbers(LOCKS).await.is_empty(), "{sql} {code}");
        bank.assert_clean(&db, (sql, code)).await;
    }
}

#[tokio::test]
async fn the_lock_is_gone_before_the_connection_of_a_panicked_body_is_used_again() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let call = run::<()>(plan(LOCK), &db, async |tx| {
        send(tx, LOCK, 7_i64).await?;
        std::panic::resume_unwind(Box::new("the body's own panic"))
    });
    assert!(AssertUnwindSafe(call).catch_unwind().await.is_err());
    bank.assert_clean(&db, ()).await;
    assert!(bank.numbers(LOCKS).await.is_empty());
}

#[tokio::test]
async fn a_lock_that_is_granted_after_its_call_was_dropped_is_released() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let mut holder = bank.admin.begin().await.unwrap();
    sqlx::raw_sql("SELECT pg_advisory_xact_lock(7)").execute(&mut *holder).await.unwrap();
    tokio::select! {
        _ = run(plan(LOCK), &db, async |tx| send(tx, LOCK, 7_i64).await) => unreachable!("it waits"),
        () = bank.until_blocked() => {}
    }
    holder.rollback().await.unwrap();
    bank.assert_clean(&db, ()).await;
    assert!(bank.numbers(LOCKS).await.is_empty());
}

#[tokio::test]
async fn a_lock_that_a_committed_body_keeps_is_left_alone() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    run(plan(LOCK), &db, async |tx| send(tx, LOCK, 7_i64).await).await.unwrap();
    bank.assert_clean(&db, ()).await;
    assert_eq!(bank.numbers(LOCKS).await, [7]);
}
