//! Promotions, probes, settings and the lock file.

use crate::support::{Crate, assert_has, function, plan};

const SCHEMA: &str = "CREATE TABLE t (id int PRIMARY KEY, x int, seen date); CREATE TABLE u (id int PRIMARY KEY, y int);";
const READ: &str = "SELECT x FROM t WHERE id = $1";
const WRITE: &str = "UPDATE t SET x = $2 WHERE id = $1";

fn racy() -> Crate {
    Crate::new(SCHEMA, &function("f", &[READ, WRITE]))
}

#[test]
fn a_lock_goes_before_any_comment_or_semicolon() {
    let outcome = Crate::new(
        SCHEMA,
        &function("f", &["SELECT x FROM t WHERE id = $1 LIMIT 1 /* a */ ; -- b", WRITE]),
    )
    .plan();
    assert_eq!(outcome.rewritten, ["SELECT x FROM t WHERE id = $1 LIMIT 1 FOR NO KEY UPDATE"]);
}

#[test]
fn identical_statements_are_promoted_together() {
    let source = function("f", &[READ, WRITE])
        .replace("Ok(())", &format!("query({READ:?}).bind(b).fetch_one(&mut *tx).await?; Ok(())"));
    assert_has(
        &Crate::new(SCHEMA, &source).plan().lock,
        &["promoted = [\"f.t:lock\"]", "L[t: ", "L[t2: "],
    );
}

#[test]
fn a_listed_read_becomes_a_write_unless_that_would_show() {
    let krate = racy();
    assert_eq!(
        krate.write("repmila.toml", "promote = [\"f.t\"]").plan().rewritten,
        ["UPDATE t SET \"x\" = \"x\" WHERE id = $1 RETURNING x"]
    );
    krate.write(
        "migrations/2_stamp.sql",
        "CREATE TRIGGER stamped BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION moddatetime(seen)",
    );
    assert_has(
        &krate.plan().errors,
        &["src/lib.rs:4: `f.t` cannot be promoted to a write", "stamped", "\"f.t:lock\""],
    );
    assert_eq!(krate.write("repmila.toml", "promote = [\"f.t:lock\"]").plan().brief(), "RC");
    assert_has(
        &krate.write("repmila.toml", "\npromote = [\"f.u\"]").plan().errors,
        &["repmila.toml:2", "did you mean `f.t`?"],
    );
}

#[test]
fn a_pin_takes_only_the_promotions_that_it_needs() {
    let pinned = |level: &str| {
        Crate::new(
            SCHEMA,
            &function("f", &[READ, WRITE])
                .replace("transaction]", &format!("transaction(level = {level:?})]")),
        )
        .plan()
    };
    assert_eq!((pinned("RC").brief(), pinned("RC").rewritten.len()), ("RC".to_owned(), 1));
    assert_eq!(
        (pinned("repeatable_read").brief(), pinned("SI").rewritten.len()),
        ("SI".to_owned(), 0)
    );
}

#[test]
fn blind_spots_are_probed() {
    let swap = function(
        "swap",
        &["INSERT INTO t VALUES ($1) ON CONFLICT DO NOTHING", "DELETE FROM t WHERE id = $2"],
    )
    .replace("fetch_one", "execute");
    let bulk = swap.replace("VALUES ($1)", "SELECT unnest($1)");
    assert_eq!(
        Crate::new(SCHEMA, &swap).ungrouped().plan().rewritten,
        ["SELECT 1 FROM \"t\" WHERE (\"id\") IN ((($1)::int)) FOR KEY SHARE"]
    );
    assert_has(
        &Crate::new(SCHEMA, &bulk).ungrouped().plan().rewritten[0],
        &["FROM (SELECT unnest($1)) AS repmila_source(repmila_1)"],
    );
    let hidden = Crate::new(SCHEMA, &swap.replace("VALUES ($1)", "VALUES (random() * 9)"))
        .ungrouped()
        .plan();
    assert_has(
        &hidden.errors,
        &["blind spot of SERIALIZABLE", "does not track", "ignore = [\"t\"]"],
    );

    let schema = "CREATE TABLE cart (id int PRIMARY KEY); CREATE TABLE item (id int PRIMARY KEY, cart int REFERENCES cart ON DELETE CASCADE);";
    let source = function(
        "close",
        &["SELECT count(*) FROM item WHERE cart = $1", "DELETE FROM cart WHERE id = $1"],
    ) + &function("take", &["DELETE FROM item WHERE id = $1"]);
    assert_has(
        &Crate::new(schema, &source).ungrouped().plan().rewritten[0],
        &["SELECT 1 FROM \"item\"", "FROM cart WHERE id = $1", "FOR SHARE"],
    );
}

#[test]
fn sql_built_at_run_time_is_trusted_to_its_declared_template() {
    let source = |template: &str| {
        format!("#[transaction(template = {template:?})] async fn f(tx: &mut Tx<'_>, s: &str) -> Result<()> {{
            query(AssertSqlSafe(s)).execute(&mut *tx).await?; query({WRITE:?}).execute(&mut *tx).await?; Ok(()) }}")
    };
    let krate = Crate::new(SCHEMA, &source("R[X: t{x}] W[X: t{x}]"));
    assert_eq!(krate.plan().brief(), "SI");
    assert_has(&krate.plan().lock, &["trusted = true", "R?[X: t{x}]"]);
    assert_has(
        &krate.source(&source("R[X: t{x}]")).plan().errors,
        &["the declared template lacks `U?[t: t{id}{x}]`"],
    );
}

#[test]
fn a_declared_template_may_rename_rows_and_add_columns_but_no_more() {
    let krate = racy();
    for (template, agrees) in [
        ("R[Row: T{ID, X, seen}] U[Row: T{id}{x, seen}]", true),
        ("R[X: t{id, x}] W[X: t{x}]", true),
        ("R[X: t{id, x}] U[Y: t{id}{x}]", false),
        ("R[X: t{id}] U[X: t{id}{x}]", false),
        ("U[X: t{id}{x}] R[X: t{id, x}]", false),
        ("L[X: t{id, x}] U[X: t{id}{x}]", false),
        ("R[X: t{id, x}] U[X: t{id}{x}] U[Z: u{id}{y}]", false),
    ] {
        let outcome = krate
            .source(
                &function("f", &[READ, WRITE])
                    .replace("transaction]", &format!("transaction(template = {template:?})]")),
            )
            .plan();
        assert_eq!(
            outcome.errors.contains("disagrees with the SQL"),
            !agrees,
            "{template}: {outcome:?}"
        );
        assert_eq!(outcome.errors.is_empty(), agrees, "{template}: {outcome:?}");
    }
}

#[test]
fn ignored_tables_and_columns_leave_the_analysis_and_enter_the_lock_file() {
    let statements = [
        "SELECT y FROM u FOR UPDATE SKIP LOCKED",
        "SELECT max(seen) FROM t",
        "UPDATE t SET seen = now() WHERE id = $1",
    ];
    let krate = Crate::new(SCHEMA, &function("f", &statements));
    assert_eq!(krate.write("repmila.toml", "ignore = [\"u\"]").plan().brief(), "SSI");
    let outcome = krate.write("repmila.toml", "ignore = [\"u\", \"t.seen\"]").plan();
    assert_eq!(outcome.brief(), "RC");
    assert_has(&outcome.lock, &["ignore = [\"t.seen\", \"u\"]"]);
    assert_has(
        &krate.write("repmila.toml", "ignore = [\"t.sen\"]").plan().errors,
        &["repmila.toml:1", "did you mean `seen`?"],
    );
}

#[test]
fn a_write_of_an_ignored_column_matters_only_where_it_could_hide_a_race() {
    let touch = "UPDATE t SET seen = now() WHERE id = $1";
    let on_pool =
        format!("async fn touch(pool: &PgPool) {{ query({touch:?}).execute(pool).await; }}");
    let krate = Crate::new(SCHEMA, &(function("f", &[READ, WRITE]) + &on_pool));
    assert_eq!(krate.write("repmila.toml", "ignore = [\"t.seen\"]").plan().warnings, "");
    let outcome = krate
        .source(
            &(function("f", &["SELECT sum(x) FROM t", WRITE])
                + &function("g", &[touch])
                + &on_pool),
        )
        .plan();
    assert_eq!(outcome.brief(), "SSI SSI");
    assert_has(&outcome.warnings, &["outside the guarantee and touches `t`"]);
}

#[test]
fn statements_outside_are_listed_if_they_touch_analysed_tables() {
    let outside = r#"
        async fn on_pool(pool: &PgPool) { query("DELETE FROM t").execute(pool).await; query("DELETE FROM u").execute(pool).await; }
        async fn by_hand(pool: &PgPool) { let mut tx = pool.begin().await?; shared(&mut *tx).await; tx.commit().await }
        async fn shared(db: impl PgExecutor<'_>) { query("SELECT x FROM t").execute(db).await; }
        async fn managed(tx: &mut Tx<'_>) { query("SELECT seen FROM t").execute(&mut *tx).await; }
        struct Repo<'a> { tx: &'a mut Tx<'a> } impl Repo<'_> { async fn all(&mut self) { query("TABLE t").execute(&mut *self.tx).await; } }
        #[cfg(test)] mod tests { async fn set_up(pool: &PgPool) { sqlx::query("DELETE FROM t").execute(pool).await; } }"#;
    let krate = Crate::new(SCHEMA, &(function("f", &[WRITE]) + outside));
    let listed = |text: &str| {
        text.lines()
            .filter_map(|line| {
                line.strip_suffix(
                    ": this statement is outside the guarantee and touches `t` [RP702]",
                )
            })
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(listed(&krate.plan().warnings), "src/lib.rs:8 src/lib.rs:10");
    assert_eq!(
        listed(&krate.write("repmila.toml", "unmanaged = \"deny\"").plan().errors),
        "src/lib.rs:8 src/lib.rs:10"
    );
    assert_eq!(krate.write("repmila.toml", "unmanaged = \"allow\"").plan().warnings, "");
}

#[test]
fn the_recorded_plan_runs_even_when_a_lower_one_exists() {
    let krate = racy();
    let outcome = krate.unpromoted().accept().write("repmila.toml", "").plan();
    assert_eq!((outcome.brief(), outcome.rewritten.len()), ("SI".to_owned(), 0));
    assert_has(&outcome.warnings, &["repmila.lock:1: the lock file is out of date"]);
    assert_eq!(
        krate.accept().source(&format!("\n\n{}", function("f", &[READ, WRITE]))).plan().warnings,
        ""
    );
}

#[test]
fn a_new_function_builds_only_if_the_others_can_stay_as_recorded() {
    let old = function("copy", &[READ, "UPDATE u SET y = $2 WHERE id = $1"]);
    let krate = Crate::new(SCHEMA, &old);
    let harmless = krate
        .accept()
        .source(&(old.clone() + &function("peek", &["SELECT y FROM u WHERE id = $1"])))
        .plan();
    assert_eq!(harmless.brief(), "RC RC");
    assert_has(&harmless.warnings, &["out of date for `peek`"]);
    let forcing = krate
        .source(&(old + &function("reset", &[WRITE, "UPDATE u SET y = 0 WHERE id = $1"])))
        .plan();
    assert_has(
        &forcing.errors,
        &[
            "src/lib.rs:9:",
            "beside `reset`, `copy` is not safe as accepted",
            "help: promote \"copy.t:lock\"",
            "help: raise `copy`",
            "`repmila lock`",
        ],
    );
}

#[test]
fn a_level_lowered_by_hand_in_the_lock_file_is_refused() {
    let krate = racy();
    let lock = krate.unpromoted().plan().lock.replace("repeatable_read", "read_committed");
    assert_has(
        &krate.write("repmila.lock", lock).plan().errors,
        &["lost update: `f` is not safe as accepted"],
    );
}

/// The crate that `format-1.lock` was written for.
fn with_format_1_lock() -> Crate {
    let source = function("f", &[READ, WRITE])
        + &function("g", &["SELECT \"y\" FROM u", "DELETE FROM u WHERE id = $1"]);
    let krate = Crate::new(SCHEMA, &source);
    krate
        .write("repmila.toml", "ignore = [\"t.seen\"]")
        .write("repmila.lock", include_str!("../data/format-1.lock"));
    krate
}

/// Format 1 has no terms. That must not make its functions count as changed.
#[test]
fn a_lock_file_of_format_1_opens_whole() {
    let outcome = with_format_1_lock().plan();
    assert_eq!(outcome.brief(), "RC SSI");
    assert_eq!(outcome.rewritten, [format!("{READ} FOR NO KEY UPDATE")]);
    assert_eq!(outcome.warnings, "");
}

/// With `promote = "none"`, a fresh plan would run `f` at REPEATABLE READ and with no lock.
#[test]
fn a_lock_file_of_format_1_keeps_its_plan_against_the_settings() {
    let krate = with_format_1_lock();
    let outcome = krate.write("repmila.toml", "ignore = [\"t.seen\"]\npromote = \"none\"").plan();
    assert_eq!((outcome.level("f"), outcome.rewritten.len()), ("RC", 1));
}

#[test]
fn a_lock_file_of_format_2_opens_whole() {
    let stored = include_str!("../data/format-2.lock");
    let source = function("claim", &["SELECT count(*) FROM t", "INSERT INTO u VALUES ($1, $2)"])
        + &function("release", &["DELETE FROM u WHERE y = $1", "INSERT INTO t VALUES ($1)"]);
    let outcome = Crate::new(SCHEMA, &source).write("repmila.lock", stored).plan();
    assert_eq!((outcome.lock.as_str(), outcome.warnings.as_str()), (stored, ""));
}

#[test]
fn the_settings_of_the_first_release_open_whole() {
    let stored = include_str!("../data/first-release.toml");
    let outcome = racy().write("repmila.toml", stored).plan();
    assert_eq!(outcome.brief(), "RC");
    assert_has(&outcome.lock, &["ignore = [\"t.seen\"]", "promoted = [\"f.t:lock\"]"]);
}

#[test]
fn other_services_are_taken_as_fixed() {
    let theirs =
        Crate::new(SCHEMA, &function("copy", &[READ, "UPDATE u SET y = $2 WHERE id = $1"]));
    let ours = Crate::new(SCHEMA, &function("sum", &[READ, "SELECT y FROM u WHERE id = $1"]));
    ours.write("repmila.toml", "others = [\"their.lock\"]");
    assert_has(
        &ours.plan().errors,
        &["repmila.toml:1: no other service has a lock file at `their.lock`"],
    );
    let writer = Crate::new(SCHEMA, &function("set", &[WRITE, "UPDATE u SET y = 0 WHERE id = $1"]));
    assert_eq!(ours.write("their.lock", writer.plan().lock).plan().brief(), "SI");
    let outcome = writer
        .write("repmila.toml", "others = [\"their.lock\"]")
        .write("their.lock", theirs.plan().lock)
        .plan();
    assert_has(
        &outcome.errors,
        &["`copy (in their.lock)` is not safe at READ COMMITTED", "deploy that first"],
    );
}

#[test]
fn other_services_run_on_this_schema_whatever_theirs_was() {
    let view = "CREATE VIEW v AS SELECT y FROM u;";
    let theirs = Crate::new(
        &format!("{SCHEMA}{view}"),
        &(function("bump", &["UPDATE u SET y = y + 1 WHERE id = $1"])
            + &function("all", &["TABLE v"])),
    );
    let ours = Crate::new(
        &format!("{SCHEMA}{view}"),
        &function("sum", &[READ, "SELECT y FROM u WHERE id = $1 FOR SHARE"]),
    );
    ours.write("repmila.toml", "others = [\"their.lock\"]\npromote = \"none\"")
        .write("their.lock", theirs.plan().lock);
    assert_eq!(ours.plan().brief(), "RC");
    let migrated = |sql: &str| ours.write("migrations/2_next.sql", sql).plan().brief();
    let trigger = "CREATE FUNCTION echo() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN UPDATE t SET x = 0; RETURN NULL; END $$;
        CREATE TRIGGER echo AFTER UPDATE ON u EXECUTE FUNCTION echo()";
    assert_eq!(migrated(trigger), "SI");
    assert_has(
        &migrated("ALTER TABLE u DROP CONSTRAINT u_pkey"),
        &["`bump (in their.lock)` is not safe"],
    );
    assert_has(
        &migrated("CREATE OR REPLACE VIEW v AS SELECT x AS y FROM t"),
        &["`v` reads or writes other things"],
    );
}

#[test]
fn crates_of_a_workspace_are_joined_or_declared_separate() {
    let root = Crate::new(SCHEMA, "");
    root.write("Cargo.toml", "[workspace]\nmembers = [\"crates/*\"]");
    let prelude = "use repmila_sqlx::*; use sqlx::*;";
    let helper = format!(
        "pub async fn set(tx: &mut Tx<'_>, k: i32) -> Result<()> {{ query({WRITE:?}).bind(k).fetch_one(&mut *tx).await?; Ok(()) }}"
    );
    let reader = function("sum", &[READ, "SELECT x FROM t WHERE id = $2"]);
    let writer = function("both", &[WRITE]).replace("Ok(())", "the_store::set(tx, b).await");
    for (folder, name, source) in [("a", "the-store", reader + &helper), ("b", "web", writer)] {
        root.write(
            &format!("crates/{folder}/Cargo.toml"),
            format!("[package]\nname = \"{name}\"\n[build-dependencies]\nrepmila-build = \"0.1\""),
        );
        root.write(&format!("crates/{folder}/src/lib.rs"), format!("{prelude}{source}"))
            .write(&format!("crates/{folder}/migrations/1_a.sql"), SCHEMA);
    }
    let first = || plan(&root.path().join("crates/a"));
    assert_has(
        &first().errors,
        &["not planned together", "crates = [\"crates/a\", \"crates/b\"]", "crates = []"],
    );
    root.write("crates/b/repmila.toml", "crates = []");
    assert_eq!(first().levels, [("sum".to_owned(), "RC")]);
    root.write("crates/b/repmila.toml", "crates = [\"crates/*\"]");
    assert_has(&first().errors, &["repmila.toml:1", "`crates/*` matches no crate"]);
    let joined = [("sum".to_owned(), "SI"), ("web::both".to_owned(), "RC")];
    root.write("crates/b/repmila.toml", "crates = [\"../a\"]");
    assert_eq!(first().levels, joined);
    root.write("crates/b/repmila.toml", "").write("repmila.toml", "crates = [\"crates/*\"]");
    assert_eq!(first().levels, joined);
    assert_eq!(first().lock, plan(&root.path().join("crates/b")).lock);
}

#[test]
fn functions_in_test_code_stay_out_of_the_plan() {
    let tests =
        format!("#[cfg(test)] mod tests {{ use super::*; {} }}", function("reset", &[WRITE]));
    assert_eq!(
        Crate::new(SCHEMA, &(function("f", &[READ]) + &tests)).plan().levels,
        [("f".to_owned(), "RC")]
    );
}
