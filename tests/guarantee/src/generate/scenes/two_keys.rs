//! A function that finds a row by one unique key, and goes on by the other key, which that read has returned.

use super::script::{all, execute, keep, one};
use crate::application::{Block, Kept};
use crate::generate::author::Author;
use crate::generate::features::Feature;
use crate::generate::schema::{Column, Key, Table};

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 8, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "one row under two keys";

const SECOND_KEY: Column = Column {
    name: "u",
    constraints: "NOT NULL",
    is_unique: true,
    start: |_, row| Some(row.distinct),
    written: Some(|writer| writer.key()),
};

const LIVE: Column = Column {
    name: "live",
    constraints: "NOT NULL DEFAULT 1",
    is_unique: false,
    start: |_, _| Some(1),
    written: None,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    KeyIsNull,
    KeysAreSwapped,
    RowIsReplaced,
    PredicateChanges,
    ReturnsAnotherValue,
    ReturnsTheKeyOfAnotherRow,
}

const MISSES: [Miss; 6] = [
    Miss::KeyIsNull,
    Miss::KeysAreSwapped,
    Miss::RowIsReplaced,
    Miss::PredicateChanges,
    Miss::ReturnsAnotherValue,
    Miss::ReturnsTheKeyOfAnotherRow,
];

fn add(author: &mut Author) {
    author.note(NAME);
    let miss = author.near_miss(48, &MISSES);
    let by_u = add_table(author, miss);
    let mut functions = vec![match miss {
        Some(Miss::KeyIsNull) => lock_by_nullable_key(),
        _ => finder(author, by_u, miss),
    }];
    functions.push(match miss {
        Some(Miss::KeysAreSwapped) => vec![
            execute("UPDATE account SET u = $X + 3 WHERE u = $K0"),
            execute("UPDATE account SET u = $K0 WHERE id = $K1"),
        ],
        Some(Miss::RowIsReplaced | Miss::PredicateChanges) => vec![
            execute(match miss {
                Some(Miss::RowIsReplaced) => "DELETE FROM account WHERE u = $K0",
                _ => "UPDATE account SET live = 0 WHERE u = $K0 AND live = 1",
            }),
            execute("INSERT INTO account (id, a, b, u) VALUES ($X + 3, $X, 0, $K0)"),
        ],
        _ => vec![execute("UPDATE account SET a = (a * 3 + $X) % 1009 WHERE id = $K0")],
    });
    author.finish_scene(functions);
}

/// Adds the table, and gives the condition that names a row by its second key.
fn add_table(author: &mut Author, miss: Option<Miss>) -> &'static str {
    let mut table = Table::new("account", &[SECOND_KEY]);
    let (index, key, condition) = match miss {
        Some(Miss::KeyIsNull) => {
            table.columns[0].constraints = "";
            table.columns[0].start = |rng, row| rng.bool().then_some(row.distinct);
            ("(u)", Key::of(&["u"]), "u = $K0")
        }
        _ if miss == Some(Miss::PredicateChanges) || author.chance(15) => {
            table.columns.push(LIVE);
            let key = Key { terms: vec!["u"], predicate: Some("live = 1") };
            ("(u) WHERE live = 1", key, "u = $K0 AND live = 1")
        }
        None if author.chance(15) => ("(abs(u))", Key::of(&[]), "abs(u) = $K0"),
        _ => ("(u)", Key::of(&["u"]), "u = $K0"),
    };
    if !key.terms.is_empty() {
        table.keys.push(key);
    }
    author.add_table(table);
    author.schema.define(&format!("CREATE UNIQUE INDEX ON account {index};"));
    condition
}

fn finder(author: &mut Author, by_u: &str, miss: Option<Miss>) -> Block {
    let id = match miss {
        Some(Miss::ReturnsAnotherValue) => {
            author.pick(&["(id + 1) % 2 AS id", "u AS id", "b % 2 AS id"])
        }
        Some(Miss::ReturnsTheKeyOfAnotherRow) => {
            "coalesce((SELECT o.id FROM account o WHERE o.id = $K1), 0) AS id"
        }
        _ => "id",
    };
    let write = execute("UPDATE account SET a = $X WHERE id = $KEPT");
    let find =
        |lock| keep(&format!("SELECT a, {id} FROM account WHERE {by_u}{lock}"), Kept::SecondNumber);
    match author.rng.u8(..4) {
        0 => vec![find(""), write],
        1 => vec![find(" FOR UPDATE"), one("SELECT a FROM account WHERE id = $KEPT"), write],
        2 => vec![
            keep(&format!("SELECT {id} FROM account WHERE {by_u}"), Kept::Number),
            one("SELECT a FROM account WHERE id = $KEPT FOR UPDATE"),
            one(&format!("SELECT a FROM account WHERE {by_u}")),
            write,
        ],
        _ => vec![
            keep("SELECT a, u FROM account WHERE id = $K0", Kept::SecondNumber),
            execute(&format!("UPDATE account SET a = $X WHERE {}", by_u.replace("$K0", "$KEPT"))),
        ],
    }
}

/// NULL names no row, so the lock may hold nothing.
fn lock_by_nullable_key() -> Block {
    vec![
        keep("SELECT u FROM account WHERE id = $K0", Kept::NumberOrNull),
        all("SELECT id FROM account WHERE u = $KEPT FOR UPDATE"),
        one("SELECT a FROM account WHERE id = $K0"),
        execute("UPDATE account SET a = $X WHERE id = $K0"),
    ]
}
