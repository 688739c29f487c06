//! Ordinary code between two uses of a key: what must keep the key, and what must not.

use super::{assert_keys_are_equal, assert_keys_may_differ};

const ITEMS: &str = "
    #[derive(Clone, Copy, sqlx::Type)] #[sqlx(transparent)] struct UserId(i32);
    impl UserId { fn new(id: i32) -> Self { Self(id) } fn get(self) -> i32 { self.0 } }
    impl From<i32> for UserId { fn from(id: i32) -> Self { UserId(id) } }
    impl From<u8> for UserId { fn from(id: u8) -> Self { UserId(i32::from(id) + 1) } }
    impl From<UserId> for i64 { fn from(id: UserId) -> i64 { id.0.into() } }
    #[derive(Clone, sqlx::Type)] struct Email(String);
    impl Email { fn as_str(&self) -> &str { &self.0 } }
    impl AsRef<str> for Email { fn as_ref(&self) -> &str { self.0.as_str() } }
    #[derive(Clone, Copy, From, Into, sqlx::Type)] struct Badge(i32);
    #[derive(Clone)] struct User { id: i32, visits: i32, tags: Vec<String>, boss: Option<i32>, key: UserId }
    impl User {
        fn new(id: i32) -> Self { Self { id, visits: 0, tags: Vec::new(), boss: None, key: UserId(id) } }
        fn key(&self) -> UserId { self.key }
        fn visit(&mut self) { self.visits += 1; }
        fn renumber(&mut self) { self.id += 1; }
        fn reset(&mut self) { *self = Self::new(0); }
        fn total(&self) -> i32 { self.visits + self.id }
    }
    fn lock_key(id: i32) -> i64 { id as i64 }
    fn wide(id: i64) -> i64 { id }
    fn next(id: i32) -> i32 { id + 1 }";

const PARAMETERS: &str =
    "id: UserId, email: Email, name: &str, mut user: User, small: u8, big: i64,
    nick: Option<String>, Path(page): Path<i32>, body: Json<User>, shared: Arc<User>, all: &[i32]";

/// A body that signs `first` off, runs `between`, and then looks at `second`.
fn body(first: &str, between: &str, second: &str) -> String {
    format!("sign_off(tx, {first}).await?; {between}; on_call(tx, {second}).await")
}

#[test]
fn conversions_that_keep_the_value_keep_its_key() {
    for (first, second) in [
        ("me", "i64::from(me)"),
        ("me", "me as i64"),
        ("me", "lock_key(me)"),
        ("me", "wide(me.into())"),
        ("me", "UserId(me)"),
        ("me", "UserId::new(me)"),
        ("me", "UserId::from(me)"),
        ("me", "{ let id: UserId = me.into(); id }"),
        ("me", "i32::from(Badge::from(me))"),
        ("me", "User::new(me).key().get()"),
        ("me", "Some(me)"),
        ("big", "i32::try_from(big)?"),
        ("big", "{ let id: i32 = big.try_into().map_err(e)?; id }"),
        ("id", "id.0"),
        ("id", "i64::from(id)"),
        ("id", "{ let UserId(raw) = id; raw }"),
        ("&email", "email.as_str()"),
        ("&email", "email.as_ref()"),
        ("&email", "email.clone().0"),
        ("name", "name.to_string()"),
        ("name", "Email(name.into())"),
        ("name", "Email(name.to_owned())"),
        ("name.trim().to_lowercase()", "name.trim().to_lowercase()"),
        ("me.to_string()", "me.to_string()"),
        ("&nick", "nick.as_deref()"),
        ("user.boss.unwrap()", "user.boss.ok_or(e())?"),
        ("user.boss.unwrap()", "user.boss.expect(\"a boss\")"),
        ("page", "page as i64"),
        ("body.0.id", "body.into_inner().id"),
        ("shared.id", "Arc::clone(&shared).id"),
        ("user.id", "User { visits: 0, ..user.clone() }.id"),
        ("me", "Some(User::new(me)).map(|user| user.id).unwrap()"),
    ] {
        assert_keys_are_equal(PARAMETERS, &body(first, "", second), ITEMS);
    }
}

#[test]
fn conversions_that_may_change_the_value_make_a_new_key() {
    for (first, second) in [
        ("big", "big as i32"),
        ("me", "me as u32 as i64"),
        ("me", "f64::from(me)"),
        ("me", "next(me)"),
        ("small", "UserId::from(small)"),
        ("small", "{ let id: UserId = small.into(); id }"),
        ("name", "name.to_lowercase()"),
        ("name.to_uppercase()", "name.to_lowercase()"),
        ("name", "{ let url: Url = name.into(); url }"),
        ("user.id", "User { id: other, ..user.clone() }.id"),
        ("me", "Some(me).map(|id| next(id)).unwrap()"),
    ] {
        assert_keys_may_differ(PARAMETERS, &body(first, "", second), ITEMS);
    }
}

#[test]
fn a_field_keeps_its_key_while_others_change() {
    for between in [
        "user.visits += 1",
        "user.visits = user.id",
        "user.tags.push(name.into())",
        "fill(&mut user.tags)",
        "user.visit()",
        "if flag { user.visits = 0 }",
        "for _ in all { user.visits += 1 }",
        "let copy = user.id",
        "log(user.id, user.key.get())",
    ] {
        assert_keys_are_equal(PARAMETERS, &body("user.id", between, "user.id"), ITEMS);
    }
}

#[test]
fn a_field_that_may_have_changed_has_a_new_key() {
    for between in [
        "user.id += 1",
        "user.id.clone_from(&other)",
        "user.id.bump()",
        "fill(&mut user.id)",
        "user.renumber()",
        "user.reset()",
        "user = User::new(other)",
        "if flag { user.id = 0 }",
        "for _ in all { if flag { user.id += 1; break } }",
        "for _ in all { for _ in all { user.visit(); user.renumber() } }",
        "all.iter().for_each(|_| user.id += 1)",
        "tracing::info!(old = %std::mem::take(&mut user.id))",
        "json!({ \"old\": [std::mem::take(&mut user.id)] })",
    ] {
        assert_keys_may_differ(PARAMETERS, &body("user.id", between, "user.id"), ITEMS);
    }
}

#[test]
fn looking_at_a_value_that_may_be_a_mutable_reference_keeps_its_key() {
    for between in [
        "tracing::info!(%key, \"read\")",
        "tracing::warn!(target: \"app\", user.id = ?key, count = all.len(), \"{}\", key == 1)",
        "let event = serde_json::json!({ \"id\": key, \"all\": [key, null] })",
        "for _ in all { sign_off(tx, key).await?; }",
        "let copy = key",
    ] {
        let body = format!("let key = all.iter().max().unwrap(); {}", body("key", between, "key"));
        assert_keys_are_equal(PARAMETERS, &body, ITEMS);
    }
}

#[test]
fn a_result_that_is_declared_to_hold_no_reference_keeps_its_key_in_a_closure() {
    let between = "check().map_err(|_| Missing(key))?";
    let body = format!("let key = user.total(); {}", body("key", between, "key"));
    assert_keys_are_equal(PARAMETERS, &body, ITEMS);
}

#[test]
fn a_key_that_a_later_pass_changes_is_not_the_one_from_before_the_loop() {
    let body = "sign_off(tx, user.id).await?;
        for _ in all { on_call(tx, user.id).await?; user.id += 1; }
        Ok(true)";
    assert_keys_may_differ(PARAMETERS, body, ITEMS);
}
