//! How group locks are sent, and what becomes of a call that cannot get one.

use std::time::Duration;

use repmila_sqlx::__private::{EarlyLock, Hashing, Plan, Rewrite, StatementIndex};
use repmila_sqlx::Policy;
use sqlx::{Connection, PgConnection, raw_sql};

use crate::support::plan::Draft;
use crate::support::*;

const BY_SERVER: &str = "SELECT pg_advisory_xact_lock(1380994380, 1024 + $1::int)";
const LOCK_OF_GROUP_1: &str = "SELECT pg_catalog.pg_advisory_xact_lock(1380994380, 1025)";

const fn locking(
    sql: &'static str,
    statement: usize,
    early_locks: &'static [EarlyLock],
) -> Rewrite {
    Rewrite {
        statement: StatementIndex(statement),
        early_locks,
        old_row_locks: &[],
        probes: &[],
        sql,
        hides_rows: false,
    }
}

/// A read and a write, each of which locks the group of its `$1`.
fn plan(hashing: Hashing) -> &'static Plan {
    let parameters = Some(&*vec![(1, hashing)].leak());
    let locks =
        &*vec![EarlyLock { sql: BY_SERVER, first_key: 1024, is_shared: false, parameters }].leak();
    let rewrites = vec![locking(READ, 0, locks), locking(ADD, 1, locks)].leak();
    Draft::path(&[READ, ADD]).with(|variant| variant.rewrites = rewrites).plan()
}

#[tokio::test]
async fn the_first_lock_goes_with_begin_and_none_is_sent_twice() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    run(plan(Hashing::Integer), &db, deposit).await.unwrap();
    let begin = format!("BEGIN ISOLATION LEVEL READ COMMITTED; {LOCK_OF_GROUP_1}");
    assert_eq!(bank.proxy.take_statements(), [&begin, READ, ADD, "COMMIT"]);
}

#[tokio::test]
async fn the_server_works_out_the_key_of_a_value_that_is_bound_with_another_type() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    run(plan(Hashing::Text), &db, deposit).await.unwrap();
    assert_eq!(bank.proxy.take_statements()[1..], [BY_SERVER, READ, BY_SERVER, ADD, "COMMIT"]);
}

#[tokio::test]
async fn a_call_that_gives_up_on_the_lock_in_its_begin_leaves_no_transaction_open() {
    let bank = Bank::open().await;
    let db = bank.db().await.with_policy(Policy::new().deadline(Some(Duration::from_millis(300))));
    let mut holder = PgConnection::connect_with(&bank.database.options()).await.unwrap();
    raw_sql("SELECT pg_advisory_lock(1380994380, 1025)").execute(&mut holder).await.unwrap();
    let result = run(plan(Hashing::Integer), &db, deposit).await;
    assert_eq!(failure(&result), Some(repmila_sqlx::Failure::DeadlinePassed));
    holder.close().await.unwrap();
    bank.assert_clean(&db, "after the deadline").await;
    assert_eq!(bank.take_deposits().await, 0);
}

/// The row seems to come between the search for its group and the statement, but only in the first attempt.
#[tokio::test]
async fn a_write_of_a_row_whose_group_was_not_found_is_retried() {
    let bank = Bank::open().await;
    bank.execute("CREATE SEQUENCE attempt").await;
    let db = bank.db().await;
    let old_row_locks = &["SELECT $1 WHERE nextval('attempt') > 1"];
    let rewrites = vec![Rewrite { old_row_locks, ..locking(ADD, 0, &[]) }].leak();
    let plan = Draft::path(&[ADD]).with(|variant| variant.rewrites = rewrites).plan();
    run(plan, &db, async |tx| send(tx, ADD, 1).await).await.unwrap();
    assert_eq!(db.counters()[plan.name].retries.serialization_failures, 1);
    assert_eq!(bank.take_deposits().await, 1);
}

#[tokio::test]
async fn a_busy_lock_out_of_order_is_not_waited_for_and_the_retry_takes_all_in_order() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let rewrites = plan(Hashing::Integer).variants[0].rewrites;
    let plan = Draft::path(&[READ, ADD])
        .with(|variant| (variant.rewrites, variant.may_deadlock) = (rewrites, true))
        .plan();
    let mut holder = PgConnection::connect_with(&bank.database.options()).await.unwrap();
    raw_sql("SELECT pg_advisory_lock(1380994380, 1025)").execute(&mut holder).await.unwrap();
    let call = run(plan, &db, async |tx| {
        send(tx, READ, 2).await?;
        send(tx, ADD, 1).await
    });
    let release = async {
        bank.until_blocked().await;
        holder.close().await.unwrap();
    };
    let (result, ()) = tokio::join!(call, release);
    result.unwrap();
    let sent = bank.proxy.take_statements();
    let retry = sent.iter().rfind(|sql| sql.starts_with("BEGIN")).unwrap();
    assert!(
        retry.contains("1025); SELECT pg_catalog.pg_advisory_xact_lock(1380994380, 1026); SET"),
        "{sent:?}"
    );
    assert_eq!(db.counters()[plan.name].retries.total(), 1);
    assert_eq!(bank.take_deposits().await, 1);
}
