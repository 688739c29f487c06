//! A variable names the same row only while nothing can have changed it.
//!
//! Each body reads a row and then updates one. `U[t]` says that the two are sure to be one row, and
//! `U[t2]` that they may differ. Only a wrong `U[t]` can make a level too low.

use super::{plan, templates};

/// `b` is declared `mut`, but the helper takes it by value.
#[test]
fn an_unchanged_mutable_variable_keeps_its_key() {
    let body = "
        read(&mut *tx, b).await?;
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t]");
}

/// A clone of an integer is equal to it, and a tuple hands its field back unchanged.
#[test]
fn a_key_survives_a_clone_and_a_tuple() {
    let body = "
        read(&mut *tx, b).await?;
        let copy = b.clone();
        let (other, _) = (copy, a);
        write(tx, other).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t]");
}

/// Printing, comparing and a shared borrow cannot change an integer.
#[test]
fn looking_at_a_variable_keeps_its_key() {
    let body = r#"
        read(&mut *tx, b).await?;
        println!("{}", b);
        if b > 0 {
            log(&b)
        }
        write(tx, b).await?"#;
    assert_eq!(templates(&plan(body)), "R[t] U[t]");
}

/// The second `b` holds the value of `a`.
#[test]
fn a_variable_that_shadows_another_has_its_own_key() {
    let body = "
        read(&mut *tx, b).await?;
        let b = a;
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// The update goes to the next row.
#[test]
fn a_compound_assignment_gives_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        b += 1;
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// Where `c` holds, the update goes to the row `a`.
#[test]
fn an_assignment_in_one_branch_gives_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        if c {
            b = a
        }
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// `change` may store any value in `b`.
#[test]
fn lending_a_variable_mutably_gives_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        change(&mut b);
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// `b` becomes 2 although no assignment names it.
#[test]
fn a_write_through_a_reference_gives_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        let r = &mut b;
        *r = 2;
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// The method may take `&mut self`, as this one does.
#[test]
fn an_unknown_method_on_a_mutable_variable_gives_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        b.clone_from(&a);
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// `b` becomes `a`.
#[test]
fn a_destructuring_assignment_gives_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        (b, _) = (a, a);
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// The pattern borrows `b` mutably with no `&mut` in the source.
#[test]
fn a_ref_mut_pattern_gives_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        let ref mut r = b;
        *r = 2;
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// The call of `bump` does not name `b`, but changes it.
#[test]
fn a_closure_that_changes_a_variable_gives_it_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        let mut bump = || b += 1;
        bump();
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// Any number of passes may have changed `b`.
#[test]
fn a_loop_that_changes_a_variable_gives_it_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        for _ in 0..a {
            b -= 1
        }
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// The block borrows `b`, so its assignment is seen outside.
#[test]
fn an_async_block_that_changes_a_variable_gives_it_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        async { b = a }.await;
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// The path that jumps out of the block has changed `b`, although the path through its end has not.
#[test]
fn an_assignment_before_a_break_gives_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        'x: {
            if c {
                b = a;
                break 'x;
            }
        }
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// The macro may assign to `b` or declare it anew. It may also return `Ok`.
#[test]
fn an_unknown_macro_may_change_a_variable_that_it_is_given() {
    let body = "
        read(&mut *tx, b).await?;
        rebind!(b);
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] either { return } or { } U[t2]");
}

/// The second `b` is an element of the array.
#[test]
fn a_slice_pattern_declares_a_new_variable() {
    let body = "
        read(&mut *tx, b).await?;
        let [b, ..] = many();
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// A cast to a smaller type can change the value.
#[test]
fn a_cast_gives_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        write(tx, b as i16).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// `-b` is another row unless `b` is 0.
#[test]
fn a_negation_gives_a_new_key() {
    let body = "
        read(&mut *tx, b).await?;
        write(tx, -b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// A macro that is defined in the function can name `b` in its rules.
#[test]
fn a_local_macro_may_change_a_variable_that_it_is_not_given() {
    let body = "
        macro_rules! next {
            () => {
                b += 1
            };
        }
        read(&mut *tx, b).await?;
        next!();
        write(tx, b).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}
