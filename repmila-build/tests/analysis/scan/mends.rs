//! The scan offers the smallest change first, and making that change clears the finding.

use super::{block, try_scan};
use crate::support::Crate;

const SCHEMA: &str = "
    CREATE TABLE team (id int PRIMARY KEY, cents int, note text);
    CREATE TABLE member (id serial PRIMARY KEY, team int REFERENCES team, name text, done bool);";

fn send(method: &str, sql: &str, arguments: &[&str]) -> String {
    let binds: String = arguments.iter().map(|argument| format!(".bind({argument})")).collect();
    format!("query_scalar({sql:?}){binds}.{method}(&mut *tx).await?;")
}

/// The suggestions for the function with this body. There are none if it has no finding.
fn suggested(schema: &str, body: &str) -> Vec<String> {
    let found = try_scan(&Crate::new(schema, &block("f", body))).unwrap();
    found.findings.into_iter().flat_map(|own| own.suggestions).collect()
}

fn read_and_store(column: &str, locking: &str) -> String {
    let read =
        send("fetch_one", &format!("SELECT {column} FROM team WHERE id = $1{locking}"), &["k"]);
    let write = send(
        "fetch_optional",
        &format!("UPDATE team SET {column} = $2 WHERE id = $1"),
        &["k", "change(old)"],
    );
    format!("let old = {read} {write}")
}

#[test]
fn a_lost_update_of_a_number_gets_an_atomic_update_then_a_lock_then_a_level() {
    let expected = [
        "compute and test `cents` inside the UPDATE at src/lib.rs:2",
        "add FOR NO KEY UPDATE to the SELECT at src/lib.rs:2",
        "run it at REPEATABLE READ with retries",
    ];
    assert_eq!(suggested(SCHEMA, &read_and_store("cents", "")), expected);
    assert_eq!(suggested(SCHEMA, &read_and_store("note", "")), expected[1..]);
    assert!(suggested(SCHEMA, &read_and_store("cents", " FOR NO KEY UPDATE")).is_empty());
}

#[test]
fn a_count_and_an_insert_get_a_lock_on_the_parent() {
    let count = send("fetch_one", "SELECT count(*) FROM member WHERE team = $1", &["k"]);
    let insert = send("fetch_one", "INSERT INTO member (team) VALUES ($1) RETURNING id", &["k"]);
    let body = format!("let n: i64 = {count} if n >= 5 {{ return Ok(()); }} {insert}");
    assert_eq!(
        suggested(SCHEMA, &body),
        ["lock the row of `team` FOR NO KEY UPDATE in the first statement of the transaction"]
    );
    let lock = send("fetch_one", "SELECT id FROM team WHERE id = $1 FOR NO KEY UPDATE", &["k"]);
    assert!(suggested(SCHEMA, &format!("{lock} {body}")).is_empty());
}

#[test]
fn a_search_and_an_insert_of_one_value_get_a_unique_index() {
    let search = send("fetch_optional", "SELECT id FROM member WHERE name = $1", &["&name"]);
    let insert =
        send("fetch_one", "INSERT INTO member (name) VALUES ($1) RETURNING id", &["&name"]);
    let body = format!(
        "let name = name_of(k); let old = {search} if old.is_some() {{ return Ok(()); }} {insert}"
    );
    assert_eq!(suggested(SCHEMA, &body)[0], "add a unique index on `member (name)`");
    assert!(
        suggested(&format!("{SCHEMA} CREATE UNIQUE INDEX ON member (name);"), &body).is_empty()
    );
}

#[test]
fn a_queue_gets_skip_locked() {
    let claim = |locking: &str| {
        let next = send(
            "fetch_one",
            &format!("SELECT id FROM member WHERE NOT done LIMIT 1{locking}"),
            &[],
        );
        format!(
            "let id: i32 = {next} {}",
            send("fetch_optional", "UPDATE member SET done = true WHERE id = $1", &["id"])
        )
    };
    assert_eq!(
        suggested(SCHEMA, &claim(""))[0],
        "add FOR UPDATE SKIP LOCKED to the SELECT at src/lib.rs:2"
    );
    assert!(suggested(SCHEMA, &claim(" FOR UPDATE SKIP LOCKED")).is_empty());
}

/// Above READ COMMITTED, the loser of an ON CONFLICT fails where it would have gone on.
#[test]
fn no_level_is_offered_to_a_transaction_with_on_conflict() {
    let upsert = send(
        "fetch_optional",
        "INSERT INTO member (id) VALUES ($1) ON CONFLICT DO NOTHING",
        &["k"],
    );
    let mends = suggested(SCHEMA, &format!("{} {upsert}", read_and_store("note", "")));
    assert_eq!(mends, ["add FOR NO KEY UPDATE to the SELECT at src/lib.rs:2"]);
}
