//! conda-forge's build of PostgreSQL. micromamba checks each package against the channel's index.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::output_of;
use crate::Error;

pub(super) const VERSION: &str = "18.6";

/// The file that lists the exact packages which were fetched.
const PACKAGE_LIST: &str = "list.txt";

/// Fills a package cache in `packages` with PostgreSQL and the libraries that it needs.
pub(super) fn fetch(packages: &Path) -> Result<(), Error> {
    // micromamba lists packages only for an environment, so one is made for a moment.
    let environment = packages.join("environment");
    output_of(
        micromamba(packages)
            .args(["create", "--yes", "--override-channels", "--channel=conda-forge", "--prefix"])
            .arg(&environment)
            .arg(format!("postgresql={VERSION}")),
    )?;
    let list = output_of(
        micromamba(packages).args(["env", "export", "--explicit", "--prefix"]).arg(&environment),
    )?;
    fs::write(packages.join(PACKAGE_LIST), list).map_err(Error::cannot("list the packages"))?;
    fs::remove_dir_all(environment).map_err(Error::cannot("remove a scratch folder"))
}

/// Unpacks the fetched packages into `folder`, for programs that will run from `final_folder`.
pub(super) fn unpack(packages: &Path, folder: &Path, final_folder: &Path) -> Result<(), Error> {
    output_of(
        micromamba(packages)
            .args(["create", "--yes", "--offline", "--file"])
            .arg(packages.join(PACKAGE_LIST))
            .arg("--prefix")
            .arg(folder)
            .arg("--relocate-prefix")
            .arg(final_folder),
    )?;
    Ok(())
}

/// A micromamba that keeps its cache in `packages`, and adds nothing to the user's environments.
fn micromamba(packages: &Path) -> Command {
    let mut command = Command::new("micromamba");
    command
        .env("MAMBA_ROOT_PREFIX", packages.join("root"))
        .env("CONDA_PKGS_DIRS", packages.join("cache"))
        .env("MAMBA_REGISTER_ENVS", "false");
    command
}
