//! What the build concludes about answers and parameters, as the guard is told it.

use repmila_build::__private::running::Expected::{self, Anything, NoRow, Row};
use repmila_build::__private::running::{KnownValue, Waypoint};

use crate::guard::blueprint;
use crate::support::Crate;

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

const COUNTS: &str = r#"
    const EXISTS: &str = "SELECT EXISTS (SELECT 1 FROM account WHERE id = $1)";
    const COUNT: &str = "select COUNT(*) as n from account where id = $1";
    async fn exists(tx: &mut Tx<'_>, id: i32) -> Result<bool> {
        query_scalar(EXISTS).bind(id).fetch_one(tx).await
    }
    async fn count(tx: &mut Tx<'_>, id: i32) -> Result<i64> {
        let (count,) = query_as(COUNT).bind(id).fetch_one(tx).await?;
        Ok(count)
    }
    async fn checked(tx: &mut Tx<'_>, id: i32) -> Result<Option<bool>> {
        sqlx::query_scalar!("SELECT EXISTS (SELECT FROM account WHERE id = $1)", id).fetch_one(tx).await
    }"#;

#[test]
fn a_test_of_exists_or_of_a_count_shows_whether_there_is_a_row() {
    for (fails_if, expected) in [
        ("exists(tx, a).await?", NoRow),
        ("!exists(tx, a).await?", Row),
        ("c || exists(tx, a).await?", NoRow),
        ("count(tx, a).await? > 0", NoRow),
        ("0 == count(tx, a).await?", Row),
        ("checked(tx, a).await?.unwrap_or(false)", NoRow),
        ("checked(tx, a).await? != Some(true)", Row),
        ("checked(tx, a).await?.is_some()", Anything),
        ("checked(tx, a).await?.is_none()", Anything),
        ("count(tx, a).await? > 1", Anything),
        ("exists(tx, a).await.is_err()", Anything),
        ("query(COUNT).bind(a).fetch_optional(&mut *tx).await?.is_none()", Anything),
        ("query(COUNT).bind(a).execute(&mut *tx).await?.rows_affected() == 0", Anything),
    ] {
        let body = format!("if {fails_if} {{ return Err(e()) }} open(tx, a).await?");
        assert_eq!(before_last(&body, COUNTS), [expected], "{fails_if}");
    }
}

#[test]
fn a_count_shows_its_row_only_if_it_counts_every_row_and_nothing_else() {
    let is_found = |sql: &str| {
        let source = format!(
            "#[transaction] async fn f(tx: &mut Tx<'_>, a: i32) -> Result<()> {{
                let n: i64 = query_scalar({sql:?}).bind(a).fetch_one(tx).await?;
                if n == 0 {{ return Err(e()) }}
                Ok(())
            }}"
        );
        let template = Crate::new("CREATE TABLE t (id int PRIMARY KEY, x int)", &source)
            .plan()
            .only_template();
        template.starts_with("R[t:")
    };
    assert!(is_found("SELECT count(*) FROM t WHERE id = $1"));
    assert!(!is_found("SELECT count(*) + 1 FROM t WHERE id = $1"));
    assert!(!is_found("SELECT count(*) FROM (SELECT max(x) FROM t WHERE id = $1) AS top"));
    assert!(!is_found("SELECT count(*) FROM (VALUES (1)) AS one LEFT JOIN t ON id = $1"));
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

/// The column of the first answer that the guard compares with the key of a later update, if `read`
/// leaves that key in the variable `id`.
fn returned_column(read: &str, items: &str) -> Option<usize> {
    let body = format!("{read}; query(CLEAR).bind(id).execute(tx).await?");
    let items =
        format!("const BY_NAME: &str = \"SELECT name, id FROM account WHERE name = $1\"; {items}");
    let all = waypoints(&body.replace(".SEND", ".bind(a).fetch_one(&mut *tx).await?"), &items);
    all[0].outputs.first().map(|output| output.column)
}

const ACCOUNT: &str = "#[derive(FromRow)] struct Account { name: String, id: i32 }";
const FROM_STRUCT: &str = "let it: Account = query_as(BY_NAME).SEND; let id = it.id";

#[test]
fn each_way_of_decoding_a_column_gives_a_returned_value() {
    let newtype = "#[derive(sqlx::Type)] struct Id(i32);";
    for (read, items) in [
        ("let (_, id): (String, i32) = query_as(BY_NAME).SEND", ""),
        ("let (_, id) = query_as(BY_NAME).SEND", ""),
        ("let id = query_as::<_, (String, i32)>(BY_NAME).SEND.1 as i64", ""),
        ("let (_, id): (String, Id) = query_as(BY_NAME).SEND", newtype),
        ("let (_, Id(id)): (String, Id) = query_as(BY_NAME).SEND", newtype),
        (FROM_STRUCT, ACCOUNT),
        ("let Account { id, .. } = query_as(BY_NAME).SEND", ACCOUNT),
        ("let row = query(BY_NAME).SEND; let id: i32 = row.get(\"id\")", ""),
        ("let id = query(BY_NAME).SEND.try_get::<i32, _>(1)?", ""),
        (
            r#"let row = sqlx::query!("SELECT name, id AS \"id!\" FROM account WHERE name = $1", a)
                .fetch_optional(&mut *tx).await?;
            let id = row.map(|row| row.id).ok_or(e())?"#,
            "",
        ),
    ] {
        assert_eq!(returned_column(read, items), Some(1), "{read}");
    }
    let scalar = r#"let id = query_scalar("SELECT id FROM account WHERE name = $1").SEND"#;
    assert_eq!(returned_column(scalar, ""), Some(0));
}

#[test]
fn a_value_that_decoding_may_change_is_no_returned_value() {
    let by_hand =
        "struct Id(i32); impl Decode<'_, Postgres> for Id { fn decode(v: V) -> R { other(v) } }";
    let with = |option: &str| ACCOUNT.replace("id: i32", &format!("#[sqlx({option})] id: i32"));
    for (read, items) in [
        (FROM_STRUCT, with("rename = \"balance\"")),
        (FROM_STRUCT, with("try_from = \"i64\"")),
        (FROM_STRUCT, with("skip")),
        (FROM_STRUCT, ACCOUNT.replace("struct", "#[sqlx(rename_all = \"UPPERCASE\")] struct")),
        (FROM_STRUCT, ACCOUNT.replace("#[derive(FromRow)]", "")),
        ("let (_, id): (String, Id) = query_as(BY_NAME).SEND", by_hand.to_owned()),
        ("let (_, id) = query_as(BY_NAME).SEND", by_hand.to_owned()),
        ("let (_, id): (String, i32) = query(BY_NAME).map(|row| swap(row)).SEND", String::new()),
        ("let (_, mut id): (String, i32) = query_as(BY_NAME).SEND; id += 1", String::new()),
    ] {
        assert_eq!(returned_column(read, &items), None, "{read} with {items}");
    }
}
