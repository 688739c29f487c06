//! Puts an application's tables in their starting state, and reads their final one.

use crate::database::Session;
use crate::{Application, Result};

const OWN_RELATIONS: &str = "
    SELECT oid, relkind FROM pg_class
    WHERE relnamespace NOT IN ('pg_catalog'::regnamespace, 'information_schema'::regnamespace)";

/// Sequences restart well above the keys that starting rows are given.
const EMPTYING: &str = "
    SELECT CASE relkind
        WHEN 'r' THEN format('DELETE FROM ONLY %s;', oid::regclass)
        WHEN 'S' THEN format('SELECT setval(%s, 10000);', oid)
    END
    FROM own WHERE relkind IN ('r', 'S')";

/// Autovacuum's statistics would change the query plans, and so the predicate locks, in mid-race.
const FREEZING_PLANS: &str = "
    SELECT format('ALTER TABLE %s SET (autovacuum_enabled = false);', oid::regclass)
    FROM own WHERE relkind = 'r'";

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
    FROM own WHERE relkind IN ('r', 'm')";

pub(super) struct Tables {
    reset: String,
    read: String,
}

impl Tables {
    pub fn new(session: &mut Session, application: &Application) -> Result<Self> {
        let hidden = format!("'{{{}}}'::name[]", application.hide.join(","));
        let mut generate = |query| session.texts(&format!("WITH own AS ({OWN_RELATIONS}) {query}"));
        let emptying = generate(EMPTYING)?.concat();
        let freezing_plans = generate(FREEZING_PLANS)?.concat();
        let reading = READING.replace("HIDDEN", &hidden);
        let read = generate(&reading)?.join(" UNION ALL ");
        session.execute(&freezing_plans)?;
        // As a replica, the session fires no trigger and checks no foreign key.
        let rows = &application.rows;
        let reset = format!("SET LOCAL session_replication_role = replica; {emptying} {rows}");
        Ok(Self { reset, read })
    }

    pub fn reset(&self, session: &mut Session) -> Result<()> {
        session.execute(&self.reset).map_err(|error| format!("`rows` fails: {error}").into())
    }

    /// Every row as its table's name and JSON, sorted.
    pub fn rows(&self, session: &mut Session) -> Result<Vec<String>> {
        let mut rows = session.texts(&self.read)?;
        rows.sort();
        Ok(rows)
    }
}
