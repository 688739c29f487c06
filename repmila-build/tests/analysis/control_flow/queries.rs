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
