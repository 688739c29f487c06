//! Holds the index in `docs/diagnostics` against the source and against the build step.
//!
//! The examples are planned here but not compiled. `tests/compile` compiles them.

mod build_step;
mod entries;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use build_step::Told;
use entries::{Example, Examples, PAGES, has_code, read_page};

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// Every number of three digits that follows `prefix` in the files under `path`.
fn numbers_after(prefix: &str, path: &Path) -> BTreeSet<u16> {
    if path.is_dir() {
        let children = fs::read_dir(path).unwrap().map(|child| child.unwrap().path());
        return children.flat_map(|child| numbers_after(prefix, &child)).collect();
    }
    let text = fs::read_to_string(path).unwrap();
    text.split(prefix).skip(1).filter_map(|rest| rest.get(..3)?.parse().ok()).collect()
}

fn codes_in_source() -> BTreeSet<u16> {
    let sources = ["repmila-build/src", "repmila-cli/src", "repmila-macros/src"];
    sources.iter().flat_map(|folder| numbers_after("Code(", &repository().join(folder))).collect()
}

fn page_of(code: u16) -> Option<&'static str> {
    PAGES.get(usize::from(code / 100).checked_sub(1)?).copied()
}

fn plan(example: &Example) -> Told {
    let folder = tempfile::tempdir().unwrap();
    example.write_to(folder.path());
    build_step::run(folder.path(), &folder.path().join("target"))
}

fn faults_of_examples(code: u16, examples: &Examples) -> Vec<String> {
    let mut faults = Vec::new();
    let Told { cargo_errors, function_errors, warnings } = plan(&examples.failing);
    let told = cargo_errors + &function_errors + &warnings;
    // The build step never gives the macro's codes, which show only when the example is compiled.
    if !has_code(&told, code) && page_of(code) != Some("macro") {
        faults.push(format!("RP{code}: the failing example does not give this code:\n{told}"));
    }
    let Told { cargo_errors, function_errors, warnings } = plan(&examples.mended);
    let errors = cargo_errors + &function_errors;
    if !errors.is_empty() || has_code(&warnings, code) {
        faults.push(format!("RP{code}: the mended example still gives:\n{errors}{warnings}"));
    }
    faults
}

/// Checks that a page has one entry for each of its codes and no other, and that its examples hold.
fn check_page(page: &str) {
    let mut undocumented = codes_in_source();
    undocumented.retain(|code| page_of(*code) == Some(page));
    let mut faults = Vec::new();
    for entry in read_page(&repository(), page) {
        let code = entry.code;
        if !undocumented.remove(&code) {
            faults.push(format!("RP{code} is listed twice, on the wrong page, or in no source"));
        }
        if let Some(examples) = &entry.examples {
            faults.extend(faults_of_examples(code, examples));
        }
    }
    faults.extend(undocumented.iter().map(|code| format!("RP{code} has no entry")));
    assert!(faults.is_empty(), "in {page}.md:\n\n{}", faults.join("\n"));
}

/// A code outside the known hundreds would escape the test of every page.
#[test]
fn every_code_belongs_to_a_page() {
    let mut homeless = codes_in_source();
    homeless.retain(|code| page_of(*code).is_none());
    assert_eq!(homeless, BTreeSet::new());
}

#[test]
fn the_project_page_is_true() {
    check_page("project");
}

#[test]
fn the_schema_page_is_true() {
    check_page("schema");
}

#[test]
fn the_statements_page_is_true() {
    check_page("statements");
}

#[test]
fn the_rust_page_is_true() {
    check_page("rust");
}

#[test]
fn the_plan_page_is_true() {
    check_page("plan");
}

#[test]
fn the_races_page_is_true() {
    check_page("races");
}

#[test]
fn the_outside_page_is_true() {
    check_page("outside");
}

#[test]
fn the_macro_page_is_true() {
    check_page("macro");
}
