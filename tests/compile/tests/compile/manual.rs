//! The code in the README and under `docs/`.

use std::fs;

use crate::support::{ACCOUNT_SCHEMA, Crate, ROOT, fenced_blocks, manifest, pinned, workspace};

fn readme() -> String {
    fs::read_to_string(workspace().join("README.md")).unwrap()
}

/// Every page but the tutorial, whose blocks depend on one another and have a test of their own.
fn pages() -> Vec<String> {
    let files = fs::read_dir(workspace().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = files.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    let pages = pages.filter(|path| !path.ends_with("tutorial.md"));
    pages.map(|path| fs::read_to_string(path).unwrap()).chain([readme()]).collect()
}

fn blocks(page: &str, language: &str) -> Vec<String> {
    let matching = fenced_blocks(page).filter(|(own, _)| *own == language);
    matching.map(|(_, block)| block.to_owned()).collect()
}

fn all_blocks(language: &str) -> Vec<String> {
    let found: Vec<_> = pages().iter().flat_map(|page| blocks(page, language)).collect();
    assert!(!found.is_empty());
    found
}

#[test]
fn rust_compiles_without_warnings() {
    let modules: String = (all_blocks("rust").iter().enumerate())
        .map(|(number, code)| format!("#[allow(dead_code)]\nmod block{number} {{\n{code}}}\n"))
        .collect();
    let krate = Crate::new("manual", "");
    let rest = format!("serde_json = {{ version = \"1\", default-features = false }}\n{ROOT}");
    krate.write("Cargo.toml", &manifest("manual", &rest));
    krate.write("migrations/1_init.sql", ACCOUNT_SCHEMA).write("src/lib.rs", &modules);
    krate.write("migrations/2_member.sql", "CREATE TABLE member (tenant bigint NOT NULL);");
    krate.check().assert_clean();
}

#[test]
fn templates_parse() {
    for text in all_blocks("templates") {
        repmila_core::Workload::parse(&text).unwrap();
    }
}

#[test]
fn the_readme_shows_the_real_error() {
    let krate = Crate::new("readme", "");
    krate.remove("src/lib.rs").write("migrations/1_init.sql", ACCOUNT_SCHEMA);
    krate.write("repmila.toml", "promote = \"none\"");
    krate.write("src/main.rs", &pinned(&blocks(&readme(), "rust")[0], "read_committed"));
    let built = krate.check();
    let lines: Vec<_> = built.error().trim_end().lines().map(str::trim_end).collect();
    let (real, shown) = (lines.join("\n"), blocks(&readme(), "text").concat());
    assert!(real == shown.trim_end(), "the error is:\n{real}\n");
}
