//! Groups under `pg_advisory_xact_lock`.

use super::exclusion::{Locks, write_functions};
use super::groups::{self, GROUP, INSERT, SUM};
use super::script::{execute, one};
use crate::application::Variable::{K0, Kept};
use crate::application::{Step, Value};
use crate::generate::author::Author;
use crate::generate::features::Feature;
use crate::generate::schema::{Column, Table};

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 16, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "advisory locks";

/// The arguments of a lock function. No two of these give the same lock for every group.
const FORMULAS: [&str; 8] = [
    "$K0",
    "$K0 + 1",
    "$K0 % 2 + 5",
    "42",
    "0, $K0",
    "7, $K0",
    "hashtext($K0::text)",
    "hashtextextended('team:' || $K0, 0)",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    BothShare,
    TryLock,
    OtherFormula,
    /// The key also depends on a value that is no part of the group.
    KeyBeyondTheGroup,
    FormulaGivesNull,
    NullKey,
    UnusedCte,
    UnderACondition,
    RolledBackBlock,
    ReadInTheSameStatement,
    ReadInAStableFunction,
}

const MISSES: [Miss; 11] = [
    Miss::BothShare,
    Miss::TryLock,
    Miss::OtherFormula,
    Miss::KeyBeyondTheGroup,
    Miss::FormulaGivesNull,
    Miss::NullKey,
    Miss::UnusedCte,
    Miss::UnderACondition,
    Miss::RolledBackBlock,
    Miss::ReadInTheSameStatement,
    Miss::ReadInAStableFunction,
];

fn add(author: &mut Author) {
    author.note(NAME);
    let miss = author.near_miss(28, &MISSES);
    if miss == Some(Miss::NullKey) {
        return with_null_key(author);
    }
    groups::add_members(author);
    let formula = match miss {
        Some(Miss::KeyBeyondTheGroup) => author.pick(&["$K0, $K1", "$K0 + $X % 2", "$K1"]),
        Some(Miss::FormulaGivesNull) => "nullif($K0, 0)",
        _ if author.chance(35) => "$K0",
        _ => author.pick(&FORMULAS),
    };
    let call = format!("pg_advisory_xact_lock({formula})");
    let shared = execute(&format!("SELECT pg_advisory_xact_lock_shared({formula})"));
    let mut locks = Locks::alike(vec![sure_lock(author, &call)]);
    match author.rng.u8(..4) {
        0 => locks.reporter = vec![shared.clone()],
        1 => locks.writer = vec![shared.clone()],
        _ => {}
    }
    let faulty = match miss {
        Some(Miss::BothShare) => return write_functions(author, Locks::alike(vec![shared])),
        Some(Miss::ReadInTheSameStatement) => return with_early_snapshot(author, &call),
        Some(Miss::ReadInAStableFunction) => return with_read_in_function(author, "STABLE"),
        None if author.chance(8) => return with_read_in_function(author, "VOLATILE"),
        Some(Miss::TryLock) => format!("SELECT pg_try_advisory_xact_lock({formula})"),
        Some(Miss::OtherFormula) => {
            let others: Vec<_> = FORMULAS.into_iter().filter(|other| *other != formula).collect();
            format!("SELECT pg_advisory_xact_lock({})", author.pick(&others))
        }
        Some(Miss::UnusedCte) => format!("WITH held AS (SELECT {call}) SELECT 1"),
        Some(Miss::UnderACondition) => unsure_lock(author, &call),
        Some(Miss::RolledBackBlock) => in_function(
            author,
            "let_go",
            &format!("PERFORM {call}; RAISE 'undo'; EXCEPTION WHEN raise_exception THEN NULL;"),
        ),
        _ => return write_functions(author, locks),
    };
    let faulty = vec![execute(&faulty)];
    if author.chance(50) {
        locks.writer = faulty;
    } else {
        locks.checker = faulty.clone();
        locks.reporter = faulty;
    }
    write_functions(author, locks);
}

/// A statement that is sure to evaluate `call`.
fn sure_lock(author: &mut Author, call: &str) -> Step {
    match author.rng.u8(..10) {
        0 => one(&format!("SELECT 1 FROM {call}")),
        1 => execute(&format!("WITH held AS (SELECT {call}) SELECT 1 FROM held")),
        2 | 3 => execute(&in_function(author, "hold", &format!("PERFORM {call};"))),
        _ => execute(&format!("SELECT {call}")),
    }
}

/// A statement that evaluates `call` in some calls only.
fn unsure_lock(author: &mut Author, call: &str) -> String {
    match author.rng.u8(..7) {
        0 => format!("SELECT {call} WHERE $X % 2 = 0"),
        1 => format!("SELECT CASE WHEN $X % 2 = 0 THEN {call} END"),
        2 => format!("SELECT {call} FROM member WHERE id = $X % 6"),
        3 => format!("SELECT {call} LIMIT $X % 2"),
        4 => format!("SELECT $X % 2 = 0 OR EXISTS (SELECT FROM {call})"),
        5 => in_function(
            author,
            "maybe_hold",
            &format!("IF $X % 2 = 0 THEN PERFORM {call}; END IF;"),
        ),
        _ => in_function(
            author,
            "maybe_hold",
            &format!("IF $X % 2 = 0 THEN RETURN; END IF; PERFORM {call};"),
        ),
    }
}

/// Defines a function with this body, and gives the statement that calls it.
fn in_function(author: &mut Author, name: &str, body: &str) -> String {
    let body = body.replace("$K0", "k0").replace("$K1", "k1").replace("$X", "x");
    author.schema.define(&format!(
        "CREATE FUNCTION {name}(k0 int, k1 int, x int) RETURNS void LANGUAGE plpgsql AS $$ BEGIN {body} END $$;"
    ));
    format!("SELECT {name}($K0, $K1, $X)")
}

/// The statement's snapshot is taken before it waits for the lock.
fn with_early_snapshot(author: &mut Author, call: &str) {
    let read = match author.rng.u8(..2) {
        0 => format!("SELECT ({SUM}) FROM {call}"),
        _ => format!("WITH held AS MATERIALIZED (SELECT {call}) SELECT ({SUM}) FROM held"),
    };
    let writer = vec![execute(&format!("SELECT {call}")), execute(INSERT)];
    author.finish_scene(vec![vec![one(&read), execute(INSERT)], writer]);
}

/// Only a volatile function takes a new snapshot for the statement after the lock.
fn with_read_in_function(author: &mut Author, volatility: &str) {
    author.schema.define(&format!(
        "CREATE FUNCTION total(k int) RETURNS int LANGUAGE plpgsql {volatility} AS $$ BEGIN \
         PERFORM pg_advisory_xact_lock(k); RETURN ({}); END $$;",
        SUM.replace("$K0", "k")
    ));
    let writer = vec![execute("SELECT pg_advisory_xact_lock($K0)"), execute(INSERT)];
    author.finish_scene(vec![vec![one("SELECT total($K0)"), execute(INSERT)], writer]);
}

/// A lock on NULL locks nothing, which matters only to a read that finds the rows with NULL.
fn with_null_key(author: &mut Author) {
    author.add_table(Table::new("member", &[Column { constraints: "", ..GROUP }]));
    let filter = author.pick(&[
        "p = $KEPT",
        "p IS NOT DISTINCT FROM $KEPT",
        "(p = $KEPT OR p IS NULL AND $KEPT IS NULL)",
        "coalesce(p, 0) = coalesce($KEPT, 0)",
    ]);
    author.finish_scene(vec![vec![
        Step::Shadow(Kept, Value::NoneForZero(K0)),
        execute("SELECT pg_advisory_xact_lock($KEPT)"),
        one(&SUM.replace("p = $K0", filter)),
        execute(&INSERT.replace("$K0", "$KEPT")),
    ]]);
}
