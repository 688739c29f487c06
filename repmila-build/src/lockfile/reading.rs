//! Reads a lock file of any format.

use std::collections::BTreeMap;
use std::path::Path;

use repmila_core::{Kind, Template};

use super::basis::Basis;
use super::groups::RecordedGroups;
use super::premises::Premises;
use super::problems::{Damage, LockProblem, RESTORE};
use super::{Format, Lock, Locked};
use crate::base::document::{Content, Document, Entry};
use crate::base::files::{Encoding, Files};
use crate::base::{Diagnostic, Location};
use crate::project::settings::read_promotion;
use crate::rust::Consistency;

const CONFLICT_MARKERS: [&str; 3] = ["<<<<<<<", "=======", ">>>>>>>"];

impl Lock {
    pub fn read(path: &Path, files: &mut Files) -> Result<Self, Diagnostic> {
        let text = files.read(path, Encoding::Strict)?;
        check_lines(path, &text)?;
        let document = Document::parse(path, text, RESTORE).map_err(not_a_lock_file)?;
        LockReader { document: &document }.lock()
    }
}

/// Finds two problems that can also keep the text from being TOML, and that have better messages.
fn check_lines(path: &Path, text: &str) -> Result<(), Diagnostic> {
    let at = |position: usize| Location { line: position + 1, ..Location::start_of(path) };
    let is_marker = |line: &str| CONFLICT_MARKERS.iter().any(|marker| line.starts_with(marker));
    if let Some(position) = text.lines().position(is_marker) {
        return Err(Diagnostic::new(LockProblem::MergeConflict, at(position)));
    }
    let mut lines = text.lines().enumerate();
    if let Some((position, version)) = lines.find_map(|(at, line)| Some((at, version_in(line)?)))
        && version > Format::LATEST as u64
    {
        return Err(Diagnostic::new(LockProblem::NewerFormat { version }, at(position)));
    }
    Ok(())
}

fn version_in(line: &str) -> Option<u64> {
    line.strip_prefix("version")?.trim().strip_prefix('=')?.trim().parse().ok()
}

/// Turns an error about any TOML file into one about a lock file.
fn not_a_lock_file(error: Diagnostic) -> Diagnostic {
    Diagnostic::new(LockProblem::Damaged(Damage::BadToml(error.problem)), error.location)
}

struct LockReader<'d> {
    document: &'d Document,
}

impl LockReader<'_> {
    fn damaged(&self, entry: &Entry, damage: Damage) -> Diagnostic {
        Diagnostic::new(LockProblem::Damaged(damage), self.document.locate(entry))
    }

    fn check_keys(&self, table: &Entry, known: &[&str]) -> Result<(), Diagnostic> {
        self.document.check_keys(table, known, "key").map_err(not_a_lock_file)
    }

    fn texts(&self, table: &Entry, key: &str) -> Result<Vec<String>, Diagnostic> {
        let texts = self.document.texts(table, key).map_err(not_a_lock_file)?;
        Ok(texts.into_iter().map(|(text, _)| text).collect())
    }

    fn lock(&self) -> Result<Lock, Diagnostic> {
        let root = &self.document.root;
        self.check_keys(
            root,
            &["version", "ignore", "schema", "premises", "group_locks", "function", "end"],
        )?;
        let format = match root.at(&["version"]).map(|entry| &entry.value) {
            Some(Content::Number(Some(1))) => Format::First,
            Some(Content::Number(Some(2))) => Format::Second,
            _ => return Err(self.damaged(root, Damage::NoVersion)),
        };
        if root.at(&["end"]).is_none_or(|end| !end.entries().is_empty()) {
            return Err(self.damaged(root, Damage::NoEnd));
        }
        let mut functions = Vec::new();
        if let Some(table) = root.at(&["function"]) {
            if !matches!(table.value, Content::Table(_)) {
                return Err(self.damaged(root, Damage::FunctionsAreNoTable));
            }
            for (name, entry) in table.entries() {
                functions.push(self.function(name, entry)?);
            }
        }
        let basis = Basis(self.texts_by_name(root, "schema")?);
        let premises = Premises(self.texts_by_name(root, "premises")?);
        let groups = RecordedGroups(self.texts_by_name(root, "group_locks")?);
        Ok(Lock::new(format, self.texts(root, "ignore")?, basis, premises, groups, functions))
    }

    fn function(&self, name: &str, entry: &Entry) -> Result<Locked, Diagnostic> {
        let keys = ["level", "consistency", "promoted", "trusted", "template", "runs_as"];
        self.check_keys(entry, &keys)?;
        let text = |key: &'static str| {
            let missing = Damage::MissingKey { function: name.to_owned(), key };
            entry.at(&[key]).and_then(Entry::text).ok_or_else(|| self.damaged(entry, missing))
        };
        let template = |key| {
            Template::parse(name, text(key)?).map_err(|error| {
                self.damaged(entry, Damage::BadTemplate { function: name.to_owned(), error })
            })
        };
        let promoted = self.texts(entry, "promoted")?;
        let level = text("level")?.parse().map_err(|error| {
            self.damaged(entry, Damage::BadLevel { function: name.to_owned(), error })
        })?;
        let consistency = self.consistency(name, entry)?;
        let source = template("template")?;
        let runs_as = match consistency {
            // The function would be left out, and its writes with it.
            Consistency::Snapshot if source.operations().any(|own| own.kind != Kind::Read) => {
                let damage = Damage::SnapshotIntrudes { function: name.to_owned() };
                return Err(self.damaged(entry, damage));
            }
            Consistency::Snapshot => Template::new(name.to_owned(), Vec::new()),
            Consistency::Serializable if entry.at(&["runs_as"]).is_some() => template("runs_as")?,
            Consistency::Serializable => source.clone(),
        };
        Ok(Locked {
            level,
            consistency,
            promoted: promoted.iter().map(|text| read_promotion(text)).collect(),
            trusted: matches!(
                entry.at(&["trusted"]),
                Some(Entry { value: Content::Flag(true), .. })
            ),
            template: source,
            runs_as,
        })
    }

    fn consistency(&self, name: &str, function: &Entry) -> Result<Consistency, Diagnostic> {
        let Some(entry) = function.at(&["consistency"]) else { return Ok(Consistency::default()) };
        let damage = || self.damaged(entry, Damage::BadConsistency { function: name.to_owned() });
        entry.text().and_then(Consistency::from_option).ok_or_else(damage)
    }

    fn texts_by_name(
        &self,
        root: &Entry,
        table: &str,
    ) -> Result<BTreeMap<String, String>, Diagnostic> {
        let mut texts = BTreeMap::new();
        for (name, entry) in root.at(&[table]).into_iter().flat_map(Entry::entries) {
            let Some(text) = entry.text() else {
                return Err(self.damaged(entry, Damage::NotAString));
            };
            texts.insert(name.clone(), text.to_owned());
        }
        Ok(texts)
    }
}
