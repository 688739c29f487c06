//! A function that has run into its lock timeout takes the rows of a table in the order of their keys.

use repmila_runtime_tests::moves::{by_id, by_name, by_unsigned_id, to_named};
use repmila_sqlx::Db;

use crate::support::{Bank, until};

const CASKS: &str = "INSERT INTO cask VALUES (1, 'a', 5), (2, 'b', 5)";

/// Runs a call that starts with cask 2 and goes on to cask 1, while another transaction holds cask 1. Returns the
/// casks that the call holds once it has begun again.
async fn held_by_the_retry(call: impl AsyncFnOnce(&Db) -> sqlx::Result<()>) -> Vec<i32> {
    let cellar = Bank::migrated(CASKS).await;
    let db = cellar.db().await;
    let mut holder = cellar.admin.begin().await.unwrap();
    sqlx::query("UPDATE cask SET litres = 9 WHERE id = 1").execute(&mut *holder).await.unwrap();
    let look = async {
        let mut sent = Vec::new();
        // The last attempt has no lock timeout, so it stays where it waits.
        until(async || {
            sent.extend(cellar.proxy.take_sent());
            sent.iter().any(|sql| sql == "BEGIN ISOLATION LEVEL READ COMMITTED")
        })
        .await;
        cellar.until_blocked().await;
        let held = "SELECT id FROM cask WHERE id > 1 AND id NOT IN (SELECT id FROM cask FOR UPDATE SKIP LOCKED)";
        let held = cellar.numbers(held).await;
        holder.rollback().await.unwrap();
        held
    };
    let (result, held) = tokio::join!(call(&db), look);
    result.unwrap();
    held
}

#[tokio::test]
async fn a_lower_key_in_an_argument_is_locked_first() {
    assert_eq!(held_by_the_retry(async |db| by_id(db, 2, 1).await).await, [0; 0]);
}

#[tokio::test]
async fn a_lower_key_in_an_answer_is_locked_first() {
    assert_eq!(held_by_the_retry(async |db| to_named(db, 2, "a").await).await, [0; 0]);
}

#[tokio::test]
async fn texts_are_ordered_too() {
    assert_eq!(held_by_the_retry(async |db| by_name(db, "b", "a".to_owned()).await).await, [0; 0]);
}

#[tokio::test]
async fn a_key_that_sqlx_cannot_encode_is_left_in_its_place() {
    assert_eq!(held_by_the_retry(async |db| by_unsigned_id(db, 2, 1).await).await, [2]);
}

#[tokio::test]
async fn a_function_that_has_met_no_contention_sends_nothing_more() {
    let shop = Bank::migrated("INSERT INTO item VALUES (1, 5), (2, 5)").await;
    repmila_runtime_tests::transfer(&shop.db().await, 2, 1).await.unwrap();
    let sent = shop.proxy.take_statements();
    assert!(sent.iter().all(|sql| !sql.contains("in key order")), "{sent:?}");
}
