//! What the schema adds to a statement.

use crate::support::{Crate, function, listing};

/// Each case is a schema, then `>>` and a statement.
fn modelled(cases: &str) -> String {
    listing(cases.split("\n\n"), |case| {
        let (schema, sql) = case.rsplit_once(">>").unwrap();
        Crate::new(schema, &function("f", &[sql.trim()]).replace("fetch_one", "fetch_all"))
            .plan()
            .shown()
    })
}

#[test]
fn keys() {
    let found = modelled(
        "
CREATE TABLE t (k int, x int); CREATE UNIQUE INDEX ON t (k); >> SELECT x FROM t WHERE k = $1

CREATE TABLE t (k int UNIQUE DEFERRABLE, x int); >> SELECT x FROM t WHERE k = $1

CREATE TABLE t (k int UNIQUE DEFERRABLE, x int); >> INSERT INTO t VALUES ($1)

CREATE TABLE t (k text, x int); CREATE UNIQUE INDEX ON t (lower(k)); >> SELECT x FROM t WHERE k = $1

CREATE TABLE t (k int UNIQUE, x int); ALTER TABLE t DROP CONSTRAINT t_k_key; >> SELECT x FROM t WHERE k = $1

CREATE TABLE t (k int, x int); CREATE INDEX ON t (k); CREATE UNIQUE INDEX ON t (k); DROP INDEX t_k_idx1; >> SELECT x FROM t WHERE k = $1

CREATE TABLE t (k int, x int); CREATE INDEX i ON t (x); CREATE UNIQUE INDEX IF NOT EXISTS i ON t (k); >> SELECT x FROM t WHERE k = $1

CREATE TABLE t (k int UNIQUE, x int); ALTER TABLE t DROP CONSTRAINT some_other_name; >> SELECT x FROM t

CREATE TABLE t (k int UNIQUE, x int, UNIQUE (k)); ALTER TABLE t DROP CONSTRAINT t_k_key; >> SELECT x FROM t WHERE k = $1

CREATE TABLE t (k mood UNIQUE, x int); DROP TYPE mood CASCADE; ALTER TABLE t ADD k int; >> SELECT x FROM t WHERE k = $1

CREATE TABLE p (k int UNIQUE, x int); CREATE TABLE t (LIKE p INCLUDING ALL EXCLUDING COMMENTS); >> SELECT x FROM t WHERE k = $1

CREATE TABLE t (k text, x int); CREATE UNIQUE INDEX ON t (k COLLATE ucs_basic); >> INSERT INTO t VALUES ($1) ON CONFLICT (k) DO UPDATE SET x = 1

CREATE TABLE t (x int); CREATE TABLE app.t (x int); ALTER ROLE web SET search_path = app; >> SELECT x FROM t

CREATE TABLE t (k int, j int, x int, UNIQUE (k, j)); ALTER TABLE t DROP COLUMN j; >> SELECT x FROM t WHERE k = $1

CREATE TABLE old (a int PRIMARY KEY, x int); ALTER TABLE old RENAME TO t; ALTER TABLE t RENAME a TO k; >> SELECT x FROM t WHERE k = $1

CREATE TABLE t (k int, x int); DO $$ BEGIN IF random() > 0.5 THEN ALTER TABLE t ADD UNIQUE (k); END IF; END $$; >> SELECT x FROM t WHERE k = $1

CREATE TABLE t (k int PRIMARY KEY, x int); CREATE TABLE heir () INHERITS (t); >> SELECT x FROM t WHERE k = $1

CREATE TABLE t (k int PRIMARY KEY, x int) PARTITION BY RANGE (k); CREATE TABLE low PARTITION OF t DEFAULT; >> SELECT t.x FROM t, low WHERE t.k = $1 AND low.k = $1
"
    );
    insta::assert_snapshot!(found);
}

#[test]
fn foreign_keys() {
    let found = modelled(
        "
CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE c (id serial PRIMARY KEY, p int REFERENCES p); >> INSERT INTO c (p) VALUES ($1)

CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE c (id serial PRIMARY KEY, p int REFERENCES p); >> DELETE FROM p WHERE id = $1

CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE c (id int PRIMARY KEY, p int REFERENCES p DEFERRABLE); >> UPDATE c SET p = $2 WHERE id = $1

CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE c (id int PRIMARY KEY, p int REFERENCES p ON DELETE CASCADE);
CREATE TABLE g (c int REFERENCES c ON DELETE SET NULL); >> DELETE FROM p WHERE id = $1

CREATE TABLE p (id int PRIMARY KEY, code text UNIQUE); CREATE TABLE c (code text REFERENCES p (code) ON UPDATE CASCADE); >> UPDATE p SET code = $2 WHERE id = $1

CREATE TABLE p (id int PRIMARY KEY, x int); CREATE TABLE c (p int REFERENCES p ON DELETE CASCADE);
DO $$ BEGIN IF random() > 0.5 THEN ALTER TABLE p DROP CONSTRAINT p_pkey CASCADE; END IF; END $$; >> DELETE FROM p WHERE id = $1

CREATE TABLE t (id int PRIMARY KEY, parent int REFERENCES t ON DELETE CASCADE); >> DELETE FROM t WHERE id = $1
"
    );
    insta::assert_snapshot!(found);
}

#[test]
fn views_generated_columns_and_policies() {
    let found = modelled(
        "
CREATE TABLE t (id int PRIMARY KEY, x int, y int); CREATE VIEW v AS SELECT id, x FROM t WHERE y > 0;
ALTER TABLE t RENAME x TO z; ALTER TABLE t RENAME TO s; CREATE TABLE t (x int); >> SELECT x FROM v WHERE id = $1

CREATE TABLE t (id int PRIMARY KEY, x int); CREATE VIEW v AS SELECT * FROM t; >> DELETE FROM v WHERE id = $1

CREATE TABLE t (id int PRIMARY KEY, x int, y int, total int GENERATED ALWAYS AS (x + y) STORED); >> UPDATE t SET x = 1 WHERE id = $1

CREATE TABLE t (id int PRIMARY KEY, x int, y int, CHECK (x < y)); >> UPDATE t SET x = 1 WHERE id = $1

CREATE TABLE member (team int); CREATE TABLE t (id int PRIMARY KEY, team int, x int);
CREATE POLICY own ON t USING (team IN (SELECT team FROM member)); >> UPDATE t SET x = 1 WHERE id = $1

CREATE TABLE t (x int); CREATE TABLE u (y int); CREATE VIEW inside AS SELECT x FROM t; CREATE VIEW v AS SELECT x FROM inside;
CREATE FUNCTION divert() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN DELETE FROM u; RETURN NEW; END $$;
CREATE TRIGGER d INSTEAD OF INSERT ON inside FOR EACH ROW EXECUTE FUNCTION divert(); >> INSERT INTO v VALUES (1)

CREATE FOREIGN TABLE t (x int) SERVER far; >> SELECT x FROM t
"
    );
    insta::assert_snapshot!(found);
}

#[test]
fn functions_and_triggers() {
    let found = modelled(
        "
CREATE TABLE t (id int PRIMARY KEY, x int);
CREATE FUNCTION f(k int) RETURNS int LANGUAGE sql AS 'SELECT x FROM t WHERE id = k'; >> SELECT f(1) + f(2)

CREATE TABLE t (id int PRIMARY KEY, x int);
CREATE FUNCTION f(k int) RETURNS int STABLE RETURN (SELECT x FROM t WHERE id = k); >> SELECT f(1) + f(2)

CREATE TABLE t (id int PRIMARY KEY, x int); CREATE TABLE u (y int);
CREATE PROCEDURE p(k int) LANGUAGE plpgsql AS $$
DECLARE n int := (SELECT count(*) FROM u); r record;
BEGIN <<outer>> FOR r IN SELECT y FROM u LOOP
  CASE WHEN r.y > n THEN SELECT x INTO STRICT n FROM t WHERE id = k; ELSE RAISE NOTICE '%', n; END CASE;
  UPDATE t SET x = n WHERE id = r.y RETURNING x INTO n;
END LOOP; END $$; >> CALL p($1)

CREATE TABLE t (x int); CREATE FUNCTION f() RETURNS int STABLE RETURN (SELECT max(x) FROM t); ALTER TABLE t RENAME x TO z; >> SELECT f()

CREATE TABLE t (x int); CREATE FUNCTION top() RETURNS int STABLE RETURN (SELECT max(x) FROM t);
CREATE FUNCTION f(n int DEFAULT top()) RETURNS int STABLE RETURN n; >> SELECT f()

CREATE TABLE t (x int); CREATE FUNCTION top() RETURNS int STABLE RETURN (SELECT max(x) FROM t);
CREATE TABLE u (k int, n int DEFAULT top()); >> MERGE INTO u USING (VALUES (1)) v ON false WHEN NOT MATCHED THEN INSERT (k) VALUES (1)

CREATE TABLE t (x int); CREATE TABLE u (k int); CREATE FUNCTION top(u) RETURNS int STABLE RETURN (SELECT max(x) FROM t); >> SELECT (u).top FROM u

CREATE TABLE t (x int); DO $$ BEGIN EXECUTE 'UPDATE t SET x = 0; ALTER TABLE t ADD y ' || 'int'; END $$; >> SELECT x FROM t

CREATE TABLE t (id int PRIMARY KEY, x int, cap int);
CREATE FUNCTION veto() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF NEW.x > NEW.cap THEN RETURN NULL; END IF; RETURN NEW; END $$;
CREATE TRIGGER v BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION veto(); >> UPDATE t SET x = 1 WHERE id = $1

CREATE TABLE t (id int PRIMARY KEY, x int); CREATE TABLE u (y int);
CREATE FUNCTION pick() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN SELECT max(y) INTO NEW.id FROM u; RETURN NEW; END $$;
CREATE TRIGGER p BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION pick(); >> INSERT INTO t VALUES ($1)

CREATE TABLE t (id int PRIMARY KEY, x int, y int); CREATE TABLE u (n int);
CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO u VALUES (OLD.y); RETURN NULL; END $$;
CREATE CONSTRAINT TRIGGER n AFTER UPDATE OF x ON t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note();
CREATE TRIGGER gone AFTER DELETE ON t EXECUTE FUNCTION missing(); >> UPDATE t SET x = 1 WHERE id = $1

CREATE TABLE t (id int PRIMARY KEY, x int);
CREATE FUNCTION run() RETURNS void LANGUAGE plpgsql AS $$ BEGIN EXECUTE 'DELETE FROM t'; END $$; >> SELECT run()

CREATE TABLE t (id int PRIMARY KEY, x int); CREATE RULE quiet AS ON UPDATE TO t DO INSTEAD NOTHING; >> UPDATE t SET x = 1 WHERE id = $1

CREATE TABLE t (id int PRIMARY KEY, x int); CREATE TABLE rate (r int);
CREATE FUNCTION scaled(int, int) RETURNS int STABLE RETURN (SELECT $1 * $2 * r FROM rate);
CREATE OPERATOR *** (LEFTARG = int, RIGHTARG = int, FUNCTION = scaled); >> SELECT x *** 2 FROM t

CREATE TABLE t (id int PRIMARY KEY);
CREATE FUNCTION stamp(name text) RETURNS void LANGUAGE plpgsql AS $$ BEGIN EXECUTE format('ALTER TABLE %I ADD at date', name); END $$;
SELECT stamp('t'); >> SELECT id FROM t
"
    );
    insta::assert_snapshot!(found);
}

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
