//! A package's dependencies, for every platform and with what they inherit from the workspace.

use std::path::PathBuf;

use super::workspace::root_manifest;
use crate::base::document::{Content, Document, Entry};
use crate::base::files::Files;
use crate::base::{Diagnostic, normal};

#[derive(Clone, Debug)]
pub(super) struct CargoDependency {
    /// The name that the manifest gives the dependency.
    pub key: String,
    /// The name of its package, which differs from `key` if it is renamed.
    pub package: String,
    pub kind: DependencyKind,
    pub path: Option<PathBuf>,
    pub features: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DependencyKind {
    Normal,
    Build,
    Development,
}

/// Editions before 2024 allow the spellings with an underscore.
const TABLES: [(&str, DependencyKind); 5] = [
    ("dependencies", DependencyKind::Normal),
    ("build-dependencies", DependencyKind::Build),
    ("build_dependencies", DependencyKind::Build),
    ("dev-dependencies", DependencyKind::Development),
    ("dev_dependencies", DependencyKind::Development),
];

pub(super) fn dependencies(
    manifest: &Document,
    files: &mut Files,
) -> Result<Vec<CargoDependency>, Diagnostic> {
    let platforms = manifest.root.at(&["target"]).map_or(&[][..], Entry::entries);
    let mut written = Vec::new();
    for section in platforms.iter().map(|(_, section)| section).chain([&manifest.root]) {
        for (table, kind) in TABLES {
            let entries = section.at(&[table]).map_or(&[][..], Entry::entries);
            written.extend(entries.iter().map(|(key, entry)| (key, entry, kind)));
        }
    }
    let mut workspace = None;
    if written.iter().any(|(_, entry, _)| is_inherited(entry)) {
        workspace = root_manifest(manifest.folder(), files)?;
    }

    let mut dependencies = Vec::new();
    for (key, entry, kind) in written {
        let package = key.clone();
        let mut dependency =
            CargoDependency { key: key.clone(), package, kind, path: None, features: Vec::new() };
        if is_inherited(entry)
            && let Some(workspace) = &workspace
            && let Some(shared) = workspace.root.at(&["workspace", "dependencies", key])
        {
            dependency.read(shared, workspace);
        }
        dependency.read(entry, manifest);
        dependencies.push(dependency);
    }
    Ok(dependencies)
}

fn is_inherited(entry: &Entry) -> bool {
    entry.at(&["workspace"]).is_some_and(|flag| matches!(flag.value, Content::Flag(true)))
}

impl CargoDependency {
    fn read(&mut self, entry: &Entry, manifest: &Document) {
        if let Some(package) = entry.at(&["package"]).and_then(Entry::text) {
            self.package = package.to_owned();
        }
        if let Some(path) = entry.at(&["path"]).and_then(Entry::text) {
            self.path = Some(normal(&manifest.folder().join(path)));
        }
        let features = entry.at(&["features"]).map_or(&[][..], Entry::items);
        self.features.extend(features.iter().filter_map(Entry::text).map(str::to_owned));
    }
}
