//! A partial index, an index on an expression and an exclusion constraint name a row where a statement repeats them.

use super::terms;

const SCHEMA: &str = "
    CREATE TABLE person (id serial PRIMARY KEY, email text, remote int, gone date, seat int, state text,
        EXCLUDE (seat WITH =) WHERE (state = 'live'));
    CREATE UNIQUE INDEX ON person (lower(email));
    CREATE UNIQUE INDEX ON person (remote) WHERE gone IS NULL;";

#[test]
fn a_read_that_repeats_the_index_is_keyed() {
    let read = |condition: &str| terms(SCHEMA, &format!("SELECT FROM person p WHERE {condition}"));
    assert_eq!(
        read("LOWER(p.email) = lower($1)"),
        r#"R?[person: person{email} by {email} at {"lower(email)" = $lower_email_}]"#
    );
    assert_eq!(
        read("remote = $1 AND p.gone IS NULL"),
        r#"R?[person: person{gone, remote} by {gone, remote} at {"gone is null" = true, remote = $remote}]"#
    );
    assert_eq!(
        read("seat = $1 AND state = 'live'"),
        r#"R?[person: person{seat, state} by {seat, state} at {seat = $seat, "state = 'live'" = true} with {state = live}]"#
    );
    for other in [
        "upper(email) = $1",
        "email = $1",
        "remote = $1",
        "remote = $1 AND gone IS NOT NULL",
        "seat = $1 AND state = 'Live'",
    ] {
        assert!(read(other).starts_with("R[*"), "{other}");
    }
}

/// The condition in ON does not narrow the side that the join keeps.
#[test]
fn a_predicate_in_an_outer_join_does_not_count() {
    let sql = "SELECT FROM person p LEFT JOIN unnest($2) n ON p.gone IS NULL WHERE p.remote = $1";
    assert!(terms(SCHEMA, sql).starts_with("R[*"));
}

#[test]
fn an_insert_takes_the_key_only_if_its_row_satisfies_the_predicate() {
    assert_eq!(
        terms(SCHEMA, "INSERT INTO person (email) VALUES ($1)"),
        r#"I[person: person by {email} at {"lower(email)" = $lower_email_} sets {email = $email}]"#
    );
    let sql = "INSERT INTO person (remote) VALUES ($1) ON CONFLICT (remote) WHERE gone IS NULL DO NOTHING";
    assert_eq!(
        terms(SCHEMA, sql),
        r#"N[person: person by {gone, remote} at {"gone is null" = true, remote = $remote}]"#
    );
    for values in ["(remote, gone) VALUES ($1, $2)", "(seat, state) VALUES ($1, 'held')"] {
        assert!(
            !terms(SCHEMA, &format!("INSERT INTO person {values}")).contains(" at "),
            "{values}"
        );
    }
}

/// Operations tell keys apart by their columns alone.
#[test]
fn an_index_on_the_columns_of_another_names_no_row() {
    let schema = format!("{SCHEMA} CREATE UNIQUE INDEX ON person (upper(email))");
    assert!(terms(&schema, "SELECT FROM person WHERE lower(email) = $1").starts_with("R[*"));
}

#[test]
fn a_column_that_is_left_out_can_have_the_default_of_its_domain() {
    let schema =
        "CREATE DOMAIN stamp AS date DEFAULT '2020-01-01'; CREATE TABLE t (a int, gone stamp);
        CREATE UNIQUE INDEX ON t (a) WHERE gone IS NULL";
    assert!(!terms(schema, "INSERT INTO t (a) VALUES ($1)").contains(" at "));
}
