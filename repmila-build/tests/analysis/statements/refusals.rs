//! Settings, and the statements that a transaction function may not send.

use super::{codes, template};

/// It touches no row, and ends with the transaction.
#[test]
fn a_local_setting_is_allowed() {
    assert_eq!(template("SET LOCAL statement_timeout = 100; SELECT x FROM t"), "R[*: t{x}]");
    assert_eq!(template("SELECT set_config('app.tenant', $1, true)"), "");
}

/// It would stay on the connection, for whichever call gets that next.
#[test]
fn a_setting_for_the_session_is_refused() {
    assert_eq!(codes("SET statement_timeout = 100"), ["RP311"]);
}

/// The first makes `t` another table, and the second turns triggers and foreign keys off.
#[test]
fn a_setting_that_changes_the_meaning_of_statements_is_refused() {
    assert_eq!(codes("SET LOCAL search_path = other"), ["RP309"]);
    assert_eq!(codes("SELECT set_config('session_replication_role', 'replica', true)"), ["RP309"]);
}

/// It could be one of those that change the meaning of statements.
#[test]
fn a_setting_whose_name_cannot_be_read_is_refused() {
    assert_eq!(codes("SELECT set_config($$search_path$$, 'other', true)"), ["RP310"]);
}

/// It would change the level, or end or undo part of what the template takes for one transaction.
#[test]
fn transaction_control_is_refused() {
    assert_eq!(codes("SET TRANSACTION ISOLATION LEVEL READ COMMITTED"), ["RP306"]);
    assert_eq!(codes("ROLLBACK TO SAVEPOINT before"), ["RP306"]);
    assert_eq!(codes("COMMIT AND CHAIN"), ["RP306"]);
}

/// TRUNCATE is seen even by older snapshots, and EXPLAIN ANALYZE runs its statement.
#[test]
fn a_statement_with_no_rule_is_refused() {
    assert_eq!(codes("TRUNCATE t"), ["RP308"]);
    assert_eq!(codes("EXPLAIN ANALYZE DELETE FROM t"), ["RP308"]);
}

/// Later statements could then mean tables that the build has never seen.
#[test]
fn a_change_of_the_schema_is_refused() {
    assert_eq!(codes("CREATE TEMP TABLE scratch (a int)"), ["RP307"]);
    assert_eq!(codes("SELECT x INTO scratch FROM t"), ["RP307"]);
}

/// The statement does not show which row the cursor is on.
#[test]
fn a_change_through_a_cursor_is_refused() {
    assert_eq!(codes("UPDATE t SET x = 0 WHERE CURRENT OF c"), ["RP302"]);
}

/// The schema that the build has read is then not the database's, or the statement is wrong.
#[test]
fn an_unknown_name_is_refused() {
    assert_eq!(codes("SELECT x FROM persons"), ["RP204"]);
    assert_eq!(codes("SELECT emial FROM person"), ["RP204"]);
    assert_eq!(codes("UPDATE person SET nik = ''"), ["RP204"]);
}

/// What cannot be parsed may do anything.
#[test]
fn a_syntax_error_is_refused() {
    assert_eq!(codes("SELEC 1"), ["RP301"]);
}
