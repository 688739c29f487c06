//! The text of a lock file, and how it gets onto the disk.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use super::{Lock, LockProblem, Locked};
use crate::base::document::{block, quoted};
use crate::base::{Diagnostic, Location};
use crate::project::settings::spell_promotion;
use crate::rust::Consistency;

impl Lock {
    /// Replaces the file in one step, so that no reader sees half of it.
    pub fn write(&self, path: &Path) -> Result<(), Diagnostic> {
        let draft = path.with_extension(format!("lock.{}.tmp", std::process::id()));
        let written = write_through(&draft, path, &self.to_string());
        written.map_err(|error| {
            // The draft may not exist, and the first error is the one to report.
            let _ = fs::remove_file(&draft);
            Diagnostic::new(LockProblem::CannotWrite(error), Location::start_of(path))
        })
    }
}

fn write_through(draft: &Path, path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::create(draft)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    fs::rename(draft, path)
}

/// A TOML array of these strings.
fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.map(|item| quoted(&item)).collect::<Vec<_>>().join(", "))
}

/// Writes a TOML table of strings under a comment, or nothing if it is empty.
fn table(
    f: &mut Formatter<'_>,
    comment: &str,
    name: &str,
    entries: &BTreeMap<String, String>,
) -> fmt::Result {
    if !entries.is_empty() {
        writeln!(f, "\n# {comment}\n[{name}]")?;
    }
    entries.iter().try_for_each(|(key, text)| writeln!(f, "{} = {}", quoted(key), quoted(text)))
}

impl Display for Lock {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "# The accepted isolation levels. `repmila lock` writes this file; commit it."
        )?;
        writeln!(f, "version = {}", self.format as u64)?;
        if !self.ignore.is_empty() {
            writeln!(f, "ignore = {}", list(self.ignore.iter().cloned()))?;
        }
        self.functions.iter().try_for_each(|function| write!(f, "\n{function}"))?;
        let groups = "The keys of each group lock, on which all versions and services must agree.";
        table(f, groups, "group_locks", &self.groups.0)?;
        let schema = "The key of each table, and a digest of each view and function.";
        table(f, schema, "schema", &self.basis.0)?;
        table(f, "A digest of what the terms above rest on.", "premises", &self.premises.0)?;
        writeln!(f, "\n[end]")
    }
}

impl Display for Locked {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "[function.{}]", quoted(&self.template.name))?;
        writeln!(f, "level = {}", quoted(self.level.option()))?;
        if self.consistency == Consistency::Snapshot {
            writeln!(f, "consistency = {}", quoted(self.consistency.option()))?;
        }
        if !self.promoted.is_empty() {
            writeln!(
                f,
                "promoted = {}",
                list(self.promoted.iter().map(|(name, form)| spell_promotion(name, *form)))
            )?;
        }
        if self.trusted {
            writeln!(f, "trusted = true")?;
        }
        let template = self.template.to_string();
        let runs_as = self.runs_as.to_string();
        writeln!(f, "template = {}", block(&template))?;
        if runs_as != template && self.consistency == Consistency::Serializable {
            writeln!(f, "runs_as = {}", block(&runs_as))?;
        }
        Ok(())
    }
}
