//! What INSERT, UPDATE, DELETE and MERGE do to rows.

use super::template;

/// It reads the key, the old `x` and what it returns, and writes only `x`.
#[test]
fn a_keyed_update_reads_and_writes_one_row_at_once() {
    assert_eq!(
        template("UPDATE t SET x = x + 1 WHERE id = $1 RETURNING y"),
        "U?[t: t{id, x, y}{x}]"
    );
}

/// The row can exist and stay unlocked, after the columns of the condition were tested. `$1` and `$2` may
/// differ.
#[test]
fn a_further_condition_lets_a_keyed_update_pass_over_its_row() {
    assert_eq!(
        template("UPDATE t SET x = 0 WHERE id = $1 AND y > $2"),
        "U?[t: t{id, y}{x} where {id, y}]"
    );
    assert_eq!(
        template("UPDATE t SET x = 0 WHERE id = $1 AND id = $2"),
        "U?[t: t{id}{x} where {id}]"
    );
}

/// Nothing locks the row of `u`. The subquery runs only if `t` has the row.
#[test]
fn a_subquery_in_set_is_a_read_of_its_own() {
    assert_eq!(
        template("UPDATE t SET (x, y) = (SELECT z, t FROM u WHERE id = $2) WHERE id = $1"),
        "(U?[t: t{id}{x, y}] R?[u: u{id, t, z} where {}])"
    );
}

/// A concurrent change of `y` can move a row into the predicate or out of it.
#[test]
fn an_update_by_a_predicate_is_on_any_rows() {
    assert_eq!(template("UPDATE t SET x = x + 1 WHERE y = $1"), "U[*: t{x, y}{x} where {y}]");
}

/// Both tables are reached by `$1`, but `t` is updated only if `u` has its row.
#[test]
fn an_update_from_a_join_may_pass_over_its_row() {
    assert_eq!(
        template("UPDATE t SET x = z FROM u WHERE u.id = t.id AND t.id = $1"),
        "(U?[t: t{id}{x} where {id}] R?[u: u{id, z} where {}])"
    );
}

/// The CTE holds the very row that is updated, so the old `x` is read atomically with the write.
#[test]
fn a_lock_on_the_updated_row_is_part_of_the_update() {
    assert_eq!(
        template(
            "WITH o AS (SELECT id, x FROM t WHERE id = $1 FOR UPDATE) UPDATE t SET x = 0 FROM o WHERE o.id = t.id RETURNING o.x"
        ),
        "U?[t: t{id, x}{x}]"
    );
}

/// After a wait, PostgreSQL tests the new row against the partner that it found for the old `y`.
#[test]
fn an_update_under_a_subquery_also_reads_its_row_from_the_snapshot() {
    assert_eq!(
        template("UPDATE t SET x = 0 WHERE id = $1 AND y IN (SELECT z FROM u)"),
        "(U?[t: t{id, y}{x} where {id, y}] R[*: u{z}] R?[t: t{y} where {}])"
    );
}

/// To other transactions, the old key is gone and a new one has appeared.
#[test]
fn a_change_of_the_primary_key_removes_one_row_and_creates_another() {
    assert_eq!(
        template("UPDATE t SET id = $2 WHERE id = $1"),
        "(U?[t: t{id}{id}] D?[t: t{id} where {id}] I[*: t])"
    );
}

/// It frees one entry of the index and takes another. The column of a partial index's predicate does that
/// too, and the index's other columns are then read.
#[test]
fn a_change_of_a_unique_column_moves_a_key() {
    assert_eq!(
        template("UPDATE person SET email = $2 WHERE id = $1"),
        "(U?[person: person{email, id}{email}] M[*: person{email}])"
    );
    assert_eq!(
        template("UPDATE person SET live = true WHERE id = $1"),
        "(U?[person: person{id, live, nick}{live}] M[*: person{live}])"
    );
}

/// It sees `x` as it removes the row.
#[test]
fn a_keyed_delete_reads_what_it_returns() {
    assert_eq!(template("DELETE FROM t WHERE id = $1 RETURNING x"), "D?[t: t{id, x}]");
}

/// Any number of rows of `u` can match, each with its own `t`.
#[test]
fn a_delete_using_a_join_is_on_any_rows() {
    assert_eq!(
        template("DELETE FROM t USING u WHERE u.t = t.id AND z = $1"),
        "(D[*: t{id} where {id}] R[*: u{t, z}])"
    );
}

/// It fails if that key is taken, so it sees whether the row exists.
#[test]
fn an_insert_of_one_given_key_names_its_row() {
    assert_eq!(template("INSERT INTO t VALUES ($1, 0, 0)"), "I[t: t]");
}

/// No one key names what it creates. A query as its source is read first.
#[test]
fn an_insert_of_several_rows_is_on_any_rows() {
    assert_eq!(template("INSERT INTO t VALUES ($1, 0, 0), ($2, 0, 0)"), "I[*: t]");
    assert_eq!(template("INSERT INTO t SELECT id, z FROM u"), "(R[*: u{id, z}] I[*: t])");
    assert_eq!(
        template("INSERT INTO t (id, x) SELECT * FROM UNNEST($1::int[], $2::int[])"),
        "I[*: t]"
    );
}

/// A sequence never gives a number twice, so no other call can have met that row.
#[test]
fn an_insert_with_a_fresh_key_is_an_append() {
    assert_eq!(template("INSERT INTO log (line) VALUES ($1) RETURNING id"), "A[*: log]");
}

/// No existing row can be in the way.
#[test]
fn on_conflict_means_nothing_where_every_key_is_fresh() {
    assert_eq!(template("INSERT INTO log (line) VALUES ($1) ON CONFLICT DO NOTHING"), "A[*: log]");
}

/// The serial `id` is fresh, so only `email` can be taken.
#[test]
fn an_insert_goes_by_the_unique_key_that_it_gives() {
    assert_eq!(template("INSERT INTO person (email) VALUES ($1)"), "I[person: person by {email}]");
}

/// It looks at the one row with that key, and creates it if there is none.
#[test]
fn do_nothing_on_the_only_key_is_an_insert_if_absent() {
    assert_eq!(template("INSERT INTO t VALUES ($1) ON CONFLICT DO NOTHING"), "N[t: t]");
}

/// The row in the way may have the same email, or the same nick while it is live.
#[test]
fn do_nothing_on_several_keys_is_on_any_rows() {
    assert_eq!(
        template("INSERT INTO person (email) VALUES ($1) ON CONFLICT DO NOTHING"),
        "N[*: person where {email, live, nick}]"
    );
}

/// `t_pkey` is the key on `id`, and the update reads the old `x`.
#[test]
fn an_upsert_can_name_its_key_by_the_constraint() {
    assert_eq!(
        template(
            "INSERT INTO t VALUES ($1) ON CONFLICT ON CONSTRAINT t_pkey DO UPDATE SET x = t.x + 1"
        ),
        "P[t: t{id, x}{x}]"
    );
}

/// If `y` is not positive, it changes nothing.
#[test]
fn an_upsert_with_a_condition_may_pass_over_its_row() {
    assert_eq!(
        template(
            "INSERT INTO t VALUES ($1) ON CONFLICT (id) DO UPDATE SET id = excluded.id WHERE t.y > 0"
        ),
        "P[t: t{id, y}{id} where {id, y}]"
    );
}

/// `excluded.email` equals the row's email, since that is what the conflict is on.
#[test]
fn an_upsert_that_sets_its_key_to_the_same_value_moves_no_key() {
    assert_eq!(
        template(
            "INSERT INTO person (email) VALUES ($1) ON CONFLICT (email) DO UPDATE SET email = excluded.email RETURNING id"
        ),
        "P[person: person{email, id, live, nick}{email} by {email}]"
    );
}

/// The schema has no such index. If the database has one, any row may be in the way.
#[test]
fn an_upsert_on_an_unknown_arbiter_is_on_any_rows() {
    assert_eq!(
        template("INSERT INTO log (line) VALUES ($1) ON CONFLICT (line) DO UPDATE SET line = ''"),
        "P[*: log{id}{line}]"
    );
}

/// Unlike a SELECT there, PostgreSQL runs it whether or not its result is used.
#[test]
fn a_change_in_a_cte_is_sure_to_run() {
    assert_eq!(
        template(
            "WITH gone AS (DELETE FROM t WHERE id = $1 RETURNING x) INSERT INTO log (line) SELECT x FROM gone"
        ),
        "(D?[t: t{id, x}] A[*: log])"
    );
}

/// If `$1` equals `$2`, only one of the two takes effect.
#[test]
fn two_changes_of_one_table_in_a_statement_may_each_be_skipped() {
    assert_eq!(
        template("WITH one AS (UPDATE t SET x = 1 WHERE id = $1) UPDATE t SET y = 1 WHERE id = $2"),
        "(U?[t: t{id}{x} where {id}] U?[t2: t{id}{y} where {id}])"
    );
}

/// It reads both tables, and the rows that fail the join matter too.
#[test]
fn a_merge_may_do_each_of_its_actions_to_any_rows() {
    assert_eq!(
        template(
            "MERGE INTO t USING u ON t.id = u.t WHEN MATCHED AND z = 0 THEN DELETE WHEN MATCHED THEN UPDATE SET x = z WHEN NOT MATCHED THEN INSERT VALUES (u.t, z)"
        ),
        "(R[*: t{id}] R[*: u{t, z}] D[*: t{id} where {id}] U[*: t{id}{x} where {id}] I[*: t])"
    );
}

/// The block's control flow is not followed, and each statement has a snapshot of its own.
#[test]
fn the_statements_of_a_do_block_run_any_number_of_times() {
    assert_eq!(
        template("DO $$ BEGIN UPDATE u SET z = 0 WHERE id = 1; END $$"),
        "repeat { U[*: u{id}{z} where {id}] } repeat { U[*: u{id}{z} where {id}] }"
    );
}
