//! A partial index, an index on an expression and an exclusion constraint name a row where a statement repeats them.

use super::terms;
use crate::support::Crate;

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
        assert!(read(other).contains("R[*"), "{other}");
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

const BOOKINGS: &str = "
    CREATE TABLE stay (room int, during tstzrange, state text DEFAULT 'live',
        EXCLUDE USING gist (room WITH =, during WITH &&) WHERE (state = 'live'));
    CREATE TABLE slot (starts bigint, ends bigint, EXCLUDE USING gist (int8range(starts, ends) WITH &&));
    CREATE TABLE coarse (starts timestamp(0), ends timestamp(0), EXCLUDE USING gist (tsrange(starts, ends) WITH &&));";

/// The level of a function that inserts a row unless its search finds one.
fn level_of_booking(search: &str, insert: &str) -> String {
    let source = format!(
        "#[transaction]
        async fn f(tx: &mut Tx<'_>, a: i32, b: i32) -> Result<()> {{
            if query(\"SELECT FROM {search}\").bind(a).bind(b).fetch_optional(&mut *tx).await?.is_none() {{
                query(\"INSERT INTO {insert}\").bind(a).bind(b).execute(&mut *tx).await?;
            }}
            Ok(())
        }}"
    );
    Crate::new(BOOKINGS, &source).plan().brief()
}

#[test]
fn an_insert_claims_what_a_search_that_repeats_an_exclusion_constraint_has_missed() {
    let live = "stay WHERE state = 'live' AND room = 1";
    assert_eq!(level_of_booking(&format!("{live} AND $1 && during"), "stay VALUES (1, $1)"), "RC");
    let made = "tstzrange($1, $2, '[]')";
    assert_eq!(
        level_of_booking(
            &format!("{live} AND during && {made}"),
            &format!("stay VALUES (1, {made})")
        ),
        "RC"
    );
    let overlap = "slot WHERE int8range(starts, ends) && int8range($1, $2)";
    assert_eq!(level_of_booking(overlap, "slot VALUES ($1, $2)"), "RC");
}

#[test]
fn a_search_that_finds_more_than_the_new_row_clashes_with_is_not_claimed() {
    let wider = [
        ("stay WHERE room = 1 AND during && $1", "stay VALUES (1, $1)"),
        ("stay WHERE state = 'live' AND during && $1", "stay VALUES (1, $1)"),
        ("stay WHERE state = 'live' AND room = 1 AND during && $1", "stay VALUES (1, $2)"),
        ("slot WHERE int8range(starts, ends) && int8range($1, $2, '[]')", "slot VALUES ($1, $2)"),
        ("coarse WHERE tsrange(starts, ends) && tsrange($1, $2)", "coarse VALUES ($1, $2)"),
    ];
    for (search, insert) in wider {
        assert_eq!(level_of_booking(search, insert), "SSI", "{search}");
    }
}
