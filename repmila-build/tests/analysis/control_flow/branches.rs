//! Which paths through branches and early returns can commit.

use super::{plan, plan_with, templates};

/// Whichever branch runs, the database sees one update of the row `a`.
#[test]
fn branches_that_send_the_same_statement_are_one_path() {
    let body = "if c { write(tx, a).await? } else { write(tx, a).await? }";
    assert_eq!(templates(&plan(body)), "U[t]");
}

/// Lock files of format 1 have one operation here, so two would make the function count as changed.
#[test]
fn branches_that_differ_only_in_their_values_are_one_path() {
    let body = r#"
        let sql = if c { "UPDATE t SET x = 1 WHERE id = $1" } else { "UPDATE t SET x = 2 WHERE id = $1" };
        query(sql).bind(a).fetch_one(&mut *tx).await?"#;
    assert_eq!(plan(body).with_terms, ["U[t: t{id}{x} at {id = $id}]"]);
}

/// The attribute commits on `Ok`, so a call can commit without the update.
#[test]
fn an_early_return_of_ok_commits_without_the_later_statements() {
    let body = "
        if c {
            return Ok(());
        }
        write(tx, a).await?";
    assert_eq!(templates(&plan(body)), "either { return } or { } U[t]");
}

/// The update of `b` is always rolled back, so no other transaction can see it.
#[test]
fn a_path_that_returns_err_is_left_out() {
    let body = "
        if c {
            write(tx, b).await?;
            return Err(e());
        }
        write(tx, a).await?";
    assert_eq!(templates(&plan(body)), "U[t]");
}

/// A panic drops the transaction, which rolls the update of `b` back.
#[test]
fn a_path_that_panics_is_left_out() {
    let body = "
        if c {
            write(tx, b).await?;
            panic!()
        }
        write(tx, a).await?";
    assert_eq!(templates(&plan(body)), "U[t]");
}

/// `outcome()` may be `Ok`, and then the update of `b` commits.
#[test]
fn a_returned_value_of_unknown_outcome_may_commit() {
    let body = "
        if c {
            write(tx, b).await?;
            return outcome();
        }
        write(tx, a).await?";
    assert_eq!(templates(&plan(body)), "either { U[t] return } or { } U[t2]");
}

/// The whole body of `refuse` is `Err(…)`, so the early return never commits.
#[test]
fn returning_the_result_of_a_helper_that_always_fails_rolls_back() {
    let body = "
        if c {
            return refuse();
        }
        write(tx, a).await?";
    let items = "
        fn refuse() -> Result<()> {
            Err(e())
        }";
    assert_eq!(templates(&plan_with(body, items)), "U[t]");
}

/// The last arm is reached both when `a` is not 1 and when the guard's read gave 0 or less.
#[test]
fn a_match_guard_that_fails_has_still_sent_its_statement() {
    let body = "
        match a {
            0 => write(tx, b).await?,
            1 if read(&mut *tx, a).await? > 0 => {}
            _ => write(tx, a).await?,
        }";
    assert_eq!(
        templates(&plan(body)),
        "either { U[t] } or { R[t2] } or { either { R[t2] } or { } U[t2] }"
    );
}

/// The read of `a` runs only if `c` holds, and the read of `b` only if all before it is false.
#[test]
fn the_right_side_of_and_or_or_may_be_skipped() {
    let body = "let _ = c && read(&mut *tx, a).await? > 0 || read(&mut *tx, b).await? > 0";
    assert_eq!(templates(&plan(body)), "either { R[t] } or { } either { } or { R[t2] }");
}

/// One plan must be safe both with the feature and without it.
#[test]
fn a_statement_under_a_cfg_may_be_left_out() {
    let body = r#"
        #[cfg(feature = "audit")]
        write(tx, a).await?;
        read(&mut *tx, a).await?"#;
    assert_eq!(templates(&plan(body)), "either { U[t] } or { } R[t]");
}
