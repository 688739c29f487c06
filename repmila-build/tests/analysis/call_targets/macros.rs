//! Functions that macros make, and macros that jump.

use super::{assert_keys_are_equal, assert_keys_may_differ, leave};
use crate::support::assert_has;

const COVERS: &str = "
    trait Covers { async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool>; }
    struct Solo; struct Pair;
    impl Covers for Solo { async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> { on_call(tx, id).await } }
";
const CHECK: &str = "sign_off(tx, me).await?; mode.check(tx, me).await";

#[test]
fn an_impl_that_the_programs_macro_makes_is_followed() {
    let items = |pick| {
        format!(
            "{COVERS} covers!(Pair => {pick},);
            macro_rules! covers {{ ($($ty:ty => $pick:expr),* $(,)?) => {{$(
                impl $crate::Covers for $ty {{
                    async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> {{ on_call(tx, $pick(id)).await }}
                }}
            )*}} }}"
        )
    };
    assert_keys_may_differ("mode: &dyn Covers", CHECK, &items("|it| 3 - it"));
    assert_keys_are_equal("mode: &dyn Covers", CHECK, &items("|it: i32| it"));
}

#[test]
fn a_method_that_a_macro_makes_inside_an_impl_overrides_the_default() {
    let items = r#"trait Desk { fn name(&self) -> &'static str { "a" } }
        struct Day; struct Night; impl Desk for Day {}
        macro_rules! named { ($name:literal) => { fn name(&self) -> &'static str { $name } } }"#;
    let body = "sign_off(tx, Day.name()).await?; on_call(tx, Night.name()).await";
    for call in ["named!(\"b\");", "util::named!(\"b\");"] {
        assert_keys_may_differ("", body, &format!("{items} impl Desk for Night {{ {call} }}"));
    }
}

#[test]
fn a_function_that_another_crates_macro_makes_is_not_taken_for_its_namesake() {
    let items = r#"struct Day; impl Day { fn name() -> &'static str { "a" } }
        struct Night; util::named!(Night, "b");"#;
    let body = "sign_off(tx, Day::name()).await?; on_call(tx, Night::name()).await";
    assert_keys_may_differ("", body, items);
}

#[test]
fn a_macros_variable_is_not_the_callers_variable_of_the_same_name() {
    let items = "macro_rules! checker { ($key:ident) => {
            async fn check(tx: &mut Tx<'_>, mine: i32, $key: i32) -> Result<bool> { let id = mine; on_call(tx, $key).await }
        } }
        checker!(id);";
    assert_keys_may_differ("", "sign_off(tx, me).await?; check(tx, me, other).await", items);
}

#[test]
fn the_transaction_cannot_go_to_a_method_that_an_unseen_macro_may_make() {
    for unseen in [
        "impl Covers for Pair { util::forward!(); }",
        "cfg_if::cfg_if! { if #[cfg(unix)] { impl Covers for Pair { async fn check() {} } } }",
    ] {
        let items = format!("{COVERS} {unseen}");
        let errors = leave("mode: &dyn Covers", CHECK, &items).errors;
        assert_has(&errors, &["src/lib.rs:4", "goes to `check`, which the macro at src/lib.rs:10"]);
        assert_keys_are_equal("mode: &Solo", CHECK, &items);
    }
}

#[test]
fn a_macro_that_never_ends_is_given_up_on() {
    let items = "macro_rules! again { ($($t:tt)*) => { again!(x $($t)*); } } again!(x);";
    assert_keys_are_equal("", "sign_off(tx, me).await?; on_call(tx, me).await", items);
}

/// A helper that runs `code` and then returns the key that it was given.
fn cover(code: &str) -> String {
    format!(
        "async fn cover(tx: &mut Tx<'_>, me: i32, other: i32) -> Result<i32> {{ {code}; Ok(me) }}"
    )
}
const COVER: &str =
    "sign_off(tx, me).await?; let id = cover(tx, me, other).await?; on_call(tx, id).await";

#[test]
fn another_crates_macro_may_return_another_key() {
    let wrapper =
        "macro_rules! cached { ($it:expr) => { util::hit!($it) } } macro_rules! hit { () => {} }";
    for code in
        ["util::give!(other)", "util::info!(other)", "util::assert!(other)", "cached!(other)"]
    {
        assert_keys_may_differ("", COVER, &(cover(code) + wrapper));
    }
}

#[test]
fn a_well_known_macro_leaves_only_with_an_error() {
    for code in [
        "tracing::info!(%other, \"seen\")",
        "anyhow::ensure!(other > 0)",
        "json!({ \"id\": other })",
    ] {
        assert_keys_are_equal("", COVER, &cover(code));
    }
}

#[test]
fn another_crates_macro_may_skip_the_write_that_would_lock_the_row() {
    for skip in [
        "for _ in 0..1 { util::skip!(flag); sign_off(tx, me).await?; }",
        "loop { util::stop!(flag); sign_off(tx, me).await?; break }",
        "'done: { util::stop!('done, flag); sign_off(tx, me).await?; }",
    ] {
        let body = format!(
            "{skip} let seen = on_call(tx, me).await?; sign_off(tx, other).await?; Ok(seen)"
        );
        assert_keys_may_differ("", &body, "");
    }
}

#[test]
fn another_crates_macro_may_end_the_transaction_with_success() {
    let body = "on_call(tx, me).await?; util::done_if!(flag); sign_off(tx, me).await?; Ok(true)";
    assert_has(&leave("", body, "").shown(), &["either { return }"]);
}

#[test]
fn a_function_that_a_macro_makes_hides_one_from_further_away() {
    let items = r#"mod day { pub fn name() -> &'static str { "a" } } use day::*;
        macro_rules! named { ($name:literal) => { fn name() -> &'static str { $name } } }"#;
    let body = "sign_off(tx, day::name()).await?; on_call(tx, name()).await";
    assert_keys_are_equal("", body, items);
    assert_keys_may_differ("", body, &format!("{items} named!(\"b\");"));
    assert_keys_may_differ("", body, &format!("{items} util::named!(name, \"b\");"));
    assert_keys_may_differ("", &format!("named!(\"b\"); {body}"), items);
}
