//! An error that depends on data comes from one state of the database.

use repmila_runtime_tests::races::*;
use repmila_sqlx::__private::{Plan, Sight};
use repmila_sqlx::{Db, Failure, Level, Policy, Retries, Tx};
use sqlx::Error;

use crate::support::plan::Draft;
use crate::support::*;

const LEVEL: &str = "SELECT current_setting('transaction_isolation') || $1";

async fn pots() -> Bank {
    Bank::migrated("INSERT INTO pot VALUES (1, 30), (2, 30); INSERT INTO draft VALUES (1, 10)")
        .await
}

fn retries(db: &Db) -> Retries {
    db.counters().into_values().next().unwrap().retries
}

fn refusal(result: sqlx::Result<()>) -> String {
    match result {
        Err(Error::InvalidArgument(reason)) => reason,
        other => panic!("{other:?}"),
    }
}

/// A plan in which any statement can see several states.
fn unsteady(statements: &[&'static str]) -> &'static Plan {
    Draft::any(statements).seeing(Sight::Mixed).plan()
}

/// Fails at READ COMMITTED, and succeeds at any other level.
async fn fail_unless_confirming(tx: &mut Tx<'_>) -> sqlx::Result<()> {
    send(tx, ADD, 1).await?;
    let level: String = sqlx::query_scalar(LEVEL).bind("").fetch_one(tx).await?;
    if level == "read committed" { Err(Error::RowNotFound) } else { Ok(()) }
}

#[tokio::test]
async fn a_refusal_never_reports_a_total_from_both_sides_of_a_transfer() {
    let bank = pots().await;
    let db = bank.db().await;
    let transfer = "UPDATE pot SET funds = funds + CASE id WHEN 1 THEN -10 ELSE 10 END";
    let result = bank.interrupt(pay(&db, 1, 2, 100), FUNDS, transfer).await;
    // The first attempt read 30 and then 40.
    assert_eq!(refusal(result), "only 60 in all");
    assert_eq!((retries(&db).unconfirmed_errors, retries(&db).total()), (1, 1));
}

#[tokio::test]
async fn a_refusal_from_one_state_comes_back_after_one_run() {
    let bank = pots().await;
    let db = bank.db().await;
    assert_eq!(refusal(withdraw(&db, 1, 100).await), "only 30");
    assert!(matches!(withdraw(&db, 9, 1).await, Err(Error::RowNotFound)));
    assert_eq!(retries(&db).total(), 0);
}

#[tokio::test]
async fn a_promoted_read_that_waits_on_a_delete_and_an_insert_finds_the_new_row() {
    let bank = pots().await;
    let db = bank.db().await.with_policy(Policy::new().lock_timeout(None));
    let mut rival = bank.admin.begin().await.unwrap();
    let replacement = "DELETE FROM draft; INSERT INTO draft VALUES (1, 500)";
    sqlx::raw_sql(replacement).execute(&mut *rival).await.unwrap();
    let (words, ()) = tokio::join!(add_words(&db, 1, 1), async {
        bank.until_blocked().await;
        rival.commit().await.unwrap();
    });
    assert_eq!(words.unwrap(), 501);
    // The attempt that refuted the error wrote 501 too, so a second commit would give 502.
    assert_eq!(bank.numbers("SELECT words FROM draft").await, [501]);
    assert_eq!((retries(&db).unconfirmed_errors, retries(&db).refuted_errors), (1, 1));
}

#[tokio::test]
async fn a_confirming_attempt_never_commits_and_its_ok_never_reaches_the_caller() {
    let bank = Bank::open().await;
    for max_retries in [1, 2, 5] {
        let db = bank.db().await.with_policy(Policy::new().max_retries(max_retries));
        let result = run(unsteady(&[ADD, LEVEL]), &db, fail_unless_confirming).await;
        assert_eq!(failure(&result), Some(Failure::RetriesExhausted));
        assert_eq!(retries(&db).total(), u64::from(max_retries));
        bank.assert_clean(&db, max_retries).await;
        assert!(!bank.proxy.take_statements().contains(&"COMMIT".into()));
        assert_eq!(bank.take_deposits().await, 0);
    }
}

#[tokio::test]
async fn a_confirming_attempt_begins_a_transaction_even_where_the_plan_needs_none() {
    let bank = Bank::open().await;
    let db = bank.db().await.with_policy(Policy::new().max_retries(1));
    let plan = Draft::any(&[READ, ADD]).bare(&[1]).seeing(Sight::Mixed).plan();
    let mut fails = [true, false].into_iter();
    let result = run(plan, &db, async |tx| {
        send(tx, READ, 1).await?;
        if fails.next().unwrap() { Err(Error::RowNotFound) } else { send(tx, ADD, 1).await }
    })
    .await;
    assert_eq!(
        (failure(&result), bank.take_deposits().await),
        (Some(Failure::RetriesExhausted), 0)
    );
}

#[tokio::test]
async fn with_no_retries_the_body_runs_once_and_its_error_comes_back() {
    let bank = Bank::open().await;
    let db = bank.db().await.with_policy(Policy::new().max_retries(0));
    let result = run(unsteady(&[ADD, LEVEL]), &db, fail_unless_confirming).await;
    assert!(matches!(result, Err(Error::RowNotFound)));
    assert_eq!(retries(&db).total(), 0);
}

#[tokio::test]
async fn a_statements_error_is_confirmed_only_if_it_depends_on_data() {
    const CHECK: &str = "UPDATE account SET balance = 1000000 WHERE id = $1";
    const DIVIDE: &str = "SELECT 1 / balance FROM account WHERE id = $1";
    const ONE_ROW: &str = "SELECT (SELECT id FROM account), $1";
    const RAISED: &str = "SELECT raise('XY123'), $1";
    const MISSPELT: &str = "SELECT no_such_column, $1";
    let bank = Bank::open().await;
    for (sql, code, confirmations) in [
        (CHECK, "23514", 1),
        (DIVIDE, "22012", 1),
        (ONE_ROW, "21000", 1),
        (RAISED, "XY123", 1),
        (MISSPELT, "42703", 0),
    ] {
        let db = bank.db().await;
        let result = run(unsteady(&[sql]), &db, async |tx| send(tx, sql, 1).await).await;
        assert_eq!(sqlstate(&result.unwrap_err()), code);
        assert_eq!(retries(&db).total(), confirmations, "{sql}");
    }
}

#[tokio::test]
async fn an_error_at_commit_is_confirmed_without_a_commit() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let result = run(unsteady(&[DOOM]), &db, async |tx| send(tx, DOOM, "P0001").await).await;
    assert_eq!(sqlstate(&result.unwrap_err()), "P0001");
    assert_eq!((retries(&db).unconfirmed_errors, retries(&db).total()), (1, 1));
    assert_eq!(bank.proxy.take_statements().iter().filter(|sent| *sent == "COMMIT").count(), 1);
}

#[tokio::test]
async fn an_error_from_a_level_with_one_snapshot_needs_no_confirming() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let plan = Draft::any(&[READ]).seeing(Sight::Mixed).level(Level::RepeatableRead).plan();
    let result = run(plan, &db, async |tx| sqlx::query(READ).bind(9).fetch_one(tx).await).await;
    assert!(matches!(result, Err(Error::RowNotFound)));
    assert_eq!(retries(&db).total(), 0);
}
