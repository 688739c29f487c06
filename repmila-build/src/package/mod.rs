//! Reads what Cargo's manifests say: packages, their targets and their workspace.

mod dependencies;
mod patterns;
mod sqlx_version;
mod workspace;

use std::path::{Path, PathBuf};

use dependencies::{CargoDependency, DependencyKind, dependencies};
pub use patterns::{common_folder, expand, is_pattern};
pub use workspace::{root_manifest, workspace};

use crate::base::document::{Document, Entry};
use crate::base::files::Files;
use crate::base::{Diagnostic, normal};

/// A position in the list of the packages that are planned together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PackageId(pub usize);

#[derive(Clone, Debug)]
pub struct Package {
    pub folder: PathBuf,
    pub name: String,
    /// The name by which other crates refer to the package's library.
    pub library: String,
    dependencies: Vec<CargoDependency>,
    manifest: Document,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TargetKind {
    Library,
    Binary,
    /// A test, example or benchmark.
    Development,
}

fn manifest(folder: &Path, files: &mut Files) -> Result<Document, Diagnostic> {
    Document::read(&folder.join("Cargo.toml"), files)
}

impl Package {
    /// Reads the manifest in `folder`. It gives `None` if that has a workspace and no package.
    pub fn read(folder: &Path, files: &mut Files) -> Result<Option<Self>, Diagnostic> {
        let manifest = manifest(folder, files)?;
        let Some(name) = manifest.root.at(&["package", "name"]).and_then(Entry::text) else {
            return Ok(None);
        };
        let library = manifest
            .root
            .at(&["lib", "name"])
            .and_then(Entry::text)
            .unwrap_or(name)
            .replace('-', "_");

        Ok(Some(Self {
            folder: normal(folder),
            name: name.to_owned(),
            library,
            dependencies: dependencies(&manifest, files)?,
            manifest,
        }))
    }

    /// The root file of each target, the library first.
    pub fn targets(&self, files: &mut Files) -> Vec<(TargetKind, PathBuf)> {
        let listed = |entry: &Entry| {
            entry.at(&["path"]).and_then(Entry::text).map(|path| self.folder.join(path))
        };
        let library = self
            .manifest
            .root
            .at(&["lib"])
            .and_then(listed)
            .unwrap_or_else(|| self.folder.join("src/lib.rs"));
        let mut targets = vec![
            (TargetKind::Library, library),
            (TargetKind::Binary, self.folder.join("src/main.rs")),
        ];
        let binary = TargetKind::Binary;
        let other = TargetKind::Development;
        for (table, folder, kind) in [
            ("bin", "src/bin", binary),
            ("test", "tests", other),
            ("example", "examples", other),
            ("bench", "benches", other),
        ] {
            let declared = self
                .manifest
                .root
                .at(&[table])
                .into_iter()
                .flat_map(Entry::items)
                .filter_map(listed);
            let root = |path: PathBuf| if path.is_dir() { path.join("main.rs") } else { path };
            let found = files
                .list(&self.folder.join(folder))
                .into_iter()
                .map(root)
                .filter(|path| path.extension().is_some_and(|end| end == "rs"));
            targets.extend(declared.chain(found).map(|path| (kind, path)));
        }
        let mut seen = Vec::new();
        targets.retain(|(_, path)| {
            let new = !seen.contains(&normal(path));
            seen.push(normal(path));
            new && files.exists(path)
        });
        targets
    }

    fn depends_on(&self, kind: DependencyKind) -> impl Iterator<Item = &CargoDependency> {
        self.dependencies.iter().filter(move |dependency| dependency.kind == kind)
    }

    pub fn uses_build_step(&self) -> bool {
        self.depends_on(DependencyKind::Build)
            .any(|dependency| dependency.package == "repmila-build")
    }

    /// Whether the package can have transaction functions. It may call the build step through
    /// another crate, so a dependency on the runtime counts too.
    pub fn uses_repmila(&self) -> bool {
        self.uses_build_step()
            || self
                .depends_on(DependencyKind::Normal)
                .any(|dependency| dependency.package == "repmila-sqlx")
    }

    /// The folders of the normal dependencies that the manifest names by `path`.
    pub fn linked_folders(&self) -> impl Iterator<Item = &Path> {
        self.depends_on(DependencyKind::Normal).filter_map(|dependency| dependency.path.as_deref())
    }

    /// The renamed dependencies, each as the name that the source uses and the name of its package.
    pub fn renames(&self) -> impl Iterator<Item = (String, &str)> {
        self.depends_on(DependencyKind::Normal)
            .filter(|dependency| dependency.key != dependency.package)
            .map(|dependency| (dependency.key.replace('-', "_"), dependency.package.as_str()))
    }

    /// Whether the package turns on this feature of sqlx.
    pub fn has_driver(&self, driver: &str) -> bool {
        let sqlx = self
            .depends_on(DependencyKind::Normal)
            .filter(|dependency| dependency.package == "sqlx");
        sqlx.flat_map(|sqlx| &sqlx.features).any(|feature| feature == driver)
    }

    pub fn is_workspace_root(&self) -> bool {
        self.manifest.root.at(&["workspace"]).is_some()
    }

    /// Whether `cargo package` or `cargo vendor` made this folder. They drop all trace of a workspace
    /// from the manifest.
    pub fn is_packaged(&self) -> bool {
        self.manifest.text.starts_with("# THIS FILE IS AUTOMATICALLY GENERATED BY CARGO")
            || self.folder.join(".cargo-checksum.json").exists()
    }
}
