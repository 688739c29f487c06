//! Follows `docs/tutorial.md` from top to bottom, as its reader would.
//!
//! A block of code is written to the file that its first line names. Each command in a `console`
//! block is run, and must print what the page shows. The `sh` blocks install things, and this test
//! does their work itself.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use repmila_test_postgres::Database;
use serde_json::Value;
use sqlx::AssertSqlSafe;

use crate::support::{Crate, fenced_blocks, target, workspace};

/// A terminal in the tutorial's crate.
struct Terminal {
    krate: Crate,
    repmila: PathBuf,
    database: Database,
}

#[tokio::test]
async fn each_command_of_the_tutorial_prints_what_the_page_shows() {
    let krate = Crate::new("bank", "");
    krate.remove("build.rs");
    let database = Database::new().await.unwrap();
    let terminal = Terminal { krate, repmila: build_the_command(), database };

    let page = fs::read_to_string(workspace().join("docs/tutorial.md")).unwrap();
    let mut shown = String::new();
    let mut printed = String::new();
    for (language, block) in fenced_blocks(&page) {
        match language {
            "sh" => {}
            "console" => {
                shown += block;
                printed += &terminal.replay(block);
            }
            "sql" => {
                terminal.save(block);
                let pool = terminal.database.pool(1).await.unwrap();
                sqlx::raw_sql(AssertSqlSafe(block)).execute(&pool).await.unwrap();
            }
            _ => terminal.save(block),
        }
    }
    assert!(printed.contains("160 was paid out"), "the race must really happen:\n{printed}");
    assert!(printed == shown, "the commands print:\n{printed}");
}

impl Terminal {
    /// Saves a block whose first line is a comment such as `// src/lib.rs`.
    fn save(&self, block: &str) {
        let (heading, code) = block.split_once('\n').unwrap();
        let (_comment_mark, file) = heading.split_once(' ').unwrap();
        match file.strip_suffix(", at the end") {
            Some(file) => {
                let before = fs::read_to_string(self.krate.0.join(file)).unwrap();
                self.krate.write(file, &format!("{before}\n{code}"))
            }
            None => self.krate.write(file, block),
        };
    }

    /// Runs the commands of a `console` block, and returns the block as it should be.
    fn replay(&self, block: &str) -> String {
        let commands = block.lines().filter_map(|line| line.strip_prefix("$ "));
        commands.map(|command| format!("$ {command}\n{}", self.run(command))).collect()
    }

    fn run(&self, command: &str) -> String {
        let mut words = command.split(' ');
        let mut process = match words.next() {
            Some("cargo") => Command::new(env!("CARGO")),
            Some("repmila") => Command::new(&self.repmila),
            _ => panic!("the tutorial runs an unknown program: {command}"),
        };
        process.args(words).current_dir(&self.krate.0);
        process.env("DATABASE_URL", self.database.url()).env_remove("CLICOLOR_FORCE");
        process.env("CARGO_TARGET_DIR", target()).env("CARGO_NET_OFFLINE", "true");
        let output = process.env("CARGO_TERM_COLOR", "never").output().unwrap();
        let text = String::from_utf8([output.stderr, output.stdout].concat()).unwrap();
        assert_eq!(output.status.success(), !text.starts_with("error"), "{command}:\n{text}");
        text.lines().map(|line| format!("{}\n", line.trim_end())).collect()
    }
}

/// Returns the path of the `repmila` program, which Cargo gives only to the tests of its own package.
///
/// Building those tests as part of the workspace builds the program from what is already compiled.
/// `cargo build` would choose other features, and compile every dependency again.
fn build_the_command() -> PathBuf {
    let output = Command::new(env!("CARGO"))
        .args(["test", "--workspace", "--test=command", "--no-run", "--offline"])
        .arg("--message-format=json")
        .current_dir(workspace())
        .env("CARGO_TARGET_DIR", target())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let mut events = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    let built = events.find_map(|event| event.ok().filter(|it| it["target"]["name"] == "repmila"));
    built.unwrap()["executable"].as_str().unwrap().into()
}
