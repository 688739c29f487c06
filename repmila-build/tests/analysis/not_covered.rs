//! What no level makes serializable: the build stops or warns at the statement.

use crate::support::{Crate, assert_has, function};

const SCHEMA: &str = "CREATE TABLE t (id int PRIMARY KEY, x int);
    CREATE TABLE child (t int REFERENCES t);
    CREATE MATERIALIZED VIEW total AS SELECT sum(x) FROM t;";

/// A crate whose one transaction function calls a database function with this body.
fn calling(body: &str) -> Crate {
    let schema = format!(
        "{SCHEMA} CREATE FUNCTION work(wanted int) RETURNS int LANGUAGE plpgsql AS $$ BEGIN {body} END $$;"
    );
    Crate::new(&schema, &function("f", &["SELECT work($1)"]))
}

#[test]
fn truncate_in_a_function_stops_the_build_until_all_its_tables_are_ignored() {
    let krate = calling("TRUNCATE t CASCADE; RETURN 0;");
    assert_has(
        &krate.plan().errors,
        &["src/lib.rs:4: `work` runs TRUNCATE on `t`", r#"ignore = ["t", "child"]"#],
    );
    assert_has(&krate.write("repmila.toml", "ignore = [\"t\"]").plan().errors, &["on `child`"]);
    assert_eq!(krate.write("repmila.toml", "ignore = [\"t\", \"child\"]").plan().brief(), "RC");
}

#[test]
fn refresh_in_a_function_stops_the_build_until_the_view_is_ignored() {
    let krate = calling("REFRESH MATERIALIZED VIEW CONCURRENTLY total; RETURN 0;");
    assert_has(&krate.plan().errors, &["`work` runs REFRESH on `total`"]);
    assert_eq!(krate.write("repmila.toml", "ignore = [\"total\"]").plan().brief(), "RC");
}

#[test]
fn execute_in_a_function_stops_the_build_until_the_function_is_accepted() {
    for body in ["EXECUTE 'SELECT 1'; RETURN 0;", "FOR wanted IN EXECUTE 'SELECT 1' LOOP END LOOP;"]
    {
        let krate = calling(body);
        assert_has(&krate.plan().errors, &["`work` runs EXECUTE", r#"accept = ["work"]"#]);
        let accepted = krate.write("repmila.toml", "accept = [\"work\"]").plan();
        assert_eq!((accepted.brief().as_str(), accepted.warnings.as_str()), ("SSI", ""));
    }
}

#[test]
fn a_trigger_that_a_trusted_template_fires_is_checked_too() {
    let schema = format!(
        "{SCHEMA} CREATE FUNCTION fresh() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN REFRESH MATERIALIZED VIEW total; RETURN NULL; END $$;
        CREATE TRIGGER fresh AFTER UPDATE ON t EXECUTE FUNCTION fresh();"
    );
    let source = r#"#[transaction(template = "U[X: t{id}{x}]")]
        async fn f(tx: &mut Tx<'_>, s: &str) -> Result<()> { query(AssertSqlSafe(s)).execute(&mut *tx).await?; Ok(()) }"#;
    assert_has(&Crate::new(&schema, source).plan().errors, &["`fresh` runs REFRESH on `total`"]);
}

#[test]
fn a_misspelt_name_under_accept_is_an_error() {
    let errors = calling("RETURN 0;").write("repmila.toml", "\naccept = [\"wrok\"]").plan().errors;
    assert_has(&errors, &["repmila.toml:2", "did you mean `work`?"]);
}

#[test]
fn a_try_lock_gets_a_warning_that_names_the_waiting_form() {
    let source = function("f", &["SELECT pg_try_advisory_xact_lock($1)"]);
    let krate = Crate::new(SCHEMA, &source);
    assert_has(
        &krate.plan().warnings,
        &["src/lib.rs:4", "can answer \"busy\"", "`pg_advisory_xact_lock`"],
    );
    assert_eq!(krate.write("repmila.toml", "accept = [\"f\"]").plan().warnings, "");
}

#[test]
fn a_session_lock_gets_a_warning_that_names_the_xact_form() {
    let source = function("f", &["SELECT pg_advisory_lock_shared($1)"]);
    assert_has(
        &Crate::new(SCHEMA, &source).plan().warnings,
        &["outlasts the transaction", "`pg_advisory_xact_lock_shared`"],
    );
}

#[test]
fn nowait_gets_a_warning_only_where_a_handler_catches_it() {
    for locking in ["PERFORM 1 FROM t WHERE id = wanted FOR UPDATE NOWAIT;", "LOCK t NOWAIT;"] {
        let caught =
            format!("{locking} RETURN 1; EXCEPTION WHEN lock_not_available THEN RETURN 0;");
        assert_has(&calling(&caught).plan().warnings, &["in `work` catches the failure of NOWAIT"]);
        assert_eq!(calling(&format!("{locking} RETURN 1;")).plan().warnings, "");
    }
}

/// The UPDATE fails with 40001 beside another call, and the function then answers 0.
#[test]
fn when_others_stops_the_build_above_read_committed_unless_it_raises_the_error_again() {
    let body = |handler: &str| {
        format!(
            "UPDATE t SET x = x + 1 WHERE x < 9; RETURN 1; EXCEPTION WHEN OTHERS THEN {handler}"
        )
    };
    let krate = calling(&body("RETURN 0;"));
    assert_has(&krate.plan().errors, &["in `work` can catch a serialization failure on `t`"]);
    assert_eq!(krate.write("repmila.toml", "accept = [\"work\"]").plan().brief(), "SSI");
    let raised = calling(&body("RAISE;")).plan();
    assert_eq!((raised.brief().as_str(), raised.warnings.as_str()), ("SSI", ""));
}

#[test]
fn when_others_at_read_committed_gets_a_warning_about_deadlocks() {
    let body = "INSERT INTO t VALUES (wanted); RETURN 1; EXCEPTION WHEN OTHERS THEN RETURN 0;";
    let outcome = calling(body).plan();
    assert_eq!(outcome.brief(), "RC");
    assert_has(&outcome.warnings, &["in `work` can catch a deadlock"]);
}

#[test]
fn when_others_around_a_log_that_nothing_reads_is_harmless_at_any_level() {
    let schema = format!(
        "{SCHEMA} CREATE TABLE log (id serial PRIMARY KEY);
        CREATE FUNCTION note() RETURNS void LANGUAGE plpgsql AS $$
        BEGIN INSERT INTO log DEFAULT VALUES; EXCEPTION WHEN OTHERS THEN NULL; END $$;"
    );
    let statements = ["SELECT sum(x) FROM t", "UPDATE t SET x = 1 WHERE id = $1", "SELECT note()"];
    let outcome = Crate::new(&schema, &function("f", &statements)).plan();
    assert_eq!((outcome.brief().as_str(), outcome.warnings.as_str()), ("SSI", ""));
}

/// The count needs a snapshot, and the INSERT can fail on a row that the count leaves out.
#[test]
fn a_caught_unique_violation_beside_a_read_of_the_table_stops_the_build() {
    let krate = calling(
        "PERFORM count(*) FROM t; INSERT INTO t VALUES (wanted, 0); RETURN 0;
         EXCEPTION WHEN unique_violation THEN RETURN 1;",
    );
    assert_has(&krate.plan().errors, &["blind spot", "use ON CONFLICT", r#"accept = ["f"]"#]);
    assert_eq!(krate.write("repmila.toml", "accept = [\"f\"]").plan().brief(), "SSI");
}

/// At READ COMMITTED the SELECT gets a new snapshot, which has the row. At any higher level it would not.
#[test]
fn a_handler_that_reads_the_row_behind_a_unique_violation_runs_at_read_committed() {
    let krate = calling(
        "INSERT INTO t VALUES (wanted, 0); RETURN 0;
         EXCEPTION WHEN unique_violation THEN RETURN (SELECT x FROM t WHERE id = wanted);",
    );
    assert_eq!(krate.plan().brief(), "RC");
}

#[test]
fn a_caught_unique_violation_with_nothing_else_cannot_race() {
    let krate = calling(
        "INSERT INTO t VALUES (wanted, 0); RETURN 1; EXCEPTION WHEN unique_violation THEN RETURN 0;",
    );
    assert_eq!(krate.plan().brief(), "RC");
}
