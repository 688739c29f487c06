//! `Db::verify` checks that the application's role can run the SQL that the plan adds.
//!
//! Its comparison of schemas is tested in `tests/migrations`, with the facts that the build makes.

use repmila_sqlx::__private::{AddedSql, Catalog, Workload};
use repmila_sqlx::{Db, Failure};
use repmila_test_postgres::Database;
use repmila_test_postgres::static_sql;
use sqlx::postgres::PgPoolOptions;

/// A role that every server has, and that has no privilege on any table.
const ROLE: &str = "pg_read_all_settings";

const LOCK: AddedSql = AddedSql {
    function: "log_out",
    original: "SELECT person FROM session WHERE token = $1",
    sql: "SELECT person FROM session WHERE token = $1 FOR NO KEY UPDATE",
    locks: &[("public", "session")],
    reads: &[("public", "session")],
    only_for_tuning: false,
};

/// It leaves out `$1`, whose type only the original statement shows.
const PROBE: AddedSql = AddedSql {
    original: "INSERT INTO session (person, token) VALUES ($1, $2);",
    sql: "SELECT 1 FROM session WHERE token = $2 FOR KEY SHARE /* for 0 */",
    ..LOCK
};

const ADVICE: &str = "`log_out`: the plan locks rows that this role may not lock; run `GRANT UPDATE ON public.session TO pg_read_all_settings`";

/// The lines that `Db::verify` reports for a role with these privileges on `session`.
async fn reported(privileges: &str, added: AddedSql) -> Vec<String> {
    reported_for(privileges, Catalog { added: vec![added].leak(), ..Catalog::EMPTY }).await
}

async fn reported_for(privileges: &str, catalog: Catalog) -> Vec<String> {
    let database = Database::new().await.unwrap();
    let setup = format!(
        "CREATE TABLE session (token text PRIMARY KEY, person int); GRANT {privileges} ON session TO {ROLE}"
    );
    sqlx::raw_sql(static_sql(setup)).execute(&database.pool(1).await.unwrap()).await.unwrap();
    let options = database.options().options([("role", ROLE)]);
    let db = Db::new(PgPoolOptions::new().max_connections(1).connect_with(options).await.unwrap());

    let workload: &Workload = Box::leak(Box::new(Workload { id: 0, candidates: &[], catalog }));
    let result = db.verify(workload.handle()).await;

    let left = sqlx::query_scalar("SELECT count(*) FROM pg_prepared_statements").persistent(false);
    let left: i64 = left.fetch_one(db.pool()).await.unwrap();
    assert_eq!(left, 0, "a pooler would hand a prepared statement to another client");
    let Err(error) = result else { return Vec::new() };
    assert_eq!(Failure::of(&error), Some(Failure::SchemaDiffers), "{error}");
    error.to_string().lines().skip(1).map(|line| line.trim().to_owned()).collect()
}

#[tokio::test]
async fn a_lock_without_the_update_privilege_is_reported_with_its_grant() {
    assert_eq!(reported("SELECT, INSERT", LOCK).await, [ADVICE]);
    assert_eq!(reported("SELECT, INSERT", PROBE).await, [ADVICE]);
}

#[tokio::test]
async fn the_update_privilege_on_one_column_is_enough_for_a_lock() {
    assert_eq!(reported("SELECT, INSERT, UPDATE (person)", LOCK).await, [""; 0]);
    assert_eq!(reported("SELECT, INSERT, UPDATE (person)", PROBE).await, [""; 0]);
}

#[tokio::test]
async fn the_lock_of_a_whole_table_needs_a_privilege_on_the_whole_table() {
    let catalog = || Catalog { locked_tables: &[("public", "session")], ..Catalog::EMPTY };
    let advice = "public.session: the plan locks this table, which this role may not; run `GRANT UPDATE ON public.session TO pg_read_all_settings`";
    assert_eq!(reported_for("SELECT, INSERT, UPDATE (person)", catalog()).await, [advice]);
    assert_eq!(reported_for("SELECT, INSERT, DELETE", catalog()).await, [""; 0]);
}

#[tokio::test]
async fn a_probe_also_needs_to_read_what_its_insert_only_writes() {
    let lines = reported("INSERT, UPDATE", PROBE).await;
    assert!(lines[0].contains("run `GRANT SELECT ON public.session TO"), "{lines:?}");
}

#[tokio::test]
async fn a_function_that_the_role_cannot_run_anyway_is_passed_over() {
    assert_eq!(reported("SELECT", PROBE).await, [""; 0]);
}

#[tokio::test]
async fn sql_that_only_tuning_may_send_does_not_fail_the_start() {
    assert_eq!(reported("SELECT", AddedSql { only_for_tuning: true, ..LOCK }).await, [""; 0]);
}

#[tokio::test]
async fn privileges_are_checked_where_only_sqlx_knows_the_types() {
    let original = "SELECT person FROM session WHERE token = $1 AND $2 IS NULL";
    assert_eq!(reported("SELECT", AddedSql { original, ..LOCK }).await, [ADVICE]);
    assert_eq!(reported("SELECT, UPDATE", AddedSql { original, ..LOCK }).await, [""; 0]);
}

#[tokio::test]
async fn added_sql_that_does_not_prepare_is_reported_with_its_text() {
    let broken = [
        ("SELECT 1 FROM session WHERE token = $2::renamed", "42704"),
        // `$1` is an integer in the original statement.
        ("SELECT 1 FROM session WHERE token = $1", "42883"),
    ];
    for (sql, sqlstate) in broken {
        let lines = reported("ALL", AddedSql { sql, ..PROBE }).await;
        let [line] = lines.as_slice() else { panic!("{lines:?}") };
        assert!(
            line.starts_with("`log_out`") && line.contains(sqlstate) && line.ends_with(sql),
            "{line}"
        );
    }
}
