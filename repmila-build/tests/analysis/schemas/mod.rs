//! What the schema adds to a statement. The module `statements` explains the expected templates.

mod foreign_keys;
mod keys;
mod routines;
mod stored_sql;

use crate::support::{Crate, function};

#[track_caller]
fn template(schema: &str, sql: &str) -> String {
    Crate::sending(schema, sql).plan().only_template()
}

fn codes(schema: &str, sql: &str) -> Vec<String> {
    Crate::sending(schema, sql).plan().codes
}

/// sqlx orders migrations by number, so 9 comes before 10. In any other order the renames would fail.
#[test]
fn migrations_run_in_the_order_of_their_versions_and_never_down() {
    let krate = Crate::new(
        "CREATE TABLE t (a int PRIMARY KEY);",
        &function("f", &["SELECT c FROM t WHERE c = $1"]),
    );
    krate
        .write("migrations/10_last.up.sql", "ALTER TABLE t RENAME b TO c")
        .write("migrations/10_last.down.sql", "DROP TABLE t");
    krate
        .write("migrations/9_middle.sql", "ALTER TABLE t RENAME a TO b")
        .write("migrations/notes.txt", "not SQL");
    assert_eq!(krate.plan().shown(), "R[t: t{c}]");
}

/// A dump adds the key and the sequence after the table, and both must be found.
#[test]
fn a_dump_is_read_with_its_psql_commands() {
    let dump = "\\restrict abc\nSET statement_timeout = 0;\nSELECT pg_catalog.set_config('search_path', '', false);
        CREATE TABLE public.t (id integer NOT NULL, x integer);\nCREATE SEQUENCE public.t_id_seq AS integer;
        ALTER TABLE public.t_id_seq OWNER TO app;\nALTER SEQUENCE public.t_id_seq OWNED BY public.t.id;
        ALTER TABLE ONLY public.t ALTER COLUMN id SET DEFAULT nextval('public.t_id_seq'::regclass);
        ALTER TABLE ONLY public.t ADD CONSTRAINT t_pkey PRIMARY KEY (id);\n\\unrestrict abc\n";
    let krate = Crate::new(
        "not SQL",
        &function("f", &["SELECT x FROM t WHERE id = $1", "INSERT INTO t (x) VALUES ($1)"]),
    );
    krate.write("schema.sql", dump).write("repmila.toml", "schema = \"schema.sql\"");
    assert_eq!(krate.plan().shown(), "R[t: t{id, x}] A[*: t]");
}
