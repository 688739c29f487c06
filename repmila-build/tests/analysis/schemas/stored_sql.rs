//! What views, generated columns, checks and row policies add to a statement.

use super::{codes, template};

/// The view reads what is now `s.z`, and not the new table that has taken the name `t`.
#[test]
fn a_view_keeps_its_table_through_renames() {
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY, x int, y int);
        CREATE VIEW v AS SELECT id, x FROM t WHERE y > 0;
        ALTER TABLE t RENAME x TO z;
        ALTER TABLE t RENAME TO s;
        CREATE TABLE t (x int);";
    assert_eq!(template(schema, "SELECT x FROM v WHERE id = $1"), "R?[s: s{id, y, z} where {}]");
}

/// Keys are followed only into a view that does nothing but pick rows and columns.
#[test]
fn a_change_through_a_sorted_view_is_on_any_rows_beneath_it() {
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY, x int);
        CREATE VIEW v AS SELECT * FROM t ORDER BY x;";
    assert_eq!(
        template(schema, "DELETE FROM v WHERE id = $1"),
        "(R[*: t{id, x}] D[*: t{id, x} where {id, x}])"
    );
}

/// A new `x` gives a new `total`, for which `y` is read.
#[test]
fn a_generated_column_is_written_with_its_inputs() {
    let schema = "CREATE TABLE t (id int PRIMARY KEY, x int, y int, total int GENERATED ALWAYS AS (x + y) STORED);";
    assert_eq!(
        template(schema, "UPDATE t SET x = 1 WHERE id = $1"),
        "U?[t: t{id, x, y}{total, x}]"
    );
}

/// Whether the update succeeds depends on `y`.
#[test]
fn a_check_reads_its_other_columns() {
    let schema = "CREATE TABLE t (id int PRIMARY KEY, x int, y int, CHECK (x < y));";
    assert_eq!(template(schema, "UPDATE t SET x = 1 WHERE id = $1"), "U?[t: t{id, x, y}{x}]");
}

/// The update passes over a row of another team, and reads `member` to find out.
#[test]
fn a_row_policy_is_a_further_condition() {
    let schema = "
        CREATE TABLE member (team int);
        CREATE TABLE t (id int PRIMARY KEY, team int, x int);
        CREATE POLICY own ON t USING (team IN (SELECT team FROM member));";
    assert_eq!(
        template(schema, "UPDATE t SET x = 1 WHERE id = $1"),
        "(U?[t: t{id, team}{x} where {id, team}] R[*: member{team}])"
    );
}

/// An insert into `v` becomes one into `inside`, which fires the trigger. The insert into `t` is kept, to
/// be safe.
#[test]
fn a_trigger_on_an_inner_view_runs_too() {
    let schema = "
        CREATE TABLE t (x int);
        CREATE TABLE u (y int);
        CREATE VIEW inside AS SELECT x FROM t;
        CREATE VIEW v AS SELECT x FROM inside;
        CREATE FUNCTION divert() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN DELETE FROM u; RETURN NEW; END $$;
        CREATE TRIGGER d INSTEAD OF INSERT ON inside FOR EACH ROW EXECUTE FUNCTION divert();";
    assert_eq!(
        template(schema, "INSERT INTO v VALUES (1)"),
        "R[*: t{x}] repeat { D[*: u{} where {}] } (R[*: t{x}] I[*: t]) repeat { D[*: u{} where {}] }"
    );
}

/// Its rows are in another server's transaction.
#[test]
fn a_foreign_table_is_refused() {
    let schema = "CREATE FOREIGN TABLE t (x int) SERVER far;";
    assert_eq!(codes(schema, "SELECT x FROM t"), ["RP305"]);
}
