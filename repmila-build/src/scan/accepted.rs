//! `repmila-scan.toml`, which lists the findings that an application has chosen to live with.

use std::fs;
use std::path::{Path, PathBuf};

use super::Finding;
use super::problems::ScanProblem;
use crate::base::document::{Content, Document, Entry, quoted};
use crate::base::files::Files;
use crate::base::{Diagnostic, Location};

const FILE: &str = "repmila-scan.toml";
const HEADER: &str = "# The findings of `repmila scan` that are accepted. Delete an entry to see its finding again.\n";

/// Findings to accept, by their ids. The id `all` stands for each that is not accepted yet.
pub struct Acceptance<'a> {
    pub ids: &'a [String],
    pub reason: &'a str,
}

pub(super) struct AcceptedFile {
    path: PathBuf,
    text: String,
    entries: Vec<AcceptedEntry>,
}

struct AcceptedEntry {
    id: String,
    functions: Vec<String>,
    reason: String,
    location: Location,
}

impl AcceptedFile {
    /// Reads the file in `folder`. An absent file accepts nothing.
    pub fn read(folder: &Path, files: &mut Files) -> Result<Self, Diagnostic> {
        let path = folder.join(FILE);
        if files.exists(&path) {
            Self::of(Document::read(&path, files)?)
        } else {
            Ok(Self { path, text: HEADER.to_owned(), entries: Vec::new() })
        }
    }

    fn of(document: Document) -> Result<Self, Diagnostic> {
        document.check_keys(&document.root, &["accepted"], FILE)?;
        let list = document.root.at(&["accepted"]);
        if let Some(other) = list.filter(|list| !matches!(list.value, Content::List(_))) {
            return Err(Diagnostic::new(ScanProblem::BadAcceptedEntry, document.locate(other)));
        }
        let items = list.map_or(&[][..], Entry::items).iter();
        let entries =
            items.map(|item| AcceptedEntry::of(&document, item)).collect::<Result<_, _>>()?;
        Ok(Self { path: document.path, text: document.text, entries })
    }

    /// Gives each accepted finding its reason. A finding that has spread to another function counts as new.
    pub fn mark(&self, findings: &mut [Finding]) {
        for finding in findings {
            let own: Vec<_> =
                self.entries.iter().filter(|entry| entry.id == finding.id.to_string()).collect();
            let is_listed = |function| own.iter().any(|entry| entry.functions.contains(function));
            if finding.functions.iter().all(is_listed) {
                finding.accepted_because = own.last().map(|entry| entry.reason.clone());
            }
        }
    }

    /// A warning for each entry whose finding has gone.
    pub fn unused(&self, findings: &[Finding]) -> Vec<Diagnostic> {
        let is_unused =
            |entry: &&AcceptedEntry| findings.iter().all(|own| own.id.to_string() != entry.id);
        let warning = |entry: &AcceptedEntry| {
            Diagnostic::new(
                ScanProblem::AcceptedIsGone { id: entry.id.clone() },
                entry.location.clone(),
            )
        };
        self.entries.iter().filter(is_unused).map(warning).collect()
    }

    /// Adds entries at the end of the file, and leaves the rest as it is.
    pub fn add(
        self,
        acceptance: &Acceptance<'_>,
        findings: &[Finding],
    ) -> Result<Self, Diagnostic> {
        let at = Location::start_of(&self.path);
        let is_named =
            |id: &String, finding: &Finding| id == "all" || *id == finding.id.to_string();
        let names_none =
            |id: &&String| *id != "all" && !findings.iter().any(|own| is_named(id, own));
        if let Some(id) = acceptance.ids.iter().find(names_none) {
            return Err(Diagnostic::new(ScanProblem::NoSuchFinding { id: id.clone() }, at));
        }
        let mut added = String::new();
        for finding in findings {
            let is_news = |id: &String| match &finding.accepted_because {
                Some(reason) => id != "all" && reason != acceptance.reason,
                None => true,
            };
            if acceptance.ids.iter().any(|id| is_named(id, finding) && is_news(id)) {
                added += &entry_text(finding, acceptance.reason);
            }
        }
        if added.is_empty() {
            return Ok(self);
        }
        if self.text.contains("\r\n") {
            added = added.replace('\n', "\r\n");
        }
        let line_end = if self.text.ends_with('\n') || self.text.is_empty() { "" } else { "\n" };
        // The new text is read back first, so that a file which cannot take an entry stays as it was.
        let file = Self::of(Document::parse(
            &self.path,
            format!("{}{line_end}{added}", self.text),
            FILE,
        )?)?;
        fs::write(&file.path, &file.text)
            .map_err(|cause| Diagnostic::new(ScanProblem::Unwritable { cause }, at))?;
        Ok(file)
    }
}

fn entry_text(finding: &Finding, reason: &str) -> String {
    let functions: Vec<_> = finding.functions.iter().map(|function| quoted(function)).collect();
    format!(
        "\n[[accepted]]\nid = \"{}\"\nfunctions = [{}]\nreason = {}\n",
        finding.id,
        functions.join(", "),
        quoted(reason)
    )
}

impl AcceptedEntry {
    fn of(document: &Document, item: &Entry) -> Result<Self, Diagnostic> {
        document.check_keys(item, &["id", "functions", "reason"], FILE)?;
        let location = document.locate(item.at(&["id"]).unwrap_or(item));
        let text =
            |key| item.at(&[key]).and_then(Entry::text).filter(|text| !text.trim().is_empty());
        let functions: Vec<_> =
            document.texts(item, "functions")?.into_iter().map(|(name, _)| name).collect();
        match (text("id"), text("reason")) {
            (Some(id), Some(reason)) if !functions.is_empty() => {
                Ok(Self { id: id.to_owned(), functions, reason: reason.to_owned(), location })
            }
            _ => Err(Diagnostic::new(ScanProblem::BadAcceptedEntry, location)),
        }
    }
}
