//! Debian's or Ubuntu's build of PostgreSQL, unpacked without root and without being installed.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::output_of;
use crate::Error;

/// Runs the program of the same name with the unpacked libraries. `VERSION` is filled in.
const LAUNCHER: &str = r#"#!/bin/sh
root=${0%/*}/..
for libraries in "$root"/lib/*-linux-* "$root"/usr/lib/*-linux-*; do
    export LD_LIBRARY_PATH="$libraries${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
done
exec "$root/usr/lib/postgresql/VERSION/bin/${0##*/}" "$@"
"#;

/// Fetches the server, the client and the packages that they need and this machine lacks.
pub(super) fn fetch(packages: &Path) -> Result<(), Error> {
    for folder in ["lists/partial", "archives/partial"] {
        fs::create_dir_all(packages.join(folder)).map_err(Error::cannot("make a folder"))?;
    }
    output_of(apt("apt-get", packages).arg("update"))?;
    let dependencies = output_of(apt("apt-cache", packages).args(["depends", "postgresql"]))?;
    let Some(version) = server_version(&dependencies) else {
        return Err(Error("apt offers no PostgreSQL; install its server, or micromamba".into()));
    };
    output_of(
        apt("apt-get", packages)
            .args(["install", "--yes", "--download-only", "--reinstall", "--no-install-recommends"])
            .arg(format!("postgresql-{version}"))
            .arg(format!("postgresql-client-{version}")),
    )?;
    fs::remove_dir_all(packages.join("lists")).map_err(Error::cannot("remove apt's lists"))
}

/// Unpacks the fetched packages into `folder`, with a launcher in `folder/bin` for each program.
pub(super) fn unpack(packages: &Path, folder: &Path) -> Result<(), Error> {
    for archive in entries(&packages.join("archives"))? {
        if archive.extension().is_some_and(|extension| extension == "deb") {
            output_of(Command::new("dpkg-deb").arg("--extract").arg(&archive).arg(folder))?;
        }
    }
    let launchers = folder.join("bin");
    fs::create_dir_all(&launchers).map_err(Error::cannot("make a folder"))?;
    for version in entries(&folder.join("usr/lib/postgresql"))? {
        let launcher = LAUNCHER.replace("VERSION", &name_of(&version));
        for program in entries(&version.join("bin"))? {
            fs::write(launchers.join(name_of(&program)), &launcher)
                .map_err(Error::cannot("write a launcher"))?;
        }
    }
    Ok(())
}

/// A program of apt that reads the machine's sources, and writes only into `packages`.
fn apt(program: &str, packages: &Path) -> Command {
    let mut command = Command::new(program);
    command
        .env("LC_ALL", "C")
        .arg("--option=Debug::NoLocking=true")
        .arg(format!("--option=Dir::Cache={}", packages.display()))
        .arg(format!("--option=Dir::State::lists={}", packages.join("lists").display()));
    command
}

/// Finds the major version in apt's list of what the package `postgresql` depends on.
fn server_version(dependencies: &str) -> Option<u32> {
    let mut packages = dependencies.split_whitespace();
    packages.find_map(|package| package.strip_prefix("postgresql-")?.parse().ok())
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let action = format!("list {}", folder.display());
    let entries = fs::read_dir(folder).map_err(Error::cannot(&action))?;
    entries.map(|entry| Ok(entry.map_err(Error::cannot(&action))?.path())).collect()
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).display().to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_version_is_that_of_the_server_and_not_of_another_package() {
        let dependencies = "postgresql\n  Suggests: postgresql-doc\n  Depends: postgresql-15\n";
        assert_eq!(server_version(dependencies), Some(15));
    }
}
