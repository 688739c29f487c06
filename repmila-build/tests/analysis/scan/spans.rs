//! A check in one transaction, and a write that depends on it in another.

use repmila_build::__private::{Harm, Verdict};

use super::{TAKE_ONE, on_pool, scanned};

const READ: &str =
    r#"let x: i32 = query_scalar("SELECT x FROM t WHERE id = $1").bind(k).fetch_one(pool).await?;"#;

#[test]
fn a_value_that_is_read_and_stored_on_the_pool_is_a_check_then_act() {
    let found = scanned(&on_pool("take", TAKE_ONE));
    assert_eq!(found.verdicts()[0], ("take", Verdict::Races));
    assert_eq!(
        (found.findings[0].kind.as_str(), found.findings[0].harm),
        ("check-then-act", Harm::StoredData)
    );
    assert_eq!(found.findings[0].suggestions[0], "make `take` one `#[transaction]` function");
}

#[test]
fn a_write_may_depend_on_the_read_only_by_a_branch() {
    let write = r#"query("UPDATE t SET x = x - 1 WHERE id = $1").bind(k).execute(pool).await?;"#;
    assert_eq!(
        scanned(&on_pool("take", &format!("{READ} if x < 1 {{ return Ok(()); }} {write}"))).racy(),
        ["take"]
    );
    assert!(scanned(&on_pool("take", &format!("{READ} log(x); {write}"))).findings.is_empty());
}

/// Each function is serializable, and the two together are not.
#[test]
fn two_calls_of_transaction_functions_are_judged_as_one_unit() {
    let source = r#"
        #[transaction]
        async fn left(tx: &mut Tx<'_>, k: i32) -> Result<i32> { query_scalar("SELECT x FROM t WHERE id = $1").bind(k).fetch_one(tx).await }
        #[transaction]
        async fn put(tx: &mut Tx<'_>, k: i32, x: i32) -> Result<()> { query("UPDATE t SET x = $2 WHERE id = $1").bind(k).bind(x).execute(tx).await?; Ok(()) }"#;
    let take = on_pool("take", "let x = left(pool, k).await?; put(pool, k, x - 1).await?;");
    assert_eq!(scanned(&format!("{source} {take}")).racy(), ["take"]);
}

#[test]
fn a_race_belongs_to_the_function_that_has_it_and_not_to_its_callers() {
    let source = on_pool("take", TAKE_ONE) + &on_pool("handler", "take(pool, k).await?;");
    assert_eq!(scanned(&source).racy(), ["take"]);
}

#[test]
fn functions_that_go_wrong_with_one_statement_make_one_finding() {
    let found = scanned(&(on_pool("sell", TAKE_ONE) + &on_pool("scrap", TAKE_ONE)));
    assert_eq!((found.findings.len(), found.racy()), (1, vec!["sell", "scrap"]));
}

/// The write comes before an error, as when a failed login is counted.
#[test]
fn a_write_on_a_path_that_fails_still_counts() {
    let source = format!(
        "async fn fail(pool: &PgPool, k: i32) -> Result<()> {{ {TAKE_ONE} Err(refused()) }}"
    );
    assert_eq!(scanned(&source).racy(), ["fail"]);
}

/// What another service answers is not made from the row that it was asked about.
#[test]
fn the_answer_of_an_awaited_call_does_not_carry_the_read() {
    let write =
        r#"query("UPDATE t SET x = $2 WHERE id = $1").bind(k).bind(new).execute(pool).await?;"#;
    assert!(
        scanned(&on_pool("sync", &format!("{READ} let new = remote::ask(x).await?; {write}")))
            .findings
            .is_empty()
    );
    assert_eq!(
        scanned(&on_pool("sync", &format!("{READ} let new = local::ask(x)?; {write}"))).racy(),
        ["sync"]
    );
}
