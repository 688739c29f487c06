//! Which words of a statement are columns, and which values are the same.

use crate::support::{Crate, function};

fn template(schema: &str, statements: &[&str]) -> String {
    Crate::new(schema, &function("f", statements)).plan().shown()
}

/// Keywords that can name a column and that also start syntax of their own.
const KEYWORDS: &str = "absent at between bit boolean character coalesce conditional content
    cursor day document double empty error escape exists extract filter first format
    grouping greatest interval json json_array json_exists json_object json_query json_scalar json_value
    key keys language last least local merge_action name names national new next nfc none normalize
    normalized nullif nulls object of old operator ordinality over overlay passing path
    position precision range real row rows scalar second set sets share substring system_user text
    ties time timestamp treat trim type unknown update value values varying version within xml
    xmlelement year zone";

#[test]
fn a_column_named_like_a_keyword_is_read_or_the_statement_is_refused() {
    for word in KEYWORDS.split_whitespace() {
        let schema = format!("CREATE TABLE t (id int PRIMARY KEY, \"{word}\" bool);");
        let uses = [
            format!("SELECT {word} FROM t WHERE id = $1"),
            format!("SELECT {word} IS TRUE FROM t WHERE id = $1"),
            format!("SELECT true IS DISTINCT FROM {word} FROM t WHERE id = $1"),
            format!("SELECT 1 FROM t WHERE id = $1 AND NOT {word}"),
        ];
        let source: String =
            uses.iter().enumerate().map(|(n, sql)| function(&format!("f{n}"), &[sql])).collect();
        let outcome = Crate::new(&schema, &source).plan();
        assert!(
            outcome.errors.is_empty() || outcome.errors.contains("syntax error"),
            "{outcome:?}"
        );
        for template in &outcome.templates {
            let columns = template.split(['{', '}']).nth(1).unwrap();
            assert!(columns.split(", ").any(|column| column == word), "{word}: {template}");
        }
    }
}

#[test]
fn unknown_after_is_and_system_user_without_such_a_column_are_no_columns() {
    let sql = "SELECT x IS UNKNOWN, x IS NOT UNKNOWN, system_user FROM t WHERE id = $1";
    assert_eq!(template("CREATE TABLE t (id int PRIMARY KEY, x bool);", &[sql]), "R[t: t{id, x}]");
}

#[test]
fn a_clock_with_a_precision_touches_no_table() {
    let sql = "UPDATE t SET at = CURRENT_TIMESTAMP(3), clock = LOCALTIME(0) WHERE id = $1";
    let schema = "CREATE TABLE t (id int PRIMARY KEY, at timestamptz DEFAULT CURRENT_TIMESTAMP(3), clock time);";
    assert_eq!(template(schema, &[sql]), "U[t: t{id}{at, clock}]");
    assert_eq!(template(schema, &["INSERT INTO t (id) VALUES ($1)"]), "I[t: t]");
}

/// `ticket.agent` is `$2` before the UPDATE, and another value when RETURNING runs.
#[test]
fn a_subquery_in_returning_does_not_go_by_the_old_value_of_a_column() {
    let schema = "CREATE TABLE agent (id int PRIMARY KEY); CREATE TABLE ticket (id int PRIMARY KEY, agent int, n int);";
    let returning = |column: &str| {
        let sql = format!(
            "UPDATE ticket t SET {column} = 7 WHERE id = $1 AND agent = $2 RETURNING (SELECT 1 FROM agent WHERE id = t.agent)"
        );
        template(schema, &["SELECT 1 FROM agent WHERE id = $2", &sql])
    };
    assert!(returning("agent").contains("R[*: agent"), "{}", returning("agent"));
    assert!(returning("n").contains("R?[agent: agent"), "{}", returning("n"));
}

/// With a `text` parameter, `l.email = $1` compares case and `c.email = l.email` does not.
#[test]
fn an_equality_is_not_followed_from_one_citext_column_to_another() {
    let joined = |column_type: &str| {
        let schema = format!(
            "CREATE EXTENSION citext; CREATE TABLE login (email {column_type} PRIMARY KEY); CREATE TABLE credit (email {column_type} PRIMARY KEY);"
        );
        let join = "SELECT 1 FROM login l JOIN credit c ON c.email = l.email WHERE l.email = $1";
        template(&schema, &["SELECT 1 FROM credit WHERE email = $1", join])
    };
    assert!(joined("citext").contains("[credit2: "), "{}", joined("citext"));
    assert!(!joined("text").contains("[credit2: "), "{}", joined("text"));
}

/// `'Rust'` replaces `'rust'`, and `1.00` replaces `1.0`, and the foreign key passes that on.
#[test]
fn an_upsert_that_sets_its_key_cascades_unless_equal_values_are_identical() {
    let cascades = |column_type: &str| {
        let schema = format!(
            "CREATE EXTENSION citext; CREATE TABLE tag (name {column_type} PRIMARY KEY);
             CREATE TABLE post (tag {column_type} REFERENCES tag ON UPDATE CASCADE);"
        );
        let upsert =
            "INSERT INTO tag VALUES ($1) ON CONFLICT (name) DO UPDATE SET name = excluded.name";
        let template = template(&schema, &[upsert]);
        assert!(!template.contains("D["), "the key is not freed: {template}");
        template.contains("cascade U[*: post")
    };
    assert_eq!(["citext", "numeric", "text"].map(cascades), [true, true, false]);
}

#[test]
fn in_a_function_a_column_set_to_its_own_name_may_get_a_variable() {
    let schema = "CREATE TABLE tag (id int PRIMARY KEY, name text UNIQUE);
        CREATE TABLE post (tag text REFERENCES tag (name) ON UPDATE CASCADE);
        CREATE FUNCTION rename(which int, name text) RETURNS void LANGUAGE plpgsql AS $$
        #variable_conflict use_variable
        BEGIN UPDATE tag SET name = name WHERE id = which; END $$;";
    assert!(template(schema, &["SELECT rename($1, $2)"]).contains("cascade U[*: post"));
    assert!(!template(schema, &["UPDATE tag SET name = name WHERE id = $1"]).contains("cascade"));
}
