//! What follows from a statement that cannot be read, and from one that has a result.

use super::SCHEMA;
use crate::support::{Crate, function};

/// The function may read and write every table, so both functions need SERIALIZABLE.
#[test]
fn an_unknown_function_may_touch_everything_and_the_user_is_told() {
    let outcome = Crate::new(
        SCHEMA,
        &(function("f", &["SELECT mystery($1)"])
            + &function("g", &["UPDATE t SET x = 1 WHERE id = $1"])),
    )
    .plan();
    assert_eq!(outcome.brief(), "SSI SSI");
    assert!(
        outcome.warnings.contains("src/lib.rs:4: taken to touch every table, because `mystery`"),
        "{outcome:?}"
    );
}

/// `fetch_one` fails without a result. An aggregate, an outer join or a UNION has one even with no row.
#[test]
fn a_result_shows_a_row_found_only_where_it_could_not_exist_without_it() {
    let krate = Crate::new(SCHEMA, "");
    for (sql, found) in [
        ("SELECT x FROM t WHERE id = $1 AND y > 0", true),
        ("SELECT x FROM (SELECT x FROM t WHERE id = $1) q", true),
        ("SELECT count(*) FROM t WHERE id = $1", false),
        ("SELECT 1 FROM t WHERE id = $1 ORDER BY max(x)", false),
        ("SELECT (SELECT max(t.x)) FROM t WHERE id = $1", false),
        ("SELECT 1 FROM t WHERE id = $1 GROUP BY ()", false),
        ("SELECT EXISTS (SELECT FROM t WHERE id = $1)", false),
        ("SELECT x FROM (VALUES (1)) v LEFT JOIN t ON id = $1", false),
        ("SELECT x FROM t WHERE id = $1 UNION SELECT 0", false),
    ] {
        let template = krate.source(&function("f", &[sql])).plan().shown();
        assert_eq!(template.starts_with("R[t:"), found, "{sql}: {template}");
    }
}
