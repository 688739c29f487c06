//! No fault loses or doubles a commit, or leaves anything on a pooled connection. Each is tried
//! with every optimisation on and off.

use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use futures_util::FutureExt;
use repmila_sqlx::{Db, Failure};

use crate::support::plan::Draft;
use crate::support::proxy::Fault;
use crate::support::*;

/// Drops `future` when it is pending for the `count`th time. The proxy shares the test's thread,
/// so no answer can come before the future has waited for it.
async fn drop_at_wait<T>(mut count: usize, future: impl Future<Output = T>) -> Option<T> {
    let mut future = pin!(future);
    poll_fn(|context| match future.as_mut().poll(context) {
        Poll::Pending if count > 0 => {
            count -= 1;
            Poll::Pending
        }
        Poll::Pending => Poll::Ready(None),
        Poll::Ready(output) => Poll::Ready(Some(output)),
    })
    .await
}

#[tokio::test]
async fn a_call_dropped_at_any_await_commits_exactly_if_its_commit_was_sent() {
    let bank = Bank::open().await;
    for mode in Mode::all() {
        let mut dropped_after = Vec::new();
        for count in 0.. {
            // A new connection each time, so that preparing a statement is among the waits.
            let db = bank.db_in(mode).await;
            bank.proxy.take_sent();
            let finished = drop_at_wait(count, run(mode.plan(), &db, deposit)).await;
            bank.assert_clean(&db, (mode, count)).await;
            let sent = bank.proxy.take_statements();
            let committed = sent.iter().any(|sent| sent == mode.commit());
            assert_eq!(bank.take_deposits().await, i64::from(committed), "{mode:?} {sent:?}");
            db.pool().close().await;
            if let Some(result) = finished {
                assert!(result.is_ok() && committed);
                break;
            }
            assert_eq!(db.counters()["f"].dropped, 1);
            let ours = |sent: &String| {
                sent.starts_with("BEGIN") || [READ, ADD, "COMMIT"].contains(&sent.as_str())
            };
            dropped_after.push(sent.into_iter().filter(ours).count());
        }
        let statements = if mode.opening == Opening::Bare { 2 } else { 4 };
        assert!(
            (1..=statements).all(|sent| dropped_after.contains(&sent)),
            "{mode:?} {dropped_after:?}"
        );
    }
}

#[tokio::test]
async fn a_panic_in_the_body_rolls_back() {
    let bank = Bank::open().await;
    for mode in Mode::all() {
        let db = bank.db_in(mode).await;
        let call = run::<()>(mode.plan(), &db, async |tx| {
            match mode.opening {
                // Nothing can follow a bare write.
                Opening::Bare => drop(send(tx, READ, 1).await?),
                _ => deposit(tx).await?,
            }
            std::panic::resume_unwind(Box::new("the body's own panic"))
        });
        assert!(AssertUnwindSafe(call).catch_unwind().await.is_err());
        bank.assert_clean(&db, mode).await;
        assert_eq!((db.counters()["f"].dropped, bank.take_deposits().await), (1, 0));
    }
}

#[tokio::test]
async fn a_connection_cut_during_commit_is_an_unknown_outcome_and_is_never_retried() {
    let bank = Bank::open().await;
    for mode in Mode::all() {
        for (fault, deposits) in [(Fault::LoseRequest, 0), (Fault::LoseAnswer, 1)] {
            let db = bank.db_in(mode).await;
            bank.proxy.trap(mode.commit(), fault);
            // The body's own error must not take the place of this one.
            let result = run(mode.plan(), &db, async |tx| {
                deposit(tx).await.or(Err(sqlx::Error::RowNotFound))
            })
            .await;
            assert_eq!(failure(&result), Some(Failure::OutcomeUnknown), "{mode:?} {fault:?}");
            assert!(matches!(cause(&result), sqlx::Error::Io(_)));
            let counters = db.counters()["f"];
            assert_eq!((counters.unknown, counters.retries.total()), (1, 0));
            bank.assert_clean(&db, mode).await;
            assert_eq!(bank.take_deposits().await, deposits, "{mode:?} {fault:?}");
        }
    }
}

#[tokio::test]
async fn a_connection_cut_before_commit_is_a_plain_error() {
    let bank = Bank::open().await;
    for mode in Mode::all().filter(|mode| mode.opening != Opening::Bare) {
        let db = bank.db_in(mode).await;
        bank.proxy.trap(ADD, Fault::LoseAnswer);
        assert!(
            matches!(run(mode.plan(), &db, deposit).await, Err(sqlx::Error::Io(_))),
            "{mode:?}"
        );
        bank.assert_clean(&db, mode).await;
        assert_eq!(bank.take_deposits().await, 0);
    }
}

#[tokio::test]
async fn a_backend_terminated_in_mid_transaction_commits_nothing() {
    let bank = Bank::open().await;
    for mode in Mode::all() {
        let db = bank.db_in(mode).await;
        let result = run(mode.plan(), &db, async |tx| {
            send(tx, READ, 1).await?;
            bank.terminate().await;
            send(tx, ADD, 1).await
        })
        .await;
        // A bare write is also the commit, and the client cannot tell that it never arrived.
        assert_eq!(
            failure(&result),
            (mode.opening == Opening::Bare).then_some(Failure::OutcomeUnknown),
            "{mode:?}"
        );
        bank.assert_clean(&db, mode).await;
        assert_eq!((db.counters()["f"].retries.total(), bank.take_deposits().await), (0, 0));
    }
}

#[tokio::test]
async fn a_pool_full_of_dead_connections_costs_no_call_and_no_retry_of_the_policys() {
    let bank = Bank::open().await;
    for mode in Mode::all() {
        let db = bank
            .connect(mode.pool().max_connections(3))
            .await
            .with_policy(mode.policy().max_retries(0));
        drop(
            tokio::try_join!(db.pool().acquire(), db.pool().acquire(), db.pool().acquire())
                .unwrap(),
        );
        until(async || db.pool().num_idle() == 3).await;
        bank.terminate().await;
        run(mode.plan(), &db, deposit).await.unwrap();
        assert_eq!(db.counters()["f"].retries.dead_connections > 0, !mode.ping, "{mode:?}");
        assert_eq!(bank.take_deposits().await, 1);
    }
}

/// Calls with a deadline that passes while the proxy holds back the answer to `statement`.
async fn outwait(bank: &Bank, mode: Mode, statement: &'static str) -> (Db, sqlx::Result<()>) {
    let mut deadline = Duration::from_millis(50);
    loop {
        let db = bank.db_in(mode).await.with_policy(mode.policy().deadline(deadline));
        bank.proxy.trap(statement, Fault::HoldAnswer);
        let result = run(mode.plan(), &db, deposit).await;
        let released = async {
            bank.proxy.until_holding().await;
            bank.proxy.release();
            std::future::pending().await
        };
        tokio::select! {
            () = bank.assert_clean(&db, mode) => {}
            () = released => {}
        }
        if bank.proxy.has_sprung() {
            return (db, result);
        }
        // On a busy machine the deadline came first.
        bank.proxy.remove_trap();
        deadline *= 2;
    }
}

#[tokio::test]
async fn a_deadline_is_a_distinct_error_before_the_commit_and_an_unknown_outcome_during_it() {
    let bank = Bank::open().await;
    for mode in Mode::all() {
        let before: &[_] =
            if mode.opening == Opening::Bare { &[READ] } else { &["BEGIN", READ, ADD] };
        for statement in before {
            let (db, result) = outwait(&bank, mode, statement).await;
            assert_eq!(failure(&result), Some(Failure::DeadlinePassed), "{mode:?} {statement}");
            assert_eq!((db.counters()["f"].failed, bank.take_deposits().await), (1, 0));
        }
        let (db, result) = outwait(&bank, mode, mode.commit()).await;
        assert_eq!(failure(&result), Some(Failure::OutcomeUnknown), "{mode:?}");
        assert_eq!(Failure::of(cause(&result)), Some(Failure::DeadlinePassed));
        assert_eq!((db.counters()["f"].unknown, bank.take_deposits().await), (1, 1));
    }
}

#[tokio::test]
async fn a_deadline_ends_the_retries_and_keeps_the_last_conflict() {
    let bank = Bank::open().await;
    let policy = repmila_sqlx::Policy::new().max_retries(u32::MAX);
    for deadline in (5..).map(|doublings| Duration::from_millis(1 << doublings)) {
        let db = bank.db().await.with_policy(policy.clone().deadline(deadline));
        let result =
            run(Draft::path(&[RAISE]).plan(), &db, async |tx| send(tx, RAISE, "40001").await).await;
        assert_eq!(failure(&result), Some(Failure::DeadlinePassed));
        if db.counters()["f"].retries.total() > 0 {
            return assert_eq!(sqlstate(cause(&result)), "40001");
        }
    }
}

#[tokio::test]
async fn an_exhausted_pool_is_a_distinct_error_and_the_body_does_not_run() {
    let bank = Bank::open().await;
    for mode in Mode::all() {
        let pool = mode
            .pool()
            .acquire_timeout(Duration::from_millis(100))
            .connect_lazy_with(bank.proxy.options());
        let mut taken = None;
        until(async || {
            taken = pool.acquire().await.ok();
            taken.is_some()
        })
        .await;
        let db = Db::new(pool).with_policy(mode.policy());
        let result = run::<()>(mode.plan(), &db, async |_| panic!("there is no connection")).await;
        assert_eq!(failure(&result), Some(Failure::PoolExhausted));
        assert!(matches!(result, Err(sqlx::Error::PoolTimedOut)));
    }
}
