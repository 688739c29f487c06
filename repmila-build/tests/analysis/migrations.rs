//! How migrations are replayed. `tests/migrations` compares the result with PostgreSQL's.

use repmila_build::__private::{Files, Schema, load_schema};

use crate::support::{Crate, function};

/// The schema that these migrations leave, and the messages of the build's errors.
fn replay(migrations: &[&str]) -> (Schema, Vec<String>) {
    let folder = tempfile::tempdir().unwrap();
    for (number, text) in migrations.iter().enumerate() {
        std::fs::write(folder.path().join(format!("{number}_step.sql")), text).unwrap();
    }
    let (schema, errors) = load_schema(&[folder.path().to_owned()], &mut Files::default());
    (schema, errors.into_iter().map(|error| error.problem.message).collect())
}

fn schema(migrations: &[&str]) -> Schema {
    let (schema, errors) = replay(migrations);
    assert_eq!(errors, [""; 0], "{migrations:?}");
    schema
}

/// The names of the tables that have a key which identifies a row.
fn keyed_tables(migrations: &[&str]) -> Vec<String> {
    let schema = schema(migrations);
    let keyed = schema.ids().filter(|id| !schema.identities(*id).is_empty());
    keyed.map(|id| schema[id].current_name().to_string()).collect()
}

fn template(migration: &str, sql: &str) -> String {
    Crate::new(migration, &function("f", &[sql])).plan().templates.concat()
}

/// A DO block whose guard depends on the data.
fn unsure(statements: &str) -> String {
    format!("DO $$ BEGIN IF EXISTS (SELECT FROM t) THEN {statements} END IF; END $$;")
}

#[test]
fn a_key_that_may_be_missing_identifies_no_row() {
    let histories = [
        format!("CREATE TABLE t (a int); {}", unsure("ALTER TABLE t ADD UNIQUE (a);")),
        format!("CREATE TABLE t (a int UNIQUE); {}", unsure("ALTER TABLE t DROP CONSTRAINT t_a_key;")),
        format!("CREATE TABLE t (a int); {} CREATE UNIQUE INDEX IF NOT EXISTS i ON t (a);", unsure("CREATE INDEX i ON t (a);")),
        // Duplicate rows would make the statement fail, and the handler hides that.
        "CREATE TABLE t (a int); DO $$ BEGIN ALTER TABLE t ADD UNIQUE (a); EXCEPTION WHEN others THEN NULL; END $$".to_owned(),
        "CREATE TABLE t (a int); DO $$ BEGIN CREATE ROLE app; ALTER TABLE t ADD UNIQUE (a); EXCEPTION WHEN duplicate_object THEN NULL; END $$".to_owned(),
        "CREATE TABLE t (a int); DO $$ BEGIN IF random() > 0.5 THEN RETURN; END IF; ALTER TABLE t ADD UNIQUE (a); END $$".to_owned(),
    ];
    for history in histories {
        let schema = schema(&[&history]);
        let table = schema.ids().next().unwrap();
        assert!(schema.identities(table).is_empty(), "{history}");
        assert!(
            schema[table].indexes.iter().any(|index| index.is_unique()),
            "it may still clash: {history}"
        );
    }
}

#[test]
fn a_foreign_key_that_may_have_been_recreated_has_the_actions_of_both() {
    let start =
        "CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE t (p int CONSTRAINT k REFERENCES p);";
    let recreate = unsure(
        "ALTER TABLE t DROP CONSTRAINT k; ALTER TABLE t ADD CONSTRAINT k FOREIGN KEY (p) REFERENCES p ON DELETE CASCADE;",
    );
    let found = template(&format!("{start} {recreate}"), "DELETE FROM p WHERE id = $1");
    assert!(found.contains("cascade R[*: t") && found.contains("cascade D[*: t"), "{found}");
}

#[test]
fn a_foreign_key_cascades_only_while_it_is_enforced() {
    let start = "CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE t (p int REFERENCES p ON DELETE CASCADE NOT ENFORCED);";
    let cascades = |then: &str| {
        template(&format!("{start} {then}"), "DELETE FROM p WHERE id = $1").contains("cascade D")
    };
    assert!(!cascades(""));
    assert!(cascades("ALTER TABLE t ALTER CONSTRAINT t_p_fkey ENFORCED"));
    assert!(cascades(&unsure("ALTER TABLE t ALTER CONSTRAINT t_p_fkey ENFORCED;")));
}

#[test]
fn a_change_that_cannot_be_merely_possible_stops_the_build() {
    let start = "CREATE TABLE t (a int); CREATE VIEW v AS SELECT 1 AS a;";
    let changes = [
        ("ALTER TABLE t RENAME a TO b;", "the column `a` is renamed under a condition"),
        ("ALTER TABLE t RENAME TO u;", "`t` is renamed or moved under a condition"),
        (
            "CREATE OR REPLACE VIEW v AS SELECT a FROM t;",
            "the view `v` is replaced under a condition",
        ),
        ("DROP TABLE t; CREATE TABLE t (b int);", "`t` is defined again"),
        ("SET search_path = app;", "`search_path` is set under a condition"),
        (
            "CREATE TRIGGER d INSTEAD OF INSERT ON v FOR EACH ROW EXECUTE FUNCTION f();",
            "the INSTEAD OF trigger `d` is made or dropped under a condition",
        ),
    ];
    for (change, expected) in changes {
        let (_, errors) = replay(&[start, &unsure(change)]);
        assert!(
            matches!(errors.as_slice(), [only] if only.starts_with(expected)),
            "{change}: {errors:?}"
        );
    }
}

#[test]
fn the_search_path_lasts_as_long_as_in_postgresql() {
    let start = "CREATE TABLE t (a int); CREATE SCHEMA app; CREATE TABLE app.t (a int);";
    let settings = [
        ("SET search_path = app;", "app.t"),
        ("SET search_path = app; RESET search_path;", "t"),
        ("SET search_path = app; RESET ALL;", "t"),
        ("SET search_path = app; SET search_path TO DEFAULT;", "t"),
        ("SET LOCAL search_path = app;", "app.t"),
        ("BEGIN; SET LOCAL search_path = app; COMMIT;", "t"),
        ("SELECT set_config('search_path', '\"app\", public', false);", "app.t"),
        ("DO $$ BEGIN PERFORM set_config('search_path', 'app', true); END $$;", "app.t"),
    ];
    for (setting, table) in settings {
        assert_eq!(
            keyed_tables(&[start, &format!("{setting} ALTER TABLE t ADD UNIQUE (a)")]),
            [table],
            "{setting}"
        );
    }
    assert_eq!(
        keyed_tables(&[start, "SET LOCAL search_path = app", "ALTER TABLE t ADD UNIQUE (a)"]),
        ["t"]
    );
}

/// sqlx runs all pending migrations on one connection, so what the last one means depends on
/// whether it was deployed together with the one before.
#[test]
fn a_name_that_depends_on_an_earlier_migrations_search_path_stops_the_build() {
    let start = "CREATE TABLE t (a int); CREATE SCHEMA app; CREATE TABLE app.t (a int); SET search_path = app, public";
    let (_, errors) = replay(&[start, "ALTER TABLE t ADD UNIQUE (a)"]);
    assert!(
        errors[0].starts_with(
            "what `t` means depends on whether this migration runs in the same session"
        )
    );
    assert_eq!(keyed_tables(&[start, "ALTER TABLE app.t ADD UNIQUE (a)"]), ["app.t"]);
}

#[test]
fn a_temporary_table_hides_its_namesake_and_does_not_last() {
    let migration = "CREATE TABLE t (a int UNIQUE); CREATE TEMP TABLE t (a int); DROP TABLE t; CREATE TEMP TABLE u (a int UNIQUE)";
    assert_eq!(keyed_tables(&[migration]), ["t"]);
}

#[test]
fn a_rollback_stops_the_build() {
    let (_, errors) = replay(&["BEGIN; CREATE TABLE t (a int UNIQUE); ROLLBACK;"]);
    assert_eq!(errors, ["the build cannot follow a ROLLBACK in a migration"]);
}

#[test]
fn a_type_is_spelled_as_it_is_named_after_all_migrations() {
    let columns = [
        ("", "varchar(10)[]", "", "varchar(10)[]"),
        ("", "serial", "", "integer"),
        ("CREATE DOMAIN device_serial AS text;", "device_serial", "", r#""device_serial""#),
        (
            "CREATE TYPE new AS ENUM ();",
            "new[]",
            r#"ALTER TYPE new RENAME TO "Mood""#,
            r#""Mood"[]"#,
        ),
        (
            "CREATE DOMAIN d AS int;",
            "d",
            "CREATE SCHEMA app; ALTER DOMAIN d SET SCHEMA app",
            r#""app"."d""#,
        ),
        (
            "CREATE SCHEMA x; CREATE EXTENSION vector SCHEMA x; SET search_path = public, x;",
            "vector(3)",
            "",
            r#""x"."vector"(3)"#,
        ),
    ];
    for (before, written, after, expected) in columns {
        let schema = schema(&[&format!("{before} CREATE TABLE t (a {written}); {after}")]);
        let table = &schema[schema.ids().next().unwrap()];
        assert_eq!(schema.type_sql(table, "a").as_deref(), Some(expected));
    }
}

#[test]
fn equality_is_classified_through_domains_and_collations() {
    let start = "CREATE EXTENSION citext; CREATE TYPE mood AS ENUM (); CREATE DOMAIN mail AS citext; CREATE DOMAIN id AS bigint;
        CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false); CREATE DOMAIN word AS text COLLATE loose;";
    let classes = [
        (
            "Exact",
            "int|id|mood|date|boolean|bytea|uuid[]|text COLLATE \"C\"|word COLLATE \"en_US\"",
        ),
        ("ByValue", "numeric(4)|double precision|interval|jsonb"),
        (
            "Custom",
            "citext|mail|char(3)|text COLLATE loose|text DEFAULT '' COLLATE loose|word|text COLLATE unheard_of|unheard_of",
        ),
    ];
    for (class, types) in classes {
        for written in types.split('|') {
            let schema = schema(&[&format!("{start} CREATE TABLE t (a {written})")]);
            let found = schema.comparison(&schema[schema.ids().next().unwrap()], "a");
            assert!(format!("{found:?}").starts_with(class), "{written}: {found:?}");
        }
    }
}

#[test]
fn an_index_is_spelled_in_todays_names() {
    let start = "CREATE TYPE mood AS ENUM ('sad'); CREATE FUNCTION f(text) RETURNS text IMMUTABLE RETURN $1;
        CREATE TABLE t (a text, m mood, r int4range);";
    let renames = "ALTER TABLE t RENAME a TO b; ALTER FUNCTION f RENAME TO g; ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'";
    let indexes = [
        (
            "CREATE UNIQUE INDEX ON t (f(t.a)) WHERE m = 'sad';",
            Some(r#"("g"("b")) = WHERE ("m" = 'blue')"#),
        ),
        (
            r#"CREATE UNIQUE INDEX ON t (a COLLATE "C" text_pattern_ops DESC);"#,
            Some(r#"("b" COLLATE "C") ="#),
        ),
        ("ALTER TABLE t ADD EXCLUDE USING gist (a WITH =, r WITH &&);", Some(r#""b" =, "r" &&"#)),
        ("ALTER TABLE t ADD UNIQUE (a, r WITHOUT OVERLAPS);", Some(r#""b" =, "r" &&"#)),
        (&unsure("ALTER TABLE t ADD UNIQUE (a);"), Some(r#""b" ="#)),
        // Nothing says which values this operator class takes for equal.
        ("CREATE UNIQUE INDEX ON t (a soundex_ops);", None),
    ];
    for (index, expected) in indexes {
        let schema = schema(&[&format!("{start} {index} {renames}")]);
        let table = &schema[schema.ids().next().unwrap()];
        let found = schema.index_sql(table, &table.indexes[0]).map(|sql| {
            let items: Vec<_> =
                sql.items.iter().map(|it| format!("{} {}", it.expression, it.operator)).collect();
            items.join(", ") + &sql.predicate.map_or(String::new(), |it| format!(" WHERE {it}"))
        });
        assert_eq!(found.as_deref(), expected, "{index}");
    }
}

fn errors(migrations: &[&str]) -> Vec<String> {
    replay(migrations).1
}

/// Mending either statement leaves the other wrong, so both are mistakes.
#[test]
fn independent_errors_are_all_reported() {
    assert_eq!(
        errors(&["CREATE TABLE t (a int); ALTER TABLE t DROP b", "ALTER TABLE u ADD a int"]),
        ["unknown column `b` of `t`", "unknown table `u`"]
    );
}

/// Once the parent's name is corrected, the table exists and the later statements are right.
#[test]
fn a_table_whose_creation_failed_is_not_reported_as_unknown() {
    let later = "ALTER TABLE t ADD b int; CREATE TABLE u (LIKE t); ALTER TABLE u DROP b";
    assert_eq!(errors(&["CREATE TABLE t () INHERITS (typo)", later]), ["unknown table `typo`"]);
}

/// The statement with the syntax error names `t` but not `u`, so it can only explain the loss of `t`.
#[test]
fn a_syntax_error_explains_only_the_names_in_its_statement() {
    let found =
        errors(&["CREATE TABLE t (a int,, b int); ALTER TABLE t DROP a; ALTER TABLE u DROP a"]);
    assert!(found[0].starts_with("syntax error"), "{found:?}");
    assert_eq!(found[1..], ["unknown table `u`"]);
}

/// PostgreSQL would have named the foreign key after its table, though the text has no such word.
#[test]
fn a_made_up_name_of_a_constraint_that_failed_is_not_reported_as_unknown() {
    assert_eq!(
        errors(&["CREATE TABLE t (a int REFERENCES typo); ALTER TABLE t DROP CONSTRAINT t_a_fkey"]),
        ["unknown table `typo`"]
    );
}

/// The block may have made any table, but it cannot be the cause of a ROLLBACK.
#[test]
fn statements_that_cannot_be_read_explain_any_missing_object_and_nothing_else() {
    let hidden = "DO $$ BEGIN EXECUTE 'CREATE TABLE ' || current_user || ' ()'; END $$";
    let found = errors(&[hidden, "ALTER TABLE t ADD a int; ROLLBACK"]);
    assert!(found[0].starts_with("this DO block may change the schema"), "{found:?}");
    assert_eq!(found[1..], ["the build cannot follow a ROLLBACK in a migration"]);
}

#[test]
fn a_helper_that_formats_its_constant_arguments_is_followed() {
    let helper = |parameters: &str, command: &str| {
        format!(
            "CREATE TABLE t (a int); CREATE TABLE \"user\" (a int);
            CREATE FUNCTION add_key({parameters}) RETURNS void LANGUAGE plpgsql AS $$ BEGIN {command}; END $$;"
        )
    };
    let by_class =
        helper("target regclass", "EXECUTE format('ALTER TABLE %s ADD UNIQUE (a)', target)");
    assert_eq!(keyed_tables(&[&by_class, "SELECT add_key('\"user\"')"]), ["user"]);
    let by_text = helper(
        "text, col text",
        "EXECUTE format('CREATE UNIQUE INDEX %1$s_key ON %1$I (%I)', $1, col)",
    );
    assert_eq!(keyed_tables(&[&by_text, "SELECT add_key('t', 'a')"]), ["t"]);

    let changed = helper(
        "target text",
        "target := 'user'; EXECUTE format('ALTER TABLE %I ADD UNIQUE (a)', target)",
    );
    let unknown = [
        (&changed, "SELECT add_key('t')"),
        (&by_class, "SELECT add_key(oid) FROM pg_class WHERE relname = 't'"),
        (&by_text, "SELECT add_key(col => 't', other => 'a')"),
    ];
    for (helper, call) in unknown {
        let errors = replay(&[helper, call]).1;
        assert_eq!(
            errors,
            ["`add_key` may change the schema in ways that cannot be read: it runs EXECUTE"]
        );
    }
}

#[test]
fn a_constant_has_one_spelling_or_none() {
    let schema = schema(&["CREATE TYPE mood AS ENUM ('it''s'); CREATE EXTENSION citext;
        CREATE TABLE t (i int8, b bool, m mood, u uuid, s text, c citext, d date, n numeric)"]);
    let constant = |column, literal| schema.canonical_constant("t", column, literal);
    assert_eq!(
        [constant("i", "007"), constant("i", "' 7'")],
        [Some("7".to_owned()), Some("7".to_owned())]
    );
    assert_eq!(constant("b", "'T'"), constant("b", "TRUE"));
    assert_eq!(constant("m", "'it''s'").unwrap(), "it's");
    let uuid = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
    assert_eq!(constant("u", "'{A0EEBC999C0B4EF8BB6D6BB9BD380A11}'").unwrap(), uuid);
    let doubtful = [
        ("i", "7.0"),
        ("s", "7"),
        ("s", "'a'\n'b'"),
        ("c", "'a'"),
        ("d", "'2026-3-1'"),
        ("n", "1"),
    ];
    for (column, literal) in doubtful {
        assert_eq!(constant(column, literal), None, "{column} = {literal}");
    }
}

/// `pg_dump` gives a partitioned table its key with ONLY, and then does the same for each partition.
#[test]
fn a_key_on_only_a_partitioned_table_counts_once_each_partition_has_it() {
    let tables =
        "CREATE TABLE t (a int) PARTITION BY LIST (a); CREATE TABLE part PARTITION OF t DEFAULT";
    for key in ["CREATE UNIQUE INDEX ON ONLY t (a)", "ALTER TABLE ONLY t ADD UNIQUE (a)"] {
        assert_eq!(keyed_tables(&[tables, key]), [""; 0], "{key}");
        assert_eq!(keyed_tables(&[tables, key, "ALTER TABLE ONLY part ADD UNIQUE (a)"]), ["t"]);
    }
}
