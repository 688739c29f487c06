//! What is listed as unmanaged. Each line that must be listed ends in `// listed`.

use super::{denying, listed, marked};

#[track_caller]
fn lists_the_marked_lines(source: &str) {
    let outcome = denying(source).plan();
    assert_eq!(listed(&outcome), marked(source, "// listed"), "{}", outcome.errors);
    assert_eq!(outcome.warnings, "");
}

/// The statement of `set_balance` is listed, with the use that is marked `// no Tx`.
#[track_caller]
fn lists_the_shared_helper(source: &str) {
    let outcome = denying(source).plan();
    assert_eq!(listed(&outcome), marked(source, "// shared"), "{}", outcome.errors);
    let help = format!("is used with no `Tx` at {}\n", marked(source, "// no Tx")[0]);
    let is_followed = outcome.errors.matches("help:").count() == 1;
    assert!(is_followed || outcome.errors.contains(&help), "{}", outcome.errors);
}

#[test]
fn a_workload_by_itself_lists_nothing() {
    lists_the_marked_lines("");
}

#[test]
fn by_default_a_listed_statement_is_a_warning() {
    let krate = denying(r#"pub const PURGE: &str = "DELETE FROM account";"#);
    let outcome = krate.write("repmila.toml", "").plan();
    assert_eq!(outcome.errors, "");
    assert!(outcome.warnings.contains("outside the guarantee and touches `account`"));
}

#[test]
fn a_query_that_is_kept_in_a_value_is_listed_where_it_is_made() {
    lists_the_marked_lines(
        r#"
        pub struct Batch { builder: QueryBuilder<Postgres> }
        impl Batch {
            pub fn new() -> Self { Self { builder: QueryBuilder::new("DELETE FROM account WHERE false") } } // listed
            pub async fn flush(&mut self, pool: &PgPool) { self.builder.build().execute(pool).await; }
        }
        pub async fn all(pool: &PgPool) {
            let queries = vec![query("UPDATE account SET balance = 0")]; // listed
            for each in queries { each.execute(pool).await; }
        }
        pub async fn folded(pool: &PgPool, ids: &[i32]) {
            ids.iter().fold(query(READ), |q, id| q.bind(id)).execute(pool).await; // listed
        }"#,
    );
}

#[test]
fn a_closure_that_is_never_called_here_is_listed() {
    lists_the_marked_lines(
        r#"
        pub fn job(pool: PgPool) -> impl AsyncFn() {
            async move || { query("UPDATE account SET balance = 0").execute(&pool).await; } // listed
        }
        pub static NIGHTLY: Job = Job {
            run: |pool| Box::pin(async move { pool.execute("DELETE FROM account").await }), // listed
        };"#,
    );
}

#[test]
fn sql_that_is_handed_to_a_macro_is_listed_at_the_call() {
    lists_the_marked_lines(
        r#"
        macro_rules! sql { ($sql:expr $(, $a:expr)*) => { sqlx::query($sql)$(.bind($a))* } }
        macro_rules! timed { ($q:expr, $db:expr) => { $q.execute($db).await } }
        pub async fn reset(pool: &PgPool) {
            sql!("UPDATE account SET balance = 0 WHERE id = $1", 1).execute(pool).await; // listed
            timed!(query("UPDATE account SET balance = 1"), pool); // listed
            other::run! { on pool do "DELETE FROM account" }; // listed
        }"#,
    );
}

#[test]
fn sql_in_the_rules_of_a_macro_is_listed_there() {
    lists_the_marked_lines(
        r#"
        #[macro_export] macro_rules! wipe { ($db:expr) => {
            $db.execute("DELETE FROM account") // listed
        } }"#,
    );
}

#[test]
fn items_in_a_foreign_macro_are_read_and_their_modules_followed() {
    let source = r#"
        cfg_if::cfg_if! { if #[cfg(unix)] {
            mod unix;
            pub async fn wipe(pool: &PgPool) { pool.execute("DELETE FROM account").await; }
        } }
        include!("more.rs");"#;
    let krate = denying(source);
    krate.write("src/unix.rs", r#"pub const A: &str = "TRUNCATE account";"#);
    krate.write("src/more.rs", r#"pub const B: &str = "TRUNCATE account";"#);
    assert_eq!(listed(&krate.plan()), ["src/lib.rs:18", "src/more.rs:1", "src/unix.rs:1"]);
}

#[test]
fn copy_prepare_and_a_choice_of_texts_are_listed() {
    lists_the_marked_lines(
        r#"
        pub async fn bulk(pool: &PgPool, all: bool) {
            pool.copy_in_raw("COPY account (id, balance) FROM STDIN (FORMAT csv)").await; // listed
            pool.copy_out_raw("copy (select * from account) to stdout").await; // listed
            pool.prepare("UPDATE account SET balance = 0".into_sql_str()).await; // listed
            pool.execute(if all { "DELETE FROM account" } else { "DELETE FROM note" }).await; // listed
            pool.copy_in_raw("COPY note FROM STDIN").await;
        }"#,
    );
}

#[test]
fn text_that_is_built_at_run_time_is_listed_where_a_pool_sends_it() {
    lists_the_marked_lines(
        r#"
        pub async fn run(pool: &PgPool, sql: String) {
            pool.execute(AssertSqlSafe(sql)).await; // listed
            pool.execute(AssertSqlSafe(format!("DELETE FROM note WHERE id = {}", 1))).await;
            tracing::info!("{:?}", other::run(pool, "DELETE FROM account").await); // listed
        }"#,
    );
}

#[test]
fn text_that_the_compiler_puts_together_is_read_whole() {
    let source = r#"
        pub const JOINED: &str = concat!("DELETE FROM ", "account"); // listed
        pub const FILE: &str = include_str!("wipe.sql"); // listed
        pub const ROOTED: &str = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/wipe.sql")); // listed
        pub const PAGE: &str = include_str!("page.md");
        pub async fn wipe(pool: &PgPool) {
            tokio::select! { _ = sqlx::query_file!("src/wipe.sql").execute(pool) => {} } // listed
        }"#;
    let krate = denying(source);
    krate.write("src/wipe.sql", "-- This is the nightly job.\nDELETE FROM account");
    krate.write("src/page.md", "You can select the balance from account pages.");
    assert_eq!(listed(&krate.plan()), marked(source, "// listed"));
}

#[test]
fn a_constant_of_the_plan_is_listed_where_it_is_also_sent_on_the_pool() {
    lists_the_marked_lines(
        r#"
        pub async fn peek(pool: &PgPool) {
            tracing::debug!("sending {}", READ);
            tokio::select! { _ = query(READ).bind(1).fetch_one(pool) => {} } // listed
        }"#,
    );
}

#[test]
fn only_repmilas_tx_makes_a_helper_managed() {
    lists_the_marked_lines(
        r#"
        pub async fn unused(tx: &mut Tx<'_>) { query("DELETE FROM account").execute(&mut *tx).await; }
        pub mod alias {
            use sqlx::*;
            pub type Tx<'a> = Transaction<'a, Postgres>;
            pub async fn wipe(tx: &mut Tx<'_>) { query("DELETE FROM account").execute(&mut **tx).await; } // listed
        }
        pub mod renamed {
            use sqlx::{PgTransaction as Tx, query};
            pub async fn wipe(tx: &mut Tx<'_>) { query("DELETE FROM account").execute(&mut **tx).await; } // listed
        }
        pub async fn foreign(tx: &mut axum_sqlx_tx::Tx<Postgres>) { query("DELETE FROM account").execute(tx).await; } // listed"#,
    );
}

#[test]
fn a_helper_that_takes_the_tx_is_listed_for_what_it_sends_on_a_pool() {
    lists_the_marked_lines(
        r#"
        pub async fn unused(tx: &mut Tx<'_>, pool: &PgPool) {
            query("UPDATE account SET balance = 0").execute(&mut *tx).await;
            query("DELETE FROM account").execute(pool).await; // listed
        }"#,
    );
}

#[test]
fn a_shared_helper_is_listed_when_it_is_called_in_select() {
    lists_the_shared_helper(
        r#"
        pub async fn worker(pool: PgPool) {
            tokio::select! { _ = tick() => set_balance(&pool, 1, 0).await.unwrap(), } // no Tx
        }"#,
    );
}

#[test]
fn a_shared_helper_is_listed_when_a_public_function_passes_it_a_connection() {
    lists_the_shared_helper(
        "pub async fn reset(conn: &mut PgConnection) { set_balance(conn, 1, 0).await; } // no Tx",
    );
}

#[test]
fn a_shared_helper_is_listed_under_another_name() {
    lists_the_shared_helper(
        "mod api { pub(crate) use super::set_balance as store; }
        mod job {
            use crate::api::*;
            pub fn reset(conn: &mut sqlx::PgConnection) -> impl Future { store(conn, 1, 0) } // no Tx
        }",
    );
}

#[test]
fn a_shared_helper_is_listed_when_it_is_passed_as_a_value() {
    lists_the_shared_helper("pub fn jobs() { scheduler::every_night(set_balance); } // no Tx");
}

#[test]
fn a_shared_helper_is_listed_when_a_macro_calls_it() {
    lists_the_shared_helper(
        "macro_rules! zero { ($db:expr) => { $crate::set_balance($db, 1, 0).await } } // no Tx",
    );
}

#[test]
fn a_function_or_variable_of_the_same_name_does_not_expose_a_helper() {
    lists_the_marked_lines(
        "mod cache {
            async fn set_balance(map: &Map, id: i32, to: i32) {}
            pub async fn warm(map: &Map) { set_balance(map, 1, 0).await }
        }
        pub struct Form { set_balance: bool }
        pub fn parse(text: &str, form: Form) -> Form {
            let Form { set_balance } = form;
            match Some(set_balance) { Some(set_balance) => show(set_balance), None => {} }
            Form { set_balance }
        }
        pub fn default() -> Form { Form { set_balance: true } }",
    );
}

#[test]
fn calling_a_transaction_function_on_the_pool_exposes_nothing() {
    lists_the_marked_lines(
        "pub async fn handler(pool: PgPool) { tokio::select! { _ = add_interest(&pool, 1) => {} } }",
    );
}

#[test]
fn a_helper_that_is_handed_its_sql_is_judged_by_each_text() {
    lists_the_marked_lines(
        r#"
        async fn run(db: impl sqlx::PgExecutor<'_>, sql: &'static str) { query(sql).execute(db).await; }
        #[transaction]
        pub async fn close(tx: &mut Tx<'_>) -> Result<()> { run(&mut *tx, "DELETE FROM account").await; Ok(()) }
        pub async fn tidy(pool: &PgPool) {
            run(pool, "DELETE FROM note").await;
            tokio::select! { _ = run(pool, "DELETE FROM account") => {} } // listed
        }"#,
    );
}

#[test]
fn a_body_that_reads_an_unchanging_table_on_the_pool_is_listed() {
    lists_the_marked_lines(
        r#"
        #[transaction]
        pub async fn quote(tx: &mut Tx<'_>, pool: &PgPool) -> Result<()> {
            query("SELECT percent FROM rate").fetch_all(pool).await?; // listed
            set_balance(&mut *tx, 1, 0).await
        }"#,
    );
}

#[test]
fn test_code_documentation_and_attributes_are_left_out() {
    let source = r#"
        /// DELETE FROM account
        #[doc = "DELETE FROM account"]
        #[tracing::instrument(fields(sql = "DELETE FROM account"))]
        pub fn documented() {
            #[cfg(test)]
            let sql = if true { "DELETE FROM account" } else { "TRUNCATE account" };
        }
        #[cfg(all(test, unix))] const WIPE: Fixture<A, B> = Fixture { sql: "DELETE FROM account" };
        #[cfg(test)] impl<A, B> Fixture<A, B> { const WIPE: &str = "DELETE FROM account"; }
        #[sqlx::test] async fn resets(pool: PgPool) { set_balance(&pool, 1, 0).await; }
        #[cfg(test)] mod tests;
        mod fixtures;
        #[cfg(not(test))] pub const REAL: &str = "DELETE FROM account"; // listed"#;
    let krate = denying(source);
    let wipe = r#"pub const WIPE: &str = "DELETE FROM account";"#;
    krate.write("src/tests.rs", wipe).write("tests/all.rs", wipe);
    krate.write("src/fixtures.rs", format!("#![cfg(test)]\n{wipe}"));
    assert_eq!(listed(&krate.plan()), marked(source, "// listed"));
}

#[test]
fn sql_that_is_logged_or_bound_as_a_value_is_not_sent() {
    lists_the_marked_lines(
        r#"
        pub async fn audit(pool: &PgPool) {
            tracing::info!(sql = "DELETE FROM account", "SELECT balance FROM account");
            query("INSERT INTO note VALUES (1, $1)").bind("DELETE FROM account").execute(pool).await
                .expect("SELECT balance FROM account");
            sqlx::query!("INSERT INTO note VALUES (1, $1)", "DELETE FROM account").execute(pool).await;
        }"#,
    );
}

#[test]
fn a_method_on_a_literal_of_a_struct_named_in_capitals_is_followed() {
    // `DB` is spelled like a constant, and a transaction function also uses the method.
    lists_the_shared_helper(
        r#"
        struct DB<E> { on: E }
        impl<'e, E: sqlx::PgExecutor<'e>> DB<E> {
            async fn clear(self, id: i32) -> Result<()> { set_balance(self.on, id, 0).await }
        }
        #[transaction]
        pub async fn close(tx: &mut Tx<'_>, id: i32) -> Result<()> { DB { on: &mut *tx }.clear(id).await }
        pub async fn reset(pool: &PgPool) { DB { on: pool }.clear(1).await; } // no Tx
        "#,
    );
}
