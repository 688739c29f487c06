//! A constraint violation that a concurrent call caused is retried, and a real one is not.

use repmila_runtime_tests::races::*;
use repmila_sqlx::__private::Sight;
use repmila_sqlx::{Db, Failure, Policy};
use sqlx::postgres::PgDatabaseError;

use crate::support::plan::Draft;
use crate::support::proxy::Fault;
use crate::support::*;

const RIVAL_TAKES: &str = "INSERT INTO locker VALUES (1, 'rival')";

async fn lockers() -> Bank {
    Bank::migrated("INSERT INTO locker VALUES (9, 'ann'); INSERT INTO club VALUES (1)").await
}

fn violations(db: &Db) -> u64 {
    db.counters().into_values().next().unwrap().retries.constraint_violations
}

/// The constraint, which only the server's own error has.
fn constraint<T: std::fmt::Debug>(result: sqlx::Result<T>) -> String {
    let error = result.unwrap_err().into_database_error().unwrap().downcast::<PgDatabaseError>();
    error.constraint().unwrap().to_owned()
}

/// Makes `call` wait for a rival that has run `sql`, and then commits the rival.
async fn lose_to<T>(bank: &Bank, sql: &'static str, call: impl Future<Output = T>) -> T {
    let mut rival = bank.admin.begin().await.unwrap();
    sqlx::raw_sql(sql).execute(&mut *rival).await.unwrap();
    let (result, ()) = tokio::join!(call, async {
        bank.until_blocked().await;
        rival.commit().await.unwrap();
    });
    result
}

async fn patient_db(bank: &Bank) -> Db {
    bank.db().await.with_policy(Policy::new().lock_timeout(None))
}

#[tokio::test]
async fn the_loser_of_check_then_insert_sees_the_winners_row() {
    let bank = lockers().await;
    let db = bank.db().await;
    let taken = bank.interrupt(take_if_free(&db, 1, "bob"), OWNER, RIVAL_TAKES).await;
    assert_eq!((taken.unwrap(), violations(&db)), (false, 1));
}

#[tokio::test]
async fn so_does_the_loser_of_insert_where_not_exists() {
    let bank = lockers().await;
    let db = patient_db(&bank).await;
    assert!(!lose_to(&bank, RIVAL_TAKES, take_unless_taken(&db, 1, "bob")).await.unwrap());
}

#[tokio::test]
async fn lock_look_insert_does_not_fail_on_a_snapshot_from_before_its_lock() {
    let bank = lockers().await;
    let db = patient_db(&bank).await;
    let rival = "SELECT FROM club FOR UPDATE; INSERT INTO membership VALUES (1, 7)";
    assert!(!lose_to(&bank, rival, join(&db, 1, 7)).await.unwrap());
}

#[tokio::test]
async fn a_blind_duplicate_is_not_retried() {
    let bank = lockers().await;
    let db = bank.db().await;
    assert_eq!(constraint(take_blindly(&db, 9, "bob").await), "locker_pkey");
    assert_eq!(violations(&db), 0);
}

#[tokio::test]
async fn a_duplicate_of_a_key_that_was_not_looked_up_is_real_the_second_time() {
    let bank = lockers().await;
    let db = bank.db().await;
    assert_eq!(constraint(take_if_free(&db, 1, "ann").await), "locker_owner_key");
    assert_eq!(violations(&db), 1);
}

/// Each time, the rival takes the key just after the look, and gives it back after the violation.
async fn churn<T>(bank: &Bank, times: usize, call: impl Future<Output = T>) -> T {
    bank.proxy.trap(OWNER, Fault::HoldAnswer);
    let rival = async {
        for remaining in (0..times).rev() {
            bank.proxy.until_holding().await;
            bank.execute(RIVAL_TAKES).await;
            bank.proxy.trap("INSERT INTO locker", Fault::HoldAnswer);
            bank.proxy.release();
            bank.proxy.until_holding().await;
            bank.execute("DELETE FROM locker WHERE number = 1").await;
            if remaining > 0 {
                bank.proxy.trap(OWNER, Fault::HoldAnswer);
            }
            bank.proxy.release();
        }
    };
    tokio::pin!(call);
    tokio::select! {
        result = &mut call => result,
        () = rival => call.await,
    }
}

#[tokio::test]
async fn a_key_that_is_found_free_each_time_is_tried_past_the_second_violation() {
    let bank = lockers().await;
    let db = bank.db().await;
    let taken = churn(&bank, 4, take_if_free(&db, 1, "bob")).await;
    assert_eq!((taken.unwrap(), violations(&db)), (true, 4));
}

#[tokio::test]
async fn when_retries_run_out_the_caller_gets_the_violation_itself() {
    let bank = lockers().await;
    let db = bank.db().await.with_policy(Policy::new().max_retries(2));
    assert_eq!(constraint(churn(&bank, 3, take_if_free(&db, 1, "bob")).await), "locker_pkey");
    assert_eq!(violations(&db), 2);
}

#[tokio::test]
async fn each_kind_of_violation_is_retried_after_a_look_in_a_statement_or_at_commit() {
    let bank = Bank::open().await;
    for failing in [RAISE, DOOM] {
        let db = bank.db().await;
        let mut codes = ["23505", "23P01", "23503", "23001", ""].into_iter();
        let plan = Draft::any(&[READ, failing]).seeing(Sight::Snapshot).plan();
        let call = run(plan, &db, async |tx| {
            send(tx, READ, 1).await?;
            send(tx, failing, codes.next().unwrap()).await
        });
        call.await.unwrap();
        assert_eq!(violations(&db), 4, "{failing}");
    }
}

#[tokio::test]
async fn a_swallowed_violation_is_retried_and_if_it_is_real_is_still_an_error() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let plan = Draft::any(&[READ, RAISE]).seeing(Sight::Snapshot).plan();
    let result = run(plan, &db, async |tx| {
        send(tx, READ, 1).await?;
        Ok(send(tx, RAISE, "23505").await.is_ok())
    })
    .await;
    assert_eq!((failure(&result), violations(&db)), (Some(Failure::ErrorIgnored), 1));
}

#[tokio::test]
async fn a_violation_after_looks_at_held_rows_alone_is_not_retried() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let result = run(Draft::any(&[ADD, RAISE]).seeing(Sight::Held).plan(), &db, async |tx| {
        send(tx, ADD, 1).await?;
        send(tx, RAISE, "23505").await
    })
    .await;
    assert_eq!((sqlstate(&result.unwrap_err()), violations(&db)), ("23505".into(), 0));
}
