//! Which crates are in a workspace. Cargo is asked, since only its own answer is sure to be right.

use std::collections::BTreeSet;
use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::patterns::{expand, is_pattern};
use super::{Package, manifest};
use crate::base::document::{Document, Entry};
use crate::base::files::Files;
use crate::base::{Diagnostic, normal};

/// The root of the workspace that `folder` belongs to, and the folders of its members, with the root
/// among them. A crate that is in no workspace is its own root.
pub fn workspace(folder: &Path, files: &mut Files) -> (PathBuf, Vec<PathBuf>) {
    let alone = (folder.to_owned(), vec![folder.to_owned()]);
    let Ok(Some(manifest)) = root_manifest(folder, files) else { return alone };
    let root = manifest.folder().to_owned();
    let patterns = list(&manifest, "members");
    if patterns.iter().any(|pattern| is_pattern(pattern)) {
        // A new member must make the build step run again. To watch the members' folder would rerun
        // it on every edit there, but Cargo also enters each new member in Cargo.lock.
        files.exists(&root.join("Cargo.lock"));
    }
    // An empty `[workspace]` is common, and has no members that would be worth running Cargo for.
    if root == folder && patterns.is_empty() && !has_dependency_within(folder, files) {
        return alone;
    }
    let (root, mut members) =
        ask_cargo(folder).unwrap_or_else(|| (root.clone(), listed_members(&manifest)));
    members.insert(root.clone());
    if members.contains(folder) { (root, members.into_iter().collect()) } else { alone }
}

/// The nearest manifest with a `[workspace]`, or the one that `package.workspace` names. The crate
/// in `folder` may yet be excluded from it.
pub fn root_manifest(folder: &Path, files: &mut Files) -> Result<Option<Document>, Diagnostic> {
    for ancestor in folder.ancestors().filter(|ancestor| ancestor.join("Cargo.toml").is_file()) {
        let found = manifest(ancestor, files)?;
        if found.root.at(&["workspace"]).is_some() {
            return Ok(Some(found));
        }
        if let Some(root) = found.root.at(&["package", "workspace"]).and_then(Entry::text) {
            return manifest(&normal(&ancestor.join(root)), files).map(Some);
        }
    }
    Ok(None)
}

fn has_dependency_within(folder: &Path, files: &mut Files) -> bool {
    let Ok(Some(package)) = Package::read(folder, files) else { return false };
    let mut paths = package.dependencies.iter().filter_map(|dependency| dependency.path.as_ref());
    paths.any(|path| path.starts_with(folder))
}

fn list<'m>(manifest: &'m Document, key: &str) -> Vec<&'m str> {
    let items = manifest.root.at(&["workspace", key]).map_or(&[][..], Entry::items);
    items.iter().filter_map(Entry::text).collect()
}

/// Asks `cargo metadata` for the root and the members. With `--no-deps` it needs neither the
/// network nor any lock that the running build holds.
fn ask_cargo(folder: &Path) -> Option<(PathBuf, BTreeSet<PathBuf>)> {
    let output = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
        .args(["metadata", "--no-deps", "--offline", "--format-version=1", "--manifest-path"])
        .arg(folder.join("Cargo.toml"))
        .output()
        .ok()?;
    let metadata: serde_json::Value = serde_json::from_slice(&output.stdout).ok()?;
    let root = normal(Path::new(metadata["workspace_root"].as_str()?));
    let folder_of = |package: &serde_json::Value| {
        Some(normal(Path::new(package["manifest_path"].as_str()?).parent()?))
    };
    let members = metadata["packages"].as_array()?.iter().map(folder_of).collect::<Option<_>>()?;
    Some((root, members))
}

/// The members that the manifest lists. This serves the command where Cargo is not installed, or
/// cannot load the workspace and so could not build it either.
fn listed_members(manifest: &Document) -> BTreeSet<PathBuf> {
    let root = manifest.folder();
    let excluded: Vec<_> = list(manifest, "exclude").iter().map(|path| root.join(path)).collect();
    let mut members = BTreeSet::new();
    for pattern in list(manifest, "members") {
        for member in expand(root, pattern) {
            let is_excluded =
                is_pattern(pattern) && excluded.iter().any(|at| member.starts_with(at));
            if member.join("Cargo.toml").is_file() && !is_excluded {
                members.insert(member);
            }
        }
    }
    members
}
