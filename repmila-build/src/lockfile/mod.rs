//! `repmila.lock`: the accepted plan.

use std::fmt::{self, Display, Formatter};
use std::io::Write;
use std::path::Path;

use repmila_core::{Form, Level, Template};

use crate::base::document::{Content, Document, Entry, block, quoted};
use crate::base::files::{Encoding, Files};
use crate::base::{Diagnostic, Location, Problem};
use crate::derive::Basis;
use crate::project::settings::{read_promotion, spell_promotion};

const RESTORE: &str =
    "restore it from version control; or delete it, run `repmila lock` and review the result";

/// The versions of the file's format. Each can be read, and the latest is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// It does not record the probes of keys.
    First = 1,
    #[default]
    Second = 2,
}

const VERSION: u64 = Format::Second as u64;

#[derive(Clone, Debug, Default)]
pub struct Lock {
    pub format: Format,
    pub ignore: Vec<String>,
    pub basis: Basis,
    /// Sorted by name.
    pub functions: Vec<Locked>,
}

#[derive(Clone, Debug)]
pub struct Locked {
    pub level: Level,
    pub promoted: Vec<(String, Form)>,
    pub trusted: bool,
    /// As the source has it.
    pub template: Template,
    /// With its promotions and probes.
    pub runs_as: Template,
}

impl Lock {
    pub fn read(path: &Path, files: &mut Files) -> Result<Self, Diagnostic> {
        let text = files.read(path, Encoding::Strict)?;
        if let Some(line) = text.lines().position(|line| {
            ["<<<<<<<", "=======", ">>>>>>>"].iter().any(|marker| line.starts_with(marker))
        }) {
            let help = "keep either side whole, then run `repmila lock` and review the result";
            return Err(Problem::uncoded("the lock file has merge-conflict markers", help)
                .at(Location { line: line + 1, ..Location::start_of(path) }));
        }
        // A later format need not be TOML that this reader accepts.
        let version = |line: &str| {
            line.strip_prefix("version")?.trim().strip_prefix('=')?.trim().parse::<u64>().ok()
        };
        if let Some((line, found)) = text
            .lines()
            .enumerate()
            .find_map(|(line, text)| Some((line, version(text)?)))
            .filter(|(_, found)| *found > VERSION)
        {
            let message = format!(
                "the lock file has the newer format version {found}, and this RePMILA reads version {VERSION}"
            );
            return Err(Problem::uncoded(message, "upgrade the repmila crates and command")
                .at(Location { line: line + 1, ..Location::start_of(path) }));
        }
        Document::parse(path, text, RESTORE).and_then(|document| Self::new(&document)).map_err(
            |error| {
                Problem::uncoded(
                    format!("the lock file is damaged: {}", error.problem.message),
                    RESTORE,
                )
                .at(error.location)
            },
        )
    }

    fn new(document: &Document) -> Result<Self, Diagnostic> {
        let root = &document.root;
        let damaged = |entry: &Entry, message: &str| {
            Problem::uncoded(message, RESTORE).at(document.locate(entry))
        };
        document.check_keys(root, &["version", "ignore", "schema", "function", "end"], "key")?;
        let format = match root.at(&["version"]).map(|entry| &entry.value) {
            Some(Content::Number(Some(1))) => Format::First,
            Some(Content::Number(Some(2))) => Format::Second,
            _ => return Err(damaged(root, "it has no format version")),
        };
        if root.at(&["end"]).is_none_or(|end| !end.entries().is_empty()) {
            return Err(damaged(root, "it does not close with `[end]`, so it may be cut short"));
        }
        let mut functions = Vec::new();
        if root.at(&["function"]).is_some_and(|table| !matches!(table.value, Content::Table(_))) {
            return Err(damaged(root, "`function` is not a table"));
        }
        for (name, entry) in root.at(&["function"]).into_iter().flat_map(Entry::entries) {
            document.check_keys(
                entry,
                &["level", "promoted", "trusted", "template", "runs_as"],
                "key",
            )?;
            let text = |key: &str| {
                entry
                    .at(&[key])
                    .and_then(Entry::text)
                    .ok_or_else(|| damaged(entry, &format!("`{name}` has no `{key}`")))
            };
            let template = |key| {
                Template::parse(name, text(key)?)
                    .map_err(|error| damaged(entry, &format!("in `{name}`: {error}")))
            };
            let promoted: Vec<_> = document
                .texts(entry, "promoted")?
                .iter()
                .map(|(text, _)| read_promotion(text))
                .collect();
            functions.push(Locked {
                level: text("level")?
                    .parse()
                    .map_err(|error| damaged(entry, &format!("in `{name}`: {error}")))?,
                trusted: matches!(
                    entry.at(&["trusted"]),
                    Some(Entry { value: Content::Flag(true), .. })
                ),
                template: template("template")?,
                runs_as: template(if entry.at(&["runs_as"]).is_some() {
                    "runs_as"
                } else {
                    "template"
                })?,
                promoted,
            });
        }
        let recorded = |(name, entry): &(String, Entry)| {
            Ok((
                name.clone(),
                entry.text().ok_or_else(|| damaged(entry, "this is not a string"))?.to_owned(),
            ))
        };
        let basis = root
            .at(&["schema"])
            .into_iter()
            .flat_map(Entry::entries)
            .map(recorded)
            .collect::<Result<_, _>>()?;
        let ignore = document.texts(root, "ignore")?.into_iter().map(|(name, _)| name).collect();
        Ok(Self { format, ..Self::sorted(basis, ignore, functions) })
    }

    pub fn sorted(basis: Basis, mut ignore: Vec<String>, mut functions: Vec<Locked>) -> Self {
        ignore.sort();
        ignore.dedup();
        functions.sort_by(|a, b| a.template.name.cmp(&b.template.name));
        Self { format: Format::default(), ignore, basis, functions }
    }

    /// Whether the two record the same, whatever their formats.
    pub fn agrees_with(&self, other: &Self) -> bool {
        Self { format: other.format, ..self.clone() }.to_string() == other.to_string()
    }

    pub fn get(&self, name: &str) -> Option<&Locked> {
        let position =
            self.functions.binary_search_by(|locked| locked.template.name.as_str().cmp(name));
        position.ok().map(|position| &self.functions[position])
    }

    /// Replaces the file in one step, so that no reader sees half of it.
    pub fn write(&self, path: &Path) -> Result<(), Diagnostic> {
        let draft = path.with_extension(format!("lock.{}.tmp", std::process::id()));
        let written = std::fs::File::create(&draft).and_then(|mut file| {
            file.write_all(self.to_string().as_bytes())?;
            file.sync_all()?;
            std::fs::rename(&draft, path)
        });
        written.map_err(|error| {
            let _ = std::fs::remove_file(&draft);
            Problem::uncoded(
                format!("cannot write this file: {error}"),
                "check the folder's permissions and free space",
            )
            .at(Location::start_of(path))
        })
    }
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.map(|item| quoted(&item)).collect::<Vec<_>>().join(", "))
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
        if !self.basis.is_empty() {
            writeln!(
                f,
                "\n# The key of each table, and a digest of each view and function.\n[schema]"
            )?;
        }
        self.basis
            .iter()
            .try_for_each(|(name, value)| writeln!(f, "{} = {}", quoted(name), quoted(value)))?;
        writeln!(f, "\n[end]")
    }
}

impl Display for Locked {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "[function.{}]", quoted(&self.template.name))?;
        writeln!(f, "level = {}", quoted(self.level.option()))?;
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
        let (template, runs_as) = (self.template.to_string(), self.runs_as.to_string());
        writeln!(f, "template = {}", block(&template))?;
        if runs_as != template {
            writeln!(f, "runs_as = {}", block(&runs_as))?;
        }
        Ok(())
    }
}
