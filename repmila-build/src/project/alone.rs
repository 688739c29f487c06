//! A crate that has been taken out of its workspace has lost the crates that it was planned with.
//! Its levels may then be too low beside them.

use std::path::Path;

use super::Project;
use crate::base::files::{self, Encoding, Files};
use crate::base::{Diagnostic, Location, Problem, relative};
use crate::package::Package;
use crate::project::settings::Settings;

const REMEDY: &str = "if it is joined with other crates, build it in their workspace\n\
    if it has its database to itself, say so: run `repmila lock`, or put `crates = []` in its repmila.toml";

/// Stops a crate that `cargo package` or `cargo vendor` has made, unless it is known to be whole.
/// A warning would not do, since Cargo hides those of a dependency.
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
        let message = format!(
            "`{}` has been packaged without `{}`, which it is planned with",
            package.name,
            relative(other, folder)
        );
        let help = "build it in its workspace, or depend on it by `path` or `git`";
        return Err(Problem::uncoded(message, help).at(at.clone()));
    }
    if files.exists(&folder.join(crate::project::LOCK_FILE)) || was_whole_repository(folder) {
        return Ok(());
    }
    let message = format!(
        "`{}` has been packaged, and nothing in it says whether other crates share its database",
        package.name
    );
    Err(Problem::uncoded(message, REMEDY).at(Location::start_of(&folder.join("Cargo.toml"))))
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
    /// A warning for a crate that may be a member which was copied by itself, as into a container
    /// image. Such a copy looks like any new crate, until that has a lock file.
    pub fn unconfirmed(&self) -> Option<Diagnostic> {
        let [package] = self.packages.as_slice() else { return None };
        let is_confirmed = self.settings.crates.is_some() || self.lock_path().exists();
        if self.has_workspace || is_confirmed || package.is_packaged() {
            return None;
        }
        let message = format!("`{}` is planned alone, with no lock file", package.name);
        Some(
            Problem::uncoded(message, REMEDY)
                .at(Location::start_of(&self.folder.join("Cargo.toml"))),
        )
    }
}
