//! Which rows and columns a SELECT reads.

use super::template;

/// At most one row has that `id`, and there may be none. The key's column is read too.
#[test]
fn a_read_by_the_primary_key_is_of_one_row() {
    assert_eq!(template("SELECT x FROM t WHERE id = $1"), "R?[t: t{id, x}]");
}

/// PostgreSQL folds unquoted names, so this is the same read as `WHERE id = $1` on `t`.
#[test]
fn case_aliases_and_parentheses_do_not_hide_a_key() {
    assert_eq!(template("SELECT X FROM Public.T AS q WHERE ($1 = Q.ID);"), "R?[t: t{id, x}]");
}

/// The table is `Mixed` and not `mixed`, and the notation quotes a name that has a space.
#[test]
fn quoted_names_keep_their_spelling() {
    assert_eq!(
        template(r#"SELECT "the value" FROM "Mixed" WHERE "Id" = $1"#),
        r#"R?[Mixed: Mixed{Id, "the value"}]"#
    );
}

/// `other.t` shares no rows with `t`. A literal names a row as well as a parameter does.
#[test]
fn a_table_of_another_schema_is_another_table() {
    assert_eq!(
        template("SELECT w FROM other.t WHERE other.t.id = 7"),
        "R?[other_t: other.t{id, w}]"
    );
}

/// The row can exist and not be returned, so a lock in place of this read could not be relied on.
#[test]
fn a_further_condition_lets_a_keyed_read_pass_over_its_row() {
    assert_eq!(template("SELECT * FROM t WHERE id = $1 AND x > 0"), "R?[t: t{id, x, y} where {}]");
    assert_eq!(
        template("SELECT x FROM t WHERE id = $1 AND y BETWEEN 1 AND 2 AND (x > 0) IS NOT UNKNOWN"),
        "R?[t: t{id, x, y} where {}]"
    );
}

/// The JSON changes when any column does.
#[test]
fn a_use_of_the_whole_row_reads_every_column() {
    assert_eq!(template("SELECT to_json(t) FROM t WHERE id = $1"), "R?[t: t{id, x, y}]");
}

/// `xmin` changes with any update of the row.
#[test]
fn a_system_column_reads_every_column() {
    assert_eq!(template("SELECT xmin FROM t WHERE id = $1"), "R?[t: t{id, x, y}]");
}

/// Rows with another `id` can meet the other side of the OR. AND binds more tightly than OR, and the AND of
/// BETWEEN is no conjunction.
#[test]
fn an_equality_under_or_gives_no_key() {
    assert_eq!(template("SELECT x FROM t WHERE id = $1 OR id = $2"), "R[*: t{id, x}]");
    assert_eq!(
        template("SELECT x FROM t WHERE id = $1 AND y BETWEEN 1 AND 2 OR y = 3"),
        "R[*: t{id, x, y}]"
    );
    assert_eq!(
        template("SELECT x FROM t WHERE y BETWEEN 1 AND 2 OR y = 3 AND id = $1"),
        "R[*: t{id, x, y}]"
    );
}

/// These conditions hold for rows whose `id` is not `$1`.
#[test]
fn a_test_on_an_equality_gives_no_key() {
    assert_eq!(template("SELECT x FROM t WHERE id = $1 NOTNULL"), "R[*: t{id, x}]");
    assert_eq!(template("SELECT x FROM t WHERE NOT id = $1"), "R[*: t{id, x}]");
}

/// Each qualifier picks its own table, and the join passes the key from one to the other.
#[test]
fn tables_of_one_name_in_two_schemas_are_told_apart() {
    assert_eq!(
        template(
            "SELECT other.t.w FROM public.t JOIN other.t ON public.t.id = other.t.id WHERE public.t.id = $1"
        ),
        "(R?[t: t{id} where {}] R?[other_t: other.t{id, w} where {}])"
    );
}

/// The number of rows is known only at run time.
#[test]
fn a_list_of_keys_is_any_rows() {
    assert_eq!(template("SELECT x FROM t WHERE id = ANY($1)"), "R[*: t{id, x}]");
    assert_eq!(template("SELECT x FROM t JOIN unnest($1) AS k(n) ON n = id"), "R[*: t{id, x}]");
}

/// A cast can give two values one text, so several rows may match.
#[test]
fn a_cast_of_the_column_gives_no_key() {
    assert_eq!(template("SELECT x FROM t WHERE id::text = $1"), "R[*: t{id, x}]");
}

/// Every row whose `id` equals its `y` matches.
#[test]
fn an_equality_between_two_columns_of_a_row_gives_no_key() {
    assert_eq!(template("SELECT x FROM t WHERE id = y"), "R[*: t{id, x, y}]");
}

/// `random()` is evaluated anew for each row, so any number of rows can match.
#[test]
fn a_volatile_expression_gives_no_key() {
    assert_eq!(template("SELECT x FROM t WHERE id = (random() * 9)::int"), "R[*: t{id, x}]");
}

/// Many rows share one `a`.
#[test]
fn part_of_a_composite_key_is_any_rows() {
    assert_eq!(template("SELECT v FROM pair WHERE a = $1"), "R[*: pair{a, v}]");
}

/// It means `a = $1 AND b = $2`, in whatever order the key lists its columns.
#[test]
fn a_comparison_of_rows_fixes_a_composite_key() {
    assert_eq!(template("SELECT v FROM pair WHERE (a, b) = ($1, $2)"), "R?[pair: pair{a, b, v}]");
}

/// `lower($1)` has one value for the statement. The row is marked `by {email}`, since the same value of
/// `id` would be another row.
#[test]
fn a_unique_column_names_a_row_by_that_column() {
    assert_eq!(
        template("SELECT id FROM person WHERE email = lower($1)"),
        "R?[person: person{email, id} by {email}]"
    );
}

/// The index says nothing of the rows outside its predicate.
#[test]
fn a_partial_unique_index_is_no_key_without_its_predicate() {
    assert_eq!(
        template("SELECT id FROM person WHERE nick = $1 AND NOT live"),
        "R[*: person{id, live, nick}]"
    );
}

/// The one row of the first table has one value in the joined column, which is the key of the second. Each
/// read can pass over its row, if the other row is missing.
#[test]
fn an_inner_join_passes_a_key_on() {
    assert_eq!(
        template("SELECT x, z FROM u JOIN t ON t.id = u.t WHERE u.id = $1"),
        "(R?[u: u{id, t, z} where {}] R?[t: t{id, x} where {}])"
    );
    assert_eq!(
        template("SELECT x, z FROM t JOIN u USING (id) WHERE id = $1"),
        "(R?[t: t{id, x} where {}] R?[u: u{id, z} where {}])"
    );
}

/// Every row of `t` is returned, whatever ON says of it.
#[test]
fn a_left_join_narrows_only_its_right_side() {
    assert_eq!(
        template("SELECT x, z FROM t LEFT JOIN u ON u.id = $1 AND t.id = $2"),
        "(R[*: t{id, x}] R?[u: u{id, z} where {}])"
    );
}

/// Every row of both tables is returned.
#[test]
fn a_full_join_narrows_neither_side() {
    assert_eq!(
        template("SELECT x, z FROM t FULL JOIN u ON u.id = $1 AND t.id = $2"),
        "(R[*: t{id, x}] R[*: u{id, z}])"
    );
}

/// `id` is compared although the statement does not name it.
#[test]
fn a_natural_join_reads_the_columns_that_both_sides_have() {
    assert_eq!(template("SELECT z FROM t NATURAL JOIN u"), "(R[*: t{id}] R[*: u{id, z}])");
}

/// There is one `t.x`. PostgreSQL runs the subquery only if the outer row exists, so that read may not
/// happen.
#[test]
fn a_subquery_of_one_outer_row_has_a_key() {
    assert_eq!(
        template("SELECT (SELECT z FROM u WHERE u.id = t.x) FROM t WHERE id = $1"),
        "(R?[t: t{id, x}] R?[u: u{id, z} where {}])"
    );
}

/// It gets another value for each row of `t`.
#[test]
fn a_subquery_that_runs_for_many_outer_rows_has_no_key() {
    assert_eq!(
        template("SELECT (SELECT z FROM u WHERE u.id = t.x) FROM t"),
        "(R[*: t{x}] R[*: u{id, z}])"
    );
    assert_eq!(
        template("SELECT x FROM t, LATERAL (SELECT z FROM u WHERE u.t = t.id) l"),
        "(R[*: t{id, x}] R[*: u{t, z}])"
    );
}

/// It has one value for the whole statement.
#[test]
fn a_subquery_that_stands_alone_can_give_a_key() {
    assert_eq!(
        template("SELECT x FROM t WHERE id = (SELECT t FROM u WHERE id = $1)"),
        "(R?[t: t{id, x}] R?[u: u{id, t} where {}])"
    );
}

/// Its value differs from row to row, also where the outer column is used only through a CTE.
#[test]
fn a_correlated_subquery_gives_no_key() {
    assert_eq!(
        template(
            "SELECT (WITH c AS (SELECT u.z) SELECT x FROM t WHERE id = (SELECT z FROM c)) FROM u"
        ),
        "(R[*: u{z}] R[*: t{id, x}])"
    );
    assert_eq!(
        template("SELECT x FROM t WHERE id = (SELECT z FROM u WHERE u.t = y)"),
        "(R[*: t{id, x, y}] R[*: u{t, z}])"
    );
}

/// The aliases call the key `k`, and the column `x` they call `id`.
#[test]
fn a_column_alias_does_not_make_a_key() {
    assert_eq!(template("SELECT k FROM t AS q(k, id) WHERE id = $1"), "R[*: t{id, x}]");
}

/// The sum depends on the columns of FILTER and of the window's order.
#[test]
fn the_clauses_of_a_window_function_are_read() {
    assert_eq!(
        template("SELECT sum(x) FILTER (WHERE y > 0) OVER (ORDER BY id) FROM t"),
        "R[*: t{id, x, y}]"
    );
}

/// `n` is the name that the query gives to `x`. HAVING reads `y`.
#[test]
fn a_result_name_in_group_by_and_order_by_is_no_unknown_column() {
    assert_eq!(
        template("SELECT x AS n FROM t GROUP BY n HAVING max(y) > 0 ORDER BY n"),
        "R[*: t{x, y}]"
    );
}

/// Both uses of `t` mean the CTE, so the table `t` is not read.
#[test]
fn a_cte_hides_the_table_of_its_name() {
    assert_eq!(
        template("WITH t AS (SELECT z FROM u) SELECT * FROM t UNION SELECT z FROM t"),
        "R[*: u{z}]"
    );
}

/// Each round looks up other keys.
#[test]
fn a_recursive_cte_reads_any_rows() {
    assert_eq!(
        template(
            "WITH RECURSIVE r(n) AS (SELECT $1 UNION SELECT u.t FROM u JOIN r ON u.id = r.n) SELECT n FROM r"
        ),
        "R[*: u{id, t}]"
    );
}

/// It is short for `SELECT * FROM u`.
#[test]
fn table_reads_every_column() {
    assert_eq!(template("TABLE u"), "R[*: u{id, t, z}]");
}

/// No transaction function can change it, so a read of it conflicts with nothing.
#[test]
fn a_catalog_is_no_table_of_the_application() {
    assert_eq!(template("SELECT relname FROM pg_class"), "");
}
