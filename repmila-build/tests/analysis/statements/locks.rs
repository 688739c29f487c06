//! Which rows a locking clause is sure to hold.

use super::{codes, template};

/// Either lock keeps every writer off the row until the commit.
#[test]
fn a_keyed_read_for_update_or_for_share_holds_its_row() {
    assert_eq!(template("SELECT x FROM t WHERE id = $1 FOR UPDATE"), "L?[t: t{id, x}]");
    assert_eq!(template("SELECT x FROM t WHERE id = $1 FOR SHARE"), "L?[t: t{id, x}]");
}

/// Others can still update `x`, so the read stays a plain one. The lock beside it can wait, and cannot be
/// relied on.
#[test]
fn for_key_share_does_not_keep_a_read_true() {
    assert_eq!(
        template("SELECT x FROM t WHERE id = $1 FOR KEY SHARE"),
        "(R?[t: t{id, x}] L?[t: t{id, x} where {id, x}])"
    );
}

/// `$2` can be 0.
#[test]
fn a_lock_under_a_limit_may_not_be_taken() {
    assert_eq!(
        template("SELECT x FROM t WHERE id = $1 LIMIT $2 FOR UPDATE"),
        "L?[t: t{id, x} where {id, x}]"
    );
}

/// A row that comes to match later is not locked, and the order decides which one is.
#[test]
fn a_lock_by_a_predicate_holds_only_the_rows_that_it_finds() {
    assert_eq!(
        template("SELECT x FROM t WHERE y = $1 ORDER BY x LIMIT 1 FOR UPDATE"),
        "L[*: t{x, y} where {x, y}]"
    );
}

/// `t` is only read. After a wait, PostgreSQL tests the new `u` against the `t` that the old `u.t` led to,
/// so that column is read from the snapshot too.
#[test]
fn a_lock_in_a_join_holds_only_the_table_that_it_names() {
    assert_eq!(
        template("SELECT x, z FROM u JOIN t ON t.id = u.t WHERE u.id = $1 FOR UPDATE OF u"),
        "(L?[u: u{id, t, z} where {id, t, z}] R?[t: t{id, x} where {}] R?[u: u{t} where {}])"
    );
}

/// It reaches the subquery's table, but nothing shows that it holds the version that was read.
#[test]
fn a_lock_outside_a_subquery_is_not_relied_on() {
    assert_eq!(
        template("SELECT * FROM (SELECT x FROM t WHERE id = $1) q FOR UPDATE"),
        "(R?[t: t{id, x} where {}] L?[t: t{id, x} where {id, x}])"
    );
}

/// PostgreSQL does not run a SELECT in WITH whose result nothing needs.
#[test]
fn a_lock_in_an_unused_cte_may_not_be_taken() {
    assert_eq!(
        template("WITH unused AS (SELECT x FROM t WHERE id = $1 FOR UPDATE) SELECT 1"),
        "L?[t: t{id, x} where {id, x}]"
    );
}

/// It reports a row that exists as missing, which no serial order does.
#[test]
fn skip_locked_is_refused() {
    assert_eq!(codes("SELECT x FROM t WHERE id = $1 FOR UPDATE SKIP LOCKED"), ["RP502"]);
}

/// They only make calls wait, so leaving them out can make no level too low.
#[test]
fn advisory_and_table_locks_touch_no_row() {
    assert_eq!(template("SELECT pg_advisory_xact_lock($1)"), "");
    assert_eq!(template("LOCK TABLE t"), "");
}
