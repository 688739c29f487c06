//! Two expressions name the same row only if they must have the same value.
//!
//! Each body reads a row and then updates one. `U[t]` says that the two are sure to be one row, and
//! `U[t2]` that they may differ.

use super::{plan, plan_with, templates};

/// Whatever `parse` gave, the immutable `k` holds it for both statements.
#[test]
fn a_stored_result_of_an_unknown_call_is_equal_to_itself() {
    let body = "
        let k = name().trim().parse()?;
        read(&mut *tx, k).await?;
        write(tx, k).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t]");
}

/// Nothing between the statements can change what `k` points to.
#[test]
fn a_reference_that_is_only_read_keeps_its_key() {
    let body = "
        let (_, k) = list().iter().enumerate().next().unwrap();
        read(&mut *tx, *k).await?;
        write(tx, *k).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t]");
}

/// `k` is a `&mut`, so `advance` may change its `id`.
#[test]
fn an_item_of_iter_mut_can_change_although_its_variable_is_not_mut() {
    let body = "
        let k = keys().iter_mut().next().unwrap();
        read(&mut *tx, k.id).await?;
        k.advance();
        write(tx, k.id).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// An arena's `alloc` takes `&self` and gives a `&mut`.
#[test]
fn the_result_of_an_unknown_method_may_be_a_mutable_reference() {
    let body = "
        let k = arena.alloc(a);
        read(&mut *tx, k.id).await?;
        k.advance();
        write(tx, k.id).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// Matching on `&mut w` makes `k` a `&mut`, with no `mut` in the pattern.
#[test]
fn a_field_that_is_matched_through_a_mutable_reference_can_change() {
    let body = "
        let mut w = Work { tx: &mut *tx, at: at() };
        let Work { at: k, .. } = &mut w;
        read(&mut *tx, k.id).await?;
        k.advance();
        write(tx, k.id).await?";
    let items = "
        struct Work<'a> {
            tx: &'a mut Tx<'a>,
            at: Cursor,
        }";
    assert_eq!(templates(&plan_with(body, items)), "R[t] U[t2]");
}

/// This `context` is not that of `anyhow`, and its result depends on its argument.
#[test]
fn a_method_of_the_program_is_not_the_error_adapter_of_the_same_name() {
    let body = "
        let m: &Market = market();
        read(&mut *tx, m.context(a).id).await?;
        write(tx, m.context(b).id).await?";
    let items = "
        struct Market;
        impl Market {
            fn context(&self, n: i32) -> &Market {
                todo()
            }
        }";
    assert_eq!(templates(&plan_with(body, items)), "R[t] U[t2]");
}

/// `m` need not be a `Result`, and another crate's `expect` may look its argument up.
#[test]
fn expect_on_a_value_of_unknown_type_may_depend_on_its_argument() {
    let body = r#"
        let m = foreign();
        read(&mut *tx, m.expect("from").id).await?;
        write(tx, m.expect("to").id).await?"#;
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// Whoever shares the cell can change it between the statements.
#[test]
fn two_borrows_of_a_cell_may_give_different_values() {
    let body = "
        let cell = shared();
        read(&mut *tx, *cell.borrow()).await?;
        write(tx, *cell.borrow()).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// The database gets values of two types, and need not take them for equal.
#[test]
fn a_number_and_its_text_are_different_keys() {
    let body = "
        read(&mut *tx, a).await?;
        write(tx, a.to_string()).await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}

/// Both uses are the literal 1.
#[test]
fn a_constant_is_the_same_key_at_each_use() {
    let body = "
        read(&mut *tx, ID).await?;
        write(tx, ID).await?";
    let items = "
        impl<const N: i32> Slot<N> {
            const ID: i32 = N;
        }
        const ID: i32 = 1;
        enum Kind {
            ID,
        }";
    assert_eq!(templates(&plan_with(body, items)), "R[t] U[t]");
}

/// One definition gives 1 for the first type and 2 for the second.
#[test]
fn an_associated_constant_may_differ_from_type_to_type() {
    let body = "
        read(&mut *tx, Slot::<1>::ID).await?;
        write(tx, Slot::<2>::ID).await?";
    let items = "
        impl<const N: i32> Slot<N> {
            const ID: i32 = N;
        }
        const ID: i32 = 1;";
    assert_eq!(templates(&plan_with(body, items)), "R[t] U[t2]");
}

/// The read gets 2 and the update gets 1.
#[test]
fn a_constant_in_a_block_hides_the_outer_one_only_there() {
    let body = "
        read(&mut *tx, {
            const ID: i32 = 2;
            ID
        })
        .await?;
        write(tx, ID).await?";
    let items = "const ID: i32 = 1;";
    assert_eq!(templates(&plan_with(body, items)), "R[t] U[t2]");
}

/// Without the `cfg`, the field holds `b`.
#[test]
fn a_field_under_a_cfg_may_have_either_value() {
    let body = "
        read(&mut *tx, a).await?;
        write(
            tx,
            P {
                #[cfg(x)]
                id: a,
                #[cfg(not(x))]
                id: b,
            }
            .id,
        )
        .await?";
    assert_eq!(templates(&plan(body)), "R[t] U[t2]");
}
