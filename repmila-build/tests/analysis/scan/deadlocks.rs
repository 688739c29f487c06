//! Likely deadlocks, which are listed apart from races.

use super::{block, scanned};

const ADD: &str =
    r#"query("UPDATE t SET x = x + 1 WHERE id = $1").bind(id).execute(&mut *tx).await?;"#;

#[test]
fn updates_in_a_loop_can_deadlock_unless_their_keys_are_sorted() {
    let batch = |sort: &str| {
        block(
            "batch",
            &format!("let mut ids: Vec<i32> = pick(k); {sort} for id in ids {{ {ADD} }}"),
        )
    };
    let found = scanned(&batch(""));
    assert_eq!((found.deadlocks, found.findings.len()), (vec!["batch".to_owned()], 0));
    assert!(scanned(&batch("ids.sort();")).deadlocks.is_empty());
}

#[test]
fn two_updates_can_deadlock_only_if_the_caller_gives_two_keys() {
    let pair = |second: &str| {
        format!(
            "async fn pair(pool: &PgPool, from: i32, to: i32) -> Result<()> {{
                let mut tx = pool.begin().await?;
                let id = from; {ADD} let id = {second}; {ADD}
                tx.commit().await
            }}"
        )
    };
    assert_eq!(scanned(&pair("to")).deadlocks, ["pair"]);
    assert!(scanned(&pair("from")).deadlocks.is_empty());
}
