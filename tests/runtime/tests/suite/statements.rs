//! What goes to the server, and in how many round trips.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use repmila_sqlx::{Db, Failure, Level, Tx};
use sqlx::postgres::PgPoolOptions;
use sqlx::{Executor, Row, Statement};

use crate::support::plan::Draft;
use crate::support::proxy::PING;
use crate::support::*;

const SETTINGS: &str =
    "SELECT current_setting('transaction_isolation'), current_setting('transaction_read_only')";
const LOCK: &str = "SELECT balance FROM account WHERE id = $1 FOR NO KEY UPDATE";

#[tokio::test]
async fn the_server_reports_the_planned_level_whatever_its_default_is() {
    let bank = Bank::open().await;
    for default in ["read committed", "repeatable read", "serializable"] {
        // sqlx 0.9 escapes the spaces in an option, and 0.8 leaves that to its caller.
        let space = if cfg!(feature = "sqlx-0_9") { " " } else { "\\ " };
        let option = ("default_transaction_isolation", default.replace(' ', space));
        let options = bank.proxy.options().options([option]);
        let db = Db::connect_with(PgPoolOptions::new().max_connections(1), options).await.unwrap();
        for level in [Level::ReadCommitted, Level::RepeatableRead, Level::Serializable] {
            for (read_only, shown) in [(true, "on"), (false, "off")] {
                let plan = Draft::path(&[SETTINGS])
                    .level(level)
                    .with(|variant| variant.read_only = read_only)
                    .plan();
                let seen: (String, String) =
                    run(plan, &db, async |tx| sqlx::query_as(SETTINGS).fetch_one(tx).await)
                        .await
                        .unwrap();
                assert_eq!(seen, (level.to_string().to_lowercase(), shown.into()));
                bank.assert_clean(&db, (default, level)).await;
            }
        }
    }
}

#[tokio::test]
async fn a_call_costs_only_the_round_trips_that_its_mode_needs() {
    let bank = Bank::open().await;
    for mode in Mode::all() {
        let db = bank.db_in(mode).await;
        bank.proxy.take_sent();
        run(mode.plan(), &db, deposit).await.unwrap();
        let statements: &[&str] = match mode.opening {
            Opening::Bare => &[READ, ADD],
            Opening::Begin => &["BEGIN ISOLATION LEVEL READ COMMITTED", READ, ADD, "COMMIT"],
            Opening::BeginWithLockTimeout => &[
                "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = 50",
                READ,
                ADD,
                "COMMIT",
            ],
        };
        assert_eq!(
            bank.proxy.take_sent(),
            [&[PING][..mode.ping.into()], statements].concat(),
            "{mode:?}"
        );
        assert_eq!(bank.take_deposits().await, 1);
        db.pool().close().await;
    }
}

#[tokio::test]
async fn a_pool_without_the_ping_still_runs_the_users_hook() {
    static CALLS: AtomicU32 = AtomicU32::new(0);
    let bank = Bank::open().await;
    let pool = PgPoolOptions::new().max_connections(1).before_acquire(|_, _| {
        CALLS.fetch_add(1, Ordering::Relaxed);
        Box::pin(async { Ok(true) })
    });
    let db = Db::connect_with(pool, bank.proxy.options()).await.unwrap();
    let db = Arc::new(bank.introduce(db).await);
    CALLS.store(0, Ordering::Relaxed);
    bank.proxy.take_sent();
    run(Draft::path(&[READ, ADD]).plan(), &&db, deposit).await.unwrap();
    assert!(bank.proxy.take_sent()[0].starts_with("BEGIN"));
    assert_eq!(CALLS.load(Ordering::Relaxed), 1);
}

#[tokio::test]
async fn probes_go_first_and_the_rewrite_replaces_the_statement_with_the_same_arguments() {
    const PROBE: &str = "SELECT 'discarded' FROM account WHERE id <> $1 FOR SHARE";
    let bank = Bank::open().await;
    bank.execute("UPDATE account SET balance = 7 WHERE id = 2").await;
    let plan = Draft::path(&[READ]).rewrite(0, &[PROBE], LOCK).plan();
    let db = bank.db().await;
    let found = run(plan, &db, async |tx| {
        let found: Vec<i32> = sqlx::query_scalar(READ).bind(2).fetch_all(&mut **tx).await?;
        let unlocked = sqlx::query("SELECT FROM account FOR UPDATE SKIP LOCKED")
            .fetch_all(&bank.admin)
            .await?;
        Ok((found, unlocked.len()))
    });
    assert_eq!(found.await.unwrap(), (vec![7], 0));
    assert_eq!(bank.proxy.take_statements()[1..3], [PROBE, LOCK]);
}

#[tokio::test]
async fn a_probe_neither_finds_the_statements_row_nor_hides_its_own_error() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let plan = Draft::path(&[READ]).rewrite(0, &["SELECT 1"], READ).plan();
    let absent = run(plan, &db, async |tx| send(tx, READ, 9).await).await;
    assert_eq!(failure(&absent), Some(Failure::UnplannedPath));

    let plan = Draft::any(&[READ]).rewrite(0, &["SELECT 1 / 0"], READ).plan();
    let ignored = run(plan, &db, async |tx| Ok(send(tx, READ, 1).await.is_ok())).await;
    assert_eq!(sqlstate(cause(&ignored)), "22012");
}

#[tokio::test]
async fn a_prepared_statement_is_guarded_and_rewritten_like_any_other() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let plan = Draft::path(&[READ]).rewrite(0, &[], LOCK).plan();
    let balance = run(plan, &db, async |tx| {
        let statement = (&mut *tx).prepare(to_prepare(READ)).await?;
        statement.query().bind(1).fetch_one(tx).await?.try_get::<i32, _>(0)
    });
    assert_eq!(balance.await.unwrap(), 0);
    assert!(bank.proxy.take_statements().ends_with(&[LOCK.into(), "COMMIT".into()]));

    let refused = run(plan, &db, async |tx| tx.prepare(to_prepare(ADD)).await).await;
    assert_eq!(failure(&refused), Some(Failure::UnplannedStatement));
}

#[tokio::test]
async fn a_query_that_is_not_persistent_stays_so() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    for persistent in [false, true] {
        let read = async |tx: &mut Tx<'_>| {
            sqlx::query(READ).bind(1).persistent(persistent).execute(tx).await
        };
        run(Draft::path(&[READ]).plan(), &db, read).await.unwrap();
        let prepared =
            sqlx::raw_sql("SELECT FROM pg_prepared_statements WHERE statement LIKE '%account%'")
                .fetch_all(db.pool())
                .await
                .unwrap();
        assert_eq!(prepared.len(), usize::from(persistent));
    }
}

#[tokio::test]
async fn a_joined_call_runs_under_the_callers_transaction_and_plan() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let callee = Draft::path(&[ADD]).level(Level::Serializable).plan();
    let caller = async |tx: &mut Tx<'_>| {
        send(tx, READ, 1).await?;
        run(callee, tx, async |tx| send(tx, ADD, 1).await).await
    };
    run(Draft::path(&[READ, ADD]).plan(), &db, caller).await.unwrap();
    assert_eq!(
        bank.proxy.take_statements(),
        ["BEGIN ISOLATION LEVEL READ COMMITTED", READ, ADD, "COMMIT"]
    );

    let refused = run(Draft::path(&[READ]).plan(), &db, caller).await;
    assert_eq!(failure(&refused), Some(Failure::UnplannedStatement));
    assert_eq!(bank.take_deposits().await, 1);
}
