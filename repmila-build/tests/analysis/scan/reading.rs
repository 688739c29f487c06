//! What the scan reads of an application, and what it says of the rest.

use repmila_build::__private::{Code, Harm, Verdict};
use repmila_core::Level;

use super::{Outcome, SCHEMA, block, codes, scanned, try_scan};
use crate::support::Crate;

/// `get` is on line 3 of every crate here, and the test's own source starts on line 5.
const HELPERS: &str = r#"
async fn get(db: &mut PgConnection, k: i32) -> Result<i32> { query_scalar("SELECT x FROM t WHERE id = $1").bind(k).fetch_one(db).await }
async fn set(tx: &mut Transaction<'_, Postgres>, k: i32) -> Result<()> { query("UPDATE t SET x = 1 WHERE id = $1").bind(k).execute(&mut **tx).await?; Ok(()) }
"#;

const READ_THEN_WRITE: &str = "get(&mut tx, k).await?; set(&mut tx, k).await?;";
const SUM_THEN_WRITE: &str = r#"let sum: i64 = query_scalar("SELECT sum(x) FROM t WHERE x + id > 1").fetch_one(&mut *tx).await?;
    if sum > 5 { query("UPDATE t SET x = 0 WHERE id = $1").bind(k).execute(&mut *tx).await?; }"#;
const RUN_TIME_SQL: &str = "async fn dynamic(pool: &PgPool, sql: String) -> Result<()> { query(&sql).execute(pool).await?; Ok(()) }\n";
const READ_ON_POOL: &str =
    r#"async fn list(pool: &PgPool) { query("SELECT x FROM t").fetch_all(pool).await; }"#;

fn with_helpers(source: &str) -> Outcome {
    scanned(&format!("{HELPERS}{source}"))
}

/// No write is known to use the read, but the function has the form of a lost update.
#[test]
fn a_read_and_then_a_write_of_one_key_races() {
    let found = with_helpers(&block("bump", READ_THEN_WRITE));
    assert_eq!(found.verdicts(), [("bump", Verdict::Races)]);
    assert_eq!(found.findings[0].harm, Harm::StaleAnswer);
}

#[test]
fn a_read_of_a_whole_table_is_shown_to_race() {
    let found = with_helpers(&block("total", &SUM_THEN_WRITE.replace(" WHERE x + id > 1", "")));
    assert_eq!(found.transactions[0].verdict, Verdict::Races);
}

/// The scan cannot tell which rows a read by a range meets.
#[test]
fn a_read_by_a_range_only_may_race() {
    assert_eq!(scanned(&block("total", SUM_THEN_WRITE)).verdicts(), [("total", Verdict::MayRace)]);
}

/// The path that reads returns without a commit, so no committed call both reads and writes.
#[test]
fn a_read_on_a_path_that_rolls_back_starts_no_race() {
    let body = "if k > 0 { get(&mut tx, k).await?; return Ok(()) } set(&mut tx, k).await?; set(&mut tx, 2).await?;";
    assert_eq!(with_helpers(&block("early", body)).verdicts(), [("early", Verdict::Safe)]);
}

/// At REPEATABLE READ, PostgreSQL aborts the second writer of a row, so no update is lost.
#[test]
fn a_transaction_is_judged_at_the_level_that_it_sets() {
    let set_level = r#"tx.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ").await?;"#;
    let found = with_helpers(&block("bump", &format!("{set_level} {READ_THEN_WRITE}")));
    assert_eq!(found.verdicts(), [("bump", Verdict::Safe)]);
    assert_eq!(found.transactions[0].level, Level::RepeatableRead);
    assert_eq!(found.counts, (3, 3));
}

/// A statement whose text is unknown could do anything, so it must not be called safe.
#[test]
fn sql_that_is_built_at_run_time_is_unread() {
    let found = scanned(RUN_TIME_SQL);
    assert_eq!(found.verdicts(), [("dynamic", Verdict::Unread)]);
    assert_eq!(
        found.transactions[0].gaps,
        ["src/lib.rs:2: its SQL is built at run time, or inside a macro"]
    );
    assert_eq!(codes(&found.unread), [Code(653)]);
}

/// The scan cannot read a function in another language, so it does not know what the statement touches.
#[test]
fn a_statement_that_may_touch_any_table_is_unread() {
    let schema =
        format!("{SCHEMA} CREATE FUNCTION audit() RETURNS int LANGUAGE plpython3u AS 'return 1';");
    let source = r#"async fn f(pool: &PgPool) { query("SELECT audit()").execute(pool).await; }"#;
    let found = try_scan(&Crate::new(&schema, source)).unwrap();
    assert_eq!(found.verdicts(), [("f", Verdict::Unread)]);
    assert_eq!(codes(&found.unread), [Code(654)]);
}

/// A caller in another crate could run the helper inside any transaction.
#[test]
fn a_helper_that_nothing_calls_is_unread() {
    let found = with_helpers("");
    assert_eq!(found.verdicts(), [("get", Verdict::Unread), ("set", Verdict::Unread)]);
    assert_eq!(
        found.transactions[0].gaps,
        ["no caller was found, so the transaction that it runs in is unknown"]
    );
}

/// A reader has little time, so the findings that are sure come before those that may be false.
#[test]
fn the_surest_verdicts_come_first() {
    let source = [
        READ_ON_POOL,
        RUN_TIME_SQL,
        &block("total", SUM_THEN_WRITE),
        &block("bump", READ_THEN_WRITE),
    ];
    assert_eq!(
        with_helpers(&source.concat()).verdicts(),
        [
            ("bump", Verdict::Races),
            ("total", Verdict::MayRace),
            ("dynamic", Verdict::Unread),
            ("list", Verdict::Safe)
        ]
    );
}

/// Fixtures do not run in production, so they cannot race with it.
#[test]
fn test_code_is_left_out() {
    let found = scanned(&format!(r#"#[cfg(any(test, feature = "fixtures"))] {READ_ON_POOL}"#));
    assert_eq!((found.verdicts(), found.counts), (vec![], (0, 0)));
}

/// The count of analysed statements must not hide a query that the scan could not expand.
#[test]
fn a_query_inside_a_macro_counts_as_not_analysed() {
    let found = scanned("macro_rules! exists { ($sql:literal) => { sqlx::query!($sql) } }");
    assert_eq!((found.counts, codes(&found.unread)), ((0, 1), vec![Code(653)]));
}

/// The read and the write are on one transaction, though it is begun and committed in other functions.
#[test]
fn a_transaction_is_followed_through_a_wrapper_and_a_trait() {
    let source = "
        struct Unit { inner: Transaction<'static, Postgres> }
        impl Work for Unit {
            async fn start(pool: PgPool) -> Result<Self> { let inner = pool.begin().await.map_err(|e| e)?; Ok(Self { inner }) }
            async fn finish(self) -> Result<()> { self.inner.commit().await }
            fn handle(&mut self) -> &mut Transaction<'static, Postgres> { &mut self.inner }
        }
        async fn bump<W: Work>(pool: PgPool, k: i32) -> Result<()> { let mut unit = W::start(pool).await?; get(unit.handle(), k).await?; set(unit.handle(), k).await?; unit.finish().await }";
    assert_eq!(with_helpers(source).verdicts(), [("bump", Verdict::Races)]);
}

/// The build stops at a migration that it cannot read. The scan promises nothing, so it goes on.
#[test]
fn columns_added_behind_execute_are_guessed_with_a_warning() {
    let schema = format!(
        "{SCHEMA} CREATE PROCEDURE stamp(name regclass) LANGUAGE plpgsql AS $$ BEGIN EXECUTE format('ALTER TABLE %s ADD at date', lower(name::text)); END $$; CALL stamp('t');"
    );
    let source =
        r#"async fn f(pool: &PgPool) { query("SELECT at FROM t").fetch_all(pool).await; }"#;
    let found = try_scan(&Crate::new(&schema, source)).unwrap();
    assert_eq!(found.verdicts(), [("f", Verdict::Safe)]);
    let warnings: Vec<_> = found.warnings.iter().map(|warning| &warning.problem.message).collect();
    assert_eq!(
        warnings,
        ["`stamp` may change the schema in ways that cannot be read: it runs EXECUTE"]
    );
}

/// SQLite's statements say nothing about PostgreSQL, and would all be listed as unread.
#[test]
fn members_that_use_another_database_are_left_out() {
    let root = Crate::new(SCHEMA, READ_ON_POOL);
    root.write("Cargo.toml", "[package]\nname = \"app\"\n[workspace]\nmembers = [\"local\"]")
        .write("local/Cargo.toml", "[package]\nname = \"local\"")
        .write(
            "local/src/lib.rs",
            r#"async fn g(pool: &SqlitePool) { sqlx::query("PRAGMA optimize").execute(pool).await; }"#,
        );
    let found = try_scan(&root).unwrap();
    assert_eq!(found.verdicts(), [("list", Verdict::Safe)]);
    assert_eq!(codes(&found.warnings), [Code(652)]);
}

/// Without a schema no statement can be resolved, and a report of nothing but unread ones would mislead.
#[test]
fn a_crate_without_migrations_is_an_error() {
    let krate = Crate::new(SCHEMA, READ_ON_POOL);
    std::fs::remove_dir_all(krate.path().join("migrations")).unwrap();
    assert_eq!(try_scan(&krate).err().map(|errors| codes(&errors)), Some(vec![Code(651)]));
}

#[test]
fn code_in_a_folder_for_tests_is_left_out() {
    let krate = Crate::new(SCHEMA, "mod test_fixtures;");
    krate.write("src/test_fixtures.rs", READ_ON_POOL);
    assert_eq!(try_scan(&krate).unwrap().counts, (0, 0));
}

/// `Order::save` comes from a derive. To take it for `Stock::save` would show a lost update that cannot happen.
#[test]
fn a_guessed_call_makes_its_transaction_unread_and_is_named() {
    let source = r#"
        struct Stock { id: i32, x: i32 }
        impl Stock {
            async fn save(&self, db: &mut PgConnection) -> Result<()> {
                query("UPDATE t SET x = $2 WHERE id = $1").bind(self.id).bind(self.x).execute(db).await?;
                Ok(())
            }
        }"#;
    let body = "let x = get(&mut tx, k).await?; orders::make(k, x).save(&mut tx).await?;";
    let found = with_helpers(&format!("{source} {}", block("order", body)));
    let order = found.transactions.iter().find(|own| own.name == "order").unwrap();
    assert_eq!(order.verdict, Verdict::Unread);
    assert!(order.gaps[0].ends_with("it would be a guess that this is `Stock::save`"), "{order:?}");
    assert!(found.findings.is_empty());
}

/// Two traits have a `load`, and the transaction's type is an associated type.
#[test]
fn a_call_on_a_type_parameter_goes_to_the_impl_of_its_bound() {
    let source = r#"
        struct Unit(Transaction<'static, Postgres>);
        impl Work for Unit {
            async fn start(pool: PgPool) -> Result<Self> { Ok(Self(pool.begin().await?)) }
            async fn finish(self) -> Result<()> { self.0.commit().await }
            fn handle(&mut self) -> &mut Transaction<'static, Postgres> { &mut self.0 }
        }
        impl Store for Pg { async fn load(tx: &mut PgConnection, k: i32) -> Result<i32> { get(tx, k).await } }
        impl Cache for Redis { async fn load(tx: &mut PgConnection, k: i32) -> Result<i32> { Ok(0) } }
        async fn bump<S: Store>(pool: PgPool, k: i32) -> Result<()> {
            let mut unit = S::Work::start(pool).await?;
            S::load(unit.handle(), k).await?;
            set(unit.handle(), k).await?;
            unit.finish().await
        }"#;
    assert_eq!(with_helpers(source).verdicts(), [("bump", Verdict::Races)]);
}

/// A framework gives the handler its transaction behind two trait objects, and each query is wrapped for tracing.
#[test]
fn a_handler_that_is_given_a_repository_is_judged_as_one_block() {
    let source = r#"
        struct Traced<Q> { query: Q }
        trait Trace: Sized { fn traced(self) -> Traced<Self> { Traced { query: self } } }
        impl<A> Trace for Query<'_, Postgres, A> {}
        impl<A> Traced<Query<'_, Postgres, A>> { async fn execute(self, db: &mut PgConnection) -> Result<Done> { self.query.execute(db).await } }
        struct PgRepository<C> { conn: C }
        impl<C> Repository for PgRepository<C> { fn stock(&mut self) -> Box<dyn Stock> { Box::new(PgStock { conn: self.conn.as_mut() }) } }
        impl<R: Repository> Repository for Box<R> { fn stock(&mut self) -> Box<dyn Stock> { (**self).stock() } }
        struct PgStock<'c> { conn: &'c mut PgConnection }
        impl Stock for PgStock<'_> {
            async fn left(&mut self, k: i32) -> Result<i32> { query_scalar("SELECT x FROM t WHERE id = $1").bind(k).fetch_one(&mut *self.conn).await }
            async fn put(&mut self, k: i32, x: i32) -> Result<()> { query("UPDATE t SET x = $2 WHERE id = $1").bind(k).bind(x).traced().execute(&mut *self.conn).await?; Ok(()) }
        }
        async fn sell(mut repo: Box<dyn Repository>, k: i32) -> Result<()> {
            let left = repo.stock().left(k).await?;
            repo.stock().put(k, left - 1).await
        }"#;
    assert_eq!(scanned(source).verdicts(), [("sell", Verdict::MayRace)]);
}

#[test]
fn a_function_that_commits_the_transaction_it_is_given_is_read_in_full() {
    let source = format!(
        "async fn bump(mut tx: Transaction<'_, Postgres>, k: i32) -> Result<()> {{ {READ_THEN_WRITE} tx.commit().await }}"
    );
    assert_eq!(with_helpers(&source).verdicts(), [("bump", Verdict::Races)]);
}
