//! Crates that are really compiled. They share the workspace's target folder and lock file.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use repmila_build::__private::{api, normal, with_stack};
use serde_json::Value;

const SCHEMA: &str = "CREATE TABLE account (id int PRIMARY KEY, balance int NOT NULL);
CREATE TABLE report (id int PRIMARY KEY, total int NOT NULL);";
const PRELUDE: &str =
    "pub use repmila_sqlx::{Tx, transaction};\npub use sqlx::{Result, query, query_scalar};\n";

pub fn workspace() -> PathBuf {
    normal(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../.."))
}

pub fn target() -> &'static Path {
    Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap()
}

/// The table that the examples in the manual and in rustdoc use.
pub const ACCOUNT_SCHEMA: &str =
    "CREATE TABLE account (id bigint PRIMARY KEY, balance bigint NOT NULL);";

/// The language and the content of each fenced block of a Markdown text.
pub fn fenced_blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

pub struct Crate(pub PathBuf);

/// What one run of Cargo printed.
#[derive(Debug, Default)]
pub struct Built {
    pub succeeded: bool,
    /// rustc's errors and warnings, as it renders them.
    pub messages: Vec<String>,
    /// Cargo's own output, which has the build step's.
    pub cargo: String,
    /// The packages that were compiled anew.
    pub rebuilt: Vec<String>,
    /// The plans that the build step wrote.
    pub plans: String,
}

/// A manifest that depends on this checkout, followed by `rest`.
pub fn manifest(name: &str, rest: &str) -> String {
    let path = |member: &str| format!("{{ path = {:?} }}", workspace().join(member));
    format!(
        "[package]\nname = \"{name}\"\nedition = \"2024\"\n[build-dependencies]\nrepmila-build = {}\n[dependencies]\nrepmila-sqlx = {}\n\
         sqlx = {{ version = \"0.9.1\", default-features = false, features = [\"postgres\", \"runtime-tokio\"] }}\n\
         tokio = {{ version = \"1\", features = [\"macros\", \"rt-multi-thread\"] }}\n{rest}\n",
        path("repmila-build"),
        path("repmila-sqlx"),
    )
}

/// Makes a manifest a workspace's root, with the profile that lets it reuse what is compiled.
pub const ROOT: &str = "[profile.dev]\ndebug = false\n[workspace]";

impl Crate {
    pub fn new(name: &str, source: &str) -> Self {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("cr\u{e2}tes here").join(name);
        let _ = fs::remove_dir_all(&folder);
        let krate = Self(folder);
        krate
            .write("Cargo.toml", &manifest(name, ROOT))
            .write("build.rs", "fn main() { repmila_build::run() }");
        krate.write("Cargo.lock", &fs::read_to_string(workspace().join("Cargo.lock")).unwrap());
        krate.write("migrations/1_init.sql", SCHEMA).source(source);
        krate
    }

    pub fn write(&self, file: &str, content: &str) -> &Self {
        let path = self.0.join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub fn remove(&self, file: &str) -> &Self {
        fs::remove_file(self.0.join(file)).unwrap();
        self
    }

    pub fn source(&self, source: &str) -> &Self {
        self.write("src/lib.rs", &format!("{PRELUDE}{source}"))
    }

    /// Does what `repmila lock` does.
    pub fn accept(&self) -> &Self {
        with_stack(|| api::write_lock(&self.0).unwrap()).unwrap();
        self
    }

    pub fn check(&self) -> Built {
        self.cargo(&["check"])
    }

    pub fn cargo(&self, arguments: &[&str]) -> Built {
        let mut command = Command::new(env!("CARGO"));
        command.args(arguments).args(["--offline", "--color=never"]).current_dir(&self.0);
        if arguments[0] != "package" {
            command.arg("--message-format=json");
        }
        let output = command.env("CARGO_TARGET_DIR", target()).output().unwrap();
        let mut built = Built {
            succeeded: output.status.success(),
            cargo: String::from_utf8_lossy(&output.stderr).into(),
            ..Built::default()
        };
        for event in String::from_utf8_lossy(&output.stdout)
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok())
        {
            let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
            if !text(&event["package_id"]).contains("tes%20here") {
                continue;
            }
            match event["reason"].as_str() {
                Some("compiler-message") if event["message"]["level"] != "failure-note" => {
                    built.messages.push(text(&event["message"]["rendered"]))
                }
                Some("compiler-artifact") if event["fresh"] == false => {
                    built.rebuilt.push(text(&event["target"]["name"]))
                }
                Some("build-script-executed") => {
                    built.plans += &fs::read_to_string(
                        Path::new(&text(&event["out_dir"])).join("repmila/workload.rs"),
                    )
                    .unwrap_or_default()
                }
                _ => {}
            }
        }
        built
    }
}

impl Built {
    /// The one error that a mistake must give.
    #[track_caller]
    pub fn error(&self) -> &str {
        assert!(
            !self.succeeded && self.messages.len() == 1,
            "{}\n{}",
            self.messages.concat(),
            self.cargo
        );
        &self.messages[0]
    }

    #[track_caller]
    pub fn assert_clean(&self) -> &Self {
        assert!(
            self.succeeded && self.messages.is_empty(),
            "{}\n{}",
            self.messages.concat(),
            self.cargo
        );
        self
    }

    /// The level in force for a function.
    #[track_caller]
    pub fn level(&self, function: &str) -> &str {
        let after = self.assert_clean().plans.split(&format!("(\"{function}\", Level::")).nth(1);
        after.and_then(|rest| rest.split(')').next()).unwrap()
    }
}

pub const WITHDRAW: &str = r#"
#[transaction]
pub async fn withdraw(tx: &mut Tx<'_>, id: i32, amount: i32) -> Result<()> {
    let balance: i32 = query_scalar("SELECT balance FROM account WHERE id = $1")
        .bind(id).fetch_one(&mut *tx).await?;
    query("UPDATE account SET balance = $2 WHERE id = $1")
        .bind(id).bind(balance - amount).execute(&mut *tx).await?;
    Ok(())
}
"#;

pub const PUBLISH: &str = r#"
#[transaction]
pub async fn publish(tx: &mut Tx<'_>, id: i32) -> Result<()> {
    let total: i32 = query_scalar("SELECT balance FROM account WHERE id = $1")
        .bind(id).fetch_one(&mut *tx).await?;
    query("UPDATE report SET total = $2 WHERE id = $1")
        .bind(id).bind(total).execute(&mut *tx).await?;
    Ok(())
}
"#;

pub const RESET: &str = r#"
#[transaction]
pub async fn reset(tx: &mut Tx<'_>, id: i32) -> Result<()> {
    query("UPDATE account SET balance = 0 WHERE id = $1").bind(id).execute(&mut *tx).await?;
    query("UPDATE report SET total = 0 WHERE id = $1").bind(id).execute(&mut *tx).await?;
    Ok(())
}
"#;

pub fn pinned(function: &str, level: &str) -> String {
    function.replace("#[transaction]", &format!("#[transaction(level = \"{level}\")]"))
}
