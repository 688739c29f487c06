//! Holds the modules of this crate and of `repmila-core` to the order in `docs/architecture.md`.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// The modules in the page's table for a crate, from the lowest layer.
fn layers(package: &str) -> Vec<String> {
    let page = fs::read_to_string(repository().join("docs/architecture.md")).unwrap();
    let (_, section) = page.split_once(&format!("## The modules of `{package}`")).unwrap();
    let lines = section.lines().take_while(|line| !line.starts_with("## "));
    let rows = lines.filter_map(|line| line.strip_prefix("| `")?.split_once('`'));
    rows.map(|(module, _)| module.to_owned()).collect()
}

fn source_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(source_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

/// The word after each `crate::` in a file, leaving out its comments and its unit tests.
fn modules_used(source: &str) -> BTreeSet<String> {
    let before_tests = source.lines().take_while(|line| *line != "mod tests {");
    let code = before_tests.filter(|line| !line.trim_start().starts_with("//"));
    let paths = code.flat_map(|line| line.split("crate::").skip(1));
    let first_word =
        |path: &str| path.chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    paths.map(first_word).collect()
}

/// A line for each use of a module that comes later in the crate's table than its user.
fn upward_uses(package: &str) -> Vec<String> {
    let layers = layers(package);
    let mut found = Vec::new();
    for (position, module) in layers.iter().enumerate() {
        for file in source_files(&repository().join(package).join("src").join(module)) {
            let used = modules_used(&fs::read_to_string(&file).unwrap());
            for higher in layers[position + 1..].iter().filter(|higher| used.contains(*higher)) {
                found.push(format!("{} uses `{higher}`", file.display()));
            }
        }
    }
    found
}

/// What all the files of one module of this crate have, without their comments.
fn code_of(module: &str) -> String {
    let files = source_files(&repository().join("repmila-build/src").join(module));
    let text: String = files.iter().map(|file| fs::read_to_string(file).unwrap()).collect();
    text.lines().filter(|line| !line.trim_start().starts_with("//")).collect()
}

#[test]
fn a_module_of_the_build_uses_only_those_before_it() {
    assert_eq!(upward_uses("repmila-build"), Vec::<String>::new());
}

#[test]
fn a_module_of_the_core_uses_only_those_before_it() {
    assert_eq!(upward_uses("repmila-core"), Vec::<String>::new());
}

/// A module that the page does not list would escape the tests above.
#[test]
fn the_page_lists_every_module() {
    for package in ["repmila-build", "repmila-core"] {
        let entries = fs::read_dir(repository().join(package).join("src")).unwrap();
        let folders = entries.map(Result::unwrap).filter(|entry| entry.path().is_dir());
        let names: BTreeSet<_> =
            folders.map(|entry| entry.file_name().into_string().unwrap()).collect();
        assert_eq!(names, layers(package).into_iter().collect());
    }
}

/// The order alone would allow it, since `emit` comes after `plan`.
#[test]
fn emit_does_not_plan() {
    assert!(!code_of("emit").contains("crate::plan"));
}

#[test]
fn plan_reads_no_file_and_writes_no_message() {
    let code = code_of("plan");
    for forbidden in ["Files", "std::fs", "Problem::new", "Code("] {
        assert!(!code.contains(forbidden), "`plan` has {forbidden}");
    }
}

#[test]
fn a_use_is_found_in_code_but_not_in_a_comment_or_a_unit_test() {
    let source =
        "use crate::plan::Inputs;\n/// See [`crate::emit`].\nmod tests {\n    use crate::scan;";
    assert_eq!(modules_used(source), BTreeSet::from(["plan".to_owned()]));
}
