//! One build reports the errors of every stage that can run, so that the user can mend them together.

use repmila_build::__private::instructions_for;

use crate::support::{Crate, assert_has, function};

const SCHEMA: &str = "CREATE TABLE t (id int PRIMARY KEY, x int)";
const GOOD: &str = "SELECT x FROM t WHERE id = $1";
const NO_SUCH_COLUMN: &str = "SELECT y FROM t";

#[test]
fn each_bad_statement_of_each_function_is_reported() {
    let source = function("f", &[NO_SUCH_COLUMN, GOOD, "COMMIT"]) + &function("g", &["SELEC 1"]);
    assert_eq!(Crate::new(SCHEMA, &source).plan().codes, ["RP204", "RP306", "RP301"]);
}

/// The functions can be checked without the lock file.
#[test]
fn a_damaged_lock_file_does_not_hide_the_errors_in_functions() {
    let krate = Crate::new(SCHEMA, &function("f", &[NO_SUCH_COLUMN]));
    assert_eq!(krate.write("repmila.lock", "version = 2").plan().codes, ["RP522", "RP204"]);
}

/// The column may be one that the broken migration was meant to add.
#[test]
fn a_broken_migration_gives_no_echo_in_the_functions() {
    let krate = Crate::new(SCHEMA, &function("f", &[NO_SUCH_COLUMN]));
    krate.write("migrations/2_more.sql", "ALTER TABLE t ADD y int int");
    assert_eq!(krate.plan().codes.len(), 1);
}

#[test]
fn each_entry_of_promote_that_names_no_read_is_reported() {
    let krate = Crate::new(SCHEMA, &function("f", &[GOOD]));
    let outcome = krate.write("repmila.toml", "promote = [\n\"f.a\",\n\"f.b:lock\"]").plan();
    assert_has(
        &outcome.errors,
        &["repmila.toml:2: `f.a` is not", "repmila.toml:3: `f.b:lock` is not"],
    );
}

/// Cargo stops at its own error and never runs rustc, which would have shown the function's.
#[test]
fn cargo_is_given_the_errors_in_functions_if_it_has_any_other() {
    let krate = Crate::new(SCHEMA, &function("f", &[NO_SUCH_COLUMN]));
    let cargo_errors = || {
        let mut lines = instructions_for(&krate.path(), &krate.path().join("target"));
        lines.retain(|line| line.starts_with("cargo::error="));
        lines.join("\n")
    };
    assert_eq!(cargo_errors(), "");
    krate.write("repmila.lock", "version = 2");
    assert_has(
        &cargo_errors(),
        &["error=repmila.lock:1:", "error=src/lib.rs:4: unknown column `y`"],
    );
}

/// The good entries still apply, so the function gets no error for its SKIP LOCKED.
#[test]
fn a_bad_entry_of_ignore_does_not_hide_the_errors_in_functions() {
    let source = function("f", &["SELECT x FROM t FOR UPDATE SKIP LOCKED", NO_SUCH_COLUMN]);
    let krate = Crate::new(SCHEMA, &source);
    assert_eq!(
        krate.write("repmila.toml", "ignore = [\"zz\", \"t\"]").plan().codes,
        ["RP511", "RP204"]
    );
}
