//! `Db::verify` names each change that is made behind the build's back, and nothing else.

use repmila_migration_tests::Bench;
use sqlx::postgres::PgPoolOptions;

use crate::model;

const SCHEMA: &str = r#"
    CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
    CREATE FUNCTION round(int, int, int) RETURNS int STABLE RETURN 1;
    CREATE DOMAIN code AS text;
    CREATE TABLE owner (b int, a int, "Mail" varchar(99), gone int, twice int GENERATED ALWAYS AS (a*2) STORED,
        PRIMARY KEY (b, a) INCLUDE ("Mail"), UNIQUE (a, b));
    ALTER TABLE owner DROP gone;
    CREATE UNIQUE INDEX by_mail ON owner (lower("Mail")) WHERE b IN (1, 2);
    CREATE POLICY mine ON owner USING (a BETWEEN 1 AND 5);
    CREATE TABLE event (id int PRIMARY KEY, a int, b int,
        FOREIGN KEY (b, a) REFERENCES owner ON DELETE CASCADE) PARTITION BY RANGE (id);
    CREATE TABLE early PARTITION OF event FOR VALUES FROM (0) TO (9);
    CREATE TABLE late PARTITION OF event DEFAULT;
    CREATE TABLE note (id serial PRIMARY KEY, name text UNIQUE, tag code, size int);
    CREATE TRIGGER stamp BEFORE UPDATE OF size ON note FOR EACH ROW WHEN (new.size > 0) EXECUTE FUNCTION touch();
    CREATE POLICY known ON note USING (size IN (SELECT a FROM owner));
    CREATE TABLE pass (id uuid DEFAULT gen_random_uuid(), holder int NOT NULL, state varchar(9) DEFAULT 'live',
        lost bool DEFAULT false, grade bigint DEFAULT 0, gone date);
    CREATE UNIQUE INDEX ON pass (holder) WHERE state = 'live' AND NOT lost AND grade = 0 AND gone IS NULL;
    CREATE VIEW summary AS SELECT count(*) FROM event WHERE a > 0;
    CREATE RULE mute AS ON DELETE TO summary DO INSTEAD NOTHING;"#;

/// The differences that `Db::verify` finds after `change`, for a role with no privileges.
async fn differences(bench: &mut Bench, change: &str) -> Vec<String> {
    bench.reset().await.unwrap();
    bench.run(&format!("{SCHEMA} GRANT USAGE ON SCHEMA public TO public; {change}")).await.unwrap();
    let settings = [
        ("role", "pg_read_all_settings"),
        ("default_transaction_read_only", "on"),
        ("search_path", "app,public"),
    ];
    let options = (*bench.pool().connect_options()).clone().options(settings);
    let pool = PgPoolOptions::new().max_connections(1).connect_with(options).await.unwrap();
    model(SCHEMA).verify(&pool).await.unwrap()
}

/// Each change must be reported, in a line with the text beside it.
async fn assert_reported(changes: &[(&str, &str)]) {
    let mut bench = Bench::new().await.unwrap();
    for (change, expected) in changes {
        let found = differences(&mut bench, change).await;
        assert!(found.iter().any(|line| line.contains(expected)), "{change}: {found:#?}");
    }
}

#[tokio::test]
async fn what_the_analysis_does_not_rest_on_is_no_difference() {
    let harmless = [
        "",
        "CREATE INDEX ON owner (a); CREATE TABLE unrelated (); ALTER TABLE owner ADD CHECK (a > 0)",
        "ALTER TABLE note ALTER size SET DEFAULT 3; ALTER INDEX by_mail RENAME TO other",
        "ALTER POLICY mine ON owner USING ((owner.a >= 1) AND (a <= 5))",
    ];
    let mut bench = Bench::new().await.unwrap();
    for change in harmless {
        assert_eq!(differences(&mut bench, change).await, [""; 0], "{change}");
    }
}

#[tokio::test]
async fn a_changed_type_is_shown_as_the_database_has_it_and_as_the_build_did() {
    let mut bench = Bench::new().await.unwrap();
    assert_eq!(
        differences(&mut bench, "ALTER TABLE note ALTER name TYPE char(4)").await,
        [
            "public.note: column name of type bpchar(4) is only in the database",
            "public.note: column name of type text is not in the database",
        ]
    );
}

#[tokio::test]
async fn changed_columns_are_reported() {
    assert_reported(&[
        ("ALTER TABLE note RENAME name TO title", "column name of type text is not in"),
        (r#"ALTER TABLE note ALTER name TYPE text COLLATE "C""#, "the collation of column name (C) is only in"),
        ("ALTER TABLE note DROP tag; DROP DOMAIN code; CREATE DOMAIN code AS bpchar; ALTER TABLE note ADD tag code", "type code over bpchar is only in"),
        ("ALTER TABLE note ALTER id SET DEFAULT 1", "the default of column id (a fresh value) is not in"),
        ("ALTER TABLE note ALTER id SET DEFAULT nextval('note_id_seq') % 5", "(a fresh value) is not in"),
        ("ALTER TABLE note ALTER name SET DEFAULT 'x'", "the default of column name (x) is only in"),
        ("ALTER TABLE pass ALTER id SET DEFAULT md5('a')::uuid", "column id (a random value) is not in"),
        ("ALTER TABLE pass ALTER holder DROP NOT NULL", "the NOT NULL of column holder is not in"),
        ("ALTER TABLE pass ALTER state SET DEFAULT 'held'", "the default of column state (live) is not in"),
        ("ALTER TABLE pass ALTER gone SET DEFAULT now()", "the default of column gone is only in"),
        ("ALTER TABLE note ALTER size SET DEFAULT round(1, 2, 3)", "a call of round by a default or check is only in"),
        ("ALTER TABLE owner ALTER twice DROP EXPRESSION", "the generation of column twice from (a)"),
        ("ALTER TABLE owner DROP twice, ADD twice int GENERATED ALWAYS AS (a * 3) STORED", "[(a * 3)] is only in"),
    ])
    .await;
}

#[tokio::test]
async fn changed_keys_are_reported() {
    assert_reported(&[
        ("CREATE UNIQUE INDEX ON owner (a)", "public.owner: unique key (a) is only in"),
        ("ALTER TABLE event DROP CONSTRAINT event_pkey", "public.event: unique key (id) is not in"),
        ("ALTER TABLE owner ADD UNIQUE (a) DEFERRABLE", "a unique index over (a) DEFERRABLE [a] is only in"),
        ("ALTER TABLE note DROP CONSTRAINT note_name_key, ADD UNIQUE NULLS NOT DISTINCT (name)", "NULLS NOT DISTINCT is only in"),
        (r#"DROP INDEX by_mail; CREATE UNIQUE INDEX ON owner (upper("Mail")) WHERE b IN (1, 2)"#, "upper"),
        (r#"DROP INDEX by_mail; CREATE UNIQUE INDEX ON owner (lower("Mail")) WHERE b IN (1, 3)"#, "ARRAY[1, 3]"),
        ("ALTER TABLE note ADD EXCLUDE (size WITH =)", "an exclusion constraint over (size) WITH (=)"),
        (
            "CREATE TABLE link (id int REFERENCES event ON UPDATE SET NULL DEFERRABLE)",
            "foreign key public.link (id) REFERENCES public.event (id) ON DELETE NO ACTION ON UPDATE SET NULL DEFERRABLE is only in",
        ),
    ])
    .await;
}

#[tokio::test]
async fn changed_triggers_are_reported() {
    let stamp = |definition| {
        format!("CREATE OR REPLACE TRIGGER stamp {definition} EXECUTE FUNCTION touch()")
    };
    assert_reported(&[
        (
            "CREATE TRIGGER own AFTER INSERT ON early EXECUTE FUNCTION touch()",
            "public.early: trigger own",
        ),
        (
            &stamp("AFTER UPDATE OF size ON note FOR EACH ROW WHEN (new.size > 0)"),
            "(AFTER UPDATE OF size FOR",
        ),
        (&stamp("BEFORE UPDATE ON note FOR EACH ROW WHEN (new.size > 0)"), "(BEFORE UPDATE FOR"),
        (
            &stamp("BEFORE INSERT OR UPDATE OF size ON note FOR EACH ROW WHEN (new.size > 0)"),
            "INSERT OR UPDATE",
        ),
        (
            &stamp("BEFORE UPDATE OF size ON note FOR EACH ROW WHEN (old.size > 0)"),
            "WHEN clause of trigger stamp [(old.size > 0)]",
        ),
        (
            "ALTER TABLE early DISABLE TRIGGER ALL",
            "public.early: a disabled trigger of a foreign key is only in",
        ),
        ("ALTER TABLE note DISABLE TRIGGER stamp", "calling public.touch, disabled) is only in"),
    ])
    .await;
}

#[tokio::test]
async fn changed_views_policies_and_rules_are_reported() {
    assert_reported(&[
        (
            "CREATE OR REPLACE VIEW summary AS SELECT count(*) FROM owner WHERE a > 0",
            "a use of public.owner by the view is only in",
        ),
        (
            "CREATE OR REPLACE VIEW summary AS SELECT count(*) FROM event",
            "a read by the view of public.event (a) is not in",
        ),
        ("DROP VIEW summary; CREATE TABLE summary ()", "public.summary: is not a view in"),
        ("DROP POLICY mine ON owner", "policy mine is not in"),
        ("ALTER POLICY mine ON owner USING (a BETWEEN 1 AND 6)", "the USING clause of policy mine"),
        (
            "ALTER POLICY known ON note USING (size IN (SELECT b FROM owner))",
            "by policy known of public.owner (b) is only in",
        ),
        (
            "CREATE OR REPLACE RULE mute AS ON UPDATE TO summary DO INSTEAD NOTHING",
            "rule mute ON UPDATE is only in",
        ),
    ])
    .await;
}

#[tokio::test]
async fn changed_functions_and_tables_are_reported() {
    let app = "CREATE SCHEMA app; GRANT USAGE ON SCHEMA app TO public;";
    assert_reported(&[
        ("CREATE OR REPLACE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN OLD; END'", "another body"),
        ("ALTER FUNCTION round(int, int, int) VOLATILE", "public.round: the function has another volatility"),
        ("DROP FUNCTION round(int, int, int)", "public.round: the function is not in"),
        ("DROP TABLE late", "public.event: child table public.late is not in"),
        ("CREATE TABLE base (); ALTER TABLE note INHERIT base", "parent table public.base is only in"),
        (&format!("{app} CREATE TABLE app.owner ()"), "public.owner: the connection's search_path finds this name in schema app"),
        (&format!("{app} CREATE FUNCTION app.touch() RETURNS int RETURN 1"), "public.touch: the connection's search_path"),
    ])
    .await;
}
