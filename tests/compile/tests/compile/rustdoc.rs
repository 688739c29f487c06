//! The rustdoc examples that need a plan.
//!
//! A doctest has no build script, so such an example hides its items from rustdoc behind a line
//! `# #[cfg(any())]`. Here those lines are taken out, and the example is built with the build step.

use std::fs;
use std::path::Path;

use crate::support::{ACCOUNT_SCHEMA, Crate, fenced_blocks, workspace};

const HIDDEN_FROM_RUSTDOC: &str = "# #[cfg(any())]";

/// The doc comments of all Rust files under `folder`, without their comment marks.
fn documentation(folder: &Path) -> String {
    let mut text = String::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            text += &documentation(&path);
            continue;
        }
        for line in fs::read_to_string(path).unwrap().lines().map(str::trim_start) {
            if let Some(comment) = line.strip_prefix("///").or(line.strip_prefix("//!")) {
                text += comment.strip_prefix(' ').unwrap_or(comment);
                text += "\n";
            }
        }
    }
    text
}

/// The code of an example, with the items that rustdoc leaves out and the lines that it hides.
fn whole_code(example: &str) -> String {
    let lines = example.lines().filter(|line| !line.starts_with(HIDDEN_FROM_RUSTDOC));
    lines.map(|line| format!("{}\n", line.strip_prefix("# ").unwrap_or(line))).collect()
}

#[test]
fn examples_that_need_a_plan_compile_with_the_build_step() {
    for name in ["repmila-macros", "repmila-sqlx"] {
        let text = documentation(&workspace().join(name).join("src"));
        let mut modules = String::new();
        for (number, (options, example)) in fenced_blocks(&text).enumerate() {
            assert!(!options.contains("ignore"), "nothing compiles this example:\n{example}");
            if example.contains(HIDDEN_FROM_RUSTDOC) {
                let code = whole_code(example);
                modules += &format!("#[allow(dead_code)]\nmod example{number} {{\n{code}}}\n");
            }
        }
        assert!(modules.contains("#[transaction"), "{name} has no example of the attribute");
        let krate = Crate::new(&format!("{name}-examples"), "");
        krate.write("migrations/1_init.sql", ACCOUNT_SCHEMA).write("src/lib.rs", &modules);
        krate.check().assert_clean();
    }
}
