//! Reads the settings in one `repmila.toml`. `docs/settings.md` says what each means.

use std::path::PathBuf;

use repmila_core::__private::{Grouping, SharedBy};
use repmila_core::Form;

use super::problems::{ProjectProblem, Setting};
use crate::base::document::{Content, Document, Entry};
use crate::base::{Diagnostic, Location, normal};
use crate::package::expand;

pub const FILE: &str = "repmila.toml";
pub(super) const KEYS: [&str; 9] = [
    "schema",
    "promote",
    "group_locks",
    "crates",
    "others",
    "ignore",
    "accept",
    "unmanaged",
    "tune",
];

/// The largest number that `tune` can be set to.
pub(super) const MOST_PLANS: u64 = 64;

/// A value, and where it is written.
pub type Located<T> = (T, Location);

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub schema: Option<Located<PathBuf>>,
    pub promote: Promote,
    pub group_locks: GroupLocks,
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
    /// Only these reads are promoted, and only these groups locked. The setting `"none"` gives empty lists.
    Listed { reads: Vec<Located<(String, Form)>>, groups: Vec<Located<(Grouping, SharedBy)>> },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum GroupLocks {
    #[default]
    On,
    Off,
    /// The plan is the one that is safe beside each of the other two.
    Bridge,
}

const GROUP_ENDINGS: [(&str, SharedBy); 2] =
    [("):group", SharedBy::Writers), ("):group_shared_reads", SharedBy::Readers)];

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

/// A group lock as the settings and the lock file spell it.
pub fn spell_group(grouping: &Grouping, shared_by: SharedBy) -> String {
    let ending = if shared_by == SharedBy::Readers { "group_shared_reads" } else { "group" };
    format!("{grouping}:{ending}")
}

/// It is `None` unless the text has the form of a group lock.
pub fn read_group(text: &str) -> Option<(Grouping, SharedBy)> {
    let without_ending =
        |(ending, side): (&str, SharedBy)| Some((text.strip_suffix(ending)?, side));
    let (start, shared_by) = GROUP_ENDINGS.into_iter().find_map(without_ending)?;
    let (table, columns) = start.split_once('(')?;
    let columns = columns.split(',').map(str::trim).filter(|column| !column.is_empty());
    let grouping =
        Grouping { table: table.trim().to_owned(), columns: columns.map(str::to_owned).collect() };
    Some((grouping, shared_by))
}

impl Promote {
    fn listed(entries: Vec<Located<String>>) -> Self {
        let mut reads = Vec::new();
        let mut groups = Vec::new();
        for (text, at) in entries {
            match read_group(&text) {
                Some(group) => groups.push((group, at)),
                None => reads.push((read_promotion(&text), at)),
            }
        }
        Self::Listed { reads, groups }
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
                    (Some("none"), _) => Promote::listed(Vec::new()),
                    (_, Content::List(_)) => Promote::listed(texts()?),
                    _ => return Err(wrong(Setting::Promote).into()),
                }
            }
            "group_locks" => {
                self.group_locks = match (entry.text(), &entry.value) {
                    (_, Content::Flag(true)) => GroupLocks::On,
                    (_, Content::Flag(false)) => GroupLocks::Off,
                    (Some("bridge"), _) => GroupLocks::Bridge,
                    _ => return Err(wrong(Setting::GroupLocks).into()),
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
            Promote::Listed { reads, groups } => Some((values_of(reads), values_of(groups))),
        };
        let lists = (values_of(&self.others), values_of(&self.ignore), values_of(&self.accept));
        (promote, self.group_locks, lists)
    }
}

fn values_of<T: Clone>(list: &[Located<T>]) -> Vec<T> {
    list.iter().map(|(value, _)| value.clone()).collect()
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
