//! Levels that rest on the application's own locks: under pins, in lock files and across migrations.

use crate::support::{Crate, assert_has, function};

const SCHEMA: &str = "CREATE TABLE event (id int PRIMARY KEY);
    CREATE TABLE seat (id bigserial PRIMARY KEY, event int NOT NULL CONSTRAINT of_event REFERENCES event);
    CREATE FUNCTION hold(e int) RETURNS void LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_advisory_xact_lock(e); END $$;";
const ADVISORY: &str = "SELECT pg_advisory_xact_lock($1)";
const PARENT: &str = "SELECT id FROM event WHERE id = $1 FOR UPDATE";
const COUNT: &str = "SELECT count(*) FROM seat WHERE event = $1";
const INSERT: &str = "INSERT INTO seat (event) VALUES ($1)";

fn booking() -> String {
    function("book", &[ADVISORY, COUNT, INSERT])
}

#[test]
fn a_pin_above_read_committed_is_told_to_come_down() {
    let pinned = booking().replace("#[transaction]", "#[transaction(level = \"repeatable_read\")]");
    let errors = Crate::new(SCHEMA, &pinned).plan().errors;
    assert_has(&errors, &["pinned to REPEATABLE READ", "help: lower `book` to READ COMMITTED"]);
}

#[test]
fn taking_the_lock_out_breaks_the_accepted_plan() {
    let krate = Crate::new(SCHEMA, &booking());
    assert_eq!(krate.accept().plan().brief(), "RC");
    let errors = krate.source(&function("book", &[COUNT, INSERT])).plan().errors;
    assert_has(&errors, &["`book` is not safe as accepted"]);
}

#[test]
fn a_key_that_is_hashed_as_text_locks_its_integer() {
    let hashed = "SELECT pg_advisory_xact_lock(hashtext('event:' || $1))";
    assert_eq!(
        Crate::new(SCHEMA, &function("book", &[hashed, COUNT, INSERT])).plan().brief(),
        "RC"
    );
}

/// The level of a function that locks and then counts twice, beside another service that inserts. `migration`
/// has run since that service wrote its lock file.
fn beside_service(lock: &str, their_statements: &[&str], migration: &str) -> String {
    let theirs = Crate::new(SCHEMA, &function("add", their_statements));
    let ours = Crate::new(SCHEMA, &function("count", &[lock, COUNT, COUNT]));
    ours.write("repmila.toml", "others = [\"their.lock\"]")
        .write("their.lock", theirs.plan().lock)
        .write("migrations/2_next.sql", migration);
    ours.plan().brief()
}

#[test]
fn the_locks_of_another_service_count() {
    assert_eq!(beside_service(ADVISORY, &[ADVISORY, INSERT], ""), "RC");
    assert_eq!(beside_service(ADVISORY, &["SELECT hold($1)", INSERT], ""), "RC");
    assert_eq!(beside_service(PARENT, &[INSERT], ""), "RC");
    assert_eq!(beside_service(ADVISORY, &[INSERT], ""), "SI");
}

#[test]
fn they_still_count_after_a_migration_of_other_things() {
    let migration = "ALTER TABLE seat ADD note text, ADD buyer int REFERENCES event; CREATE INDEX ON seat (event)";
    assert_eq!(beside_service(ADVISORY, &[ADVISORY, INSERT], migration), "RC");
}

#[test]
fn a_foreign_key_that_has_been_dropped_locks_no_parent() {
    assert_eq!(
        beside_service(PARENT, &[INSERT], "ALTER TABLE seat DROP CONSTRAINT of_event"),
        "SI"
    );
}

#[test]
fn a_new_trigger_can_put_their_row_into_another_group() {
    let trigger = "CREATE FUNCTION shift() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.event = 1; RETURN NEW; END $$;
        CREATE TRIGGER shift BEFORE INSERT ON seat FOR EACH ROW EXECUTE FUNCTION shift()";
    assert_eq!(beside_service(ADVISORY, &[ADVISORY, INSERT], trigger), "SI");
}

#[test]
fn a_function_that_has_been_replaced_may_lock_something_else() {
    let replaced = "CREATE OR REPLACE FUNCTION hold(e int) RETURNS void LANGUAGE plpgsql
        AS $$ BEGIN PERFORM pg_advisory_xact_lock(7); END $$";
    assert_eq!(beside_service(ADVISORY, &["SELECT hold($1)", INSERT], replaced), "SI");
}

#[test]
fn a_function_that_has_become_strict_may_not_lock_at_all() {
    let strict = "CREATE OR REPLACE FUNCTION hold(e int) RETURNS void LANGUAGE plpgsql STRICT
        AS $$ BEGIN PERFORM pg_advisory_xact_lock(e); END $$";
    assert_eq!(beside_service(ADVISORY, &["SELECT hold($1)", INSERT], strict), "SI");
}

/// A card that is NULL locks nothing, so their function can lose an update.
#[test]
fn a_returned_key_that_can_now_be_null_names_no_row() {
    let schema =
        "CREATE TABLE account (id int PRIMARY KEY, card int NOT NULL UNIQUE, balance int);";
    let charge = r#"#[transaction]
    async fn charge(tx: &mut Tx<'_>, id: i32) -> Result<()> {
        let card: Option<i32> = query_scalar("SELECT card FROM account WHERE id = $1").bind(id).fetch_one(&mut *tx).await?;
        query("SELECT FROM account WHERE card = $1 FOR UPDATE").bind(card).execute(&mut *tx).await?;
        let old: i32 = query_scalar("SELECT balance FROM account WHERE id = $1").bind(id).fetch_one(&mut *tx).await?;
        query("UPDATE account SET balance = $2 WHERE id = $1").bind(id).bind(old - 1).execute(&mut *tx).await?;
        Ok(())
    }"#;
    let theirs = Crate::new(schema, charge).unpromoted().plan();
    let ours =
        Crate::new(schema, &function("look", &["SELECT balance FROM account WHERE id = $1"]));
    ours.write("repmila.toml", "others = [\"their.lock\"]").write("their.lock", theirs.lock);
    assert_eq!(ours.plan().brief(), "RC");
    ours.write("migrations/2_next.sql", "ALTER TABLE account ALTER card DROP NOT NULL");
    assert_has(&ours.plan().errors, &["`charge (in their.lock)` is not safe"]);
}

/// The instances that run the first release have `book` at SERIALIZABLE, which is safe only beside that level.
#[test]
fn a_lock_file_of_format_1_keeps_a_level_from_coming_down() {
    let stored = "version = 1\n[function.book]\nlevel = \"serializable\"\ntemplate = \"R[*: seat{}]\"\n[end]\n";
    let outcome = Crate::new(SCHEMA, &booking()).write("repmila.lock", stored).plan();
    assert_eq!(outcome.brief(), "SSI");
    assert_has(&outcome.warnings, &["out of date for `book`"]);
}
