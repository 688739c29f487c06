//! Which indexes make a column a key that names one row.

use super::{codes, template};

/// It allows one row for each `k`, as a constraint would.
#[test]
fn a_unique_index_is_a_key() {
    let schema = "
        CREATE TABLE t (k int, x int);
        CREATE UNIQUE INDEX ON t (k);";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R?[t: t{k, x}]");
}

/// Until the commit, two rows can have one `k`.
#[test]
fn a_deferrable_unique_constraint_is_no_key() {
    let schema = "CREATE TABLE t (k int UNIQUE DEFERRABLE, x int);";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R[*: t{k, x}]");
}

/// The check is put off, so it comes after everything else in the template.
#[test]
fn a_deferrable_unique_constraint_takes_its_key_at_the_commit() {
    let schema = "CREATE TABLE t (k int UNIQUE DEFERRABLE, x int);";
    assert_eq!(template(schema, "INSERT INTO t VALUES ($1)"), "I[*: t] repeat { M[*: t{}] }");
}

/// The analysis does not reason about `lower`, so it assumes that any rows can match.
#[test]
fn an_index_on_an_expression_is_no_key_of_the_column() {
    let schema = "
        CREATE TABLE t (k text, x int);
        CREATE UNIQUE INDEX ON t (lower(k));";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R[*: t{k, x}]");
}

/// The constraint is found by the name that PostgreSQL has made up for it.
#[test]
fn a_dropped_constraint_is_no_key() {
    let schema = "
        CREATE TABLE t (k int UNIQUE, x int);
        ALTER TABLE t DROP CONSTRAINT t_k_key;";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R[*: t{k, x}]");
}

/// The plain index is `t_k_idx`, so `t_k_idx1` is the unique one.
#[test]
fn a_made_up_index_name_counts_the_indexes_before_it() {
    let schema = "
        CREATE TABLE t (k int, x int);
        CREATE INDEX ON t (k);
        CREATE UNIQUE INDEX ON t (k);
        DROP INDEX t_k_idx1;";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R[*: t{k, x}]");
}

/// An index `i` exists, so PostgreSQL does not create the unique one.
#[test]
fn if_not_exists_goes_by_the_name_alone() {
    let schema = "
        CREATE TABLE t (k int, x int);
        CREATE INDEX i ON t (x);
        CREATE UNIQUE INDEX IF NOT EXISTS i ON t (k);";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R[*: t{k, x}]");
}

/// It may be a key under a name that the build has got wrong.
#[test]
fn dropping_an_unknown_constraint_is_refused() {
    let schema = "
        CREATE TABLE t (k int UNIQUE, x int);
        ALTER TABLE t DROP CONSTRAINT some_other_name;";
    assert_eq!(codes(schema, "SELECT x FROM t"), ["RP205"]);
}

/// PostgreSQL merges them, so dropping the one leaves none.
#[test]
fn two_equal_constraints_of_one_table_are_one() {
    let schema = "
        CREATE TABLE t (k int UNIQUE, x int, UNIQUE (k));
        ALTER TABLE t DROP CONSTRAINT t_k_key;";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R[*: t{k, x}]");
}

/// CASCADE drops the column, and the new `k` has no index.
#[test]
fn a_key_goes_with_the_type_of_its_column() {
    let schema = "
        CREATE TABLE t (k mood UNIQUE, x int);
        DROP TYPE mood CASCADE;
        ALTER TABLE t ADD k int;";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R[*: t{k, x}]");
}

/// The new table gets a unique index of its own.
#[test]
fn like_including_all_copies_the_keys() {
    let schema = "
        CREATE TABLE p (k int UNIQUE, x int);
        CREATE TABLE t (LIKE p INCLUDING ALL EXCLUDING COMMENTS);";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R?[t: t{k, x}]");
}

/// Its idea of equal may differ from that of the statement's `=`.
#[test]
fn an_index_under_another_collation_is_no_key() {
    let schema = "
        CREATE TABLE t (k text, x int);
        CREATE UNIQUE INDEX ON t (k COLLATE ucs_basic);";
    assert_eq!(
        template(schema, "INSERT INTO t VALUES ($1) ON CONFLICT (k) DO UPDATE SET x = 1"),
        "P[*: t{k}{x}]"
    );
}

/// The role `web` would read `app.t`, and any other role `public.t`.
#[test]
fn a_name_that_the_search_path_decides_is_refused() {
    let schema = "
        CREATE TABLE t (x int);
        CREATE TABLE app.t (x int);
        ALTER ROLE web SET search_path = app;";
    assert_eq!(codes(schema, "SELECT x FROM t"), ["RP304"]);
}

/// What is left of `(k, j)` is not unique.
#[test]
fn dropping_a_column_drops_the_keys_that_have_it() {
    let schema = "
        CREATE TABLE t (k int, j int, x int, UNIQUE (k, j));
        ALTER TABLE t DROP COLUMN j;";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R[*: t{k, x}]");
}

/// It belongs to the column, whatever the names.
#[test]
fn a_key_survives_renames() {
    let schema = "
        CREATE TABLE old (a int PRIMARY KEY, x int);
        ALTER TABLE old RENAME TO t;
        ALTER TABLE t RENAME a TO k;";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R?[t: t{k, x}]");
}

/// The build cannot tell which way the condition went.
#[test]
fn a_key_that_may_not_have_been_added_is_no_key() {
    let schema = "
        CREATE TABLE t (k int, x int);
        DO $$ BEGIN IF random() > 0.5 THEN ALTER TABLE t ADD UNIQUE (k); END IF; END $$;";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R[*: t{k, x}]");
}

/// A read of `t` also reads `heir`, which can repeat a `k`.
#[test]
fn a_key_does_not_span_inheritance() {
    let schema = "
        CREATE TABLE t (k int PRIMARY KEY, x int);
        CREATE TABLE heir () INHERITS (t);";
    assert_eq!(template(schema, "SELECT x FROM t WHERE k = $1"), "R[*: t{k, x}]");
}

/// Both reads are of the rows of `t`, so they must conflict with the same writes.
#[test]
fn a_partition_is_the_same_table_as_its_parent() {
    let schema = "
        CREATE TABLE t (k int PRIMARY KEY, x int) PARTITION BY RANGE (k);
        CREATE TABLE low PARTITION OF t DEFAULT;";
    assert_eq!(
        template(schema, "SELECT t.x FROM t, low WHERE t.k = $1 AND low.k = $1"),
        "(R?[t: t{k, x} where {}] R[*: t{k}])"
    );
}
