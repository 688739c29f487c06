//! Finds the crates that form one workload, and their settings.

mod alone;
mod joining;
pub mod settings;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use joining::Surroundings;

use crate::base::files::Files;
use crate::base::{Diagnostic, Location, Problem, normal, relative};
use crate::package::{Package, PackageId, root_manifest, workspace};
use settings::{Settings, Unmanaged};

pub const LOCK_FILE: &str = "repmila.lock";

pub struct Project {
    /// The folder that was asked about. Messages give paths from here.
    pub folder: PathBuf,
    /// The folder of the lock file.
    pub home: PathBuf,
    pub packages: Vec<Package>,
    pub settings: Settings,
    pub schema: Vec<PathBuf>,
    /// The crate is the root or a member of a workspace, so all that it may be joined with was seen.
    has_workspace: bool,
}

/// A folder of the group that has a `repmila.toml`.
struct Configured {
    folder: PathBuf,
    settings: Settings,
}

impl Project {
    pub fn find(folder: &Path, files: &mut Files) -> Result<Self, Diagnostic> {
        let folder = normal(folder);
        let manifest = Location::start_of(&folder.join("Cargo.toml"));
        if !manifest.file.is_file() {
            return Err(Problem::uncoded(
                "there is no Cargo.toml here",
                "name the folder of a crate",
            )
            .at(manifest));
        }
        let own = Package::read(&folder, files)?;
        let packaged = own.as_ref().filter(|own| own.is_packaged());
        let (root, members) = match packaged {
            // Any workspace around it is that of whoever has vendored it.
            Some(_) => (folder.clone(), vec![folder.clone()]),
            None => {
                // A workspace whose manifest cannot be read must not pass for no workspace.
                root_manifest(&folder, files)?;
                workspace(&folder, files)
            }
        };
        let has_workspace = root != folder || own.as_ref().is_none_or(Package::is_workspace_root);
        let mut around = Surroundings::new(members, files)?;
        let own_settings = around.settings(&folder)?.cloned();
        if let Some(package) = packaged {
            alone::check_packaged(package, own_settings.as_ref(), around.files)?;
        }
        let group = around.group(&folder)?;

        // At a bare root, the command means the one crate that has the build step.
        let is_bare_root = folder == root
            && !own.as_ref().is_some_and(Package::uses_build_step)
            && !folder.join("src").is_dir();
        if is_bare_root && own_settings.is_none() && group.len() == 1 {
            let mut users = around.other_users(&group)?;
            users.retain(Package::uses_build_step);
            if let [only] = users.as_slice() {
                return Self::find(&only.folder, around.files);
            }
        }

        let packages = packages(&group, &folder, &mut around)?;
        let Some(first) = packages.first() else {
            let help = "name the folder of one crate, or join them with `crates = [\"…\"]` in a repmila.toml here";
            return Err(Problem::uncoded("this is a workspace, not a crate", help).at(manifest));
        };
        around.check_separate(&group, first, &root)?;

        let configured = configured(&group, &folder, &mut around)?;
        let (home, mut settings) = match configured.first() {
            Some(home) => (home.folder.clone(), home.settings.clone()),
            None => (folder.clone(), Settings::default()),
        };
        if let Some(own) = own_settings.filter(|own| own.unmanaged != Unmanaged::default()) {
            settings.unmanaged = own.unmanaged;
        }
        let mut project =
            Self { folder, home, packages, settings, schema: Vec::new(), has_workspace };
        project.schema = project.find_schema(&configured, around.files)?;
        Ok(project)
    }

    /// What the settings name, or else the `migrations` of the crates and of the home.
    fn find_schema(
        &self,
        configured: &[Configured],
        files: &mut Files,
    ) -> Result<Vec<PathBuf>, Diagnostic> {
        let mut schema = BTreeSet::new();
        for (path, at) in configured.iter().filter_map(|each| each.settings.schema.as_ref()) {
            if !files.exists(path) {
                let message = format!("`{}` does not exist", relative(path, &self.folder));
                let help =
                    "give the path of a migrations folder or of a dump, relative to this file";
                return Err(Problem::uncoded(message, help).at(at.clone()));
            }
            schema.insert(path.clone());
        }
        if schema.is_empty() {
            let folders = self.packages.iter().map(|package| &package.folder).chain([&self.home]);
            let usual = folders.map(|folder| normal(&folder.join("migrations")));
            schema.extend(usual.filter(|path| files.exists(path)));
        }
        Ok(schema.into_iter().collect())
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

    /// The name as seen from the crate that was asked about.
    pub fn local<'n>(&self, name: &'n str) -> &'n str {
        let own = self
            .packages
            .iter()
            .find(|package| package.folder == self.folder && self.packages.len() > 1);
        own.and_then(|own| name.strip_prefix(&own.library)?.strip_prefix("::")).unwrap_or(name)
    }
}

/// The packages of a group, by name. Messages give paths from `base`.
fn packages(
    group: &BTreeSet<PathBuf>,
    base: &Path,
    around: &mut Surroundings<'_>,
) -> Result<Vec<Package>, Diagnostic> {
    let mut packages = Vec::new();
    for folder in group {
        let has_manifest = folder.join("Cargo.toml").is_file();
        let package = if has_manifest { Package::read(folder, around.files)? } else { None };
        // The root of a workspace is no crate, but can be listed for its settings.
        let is_root = has_manifest && around.settings(folder)?.is_some();
        if package.is_none()
            && !is_root
            && let Some(at) = around.listing_of(folder)
        {
            let message = format!("`{}` is not a crate", relative(folder, base));
            let help = "list folders that have a Cargo.toml, relative to this file\n\
                if this crate has been copied out of its workspace, copy the other crates and their repmila.toml too";
            return Err(Problem::uncoded(message, help).at(at));
        }
        packages.extend(package);
    }
    packages.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(packages)
}

/// The folders of a group that have settings. The first is the home of the lock file, and the
/// others must not contradict it.
fn configured(
    group: &BTreeSet<PathBuf>,
    base: &Path,
    around: &mut Surroundings<'_>,
) -> Result<Vec<Configured>, Diagnostic> {
    let mut configured = Vec::new();
    for folder in group {
        if let Some(settings) = around.settings(folder)? {
            configured.push(Configured { folder: folder.clone(), settings: settings.clone() });
        }
    }
    // Several crates can have a list. The home does not move when one more gets one.
    let is_plain = |settings: &Settings| settings.shared() == Settings::default().shared();
    configured.sort_by_cached_key(|Configured { folder, settings }| {
        let lists_none = settings.crates.as_ref().is_none_or(Vec::is_empty);
        (lists_none, !folder.join(LOCK_FILE).exists(), is_plain(settings))
    });
    let [home, others @ ..] = configured.as_slice() else { return Ok(configured) };
    for Configured { folder, settings } in others {
        if !is_plain(settings) && settings.shared() != home.settings.shared() {
            let message = format!(
                "`promote`, `ignore`, `accept` and `others` differ from those in {}",
                relative(&home.folder.join(settings::FILE), base)
            );
            return Err(Problem::uncoded(message, "set them in that file alone")
                .at(Location::start_of(&folder.join(settings::FILE))));
        }
    }
    Ok(configured)
}
