//! A package's dependencies, for every platform and with what they inherit from the workspace.

use std::path::PathBuf;

use super::workspace::root_manifest;
use crate::base::document::{Content, Document, Entry};
use crate::base::files::Files;
use crate::base::{Diagnostic, Location, normal};

#[derive(Clone, Debug)]
pub(super) struct CargoDependency {
    /// The name that the manifest gives the dependency.
    pub key: String,
    /// The name of its package, which differs from `key` if it is renamed.
    pub package: String,
    pub kind: DependencyKind,
    pub path: Option<PathBuf>,
    /// The requirement on its version, such as `0.8`.
    pub version: Option<String>,
    pub features: Vec<String>,
    pub has_default_features: bool,
    /// The entry that decides on its default features, which may be the workspace's.
    pub location: Location,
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
        let mut dependency = CargoDependency {
            key: key.clone(),
            package: key.clone(),
            kind,
            path: None,
            version: None,
            features: Vec::new(),
            has_default_features: default_features(entry).unwrap_or(true),
            location: manifest.locate(entry),
        };
        if is_inherited(entry)
            && let Some(workspace) = &workspace
            && let Some(shared) = workspace.root.at(&["workspace", "dependencies", key])
        {
            dependency.read(shared, workspace);
            if default_features(shared) != Some(false) {
                dependency.location = workspace.locate(shared);
            }
            // A member can turn the default features on, and not off.
            dependency.has_default_features =
                default_features(shared).unwrap_or(true) || default_features(entry) == Some(true);
        }
        dependency.read(entry, manifest);
        dependencies.push(dependency);
    }
    Ok(dependencies)
}

fn flag(entry: &Entry, key: &str) -> Option<bool> {
    match entry.at(&[key])?.value {
        Content::Flag(flag) => Some(flag),
        _ => None,
    }
}

fn is_inherited(entry: &Entry) -> bool {
    flag(entry, "workspace") == Some(true)
}

fn default_features(entry: &Entry) -> Option<bool> {
    flag(entry, "default-features").or(flag(entry, "default_features"))
}

impl CargoDependency {
    fn read(&mut self, entry: &Entry, manifest: &Document) {
        if let Some(package) = entry.at(&["package"]).and_then(Entry::text) {
            self.package = package.to_owned();
        }
        if let Some(path) = entry.at(&["path"]).and_then(Entry::text) {
            self.path = Some(normal(&manifest.folder().join(path)));
        }
        if let Some(version) = entry.at(&["version"]).unwrap_or(entry).text() {
            self.version = Some(version.to_owned());
        }
        let features = entry.at(&["features"]).map_or(&[][..], Entry::items);
        self.features.extend(features.iter().filter_map(Entry::text).map(str::to_owned));
    }
}
