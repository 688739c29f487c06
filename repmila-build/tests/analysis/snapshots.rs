//! `consistency = "snapshot"`: what it lowers, what it refuses, and what the lock file makes of it.

use repmila_build::__private::api::{Deploy, check_lock, explain, with_stack};
use repmila_core::Level;

use crate::support::{Crate, assert_has, function};

const SCHEMA: &str = "
    CREATE TABLE t (id int PRIMARY KEY, x int);
    CREATE TABLE log (x int);
    CREATE SEQUENCE ticket;
    CREATE VIEW locking AS SELECT * FROM t FOR SHARE;
    CREATE FUNCTION looks() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM t';
    CREATE FUNCTION writes() RETURNS void LANGUAGE sql AS 'INSERT INTO log VALUES (1)';
    CREATE FUNCTION queues() RETURNS void LANGUAGE plpgsql AS
        $$ BEGIN IF random() > 0.5 THEN PERFORM pg_advisory_xact_lock(1); END IF; END $$;
    CREATE FUNCTION freezes() RETURNS void LANGUAGE plpgsql AS $$ BEGIN LOCK TABLE t IN SHARE MODE; END $$;
    CREATE FUNCTION tells() RETURNS void LANGUAGE plpgsql AS $$ BEGIN NOTIFY all_ears; END $$;
    CREATE FUNCTION opaque() RETURNS int LANGUAGE c AS 'library';
    CREATE FUNCTION steady() RETURNS int STABLE LANGUAGE c AS 'library';";
const READ: &str = "SELECT x FROM t WHERE id = $1";
const WRITE: &str = "UPDATE t SET x = $2 WHERE id = $1";
const REPORT: [&str; 2] = [READ, "SELECT count(*) FROM log"];

fn with_options(options: &str, source: &str) -> String {
    source.replacen("#[transaction]", &format!("#[transaction({options})]"), 1)
}

fn snapshot(name: &str, statements: &[&str]) -> String {
    with_options("consistency = \"snapshot\"", &function(name, statements))
}

/// These two are safe at READ COMMITTED, unless a report can see `set` without an earlier `note`.
fn writers() -> String {
    function("note", &[READ, "INSERT INTO log VALUES ($2)"]) + &function("set", &[WRITE])
}

fn beside_writers(source: &str) -> Crate {
    let krate = Crate::new(SCHEMA, &(writers() + source));
    krate.unpromoted();
    krate
}

fn is_safe_beside(krate: &Crate, old_lock: &str) -> bool {
    let folder = krate.write("old.lock", old_lock).path();
    let deploy = with_stack(|| check_lock(&folder, Some(&folder.join("old.lock"))).unwrap().1);
    matches!(deploy.unwrap(), Some(Deploy::Safe))
}

/// The functions that `explain` offers the option for, and the levels that would come down.
fn offer(krate: &Crate, name: &str) -> Option<(String, Vec<(String, Level)>)> {
    let folder = krate.path();
    let offer = with_stack(|| explain(&folder, name).unwrap().snapshot).unwrap()?;
    Some((offer.functions.join(" "), offer.lowered))
}

#[test]
fn a_snapshot_function_raises_no_writer() {
    assert_eq!(beside_writers(&function("report", &REPORT)).plan().brief(), "SSI SSI SSI");
    assert_eq!(beside_writers(&snapshot("report", &REPORT)).plan().brief(), "RC SI RC");
}

#[test]
fn a_snapshot_function_causes_no_promotion_and_can_get_none() {
    let krate = Crate::new(SCHEMA, &(writers() + &snapshot("report", &REPORT)));
    let outcome = krate.plan();
    assert_eq!((outcome.brief().as_str(), outcome.rewritten.len()), ("RC SI RC", 0));
    let listed = krate.write("repmila.toml", "promote = [\"report.t:lock\"]").plan();
    assert_eq!(listed.codes, ["RP530"]);
}

#[test]
fn a_statement_that_does_more_than_read_is_refused() {
    for (sql, reason) in [
        (WRITE, "changes `t`"),
        ("WITH gone AS (DELETE FROM log RETURNING x) SELECT x FROM gone", "changes `log`"),
        ("SELECT writes()", "changes `log`"),
        ("SELECT x FROM t WHERE id = $1 FOR KEY SHARE", "locks rows of `t`"),
        ("SELECT x FROM locking", "locks rows of `t`"),
        ("SELECT pg_advisory_xact_lock_shared($1)", "an advisory lock"),
        ("SELECT pg_try_advisory_lock($1)", "an advisory lock"),
        ("SELECT queues()", "an advisory lock"),
        ("LOCK TABLE t", "a table lock"),
        ("SELECT freezes()", "a table lock"),
        ("SELECT tells()", "a notification"),
        ("SELECT pg_notify('all_ears', '')", "a notification"),
        ("SELECT nextval('ticket')", "a side effect"),
        ("SELECT opaque()", "may write, because `opaque` cannot be read"),
        ("SELECT unheard_of()", "may write, because `unheard_of` is neither"),
    ] {
        let errors = Crate::new(SCHEMA, &snapshot("f", &[READ, sql])).plan().errors;
        assert_has(&errors, &["src/lib.rs:5: ", reason, "[RP517]"]);
    }
}

#[test]
fn a_call_that_only_reads_is_allowed() {
    for sql in [
        "SELECT looks()",
        "SELECT steady()",
        "SELECT now(), random(), pg_sleep(0), pg_total_relation_size('t')",
        "SET LOCAL statement_timeout = 5000",
    ] {
        assert_eq!(Crate::new(SCHEMA, &snapshot("f", &[sql])).plan().brief(), "SI", "{sql}");
    }
}

#[test]
fn a_write_is_refused_even_where_no_template_shows_it() {
    let on_the_way_to_an_error = snapshot("f", &[READ]).replace(
        "Ok(())",
        "if a > b { query(\"DELETE FROM log\").execute(&mut *tx).await?; return Err(sqlx::Error::RowNotFound); } Ok(())",
    );
    assert_eq!(Crate::new(SCHEMA, &on_the_way_to_an_error).plan().codes, ["RP517"]);
    let ignoring = Crate::new(SCHEMA, &snapshot("f", &["SELECT writes()"]));
    ignoring.write("repmila.toml", "ignore = [\"log\"]\naccept = [\"f\", \"writes\"]");
    assert_eq!(ignoring.plan().codes, ["RP517"]);
}

#[test]
fn a_trusted_template_must_only_read() {
    let declaring = |template: &str| {
        let source = format!(
            "#[transaction(consistency = \"snapshot\", template = {template:?})]
            async fn f(tx: &mut Tx<'_>, sql: String) -> Result<()> {{
                query(sqlx::AssertSqlSafe(sql)).execute(&mut *tx).await?;
                Ok(())
            }}"
        );
        Crate::new(SCHEMA, &source).plan()
    };
    assert_eq!(declaring("R[*: t{x}]").brief(), "SI");
    assert_eq!(declaring("L[X: t{x}]").codes, ["RP517"]);
}

#[test]
fn only_a_pin_to_repeatable_read_agrees_with_a_snapshot() {
    let planned =
        |options: &str| Crate::new(SCHEMA, &with_options(options, &function("f", &[READ]))).plan();
    assert_eq!(planned("consistency = \"snapshot\", level = \"SI\"").brief(), "SI");
    assert_eq!(planned("consistency = \"snapshot\", level = \"RC\"").codes, ["RP426"]);
    assert_eq!(planned("level = \"SSI\", consistency = \"snapshot\"").codes, ["RP426"]);
    assert_eq!(planned("consistency = \"serializable\"").brief(), "RC");
    assert_eq!(planned("consistency = \"eventual\"").codes, ["RP425"]);
}

#[test]
fn the_reads_of_a_snapshot_helper_count_in_its_caller() {
    let caller = function("whole", &[]).replace("Ok(())", "report(tx, a, b).await");
    let outcome = beside_writers(&(snapshot("report", &REPORT) + &caller)).plan();
    assert_eq!(outcome.brief(), "SSI SI SSI SSI");
}

#[test]
fn a_snapshot_function_may_not_pass_its_tx_to_a_writer() {
    let caller = snapshot("f", &[]).replace("Ok(())", "set(tx, a, b).await");
    assert_has(
        &beside_writers(&caller).plan().errors,
        &["changes `t`, in the statement at", "[RP517]"],
    );
}

#[test]
fn the_lock_file_keeps_the_writers_levels_when_a_function_opts_out() {
    let krate = beside_writers(&function("report", &REPORT));
    let outcome = krate.accept().source(&(writers() + &snapshot("report", &REPORT))).plan();
    assert_eq!((outcome.brief(), outcome.codes), ("SSI SI SSI".into(), vec!["RP524".into()]));
    let accepted = krate.accept().plan();
    assert_eq!((accepted.brief().as_str(), accepted.warnings.as_str()), ("RC SI RC", ""));
    assert_has(
        &accepted.lock,
        &["level = \"repeatable_read\"\nconsistency = \"snapshot\"\ntemplate"],
    );
}

/// The pin keeps the function's level and template as they are recorded.
#[test]
fn a_function_that_opts_in_again_breaks_the_accepted_plan() {
    let krate = beside_writers(&snapshot("report", &REPORT));
    let pinned = with_options("level = \"SI\"", &function("report", &REPORT));
    let outcome = krate.accept().source(&(writers() + &pinned)).plan();
    assert_has(&outcome.errors, &["beside `report`, `note` is not safe as accepted"]);
}

#[test]
fn another_service_leaves_a_snapshot_function_out() {
    let beside = |report: String| {
        let krate = Crate::new(SCHEMA, &writers());
        krate.write("other.lock", Crate::new(SCHEMA, &report).plan().lock);
        krate.write("repmila.toml", "promote = \"none\"\nothers = [\"other.lock\"]").plan()
    };
    assert_eq!(beside(snapshot("report", &REPORT)).brief(), "RC RC");
    assert_eq!(beside(function("report", &REPORT)).codes, ["RP603"]);
}

#[test]
fn a_deploy_leaves_out_the_snapshot_functions_of_both_versions() {
    let opted_out = beside_writers(&snapshot("report", &REPORT));
    assert!(is_safe_beside(&opted_out, &opted_out.plan().lock));
    // The old report is still promised a place in the serial order, which the new writers do not keep.
    let old_lock = beside_writers(&function("report", &REPORT)).plan().lock;
    assert!(!is_safe_beside(&opted_out, &old_lock));
}

#[test]
fn a_lock_file_cannot_hide_a_writer_behind_the_option() {
    let krate = beside_writers("");
    let lock = krate.plan().lock;
    for (consistency, reason) in
        [("snapshot", "locks or writes"), ("eventual", "unknown `consistency`")]
    {
        let edited =
            lock.replace("\ntemplate", &format!("\nconsistency = {consistency:?}\ntemplate"));
        let errors = krate.write("repmila.lock", edited).plan().errors;
        assert_has(&errors, &[reason, "[RP522]"]);
    }
}

#[test]
fn explain_offers_the_option_for_the_reader_and_for_its_writers() {
    let krate = beside_writers(&function("report", &REPORT));
    let lowered = vec![
        ("note".to_owned(), Level::ReadCommitted),
        ("report".to_owned(), Level::RepeatableRead),
        ("set".to_owned(), Level::ReadCommitted),
    ];
    for name in ["note", "report", "set"] {
        assert_eq!(offer(krate.accept(), name), Some(("report".to_owned(), lowered.clone())));
    }
}

#[test]
fn explain_names_all_the_readers_that_keep_a_writer_up() {
    let readers = function("first", &REPORT)
        + &function("second", &REPORT)
        + &function("idle", &["SELECT 1"]);
    assert_eq!(offer(&beside_writers(&readers), "note").unwrap().0, "first second");
}

#[test]
fn explain_offers_nothing_where_no_level_would_come_down() {
    let krate =
        Crate::new(SCHEMA, &(function("bump", &[READ, WRITE]) + &function("look", &[READ])));
    assert_eq!((offer(krate.unpromoted(), "bump"), offer(&krate, "look")), (None, None));
    let locking = function("report", &["SELECT queues()", REPORT[0], REPORT[1]]);
    assert_eq!(offer(&beside_writers(&locking), "note"), None);
}
