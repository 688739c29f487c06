//! What foreign keys check and change.

use super::template;

/// The check keeps the parent from being deleted until the commit.
#[test]
fn an_insert_of_a_child_checks_its_parent() {
    let schema = "
        CREATE TABLE p (id int PRIMARY KEY);
        CREATE TABLE c (id serial PRIMARY KEY, p int REFERENCES p);";
    assert_eq!(template(schema, "INSERT INTO c (p) VALUES ($1)"), "(A[*: c] K[*: p{id}])");
}

/// The statement fails if there is one, and that search sees the latest rows.
#[test]
fn a_delete_of_a_parent_looks_for_children() {
    let schema = "
        CREATE TABLE p (id int PRIMARY KEY);
        CREATE TABLE c (id serial PRIMARY KEY, p int REFERENCES p);";
    assert_eq!(
        template(schema, "DELETE FROM p WHERE id = $1"),
        "(D?[p: p{id}] cascade R[*: c{p}])"
    );
}

/// The application can put the check off, so it counts at both moments.
#[test]
fn a_deferrable_key_is_checked_again_at_the_commit() {
    let schema = "
        CREATE TABLE p (id int PRIMARY KEY);
        CREATE TABLE c (id int PRIMARY KEY, p int REFERENCES p DEFERRABLE);";
    assert_eq!(
        template(schema, "UPDATE c SET p = $2 WHERE id = $1"),
        "(U?[c: c{id, p}{p}] K[*: p{id}]) repeat { K[*: p{id}] }"
    );
}

/// The delete reaches `c`, and each delete there updates `g`, whose changed column is checked again.
#[test]
fn a_cascade_goes_on_through_every_table() {
    let schema = "
        CREATE TABLE p (id int PRIMARY KEY);
        CREATE TABLE c (id int PRIMARY KEY, p int REFERENCES p ON DELETE CASCADE);
        CREATE TABLE g (c int REFERENCES c ON DELETE SET NULL);";
    assert_eq!(
        template(schema, "DELETE FROM p WHERE id = $1"),
        "(D?[p: p{id}] cascade D[*: c{p} where {p}] cascade U[*: g{c}{c} where {c}] K[*: c{id}])"
    );
}

/// The children get the new code, and check it against the parent.
#[test]
fn a_change_of_a_referred_key_cascades() {
    let schema = "
        CREATE TABLE p (id int PRIMARY KEY, code text UNIQUE);
        CREATE TABLE c (code text REFERENCES p (code) ON UPDATE CASCADE);";
    assert_eq!(
        template(schema, "UPDATE p SET code = $2 WHERE id = $1"),
        "(U?[p: p{code, id}{code}] M[*: p{code}] cascade U[*: c{code}{code} where {code}] K[*: p{code}])"
    );
}

/// The build cannot tell, so it assumes the worse of each: there is no key, and there is a cascade.
#[test]
fn a_foreign_key_that_may_have_been_dropped_still_counts() {
    let schema = "
        CREATE TABLE p (id int PRIMARY KEY, x int);
        CREATE TABLE c (p int REFERENCES p ON DELETE CASCADE);
        DO $$ BEGIN IF random() > 0.5 THEN ALTER TABLE p DROP CONSTRAINT p_pkey CASCADE; END IF; END $$;";
    assert_eq!(
        template(schema, "DELETE FROM p WHERE id = $1"),
        "(D[*: p{id} where {id}] cascade D[*: c{p} where {p}])"
    );
}

/// One operation on any rows stands for all generations of children.
#[test]
fn a_cascade_within_one_table_ends() {
    let schema = "CREATE TABLE t (id int PRIMARY KEY, parent int REFERENCES t ON DELETE CASCADE);";
    assert_eq!(
        template(schema, "DELETE FROM t WHERE id = $1"),
        "(D?[t: t{id}] cascade D[*: t{parent} where {parent}])"
    );
}
