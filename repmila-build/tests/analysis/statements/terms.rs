//! The values and the lock strengths that operations carry.
//!
//! `at` has the key of the row, `with` the other values that the row must have, and `sets` those that are
//! stored. `$a` is a value that the function had before, and `@a` one that the statement finds.

use crate::support::{Crate, function};

const SCHEMA: &str = "
    CREATE TABLE team (id int PRIMARY KEY, plan text, seats int);
    CREATE TABLE member (id serial PRIMARY KEY, team int REFERENCES team, role text);";

/// The template of a function that binds `a` to `$1` and `b` to `$2` in each statement.
fn with_terms(schema: &str, statements: &[&str]) -> String {
    let outcome = Crate::new(schema, &function("f", statements)).plan();
    assert_eq!(outcome.errors, "");
    outcome.with_terms.concat()
}

/// Both statements bind the one Rust value `a`.
#[test]
fn one_bound_value_has_one_name_in_every_statement() {
    let statements =
        ["SELECT seats FROM team WHERE id = $1", "SELECT role FROM member WHERE team = $1"];
    assert_eq!(
        with_terms(SCHEMA, &statements),
        "R[team: team{id, seats} at {id = $id}] every R[*: member{role, team} with {team = $id}]"
    );
}

/// Every row that the count includes has both values.
#[test]
fn each_equality_of_a_predicate_is_kept() {
    let sql = "SELECT count(*) FROM member WHERE team = $1 AND role = 'admin'";
    assert_eq!(
        with_terms(SCHEMA, &[sql]),
        "every R[*: member{role, team} with {role = admin, team = $team}]"
    );
}

/// A row of another team can match the other side of the OR.
#[test]
fn an_equality_under_or_is_not_kept() {
    let sql = "SELECT count(*) FROM member WHERE team = $1 OR role = 'admin'";
    assert_eq!(with_terms(SCHEMA, &[sql]), "R[*: member{role, team}]");
}

/// The two reads become one operation, which stands for the rows of both teams.
#[test]
fn two_reads_that_merge_keep_only_what_holds_for_both() {
    let sql = "SELECT FROM member WHERE team = $1 AND role = 'admin' UNION ALL SELECT FROM member WHERE team = $2 AND role = 'admin'";
    assert_eq!(with_terms(SCHEMA, &[sql]), "R[*: member{role, team} with {role = admin}]");
}

/// The team's key is the member's `team`, which only the statement knows.
#[test]
fn a_key_that_comes_from_a_join_is_a_computed_value() {
    let sql = "SELECT plan FROM member m JOIN team t ON t.id = m.team WHERE m.id = $1";
    assert_eq!(
        with_terms(SCHEMA, &[sql]),
        "(R[member: member{id, team} at {id = $id}] R[team: team{id, plan} at {id = @id2}])"
    );
}

/// The new `seats` depends on the old one, so only `plan` has a known value.
#[test]
fn an_update_keeps_the_values_that_it_is_given() {
    let sql = "UPDATE team SET plan = $2, seats = seats + 2 WHERE id = $1";
    assert_eq!(
        with_terms(SCHEMA, &[sql]),
        "U[team: team{id, seats}{plan, seats} at {id = $id} sets {plan = $plan}]"
    );
}

/// The check is of the team that the new member names.
#[test]
fn the_check_of_a_foreign_key_has_the_key_of_the_parent() {
    let sql = "INSERT INTO member (team) VALUES ($1)";
    assert_eq!(
        with_terms(SCHEMA, &[sql]),
        "(inserted A[*: member sets {team = $team}] K[*: team{id} at {id = $team}])"
    );
}

/// The parent is the new team, and not the one that the row was found by.
#[test]
fn the_check_after_an_update_has_the_new_key() {
    let sql = "UPDATE member SET team = $2 WHERE team = $1";
    assert!(
        with_terms(SCHEMA, &[sql])
            .ends_with("sets {team = $team2}] K[*: team{id} at {id = $team2}])")
    );
}

/// The trigger may put the member into any team, so all that is known is that the check is of that team.
#[test]
fn a_value_that_a_trigger_can_replace_is_not_kept() {
    let schema = format!(
        "{SCHEMA}
        CREATE FUNCTION move() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.team := 1; RETURN NEW; END $$;
        CREATE TRIGGER move BEFORE INSERT ON member FOR EACH ROW EXECUTE FUNCTION move();"
    );
    let sql = "INSERT INTO member (team) VALUES ($1)";
    assert_eq!(
        with_terms(&schema, &[sql]),
        "(inserted A[*: member sets {team = @team}] K[*: team{id} at {id = @team}])"
    );
}

/// In the body, `$1` is the function's own argument and not the statement's.
#[test]
fn the_parameters_of_a_database_function_are_not_those_of_the_statement() {
    let schema = format!(
        "{SCHEMA}
        CREATE FUNCTION size(int) RETURNS bigint STABLE LANGUAGE sql AS 'SELECT count(*) FROM member WHERE team = $1';"
    );
    assert_eq!(with_terms(&schema, &["SELECT size($2) + 1"]), "R[*: member{team}]");
    let template = with_terms(&schema, &["SELECT FROM team WHERE id = $1", "SELECT size($2)"]);
    assert!(
        template.ends_with("at {id = $id}] indirect R[*: member{team} with {team = $team}]"),
        "{template}"
    );
}

/// `FOR NO KEY UPDATE` is what `L` means by itself, so the notation shows only the others.
#[test]
fn a_lock_keeps_its_strength() {
    let locked =
        |clause: &str| with_terms(SCHEMA, &[&format!("SELECT FROM team WHERE id = $1 {clause}")]);
    assert_eq!(locked("FOR UPDATE"), "L[team: team{id} at {id = $id} for update]");
    assert_eq!(locked("FOR SHARE"), "L[team: team{id} at {id = $id} for share]");
    assert_eq!(locked("FOR NO KEY UPDATE"), "L[team: team{id} at {id = $id}]");
    assert!(locked("FOR KEY SHARE").ends_with("for key_share])"));
}

/// The trigger can keep the old `seats`, although the statement reports an update.
#[test]
fn a_value_that_a_trigger_can_undo_is_not_kept() {
    let schema = format!(
        "{SCHEMA}
        CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN IF OLD.plan = 'fixed' THEN RETURN OLD; END IF; RETURN NEW; END $$;
        CREATE TRIGGER keep BEFORE UPDATE ON team FOR EACH ROW EXECUTE FUNCTION keep();"
    );
    let template = with_terms(&schema, &["UPDATE team SET seats = 3 WHERE id = $1"]);
    assert!(template.ends_with("at {id = $id}]"), "{template}");
}

/// Equal constants must be equal values. NULL is not the text `NULL`, and `$$x$$` is not the text `$$x$$`.
#[test]
fn one_constant_never_stands_for_two_values() {
    let stored = |literal: &str| {
        let template = with_terms(SCHEMA, &[&format!("UPDATE team SET plan = {literal}")]);
        template.split_once(" sets ").map(|(_, terms)| terms.to_owned())
    };
    assert_eq!(stored("NULL"), None);
    assert_eq!(stored("'NULL'").unwrap(), "{plan = NULL}]");
    assert_eq!(stored("$$x$$").unwrap(), "{plan = $plan}]");
    assert_eq!(stored("'it''s'").unwrap(), "{plan = \"it's\"}]");
}

#[test]
fn a_read_is_on_every_row_only_if_it_cannot_stop_early() {
    let scans = |sql: &str| super::terms(SCHEMA, sql).starts_with("every R");
    assert!(scans("SELECT count(*) FROM member WHERE team = $1"));
    for sql in [
        "SELECT max(role) FROM member WHERE team = $1",
        "SELECT role FROM member WHERE team = $1 LIMIT 1",
        "SELECT EXISTS (SELECT FROM member WHERE team = $1)",
        "SELECT count(*) FROM member WHERE team = $1 AND role <> 'guest'",
        "SELECT * FROM (SELECT role FROM member WHERE team = $1) AS m LIMIT 1",
    ] {
        assert!(!scans(sql), "{sql}");
    }
}
