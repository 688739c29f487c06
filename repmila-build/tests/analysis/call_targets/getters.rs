//! Everyday ways to get at a key. Each of them would cost SERIALIZABLE if it made a new key.

use super::{assert_keys_are_equal, assert_keys_may_differ};

const TWICE: &str = "sign_off(tx, user.id()).await?; on_call(tx, user.id()).await";

#[test]
fn a_getter_gives_the_key_of_its_field() {
    let items = "struct User { id: i32, boss: i32 }
        impl User { fn id(&self) -> i32 { self.id } fn boss(&self) -> i32 { self.boss } }";
    assert_keys_are_equal("user: &User", TWICE, items);
    let by_field = "sign_off(tx, user.id()).await?; on_call(tx, user.id).await";
    assert_keys_are_equal("user: &User", by_field, items);
    let of_boss = "sign_off(tx, user.id()).await?; on_call(tx, user.boss()).await";
    assert_keys_may_differ("user: &User", of_boss, items);
}

#[test]
fn a_getter_of_a_changing_value_gives_a_new_key_each_time() {
    for (field, getter) in [
        ("Cell<i32>", "fn id(&self) -> i32 { self.id.take() }"),
        ("Mutex<i32>", "fn id(&self) -> i32 { *self.id.lock().unwrap() }"),
        ("Range<i32>", "fn id(&mut self) -> Option<i32> { self.id.next() }"),
    ] {
        let items = format!("struct User {{ id: {field} }} impl User {{ {getter} }}");
        assert_keys_may_differ("mut user: User", TWICE, &items);
    }
}

#[test]
fn a_getter_behind_a_trait_object_is_not_trusted() {
    // An impl in another crate may do anything.
    let items = "trait Named { fn id(&self) -> i32; } struct User { id: i32 }
        impl Named for User { fn id(&self) -> i32 { self.id } }";
    assert_keys_are_equal("user: &User", TWICE, items);
    assert_keys_may_differ("user: &dyn Named", TWICE, items);
}

#[test]
fn only_a_method_that_takes_self_mutably_changes_a_mutable_variable() {
    let body = "sign_off(tx, user.id).await?; user.check(); on_call(tx, user.id).await";
    let items = |receiver| {
        format!("struct User {{ id: i32 }} impl User {{ fn check({receiver}) {{ log(self); }} }}")
    };
    assert_keys_are_equal("mut user: User", body, &items("&self"));
    assert_keys_may_differ("mut user: User", body, &items("&mut self"));
}

#[test]
fn a_number_that_is_widened_twice_is_one_key() {
    let body =
        |id| format!("sign_off(tx, i64::from(me)).await?; on_call(tx, i64::from({id})).await");
    assert_keys_are_equal("", &body("me"), "");
    assert_keys_may_differ("", &body("other"), "");
}

#[test]
fn newtypes_are_one_key_only_with_the_same_type_and_content() {
    let items = "struct Id(i32); struct Badge(i32); enum Shift { Day(i32), Night(i32) }";
    let body = |one, two| format!("sign_off(tx, {one}).await?; on_call(tx, {two}).await");
    assert_keys_are_equal("", &body("Id(me)", "Id(me)"), items);
    assert_keys_may_differ("", &body("Id(me)", "Id(other)"), items);
    assert_keys_may_differ("", &body("Id(me)", "Badge(me)"), items);
    assert_keys_may_differ("", &body("Shift::Day(me)", "Shift::Night(me)"), items);
}
