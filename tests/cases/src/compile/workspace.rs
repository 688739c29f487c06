//! The generated crates, and Cargo's run over them.
//!
//! ```text
//! target/tmp/applications/planner          the build step, linked once
//!                         plain_attribute  a `#[transaction]` that does nothing
//!                         SET/NAME         one application
//!                         SET/runner       the program that calls all applications of the set
//! ```
//!
//! They are built in this workspace's target folder, with its lock file and with the dependencies
//! and profile of `tests/compile`, so that no dependency is compiled for them alone.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use repmila_build::__private::normal;
use serde_json::Value;

use super::{Entry, driver};
use crate::Result;
use crate::application::write_if_changed;

pub(super) struct Workspace {
    target: &'static Path,
    shared: PathBuf,
    folder: PathBuf,
    set: String,
    _lock: File,
}

/// An error from rustc.
pub(super) struct CompileError {
    /// The name of the crate that was being compiled.
    pub krate: String,
    /// The files that the error points into.
    pub files: Vec<String>,
    pub rendered: String,
}

pub(super) enum Built {
    Runner(PathBuf),
    Failed { errors: Vec<CompileError>, cargo_output: String },
}

fn repository() -> PathBuf {
    normal(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../.."))
}

fn package(name: &str) -> String {
    format!("[package]\nname = \"{name}\"\nedition = \"2024\"\n")
}

fn dependencies() -> String {
    format!(
        "[dependencies]\n\
         repmila-sqlx.path = {:?}\n\
         sqlx = {{ version = \"0.9.1\", default-features = false, features = [\"postgres\", \"runtime-tokio\"] }}\n\
         tokio = {{ version = \"1\", features = [\"macros\", \"rt-multi-thread\"] }}\n",
        repository().join("repmila-sqlx")
    )
}

impl Workspace {
    /// Waits until no other process is using the generated crates.
    pub fn open(set: &str) -> Result<Self> {
        let target = repmila_test_postgres::target_folder()?;
        let shared = target.join("tmp/applications");
        fs::create_dir_all(&shared)?;
        let lock = File::create(shared.join("lock"))?;
        lock.lock()?;
        let folder = shared.join(set);
        let workspace = Self { target, shared, folder, set: set.to_owned(), _lock: lock };
        workspace.write_shared_crates()?;
        Ok(workspace)
    }

    fn write_shared_crates(&self) -> Result<()> {
        let write = |file: &str, content: &str| write_if_changed(&self.shared.join(file), content);
        let planner = format!(
            "{}links = \"planner\"\n[workspace]\n[build-dependencies]\nrepmila-build.path = {:?}\n",
            package("planner"),
            repository().join("repmila-build")
        );
        write("planner/Cargo.toml", &planner)?;
        write("planner/build.rs", include_str!("../../templates/planner.rs"))?;
        write("planner/src/lib.rs", "")?;
        let attribute = package("plain_attribute") + "[workspace]\n[lib]\nproc-macro = true\n";
        write("plain_attribute/Cargo.toml", &attribute)?;
        write("plain_attribute/src/lib.rs", include_str!("../../templates/plain_attribute.rs"))?;
        Ok(())
    }

    pub fn write_application(&self, entry: &Entry<'_>) -> Result<()> {
        let folder = self.folder.join(&entry.name);
        let manifest = format!(
            "{}[workspace]\n[lints.rust]\nunused = \"allow\"\n{}planner.path = \"../../planner\"\n",
            package(&entry.name),
            dependencies()
        );
        write_if_changed(&folder.join("Cargo.toml"), &manifest)?;
        let script = include_str!("../../templates/application_build.rs");
        write_if_changed(&folder.join("build.rs"), script)?;
        Ok(entry.application.write(&folder)?)
    }

    /// Builds a runner for these applications.
    pub fn build(&self, entries: &[&Entry<'_>]) -> Result<Built> {
        self.write_runner(entries)?;
        let output = Command::new(env!("CARGO"))
            .args(["build", "--offline", "--keep-going", "--message-format=json", "--color=never"])
            .current_dir(self.folder.join("runner"))
            .env("CARGO_TARGET_DIR", self.target)
            .output()?;
        let mut errors = Vec::new();
        for line in String::from_utf8_lossy(&output.stdout).lines() {
            let event: Value = serde_json::from_str(line)?;
            if let Some(runner) = event["executable"].as_str() {
                return Ok(Built::Runner(runner.into()));
            }
            if event["message"]["level"] == "error" {
                errors.push(CompileError::new(&event).ok_or("Cargo's output has changed")?);
            }
        }
        Ok(Built::Failed { errors, cargo_output: String::from_utf8_lossy(&output.stderr).into() })
    }

    fn write_runner(&self, entries: &[&Entry<'_>]) -> Result<()> {
        let folder = self.folder.join("runner");
        let write = |file: &str, content: &str| write_if_changed(&folder.join(file), content);
        let mut manifest = format!(
            "{}[workspace]\n[profile.dev]\ndebug = false\n{}plain_attribute.path = \"../../plain_attribute\"\n",
            package(&format!("{}_runner", self.set)),
            dependencies()
        );
        for entry in entries {
            let name = entry.name.as_str();
            let planned = entry.refusal.is_none().then_some(name);
            if let Some(krate) = planned {
                manifest += &format!("{krate}.path = \"../{krate}\"\n");
            }
            let module = driver::module(entry.application, name, planned)?;
            write(&format!("src/applications/{name}.rs"), &module)?;
        }
        let names: Vec<&str> = entries.iter().map(|entry| entry.name.as_str()).collect();
        write("src/applications/mod.rs", &driver::index(&names))?;
        write("src/main.rs", include_str!("../../templates/runner.rs"))?;
        write("Cargo.toml", &manifest)?;
        fs::copy(repository().join("Cargo.lock"), folder.join("Cargo.lock"))?;
        Ok(())
    }
}

impl CompileError {
    fn new(event: &Value) -> Option<Self> {
        let spans = event["message"]["spans"].as_array()?;
        let files = spans.iter().filter_map(|span| span["file_name"].as_str());
        Some(Self {
            krate: event["target"]["name"].as_str()?.to_owned(),
            files: files.map(str::to_owned).collect(),
            rendered: event["message"]["rendered"].as_str()?.to_owned(),
        })
    }
}
