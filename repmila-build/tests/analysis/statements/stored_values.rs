//! The values that a change is known to store, and those that an answer returns.

use repmila_build::__private::{Effects, Files, load_schema};

use super::terms;
use crate::support::{Crate, function};

const SCHEMA: &str = "
    CREATE TABLE team (id int PRIMARY KEY, code text NOT NULL UNIQUE, card int UNIQUE, seats int NOT NULL);
    CREATE TABLE note (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), team int REFERENCES team, price numeric(5, 2));
    CREATE TABLE tag (name varchar(5) PRIMARY KEY, uses int, color text);";

#[test]
fn a_cast_to_the_type_of_the_column_changes_nothing() {
    let statements = ["SELECT FROM team WHERE id = $1::bigint", "DELETE FROM team WHERE id = $1"];
    let template = Crate::new(SCHEMA, &function("f", &statements)).plan().templates.concat();
    assert!(template.starts_with("R[team: team{id}] (D[team: "), "{template}");
}

/// The column cuts spaces off a name that is too long, so the new row need not be the one that was looked for.
#[test]
fn a_column_that_rounds_stores_another_value() {
    let statements = ["SELECT FROM tag WHERE name = $1", "INSERT INTO tag VALUES ($1) RETURNING 1"];
    let template = Crate::new(SCHEMA, &function("f", &statements)).plan().templates.concat();
    assert_eq!(template, "R[tag: tag{name}] I[tag2: tag]");
    assert!(terms(SCHEMA, "INSERT INTO tag VALUES ($1)").contains("also_at {name = $"));
    assert!(!terms(SCHEMA, "UPDATE note SET price = 1.005").contains("sets"));
}

#[test]
fn an_upsert_stores_what_both_of_its_branches_do() {
    let sql = "INSERT INTO tag VALUES ('a', 1, $1) ON CONFLICT (name) DO UPDATE SET uses = tag.uses + 1, color = excluded.color";
    assert_eq!(
        terms(SCHEMA, sql),
        "P[tag: tag{name, uses}{color, uses} at {name = a} sets {color = $color}]"
    );
}

#[test]
fn a_new_row_has_all_its_keys() {
    assert_eq!(
        terms(SCHEMA, "INSERT INTO team VALUES ($1, 'a', NULL, 0)"),
        "I[team: team at {id = $id} sets {code = a, seats = 0} also_at {code = a}]"
    );
}

#[test]
fn a_value_of_a_keyed_row_passes_through_a_cte_to_the_check_of_a_foreign_key() {
    let sql = "WITH own AS (SELECT id FROM team WHERE code = $1) INSERT INTO note (team) SELECT id FROM own";
    assert_eq!(
        terms(SCHEMA, sql),
        "(R?[team: team{code, id} by {code} where {} at {code = $code}] A[*: note sets {id = !id, team = @team} also_at {id = !id}] K[*: team{id} at {id = @team}])"
    );
}

/// The join may give NULL for the team, and a row that stores NULL has no parent.
#[test]
fn a_value_does_not_pass_through_an_outer_join() {
    let sql = "INSERT INTO note (team) SELECT t.id FROM tag LEFT JOIN team t ON t.id = $1";
    assert!(!terms(SCHEMA, sql).contains("{team = $"));
}

#[test]
fn a_check_that_may_come_late_or_never_names_no_parent() {
    let children = [
        "CREATE TABLE child (team int REFERENCES team DEFERRABLE)",
        "CREATE TABLE child (team int REFERENCES team); ALTER TABLE child DISABLE TRIGGER ALL",
        "CREATE TABLE child (team int REFERENCES team) PARTITION BY LIST (team);
        CREATE TABLE part PARTITION OF child DEFAULT; ALTER TABLE part DISABLE TRIGGER ALL",
        "CREATE TABLE base (team int REFERENCES team); CREATE TABLE child () INHERITS (base)",
        "ALTER TABLE team ADD UNIQUE (id, code); CREATE TABLE child (team int, code text, FOREIGN KEY (team, code) REFERENCES team (id, code))",
    ];
    for child in children {
        let template = terms(&format!("{SCHEMA} {child}"), "INSERT INTO child (team) VALUES ($1)");
        assert!(template.contains("K[") && !template.contains(" at "), "{template}");
    }
}

/// The terms of the statement's first access, as `effects` hands them on.
fn raw_terms(sql: &str) -> [String; 2] {
    let krate = Crate::new(SCHEMA, "");
    let (schema, _) = load_schema(&[krate.path().join("migrations")], &mut Files::default());
    let effects = Effects::new(&schema, sql).unwrap();
    let terms = &effects.accesses().next().unwrap().terms;
    [format!("{:?}", terms.sets), terms.returns.keys().cloned().collect::<Vec<_>>().join(" ")]
}

#[test]
fn a_random_key_is_known_only_for_one_row() {
    assert!(raw_terms("INSERT INTO note DEFAULT VALUES")[0].contains("Random"));
    assert!(!raw_terms("INSERT INTO note (team) VALUES ($1), ($1)")[0].contains("Random"));
}

#[test]
fn only_adding_one_is_an_increment() {
    assert!(raw_terms("UPDATE team SET seats = team.seats + 1")[0].contains("Incremented"));
    for sql in [
        "UPDATE team SET seats = seats + 2",
        "UPDATE team SET seats = card + 1",
        "UPDATE note SET price = price + 1",
    ] {
        assert_eq!(raw_terms(sql)[0], "{}", "{sql}");
    }
}

#[test]
fn an_answer_returns_the_unchanged_columns_of_one_row_that_are_not_null() {
    assert_eq!(raw_terms("SELECT * FROM team WHERE code = $1")[1], "code id seats");
    assert_eq!(raw_terms("UPDATE team SET seats = 1 WHERE code = $1 RETURNING id, seats")[1], "id");
    assert_eq!(
        raw_terms("WITH new AS (INSERT INTO note DEFAULT VALUES RETURNING id) SELECT id FROM new")
            [1],
        "id"
    );
    assert_eq!(raw_terms("SELECT id FROM team WHERE seats = $1")[1], "");
    assert_eq!(raw_terms("SELECT t.id FROM team t RIGHT JOIN tag ON t.code = $1")[1], "");
}

/// The subquery's collation decides the comparison, so several teams can match.
#[test]
fn a_text_that_may_bring_a_loose_collation_is_no_key() {
    let schema = format!(
        "{SCHEMA} CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE TABLE wish (code text COLLATE loose);"
    );
    assert!(
        terms(&schema, "SELECT FROM team WHERE code = (SELECT code FROM wish)")
            .contains("R[*: team")
    );
}

#[test]
fn a_value_of_another_type_may_be_rounded_by_any_column() {
    let statements =
        ["SELECT FROM day WHERE id = $1::timestamp", "INSERT INTO day VALUES ($1::timestamp)"];
    let outcome =
        Crate::new("CREATE TABLE day (id date PRIMARY KEY)", &function("f", &statements)).plan();
    assert_eq!(outcome.templates.concat(), "R[day: day{id}] I[day2: day]");
}

#[test]
fn a_sequence_that_cycles_gives_no_fresh_key() {
    let identity = "CREATE TABLE t (id int PRIMARY KEY GENERATED BY DEFAULT AS IDENTITY";
    let cycling = [
        format!("{identity} (MAXVALUE 2 CYCLE))"),
        format!("{identity}); ALTER TABLE t ALTER id SET CYCLE"),
        "CREATE TABLE t (id serial PRIMARY KEY); ALTER SEQUENCE public.t_id_seq CYCLE".to_owned(),
        "CREATE SEQUENCE s CYCLE; CREATE TABLE t (id int PRIMARY KEY DEFAULT nextval('s'))"
            .to_owned(),
    ];
    for schema in cycling {
        assert!(terms(&schema, "INSERT INTO t DEFAULT VALUES").contains("I[*: t"), "{schema}");
    }
    assert!(
        terms(&format!("{identity} (NO CYCLE))"), "INSERT INTO t DEFAULT VALUES")
            .contains("A[*: t")
    );
}

/// Otherwise a call that runs alone could miss the key, insert nothing, and be retried for ever.
#[test]
fn do_nothing_meets_only_what_a_search_finds_if_equality_is_plain() {
    let meets_only_its_key = |columns: &str| {
        let krate = Crate::new(&format!("CREATE EXTENSION citext; CREATE TABLE t ({columns})"), "");
        let (schema, _) = load_schema(&[krate.path().join("migrations")], &mut Files::default());
        let effects =
            Effects::new(&schema, "INSERT INTO t VALUES ($1) ON CONFLICT DO NOTHING").unwrap();
        effects.accesses().any(|access| access.conflicts_only_on_key)
    };
    assert!(meets_only_its_key("a text UNIQUE"));
    assert!(!meets_only_its_key("a citext UNIQUE"));
    assert!(!meets_only_its_key("a text UNIQUE NULLS NOT DISTINCT"));
}

/// Both `'a'` and `'a '` are equal to such a parameter.
#[test]
fn a_parameter_that_is_cast_to_char_is_no_key_of_a_text_column() {
    for cast in ["bpchar", "char(5)"] {
        assert_eq!(
            terms(SCHEMA, &format!("SELECT FROM tag WHERE name = $1::{cast}")),
            "R[*: tag{name}]"
        );
    }
    assert!(terms(SCHEMA, "SELECT FROM tag WHERE name = $1::varchar(5)").starts_with("R?[tag"));
}

/// A `text` column compares as text with any of them.
#[test]
fn a_subquery_that_may_be_a_char_is_no_key_of_a_varchar_column() {
    let with_char = format!("{SCHEMA} CREATE TABLE label (code char(5));");
    let is_keyed = |schema: &str, sql: &str| terms(schema, sql).contains("R?[");
    let by_label = "SELECT FROM tag WHERE name = (SELECT code FROM label LIMIT 1)";
    assert!(!is_keyed(&with_char, by_label));
    assert!(is_keyed(&with_char.replace("char(5));", "character varying(5));"), by_label));
    assert!(is_keyed(&with_char, "SELECT FROM team WHERE code = (SELECT code FROM label LIMIT 1)"));
    assert!(!is_keyed(SCHEMA, "SELECT FROM tag WHERE name = (SELECT $1::char(5))"));
    assert!(is_keyed(SCHEMA, "SELECT FROM tag WHERE name = (SELECT $1::text)"));
}
