//! What each kind of SQL statement is taken to do.
//!
//! In the expected templates, `R[t: t{id, x}]` reads the columns `id` and `x` of one row of `t`, and
//! `R[*: t{x}]` reads `x` in any rows. A `?` says that the row may be missing, and `where` that the
//! operation may pass over it. `docs/notation.md` has the rest.

mod changes;
mod locks;
mod reads;
mod refusals;
mod results;
mod terms;

use crate::support::{Crate, Outcome};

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
