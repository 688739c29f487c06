//! Advisory locks and table locks are operations where they are sure to be taken.

use super::terms;
use crate::support::{Crate, function};

const SCHEMA: &str = "
    CREATE TABLE seat (id int PRIMARY KEY, event int, hall text, day date, owner uuid);
    CREATE TABLE parent (id int);
    CREATE TABLE heir () INHERITS (parent);";

#[test]
fn a_lock_has_its_formula_and_its_values() {
    let lock = |call: &str| terms(SCHEMA, &format!("SELECT {call}"));
    assert_eq!(
        lock("pg_advisory_xact_lock($1::bigint)"),
        r#"V[*: "pg_advisory_xact_lock(_)" at {1 = $1}]"#
    );
    assert_eq!(
        lock("pg_advisory_xact_lock_shared(-07, $1)::text"),
        r#"V[*: "pg_advisory_xact_lock(_, _)" at {1 = "-7", 2 = $2} for share]"#
    );
    assert_eq!(
        lock("1 FROM pg_advisory_xact_lock(hashtext('seat:' || $1::text))"),
        r#"V[*: "pg_advisory_xact_lock(hashtext('seat:' || _))" at {1 = $1}]"#
    );
    assert_eq!(
        lock("pg_advisory_xact_lock(('x' || substr(md5($1), 1, 16))::bit(64)::bigint)"),
        r#"V[*: "pg_advisory_xact_lock(('x' || substr(md5(_), 1, 16))::bit(64)::bigint)" at {1 = $1}]"#
    );
}

#[test]
fn a_lock_that_may_not_be_held_at_the_commit_is_no_operation() {
    let doubtful = [
        "SELECT pg_advisory_xact_lock($1) WHERE $2",
        "SELECT pg_advisory_xact_lock($1) LIMIT $2",
        "SELECT pg_advisory_xact_lock($1) FROM unnest($2)",
        "SELECT CASE WHEN $2 THEN pg_advisory_xact_lock($1) END",
        "WITH held AS (SELECT pg_advisory_xact_lock($1)) SELECT 1",
        "SELECT pg_advisory_xact_lock(NULL)",
        "SELECT pg_advisory_xact_lock(hashtext($1 || now()))",
        "SELECT pg_advisory_xact_lock(hashtext($1::date::text))",
        "SELECT pg_advisory_lock($1)",
        "SELECT pg_try_advisory_xact_lock($1)",
        "LOCK seat IN ROW EXCLUSIVE MODE",
        "LOCK ONLY parent",
        "LOCK heir",
    ];
    for sql in doubtful {
        assert_eq!(terms(SCHEMA, sql), "", "{sql}");
    }
}

#[test]
fn a_table_lock_has_the_strength_of_its_mode() {
    assert_eq!(terms(SCHEMA, "LOCK TABLE seat IN SHARE MODE"), "T[*: seat for share]");
    assert_eq!(
        terms(SCHEMA, "LOCK seat, parent IN SHARE ROW EXCLUSIVE MODE NOWAIT"),
        "(T[*: seat] T[*: parent])"
    );
}

/// Two texts can be one date or one UUID, and yet give two locks.
#[test]
fn a_lock_shares_a_value_with_a_column_only_if_equal_values_give_one_lock() {
    let is_shared = |key: &str, condition: &str| {
        let statements = [
            &format!("SELECT pg_advisory_xact_lock({key})"),
            &format!("SELECT FROM seat WHERE {condition}"),
        ];
        let template = Crate::new(SCHEMA, &function("f", &statements.map(String::as_str)))
            .plan()
            .with_terms
            .concat();
        let names: Vec<_> =
            template.split("= $").skip(1).map(|rest| rest.split('}').next()).collect();
        assert_eq!(names.len(), 2, "{template}");
        names[0] == names[1]
    };
    assert!(is_shared("$1", "event = $1::bigint"));
    assert!(is_shared("hashtext($1)", "hall = $1"));
    assert!(is_shared("hashtext($1::uuid::text)", "owner = $1::uuid"));
    assert!(!is_shared("hashtext($1)", "day = $1::date"));
    assert!(!is_shared("hashtext($1)", "owner = $1::uuid"));
    assert!(!is_shared("hashtext($1::text)", "event = $1::int"));
}
