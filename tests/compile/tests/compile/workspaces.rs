//! Joined crates as Cargo builds, copies and packages them.

use std::fs;
use std::process::Command;

use crate::support::{Crate, PUBLISH, RESET, ROOT, manifest, target};

/// A workspace that joins all crates under `crates/`. It has one, named `NAME_front`, whose function
/// needs REPEATABLE READ only beside [`RESET`].
fn joined(name: &str) -> Crate {
    let root = Crate::new(name, "");
    root.write("Cargo.toml", &format!("{ROOT}\nresolver = \"3\"\nmembers = [\"crates/*\"]")).write(
        "repmila.toml",
        "crates = [\"crates/*\"]\npromote = \"none\"\nschema = \"migrations\"",
    );
    root.add_member(&format!("{name}_front"), PUBLISH);
    root
}

impl Crate {
    fn add_member(&self, name: &str, source: &str) {
        Crate(self.0.join("crates").join(name))
            .write("Cargo.toml", &manifest(name, ""))
            .write("build.rs", "fn main() { repmila_build::run() }")
            .write("migrations/1_init.sql", &self.read("migrations/1_init.sql"))
            .source(source);
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.0.join(file)).unwrap()
    }
}

#[test]
fn a_crate_that_is_added_under_a_glob_replans_the_others() {
    let root = joined("grown");
    let check = || root.cargo(&["check", "--package", "grown_front"]);
    assert_eq!(check().level("publish"), "ReadCommitted");
    assert_eq!(check().rebuilt, [""; 0]);

    root.add_member("grown_back", RESET);
    assert_eq!(check().level("grown_front::publish"), "RepeatableRead");
    assert_eq!(check().rebuilt, [""; 0]);
}

#[test]
fn a_glob_is_watched_where_there_is_no_workspace() {
    let front = Crate::new("lone", PUBLISH);
    front.write(
        "repmila.toml",
        "crates = [\"crates/*\"]\npromote = \"none\"\nschema = \"migrations\"",
    );
    front.add_member("lone_idle", "");
    assert_eq!(front.check().level("lone::publish"), "ReadCommitted");
    assert_eq!(front.check().rebuilt, [""; 0]);

    front.add_member("lone_back", RESET);
    assert_eq!(front.check().level("lone::publish"), "RepeatableRead");
}

#[test]
fn a_member_that_is_copied_out_of_its_workspace_says_that_it_is_planned_alone() {
    const WARNING: &str = "`copied_front` is planned alone";
    let root = joined("copied");
    root.add_member("copied_back", RESET);
    assert!(
        !root.cargo(&["check", "--package", "copied_front"]).assert_clean().cargo.contains(WARNING)
    );

    // Under the target folder, this project's own workspace would claim the copy.
    let image = tempfile::tempdir().unwrap();
    let copy = Crate(image.path().join("cr\u{e2}tes here"));
    for file in ["Cargo.toml", "build.rs", "migrations/1_init.sql", "src/lib.rs"] {
        copy.write(file, &root.read(&format!("crates/copied_front/{file}")));
    }
    copy.write("Cargo.lock", &root.read("Cargo.lock"));
    let check = || copy.cargo(&["check", "--config", "profile.dev.debug=false"]);
    let built = check();
    assert!(built.assert_clean().cargo.contains(WARNING), "{}", built.cargo);

    copy.accept();
    assert!(!check().assert_clean().cargo.contains(WARNING));
}

#[test]
fn a_member_that_cargo_has_packaged_does_not_build_alone() {
    let root = joined("packed");
    root.add_member("packed_back", RESET);
    // Only a crate whose dependencies are all in a registry can be packaged.
    let dependencies = manifest("packed_front", "");
    root.write(
        "crates/packed_front/Cargo.toml",
        "[package]\nname = \"packed_front\"\nversion = \"1.0.0\"\nedition = \"2024\"",
    );
    let packaged = root.cargo(&[
        "package",
        "--package=packed_front",
        "--no-verify",
        "--allow-dirty",
        "--exclude-lockfile",
    ]);
    assert!(packaged.succeeded, "{}", packaged.cargo);

    let unpacked = Crate::new("packed_copy", "");
    let archive = target().join("package/packed_front-1.0.0.crate");
    let mut tar = Command::new("tar");
    tar.arg("-xzmf").arg(archive).args(["--strip-components", "1"]).current_dir(&unpacked.0);
    assert!(tar.status().unwrap().success());
    let tables = &dependencies[dependencies.find("[build-dependencies]").unwrap()..];
    unpacked.write("Cargo.toml", &format!("{}\n{tables}{ROOT}", unpacked.read("Cargo.toml")));
    let built = unpacked.check();
    assert!(!built.succeeded && built.cargo.contains("has been packaged"), "{}", built.cargo);
}
