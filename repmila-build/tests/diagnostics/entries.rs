//! Reads the entries of `docs/diagnostics`, whose README describes their form. The tests in
//! `tests/compile` use this file too.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

/// The pages, in the order of their codes: 1xx, 2xx and so on.
pub const PAGES: [&str; 8] =
    ["project", "schema", "statements", "rust", "plan", "races", "outside", "macro"];

const PRELUDE: &str =
    "use repmila_sqlx::{Tx, transaction}; use sqlx::{Result, query, query_as, query_scalar};\n";

const DEFAULT_FILES: [(&str, &str); 4] = [
    ("Cargo.toml", "[package]\nname = \"app\"\nedition = \"2024\"\n[workspace]\n"),
    ("build.rs", "fn main() { repmila_build::run() }\n"),
    ("src/lib.rs", ""),
    (
        "migrations/1_init.sql",
        "CREATE TABLE account (id bigint PRIMARY KEY, owner text NOT NULL, balance bigint NOT NULL);\n",
    ),
];

pub struct Entry {
    pub code: u16,
    /// `None` if the entry says why it has no example.
    pub examples: Option<Examples>,
}

pub struct Examples {
    pub failing: Example,
    pub mended: Example,
}

/// The text of each file of a crate, by its path.
#[derive(Clone, PartialEq)]
pub struct Example(pub BTreeMap<String, String>);

pub fn read_page(repository: &Path, page: &str) -> Vec<Entry> {
    let path = repository.join(format!("docs/diagnostics/{page}.md"));
    let text = fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path:?}: {error}"));
    text.replace("\r\n", "\n").split("\n## RP").skip(1).map(read_entry).collect()
}

fn read_entry(text: &str) -> Entry {
    let code = text.split_once(": ").and_then(|(number, _)| number.parse().ok());
    let code = code.unwrap_or_else(|| panic!("expected a code and a title: RP{text}"));
    let Some((_, examples)) = text.split_once("\n### Failing\n") else {
        assert!(text.contains("\nNo example: "), "RP{code} has no example, and gives no reason");
        return Entry { code, examples: None };
    };
    let Some((failing, mended)) = examples.split_once("\n### Mended\n") else {
        panic!("RP{code} has no mended example");
    };
    let defaults = DEFAULT_FILES.map(|(path, text)| (path.to_owned(), text.to_owned()));
    let failing = Example(defaults.into()).edited_by(failing);
    let mended = failing.clone().edited_by(mended);
    assert!(failing != mended, "the mended example of RP{code} changes no file");
    Entry { code, examples: Some(Examples { failing, mended }) }
}

impl Example {
    /// Applies the fenced blocks and the deletions in one section of an entry.
    fn edited_by(mut self, section: &str) -> Self {
        let mut last_migration = 1;
        let mut lines = section.lines();
        while let Some(line) = lines.next() {
            if let Some((path, _)) = line.strip_prefix("Delete `").and_then(|it| it.split_once('`'))
            {
                assert!(self.0.remove(path).is_some(), "the example has no `{path}` to delete");
            }
            let Some(opening) = line.strip_prefix("```") else { continue };
            let block = lines.by_ref().take_while(|line| *line != "```");
            let mut text: String = block.flat_map(|line| [line, "\n"]).collect();
            let (language, file) = match opening.split_once(" file=") {
                Some((language, file)) => (language, Some(file)),
                None => (opening, None),
            };
            if language == "rust" {
                text.insert_str(0, PRELUDE);
            }
            let path = match (file, language) {
                (Some(file), _) => file.to_owned(),
                (None, "rust") => "src/lib.rs".to_owned(),
                (None, "toml") => "repmila.toml".to_owned(),
                (None, "sql") => {
                    last_migration += 1;
                    format!("migrations/{last_migration}_example.sql")
                }
                (None, _) => continue,
            };
            self.0.insert(path, text);
        }
        self
    }

    pub fn write_to(&self, folder: &Path) {
        for (path, text) in &self.0 {
            let path = folder.join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
    }
}

/// Whether some message in `output` has this code.
pub fn has_code(output: &str, code: u16) -> bool {
    output.contains(&format!("[RP{code}]"))
}
