//! `lock`, with `--check` and `--against`.

use serde_json::json;

use crate::support::{COPY, Folder, RESET};

/// The plan of a crate with only `copy`, as the first release wrote it.
const FORMAT_1: &str = r#"# The accepted isolation levels. `repmila lock` writes this file; commit it.
version = 1

[function."copy"]
level = "read_committed"
template = """
R?[t: t{id, x}]
U?[u: u{id}{y}]
"""

# The key of each table, and a digest of each view and function.
[schema]
"t" = "id"
"u" = "id"

[end]
"#;

fn with_copy() -> Folder {
    let folder = Folder::new();
    folder.functions(&[("copy", &COPY)]);
    folder
}

/// CI must fail until somebody has accepted a plan.
#[test]
fn check_fails_until_the_file_is_written() {
    let folder = with_copy();
    assert_eq!(folder.json("lock --check", 1)["up_to_date"], false);
    assert_eq!(folder.json("lock", 0)["changed"], true);
    assert_eq!(folder.json("lock --check", 0)["up_to_date"], true);
    assert_eq!(folder.json("lock", 0)["changed"], false);
}

/// `reset` makes `copy` need a lock. That slows a function which has not changed, so it must be accepted.
#[test]
fn a_change_to_another_function_fails_until_it_is_accepted() {
    let folder = with_copy();
    assert_eq!(folder.run("lock").status, 0);
    folder.functions(&[("copy", &COPY), ("reset", &RESET)]);
    assert_eq!(folder.run("plan").status, 1);
    let checked = folder.run("lock --check");
    assert_eq!(checked.status, 1);
    assert!(checked.out.contains("+promoted = [\"copy.t:lock\"]"), "{}", checked.out);

    assert_eq!(folder.run("lock").status, 0);
    let plan = folder.json("plan", 0);
    assert_eq!(plan["levels"], json!({ "copy": "RC", "reset": "RC" }));
    assert_eq!(plan["promoted"], json!(["copy.t"]));
}

/// An upgrade of RePMILA alone must not turn CI red.
#[test]
fn check_passes_a_file_in_format_1_that_has_the_same_plan() {
    let folder = with_copy();
    folder.write("repmila.lock", FORMAT_1);
    assert_eq!(folder.json("lock --check", 0), json!({ "up_to_date": true, "difference": "" }));
    assert_eq!(folder.read("repmila.lock"), FORMAT_1);
}

/// The older format excuses only what it cannot record, and it does record levels.
#[test]
fn check_fails_a_file_in_format_1_that_has_another_plan() {
    let folder = with_copy();
    folder.write("repmila.lock", FORMAT_1.replace("read_committed", "serializable"));
    assert_eq!(folder.json("lock --check", 1)["up_to_date"], false);
}

/// The latest format records more, which other services and later versions can use.
#[test]
fn lock_rewrites_a_file_in_format_1_even_if_the_plan_is_the_same() {
    let folder = with_copy();
    folder.write("repmila.lock", FORMAT_1);
    assert_eq!(folder.json("lock", 0)["changed"], true);
    assert_eq!(folder.read("repmila.lock").lines().nth(1), Some("version = 2"));
}

/// The file may hold a plan that somebody has accepted, and a fresh one would drop it unseen.
#[test]
fn a_damaged_lock_file_is_never_replaced() {
    let folder = Folder::new();
    folder.functions(&[("copy", &COPY)]);
    for damaged in ["<<<<<<< ours\n", "version = 99\n", ""] {
        folder.write("repmila.lock", damaged);
        assert_eq!((folder.run("lock").status, folder.read("repmila.lock").as_str()), (2, damaged));
    }
}

/// Each version is safe alone, but the old `copy` can see half of the new `reset` unless it has one snapshot.
#[test]
fn a_rolling_deploy_gets_an_intermediate_plan_that_is_safe_beside_both() {
    let folder = Folder::new();
    folder.write("repmila.toml", "promote = \"none\"");
    let release = |file: &str, functions: &[(&str, &[&str])]| {
        folder.functions(functions);
        assert_eq!(folder.run("lock").status, 0);
        folder.write(file, folder.read("repmila.lock"));
    };
    release("old", &[("copy", &COPY)]);
    release("new", &[("reset", &RESET)]);
    assert_eq!(
        folder.json("lock --check --against old", 1)["intermediate"],
        json!([{ "code": "old", "levels": { "copy": "SI" } }])
    );
    release("between", &[("copy level = \"SI\"", &COPY)]);
    assert_eq!(folder.run("lock --check --against old").status, 0);
    assert_eq!(folder.run("lock --check --against new").status, 0);
}

#[test]
fn the_way_to_group_locks_and_back_is_a_bridge() {
    let folder = Folder::new();
    let count_and_insert = [
        "SELECT count(*) FROM t WHERE x = $1",
        "INSERT INTO t (id, x) VALUES ($2, $1) RETURNING 1",
    ];
    folder.functions(&[("add", &count_and_insert)]);
    let release = |file: &str, group_locks: &str| {
        folder.write("repmila.toml", format!("group_locks = {group_locks}"));
        assert_eq!(folder.run("lock").status, 0);
        folder.write(file, folder.read("repmila.lock"));
    };
    release("without", "false");
    release("with", "true");
    assert_eq!(
        folder.json("lock --check --against without", 1)["intermediate"],
        json!([{ "code": "new", "levels": { "add": "SSI" }, "group_locks": "bridge" }])
    );
    release("without", "false");
    assert_eq!(
        folder.json("lock --check --against with", 1)["intermediate"][0]["group_locks"],
        "bridge"
    );
    release("between", "\"bridge\"");
    assert_eq!(folder.run("lock --check --against without").status, 0);
    assert_eq!(folder.run("lock --check --against with").status, 0);
}

#[test]
fn a_writer_that_ends_a_group_lock_is_named_and_needs_the_old_code_off_it_first() {
    let folder = Folder::new();
    let add = [
        "SELECT count(*) FROM t WHERE x = $1",
        "INSERT INTO t (id, x) VALUES ($2, $1) RETURNING 1",
    ];
    folder.functions(&[("add", &add)]);
    assert_eq!(folder.run("lock").status, 0);
    folder.write("old", folder.read("repmila.lock"));

    folder.functions(&[
        ("add", &add),
        ("sweep", &["UPDATE t SET x = x + 1 WHERE id > $1 RETURNING 1"]),
    ]);
    assert_eq!(folder.run("lock").status, 0);
    let explained = folder.run("explain add").out;
    assert!(
        explained.contains("a group lock on `t(x)` would leave a race with `sweep`"),
        "{explained}"
    );
    let checked = folder.run("lock --check --against old").out;
    assert!(checked.contains("lacks the old one's \"t(x):group\""), "{checked}");
}
