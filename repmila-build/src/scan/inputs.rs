//! Finds the crates and the schema to scan, in an application that has no `repmila.toml`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::problems::ScanProblem;
use crate::base::files::{self, Encoding, Files};
use crate::base::{Diagnostic, Location, normal};
use crate::package::{Package, workspace};
use crate::project::ProjectProblem;

/// Source code that has one of these texts uses PostgreSQL.
const POSTGRES_NAMES: [&str; 5] =
    ["PgPool", "PgConnection", "PgExecutor", "<Postgres>", "sqlx::Postgres"];
/// Source code that has one of these texts uses SQLite or MySQL.
const OTHER_DATABASE_NAMES: [&str; 5] =
    ["SqlitePool", "SqliteRow", "SqliteConnection", "MySqlPool", "MySqlRow"];

pub(super) struct ScanInputs {
    pub packages: Vec<Package>,
    /// Folders of migrations, or a dump.
    pub schema_paths: Vec<PathBuf>,
    pub warnings: Vec<Diagnostic>,
}

impl ScanInputs {
    /// At the root of a workspace this finds all the members, and elsewhere only the crate in `folder`.
    pub fn find(
        folder: &Path,
        schema: Option<&Path>,
        files: &mut Files,
    ) -> Result<Self, Vec<Diagnostic>> {
        if !folder.join("Cargo.toml").is_file() {
            return Err(vec![Diagnostic::new(ProjectProblem::NoManifest, manifest(folder))]);
        }
        let (root, mut members) = workspace(folder, files);
        if root != folder {
            members.retain(|member| member == folder);
        }
        let mut packages = Vec::new();
        let mut warnings = Vec::new();
        let mut errors = Vec::new();
        for member in &members {
            match Package::read(member, files) {
                // A crate that is scanned alone is what the user has asked for, whatever its database.
                Ok(Some(package)) if members.len() > 1 && uses_only_another_database(&package) => {
                    let problem = ScanProblem::OtherDatabase { package: package.name };
                    warnings.push(Diagnostic::new(problem, manifest(member)));
                }
                Ok(package) => packages.extend(package),
                Err(error) => errors.push(error),
            }
        }

        let schema_paths = match schema {
            Some(path) => vec![normal(path)],
            None => migration_folders(&packages, folder, &root),
        };
        if let Some(absent) = schema_paths.iter().find(|path| !path.exists()) {
            errors.push(Diagnostic::new(ScanProblem::NoSchema, Location::start_of(absent)));
        }
        // A member whose manifest could not be read may be the one that has the migrations.
        if schema_paths.is_empty() && errors.is_empty() {
            errors.push(Diagnostic::new(ScanProblem::NoSchema, manifest(folder)));
        }
        if errors.is_empty() { Ok(Self { packages, schema_paths, warnings }) } else { Err(errors) }
    }
}

fn manifest(folder: &Path) -> Location {
    Location::start_of(&folder.join("Cargo.toml"))
}

/// The `migrations` folders of the crates and of `folder`. If they have none, that of the workspace's root.
fn migration_folders(packages: &[Package], folder: &Path, root: &Path) -> Vec<PathBuf> {
    let parents = packages.iter().map(|package| package.folder.as_path()).chain([folder]);
    let mut found: BTreeSet<_> =
        parents.map(|parent| parent.join("migrations")).filter(|path| path.is_dir()).collect();
    let shared = root.join("migrations");
    if found.is_empty() && shared.is_dir() {
        found.insert(shared);
    }
    found.into_iter().collect()
}

/// Guesses the database from sqlx's features and from the type names in the source, since a workspace
/// often turns the features on in one crate for all.
fn uses_only_another_database(package: &Package) -> bool {
    if package.has_driver("postgres") {
        return false;
    }
    let mut uses_another = package.has_driver("sqlite") || package.has_driver("mysql");
    let mut pending = vec![package.folder.join("src")];
    while let Some(path) = pending.pop() {
        if path.is_dir() && !path.is_symlink() {
            pending.extend(files::list(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs")
            && let Ok(text) = files::read(&path, Encoding::Lenient)
        {
            if POSTGRES_NAMES.iter().any(|name| text.contains(name)) {
                return false;
            }
            uses_another |= OTHER_DATABASE_NAMES.iter().any(|name| text.contains(name));
        }
    }
    uses_another
}
