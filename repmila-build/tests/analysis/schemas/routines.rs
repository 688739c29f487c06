//! What functions, triggers and rules add to a statement.

use super::{codes, template};

/// Each has a new snapshot, at any time before or after the caller's own reads.
#[test]
fn a_volatile_function_runs_statements_of_its_own() {
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY, x int);
        CREATE FUNCTION f(k int) RETURNS int LANGUAGE sql AS 'SELECT x FROM t WHERE id = k';";
    assert_eq!(
        template(schema, "SELECT f(1) + f(2)"),
        "repeat { R[*: t{id, x}] } repeat { R[*: t{id, x}] }"
    );
}

/// So its reads are part of the one statement.
#[test]
fn a_stable_function_shares_the_snapshot_of_its_caller() {
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY, x int);
        CREATE FUNCTION f(k int) RETURNS int STABLE RETURN (SELECT x FROM t WHERE id = k);";
    assert_eq!(template(schema, "SELECT f(1) + f(2)"), "R[*: t{id, x}]");
}

/// There are queries in DECLARE, in the loop's head, in a CASE and in the loop's body.
#[test]
fn every_part_of_a_plpgsql_body_is_read() {
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY, x int);
        CREATE TABLE u (y int);
        CREATE PROCEDURE p(k int) LANGUAGE plpgsql AS $$
        DECLARE n int := (SELECT count(*) FROM u); r record;
        BEGIN <<outer>> FOR r IN SELECT y FROM u LOOP
          CASE WHEN r.y > n THEN SELECT x INTO STRICT n FROM t WHERE id = k; ELSE RAISE NOTICE '%', n; END CASE;
          UPDATE t SET x = n WHERE id = r.y RETURNING x INTO n;
        END LOOP; END $$;";
    assert_eq!(
        template(schema, "CALL p($1)"),
        "repeat { (R[*: u{}] R[*: u{y}] R[*: t{id, x}] U[*: t{id, x}{x} where {id}]) } repeat { (R[*: u{}] R[*: u{y}] R[*: t{id, x}] U[*: t{id, x}{x} where {id}]) }"
    );
}

/// PostgreSQL has bound `x` when the function was created.
#[test]
fn a_body_in_standard_form_follows_a_rename() {
    let schema = "
        CREATE TABLE t (x int);
        CREATE FUNCTION f() RETURNS int STABLE RETURN (SELECT max(x) FROM t);
        ALTER TABLE t RENAME x TO z;";
    assert_eq!(template(schema, "SELECT f()"), "R[*: t{z}]");
}

/// Calling `f` calls `top`.
#[test]
fn the_default_of_an_argument_is_evaluated() {
    let schema = "
        CREATE TABLE t (x int);
        CREATE FUNCTION top() RETURNS int STABLE RETURN (SELECT max(x) FROM t);
        CREATE FUNCTION f(n int DEFAULT top()) RETURNS int STABLE RETURN n;";
    assert_eq!(template(schema, "SELECT f()"), "R[*: t{x}]");
}

/// The new row gets its `n` from `top`, which reads `t`.
#[test]
fn the_default_of_a_column_is_evaluated() {
    let schema = "
        CREATE TABLE t (x int);
        CREATE FUNCTION top() RETURNS int STABLE RETURN (SELECT max(x) FROM t);
        CREATE TABLE u (k int, n int DEFAULT top());";
    assert_eq!(
        template(
            schema,
            "MERGE INTO u USING (VALUES (1)) v ON false WHEN NOT MATCHED THEN INSERT (k) VALUES (1)"
        ),
        "(R[*: u{}] I[*: u] R[*: t{x}])"
    );
}

/// `(u).top` means `top(u)`, since `u` has no such column.
#[test]
fn a_field_can_be_a_call_of_a_function() {
    let schema = "
        CREATE TABLE t (x int);
        CREATE TABLE u (k int);
        CREATE FUNCTION top(u) RETURNS int STABLE RETURN (SELECT max(x) FROM t);";
    assert_eq!(template(schema, "SELECT (u).top FROM u"), "(R[*: u{k}] R[*: t{x}])");
}

/// The build cannot tell what the schema is afterwards.
#[test]
fn a_migration_that_builds_its_ddl_is_refused() {
    let schema = "
        CREATE TABLE t (x int);
        DO $$ BEGIN EXECUTE 'UPDATE t SET x = 0; ALTER TABLE t ADD y ' || 'int'; END $$;";
    assert_eq!(codes(schema, "SELECT x FROM t"), ["RP210"]);
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY);
        CREATE FUNCTION stamp(name text) RETURNS void LANGUAGE plpgsql AS $$ BEGIN EXECUTE format('ALTER TABLE %I ADD at date', lower(name)); END $$;
        SELECT stamp('t');";
    assert_eq!(codes(schema, "SELECT id FROM t"), ["RP210"]);
}

/// The update may be skipped, depending on the columns that the trigger reads.
#[test]
fn a_trigger_that_can_return_null_is_a_further_condition() {
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY, x int, cap int);
        CREATE FUNCTION veto() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF NEW.x > NEW.cap THEN RETURN NULL; END IF; RETURN NEW; END $$;
        CREATE TRIGGER v BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION veto();";
    assert_eq!(
        template(schema, "UPDATE t SET x = 1 WHERE id = $1"),
        "U?[t: t{cap, id, x}{x} where {cap, id, x}]"
    );
}

/// The row no longer gets the key `$1`. The trigger's query runs before the insert.
#[test]
fn a_trigger_that_sets_the_key_hides_the_row() {
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY, x int);
        CREATE TABLE u (y int);
        CREATE FUNCTION pick() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN SELECT max(y) INTO NEW.id FROM u; RETURN NEW; END $$;
        CREATE TRIGGER p BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION pick();";
    assert_eq!(template(schema, "INSERT INTO t VALUES ($1)"), "R[*: u{y}] I[*: t]");
}

/// `n` reads `OLD.y`, and runs after the statement or at the commit. The trigger on DELETE is left out.
#[test]
fn only_the_triggers_of_the_event_and_its_columns_fire() {
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY, x int, y int);
        CREATE TABLE u (n int);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO u VALUES (OLD.y); RETURN NULL; END $$;
        CREATE CONSTRAINT TRIGGER n AFTER UPDATE OF x ON t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note();
        CREATE TRIGGER gone AFTER DELETE ON t EXECUTE FUNCTION missing();";
    assert_eq!(
        template(schema, "UPDATE t SET x = 1 WHERE id = $1"),
        "U?[t: t{id, y}{x}] repeat { A[*: u] } repeat { A[*: u] }"
    );
}

/// It can run TRUNCATE, which no level makes serializable.
#[test]
fn execute_in_a_function_is_refused() {
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY, x int);
        CREATE FUNCTION run() RETURNS void LANGUAGE plpgsql AS $$ BEGIN EXECUTE 'DELETE FROM t'; END $$;";
    assert_eq!(codes(schema, "SELECT run()"), ["RP503"]);
}

/// Rules are not read, so the statement is taken to touch every table, with a warning.
#[test]
fn a_rule_may_do_anything() {
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY, x int);
        CREATE RULE quiet AS ON UPDATE TO t DO INSTEAD NOTHING;";
    assert_eq!(codes(schema, "UPDATE t SET x = 1 WHERE id = $1"), ["RP512"]);
    assert_eq!(
        template(schema, "UPDATE t SET x = 1 WHERE id = $1"),
        "R?[t: t{id} where {}] repeat { (R[*: t{id, x}] U[*: t{id, x}{id, x} where {id, x}] D[*: t{id, x} where {id, x}] I[*: t]) } U?[t: t{id}{x} where {id}] repeat { (R[*: t{id, x}] U[*: t{id, x}{id, x} where {id, x}] D[*: t{id, x} where {id, x}] I[*: t]) }"
    );
}

/// `***` calls `scaled`, which reads `rate`.
#[test]
fn the_function_of_an_operator_is_read() {
    let schema = "
        CREATE TABLE t (id int PRIMARY KEY, x int);
        CREATE TABLE rate (r int);
        CREATE FUNCTION scaled(int, int) RETURNS int STABLE RETURN (SELECT $1 * $2 * r FROM rate);
        CREATE OPERATOR *** (LEFTARG = int, RIGHTARG = int, FUNCTION = scaled);";
    assert_eq!(template(schema, "SELECT x *** 2 FROM t"), "(R[*: t{x}] R[*: rate{r}])");
}
