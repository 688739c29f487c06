//! Calls behind a transaction pooler that does not track prepared statements.

use futures_util::future::join_all;
use repmila_test_postgres::Pooler;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{Connection, PgConnection, PgPool};

use crate::support::plan::Draft;
use crate::support::*;

/// Four functions that need no BEGIN, each of which returns its own number.
const FUNCTIONS: [&str; 4] = ["SELECT 0 + $1", "SELECT 1 + $1", "SELECT 2 + $1", "SELECT 3 + $1"];

/// Makes 100 calls at once on a bare pool, and gives those that did not return their own number.
async fn wrong_results(options: PgConnectOptions, persistent: bool) -> Vec<sqlx::Result<i32>> {
    let pool = PgPool::connect_with(options).await.unwrap();
    let call = async |number: usize| {
        let sql = FUNCTIONS[number];
        let result = run(Draft::path(&[sql]).bare(&[]).plan(), &pool, async |tx| {
            sqlx::query_scalar(sql).bind(0).persistent(persistent).fetch_one(tx).await
        })
        .await;
        let is_right = result.as_ref().is_ok_and(|&returned| returned == number as i32);
        (!is_right).then_some(result)
    };
    let results = join_all((0..100).map(|turn| call(turn % FUNCTIONS.len()))).await;
    results.into_iter().flatten().collect()
}

#[tokio::test]
async fn without_a_statement_cache_no_call_runs_anothers_statement() {
    let bank = Bank::open().await;
    let pooler = Pooler::start(&bank.database, 3).unwrap();
    let wrong = wrong_results(pooler.options().statement_cache_capacity(0), true).await;
    assert!(wrong.is_empty(), "{} of 100: {wrong:?}", wrong.len());
}

#[tokio::test]
async fn no_call_runs_anothers_statement_in_place_of_one_that_is_not_persistent() {
    let bank = Bank::open().await;
    let pooler = Pooler::start(&bank.database, 3).unwrap();
    let wrong = wrong_results(pooler.options(), false).await;
    assert!(wrong.is_empty(), "{} of 100: {wrong:?}", wrong.len());
}

/// Every client calls its first statement `sqlx_s_1`.
#[tokio::test]
async fn with_the_statement_cache_on_no_call_runs_anothers_statement_of_the_same_name() {
    let bank = Bank::open().await;
    for server_connections in [1, 3] {
        let pooler = Pooler::start(&bank.database, server_connections).unwrap();
        let wrong = wrong_results(pooler.options(), true).await;
        assert!(wrong.is_empty(), "{} of 100: {wrong:?}", wrong.len());
    }
}

/// The pooler hands out its server connections in turn. So if two clients take turns on two connections, each
/// keeps getting the same one, as it would in session mode.
#[tokio::test]
async fn a_pooler_is_noticed_however_many_server_connections_it_has_open() {
    let bank = Bank::open().await;
    for open in 1..=4 {
        let pooler = Pooler::start(&bank.database, open).unwrap();
        let options = pooler.options().statement_cache_capacity(0);
        let others = PgPool::connect_with(options).await.unwrap();
        for transaction in join_all((0..open).map(|_| others.begin())).await {
            transaction.unwrap().commit().await.unwrap();
        }
        let wrong = wrong_results(pooler.options(), true).await;
        assert!(wrong.is_empty(), "with {open} open, {} of 100: {:?}", wrong.len(), wrong[0]);
    }
}

#[tokio::test]
async fn a_name_that_another_client_has_left_on_the_server_does_not_hide_the_pooler() {
    let bank = Bank::open().await;
    let pooler = Pooler::start(&bank.database, 1).unwrap();
    let mut other = PgConnection::connect_with(&pooler.options()).await.unwrap();
    sqlx::query("SELECT 99 + $1").bind(0).execute(&mut other).await.unwrap();
    let wrong = wrong_results(pooler.options(), true).await;
    assert!(wrong.is_empty(), "{} of 100: {wrong:?}", wrong.len());
}

#[tokio::test]
async fn a_failed_attempts_session_lock_is_released_on_the_server_that_has_it() {
    const LOCK: &str = "SELECT pg_advisory_lock($1)";
    let bank = Bank::open().await;
    let pooler = Pooler::start(&bank.database, 2).unwrap();
    let options = pooler.options().statement_cache_capacity(0);
    let pool = PgPoolOptions::new().max_connections(2).connect_with(options).await.unwrap();
    // With two server connections open, the pooler sends each transaction to the other one.
    let (first, second) = tokio::try_join!(pool.begin(), pool.begin()).unwrap();
    tokio::try_join!(first.commit(), second.commit()).unwrap();

    let plan = Draft::any(&[LOCK, RAISE]).with_session_lock_in(0).plan();
    let call = run(plan, &pool, async |tx| {
        send(tx, LOCK, 7_i64).await?;
        send(tx, RAISE, "42501").await
    });
    assert_eq!(sqlstate(&call.await.unwrap_err()), "42501");
    assert_eq!(bank.numbers("SELECT pg_try_advisory_xact_lock(7)::int").await, [1]);
}
