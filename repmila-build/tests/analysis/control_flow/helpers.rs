//! Statements that helpers send.

use super::{plan, plan_with, templates};
use crate::support::assert_has;

/// `self.tx` is the caller's transaction, so the method's update belongs to it.
#[test]
fn a_transaction_is_followed_through_a_field_of_a_struct() {
    let body = "Store { tx }.save(a).await?";
    let items = "
        struct Store<'a> {
            tx: &'a mut Tx,
        }
        impl Store<'_> {
            async fn save(self, key: i32) -> Result<()> {
                write(self.tx, key).await
            }
        }";
    assert_eq!(templates(&plan_with(body, items)), "U[t]");
}

/// `pick()` may give an `A`, which writes, or a `B`, which does not.
#[test]
fn a_method_on_a_receiver_of_unknown_type_is_any_method_of_that_name() {
    let body = "pick().save(tx, a).await?";
    let items = "
        impl A {
            async fn save(&self, tx: &mut Tx<'_>, k: i32) -> Result<()> {
                write(tx, k).await
            }
        }
        impl B {
            async fn save(&self, _: &mut Tx<'_>, k: i32) -> Result<()> {
                Ok(())
            }
        }";
    assert_eq!(templates(&plan_with(body, items)), "either { U[t] } or { }");
}

/// `deep::inner::go` is `write` under other names.
#[test]
fn a_helper_is_found_through_a_chain_of_renaming_imports() {
    let body = "deep::inner::go(tx, a).await?";
    let items = "
        mod deep {
            pub(super) use self::real as inner;
            pub mod real {
                pub use crate::write as go;
            }
        }";
    assert_eq!(templates(&plan_with(body, items)), "U[t]");
}

/// Called with `tx`, `g` reads inside the caller's transaction. It also has a template of its own,
/// the second, for when it is called alone.
#[test]
fn a_transaction_function_that_gets_the_tx_is_part_of_its_caller() {
    let body = "
        g(tx, a).await?;
        write(tx, a).await?";
    let items = "
        #[transaction]
        async fn g(tx: &mut Tx<'_>, k: i32) -> Result<i32> {
            read(&mut *tx, k).await
        }";
    assert_eq!(templates(&plan_with(body, items)), "R[t] U[t]\nR[t]");
}

/// The `instrument` of `tracing` takes no transaction, so this must be the program's method.
#[test]
fn a_method_with_the_name_of_a_future_wrapper_is_followed_if_it_gets_the_tx() {
    let body = "market().instrument(tx, a).await?";
    let items = "
        impl Market {
            async fn instrument(&self, tx: &mut Tx<'_>, k: i32) -> Result<()> {
                write(tx, k).await
            }
        }";
    assert_eq!(templates(&plan_with(body, items)), "U[t]");
}

/// The function could send any statement.
#[test]
fn the_tx_cannot_go_to_a_function_of_another_crate() {
    let body = "elsewhere::helper(tx).await?";
    assert_has(&plan(body).errors, &["goes to `elsewhere::helper`", "RP431"]);
}

/// The macro could send any statement.
#[test]
fn the_tx_cannot_go_into_an_unknown_macro() {
    let body = "hidden!(tx)";
    assert_has(&plan(body).errors, &["goes into `hidden!`", "RP433"]);
}

/// The macro's rules name `tx`, and macros in a body are not expanded.
#[test]
fn a_macro_that_is_defined_in_the_function_can_reach_the_tx_without_being_given_it() {
    let body = "
        macro_rules! save {
            () => {
                write(tx, a).await?
            };
        }
        save!()";
    assert_has(&plan(body).errors, &["goes into `save!`", "RP433"]);
}

/// A template has loops but no recursion, so it cannot describe the helper.
#[test]
fn a_recursive_helper_is_refused() {
    let body = "again(tx).await?";
    let items = "
        async fn again(tx: &mut Tx<'_>) -> Result<()> {
            Box::pin(again(tx)).await
        }";
    assert_has(
        &plan_with(body, items).errors,
        &["`again` is recursive", "in a helper at src/lib.rs", "RP434"],
    );
}
