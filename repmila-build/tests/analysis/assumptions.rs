//! What the build concludes about answers and parameters, as the guard is told it.

use repmila_build::__private::running::Expected::{self, Anything, NoRow, Row};
use repmila_build::__private::running::{KnownValue, Waypoint};

use crate::guard::blueprint;

const ITEMS: &str = r#"
    const FIND: &str = "SELECT balance FROM account WHERE id = $1";
    const CLEAR: &str = "UPDATE account SET balance = 0 WHERE id = $1";
    const RENAME: &str = "UPDATE account SET balance = 0 WHERE name = $1";
    async fn find(tx: &mut Tx<'_>, id: i32) -> Result<Option<i32>> {
        query_scalar(FIND).bind(id).fetch_optional(tx).await
    }
    async fn open(tx: &mut Tx<'_>, id: i32) -> Result<()> {
        query("INSERT INTO account (id) VALUES ($1)").bind(id).execute(tx).await?;
        Ok(())
    }"#;

/// The waypoints of a function with this body, without the start.
fn waypoints(body: &str, items: &str) -> Vec<Waypoint> {
    let source = format!(
        "#[transaction]
        async fn f(tx: &mut Tx<'_>, a: i32, b: i32, c: bool) -> Result<()> {{
            {body};
            Ok(())
        }}
        {items}
        {ITEMS}"
    );
    blueprint(&source, "unmanaged = \"allow\"").waypoints.split_off(1)
}

/// What is expected of the statement that comes before the last one, on each path through both.
fn before_last(body: &str, items: &str) -> Vec<Expected> {
    let all = waypoints(body, items);
    let last = all.iter().map(|waypoint| waypoint.statement).max().unwrap();
    let leads_to_last =
        |waypoint: &&Waypoint| waypoint.next.iter().any(|it| all[it.to - 1].statement == last);
    all.iter().filter(leads_to_last).map(|waypoint| waypoint.expected).collect()
}

#[test]
fn each_way_of_testing_for_no_row_shows_a_miss() {
    for test in [
        "if find(tx, a).await?.is_some() { return Ok(()) }",
        "if !find(tx, a).await?.is_none() { return Err(e()) }",
        "if let Some(_) = find(tx, a).await? { return Ok(()) }",
        "if !matches!(find(tx, a).await, Ok(None)) { return Err(e()) }",
        "let None = find(tx, a).await? else { return Ok(()) }",
        "match find(tx, a).await { Ok(None) => {} Ok(Some(_)) => return Ok(()), Err(e) => return Err(e) }",
        "if query(CLEAR).bind(a).execute(&mut *tx).await?.rows_affected() > 0 { return Ok(()) }",
        "if !query(FIND).bind(a).fetch_all(&mut *tx).await?.is_empty() { return Ok(()) }",
    ] {
        assert_eq!(before_last(&format!("{test}; open(tx, a).await?"), ""), [NoRow], "{test}");
    }
}

#[test]
fn a_test_that_an_error_or_a_row_can_pass_shows_no_miss() {
    for test in [
        "if query(FIND).bind(a).fetch_one(&mut *tx).await.is_ok() { return Err(e()) }",
        "if let Ok(Some(_)) = find(tx, a).await { return Err(e()) }",
        "if let Some(0) = find(tx, a).await? { return Err(e()) }",
        "if find(tx, a).await?.filter(|balance| *balance > 0).is_some() { return Err(e()) }",
        "if query(CLEAR).bind(a).execute(&mut *tx).await?.rows_affected() == 1 { return Err(e()) }",
        // Without RETURNING, the update gives no row even if it has changed one.
        "if query(CLEAR).bind(a).fetch_optional(&mut *tx).await?.is_some() { return Err(e()) }",
    ] {
        assert_eq!(before_last(&format!("{test}; open(tx, a).await?"), ""), [Anything], "{test}");
    }
}

const LOOKUP: &str = "
    enum Lookup { Found(i32), Absent { id: i32 }, Skipped }
    async fn by_match(tx: &mut Tx<'_>, id: i32) -> Result<Lookup> {
        Ok(match find(tx, id).await? {
            Some(_) => Lookup::Found(id),
            None => Lookup::Absent { id },
        })
    }
    async fn by_return(tx: &mut Tx<'_>, id: i32) -> Result<Lookup> {
        if id < 0 {
            return Ok(Lookup::Skipped);
        }
        if find(tx, id).await?.is_some() {
            return Ok(Lookup::Found(id));
        }
        Ok(Lookup::Absent { id })
    }";

#[test]
fn the_variant_that_a_helper_returns_shows_what_its_statement_found() {
    for helper in ["by_match", "by_return"] {
        let expected =
            |rest: &str| before_last(&format!("let it = {helper}(tx, a).await?; {rest}"), LOOKUP);
        assert_eq!(expected("if let Lookup::Absent { id } = it { open(tx, id).await? }"), [NoRow]);
        assert_eq!(
            expected("match it { Lookup::Found(id) => open(tx, id).await?, _ => {} }"),
            [Row]
        );
        assert_eq!(
            expected("let Lookup::Found(id) = it else { return Err(e()) }; open(tx, id).await?"),
            [Row]
        );
        assert_eq!(
            expected("match it { Lookup::Found(_) => {} _ => open(tx, a).await? }"),
            [NoRow]
        );
        assert_eq!(
            expected("match it { Lookup::Found(7) => {} _ => open(tx, a).await? }").len(),
            2
        );
    }
}

fn compared_in_second_statement(body: &str) -> usize {
    waypoints(body, LOOKUP).iter().find(|waypoint| waypoint.statement == 1).unwrap().keys.len()
}

#[test]
fn a_key_passes_through_the_variant_that_a_helper_returns() {
    let body = "if let Lookup::Absent { id } = by_return(tx, a).await? { open(tx, id).await? }";
    assert_eq!(compared_in_second_statement(body), 1);
}

#[test]
fn a_variant_that_may_have_been_replaced_shows_nothing() {
    let body = "let mut it = by_match(tx, a).await?;
        change(&mut it);
        if let Lookup::Absent { id } = it { open(tx, id).await? }";
    assert_eq!(before_last(body, LOOKUP), [Row, NoRow]);
    assert_eq!(compared_in_second_statement(body), 0);
}

/// What a statement's one parameter is known to hold, if `argument` is bound to it.
fn known(argument: &str, items: &str) -> Option<KnownValue> {
    let body = format!("query(RENAME).bind({argument}).execute(tx).await?");
    waypoints(&body, items).remove(0).known.pop().map(|known| known.value)
}

#[test]
fn literals_and_constants_are_known() {
    let items = r#"const LIMIT: i64 = -3; const OPEN: bool = false; const STATE: &str = "live";"#;
    let text = || Some(KnownValue::Text("live".to_owned()));
    for (argument, expected) in [
        ("7", Some(KnownValue::Integer(7))),
        ("Some(7_i16)", Some(KnownValue::Integer(7))),
        ("LIMIT", Some(KnownValue::Integer(-3))),
        ("true", Some(KnownValue::Bool(true))),
        ("OPEN", Some(KnownValue::Bool(false))),
        ("STATE", text()),
        ("\"live\".to_owned()", text()),
        ("7_f64", None),
        ("7_i8", None),
        ("None::<bool>", None),
        ("if c { true } else { false }", None),
        ("if c { Some(7) } else { None }", None),
        ("Some(7).is_some()", None),
    ] {
        assert_eq!(known(argument, items), expected, "{argument}");
    }
}

#[test]
fn only_a_uuid_from_the_random_functions_of_its_own_crate_is_random() {
    for (argument, items, is_random) in [
        ("uuid::Uuid::new_v4()", "", true),
        ("Uuid::now_v7()", "use uuid::Uuid;", true),
        ("Id::new_v4()", "use sqlx::types::Uuid as Id;", true),
        ("Key(Uuid::new_v4())", "use uuid::Uuid; #[derive(sqlx::Type)] struct Key(Uuid);", true),
        ("Uuid::new_v4().to_string()", "use uuid::Uuid;", false),
        ("Uuid::new_v5(&SPACE, b\"a\")", "use uuid::Uuid;", false),
        ("Uuid::new_v4()", "use other::Uuid;", false),
        ("Uuid::new_v4()", "struct Uuid; impl Uuid { fn new_v4() -> i32 { 2 + 2 } }", false),
    ] {
        let expected = is_random.then_some(KnownValue::RandomUuid);
        assert_eq!(known(argument, items), expected, "{argument} with {items}");
    }
}

#[test]
fn a_value_that_is_in_a_key_is_compared_where_it_is_only_a_condition_too() {
    let compared = |first: &str| {
        let body = format!(
            r#"query("{first}").bind(a).fetch_all(&mut *tx).await?;
            query("SELECT id FROM account WHERE balance = $1").bind(a).execute(tx).await?"#
        );
        waypoints(&body, "")[1].keys.len()
    };
    assert_eq!(compared("SELECT percent FROM rate WHERE id = $1"), 1);
    assert_eq!(compared("UPDATE rate SET id = 0 WHERE percent = $1"), 1);
    assert_eq!(compared("SELECT id FROM rate WHERE percent = $1"), 0);
}
