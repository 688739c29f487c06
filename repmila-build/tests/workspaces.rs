//! Which crates are planned together, and which must be told apart.

#[allow(dead_code, reason = "the `analysis` tests use the rest")]
#[path = "analysis/support.rs"]
mod support;

use std::fs;

use support::{Crate, Outcome, function, plan};

const SCHEMA: &str = "CREATE TABLE t (id int PRIMARY KEY, x int);";
const BUILD_STEP: &str = "[build-dependencies]\nrepmila-build = \"0.1\"";

/// A virtual workspace with this in its `[workspace]` table.
fn workspace(table: &str) -> Crate {
    let root = Crate::new(SCHEMA, "");
    root.write("Cargo.toml", format!("[workspace]\n{table}"));
    root
}

/// Adds a crate that is named after its folder and has one transaction function.
fn add(root: &Crate, folder: &str, manifest: &str) {
    let name = folder.rsplit('/').next().unwrap();
    let source = function("bump", &["UPDATE t SET x = x + 1 WHERE id = $1"]);
    root.write(
        &format!("{folder}/Cargo.toml"),
        format!("[package]\nname = \"{name}\"\n{manifest}"),
    )
    .write(&format!("{folder}/src/lib.rs"), format!("use repmila_sqlx::*; use sqlx::*; {source}"))
    .write(&format!("{folder}/migrations/1_init.sql"), SCHEMA);
}

fn plan_of(root: &Crate, folder: &str) -> Outcome {
    plan(&root.path().join(folder))
}

/// `a` has noticed `b`, which it does not say anything about.
#[track_caller]
fn notices_b(root: &Crate, a: &str) {
    let errors = plan_of(root, a).errors;
    assert!(errors.contains("`a` and `b` both have transaction functions"), "{errors:?}");
}

fn names(outcome: &Outcome) -> Vec<&str> {
    assert_eq!(outcome.errors, "");
    outcome.levels.iter().map(|(name, _)| name.as_str()).collect()
}

#[test]
fn a_path_dependency_of_any_kind_is_a_member() {
    for table in ["target.'cfg(unix)'.dependencies", "dev-dependencies", "dependencies"] {
        let root = workspace("members = [\"a\"]");
        add(&root, "a", &format!("{BUILD_STEP}\n[{table}]\nb = {{ path = \"../b\" }}"));
        add(&root, "b", BUILD_STEP);
        notices_b(&root, "a");
    }
}

#[test]
fn a_member_that_is_listed_stays_one_under_an_excluded_folder() {
    let root = workspace("members = [\"a\", \"extra/b\"]\nexclude = [\"extra\"]");
    add(&root, "a", BUILD_STEP);
    add(&root, "extra/b", BUILD_STEP);
    notices_b(&root, "a");
}

#[test]
fn an_excluded_crate_counts_only_if_a_member_links_it() {
    let root = workspace("members = [\"crates/*\"]\nexclude = [\"crates/b\"]");
    add(&root, "crates/a", BUILD_STEP);
    add(&root, "crates/b", BUILD_STEP);
    assert_eq!(names(&plan_of(&root, "crates/a")), ["bump"]);
    add(&root, "crates/a", &format!("{BUILD_STEP}\n[dependencies]\nb = {{ path = \"../b\" }}"));
    notices_b(&root, "crates/a");
}

#[test]
fn members_are_found_by_every_pattern_that_cargo_accepts() {
    for pattern in ["crates/[ab]*", "crates/?", "crates/[!z]", "**/[ab]"] {
        let root = workspace(&format!("members = [\"{pattern}\"]"));
        add(&root, "crates/a", BUILD_STEP);
        add(&root, "crates/b", BUILD_STEP);
        notices_b(&root, "crates/a");
    }
}

#[test]
fn crates_takes_the_same_patterns() {
    let root = workspace("members = [\"crates/*\"]");
    for folder in ["crates/a", "crates/b", "crates/c"] {
        add(&root, folder, BUILD_STEP);
    }
    root.write("repmila.toml", "crates = [\"crates/[ab]\"]");
    root.write("crates/c/repmila.toml", "crates = []");
    assert_eq!(names(&plan_of(&root, "crates/a")), ["bump", "b::bump"]);
}

#[test]
fn a_member_can_name_a_workspace_that_is_not_above_it() {
    let root = workspace("");
    root.write("top/Cargo.toml", "[workspace]\nmembers = [\"../a\", \"../b\"]");
    fs::remove_file(root.path().join("Cargo.toml")).unwrap();
    add(&root, "a", &format!("workspace = \"../top\"\n{BUILD_STEP}"));
    add(&root, "b", &format!("workspace = \"../top\"\n{BUILD_STEP}"));
    notices_b(&root, "a");
}

#[test]
fn a_member_is_noticed_under_any_name_for_repmila() {
    let shared = "[workspace.dependencies]\nplanner = { package = \"repmila-build\", version = \"0.1\" }\n\
        db = { package = \"repmila-sqlx\", version = \"0.1\" }";
    for manifest in [
        "[build-dependencies]\nplanner = { package = \"repmila-build\", version = \"0.1\" }",
        "[build-dependencies]\nplanner.workspace = true",
        "[target.'cfg(unix)'.build-dependencies]\nrepmila-build = \"0.1\"",
        "[dependencies]\ndb = { package = \"repmila-sqlx\", version = \"0.1\" }",
        "[dependencies]\ndb.workspace = true",
    ] {
        let root = workspace(&format!("members = [\"a\", \"b\"]\n{shared}"));
        add(&root, "a", BUILD_STEP);
        add(&root, "b", manifest);
        notices_b(&root, "a");
    }
}

#[test]
fn a_helper_is_followed_into_a_crate_that_the_workspace_renames() {
    let root = workspace(
        "members = [\"a\", \"b\"]\n[workspace.dependencies]\nstore = { package = \"b\", path = \"b\" }",
    );
    add(&root, "a", "[target.'cfg(unix)'.dependencies]\nstore.workspace = true");
    add(&root, "b", "");
    let caller = function("call", &[]).replace("Ok(())", "store::bump(tx, a, b).await");
    root.write("a/src/lib.rs", format!("use repmila_sqlx::*; {caller}"));
    root.write("repmila.toml", "crates = [\"a\", \"b\"]");
    assert_eq!(names(&plan_of(&root, "a")), ["call", "b::bump"]);
}

#[test]
fn a_workspace_that_cargo_cannot_load_still_has_the_members_that_it_lists() {
    let root = workspace("members = [\"a\", \"b\", \"not-checked-out\"]");
    add(&root, "a", BUILD_STEP);
    add(&root, "b", BUILD_STEP);
    notices_b(&root, "a");
}

#[test]
fn a_member_is_not_planned_alone_when_the_workspaces_manifest_is_damaged() {
    let root = workspace("members = [\"a\"");
    add(&root, "a", BUILD_STEP);
    let errors = plan_of(&root, "a").errors;
    assert!(errors.starts_with("../Cargo.toml:2: this is not valid TOML"), "{errors:?}");
}

#[test]
fn a_member_that_points_at_its_workspace_stops_without_it() {
    let root = workspace("members = [\"crates/*\"]");
    add(&root, "crates/a", BUILD_STEP);
    add(&root, "crates/b", BUILD_STEP);
    root.write("repmila.toml", "crates = [\"crates/*\"]\npromote = \"none\"");
    root.write("crates/a/repmila.toml", "crates = [\"../..\"]");
    assert_eq!(names(&plan_of(&root, "crates/a")), ["bump", "b::bump"]);

    fs::remove_dir_all(root.path().join("crates/b")).unwrap();
    for file in ["repmila.toml", "Cargo.toml"] {
        fs::remove_file(root.path().join(file)).unwrap();
        let errors = plan_of(&root, "crates/a").errors;
        assert!(errors.starts_with("repmila.toml:1: `../..` is not a crate"), "{errors:?}");
    }
}

#[test]
fn the_lock_file_stays_with_the_settings_when_another_crate_points_at_them() {
    let root = workspace("members = [\"a\", \"b\"]");
    add(&root, "a", BUILD_STEP);
    add(&root, "b", BUILD_STEP);
    root.write("b/repmila.toml", "crates = [\"../a\"]");
    let lock = plan_of(&root, "a").lock.replace("read_committed", "serializable");
    root.write("b/repmila.lock", lock).write("a/repmila.toml", "crates = [\"../b\"]");
    assert_eq!(plan_of(&root, "a").brief(), "SSI SSI");
}

/// A crate as `cargo vendor` leaves it in another project.
fn vendored() -> Crate {
    let root = workspace("");
    add(&root, "vendor/a", BUILD_STEP);
    root.write("vendor/a/.cargo-checksum.json", "{}");
    root
}

#[test]
fn a_packaged_crate_stops_unless_it_is_known_to_have_been_alone() {
    let errors = plan_of(&vendored(), "vendor/a").errors;
    assert!(
        errors.contains("`a` has been packaged") && errors.contains("crates = []"),
        "{errors:?}"
    );

    let lock = plan_of(vendored().write("vendor/a/repmila.toml", "crates = []"), "vendor/a").lock;
    for (file, content) in [
        ("repmila.toml", "crates = []"),
        ("repmila.lock", lock.as_str()),
        (".cargo_vcs_info.json", r#"{"git": {"sha1": "0"}, "path_in_vcs": ""}"#),
    ] {
        let root = vendored();
        root.write(&format!("vendor/a/{file}"), content);
        assert_eq!(names(&plan_of(&root, "vendor/a")), ["bump"], "{file}");
    }
}

#[test]
fn a_packaged_crate_does_not_join_the_project_that_it_is_vendored_in() {
    let root = vendored();
    root.write("repmila.toml", "").write("vendor/a/repmila.toml", "crates = [\"../..\"]");
    let errors = plan_of(&root, "vendor/a").errors;
    assert!(errors.contains("`a` has been packaged without `../..`"), "{errors:?}");
}

/// The misspelt key was meant to join the crates, so to say that they are not joined adds nothing.
#[test]
fn a_bad_setting_does_not_also_make_crates_seem_unjoined() {
    let root = workspace("members = [\"a\", \"b\"]");
    add(&root, "a", BUILD_STEP);
    add(&root, "b", BUILD_STEP);
    root.write("repmila.toml", "crate = [\"a\", \"b\"]");
    assert_eq!(
        plan_of(&root, "a").errors,
        "../repmila.toml:1: unknown setting `crate` [RP105]\nhelp: did you mean `crates`?\n"
    );
}
