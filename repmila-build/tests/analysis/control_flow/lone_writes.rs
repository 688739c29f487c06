//! When a write may be sent without BEGIN and COMMIT.
//!
//! Such a write commits as soon as it has run. That is right only if the function is then sure to
//! return `Ok` whenever the write has changed something.

use super::plan;

/// Nothing after the write can fail.
#[test]
fn a_write_that_is_the_last_act_goes_without_begin() {
    let body = "query(WRITE).bind(a).execute(&mut *tx).await?";
    assert_eq!(plan(body).bare, [true]);
}

/// The function fails only where there is nothing to roll back.
#[test]
fn an_error_after_a_write_that_changed_nothing_needs_no_begin() {
    let body = "
        let done = query(WRITE).bind(a).execute(&mut *tx).await?;
        if done.rows_affected() == 0 {
            return Err(e());
        }";
    assert_eq!(plan(body).bare, [true]);
}

/// The Rust code alone does not rule out a count of 2, which must be rolled back.
#[test]
fn an_error_after_a_write_that_may_have_changed_rows_needs_begin() {
    let body = "
        let done = query(WRITE).bind(a).execute(&mut *tx).await?;
        if done.rows_affected() != 1 {
            return Err(e());
        }";
    assert_eq!(plan(body).bare, [false]);
}

/// If `check` fails, the write must be rolled back.
#[test]
fn a_fallible_call_after_the_write_needs_begin() {
    let body = "
        query(WRITE).bind(a).execute(&mut *tx).await?;
        check()?";
    assert_eq!(plan(body).bare, [false]);
}

/// `notify` may panic, and a panic must roll the write back.
#[test]
fn an_unknown_call_after_the_write_needs_begin() {
    let body = "
        query(WRITE).bind(a).execute(&mut *tx).await?;
        notify()";
    assert_eq!(plan(body).bare, [false]);
}

/// The caller may drop the future while it waits, and that must roll the write back.
#[test]
fn an_await_after_the_write_needs_begin() {
    let body = "
        query(WRITE).bind(a).execute(&mut *tx).await?;
        signal.await";
    assert_eq!(plan(body).bare, [false]);
}

/// The two must commit together or not at all.
#[test]
fn two_writes_need_begin() {
    let body = "
        query(WRITE).bind(a).execute(&mut *tx).await?;
        query(WRITE).bind(a).execute(&mut *tx).await?";
    assert_eq!(plan(body).bare, [false]);
}

/// The loop may send the write several times, and all must commit together.
#[test]
fn a_write_in_a_loop_needs_begin() {
    let body = "
        for _ in 0..a {
            query(WRITE).bind(a).execute(&mut *tx).await?;
        }";
    assert_eq!(plan(body).bare, [false]);
}

/// The write is always followed by `Err`, so it must be rolled back.
#[test]
fn a_write_before_an_error_needs_begin() {
    let body = "
        if c {
            query(WRITE).bind(a).execute(&mut *tx).await?;
            return Err(e());
        }";
    assert_eq!(plan(body).bare, [false]);
}

/// `write` uses `fetch_one`, which can fail in the client after the server has made the change.
#[test]
fn a_write_whose_row_is_decoded_needs_begin() {
    let body = "write(tx, a).await?";
    assert_eq!(plan(body).bare, [false]);
}

/// Where its condition fails, the upsert has looked at a row and reports no change. The guard must
/// be able to roll it back then.
#[test]
fn an_upsert_with_a_condition_needs_begin() {
    let body = r#"
        query(
            "INSERT INTO t VALUES ($1) ON CONFLICT (id) DO UPDATE SET x = 1 WHERE t.x > 1",
        )
        .execute(&mut *tx)
        .await?"#;
    assert_eq!(plan(body).bare, [false]);
}

/// Only a write reports by its count whether it has changed something.
#[test]
fn a_statement_that_writes_nothing_is_no_lone_write() {
    let body = r#"query("SELECT now()").execute(&mut *tx).await?"#;
    assert_eq!(plan(body).bare, [false]);
}
