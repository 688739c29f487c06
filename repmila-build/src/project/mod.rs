//! Finds the crates that share one database, and their settings.
//!
//! The `crates` setting *joins* crates into a *group*. A group is planned as one workload, and has
//! one lock file.

mod alone;
mod joining;
mod problems;
pub mod settings;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use joining::Surroundings;
pub use problems::ProjectProblem;
use settings::{Settings, Unmanaged};

use crate::base::files::Files;
use crate::base::{Diagnostic, Location, normal, relative};
use crate::package::{Package, PackageId, root_manifest, workspace};

pub const LOCK_FILE: &str = "repmila.lock";

/// A group of crates, as seen from one of them.
pub struct Project {
    /// The folder that was asked about. Messages give paths from here.
    pub folder: PathBuf,
    /// The folder of the lock file.
    pub home: PathBuf,
    pub packages: Vec<Package>,
    pub settings: Settings,
    /// The folders of migrations, and the dumps.
    pub schema: Vec<PathBuf>,
    /// The crate is the root or a member of a workspace, so every crate that could join it was seen.
    has_workspace: bool,
}

/// A folder of the group that has a `repmila.toml`.
struct Configured {
    folder: PathBuf,
    settings: Settings,
}

impl Project {
    pub fn find(folder: &Path, files: &mut Files) -> Result<Self, Vec<Diagnostic>> {
        let folder = normal(folder);
        let manifest = Location::start_of(&folder.join("Cargo.toml"));
        if !manifest.file.is_file() {
            return Err(Diagnostic::new(ProjectProblem::NoManifest, manifest).into());
        }
        let own = Package::read(&folder, files)?;
        let packaged = own.as_ref().filter(|own| own.is_packaged());
        let (root, members) = match packaged {
            // A workspace around a packaged crate belongs to whoever has vendored the crate.
            Some(_) => (folder.clone(), vec![folder.clone()]),
            None => {
                // A workspace whose manifest cannot be read must not pass for no workspace.
                root_manifest(&folder, files)?;
                workspace(&folder, files)
            }
        };
        let has_workspace = root != folder || own.as_ref().is_none_or(Package::is_workspace_root);
        let mut around = Surroundings::new(members, files)?;
        let own_settings = around.settings(&folder).cloned();
        if let Some(package) = packaged {
            around.require_good_settings()?;
            alone::check_packaged(package, own_settings.as_ref(), around.files)?;
        }
        let group = around.group(&folder);

        // In a workspace's root that has no code, the command means the one crate with a build step.
        let is_bare_root = folder == root
            && !own.as_ref().is_some_and(Package::uses_build_step)
            && !folder.join("src").is_dir();
        if is_bare_root && own_settings.is_none() && group.len() == 1 {
            around.require_good_settings()?;
            let mut users = around.other_users(&group)?;
            users.retain(Package::uses_build_step);
            if let [only] = users.as_slice() {
                return Self::find(&only.folder, around.files);
            }
        }

        let packages = packages(&group, &folder, &mut around);
        let configured = configured(&group, &mut around);
        let mut schema = named_schema(&configured, &folder, &mut around);
        around.require_good_settings()?;

        let Some(first) = packages.first() else {
            return Err(Diagnostic::new(ProjectProblem::OnlyAWorkspace, manifest).into());
        };
        if let Err(error) = around.check_separate(&group, first, &root) {
            around.errors.push(error);
        }
        around.errors.extend(contradictions(&configured, &folder));
        around.require_good_settings()?;

        let (home, mut settings) = match configured.into_iter().next() {
            Some(main) => (main.folder, main.settings),
            None => (folder.clone(), Settings::default()),
        };
        if let Some(own) = own_settings.filter(|own| own.unmanaged != Unmanaged::default()) {
            settings.unmanaged = own.unmanaged;
        }
        if schema.is_empty() {
            let folders = packages.iter().map(|package| &package.folder).chain([&home]);
            let usual = folders.map(|folder| normal(&folder.join("migrations")));
            schema.extend(usual.filter(|path| files.exists(path)));
        }
        let schema = schema.into_iter().collect();
        Ok(Self { folder, home, packages, settings, schema, has_workspace })
    }

    pub fn lock_path(&self) -> PathBuf {
        self.home.join(LOCK_FILE)
    }

    /// A function's name in the plan. Only joined crates need their own name in front.
    pub fn qualify(&self, package: PackageId, path: &str) -> String {
        if self.packages.len() > 1 {
            format!("{}::{path}", self.packages[package.0].library)
        } else {
            path.to_owned()
        }
    }

    /// A function's name in the plan, without the name of the crate that was asked about in front.
    pub fn local<'n>(&self, name: &'n str) -> &'n str {
        if self.packages.len() == 1 {
            return name;
        }
        let own = self.packages.iter().find(|package| package.folder == self.folder);
        own.and_then(|own| name.strip_prefix(&own.library)?.strip_prefix("::")).unwrap_or(name)
    }
}

/// The packages of a group, sorted by name. Messages give paths from `base`.
fn packages(group: &BTreeSet<PathBuf>, base: &Path, around: &mut Surroundings<'_>) -> Vec<Package> {
    let mut packages = Vec::new();
    for folder in group {
        if folder.join("Cargo.toml").is_file() {
            match Package::read(folder, around.files) {
                Ok(Some(package)) => {
                    packages.push(package);
                    continue;
                }
                // The root of a workspace is no crate, but it can be listed for its settings.
                Ok(None) if folder.join(settings::FILE).exists() => continue,
                Ok(None) => {}
                Err(error) => {
                    around.errors.push(error);
                    continue;
                }
            }
        }
        if let Some(at) = around.listing_of(folder) {
            let problem = ProjectProblem::NotACrate { folder: relative(folder, base) };
            around.errors.push(Diagnostic::new(problem, at));
        }
    }
    packages.sort_by(|a, b| a.name.cmp(&b.name));
    packages
}

/// The folders of a group that have settings. The first is the home of the lock file.
fn configured(group: &BTreeSet<PathBuf>, around: &mut Surroundings<'_>) -> Vec<Configured> {
    let mut configured = Vec::new();
    for folder in group {
        if let Some(settings) = around.settings(folder) {
            configured.push(Configured { folder: folder.clone(), settings: settings.clone() });
        }
    }
    // Several crates can have a `crates` list. The one that already has the lock file comes first,
    // so that the home does not move when another crate gets a list.
    configured.sort_by_cached_key(|Configured { folder, settings }| {
        let lists_none = settings.crates.as_ref().is_none_or(Vec::is_empty);
        (lists_none, !folder.join(LOCK_FILE).exists(), shares_nothing(settings))
    });
    configured
}

/// Whether all the settings that joined crates must agree on are left at their defaults.
fn shares_nothing(settings: &Settings) -> bool {
    settings.shared() == Settings::default().shared()
}

/// An error for each file of settings that contradicts the one in the home of the lock file.
fn contradictions(configured: &[Configured], base: &Path) -> Vec<Diagnostic> {
    let [home, others @ ..] = configured else { return Vec::new() };
    let mut errors = Vec::new();
    for Configured { folder, settings } in others {
        if !shares_nothing(settings) && settings.shared() != home.settings.shared() {
            let main_file = relative(&home.folder.join(settings::FILE), base);
            let at = Location::start_of(&folder.join(settings::FILE));
            errors.push(Diagnostic::new(ProjectProblem::SettingsDiffer { main_file }, at));
        }
    }
    errors
}

/// The paths that the group's `schema` settings name.
fn named_schema(
    configured: &[Configured],
    base: &Path,
    around: &mut Surroundings<'_>,
) -> BTreeSet<PathBuf> {
    let mut schema = BTreeSet::new();
    for (path, at) in configured.iter().filter_map(|each| each.settings.schema.as_ref()) {
        if !around.files.exists(path) {
            let problem = ProjectProblem::NoSchemaAt { path: relative(path, base) };
            around.errors.push(Diagnostic::new(problem, at.clone()));
        }
        schema.insert(path.clone());
    }
    schema
}
