//! Futures and closures, whose statements are not sent where they are written.

use super::{plan, templates};

/// The update of `a` follows whichever way the block ends. The block is optional because it is not
/// awaited where it is made.
#[test]
fn return_in_an_async_block_leaves_only_the_block() {
    let body = "
        let work = async {
            if c {
                return Ok(());
            }
            write(tx, b).await
        };
        work.await?;
        write(tx, a).await?";
    assert_eq!(
        templates(&plan(body)),
        "either { block b1 { either { leave b1 } or { } U[t] } } or { } U[t2]"
    );
}

/// `timeout` may drop the future before it is sent, and nothing here rolls back if the update finds
/// no row.
#[test]
fn a_future_that_goes_to_unknown_code_may_succeed_fail_or_never_run() {
    let body = "timeout(limit, write(tx, a)).await";
    assert_eq!(templates(&plan(body)), "either { U[t] } or { U?[t] } or { }");
}

/// The two calls get different keys, so they update two rows that may differ.
#[test]
fn a_closure_is_followed_at_each_call_with_the_arguments_of_that_call() {
    let body = "
        let mut step = async |key| write(tx, key).await;
        step(a).await?;
        step(b).await?";
    assert_eq!(templates(&plan(body)), "U[t] U[t2]");
}

/// `retry` may call the closure again and again, and may await each future or not.
#[test]
fn a_closure_that_goes_to_unknown_code_may_be_called_any_number_of_times() {
    let body = "retry(async || write(tx, a).await).await";
    assert_eq!(templates(&plan(body)), "repeat { either { U[t] } or { U?[t] } or { } }");
}
