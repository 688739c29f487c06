//! A call is any of the functions that it may run.

use super::{assert_keys_are_equal, assert_keys_may_differ, leave};
use crate::support::assert_has;

/// `Solo` checks the doctor that it is given, and `Pair` checks the other one.
const COVERS: &str = "
    trait Covers { async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool>; }
    #[derive(Default)] struct Solo;
    struct Pair;
    impl Covers for Solo { async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> { on_call(tx, id).await } }
    impl Covers for Pair { async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> { on_call(tx, 3 - id).await } }
";
const CHECK: &str = "sign_off(tx, me).await?; mode.check(tx, me).await";

/// [`COVERS`] and one more impl, which checks the other doctor.
fn with_impl(header: &str) -> String {
    format!(
        "{COVERS} impl{header} {{ async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> {{ on_call(tx, 3 - id).await }} }}"
    )
}

#[test]
fn a_known_type_runs_only_its_own_impl() {
    for ty in ["Solo", "&Solo", "&Box<Solo>", "std::sync::Arc<Solo>", "&Renamed", "Shared<Solo>"] {
        let items = format!("{COVERS} use Solo as Renamed; type Shared<T> = Arc<T>;");
        assert_keys_are_equal(&format!("mode: {ty}"), CHECK, &items);
    }
}

#[test]
fn a_trait_object_or_a_type_parameter_runs_any_impl() {
    for ty in ["&dyn Covers", "impl Covers", "Arc<dyn Covers + Send>"] {
        assert_keys_may_differ(&format!("mode: {ty}"), CHECK, COVERS);
    }
}

#[test]
fn a_generic_helper_runs_the_impl_of_the_type_that_it_is_given() {
    let items = format!(
        "{COVERS} async fn ask<C: Covers>(tx: &mut Tx<'_>, mode: &C, id: i32) -> Result<bool> {{ mode.check(tx, id).await }}"
    );
    assert_keys_are_equal("", "sign_off(tx, me).await?; ask(tx, &Solo, me).await", &items);
    assert_keys_may_differ("", "sign_off(tx, me).await?; ask(tx, &Pair, me).await", &items);
}

#[test]
fn a_generic_helper_does_not_see_the_inherent_method_that_hides_the_traits() {
    let items = format!(
        "{COVERS} impl Pair {{ async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> {{ on_call(tx, id).await }} }}
        async fn ask(tx: &mut Tx<'_>, mode: &impl Covers, id: i32) -> Result<bool> {{ mode.check(tx, id).await }}"
    );
    assert_keys_are_equal("mode: &Pair", CHECK, &items);
    assert_keys_may_differ(
        "mode: &Pair",
        "sign_off(tx, me).await?; ask(tx, mode, me).await",
        &items,
    );
}

#[test]
fn an_impl_for_a_wrapper_is_not_that_of_what_it_wraps() {
    for (header, ty) in [
        (" Covers for Option<Solo>", "&Option<Solo>"),
        (" Covers for Vec<Solo>", "Vec<Solo>"),
        (" Covers for [Solo]", "&Vec<Solo>"),
        (" Covers for Box<Solo>", "Box<Solo>"),
        (" Covers for &Solo", "&&Solo"),
        (" Covers for (Solo, Solo)", "(Solo, Solo)"),
        ("<T: Covers> Covers for Arc<T>", "Arc<Solo>"),
        ("<T: Deref<Target = Solo>> Covers for T", "Rc<Solo>"),
    ] {
        assert_keys_may_differ(&format!("mode: {ty}"), CHECK, &with_impl(header));
    }
}

#[test]
fn a_value_that_is_boxed_or_put_in_an_option_gets_the_impl_of_the_wrapper() {
    let boxed = format!("let mode = Box::new(Solo); {CHECK}");
    assert_keys_may_differ("", &boxed, &with_impl(" Covers for Box<Solo>"));
    let optional = format!("let mode = Some(Solo); {CHECK}");
    assert_keys_may_differ("", &optional, &with_impl(" Covers for Option<Solo>"));
}

#[test]
fn the_elements_of_a_collection_do_not_get_the_impl_of_the_collection() {
    let body =
        "sign_off(tx, me).await?; for mode in modes.iter() { mode.check(tx, me).await?; } Ok(true)";
    assert_keys_are_equal("modes: Vec<Solo>", body, &with_impl(" Covers for Vec<Solo>"));
}

#[test]
fn an_alias_or_a_renamed_import_means_its_own_target_whatever_its_name() {
    for naming in ["type Solo = crate::Pair;", "pub use crate::Pair as Solo;"] {
        assert_keys_may_differ(
            "mode: names::Solo",
            CHECK,
            &format!("{COVERS} mod names {{ {naming} }}"),
        );
    }
}

#[test]
fn a_variant_has_the_type_of_its_enum_and_not_that_of_a_struct_of_its_name() {
    let items = with_impl(" Covers for Mode") + "enum Mode { Solo(i32), Pair { id: i32 } }";
    assert_keys_may_differ("", &format!("let mode = Mode::Solo(me); {CHECK}"), &items);
}

#[test]
fn a_variant_of_another_enum_is_not_none_or_err() {
    let body = "sign_off(tx, me).await?;
        match Cover::Err(other) { Cover::None => on_call(tx, me).await, Cover::Err(id) => on_call(tx, id).await }";
    assert_keys_may_differ("", body, "enum Cover { None, Err(i32) }");
}

#[test]
fn a_trait_object_that_is_replaced_may_be_of_another_type() {
    let body = format!("let mut mode: Box<dyn Covers> = Box::new(Solo); pick(&mut mode); {CHECK}");
    assert_keys_may_differ("", &body, COVERS);
}

#[test]
fn a_type_under_two_cfgs_may_be_either() {
    let items =
        format!("{COVERS} #[cfg(unix)] type Mode = Solo; #[cfg(not(unix))] type Mode = Pair;");
    assert_keys_may_differ("mode: Mode", CHECK, &items);
}

#[test]
fn a_derived_default_has_its_own_type() {
    let items = format!("{COVERS} impl Default for Pair {{ fn default() -> Self {{ Pair }} }}");
    assert_keys_are_equal("", &format!("let mode = Solo::default(); {CHECK}"), &items);
}

#[test]
fn a_wrapper_that_may_wrap_itself_may_change_the_arguments_twice() {
    let items = "trait Pick { async fn ask(&self, tx: &mut Tx<'_>, a: i32, b: i32) -> Result<bool>; }
        struct First; struct Swap(Box<dyn Pick>);
        impl Pick for First { async fn ask(&self, tx: &mut Tx<'_>, a: i32, _: i32) -> Result<bool> { on_call(tx, a).await } }
        impl Pick for Swap { async fn ask(&self, tx: &mut Tx<'_>, a: i32, b: i32) -> Result<bool> { self.0.ask(tx, b, a).await } }";
    assert_keys_may_differ(
        "swap: &Swap",
        "sign_off(tx, other).await?; swap.ask(tx, me, other).await",
        items,
    );
}

#[test]
fn a_wrapper_that_only_passes_the_call_on_keeps_the_keys() {
    let items = "trait Covers { async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool>; }
        struct Solo;
        impl Covers for Solo { async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> { on_call(tx, id).await } }
        impl<T: Covers> Covers for Arc<T> { async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> { (**self).check(tx, id).await } }";
    assert_keys_are_equal("mode: Arc<dyn Covers>", CHECK, items);
}

const DESK: &str = r#"
    trait Desk { const NAME: &'static str = "a"; fn name(&self) -> &'static str { "a" } }
    struct Day; impl Desk for Day {}
"#;

#[test]
fn a_traits_default_is_not_the_result_for_every_type() {
    // No impl in sight overrides it, but one in another crate can.
    let body = "sign_off(tx, mine.name()).await?; on_call(tx, cover.name()).await";
    assert_keys_may_differ("mine: &dyn Desk, cover: &dyn Desk", body, DESK);
    assert_keys_may_differ("mine: &Day, cover: &impl Desk", body, DESK);
    assert_keys_are_equal("mine: &Day, cover: &Day", body, DESK);
}

#[test]
fn a_derive_may_override_a_traits_default() {
    let body = "sign_off(tx, Day.name()).await?; on_call(tx, Night.name()).await";
    assert_keys_may_differ("", body, &format!("{DESK} #[derive(Desk)] struct Night;"));
}

#[test]
fn a_traits_default_constant_is_no_key_even_inside_a_formatted_text() {
    let helper = r#"fn key<D: Desk>(_: &D) -> &'static str { D::NAME }"#;
    let body = r#"sign_off(tx, format!("{}", key(mine))).await?; on_call(tx, format!("{}", key(cover))).await"#;
    assert_keys_may_differ(
        "mine: &impl Desk, cover: &impl Desk",
        body,
        &format!("{DESK} {helper}"),
    );
}

#[test]
fn one_result_of_an_uncertain_call_is_equal_to_itself() {
    let body = "let name = mine.name(); sign_off(tx, name).await?; on_call(tx, name).await";
    assert_keys_are_equal("mine: &dyn Desk", body, DESK);
}

#[test]
fn a_default_that_always_fails_does_not_rule_out_success() {
    let body = |call| {
        format!(
            "sign_off(tx, me).await?; match {call} {{ Ok(id) => on_call(tx, id).await, Err(_) => on_call(tx, me).await }}"
        )
    };
    let items = "trait Rota {
        fn deputy(&self) -> Result<i32> { Err(unsupported()) }
        async fn load(&self, tx: &mut Tx<'_>) -> Result<i32> { Err(unsupported()) }
    }";
    assert_keys_may_differ("rota: &dyn Rota", &body("rota.deputy()"), items);
    assert_keys_may_differ("rota: &dyn Rota", &body("rota.load(tx).await"), items);
}

#[test]
fn a_key_that_an_uncertain_call_returns_is_not_trusted() {
    let items =
        "trait Rota { async fn cover(&self, tx: &mut Tx<'_>, id: i32) -> Result<i32> { Ok(id) } }";
    let body = "sign_off(tx, me).await?; let id = rota.cover(tx, me).await?; on_call(tx, id).await";
    assert_keys_may_differ("rota: &dyn Rota", body, items);
}

#[test]
fn a_helper_under_an_attribute_macro_may_return_another_key() {
    let body = "sign_off(tx, me).await?; let id = same(tx, me).await; on_call(tx, id).await";
    let helper = "async fn same(tx: &mut Tx<'_>, id: i32) -> i32 { id }";
    assert_keys_are_equal("", body, &format!("#[tracing::instrument] {helper}"));
    assert_keys_may_differ("", body, &format!("#[cached] {helper}"));
}

#[test]
fn sql_from_several_candidates_is_any_of_their_texts() {
    let items = r#"
        trait Rule { fn table(&self) -> &'static str { "doctor WHERE id = $1" } }
        struct All; impl Rule for All { fn table(&self) -> &'static str { "doctor WHERE id > $1" } }"#;
    let body = r#"let sql = format!("SELECT on_call FROM {}", rule.table());
        query_scalar(AssertSqlSafe(sql)).bind(me).fetch_one(&mut *tx).await"#;
    assert_has(&leave("rule: &dyn Rule", body, items).shown(), &["either", "R[doctor:", "R[*:"]);
}

#[test]
fn a_generic_impl_may_call_itself_for_an_inner_type() {
    let items = format!(
        "{COVERS} impl<T: Covers> Covers for Vec<T> {{ async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> {{
            for part in self {{ part.check(tx, id).await?; }} Ok(true) }} }}"
    );
    assert_keys_are_equal("mode: Vec<Vec<Solo>>", CHECK, &items);
}

#[test]
fn a_derived_method_that_gets_the_transaction_stops_the_build() {
    let outcome =
        leave("mode: &Derived", CHECK, &format!("{COVERS} #[derive(Entity)] struct Derived;"));
    assert_has(&outcome.errors, &["src/lib.rs:4", "the transaction goes to `check`"]);
}

#[test]
fn a_qualified_path_runs_the_impl_of_the_type_that_it_names() {
    let body =
        |ty| format!("sign_off(tx, me).await?; <{ty} as Covers>::check(&{ty}, tx, me).await");
    assert_keys_are_equal("", &body("Solo"), COVERS);
    assert_keys_may_differ("", &body("Pair"), COVERS);
}

#[test]
fn an_impl_inside_a_constant_or_a_static_is_a_candidate() {
    // An impl applies to the whole program, wherever it is written.
    let rota = "trait Rota { async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> { on_call(tx, id).await } }
        struct Solo; impl Rota for Solo {} struct Pairs;";
    let pairs = "impl Rota for Pairs {
        async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> { on_call(tx, 3 - id).await }
    }";
    let body = "sign_off(tx, me).await?; rota.check(tx, me).await";
    assert_keys_are_equal("rota: &dyn Rota", body, rota);
    for item in [
        format!("const _: () = {{ {pairs} }};"),
        format!("static ROTA: Lazy<Pairs> = Lazy::new(|| {{ {pairs} Pairs }});"),
    ] {
        assert_keys_may_differ("rota: &dyn Rota", body, &format!("{rota}{item}"));
    }
}

#[test]
fn a_private_method_does_not_hide_a_traits_from_outside_its_module() {
    let items = |visibility| {
        format!(
            "mod rota {{
                use super::*;
                pub struct Pairs;
                impl Pairs {{ {visibility} async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> {{ on_call(tx, id).await }} }}
            }}
            trait Rota {{ async fn check(&self, tx: &mut Tx<'_>, id: i32) -> Result<bool> {{ on_call(tx, 3 - id).await }} }}
            impl Rota for rota::Pairs {{}}"
        )
    };
    let body = "sign_off(tx, me).await?; pairs.check(tx, me).await";
    assert_keys_are_equal("pairs: &rota::Pairs", body, &items("pub"));
    assert_keys_may_differ("pairs: &rota::Pairs", body, &items(""));
}

#[test]
fn a_query_keeps_its_text_through_a_helper_that_returns_self() {
    // The helper binds `$1`, so the key that is read is `other`.
    let items = "trait Scoped { fn scoped(self, id: i32) -> Self; }
        impl Scoped for QueryScalar<'_, Postgres, bool, PgArguments> {
            fn scoped(self, id: i32) -> Self { self.bind(id) }
        }";
    let body = r#"sign_off(tx, me).await?;
        query_scalar("SELECT on_call AND id <> $2 FROM doctor WHERE id = $1")
            .scoped(other).bind(me).fetch_one(&mut *tx).await"#;
    assert_keys_may_differ("", body, items);
}
