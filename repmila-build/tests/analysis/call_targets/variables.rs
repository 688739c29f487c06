//! A variable does not keep its key through anything that can change it.

use super::{assert_keys_are_equal, assert_keys_may_differ, leave};
use crate::support::assert_has;

#[test]
fn a_late_variable_may_get_its_value_before_any_jump() {
    for assignment in [
        "loop { if flag { cover = other; break } cover = me; break }",
        "'found: { if flag { cover = other; break 'found } cover = me; }",
        "if flag { (cover, _) = (other, me) } else { cover = me }",
        "if flag { util::set!(cover, other) } else { cover = me }",
    ] {
        let body = format!(
            "let cover: i32; {assignment}; sign_off(tx, me).await?; on_call(tx, cover).await"
        );
        assert_keys_may_differ("", &body, "");
    }
}

#[test]
fn a_late_variable_does_not_carry_the_key_of_one_pass_out_of_a_loop() {
    let body = "let last: &i32;
        loop { let id = next(); if on_call(tx, id).await? { last = id; break } }
        sign_off(tx, last).await?; Ok(true)";
    assert_keys_may_differ("", body, "");
}

#[test]
fn a_late_variable_keeps_the_one_value_that_it_is_given() {
    let body = "let id: i32; if flag { id = me } else { id = other } log(id);
        sign_off(tx, id).await?; on_call(tx, id).await";
    assert_keys_are_equal("", body, "");
}

#[test]
fn a_call_changes_what_it_borrows_after_its_arguments_have_read_it() {
    let items = "struct At { id: i32 } impl At { fn skip(&mut self, _: ()) { self.id += 1 } }
        fn skip(at: &mut At, _: ()) { at.id += 1 }";
    for change in [
        "at.id.add_assign(sign_off(tx, at.id).await?)",
        "at.skip(sign_off(tx, at.id).await?)",
        "at[position(sign_off(tx, at.id).await?)].advance()",
        "let at = &mut at; skip(at, sign_off(tx, at.id).await?)",
        "write!(at.id, \"{:?}\", sign_off(tx, at.id).await?)",
    ] {
        assert_keys_may_differ("mut at: At", &format!("{change}; on_call(tx, at.id).await"), items);
    }
}

#[test]
fn every_way_of_changing_a_variable_gives_it_a_new_key() {
    for change in [
        "std::mem::swap(&mut id, &mut spare)",
        "std::mem::replace(&mut id, other)",
        "std::mem::take(&mut id)",
        "match id { ref mut it => *it = other }",
        "[id, spare] = [spare, id]",
        "id <<= 1",
        "let later = async { id = other }; later.await",
        "for it in [&mut id, &mut spare] { *it = other }",
        "#[cfg(unix)] let id = other",
    ] {
        let body = format!(
            "let (mut id, mut spare) = (me, other); sign_off(tx, id).await?; {change}; on_call(tx, id).await"
        );
        assert_keys_may_differ("", &body, "");
    }
}

#[test]
fn a_raw_pointer_may_change_a_variable_long_after_it_was_made() {
    let body = "let mut id = me; let at = &raw mut id;
        sign_off(tx, id).await?; unsafe { *at = other }; on_call(tx, id).await";
    assert_keys_may_differ("", body, "");
}

#[test]
fn a_static_may_hold_another_value_each_time() {
    let body = "sign_off(tx, CURRENT).await?; on_call(tx, CURRENT).await";
    assert_keys_may_differ("", body, "static mut CURRENT: &str = \"a\";");
    assert_keys_are_equal("", body, "const CURRENT: &str = \"a\";");
}

#[test]
fn a_closure_that_may_have_been_replaced_gives_no_known_key() {
    for replacement in [
        "for _ in 0..2 { if on_call(tx, key()).await? { return Ok(true) } key = Box::new(move || other); }",
        "'done: { if flag { key = Box::new(move || other); break 'done } }",
        "let mut spare: Key = Box::new(move || other); std::mem::swap(&mut key, &mut spare);",
        "let mut replace = || key = Box::new(move || other); replace();",
    ] {
        let body = format!(
            "let mut key: Key = Box::new(move || me); sign_off(tx, me).await?; {replacement} on_call(tx, key()).await"
        );
        assert_keys_may_differ("", &body, "type Key = Box<dyn Fn() -> i32>;");
    }
}

#[test]
fn a_mutable_closure_that_is_only_called_keeps_its_keys() {
    let body = "let mut step = async |id| { sign_off(tx, id).await?; on_call(tx, id).await };
        for _ in 0..2 { step(me).await?; } Ok(true)";
    assert_keys_are_equal("", body, "");
}

#[test]
fn a_query_that_a_loop_replaces_may_be_any_that_it_is_assigned() {
    let body = r#"let mut next = query("SELECT on_call FROM doctor");
        loop {
            next.execute(&mut *tx).await?;
            if flag { next = query("DELETE FROM doctor"); continue }
            return Ok(true)
        }"#;
    assert_has(&leave("", body, "").shown(), &["either { R[*", "} or { D[*"]);
}

#[test]
fn mapping_a_future_can_turn_a_missing_row_into_success() {
    let shown = |body| leave("", body, "").shown();
    assert_has(&shown("on_call(tx, me).await.map(|it| !it)"), &["R[doctor"]);
    assert_has(&shown("on_call(tx, me).map(|it| Ok(it.is_ok())).await"), &["R?[doctor"]);
}

#[test]
fn a_constant_in_a_pattern_does_not_match_everything_whatever_its_case() {
    let body = "sign_off(tx, me).await?;
        match other { chief => on_call(tx, me).await, _ => on_call(tx, other).await }";
    assert_keys_may_differ("", body, "const chief: i32 = 1;");
}
