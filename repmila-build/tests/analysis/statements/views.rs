//! Keys and locks reach through simple views, and a plan can promote a read in a view or a subquery.

use super::terms;
use crate::support::{Crate, function};

const SCHEMA: &str = "
    CREATE TABLE account (id int PRIMARY KEY, balance int, state text);
    CREATE VIEW open_account AS SELECT id AS number, balance AS cents, -balance AS debt FROM account WHERE state = 'open';
    CREATE VIEW outer_view AS SELECT * FROM open_account;
    CREATE VIEW richest AS SELECT id FROM account LIMIT 1;
    CREATE TABLE copy (id int PRIMARY KEY, balance int);";

#[test]
fn a_read_of_a_simple_view_is_a_read_of_its_table() {
    assert_eq!(
        terms(SCHEMA, "SELECT FROM outer_view WHERE number = $1 FOR UPDATE"),
        "L?[account: account{balance, id, state} where {balance, id, state} at {id = $id} with {state = open} for update]"
    );
}

#[test]
fn a_key_does_not_pass_through_a_limit() {
    assert_eq!(terms(SCHEMA, "SELECT FROM richest WHERE id = $1"), "R[*: account{id}]");
}

#[test]
fn an_update_of_a_simple_view_is_one_of_its_table() {
    assert_eq!(
        terms(SCHEMA, "UPDATE open_account SET cents = cents + 1 WHERE number = $1 RETURNING debt"),
        "U?[account: account{balance, id, state}{balance} where {balance, id, state} at {id = $id} with {state = open} sets {balance = +1}]"
    );
    assert!(!terms(SCHEMA, "DELETE FROM open_account").contains("every"));
}

#[test]
fn a_read_in_a_view_or_a_subquery_is_promoted_in_place() {
    let promoted = |read: &str| {
        let source =
            function("f", &[read, "UPDATE account SET balance = $2 WHERE id = $1 RETURNING 1"]);
        Crate::new(SCHEMA, &source).plan().rewritten.concat()
    };
    assert_eq!(
        promoted("SELECT cents FROM open_account WHERE number = $1"),
        "SELECT cents FROM open_account WHERE number = $1 FOR NO KEY UPDATE"
    );
    assert_eq!(
        promoted(
            " INSERT INTO copy VALUES ($2, (SELECT balance FROM account WHERE id = $1 /* é */)) RETURNING 1;"
        ),
        " INSERT INTO copy VALUES ($2, (SELECT balance FROM account WHERE id = $1 FOR NO KEY UPDATE /* é */)) RETURNING 1"
    );
}

/// The view and the default follow the value, whose label is now `out`.
#[test]
fn a_label_that_has_been_renamed_is_no_constant() {
    let schema = "CREATE TYPE state AS ENUM ('live', 'draft');
        CREATE TABLE post (slug text, state state DEFAULT 'live');
        CREATE VIEW shown AS SELECT * FROM post WHERE state = 'live';
        ALTER TYPE state RENAME VALUE 'live' TO 'out';
        ALTER TYPE state RENAME VALUE 'draft' TO 'live';
        CREATE UNIQUE INDEX ON post (slug) WHERE state = 'live';";
    for sql in ["SELECT FROM shown WHERE slug = $1", "INSERT INTO post (slug) VALUES ($1)"] {
        let template = terms(schema, sql);
        assert!(!template.contains("live"), "{template}");
    }
}
