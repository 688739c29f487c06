//! `repmila.toml`.

use std::path::{Path, PathBuf};

use repmila_core::Form;

use crate::base::document::{Content, Document};
use crate::base::{Diagnostic, Location, Problem, normal};
use crate::package::expand;

pub const FILE: &str = "repmila.toml";
const KEYS: [&str; 8] =
    ["schema", "promote", "crates", "others", "ignore", "accept", "unmanaged", "tune"];

/// A value, and where it is written.
pub type Located<T> = (T, Location);

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub schema: Option<Located<PathBuf>>,
    pub promote: Promote,
    /// `None` if the key is absent, which differs from an empty list.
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
    /// `"none"` is the empty list.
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
    /// At most this many plans, the one in force among them.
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
    pub fn new(document: &Document) -> Result<Self, Diagnostic> {
        let (root, home) = (&document.root, document.path.parent().unwrap_or(Path::new("")));
        document.check_keys(root, &KEYS, "setting")?;
        let mut settings = Self { ignore: document.texts(root, "ignore")?, ..Self::default() };
        settings.accept = document.texts(root, "accept")?;
        settings.others = document
            .texts(root, "others")?
            .into_iter()
            .map(|(path, at)| (normal(&home.join(path)), at))
            .collect();
        for (key, entry) in root.entries() {
            let at = document.locate(entry);
            let wrong = |allowed: &str| {
                Err(Problem::uncoded(
                    format!("`{key}` cannot have this value"),
                    format!("write {allowed}"),
                )
                .at(at.clone()))
            };
            match (key.as_str(), &entry.value, entry.text().unwrap_or_default()) {
                ("schema", Content::Text(path), _) => {
                    settings.schema = Some((normal(&home.join(path)), at))
                }
                ("schema", ..) => {
                    return wrong("the path of a migrations folder or of a dump, in quotes");
                }
                ("promote", _, "auto") => {}
                ("promote", _, "none") => settings.promote = Promote::Listed(Vec::new()),
                ("promote", Content::List(_), _) => {
                    let reads = document
                        .texts(root, key)?
                        .into_iter()
                        .map(|(text, at)| (read_promotion(&text), at));
                    settings.promote = Promote::Listed(reads.collect());
                }
                ("promote", ..) => return wrong("\"auto\", \"none\" or a list of reads"),
                ("unmanaged", _, "allow") => settings.unmanaged = Unmanaged::Allow,
                ("unmanaged", _, "warn") => {}
                ("unmanaged", _, "deny") => settings.unmanaged = Unmanaged::Deny,
                ("unmanaged", ..) => return wrong("\"warn\", \"deny\" or \"allow\""),
                ("tune", _, "all") => settings.tune = Tune::All,
                ("tune", Content::Number(Some(count @ 1..=64)), _) => {
                    settings.tune = Tune::Pruned(*count as usize)
                }
                ("tune", ..) => return wrong("a number of plans from 1 to 64, or \"all\""),
                ("crates", ..) => {
                    let crates = settings.crates.insert(Vec::new());
                    for (pattern, at) in document.texts(root, key)? {
                        let mut found = expand(home, &pattern);
                        found.retain(|folder| {
                            !pattern.contains('*') || folder.join("Cargo.toml").is_file()
                        });
                        if found.is_empty() {
                            let help = "give crates' folders, relative to this file";
                            return Err(Problem::uncoded(
                                format!("`{pattern}` matches no crate"),
                                help,
                            )
                            .at(at));
                        }
                        crates.extend(found.into_iter().map(|folder| (folder, at.clone())));
                    }
                }
                _ => {}
            }
        }
        Ok(settings)
    }

    /// What joined crates must agree on.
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
