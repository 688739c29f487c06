//! What each kind of SQL statement is taken to do.
//!
//! In the expected templates, `R[t: t{id, x}]` reads the columns `id` and `x` of one row of `t`, and
//! `R[*: t{x}]` reads `x` in any rows. A `?` says that the row may be missing, and `where` that the
//! operation may pass over it. `docs/notation.md` has the rest.

mod advisory_locks;
mod answers;
mod changes;
mod index_keys;
mod locks;
mod reads;
mod refusals;
mod results;
mod routines;
mod stored_values;
mod terms;
mod views;

use crate::support::{Crate, Outcome, function};

const SCHEMA: &str = r#"
CREATE TABLE t (id int PRIMARY KEY, x int, y int);
CREATE TABLE u (id int PRIMARY KEY, t int, z int);
CREATE TABLE pair (a int, b int, v int, PRIMARY KEY (b, a));
CREATE TABLE person (id serial PRIMARY KEY, email text UNIQUE, nick text, live bool);
CREATE UNIQUE INDEX ON person (nick) WHERE live;
CREATE TABLE log (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, line text);
CREATE SCHEMA other;
CREATE TABLE other.t (id int PRIMARY KEY, w int);
CREATE TABLE "Mixed" ("Id" int PRIMARY KEY, "the value" int);
"#;

fn plan(sql: &str) -> Outcome {
    Crate::sending(SCHEMA, sql).plan()
}

#[track_caller]
fn template(sql: &str) -> String {
    plan(sql).only_template()
}

fn codes(sql: &str) -> Vec<String> {
    plan(sql).codes
}

/// The template, with its terms, of a function that sends `sql` and then runs `then`, which can test `done`.
#[track_caller]
fn terms_given(schema: &str, sql: &str, then: &str) -> String {
    let source = function("f", &[sql]).replace("query(", "let done = query(").replace(
        "fetch_one(&mut *tx).await?;",
        &format!("fetch_optional(&mut *tx).await?; {then}"),
    );
    let outcome = Crate::new(schema, &source).plan();
    assert!(!outcome.with_terms.is_empty(), "{}", outcome.errors);
    outcome.with_terms.concat()
}

/// The same for a function that goes on whatever the answer is.
#[track_caller]
fn terms(schema: &str, sql: &str) -> String {
    terms_given(schema, sql, "")
}
