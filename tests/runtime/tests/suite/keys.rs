//! A call commits only if the keys that its plan takes to be equal are.

use repmila_runtime_tests::keys::*;
use repmila_sqlx::Failure;

use crate::support::{Bank, failure};

const BYTES: &str = "SELECT bytes FROM folder ORDER BY id";

/// Three empty folders, with keys that no line number could be taken for.
async fn folders() -> Bank {
    Bank::migrated("INSERT INTO folder VALUES (7001, 0), (7002, 0), (7003, 0)").await
}

fn key(numbers: &[i32]) -> Shifty {
    Shifty::new(numbers)
}

#[tokio::test]
async fn a_write_to_another_row_than_the_locked_one_is_never_sent() {
    let bank = folders().await;
    let result = grow(&bank.db().await, &key(&[7001, 7002])).await;
    assert_eq!(failure(&result), Some(Failure::KeysDiffer));
    assert!(bank.proxy.take_statements().iter().all(|sent| !sent.starts_with("UPDATE")));
    assert_eq!(bank.numbers(BYTES).await, [0, 0, 0]);
}

#[tokio::test]
async fn the_error_names_both_statements_and_neither_key() {
    let bank = folders().await;
    let error = grow(&bank.admin, &key(&[7001, 7002])).await.unwrap_err();
    let message = format!("{error} {error:?}");
    for expected in [
        "`keys::grow`",
        "src/keys.rs:",
        "SELECT bytes FROM folder WHERE id = $1 FOR UPDATE",
        "UPDATE folder SET bytes = $2 WHERE id = $1",
    ] {
        assert!(message.contains(expected), "{message}");
    }
    assert!(!message.contains("700"), "{message}");
}

#[cfg(feature = "sqlx-0_9")]
#[tokio::test]
async fn a_write_that_would_commit_by_itself_is_checked_first() {
    let bank = folders().await;
    let db = bank.db().await;
    touch(&db, &key(&[7001])).await.unwrap();
    assert_eq!(bank.proxy.take_statements().len(), 2, "it runs without BEGIN and COMMIT");
    assert_eq!(failure(&touch(&db, &key(&[7001, 7002])).await), Some(Failure::KeysDiffer));
    assert_eq!(bank.numbers(BYTES).await, [1, 0, 0]);
}

#[tokio::test]
async fn each_pass_of_a_loop_has_a_row_of_its_own_and_must_keep_to_it() {
    let bank = folders().await;
    grow_each(&bank.admin, &[key(&[7001]), key(&[7002]), key(&[7001])]).await.unwrap();
    assert_eq!(bank.numbers(BYTES).await, [2, 1, 0]);

    let second_pass_strays = grow_each(&bank.admin, &[key(&[7001]), key(&[7002, 7003])]).await;
    assert_eq!(failure(&second_pass_strays), Some(Failure::KeysDiffer));
    assert_eq!(bank.numbers(BYTES).await, [2, 1, 0], "the first pass is rolled back");
}

#[tokio::test]
async fn a_row_from_before_a_loop_is_the_same_in_every_pass() {
    let bank = folders().await;
    grow_in_steps(&bank.admin, &key(&[7001]), 3).await.unwrap();
    let third_pass_strays = grow_in_steps(&bank.admin, &key(&[7001, 7001, 7001, 7002]), 3).await;
    assert_eq!(failure(&third_pass_strays), Some(Failure::KeysDiffer));
    assert_eq!(bank.numbers(BYTES).await, [3, 0, 0]);
}

#[tokio::test]
async fn a_text_in_two_branches_may_have_the_key_of_either_and_no_other() {
    let bank = folders().await;
    for _ in 0..2 {
        grow_smaller(&bank.admin, &key(&[7001]), &key(&[7002])).await.unwrap();
    }
    assert_eq!(bank.numbers(BYTES).await, [1, 1, 0], "each branch has run once");
    let neither = grow_smaller(&bank.admin, &key(&[7001, 7003]), &key(&[7002])).await;
    assert_eq!(failure(&neither), Some(Failure::KeysDiffer));
}

#[tokio::test]
async fn a_path_to_an_error_may_use_the_same_text_for_another_row() {
    let bank = folders().await;
    let suggestion = grow_or_suggest(&bank.admin, &key(&[7001]), Some(7002)).await;
    assert!(matches!(suggestion, Err(sqlx::Error::InvalidArgument(_))), "{suggestion:?}");

    // That leniency must not reach a commit.
    let strays = grow_or_suggest(&bank.admin, &key(&[7001, 7002, 7001]), None).await;
    assert_eq!(failure(&strays), Some(Failure::KeysDiffer));
    assert_eq!(bank.numbers(BYTES).await, [0, 0, 0]);
}
