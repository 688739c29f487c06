//! Loops, and the jumps out of them.

use super::{plan, templates};

/// Each pass may or may not reach the update, and the loop may run any number of passes.
#[test]
fn continue_skips_the_rest_of_one_pass() {
    let body = "
        for key in 0..a {
            if c {
                continue;
            }
            write(tx, key).await?
        }";
    assert_eq!(templates(&plan(body)), "repeat { block b1 { either { leave b1 } or { } U[t] } }");
}

/// The read runs before each update, and once more when it ends the loop.
#[test]
fn the_condition_of_a_while_loop_is_sent_in_every_pass() {
    let body = "
        while read(&mut *tx, a).await? > 0 {
            write(tx, a).await?
        }";
    assert_eq!(templates(&plan(body)), "repeat { R[t] either { } or { return } U[t] }");
}

/// The labelled `break` leaves both loops, and is the only way to the update. The row of a pass is
/// not known to be `a`.
#[test]
fn only_a_break_leads_past_an_endless_loop() {
    let body = "
        'all: loop {
            for key in 0..a {
                if read(&mut *tx, key).await? > 0 {
                    break 'all;
                }
            }
        }
        write(tx, a).await?";
    assert_eq!(
        templates(&plan(body)),
        "block b1 { repeat { repeat { R[t] either { leave b1 } or { } } } rollback } U[t2]"
    );
}

/// The order of the elements is not tracked, so the template has more paths than the code, and the
/// real one among them.
#[test]
fn a_loop_over_an_array_of_texts_sends_any_of_them_in_each_pass() {
    let body = "
        for sql in [READ, WRITE] {
            query(sql).bind(a).fetch_one(&mut *tx).await?;
        }";
    assert_eq!(templates(&plan(body)), "repeat { either { R[t] } or { U[t] } }");
}

/// `first` reads many rows, and only the last of them is updated. Two calls can each update a row
/// that the other has read and passed over, which only SERIALIZABLE prevents.
#[test]
fn a_key_from_one_pass_of_a_loop_is_not_the_key_of_every_pass() {
    let body = "
        let k = first(tx).await?;
        write(tx, k).await?";
    let items = "
        async fn first(tx: &mut Tx<'_>) -> Result<i32> {
            for k in 0..9 {
                if read(&mut *tx, k).await? > 0 {
                    return Ok(k);
                }
            }
            Err(e())
        }";
    assert_eq!(super::crate_of(body, items).unpromoted().plan().brief(), "SSI");
}
