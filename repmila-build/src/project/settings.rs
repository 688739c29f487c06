//! Reads the settings in one `repmila.toml`. `docs/settings.md` says what each means.

use std::path::PathBuf;

use repmila_core::Form;

use super::problems::{ProjectProblem, Setting};
use crate::base::document::{Content, Document, Entry};
use crate::base::{Diagnostic, Location, normal};
use crate::package::expand;

pub const FILE: &str = "repmila.toml";
pub(super) const KEYS: [&str; 8] =
    ["schema", "promote", "crates", "others", "ignore", "accept", "unmanaged", "tune"];

/// The largest number that `tune` can be set to.
pub(super) const MOST_PLANS: u64 = 64;

/// A value, and where it is written.
pub type Located<T> = (T, Location);

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub schema: Option<Located<PathBuf>>,
    pub promote: Promote,
    /// `None` if the key is absent. An empty list says that no other crate shares the database.
    pub crates: Option<Vec<Located<PathBuf>>>,
    pub others: Vec<Located<PathBuf>>,
    pub ignore: Vec<Located<String>>,
    pub accept: Vec<Located<String>>,
    pub unmanaged: Unmanaged,
    pub tune: Tune,
}

#[derive(Clone, Debug, Default)]
pub enum Promote {
    #[default]
    Auto,
    /// Only these reads are promoted. The setting `"none"` gives the empty list.
    Listed(Vec<Located<(String, Form)>>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Unmanaged {
    Allow,
    #[default]
    Warn,
    Deny,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tune {
    /// The tuner tries at most this many plans, and the plan in force is one of them.
    Pruned(usize),
    All,
}

impl Default for Tune {
    fn default() -> Self {
        Self::Pruned(8)
    }
}

/// A promotion as the settings and the lock file spell it.
pub fn spell_promotion(name: &str, form: Form) -> String {
    if form == Form::Write { name.to_owned() } else { format!("{name}:lock") }
}

pub fn read_promotion(text: &str) -> (String, Form) {
    match text.strip_suffix(":lock") {
        Some(name) => (name.to_owned(), Form::Lock),
        None => (text.strip_suffix(":write").unwrap_or(text).to_owned(), Form::Write),
    }
}

impl Settings {
    /// Reads every setting, and adds an error for each bad one, which then keeps its default.
    pub(super) fn read(document: &Document, errors: &mut Vec<Diagnostic>) -> Self {
        let mut settings = Self::default();
        for (key, entry) in document.root.entries() {
            if let Err(wrong) = settings.set(document, key, entry) {
                errors.extend(wrong);
            }
        }
        settings
    }

    fn set(
        &mut self,
        document: &Document,
        key: &str,
        entry: &Entry,
    ) -> Result<(), Vec<Diagnostic>> {
        let at = document.locate(entry);
        let wrong = |setting| Diagnostic::new(ProjectProblem::WrongValue(setting), at.clone());
        let texts = || document.texts(&document.root, key);
        let path = |text: &str| normal(&document.folder().join(text));
        match key {
            "schema" => {
                let text = entry.text().ok_or_else(|| wrong(Setting::Schema))?;
                self.schema = Some((path(text), at));
            }
            "promote" => {
                self.promote = match (entry.text(), &entry.value) {
                    (Some("auto"), _) => Promote::Auto,
                    (Some("none"), _) => Promote::Listed(Vec::new()),
                    (_, Content::List(_)) => {
                        let reads = texts()?.into_iter();
                        Promote::Listed(
                            reads.map(|(text, at)| (read_promotion(&text), at)).collect(),
                        )
                    }
                    _ => return Err(wrong(Setting::Promote).into()),
                }
            }
            "unmanaged" => {
                self.unmanaged = match entry.text() {
                    Some("allow") => Unmanaged::Allow,
                    Some("warn") => Unmanaged::Warn,
                    Some("deny") => Unmanaged::Deny,
                    _ => return Err(wrong(Setting::Unmanaged).into()),
                }
            }
            "tune" => {
                self.tune = match (entry.text(), &entry.value) {
                    (Some("all"), _) => Tune::All,
                    (_, Content::Number(Some(count @ 1..=MOST_PLANS))) => {
                        Tune::Pruned(*count as usize)
                    }
                    _ => return Err(wrong(Setting::Tune).into()),
                }
            }
            "crates" => self.crates = Some(matching_crates(document, texts()?)?),
            "others" => {
                self.others = texts()?.into_iter().map(|(text, at)| (path(&text), at)).collect();
            }
            "ignore" => self.ignore = texts()?,
            "accept" => self.accept = texts()?,
            _ => {
                let problem = ProjectProblem::UnknownSetting { key: key.to_owned() };
                return Err(Diagnostic::new(problem, at).into());
            }
        }
        Ok(())
    }

    /// The settings that joined crates must agree on, without the places where they are written.
    pub fn shared(&self) -> impl PartialEq + use<> {
        let promote = match &self.promote {
            Promote::Auto => None,
            Promote::Listed(reads) => {
                Some(reads.iter().map(|(read, _)| read.clone()).collect::<Vec<_>>())
            }
        };
        let others: Vec<_> = self.others.iter().map(|(path, _)| path.clone()).collect();
        let names = |list: &[Located<String>]| -> Vec<String> {
            list.iter().map(|(name, _)| name.clone()).collect()
        };
        (promote, others, names(&self.ignore), names(&self.accept))
    }
}

/// The folders that the entries of `crates` name.
fn matching_crates(
    document: &Document,
    patterns: Vec<Located<String>>,
) -> Result<Vec<Located<PathBuf>>, Vec<Diagnostic>> {
    let mut crates = Vec::new();
    let mut errors = Vec::new();
    for (pattern, at) in patterns {
        let mut found = expand(document.folder(), &pattern);
        if pattern.contains('*') {
            found.retain(|folder| folder.join("Cargo.toml").is_file());
        }
        if found.is_empty() {
            errors.push(Diagnostic::new(ProjectProblem::NoCrateMatches { pattern }, at.clone()));
        }
        crates.extend(found.into_iter().map(|folder| (folder, at.clone())));
    }
    if errors.is_empty() { Ok(crates) } else { Err(errors) }
}
