//! What a statement's answer shows about its operations, and about the values in its rows.

use super::{terms, terms_given};

const SCHEMA: &str = "
    CREATE TABLE team (id int PRIMARY KEY, code text NOT NULL UNIQUE, card int UNIQUE, seats int NOT NULL);
    CREATE TABLE member (id int PRIMARY KEY, team int REFERENCES team ON DELETE CASCADE, role text);";

fn without_row(sql: &str) -> String {
    terms_given(SCHEMA, sql, "if done.is_some() { return Err(sqlx::Error::RowNotFound); }")
}

fn with_row(sql: &str) -> String {
    terms_given(SCHEMA, sql, "done.ok_or(sqlx::Error::RowNotFound)?;")
}

#[test]
fn no_row_shows_a_miss_only_where_nothing_else_could_explain_it() {
    for sql in ["SELECT FROM team WHERE id = $1", "SELECT FROM member WHERE team = $1 LIMIT 1"] {
        assert!(without_row(sql).contains("missed"), "{sql}");
    }
    let unexplained = [
        "SELECT FROM team WHERE id = $1 OFFSET 1",
        "SELECT FROM team WHERE id = $1 LIMIT 0",
        "SELECT FROM team JOIN member ON team = team.id WHERE team.id = $1",
        "SELECT FROM team WHERE id = $1 AND EXISTS (SELECT FROM member)",
        "SELECT FROM member WHERE team = $1 AND role > 'a'",
        "SELECT FROM team WHERE id = $1 HAVING count(*) > 1",
        "INSERT INTO member (id) SELECT $1 WHERE $2 ON CONFLICT DO NOTHING RETURNING id",
    ];
    for sql in unexplained {
        assert!(!without_row(sql).contains("missed"), "{sql}");
    }
}

#[test]
fn a_change_that_wrote_no_row_has_no_consequences() {
    assert_eq!(
        without_row("DELETE FROM team WHERE id = $1 RETURNING 1"),
        "missed D?[team: team{id} at {id = $id}]"
    );
    assert_eq!(
        without_row("UPDATE team SET code = 'a' WHERE id = $1 RETURNING 1"),
        "missed U?[team: team{code, id}{code} at {id = $id} sets {code = a}]"
    );
    assert_eq!(
        without_row("INSERT INTO member VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING 1"),
        "missed N[member: member at {id = $id} sets {team = $team}]"
    );
}

#[test]
fn a_cascade_is_of_the_children_of_the_row_that_is_removed() {
    assert_eq!(
        with_row("DELETE FROM team WHERE id = $1 RETURNING 1"),
        "(D[team: team{id} at {id = $id}] cascade D[*: member{team} where {team} with {team = $id}])"
    );
}

/// The children of the children are deleted by the same operation, and have other parents.
#[test]
fn a_cascade_that_feeds_itself_has_no_filter() {
    let schema =
        "CREATE TABLE node (id int PRIMARY KEY, parent int REFERENCES node ON DELETE CASCADE)";
    assert!(!terms(schema, "DELETE FROM node WHERE id = $1").contains("with"));
}

#[test]
fn a_row_shows_that_do_nothing_has_inserted() {
    assert_eq!(
        with_row("INSERT INTO member (id) VALUES ($1) ON CONFLICT DO NOTHING RETURNING 1"),
        "inserted N[member: member at {id = $id}]"
    );
}

#[test]
fn an_insert_unless_a_row_exists_either_finds_it_or_inserts() {
    let sql = "INSERT INTO member (id) SELECT $1 WHERE NOT EXISTS (SELECT 1 FROM member WHERE id = $1) RETURNING 1";
    assert_eq!(
        terms(SCHEMA, sql),
        "either { R[member: member{id} at {id = $id}] } or { (missed R?[member: member{id} at {id = $id}] I[member: member at {id = $id}]) }"
    );
    assert_eq!(without_row(sql), "R[member: member{id} at {id = $id}]");
    assert_eq!(
        with_row(sql),
        "(missed R?[member: member{id} at {id = $id}] I[member: member at {id = $id}])"
    );
}

#[test]
fn only_a_change_by_equalities_alone_is_of_every_row() {
    let is_of_every_row = |sql: &str| terms(SCHEMA, sql).contains("every");
    assert!(is_of_every_row("DELETE FROM member WHERE team = $1 AND role = 'guest'"));
    assert!(is_of_every_row("UPDATE team SET seats = 0"));
    assert!(!is_of_every_row("DELETE FROM member WHERE team = $1 AND id > 3"));
    assert!(!is_of_every_row("DELETE FROM member WHERE team = $1 AND team = $2"));
    assert!(!is_of_every_row("DELETE FROM member WHERE team = NULL"));
    assert!(!is_of_every_row("DELETE FROM member USING team WHERE team = $1"));
}

/// The inner subquery ends where the outer one does, and runs only if that one has a row to test.
#[test]
fn only_the_outermost_subquery_is_sure_to_be_evaluated() {
    let sql = "SELECT EXISTS (SELECT FROM member WHERE role > (SELECT code FROM team WHERE id = $1 FOR UPDATE))";
    assert!(terms(SCHEMA, sql).contains("L?[team: team{code, id} where {"));
}
