//! Compiles the examples in `docs/diagnostics`.
//!
//! Cargo would link a build script for each of the many examples. So the build step runs in this
//! process, and rustc is called on its output, with the libraries that Cargo has checked once.

#[path = "../../../../repmila-build/tests/diagnostics/build_step.rs"]
mod build_step;
#[path = "../../../../repmila-build/tests/diagnostics/entries.rs"]
mod entries;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::{env, fs};

use entries::{Example, PAGES, has_code, read_page};
use serde_json::Value;

use crate::support::{Crate, target, workspace};

/// The arguments that let rustc find the crates which examples may use.
static LIBRARIES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let output = Command::new(env!("CARGO"))
        .args(["check", "--offline", "--message-format=json"])
        .current_dir(&Crate::new("diagnostics", "").0)
        .env("CARGO_TARGET_DIR", target())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let mut arguments = Vec::new();
    for line in String::from_utf8(output.stdout).unwrap().lines() {
        let event: Value = serde_json::from_str(line).unwrap();
        if let Some(name @ ("repmila_sqlx" | "sqlx" | "tokio")) = event["target"]["name"].as_str()
            && let Some(file) = event["filenames"][0].as_str()
        {
            arguments.push(format!("--extern={name}={file}"));
            arguments.push(format!("-Ldependency={}", Path::new(file).parent().unwrap().display()));
        }
    }
    arguments
});

/// What the author of a crate would see from `cargo check`.
struct Checked {
    succeeded: bool,
    output: String,
}

fn check(example: &Example) -> Checked {
    let temporary = tempfile::tempdir().unwrap();
    let folder = temporary.path();
    example.write_to(folder);
    let out_dir = folder.join("target");
    fs::create_dir(&out_dir).unwrap();

    let mut rustc = Command::new(env::var_os("RUSTC").map_or("rustc".into(), PathBuf::from));
    rustc.env_remove("OUT_DIR");
    let mut output = String::new();
    let mut is_left_to_rustc = false;
    if example.0.get("build.rs").is_some_and(|script| script.contains("repmila_build::run()")) {
        let told = build_step::run(folder, &out_dir);
        if !told.cargo_errors.is_empty() {
            return Checked { succeeded: false, output: told.cargo_errors + &told.warnings };
        }
        output = told.warnings;
        is_left_to_rustc = !told.function_errors.is_empty();
        rustc.env("OUT_DIR", &out_dir);
    }
    let compiled = rustc
        .args(["--edition=2024", "--crate-name=app", "--crate-type=lib", "--emit=metadata"])
        .args(["--out-dir=target", "-Aunused", "src/lib.rs"])
        .args(&*LIBRARIES)
        .env("CARGO_MANIFEST_DIR", folder)
        .current_dir(folder)
        .output()
        .unwrap();
    output += &String::from_utf8_lossy(&compiled.stderr);
    assert!(!(is_left_to_rustc && compiled.status.success()), "a refused function has compiled");
    Checked { succeeded: compiled.status.success(), output }
}

fn all_examples() -> impl Iterator<Item = (u16, entries::Examples)> {
    let entries = PAGES.into_iter().flat_map(|page| read_page(&workspace(), page));
    entries.filter_map(|entry| Some((entry.code, entry.examples?)))
}

/// An error that the build step leaves for the attribute must really come out of rustc.
#[test]
fn each_failing_example_shows_its_code() {
    let mut faults = String::new();
    for (code, examples) in all_examples() {
        let Checked { output, .. } = check(&examples.failing);
        if !has_code(&output, code) {
            faults += &format!("RP{code} is not shown:\n{output}\n");
        }
    }
    assert!(faults.is_empty(), "{faults}");
}

/// A remedy that satisfies the build step but not the compiler is no remedy.
#[test]
fn each_mended_example_compiles() {
    let mut faults = String::new();
    for (code, examples) in all_examples() {
        let Checked { succeeded, output } = check(&examples.mended);
        if !succeeded || has_code(&output, code) {
            faults += &format!("RP{code} is not mended:\n{output}\n");
        }
    }
    assert!(faults.is_empty(), "{faults}");
}
