//! TOML files, with the line of every value. No other module knows the TOML parser.

use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};

use super::files::{Encoding, Files};
use super::problems::FileProblem;
use super::{Diagnostic, Location};

#[derive(Clone, Debug)]
pub struct Document {
    pub path: PathBuf,
    pub text: String,
    pub root: Entry,
}

/// A value in a document.
#[derive(Clone, Debug)]
pub struct Entry {
    /// Where the value's key is written, in bytes. An item of a list has no key, and gives its own start.
    offset: usize,
    pub value: Content,
}

#[derive(Clone, Debug)]
pub enum Content {
    Text(String),
    /// `None` stands for a negative number, a fraction or a date, which no file of ours has.
    Number(Option<u64>),
    Flag(bool),
    List(Vec<Entry>),
    Table(Vec<(String, Entry)>),
}

fn table(table: &DeTable<'_>) -> Content {
    let mut entries: Vec<_> = table
        .iter()
        .map(|(key, value)| (key.get_ref().to_string(), entry(key.span().start, value.get_ref())))
        .collect();
    entries.sort_by_key(|(_, entry)| entry.offset);
    Content::Table(entries)
}

fn entry(offset: usize, value: &DeValue<'_>) -> Entry {
    let value = match value {
        DeValue::String(text) => Content::Text(text.to_string()),
        DeValue::Integer(number) => {
            Content::Number(u64::from_str_radix(number.as_str(), number.radix()).ok())
        }
        DeValue::Boolean(flag) => Content::Flag(*flag),
        DeValue::Array(items) => Content::List(
            items.iter().map(|item| entry(item.span().start, item.get_ref())).collect(),
        ),
        DeValue::Table(inner) => table(inner),
        DeValue::Float(_) | DeValue::Datetime(_) => Content::Number(None),
    };
    Entry { offset, value }
}

impl Entry {
    /// The value that these keys lead to, through nested tables.
    pub fn at(&self, keys: &[&str]) -> Option<&Self> {
        keys.iter().try_fold(self, |entry, key| {
            entry.entries().iter().find(|(found, _)| found == key).map(|(_, inner)| inner)
        })
    }

    pub fn text(&self) -> Option<&str> {
        if let Content::Text(text) = &self.value { Some(text) } else { None }
    }

    pub fn items(&self) -> &[Self] {
        if let Content::List(items) = &self.value { items } else { &[] }
    }

    pub fn entries(&self) -> &[(String, Self)] {
        if let Content::Table(entries) = &self.value { entries } else { &[] }
    }
}

impl Document {
    pub fn read(path: &Path, files: &mut Files) -> Result<Self, Diagnostic> {
        Self::parse(path, files.read(path, Encoding::Strict)?, "correct the file")
    }

    pub fn parse(path: &Path, text: String, _help: &str) -> Result<Self, Diagnostic> {
        let root = DeTable::parse(&text).map(|root| table(root.get_ref())).map_err(|error| {
            let at = Location::in_text(path, &text, error.span().map_or(0, |span| span.start));
            Diagnostic::new(FileProblem::NotToml { reason: error.message().to_owned() }, at)
        })?;
        Ok(Self { path: path.to_owned(), root: Entry { offset: 0, value: root }, text })
    }

    /// The folder that paths in the file start from.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    pub fn locate(&self, entry: &Entry) -> Location {
        Location::in_text(&self.path, &self.text, entry.offset)
    }

    /// Refuses any key of the table that is not among `known`.
    pub fn check_keys(&self, table: &Entry, known: &[&str], _what: &str) -> Result<(), Diagnostic> {
        let Some((key, entry)) =
            table.entries().iter().find(|(key, _)| !known.contains(&key.as_str()))
        else {
            return Ok(());
        };
        let known = known.iter().map(|key| (*key).to_owned()).collect();
        Err(Diagnostic::new(
            FileProblem::UnknownKey { key: key.clone(), known },
            self.locate(entry),
        ))
    }

    /// The strings of the list under `key`, each with its place. An absent key is an empty list.
    pub fn texts(&self, table: &Entry, key: &str) -> Result<Vec<(String, Location)>, Diagnostic> {
        let Some(list) = table.at(&[key]) else { return Ok(Vec::new()) };
        let wrong = || {
            let problem = FileProblem::NotAListOfStrings { key: key.to_owned() };
            Diagnostic::new(problem, self.locate(list))
        };
        let Content::List(items) = &list.value else { return Err(wrong()) };
        let text =
            |item: &Entry| Ok((item.text().ok_or_else(wrong)?.to_owned(), self.locate(item)));
        items.iter().map(text).collect()
    }
}

/// A TOML string on one line.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", escaped(text).replace('"', "\\\""))
}

/// A TOML string with one line of the file for each line of the text.
pub fn block(text: &str) -> String {
    let lines: Vec<_> = text.split('\n').map(escaped).collect();
    format!("\"\"\"\n{}\"\"\"", lines.join("\n").replace("\"\"", "\"\\\""))
}

fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '\\' => "\\\\".to_owned(),
        _ if c.is_control() => format!("\\u{:04X}", u32::from(c)),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}
