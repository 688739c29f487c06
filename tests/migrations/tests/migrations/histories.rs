//! Generated and written histories leave the model and the server in agreement.

use repmila_migration_tests::{Bench, Tally};

use crate::model;

#[tokio::test]
async fn generated_histories_leave_the_schema_that_the_build_reads() {
    let mut bench = Bench::new().await.unwrap();
    let mut tally = Tally::default();
    for seed in 0..25 {
        let outcome = bench.generated(seed).await.unwrap();
        if outcome.refusals.is_empty() {
            let history = outcome.migrations.join("\n");
            assert!(
                outcome.differences.is_empty(),
                "seed {seed}: {:#?}\n{history}",
                outcome.differences
            );
        }
        tally += outcome.tally;
    }
    // A build that refused every history, or was sure of nothing, would never differ.
    assert!(tally.comparisons >= 80 && tally.sure > 10 * tally.possible, "{tally:?}");
}

/// The control: each of these is a mistake that a replay could make.
#[tokio::test]
async fn the_comparison_fails_when_the_model_misses_a_statement() {
    let start = "CREATE TYPE mood AS ENUM ('a'); CREATE TABLE t (a int UNIQUE, m mood); CREATE INDEX i ON t (m);";
    let missed = [
        ("ALTER TABLE t DROP CONSTRAINT t_a_key", "unique key (a) is not in the database"),
        ("ALTER INDEX i RENAME TO j", "index i of t is only in the model"),
        ("ALTER TABLE t ADD CHECK (a > 0)", "constraint t_a_check of t is not in the model"),
        ("CREATE TABLE u ()", "relation u is not in the model"),
        ("CREATE SCHEMA app; ALTER TYPE mood SET SCHEMA app", "type \"mood\" does not exist"),
    ];
    let mut bench = Bench::new().await.unwrap();
    for (statement, expected) in missed {
        bench.reset().await.unwrap();
        bench.run(&format!("{start} {statement}")).await.unwrap();
        let differences = model(start).compare(bench.pool()).await.unwrap().differences;
        assert!(
            differences.iter().any(|line| line.contains(expected)),
            "{statement}: {differences:?}"
        );
        let complete = model(&format!("{start} {statement}"));
        assert_eq!(complete.compare(bench.pool()).await.unwrap().differences, [""; 0]);
    }
}

/// The model must agree with the server, and be sure of everything.
async fn assert_exact(bench: &mut Bench, migration: &str) {
    bench.reset().await.unwrap();
    bench.run(migration).await.unwrap();
    let comparison = model(migration).compare(bench.pool()).await.unwrap();
    assert_eq!((comparison.differences, comparison.possible), (Vec::new(), 0), "{migration}");
}

#[tokio::test]
async fn the_usual_guards_are_worked_out_either_way() {
    let start = "CREATE TYPE mood AS ENUM ('a'); CREATE TABLE p (id int PRIMARY KEY);
        CREATE TABLE t (a int CONSTRAINT k UNIQUE, b text, p int REFERENCES p); CREATE POLICY own ON t;
        CREATE TRIGGER quiet BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();";
    // Each guard is tried with the name of something that exists, and with another.
    let guards = [
        ("EXISTS (SELECT 1 FROM pg_constraint WHERE conname = '?')", "k"),
        (
            "NOT EXISTS (SELECT FROM pg_constraint WHERE conname = '?' AND conrelid = 't'::regclass)",
            "k",
        ),
        (
            "EXISTS (SELECT FROM pg_constraint WHERE conname = '?' AND confdeltype <> 'c')",
            "t_p_fkey",
        ),
        (
            "EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.relname = '?' AND n.nspname = 'public')",
            "k",
        ),
        (
            "NOT EXISTS (SELECT * FROM pg_indexes WHERE schemaname = current_schema() AND indexname = '?' LIMIT 1)",
            "k",
        ),
        (
            "EXISTS (SELECT 1 FROM pg_catalog.pg_trigger WHERE tgname = '?' AND NOT tgisinternal)",
            "quiet",
        ),
        ("EXISTS (SELECT 1 FROM pg_type WHERE typname IN ('?', 'other'))", "mood"),
        ("EXISTS (SELECT 1 FROM pg_policies WHERE tablename = 't' AND policyname = '?')", "own"),
        (
            "EXISTS (SELECT 1 FROM information_schema.columns WHERE table_name = 't' AND column_name = '?' AND data_type = 'text')",
            "b",
        ),
        (
            "EXISTS (SELECT 1 FROM information_schema.table_constraints WHERE constraint_name = '?')",
            "k",
        ),
        (
            "EXISTS (SELECT 1 FROM information_schema.tables WHERE table_schema = 'public' AND table_name = '?')",
            "p",
        ),
        (
            "(SELECT count(*) FROM pg_attribute WHERE attrelid = 't'::regclass AND attname = '?') = 0",
            "a",
        ),
        ("to_regclass('public.?') IS NULL", "t"),
        ("to_regtype('?') IS NOT NULL AND NOT false", "mood"),
    ];
    let mut bench = Bench::new().await.unwrap();
    for (guard, existing) in guards {
        for name in [existing, "absent"] {
            let guard = guard.replace('?', name);
            let block = format!(
                "IF {guard} THEN ALTER TABLE t ADD UNIQUE (b); ELSE ALTER TABLE t DROP CONSTRAINT k; END IF;"
            );
            assert_exact(&mut bench, &format!("{start} DO $$ BEGIN {block} END $$")).await;
        }
    }
}

#[tokio::test]
async fn handlers_variables_and_returns_are_followed() {
    let blocks = [
        "ALTER TABLE t ADD CONSTRAINT j UNIQUE (b); EXCEPTION WHEN duplicate_table THEN NULL;",
        // The error undoes the statement before it, and the handler runs.
        "ALTER TABLE t ADD UNIQUE (b); ALTER TABLE t ADD CONSTRAINT k UNIQUE (b);
         EXCEPTION WHEN duplicate_object OR SQLSTATE '42P07' THEN CREATE INDEX ON t (b);",
        "ALTER TABLE t RENAME gone TO c; DROP TABLE t; EXCEPTION WHEN undefined_column THEN RAISE NOTICE 'done before';",
        "SELECT count(*) INTO n FROM pg_constraint WHERE conname = 'k'; IF n > 0 THEN ALTER TABLE t DROP CONSTRAINT k; END IF;",
        "PERFORM 1 FROM pg_class WHERE relname = 'u'; IF NOT FOUND THEN CREATE TABLE u (a int PRIMARY KEY); END IF;",
        "IF to_regclass('k') IS NOT NULL THEN RETURN; END IF; DROP TABLE t;",
        "IF EXISTS (SELECT FROM t) THEN RAISE EXCEPTION 'not empty'; END IF; EXECUTE 'ALTER TABLE t ADD UNIQUE (b)';",
    ];
    let mut bench = Bench::new().await.unwrap();
    for block in blocks {
        let table = "CREATE TABLE t (a int CONSTRAINT k UNIQUE, b int);";
        assert_exact(&mut bench, &format!("{table} DO $$ DECLARE n int; BEGIN {block} END $$"))
            .await;
    }
}

#[tokio::test]
async fn keys_go_with_what_they_depend_on() {
    let drops = [
        "DROP TYPE mood CASCADE",
        "DROP FUNCTION half(int4) CASCADE",
        "DROP SCHEMA app CASCADE",
        "DROP EXTENSION citext CASCADE",
        "DROP COLLATION plain CASCADE",
        "ALTER TABLE t DROP a CASCADE",
        "ALTER TABLE t DROP CONSTRAINT t_a_key CASCADE",
        "DROP TABLE t CASCADE; CREATE OR REPLACE VIEW v AS SELECT 1 AS other",
    ];
    let start = r#"CREATE SCHEMA app; CREATE EXTENSION citext; CREATE TYPE app.mood AS ENUM ('a');
        CREATE COLLATION plain FROM "C"; SET LOCAL search_path = public, app; CREATE DOMAIN feeling AS mood;
        CREATE FUNCTION half(int) RETURNS int IMMUTABLE RETURN $1 / 2;
        CREATE TABLE t (a int UNIQUE, f feeling, e citext, s text COLLATE plain, x int,
            h int GENERATED ALWAYS AS (half(x)) STORED UNIQUE, UNIQUE (x, f), UNIQUE (x, e), UNIQUE (x, s));
        CREATE UNIQUE INDEX ON t (half(a)); CREATE TABLE c (a int REFERENCES t (a) ON DELETE CASCADE);
        CREATE VIEW v AS SELECT a, f FROM t; CREATE VIEW w AS SELECT f FROM v;"#;
    let mut bench = Bench::new().await.unwrap();
    for drop in drops {
        assert_exact(&mut bench, &format!("{start} {drop}")).await;
    }
}

/// On an older server these statements are errors, and that is all there is to check.
#[tokio::test]
async fn unenforced_and_temporal_keys_agree_with_the_servers_that_have_them() {
    let migration = "CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE c (a int REFERENCES p NOT ENFORCED,
            b int REFERENCES p ON DELETE CASCADE NOT ENFORCED, d int REFERENCES p);
        ALTER TABLE c ALTER CONSTRAINT c_b_fkey ENFORCED, ALTER CONSTRAINT c_d_fkey NOT ENFORCED;
        CREATE TABLE room (id int4range, during daterange, PRIMARY KEY (id, during WITHOUT OVERLAPS));
        CREATE TABLE stay (room int4range, during daterange, FOREIGN KEY (room, PERIOD during) REFERENCES room);";
    let mut bench = Bench::new().await.unwrap();
    let version = sqlx::query_scalar("SELECT current_setting('server_version_num')::int");
    let version: i32 = version.fetch_one(bench.pool()).await.unwrap();
    if version >= 180_000 {
        assert_exact(&mut bench, migration).await;
    } else {
        assert!(bench.run(migration).await.is_err());
    }
}
