//! Macros in a body, which may jump or skip their arguments.

use super::{plan, plan_with, templates};

/// The rules contain `return Ok(())`, so a call can commit without the update.
#[test]
fn a_macro_whose_rules_return_ok_may_commit_early() {
    let body = "
        stop_if!(c);
        write(tx, a).await?";
    let items = "
        macro_rules! stop_if {
            ($c:expr) => {
                if $c {
                    return Ok(());
                }
            };
        }";
    assert_eq!(templates(&plan_with(body, items)), "either { return } or { } U[t]");
}

/// Where the macro returns, the transaction rolls back.
#[test]
fn a_macro_whose_rules_return_only_err_adds_no_path() {
    let body = "
        require!(c);
        write(tx, a).await?";
    let items = "
        macro_rules! require {
            ($c:expr) => {
                if !$c {
                    return Err(e());
                }
            };
        }";
    assert_eq!(templates(&plan_with(body, items)), "U[t]");
}

/// Neither macro can return `Ok` from the function.
#[test]
fn a_well_known_macro_adds_no_path() {
    let body = r#"
        tracing::debug!(?a, "seen");
        let _ = dec!(1.5);
        write(tx, a).await?"#;
    assert_eq!(templates(&plan(body)), "U[t]");
}

/// The name before `=` is a label, so the transaction does not go into the macro.
#[test]
fn a_log_field_that_is_named_tx_is_not_the_transaction() {
    let body = r#"
        tracing::debug!(tx = %b, "seen");
        write(tx, a).await?"#;
    assert_eq!(templates(&plan(body)), "U[t]");
}

/// Nothing shows that the macro does not expand to `return Ok(())`.
#[test]
fn a_macro_whose_rules_are_not_known_may_commit_early() {
    let body = "
        or_return!(c);
        write(tx, a).await?";
    assert_eq!(templates(&plan(body)), "either { return } or { } U[t]");
}

/// `assert_eq!` evaluates both sides in every build.
#[test]
fn the_operands_of_an_assertion_are_always_evaluated() {
    let body = "assert_eq!(read(&mut *tx, a).await?, 1)";
    assert_eq!(templates(&plan(body)), "R[t]");
}

/// `info!` evaluates its arguments only if its level is enabled.
#[test]
fn the_arguments_of_a_log_macro_may_be_skipped() {
    let body = r#"tracing::info!("{}", read(&mut *tx, b).await?)"#;
    assert_eq!(templates(&plan(body)), "either { R[t] } or { }");
}

const OR_RETURN: &str =
    "macro_rules! or_return { ($e:expr) => { match $e { Some(v) => v, None => return Ok(()) } } }";

#[test]
fn a_macro_that_only_wraps_its_argument_is_followed_with_the_tx() {
    let body = "let v = or_return!(find(tx, a).await?); write(tx, a).await?";
    let by_hand = "let v = match find(tx, a).await? { Some(v) => v, None => return Ok(()) }; write(tx, a).await?";
    assert_eq!(templates(&plan_with(body, OR_RETURN)), templates(&plan(by_hand)));
}

/// To Rust, the macro's `a` and the caller's are two variables.
#[test]
fn a_macro_whose_own_variable_could_be_taken_for_the_callers_is_refused() {
    let items = "macro_rules! with_one { ($e:expr) => {{ let a = 1; $e }} }";
    assert!(plan_with("with_one!(write(tx, a).await?)", items).errors.contains("RP433"));
}

#[test]
fn matches_with_a_guard_is_followed_with_the_tx() {
    let body = "if matches!(read(&mut *tx, a).await?, x if x > 0,) { write(tx, a).await?; }";
    let by_hand = "if read(&mut *tx, a).await? > 0 { write(tx, a).await?; }";
    assert_eq!(templates(&plan(body)), templates(&plan(by_hand)));
}

#[test]
fn a_future_in_select_may_not_run_and_any_handler_may() {
    let body = "tokio::select! {
        biased;
        _ = stop(), if c => {}
        found = read(&mut *tx, a) => write(tx, a).await?,
    }";
    let outcome = plan(body);
    assert_eq!(outcome.errors, "");
    assert_eq!(templates(&outcome), "either { R?[t] } or { } either { } or { U[t] }");
}

#[test]
fn a_fold_that_passes_the_tx_on_is_a_loop() {
    let body =
        "ids().try_fold(&mut *tx, |tx, id| async move { write(tx, id).await?; Ok(tx) }).await?";
    assert_eq!(templates(&plan(body)), "repeat { either { U[t] } or { U?[t] } }");
}
