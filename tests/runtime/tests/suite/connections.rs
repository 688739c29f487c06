//! Connections that have gone silent, that lack a statement cache, or whose statements are stale.

use std::time::Duration;

use repmila_sqlx::{Db, Tx};
use sqlx::{PgPool, Row};

use crate::support::plan::Draft;
use crate::support::proxy::Fault;
use crate::support::*;

const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";

/// What a `deposit` sends where BEGIN may be left out.
const FEWEST: &[&str] = if OMITS_BEGIN { &[READ, ADD] } else { &[BEGIN, READ, ADD, "COMMIT"] };

/// Long enough to open a connection on a busy machine.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(4);

/// A pool without the ping, all of whose connections a NAT has dropped.
async fn forgotten(bank: &Bank, connections: u32) -> Db {
    let pool = warm_pool(connections).min_connections(connections).acquire_timeout(ACQUIRE_TIMEOUT);
    let db = bank.introduce(Db::connect_with(pool, bank.proxy.options()).await.unwrap()).await;
    until(async || db.pool().num_idle() == connections as usize).await;
    bank.proxy.forget_connections();
    db
}

/// Turns a hang into a failure.
async fn ends<T>(call: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), call).await.expect("the call hangs")
}

#[tokio::test]
async fn a_silent_connection_fails_as_it_does_in_a_plain_pool_and_is_replaced() {
    // BEGIN is the first thing that one sends, and a ping is that of the other.
    let plans = [Draft::path(&[ADD]).plan(), Draft::path(&[ADD]).bare(&[0]).plan()];
    let attempts = plans.map(async |plan| {
        let bank = Bank::open().await;
        let db = forgotten(&bank, 1).await;
        let result = ends(run(plan, &db, async |tx| send(tx, ADD, 1).await)).await;
        assert!(matches!(result, Err(sqlx::Error::PoolTimedOut)), "{result:?}");
        ends(run(plan, &db, async |tx| send(tx, ADD, 1).await)).await.unwrap();
        assert_eq!(bank.take_deposits().await, 1);
    });
    futures_util::future::join_all(attempts).await;
}

#[tokio::test]
async fn without_a_statement_cache_every_call_has_a_transaction() {
    let bank = Bank::open().await;
    let pool =
        PgPool::connect_with(bank.proxy.options().statement_cache_capacity(0)).await.unwrap();
    bank.introduce(pool.clone().into()).await;
    for _ in 0..2 {
        run(Draft::path(&[READ, ADD]).bare(&[1]).plan(), &pool, deposit).await.unwrap();
        assert_eq!(bank.proxy.take_statements(), [BEGIN, READ, ADD, "COMMIT"]);
    }
}

#[tokio::test]
async fn one_query_in_a_pools_first_call_shows_that_there_is_no_pooler() {
    let bank = Bank::open().await;
    let pool = warm_pool(1).connect_with(bank.proxy.options()).await.unwrap();
    for extra in [1, 0] {
        run(Draft::path(&[READ, ADD]).bare(&[1]).plan(), &pool, deposit).await.unwrap();
        assert_eq!(bank.proxy.take_statements()[extra..], *FEWEST);
    }
}

/// Without this setting, the connection looks like one through a pooler in session mode.
#[tokio::test]
async fn a_client_that_keeps_its_backend_keeps_its_statement_cache() {
    let bank = Bank::open().await;
    let pool = warm_pool(1).connect_with(bank.proxy.options().extra_float_digits(None)).await;
    let db = bank.introduce(pool.unwrap().into()).await;
    for _ in 0..2 {
        bank.proxy.take_sent();
        run(Draft::path(&[READ, ADD]).bare(&[1]).plan(), &db, deposit).await.unwrap();
    }
    assert_eq!(bank.proxy.take_statements(), FEWEST);
}

#[tokio::test]
async fn a_missing_argument_is_the_servers_own_error_and_is_not_retried() {
    let bank = Bank::open().await;
    for mode in Mode::all() {
        for (sql, writes) in [(READ, &[][..]), (ADD, &[0])] {
            let db = bank.db_in(mode).await;
            let plan = mode.fit(Draft::path(&[sql]).bare(writes));
            let result = run(plan, &db, async |tx| sqlx::query(sql).execute(tx).await).await;
            assert_eq!(failure(&result), None, "{mode:?} {sql}");
            assert_eq!(sqlstate(&result.unwrap_err()), "08P01");
            assert_eq!(db.counters()["f"].retries.total(), 0);
        }
    }
}

#[tokio::test]
async fn a_read_only_call_that_is_cut_at_its_commit_has_a_known_outcome() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    bank.proxy.trap("COMMIT", Fault::LoseAnswer);
    let plan = Draft::path(&[READ]).with(|variant| variant.read_only = true).plan();
    let result = run(plan, &db, async |tx| send(tx, READ, 1).await).await;
    assert!(matches!(result, Err(sqlx::Error::Io(_))), "{result:?}");
    assert_eq!((db.counters()["f"].failed, db.counters()["f"].unknown), (1, 0));
}

#[tokio::test]
async fn statements_that_the_server_has_lost_cost_one_retry_in_all() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let plan = Draft::path(&[READ, ADD]).plan();
    run(plan, &db, deposit).await.unwrap();
    sqlx::raw_sql("DEALLOCATE ALL").execute(db.pool()).await.unwrap();
    for _ in 0..2 {
        run(plan, &db, deposit).await.unwrap();
    }
    assert_eq!((db.counters()["f"].retries.stale_statements, bank.take_deposits().await), (1, 3));
}

#[tokio::test]
async fn a_new_column_costs_one_retry_though_every_connection_has_the_old_statement() {
    const ALL: &str = "SELECT * FROM account";
    let bank = Bank::open().await;
    let db = bank.connect(warm_pool(2)).await;
    let (mut first, mut second) =
        tokio::try_join!(db.pool().acquire(), db.pool().acquire()).unwrap();
    for connection in [&mut first, &mut second] {
        sqlx::query(ALL).execute(&mut **connection).await.unwrap();
    }
    drop((first, second));
    until(async || db.pool().num_idle() == 2).await;
    bank.execute("ALTER TABLE account ADD note text").await;
    let row = run(Draft::path(&[ALL]).plan(), &db, async |tx| sqlx::query(ALL).fetch_one(tx).await);
    assert_eq!((row.await.unwrap().len(), db.counters()["f"].retries.stale_statements), (3, 1));
}

#[tokio::test]
async fn a_second_stale_statement_is_an_error_and_other_unsupported_features_get_no_retry() {
    let bank = Bank::open().await;
    for (code, retries) in [("26000", 1), ("0A000", 0)] {
        let db = bank.db().await;
        let result = run(Draft::path(&[RAISE]).plan(), &db, async |tx| send(tx, RAISE, code).await);
        assert_eq!(sqlstate(&result.await.unwrap_err()), code);
        assert_eq!(db.counters()["f"].retries.total(), retries);
    }
}

/// Without a cache, sqlx looks up a result's custom type after it has prepared the unnamed statement,
/// and that destroys the statement. Inside a transaction, sqlx cannot recover by itself.
#[tokio::test]
async fn a_result_of_a_custom_type_can_be_read_without_a_statement_cache() {
    const MOOD: &str = "SELECT 'glad'::mood";
    let bank = Bank::open().await;
    bank.execute("CREATE TYPE mood AS ENUM ('glad')").await;
    let pool =
        PgPool::connect_with(bank.proxy.options().statement_cache_capacity(0)).await.unwrap();
    let body = async |tx: &mut Tx<'_>| sqlx::query(MOOD).fetch_one(tx).await;
    let row = run(Draft::path(&[MOOD]).bare(&[]).plan(), &pool, body).await.unwrap();
    assert_eq!(row.get_unchecked::<String, _>(0), "glad");
}

#[cfg(feature = "sqlx-0_9")]
mod without_begin {
    use repmila_sqlx::Failure;
    use sqlx::postgres::PgPoolOptions;

    use super::*;

    #[tokio::test]
    async fn a_first_read_that_gets_no_answer_is_tried_on_another_connection() {
        let bank = Bank::open().await;
        let db = forgotten(&bank, 1).await;
        ends(run(Draft::path(&[READ, ADD]).bare(&[1]).plan(), &db, deposit)).await.unwrap();
        assert_eq!(
            (db.counters()["f"].retries.dead_connections, bank.take_deposits().await),
            (1, 1)
        );
    }

    #[tokio::test]
    async fn a_call_does_not_wait_on_every_silent_connection_of_its_pool() {
        let bank = Bank::open().await;
        let db = forgotten(&bank, 4).await;
        let result = ends(run(Draft::path(&[READ, ADD]).bare(&[1]).plan(), &db, deposit)).await;
        assert_eq!(failure(&result), Some(Failure::PoolExhausted));
        assert_eq!(db.counters()["f"].retries.dead_connections, 1);
    }

    #[tokio::test]
    async fn a_first_read_that_is_only_slow_succeeds_and_is_given_up_only_once() {
        const SLOW: &str = "SELECT pg_sleep($1)";
        let bank = Bank::open().await;
        let pool = warm_pool(1).acquire_timeout(ACQUIRE_TIMEOUT);
        let db = bank.introduce(Db::connect_with(pool, bank.proxy.options()).await.unwrap()).await;
        let plan = Draft::path(&[SLOW]).bare(&[]).plan();
        let seconds = ACQUIRE_TIMEOUT.as_secs_f64() * 0.75;
        for _ in 0..2 {
            run(plan, &db, async |tx| send(tx, SLOW, seconds).await).await.unwrap();
        }
        assert_eq!(db.counters()["f"].retries.total(), 1);
    }

    #[tokio::test]
    async fn with_a_statement_cache_only_a_connections_first_call_has_one() {
        let bank = Bank::open().await;
        let db = bank.connect(PgPoolOptions::new().max_connections(1)).await;
        for expected in [&[BEGIN, READ, ADD, "COMMIT"][..], &[READ, ADD]] {
            run(Draft::path(&[READ, ADD]).bare(&[1]).plan(), &db, deposit).await.unwrap();
            assert_eq!(bank.proxy.take_statements(), expected);
        }
    }

    #[tokio::test]
    async fn a_transaction_begins_before_the_first_statement_that_is_not_persistent() {
        let bank = Bank::open().await;
        let db = bank.db().await;
        let call = run(Draft::path(&[READ, ADD]).bare(&[1]).plan(), &db, async |tx| {
            send(tx, READ, 1).await?;
            sqlx::query(ADD).bind(1).persistent(false).execute(tx).await
        });
        call.await.unwrap();
        assert_eq!(bank.proxy.take_statements(), [READ, BEGIN, ADD, "COMMIT"]);
        assert_eq!(bank.take_deposits().await, 1);
    }
}
