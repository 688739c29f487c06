//! A crate that has been taken out of its workspace has lost the crates that it was planned with.
//! Its levels may then be too low beside them.

use std::path::Path;

use super::problems::ProjectProblem;
use super::settings::Settings;
use super::{LOCK_FILE, Project};
use crate::base::files::{self, Encoding, Files};
use crate::base::{Diagnostic, Location, relative};
use crate::package::Package;

/// Stops a crate that `cargo package` or `cargo vendor` has made, unless it is known that no other
/// crate shares its database. This is an error because Cargo hides the warnings of a dependency.
pub(super) fn check_packaged(
    package: &Package,
    settings: Option<&Settings>,
    files: &mut Files,
) -> Result<(), Diagnostic> {
    let folder = &package.folder;
    if let Some(crates) = settings.and_then(|settings| settings.crates.as_ref()) {
        let Some((other, at)) = crates.iter().find(|(other, _)| other != folder) else {
            return Ok(());
        };
        let problem = ProjectProblem::PackagedWithout {
            name: package.name.clone(),
            joined_folder: relative(other, folder),
        };
        return Err(Diagnostic::new(problem, at.clone()));
    }
    if files.exists(&folder.join(LOCK_FILE)) || was_whole_repository(folder) {
        return Ok(());
    }
    let problem = ProjectProblem::PackagedAndMayBeJoined { name: package.name.clone() };
    Err(Diagnostic::new(problem, Location::start_of(&folder.join("Cargo.toml"))))
}

/// Whether a package was at the top of its repository and was no workspace's root, so that it had no
/// crate above or beside it.
fn was_whole_repository(folder: &Path) -> bool {
    let read = |file: &str| files::read(&folder.join(file), Encoding::Lenient);
    let Ok(origin) = read(".cargo_vcs_info.json") else { return false };
    let origin = serde_json::from_str::<serde_json::Value>(&origin);
    origin.is_ok_and(|origin| origin["path_in_vcs"] == "")
        && !read("Cargo.toml.orig").is_ok_and(|original| original.contains("[workspace"))
}

impl Project {
    /// A warning for a crate that may have been copied out of its workspace, as into a container
    /// image. Such a copy looks like a new crate, so the warning stays until there is a lock file.
    pub fn unconfirmed(&self) -> Option<Diagnostic> {
        let [package] = self.packages.as_slice() else { return None };
        let is_confirmed = self.settings.crates.is_some() || self.lock_path().exists();
        if self.has_workspace || is_confirmed || package.is_packaged() {
            return None;
        }
        let problem = ProjectProblem::PlannedAlone { name: package.name.clone() };
        Some(Diagnostic::new(problem, Location::start_of(&self.folder.join("Cargo.toml"))))
    }
}
