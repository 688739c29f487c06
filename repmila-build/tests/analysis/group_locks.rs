//! When a plan takes group locks, and what the settings, the lock file and other services do to that.

use repmila_build::__private::{api, with_stack};

use crate::support::{Crate, assert_has, function};

const SCHEMA: &str =
    "CREATE TABLE slot (id bigserial PRIMARY KEY, court int NOT NULL, is_open bool, price int);";
const COUNT: &str = "SELECT count(*) FROM slot WHERE court = $1 AND price > 0";
const INSERT: &str = "INSERT INTO slot (court, price) VALUES ($1, 1) RETURNING 1";
const DELETE: &str = "DELETE FROM slot WHERE id = $1 RETURNING 1";

fn book() -> String {
    function("book", &[COUNT, INSERT])
}

fn with_cancel() -> Crate {
    Crate::new(SCHEMA, &(book() + &function("cancel", &[DELETE])))
}

#[test]
fn a_writer_by_another_key_shares_the_lock_and_learns_its_group_from_the_row() {
    let outcome = with_cancel().plan();
    assert_eq!(outcome.brief(), "RC RC");
    assert_has(
        &outcome.lock,
        &["read_under {court} alone", "write_under {court} alone", "write_under {court} shared"],
    );
    let delete = outcome.rewritten.iter().find(|sql| sql.starts_with(DELETE)).unwrap();
    assert_has(
        delete,
        &["RETURNING 1, pg_catalog.pg_advisory_xact_lock_shared(", r#"("slot"."court")::int8"#],
    );
}

/// Every release must give this grouping these keys, or two versions would not exclude each other.
#[test]
fn the_keys_are_a_stored_format() {
    let outcome = with_cancel().plan();
    assert_has(
        &outcome.lock,
        &["[group_locks]\n\"slot(court):group\" = \"251 keys from 2088340736 by (integer)\""],
    );
    assert_has(&outcome.rewritten.concat(), &["(1380994380, (2088340736 + (0 * 101 + coalesce("]);
}

#[test]
fn readers_share_the_lock_if_there_are_more_of_them() {
    let schema = format!("{SCHEMA} CREATE TABLE note (id int PRIMARY KEY, n int);");
    let noting = |name| function(name, &[COUNT, "UPDATE note SET n = 1 WHERE id = $2 RETURNING 1"]);
    let add = function("add", &["SELECT n FROM note WHERE id = $2", INSERT]);
    let outcome = Crate::new(&schema, &(noting("first") + &noting("second") + &add)).plan();
    assert_eq!(outcome.brief(), "RC RC RC");
    assert_has(
        &outcome.lock,
        &[
            "slot(court):group_shared_reads",
            "read_under {court} shared",
            "write_under {court} alone",
        ],
    );
}

#[test]
fn one_setting_turns_them_off() {
    assert_eq!(with_cancel().ungrouped().plan().brief(), "SSI SSI");
}

#[test]
fn a_writer_that_cannot_find_its_group_keeps_the_level_high() {
    let reshuffle =
        function("reshuffle", &["UPDATE slot SET court = court + 1 WHERE price > $1 RETURNING 1"]);
    let outcome = Crate::new(SCHEMA, &(book() + &reshuffle)).plan();
    assert_eq!(outcome.level("book"), "SSI");
    assert!(!outcome.lock.contains("_under"), "{}", outcome.lock);
}

#[test]
fn a_whole_table_is_locked_only_if_it_is_listed() {
    let krate =
        Crate::new(SCHEMA, &function("book", &["SELECT count(*) FROM slot WHERE is_open", INSERT]));
    assert_eq!(krate.plan().brief(), "SSI");
    assert_eq!(krate.write("repmila.toml", r#"promote = ["slot():group"]"#).plan().brief(), "RC");
}

#[test]
fn an_entry_that_nothing_can_lock_is_an_error() {
    for entry in ["slot(is_open):group", "slot(cort):group", "slots(court):group"] {
        let errors =
            with_cancel().write("repmila.toml", format!("promote = [{entry:?}]")).plan().errors;
        assert_has(&errors, &[entry, "[RP535]"]);
    }
}

#[test]
fn a_pin_that_only_a_group_lock_would_make_safe_is_offered_one() {
    let pinned = book().replace("#[transaction]", "#[transaction(level = \"read_committed\")]");
    let krate = Crate::new(SCHEMA, &pinned);
    assert_has(
        &krate.unpromoted().plan().errors,
        &[r#"let the plan lock "slot(court):group": list that under `promote`"#],
    );
    assert_eq!(
        krate.write("repmila.toml", r#"promote = ["slot(court):group"]"#).plan().brief(),
        "RC"
    );
}

#[test]
fn a_lock_file_keeps_its_plan_with_group_locks_and_without() {
    let without = with_cancel();
    without.ungrouped().accept().write("repmila.toml", "");
    assert_eq!(without.plan().brief(), "SSI SSI");

    let with = with_cancel();
    let accepted = with.accept().plan();
    let kept = with.ungrouped().plan();
    assert_eq!((kept.lock, kept.rewritten), (accepted.lock, accepted.rewritten));
}

#[test]
fn a_new_writer_takes_the_lock_that_a_recorded_reader_counts_on() {
    let krate = Crate::new(SCHEMA, &book());
    let outcome = krate.accept().source(&(book() + &function("cancel", &[DELETE]))).plan();
    assert_eq!(outcome.brief(), "RC RC");
    assert_has(&outcome.lock, &["write_under {court} shared"]);
}

#[test]
fn a_writer_takes_the_lock_of_another_service_unless_its_keys_differ() {
    let theirs = Crate::new(SCHEMA, &book()).plan().lock;
    let ours = Crate::new(SCHEMA, &function("cancel", &[DELETE]));
    ours.write("repmila.toml", r#"others = ["theirs.lock"]"#).write("theirs.lock", &theirs);
    assert_has(&ours.plan().lock, &["write_under {court} shared"]);

    ours.write("theirs.lock", theirs.replace("251 keys", "509 keys"));
    assert_has(&ours.plan().errors, &["book (in theirs.lock)"]);
}

#[test]
fn a_reader_gains_nothing_until_the_writers_of_another_service_take_the_lock() {
    let theirs = Crate::new(SCHEMA, &function("add", &[INSERT]));
    let ours = Crate::new(SCHEMA, &function("book", &[COUNT, INSERT, COUNT]));
    ours.write("repmila.toml", r#"others = ["theirs.lock"]"#)
        .write("theirs.lock", theirs.plan().lock);
    assert_has(&ours.plan().errors, &["add (in theirs.lock)"]);

    let listed = theirs.write("repmila.toml", r#"promote = ["slot(court):group"]"#).plan().lock;
    assert_eq!(ours.write("theirs.lock", listed).plan().brief(), "RC");
}

#[test]
fn locking_again_keeps_a_grouping_and_its_sharing_while_they_do() {
    let schema = format!("{SCHEMA} CREATE TABLE note (id int PRIMARY KEY, n int);");
    let krate = Crate::new(&schema, &book());
    krate.accept();
    let finer = "SELECT count(*) FROM slot WHERE court = $1 AND price = $2";
    let insert = "INSERT INTO slot (court, price) VALUES ($1, $2) RETURNING 1";
    let noting = |name| function(name, &[COUNT, "UPDATE note SET n = 1 WHERE id = $2 RETURNING 1"]);
    let book = function("book", &["SELECT n FROM note WHERE id = $2", finer, insert]);
    let source = book + &noting("first") + &noting("second");
    assert_has(&Crate::new(&schema, &source).plan().lock, &["group_shared_reads"]);

    let lock_again = || with_stack(|| api::write_lock(&krate.path()).unwrap().fresh).unwrap();
    krate.source(&source);
    let relocked = lock_again();
    assert_has(&relocked, &["\"slot(court):group\" = "]);
    assert!(!relocked.contains("slot(court, price)"), "{relocked}");
    assert_eq!(lock_again(), relocked);
}

#[test]
fn a_check_in_an_unused_domain_does_not_hide_the_group_of_a_function() {
    let schema = format!(
        "{SCHEMA} CREATE DOMAIN name_of_court AS text CHECK (length(VALUE) > 1);
         CREATE FUNCTION add(c int) RETURNS void LANGUAGE sql AS 'INSERT INTO slot (court, price) VALUES (c, 1)';"
    );
    let add = function("add", &["SELECT add($1)"]);
    let book = function("book", &[COUNT, INSERT, COUNT]);
    assert_eq!(Crate::new(&schema, &(add + &book)).plan().brief(), "RC RC");
}
