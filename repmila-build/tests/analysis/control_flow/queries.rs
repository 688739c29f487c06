//! The ways of writing a query and its text.

use super::{plan, plan_with, templates};
use crate::support::assert_has;

/// sqlx takes `as _` to skip its type check and converts nothing, so both statements get the row
/// `a`.
#[test]
fn a_query_macro_joins_its_literals_and_keeps_the_key_through_as_underscore() {
    let body = r#"
        sqlx::query_as!(Row, "SELECT x FROM t " + "WHERE id = $1", a as _)
            .fetch_one(&mut *tx)
            .await?;
        write(tx, a).await?"#;
    assert_eq!(templates(&plan(body)), "R[t] U[t]");
}

/// The import shows that `ask` is `sqlx::query`.
#[test]
fn query_is_recognised_under_another_name() {
    let body = "ask(READ).bind(a).fetch_one(&mut *tx).await?";
    let items = "use sqlx::query as ask;";
    assert_eq!(templates(&plan_with(body, items)), "R[t]");
}

/// The read is made first, but reaches the database after the update.
#[test]
fn a_query_counts_where_it_is_sent_and_not_where_it_is_made() {
    let body = "
        let later = query(READ).bind(a);
        write(tx, a).await?;
        tx.fetch_one(later).await?";
    assert_eq!(templates(&plan(body)), "U[t] R[t]");
}

/// `c` is not known, so a call may send either text.
#[test]
fn a_text_that_depends_on_a_branch_is_either_statement() {
    let body = "query(if c { READ } else { WRITE }).bind(a).fetch_one(&mut *tx).await?";
    assert_eq!(templates(&plan(body)), "either { R[t] } or { U[t] }");
}

/// `format!` inserts only a constant, so the text is the same in every call.
#[test]
fn a_text_that_is_formatted_from_constants_is_read() {
    let body = r#"
        query(AssertSqlSafe(format!("SELECT x FROM {TABLE} WHERE id = $1")))
            .bind(a)
            .fetch_one(&mut *tx)
            .await?"#;
    let items = r#"const TABLE: &str = "t";"#;
    assert_eq!(templates(&plan_with(body, items)), "R[t]");
}

/// The helper binds its argument unchanged, so both statements get the row `a`.
#[test]
fn a_query_that_a_helper_returns_keeps_its_key() {
    let body = "
        by_key(a).fetch_one(&mut *tx).await?;
        write(tx, a).await?";
    let items = "
        fn by_key(key: i32) -> Query<'static> {
            query(READ).bind(key)
        }";
    assert_eq!(templates(&plan_with(body, items)), "R[t] U[t]");
}

/// The text could be any statement, so no level could be shown to be safe.
#[test]
fn a_text_that_is_built_at_run_time_is_refused() {
    let body = "query(AssertSqlSafe(make(a))).execute(&mut *tx).await?";
    assert_has(&plan(body).errors, &["built at run time"]);
}

/// The texts that `body` can send, in order.
fn texts(body: &str, items: &str) -> Vec<String> {
    let outcome = plan_with(body, items);
    assert_eq!(outcome.errors, "");
    outcome.sent
}

#[test]
fn format_takes_numbers_and_arguments_by_name_and_by_position() {
    let body = r#"
        query(AssertSqlSafe(format!("SELECT {0} FROM {table} ORDER BY {0} LIMIT {PAGE}", "x", table = "t")))
            .fetch_all(&mut *tx)
            .await?"#;
    assert_eq!(texts(body, "const PAGE: i64 = 50;"), ["SELECT x FROM t ORDER BY x LIMIT 50"]);
}

#[test]
fn two_choices_in_one_format_give_each_pair() {
    let body = r#"
        let column = if c { "id" } else { "x" };
        let direction = if a > 0 { "ASC" } else { "DESC" };
        query(AssertSqlSafe(format!("SELECT {column} FROM t ORDER BY {column} {direction}")))
            .fetch_all(&mut *tx)
            .await?"#;
    let expected = [("id", "ASC"), ("id", "DESC"), ("x", "ASC"), ("x", "DESC")]
        .map(|(column, direction)| format!("SELECT {column} FROM t ORDER BY {column} {direction}"));
    assert_eq!(texts(body, ""), expected);
}

#[test]
fn a_constant_text_in_a_lazy_static_is_read() {
    let items = r#"static SQL: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| format!("SELECT {} FROM t", "x"));"#;
    assert_eq!(texts("query(SQL.as_str()).fetch_all(&mut *tx).await?", items), ["SELECT x FROM t"]);
}

/// The guard compares texts letter by letter, so the indentation must be that of the macro.
#[test]
fn indoc_and_its_like_are_read() {
    let body = r##"
        query(indoc::indoc! {r#"
            SELECT x
              FROM "t"
        "#}).fetch_all(&mut *tx).await?;
        query(AssertSqlSafe(indoc::formatdoc!("
            SELECT id
            FROM {TABLE}"))).fetch_all(&mut *tx).await?;
        query(const_format::concatcp!("SELECT 1 FROM ", TABLE)).fetch_all(&mut *tx).await?"##;
    let expected = ["SELECT x\n  FROM \"t\"\n", "SELECT id\nFROM t", "SELECT 1 FROM t"];
    assert_eq!(texts(body, r#"const TABLE: &str = "t";"#), expected);
}

#[test]
fn a_loop_over_an_array_of_queries_may_send_each() {
    let body = "for step in [query(READ).bind(a), query(WRITE).bind(a)] { step.fetch_one(&mut *tx).await?; }";
    assert_eq!(templates(&plan(body)), "repeat { either { R[t] } or { U[t] } }");
}

/// The template has a read that the SQL lacks, so it would not pass a check.
#[test]
fn a_declared_template_stays_trusted_where_its_sql_could_be_read() {
    let source = r#"
        const PAGE: i64 = 50;
        #[transaction(template = "R[*: t{id, x}] R[X: t{id, x}]")]
        async fn f(tx: &mut Tx<'_>) -> Result<()> {
            query(AssertSqlSafe(format!("SELECT x FROM t LIMIT {PAGE}"))).fetch_all(&mut *tx).await?;
            Ok(())
        }"#;
    let outcome = crate::support::Crate::new(super::SCHEMA, source).plan();
    assert_has(&outcome.lock, &["trusted"]);
}
