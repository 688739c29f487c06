//! When the Rust code shows that a statement has found its row.
//!
//! An operation without `?` has found its row on every path to a commit. The planner may rely on
//! that, as where an update has locked the row, so a `?` must stay wherever a miss can commit.

use super::{plan, plan_with, templates};

/// `None` is no error, so the function commits without a row.
#[test]
fn fetch_optional_may_miss() {
    let body = "find(tx, a).await?";
    assert_eq!(templates(&plan(body)), "R?[t]");
}

/// A miss becomes `Err`, and `?` rolls back.
#[test]
fn turning_none_into_an_error_shows_the_row() {
    let body = "find(tx, a).await?.ok_or(e())?";
    assert_eq!(templates(&plan(body)), "R[t]");
}

/// The `else` branch commits after a miss, and the update is reached only after a hit.
#[test]
fn let_else_shows_the_row_only_on_the_path_that_matches() {
    let body = "
        let Some(_) = find(tx, a).await? else { return Ok(()) };
        write(tx, a).await?";
    assert_eq!(templates(&plan(body)), "either { R[t] } or { R?[t] return } U[t]");
}

/// `bail!` returns an error, so only the path with a row commits.
#[test]
fn bailing_out_on_is_none_shows_the_row() {
    let body = r#"
        if find(tx, a).await?.is_none() {
            bail!("none")
        }"#;
    assert_eq!(templates(&plan(body)), "R[t]");
}

/// `RowNotFound` comes from sqlx and not from the server, so the transaction can still commit.
#[test]
fn fetch_one_may_miss_if_its_error_is_dropped() {
    let body = "let _ = read(&mut *tx, a).await";
    assert_eq!(templates(&plan(body)), "R?[t]");
}

/// `unwrap_or` goes on after `RowNotFound`.
#[test]
fn fetch_one_may_miss_if_its_error_is_replaced_by_a_default() {
    let body = "read(&mut *tx, a).await.unwrap_or(0)";
    assert_eq!(templates(&plan(body)), "R?[t]");
}

/// `map_err` leaves an `Err` an `Err`, so a miss still rolls back.
#[test]
fn mapping_the_error_of_fetch_one_still_shows_the_row() {
    let body = "read(&mut *tx, a).await.map_err(e)?";
    assert_eq!(templates(&plan(body)), "R[t]");
}

/// The update of `b` is sent only after a miss, and any other error rolls back.
#[test]
fn matching_on_the_error_gives_a_path_for_a_hit_and_one_for_a_miss() {
    let body = "
        match read(&mut *tx, a).await {
            Ok(_) => {}
            Err(Error::RowNotFound) => write(tx, b).await?,
            Err(other) => return Err(other),
        }";
    assert_eq!(templates(&plan(body)), "either { R[t] } or { R?[t] U[t2] }");
}

/// The `?` in `both` leaves only the helper, and the caller commits all the same.
#[test]
fn a_helper_whose_error_is_dropped_may_stop_after_any_statement() {
    let body = "let _ = both(tx, a, b).await";
    let items = "
        async fn both(tx: &mut Tx<'_>, a: i32, b: i32) -> Result<()> {
            read(&mut *tx, a).await?;
            write(tx, b).await
        }";
    assert_eq!(
        templates(&plan_with(body, items)),
        "either { R[t] } or { R?[t] return } either { U[t2] } or { U?[t2] }"
    );
}

/// A count of 0 differs from 1, and so rolls back.
#[test]
fn requiring_one_affected_row_shows_the_row() {
    let body = "
        let done = query(WRITE).bind(a).execute(&mut *tx).await?;
        if done.rows_affected() != 1 {
            return Err(e());
        }";
    assert_eq!(templates(&plan(body)), "U[t]");
}

/// A count of 0 passes the test and commits.
#[test]
fn refusing_many_affected_rows_does_not_show_the_row() {
    let body = "
        let done = query(WRITE).bind(a).execute(&mut *tx).await?;
        if done.rows_affected() > 1 {
            return Err(e());
        }";
    assert_eq!(templates(&plan(body)), "U?[t]");
}

/// Where `c` is false, a count of 0 commits.
#[test]
fn a_test_of_the_count_that_may_be_skipped_does_not_show_the_row() {
    let body = "
        let done = query(WRITE).bind(a).execute(&mut *tx).await?;
        if c && done.rows_affected() == 0 {
            return Err(e());
        }";
    assert_eq!(templates(&plan(body)), "U?[t]");
}

/// What is assumed after a loop was known before it, unless the loop sends something.
#[test]
fn a_loop_without_statements_keeps_what_a_later_test_shows() {
    let body = "
        let found = find(tx, a).await?;
        for n in 0..3 { if n == b { continue; } }
        found.ok_or(e())?";
    assert_eq!(templates(&plan(body)), "R[t]");
}
