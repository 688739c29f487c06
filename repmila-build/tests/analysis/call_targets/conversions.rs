//! A value that goes through the program's own `Deref` or `Clone` is another value.

use super::{assert_keys_are_equal, assert_keys_may_differ};

/// Both the wrapper and the user inside it have an `id`.
const ACTING: &str = "
    struct User { id: i32, team: i32 }
    impl User { async fn check(&self, tx: &mut Tx<'_>) -> Result<bool> { on_call(tx, self.id).await } }
    struct Acting { id: i32, user: User }
    impl Deref for Acting { type Target = User; fn deref(&self) -> &User { &self.user } }
    async fn check(tx: &mut Tx<'_>, user: &User) -> Result<bool> { on_call(tx, user.id).await }
    struct Holder<'a> { user: &'a User }
";

#[test]
fn a_wrappers_field_is_not_the_field_of_what_it_derefs_to() {
    for inner in [
        "acting.check(tx).await",
        "check(tx, acting).await",
        "User::check(acting, tx).await",
        "on_call(tx, (**acting).id).await",
        "let user: &User = acting; on_call(tx, user.id).await",
        "let user: &User; user = acting; on_call(tx, user.id).await",
        "let user = acting as &User; on_call(tx, user.id).await",
        "on_call(tx, Holder { user: acting }.user.id).await",
        "let user: Option<&User> = Some(acting); on_call(tx, user.unwrap().id).await",
        "let id = |user: &User| user.id; on_call(tx, id(acting)).await",
    ] {
        let body = format!("sign_off(tx, acting.id).await?; {inner}");
        assert_keys_may_differ("acting: &Acting", &body, ACTING);
    }
}

#[test]
fn a_value_of_unknown_type_may_be_such_a_wrapper() {
    let body =
        "let acting = session::current(); sign_off(tx, acting.id).await?; check(tx, &acting).await";
    assert_keys_may_differ("", body, ACTING);
}

#[test]
fn a_deref_to_a_field_gives_that_field() {
    for body in [
        "sign_off(tx, acting.user.id).await?; acting.check(tx).await",
        "sign_off(tx, acting.team).await?; on_call(tx, acting.user.team).await",
    ] {
        assert_keys_are_equal("acting: &Acting", body, ACTING);
    }
}

#[test]
fn a_pointer_has_the_key_of_what_it_points_to() {
    let body = "sign_off(tx, user.id).await?; check(tx, &user).await";
    assert_keys_are_equal("user: Arc<User>", body, ACTING);
}

#[test]
fn a_private_field_is_passed_over_from_outside_its_module() {
    let items = "struct User { id: i32 }
        mod auth {
            pub struct Acting { id: i32, user: crate::User }
            impl Deref for Acting { type Target = crate::User; fn deref(&self) -> &crate::User { &self.user } }
            impl Acting { pub async fn leave(&self, tx: &mut Tx<'_>) -> Result<()> { crate::sign_off(tx, self.id).await } }
        }";
    let body = "acting.leave(tx).await?; on_call(tx, acting.id).await";
    assert_keys_may_differ("acting: &auth::Acting", body, items);
}

#[test]
fn a_deref_that_computes_may_give_another_value_each_time() {
    let items = "struct User { id: i32 } struct Turns { users: Vec<User>, next: AtomicUsize }
        impl Deref for Turns { type Target = User; fn deref(&self) -> &User { &self.users[self.next.fetch_add(1, SeqCst)] } }";
    let body = "sign_off(tx, turns.id).await?; on_call(tx, turns.id).await";
    assert_keys_may_differ("turns: &Turns", body, items);
}

#[test]
fn a_newtype_has_the_key_of_its_content_only_if_it_is_encoded_as_that() {
    let body = "sign_off(tx, id).await?; on_call(tx, *id).await";
    assert_keys_are_equal(
        "id: Id",
        body,
        "#[derive(Clone, Copy, Deref, sqlx::Type)] struct Id(i32);",
    );
    assert_keys_may_differ("id: Id", body, "#[derive(Clone, Copy, Deref)] struct Id(i32);");
}

#[test]
fn a_clone_keeps_the_key_only_if_it_copies_each_field() {
    let body = "sign_off(tx, pair.a).await?; on_call(tx, pair.clone().a).await";
    let items = |clone| {
        format!(
            "struct Pair {{ a: i32, b: i32 }} impl Clone for Pair {{ fn clone(&self) -> Self {{ {clone} }} }}"
        )
    };
    assert_keys_are_equal("pair: &Pair", body, &items("Self { a: self.a, b: self.b.clone() }"));
    assert_keys_may_differ("pair: &Pair", body, &items("Self { a: self.b, b: self.a }"));
}

#[test]
fn a_conversion_to_string_keeps_the_key_only_of_a_string() {
    let body = "sign_off(tx, name).await?; on_call(tx, String::from(name)).await";
    assert_keys_are_equal("name: &str", body, "");
    assert_keys_may_differ("name: Name", body, "#[derive(Into)] struct Name(String);");
}

#[test]
fn a_bound_value_with_a_cell_in_it_is_no_key() {
    let body = "sign_off(tx, cursor).await?; cursor.advance(); on_call(tx, cursor).await";
    assert_keys_may_differ("cursor: &Cursor", body, "struct Cursor { at: AtomicI32 }");
}

#[test]
fn the_output_of_a_future_is_not_the_future() {
    let body = "sign_off(tx, next.clone().await).await?; on_call(tx, next.clone().await).await";
    assert_keys_may_differ("next: Ticket", body, "");
}

#[test]
fn a_wrapper_around_its_own_kind_is_dereferenced_to_fit() {
    let items = "struct User; struct Acting<T> { id: i32, inner: T }
        impl<T> Deref for Acting<T> { type Target = T; fn deref(&self) -> &T { &self.inner } }
        async fn check(tx: &mut Tx<'_>, it: &Acting<User>) -> Result<bool> { on_call(tx, it.id).await }";
    let body = "sign_off(tx, acting.id).await?; check(tx, acting).await";
    assert_keys_are_equal("acting: &Acting<User>", body, items);
    assert_keys_may_differ("acting: &Acting<Acting<User>>", body, items);
}
