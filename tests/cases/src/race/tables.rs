//! Puts an application's tables in their starting state, and reads their final one.
//!
//! The application's `rows` can be slow, so they run once, and each table is then saved in a
//! temporary one. The constants here are queries that write the SQL for each relation in `own`.

use crate::database::Session;
use crate::{Application, Result};

const OWN_RELATIONS: &str = "
    SELECT oid, relkind, relispopulated, 'pg_temp.saved_' || oid AS saved FROM pg_class
    WHERE relnamespace NOT IN ('pg_catalog'::regnamespace, 'information_schema'::regnamespace)
        AND relpersistence <> 't'";

/// As a replica, the session fires no trigger and checks no foreign key.
const AS_REPLICA: &str = "SET LOCAL session_replication_role = replica;";

/// Autovacuum's statistics would change the query plans, and so the predicate locks, in mid-race.
/// Sequences restart well above the keys that starting rows are given.
const EMPTYING: &str = "
    SELECT CASE relkind
        WHEN 'r' THEN format(
            'ALTER TABLE %1$s SET (autovacuum_enabled = false); DELETE FROM ONLY %1$s;',
            oid::regclass)
        WHEN 'S' THEN format('SELECT setval(%s, 10000);', oid)
    END
    FROM own WHERE relkind IN ('r', 'S')";

const SAVING: &str = "
    SELECT format('CREATE TABLE %s AS SELECT * FROM ONLY %s;', saved, oid::regclass)
    FROM own WHERE relkind = 'r'";

/// A small table is written anew, so that a scan finds its rows in the same order each time. In a
/// large one, only the rows that differ from the saved ones are.
const RESTORING_TABLES: &str = "
    SELECT format(
        'WITH present AS (SELECT ROW(x.*)::text FROM ONLY %1$s x),
            wanted AS (SELECT ROW(x.*)::text FROM %2$s x)
        DELETE FROM ONLY %1$s x
        WHERE (SELECT count(*) <= 100 FROM wanted) OR ROW(x.*)::text IN (
            (TABLE present EXCEPT ALL TABLE wanted) UNION (TABLE wanted EXCEPT ALL TABLE present));
        INSERT INTO %1$s (%3$s) OVERRIDING SYSTEM VALUE SELECT %3$s FROM %2$s x
        WHERE ROW(x.*)::text NOT IN (SELECT ROW(y.*)::text FROM ONLY %1$s y);',
        oid::regclass,
        saved,
        (SELECT string_agg(quote_ident(attname), ', ') FROM pg_attribute
            WHERE attrelid = own.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''))
    FROM own WHERE relkind = 'r'";

const RESTORING_THE_REST: &str = "
    SELECT CASE relkind
        WHEN 'S' THEN format('SELECT setval(%s, %s);', oid, pg_sequence_last_value(oid))
        WHEN 'm' THEN format('REFRESH MATERIALIZED VIEW %s;', oid::regclass)
    END
    FROM own WHERE relkind IN ('S', 'm') AND relispopulated ORDER BY oid";

/// Sequences, clocks and random values are outside the guarantee, so their columns are left out.
const READING: &str = "
    SELECT format(
        'SELECT %L || (to_jsonb(x.*) - %L::text[])::text FROM ONLY %s x',
        oid::regclass || ' ',
        ARRAY(
            SELECT attname FROM pg_attribute
            LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
            WHERE attrelid = own.oid AND (
                attidentity <> ''
                OR pg_get_expr(adbin, adrelid) ~* '(nextval|random|random_uuid|now|_timestamp)\\M'
                OR attname = ANY (HIDDEN))),
        oid::regclass)
    FROM own WHERE relkind IN ('r', 'm') AND relispopulated";

pub(super) struct Tables {
    restore: String,
    read: String,
}

fn generate(session: &mut Session, query: &str) -> Result<Vec<String>> {
    session.texts(&format!("WITH own AS ({OWN_RELATIONS}) {query}"))
}

impl Tables {
    /// Replaces what the tables hold with the application's starting rows.
    pub fn fill(session: &mut Session, application: &Application) -> Result<Self> {
        let emptying = generate(session, EMPTYING)?.concat();
        let filled = session.execute(&format!("{AS_REPLICA} {emptying} {}", application.rows));
        filled.map_err(|error| format!("`rows` fails: {error}"))?;
        let saving = generate(session, SAVING)?.concat();
        session.execute(&saving)?;

        let tables = generate(session, RESTORING_TABLES)?.concat();
        let the_rest = generate(session, RESTORING_THE_REST)?.concat();
        let hidden = format!("'{{{}}}'::name[]", application.hide.join(","));
        let rows = generate(session, &READING.replace("HIDDEN", &hidden))?.join(" UNION ALL ");
        Ok(Self {
            restore: format!("{AS_REPLICA} {tables} {the_rest}"),
            // One value is much quicker to fetch than many, and JSON has no line breaks.
            read: format!("SELECT coalesce(string_agg(line, E'\\n'), '') FROM ({rows}) t (line)"),
        })
    }

    pub fn restore(&self, session: &mut Session) -> Result<()> {
        session.execute(&self.restore)
    }

    /// Every row as its table's name and JSON, sorted.
    pub fn rows(&self, session: &mut Session) -> Result<Vec<String>> {
        let text = session.texts(&self.read)?.concat();
        let mut rows: Vec<String> = text.lines().map(str::to_owned).collect();
        rows.sort();
        Ok(rows)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn restoring_undoes_any_change_to_a_small_or_a_large_table() -> Result<()> {
        for count in [3, 300] {
            let application = Application {
                schema: "CREATE TABLE log (n int, twice int GENERATED ALWAYS AS (2 * n) STORED);
                    CREATE TABLE item (id int GENERATED ALWAYS AS IDENTITY, note text);"
                    .into(),
                rows: format!(
                    "INSERT INTO log SELECT generate_series(1, {count}) UNION ALL SELECT 2;
                    INSERT INTO item (note) VALUES (NULL)"
                ),
                ..Application::default()
            };
            let mut session = Session::create(&application)?;
            let tables = Tables::fill(&mut session, &application)?;
            let starting = tables.rows(&mut session)?;
            assert_eq!(starting.len(), count + 2);

            // One row gains a twin, one loses its twin, and others change.
            session.execute(
                "INSERT INTO log VALUES (1);
                DELETE FROM log WHERE ctid = (SELECT max(ctid) FROM log WHERE n = 2);
                UPDATE log SET n = NULL WHERE n = 3;
                INSERT INTO item (note) VALUES ('new')",
            )?;
            assert_ne!(tables.rows(&mut session)?, starting);
            tables.restore(&mut session)?;
            assert_eq!(tables.rows(&mut session)?, starting);
            let keys = "SELECT id || ' then ' || nextval('item_id_seq') FROM item";
            assert_eq!(session.texts(keys)?, ["10001 then 10002"]);
        }
        Ok(())
    }
}
