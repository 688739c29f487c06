//! Without BEGIN and COMMIT, an error must still mean that nothing was committed.

use std::future::pending;
use std::time::Duration;

use futures_util::StreamExt;
use repmila_sqlx::{Db, Failure, Policy};

use crate::support::plan::Draft;
use crate::support::proxy::{Fault, PING};
use crate::support::*;

#[tokio::test]
async fn a_write_off_the_analysed_paths_is_not_sent() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let plan = Draft::path(&[READ, ADD]).bare(&[1]).plan();
    let unread = run(plan, &db, async |tx| send(tx, ADD, 1).await).await;
    let unfound = run(plan, &db, async |tx| {
        send(tx, READ, 9).await?;
        send(tx, ADD, 1).await
    })
    .await;
    assert_eq!([failure(&unread), failure(&unfound)], [Some(Failure::UnplannedPath); 2]);
    assert_eq!(bank.proxy.take_statements(), [READ]);
}

#[tokio::test]
async fn a_write_after_a_swallowed_error_is_not_sent() {
    let bank = Bank::open().await;
    let result = run(Draft::any(&[RAISE, ADD]).bare(&[1]).plan(), &bank.db().await, async |tx| {
        send(tx, RAISE, "22012").await.unwrap_err();
        send(tx, ADD, 1).await
    })
    .await;
    assert_eq!(failure(&result), Some(Failure::ErrorIgnored));
    assert_eq!(bank.proxy.take_statements(), [RAISE]);
}

#[tokio::test]
async fn a_write_that_changed_nothing_leaves_the_body_free_to_go_on_or_fail() {
    let bank = Bank::open().await;
    let result = run(Draft::any(&[READ, ADD]).bare(&[1]).plan(), &bank.db().await, async |tx| {
        send(tx, ADD, 9).await?;
        send(tx, READ, 1).await?;
        Err::<(), _>(sqlx::Error::RowNotFound)
    })
    .await;
    assert!(matches!(result, Err(sqlx::Error::RowNotFound)));
}

#[tokio::test]
async fn a_body_that_fails_after_its_write_is_never_reported_as_rolled_back() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let plan = Draft::any(&[ADD]).bare(&[0]).plan();
    let fails = run(plan, &db, async |tx| {
        send(tx, ADD, 1).await.and(Err::<(), _>(sqlx::Error::RowNotFound))
    })
    .await;
    assert_eq!((failure(&fails), bank.take_deposits().await), (Some(Failure::OutcomeUnknown), 1));
    let goes_on =
        run(plan, &db, async |tx| send(tx, ADD, 1).await.and(send(tx, ADD, 1).await)).await;
    assert_eq!((failure(&goes_on), bank.take_deposits().await), (Some(Failure::OutcomeUnknown), 1));
}

#[tokio::test]
async fn an_error_at_the_implicit_commit_is_seen_even_if_the_body_stopped_reading() {
    const RETURNING: &str = "INSERT INTO doomed VALUES ($1) RETURNING code";
    let bank = Bank::open().await;
    let result = run(Draft::path(&[RETURNING]).bare(&[0]).plan(), &bank.db().await, async |tx| {
        sqlx::query(RETURNING).bind("23503").fetch(tx).next().await.unwrap().map(drop)
    })
    .await;
    assert_eq!(failure(&result), Some(Failure::ErrorIgnored));
    assert_eq!(sqlstate(cause(&result)), "23503");
}

#[tokio::test]
async fn a_write_dropped_while_it_waits_has_an_unknown_outcome() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let holder = bank.lock().await;
    let result = run(Draft::any(&[ADD]).bare(&[0]).plan(), &db, async |tx| {
        tokio::select! {
            sent = send(tx, ADD, 1) => sent,
            () = bank.until_blocked() => Err(sqlx::Error::RowNotFound),
        }
    })
    .await;
    assert_eq!(failure(&result), Some(Failure::OutcomeUnknown));
    holder.rollback().await.unwrap();
    bank.assert_clean(&db, ()).await;
    assert_eq!(bank.take_deposits().await, 1);
}

#[tokio::test]
async fn a_deadline_that_passes_after_a_write_was_cut_does_not_hide_the_unknown_outcome() {
    let bank = Bank::open().await;
    bank.proxy.trap(ADD, Fault::LoseAnswer);
    // On a busy machine a short deadline comes before the write.
    for deadline in (6..).map(|doublings| Duration::from_millis(1 << doublings)) {
        let db = bank.db().await.with_policy(Policy::new().deadline(deadline));
        let result = run::<()>(Draft::path(&[ADD]).bare(&[0]).plan(), &db, async |tx| {
            send(tx, ADD, 1).await.unwrap_err();
            pending().await
        })
        .await;
        bank.assert_clean(&db, ()).await;
        if bank.proxy.has_sprung() {
            assert_eq!(failure(&result), Some(Failure::OutcomeUnknown));
            return assert_eq!(bank.take_deposits().await, 1);
        }
    }
}

#[tokio::test]
async fn a_write_is_never_the_first_use_of_a_connection_that_may_be_dead() {
    let bank = Bank::open().await;
    let db = Db::connect_with(warm_pool(1), bank.proxy.options()).await.unwrap();
    let db = bank.introduce(db).await;
    bank.terminate().await;
    bank.proxy.take_sent();
    run(Draft::path(&[ADD]).bare(&[0]).plan(), &db, async |tx| send(tx, ADD, 1).await)
        .await
        .unwrap();
    // The proxy may or may not have passed on the ping that found the first connection dead.
    let mut sent = bank.proxy.take_sent();
    sent.dedup_by(|later, earlier| later == PING && earlier == PING);
    assert_eq!(sent[..2], [PING, ADD]);
    assert_eq!((db.counters()["f"].retries.dead_connections, bank.take_deposits().await), (1, 1));
}

#[tokio::test]
async fn a_read_that_ends_its_own_backend_is_tried_only_twice() {
    const FATAL: &str = "SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep($1)";
    let bank = Bank::open().await;
    let db = Db::connect_with(warm_pool(8), bank.proxy.options()).await.unwrap();
    let db = bank.introduce(db).await;
    let result =
        run(Draft::path(&[FATAL]).bare(&[]).plan(), &db, async |tx| send(tx, FATAL, 60.0).await)
            .await;
    // The server may reset the connection before its last words are read.
    let error = result.unwrap_err();
    assert!(sqlstate(&error) == "57P01" || matches!(error, sqlx::Error::Io(_)), "{error}");
    assert_eq!(bank.proxy.take_statements(), [FATAL; 2]);
}

#[tokio::test]
async fn a_conflict_under_a_higher_default_level_is_retried() {
    let bank = Bank::open().await;
    let options = bank.proxy.options().options([("default_transaction_isolation", "serializable")]);
    let db = Db::connect_with(warm_pool(1), options).await.unwrap();
    let mut rival = bank.admin.begin().await.unwrap();
    sqlx::query(ADD).bind(1).execute(&mut *rival).await.unwrap();
    let (result, ()) =
        tokio::join!(run(Draft::path(&[READ, ADD]).bare(&[1]).plan(), &db, deposit), async {
            bank.until_blocked().await;
            rival.commit().await.unwrap();
        });
    result.unwrap();
    assert_eq!(
        (db.counters()["f"].retries.serialization_failures, bank.take_deposits().await),
        (1, 2)
    );
}
