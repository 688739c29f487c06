//! Finds the crates and the schema to scan, in an application that has no `repmila.toml`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::problems::ScanProblem;
use crate::base::files::{self, Encoding, Files};
use crate::base::{Diagnostic, Location, Problem, normal, relative};
use crate::package::{Package, workspace};
use crate::project::ProjectProblem;

/// Source code that has one of these texts uses PostgreSQL.
const POSTGRES_NAMES: [&str; 5] =
    ["PgPool", "PgConnection", "PgExecutor", "<Postgres>", "sqlx::Postgres"];
/// Source code that has one of these texts uses SQLite or MySQL.
const OTHER_DATABASE_NAMES: [&str; 5] =
    ["SqlitePool", "SqliteRow", "SqliteConnection", "MySqlPool", "MySqlRow"];

/// How many folders deep a manifest or the migrations are looked for.
const DEEPEST_SEARCH: usize = 4;
const UNSEARCHED: [&str; 4] = ["node_modules", "target", "tests", "vendor"];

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
        let given = folder;
        let folder = &cargo_root(given)?;
        let (root, mut members) = workspace(folder, files);
        if root != *folder {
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
            None => migration_folders(&packages, folder, &root, given),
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

/// The folder itself if it has a manifest, and otherwise the one crate or workspace below it that uses sqlx.
fn cargo_root(folder: &Path) -> Result<PathBuf, Diagnostic> {
    let mut roots = topmost_folders(folder, &|own| own.join("Cargo.toml").is_file());
    if roots.len() > 1 {
        let names_sqlx = |path: PathBuf| {
            files::read(&path, Encoding::Lenient).is_ok_and(|text| text.contains("sqlx"))
        };
        let uses_sqlx = |root: &PathBuf| {
            ["Cargo.toml", "Cargo.lock"].iter().any(|file| names_sqlx(root.join(file)))
        };
        if roots.iter().any(uses_sqlx) {
            roots.retain(uses_sqlx);
        }
    }
    let problem: Problem = match roots.as_slice() {
        [only] => return Ok(only.clone()),
        [] => ProjectProblem::NoManifest.into(),
        several => ScanProblem::SeveralRoots {
            folders: several.iter().map(|own| relative(own, folder)).collect(),
        }
        .into(),
    };
    Err(problem.at(manifest(folder)))
}

/// The folders at or below `folder` that pass a test, without those inside another such folder.
fn topmost_folders(folder: &Path, is_wanted: &dyn Fn(&Path) -> bool) -> Vec<PathBuf> {
    let mut found = Vec::new();
    let mut pending = vec![(folder.to_owned(), 0)];
    while let Some((own, depth)) = pending.pop() {
        if is_wanted(&own) {
            found.push(own);
        } else if depth < DEEPEST_SEARCH {
            let is_searched = |inner: &PathBuf| {
                let name = inner.file_name().unwrap_or_default().to_string_lossy();
                inner.is_dir()
                    && !inner.is_symlink()
                    && !name.starts_with('.')
                    && !UNSEARCHED.contains(&&*name)
            };
            pending.extend(
                files::list(&own).into_iter().filter(is_searched).map(|inner| (inner, depth + 1)),
            );
        }
    }
    found.sort();
    found
}

fn manifest(folder: &Path) -> Location {
    Location::start_of(&folder.join("Cargo.toml"))
}

/// The `migrations` folders of the crates and of `folder`. If they have none, it is that of the workspace's root,
/// or else the only one anywhere below the folder that was `given`.
fn migration_folders(
    packages: &[Package],
    folder: &Path,
    root: &Path,
    given: &Path,
) -> Vec<PathBuf> {
    let parents = packages.iter().map(|package| package.folder.as_path()).chain([folder]);
    let mut found: BTreeSet<_> =
        parents.map(|parent| parent.join("migrations")).filter(|path| path.is_dir()).collect();
    let shared = root.join("migrations");
    if found.is_empty() && shared.is_dir() {
        found.insert(shared);
    }
    if found.is_empty()
        && let [only] = topmost_folders(given, &|own| own.ends_with("migrations")).as_slice()
    {
        found.insert(only.clone());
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
