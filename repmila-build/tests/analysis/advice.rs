//! An error blames the right function, and its help can be pasted as it stands.

use repmila_build::__private::api::{Deploy, check_lock, with_stack};

use crate::support::{Crate, assert_has, function};

const SCHEMA: &str = "CREATE TABLE t (id int PRIMARY KEY, x int)";
const READ_THEN_WRITE: [&str; 2] =
    ["SELECT x FROM t WHERE id = $1", "UPDATE t SET x = $2 WHERE id = $1"];

/// `remove` needs SERIALIZABLE, which tracks `add` only if that is at SERIALIZABLE too. The raised plan also
/// needs a probe, and that must not hide the way out.
#[test]
fn a_pin_that_keeps_another_function_unsafe_is_blamed() {
    let schema = "
        CREATE TABLE parent (id int PRIMARY KEY);
        CREATE TABLE child (id int PRIMARY KEY, parent int REFERENCES parent ON DELETE CASCADE);";
    let add = function("add", &["INSERT INTO child VALUES ($1, $2) ON CONFLICT DO NOTHING"])
        .replace("#[transaction]", "#[transaction(level = \"RC\")]");
    let remove = function(
        "remove",
        &["SELECT count(*) FROM child WHERE parent = $1", "DELETE FROM parent WHERE id = $1"],
    );
    let errors = Crate::new(schema, &(add + &remove).replace("fetch_one", "execute"))
        .ungrouped()
        .plan()
        .errors;
    assert_has(
        &errors,
        &["`add` is pinned to READ COMMITTED", "[RP601]", "help: raise `add` to SERIALIZABLE"],
    );
}

/// The name alone would ask for the other form of promotion.
#[test]
fn a_misspelt_lock_is_corrected_to_the_lock() {
    let krate = Crate::new(SCHEMA, &function("f", &READ_THEN_WRITE));
    let errors = krate.write("repmila.toml", "promote = [\"f.t:lok\"]").plan().errors;
    assert_has(&errors, &["`f.t:lok` is not a read", "did you mean `f.t:lock`?"]);
}

#[test]
fn a_name_in_a_suggested_setting_is_escaped() {
    let krate = Crate::sending(
        "CREATE TABLE \"a\"\"b\" (x int)",
        "SELECT FROM \"a\"\"b\" FOR UPDATE SKIP LOCKED",
    );
    let setting = r#"ignore = ["a\"b"]"#;
    assert_has(&krate.plan().errors, &[setting]);
    assert_eq!(krate.write("repmila.toml", setting).plan().errors, "");
}

/// A change of key is recorded as a removal and an insert. That removal must not be taken for a DELETE, whose
/// cascade the recorded probes would not cover.
#[test]
fn a_plan_that_changes_a_key_is_safe_beside_its_own_lock_file() {
    let tree = "CREATE TABLE t (id int PRIMARY KEY, parent int REFERENCES t ON DELETE CASCADE)";
    let frozen = "
        CREATE TABLE t (id int PRIMARY KEY, frozen bool, x int);
        CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN IF OLD.frozen THEN NEW := OLD; END IF; RETURN NEW; END $$;
        CREATE TRIGGER keep BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION keep();";
    for (schema, sql) in [
        (tree, "UPDATE t SET id = $2, parent = 1 WHERE id = $1"),
        (tree, "UPDATE t SET id = id + 10 WHERE parent = $1"),
        (frozen, "UPDATE t SET x = 3 WHERE id = $1"),
    ] {
        let krate = Crate::sending(schema, sql);
        let folder = krate.accept().path();
        let deploy =
            with_stack(|| check_lock(&folder, Some(&folder.join("repmila.lock"))).unwrap().1);
        assert!(matches!(deploy.unwrap(), Some(Deploy::Safe)), "{sql}");
    }
}

#[test]
fn an_on_conflict_that_names_no_key_is_pointed_out() {
    let schema = "CREATE TABLE t (id int PRIMARY KEY, x int UNIQUE)";
    let statements =
        ["SELECT count(*) FROM t", "INSERT INTO t VALUES ($1, $2) ON CONFLICT DO NOTHING"];
    let source =
        function("f", &statements).replace("#[transaction]", "#[transaction(level = \"RC\")]");
    let errors = Crate::new(schema, &source).plan().errors;
    assert_has(&errors, &["the ON CONFLICT at src/lib.rs:5 can meet a row by any unique key"]);
}
