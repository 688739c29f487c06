//! A call on the pool from inside a body is refused if the two contend for a table.

use repmila_sqlx::__private::{Plan, TableUse};
use repmila_sqlx::Failure;
use sqlx::PgPool;
use tokio::sync::Notify;

use crate::support::plan::Draft;
use crate::support::*;

const READS: &[TableUse] = &[TableUse { name: "account", changes: false }];
const CHANGES: &[TableUse] = &[TableUse { name: "account", changes: true }];
const CHANGES_ANOTHER: &[TableUse] = &[TableUse { name: "log", changes: true }];

fn plan(name: &'static str, tables: &'static [TableUse]) -> &'static Plan {
    Draft::any(&[READ]).named(name, tables).plan()
}

async fn read(plan: &'static Plan, pool: &PgPool) -> sqlx::Result<u64> {
    run(plan, pool, async |tx| send(tx, READ, 1).await).await
}

#[tokio::test]
async fn a_nested_call_is_refused_exactly_if_either_changes_a_shared_table() {
    let bank = Bank::open().await;
    for (outer, inner, is_refused) in [
        (CHANGES, READS, true),
        (READS, CHANGES, true),
        (READS, READS, false),
        (CHANGES, CHANGES_ANOTHER, false),
    ] {
        let call = run(plan("outer", outer), &bank.admin, async |_| {
            read(plan("inner", inner), &bank.admin).await
        });
        let failure = call.await.err().map(|error| Failure::of(&error).unwrap());
        assert_eq!(failure, is_refused.then_some(Failure::NestedCall), "{outer:?} {inner:?}");
    }
}

#[tokio::test]
async fn the_refusal_names_both_functions_and_needs_no_second_connection() {
    let bank = Bank::open().await;
    // With its one connection taken, the inner call would otherwise wait for the pool's timeout.
    let db = bank.db().await;
    let call =
        run(plan("outer", CHANGES), &db, async |_| read(plan("inner", READS), db.pool()).await);
    let message = call.await.unwrap_err().to_string();
    for expected in ["`inner` was called on the pool from inside `outer`", "`account`", "Pass `tx`"]
    {
        assert!(message.contains(expected), "{message}");
    }
}

#[tokio::test]
async fn the_outer_body_is_found_through_a_joined_call_and_an_unrelated_one() {
    let bank = Bank::open().await;
    let pool = &bank.admin;
    let result = run(plan("outer", CHANGES), pool, async |tx| {
        run(plan("joined", &[]), tx, async |_| {
            run(plan("unrelated", CHANGES_ANOTHER), pool, async |_| {
                read(plan("inner", READS), pool).await
            })
            .await
        })
        .await
    })
    .await;
    assert_eq!(failure(&result), Some(Failure::NestedCall));
}

#[tokio::test]
async fn a_call_beside_an_open_body_in_the_same_task_is_not_nested() {
    let bank = Bank::open().await;
    let (entered, finished) = (Notify::new(), Notify::new());
    let first = run(plan("first", CHANGES), &bank.admin, async |_| {
        entered.notify_one();
        finished.notified().await;
        Ok(())
    });
    let second = async {
        entered.notified().await;
        let result = read(plan("second", CHANGES), &bank.admin).await;
        finished.notify_one();
        result
    };
    let (first, second) = tokio::join!(first, second);
    first.and(second).unwrap();
}

#[tokio::test]
async fn a_table_of_the_same_name_in_another_database_is_not_shared() {
    let (bank, other) = tokio::join!(Bank::open(), Bank::open());
    let call = run(plan("outer", CHANGES), &bank.admin, async |_| {
        read(plan("inner", CHANGES), &other.admin).await
    });
    assert_eq!(call.await.unwrap(), 1);
}
