//! Our lock timeout cuts deadlocks short, and changes no result.

use std::time::Duration;

use repmila_sqlx::__private::Plan;
use repmila_sqlx::{Db, Policy, Retries};
use sqlx::postgres::PgPoolOptions;
use tokio::sync::Barrier;

use crate::support::plan::Draft;
use crate::support::*;

fn may_deadlock(statements: &[&'static str]) -> Draft {
    Draft::any(statements).with(|variant| variant.may_deadlock = true)
}

async fn opposite_transfers(policy: Policy) -> Retries {
    let bank = Bank::open().await;
    let db = bank.connect(PgPoolOptions::new().max_connections(2)).await.with_policy(policy);
    let (plan, both_hold_a_lock) = (may_deadlock(&[ADD]).plan(), Barrier::new(2));
    let transfer = async |from: i32, to: i32| {
        let mut barrier = Some(&both_hold_a_lock);
        run(plan, &db, async |tx| {
            send(tx, ADD, from).await?;
            if let Some(barrier) = barrier.take() {
                barrier.wait().await;
            }
            send(tx, ADD, to).await
        })
        .await
    };
    tokio::try_join!(transfer(1, 2), transfer(2, 1)).unwrap();
    assert_eq!(bank.take_deposits().await, 4);
    db.counters()["f"].retries
}

#[tokio::test]
async fn a_deadlock_ends_by_the_lock_timeout_which_uses_up_no_retry() {
    let retries = opposite_transfers(Policy::new().max_retries(0)).await;
    assert!(retries.lock_timeouts > 0 && retries.deadlocks == 0, "{retries:?}");
}

#[tokio::test]
async fn with_the_lock_timeout_off_the_server_finds_the_deadlock() {
    let retries = opposite_transfers(Policy::new().lock_timeout(None)).await;
    assert!(retries.lock_timeouts == 0 && retries.deadlocks > 0, "{retries:?}");
}

#[tokio::test]
async fn a_long_honest_wait_outlasts_the_timeouts_and_succeeds() {
    let bank = Bank::open().await;
    let db = bank.db().await.with_policy(Policy::new().lock_timeout(Duration::from_millis(300)));
    let holder = bank.lock().await;
    let mut begins = Vec::new();
    let (result, ()) = tokio::join!(run(may_deadlock(&[READ, ADD]).plan(), &db, deposit), async {
        until(async || {
            begins.extend(
                bank.proxy.take_sent().into_iter().filter(|sent| sent.starts_with("BEGIN")),
            );
            begins.len() == 3
        })
        .await;
        bank.until_blocked().await;
        holder.rollback().await.unwrap();
    });
    result.unwrap();
    let timeouts: Vec<_> =
        begins.iter().map(|begin| begin.split_once(" = ").map(|(_, timeout)| timeout)).collect();
    assert_eq!(timeouts, [Some("300"), Some("600"), None]);
    assert_eq!(bank.take_deposits().await, 1);
}

#[tokio::test]
async fn the_users_own_nowait_and_timeouts_stay_errors() {
    const NOWAIT: &str = "SELECT FROM account WHERE id = $1 FOR UPDATE NOWAIT";
    let bank = Bank::open().await;
    let _holder = bank.lock().await;
    let attempt = async |plan: &'static Plan, settings: &[(&str, &str)]| {
        let options = bank.database.options().options(settings.iter().copied());
        let db = Db::connect_with(PgPoolOptions::new(), options).await.unwrap();
        let db = db.with_policy(Policy::new().lock_timeout(Duration::from_millis(600)));
        let result =
            run(plan, &db, async |tx| send(tx, plan.statements[0].sql.unwrap(), 1).await).await;
        (sqlstate(&result.unwrap_err()), db.counters()["f"].retries.total())
    };
    let nowait = may_deadlock(&[NOWAIT]).with(|variant| variant.own_lock_timeout = true).plan();
    assert_eq!(attempt(nowait, &[]).await, ("55P03".into(), 0));
    assert_eq!(
        attempt(Draft::path(&[ADD]).plan(), &[("lock_timeout", "10")]).await,
        ("55P03".into(), 0)
    );
    // The connection's setting applies once ours has lapsed.
    assert_eq!(
        attempt(may_deadlock(&[ADD]).plan(), &[("lock_timeout", "10")]).await,
        ("55P03".into(), 1)
    );
    assert_eq!(
        attempt(may_deadlock(&[ADD]).plan(), &[("statement_timeout", "300")]).await,
        ("57014".into(), 0)
    );
}

/// PostgreSQL now and then reports a lock timeout this way.
#[tokio::test]
async fn a_cancelled_wait_for_a_row_is_retried_only_under_our_lock_timeout() {
    let bank = Bank::open().await;
    let cancel_the_wait = async |plan| {
        let db = bank.db().await.with_policy(Policy::new().lock_timeout(Duration::from_secs(1)));
        let holder = bank.lock().await;
        let (result, ()) = tokio::join!(run(plan, &db, deposit), async {
            bank.until_blocked().await;
            bank.execute(
                "SELECT pg_cancel_backend(pid) FROM pg_stat_activity
                 WHERE datname = current_database() AND wait_event_type = 'Lock'",
            )
            .await;
            holder.rollback().await.unwrap();
        });
        (result.map_err(|error| sqlstate(&error)), db.counters()["f"].retries.lock_timeouts)
    };
    assert_eq!(cancel_the_wait(Draft::any(&[READ, ADD]).plan()).await, (Err("57014".into()), 0));
    loop {
        // An error after a retry means that the machine was slow and the real timeout came first.
        let outcome = cancel_the_wait(may_deadlock(&[READ, ADD]).plan()).await;
        if outcome != (Err("57014".into()), 1) {
            return assert_eq!(outcome, (Ok(()), 1));
        }
    }
}
