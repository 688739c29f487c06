//! Finds PostgreSQL's programs.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::Error;
use crate::download::{Distributor, Download};
use crate::home::Home;

const FOLDER: &str = "REPMILA_POSTGRES_BIN";

/// Where Debian, Red Hat and Homebrew keep one folder for each version.
const ROOTS: [&str; 4] = ["/usr/lib/postgresql", "/usr", "/opt/homebrew/opt", "/usr/local/opt"];

/// The folder of the programs that a [`Cluster`](crate::Cluster) runs, with `psql` and `pg_dump`.
///
/// It is the one that `REPMILA_POSTGRES_BIN` names, or else an installed one, or else one that
/// the first call downloads. `REPMILA_POSTGRES=pinned` goes straight to conda-forge's PostgreSQL 18.
///
/// ```
/// let psql = repmila_test_postgres::programs()?.join("psql");
/// assert!(std::process::Command::new(psql).arg("--version").status()?.success());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn programs() -> Result<PathBuf, Error> {
    match choose()? {
        Programs::Installed(folder) => Ok(folder),
        Programs::Downloaded(download) => Ok(download.programs()),
    }
}

/// The same programs, in a place from which the user of `home` can run them.
pub(crate) fn runnable_in(home: &Home) -> Result<PathBuf, Error> {
    let runs = |folder: &Path| home.can_run(&folder.join("initdb"), &["--version"]);
    let folder = match choose()? {
        Programs::Installed(folder) => folder,
        Programs::Downloaded(download) if runs(&download.programs()) => {
            return Ok(download.programs());
        }
        // Root's `target/` is often under /root, which is closed to the server's user.
        Programs::Downloaded(download) => {
            let unpacked = home.path().join("programs");
            let programs = download.unpack_again(&unpacked)?;
            grant_folders(&unpacked, home)?;
            programs
        }
    };
    if !runs(&folder) {
        return Err(Error(format!(
            "the server's user cannot run {}/initdb; set {FOLDER} to programs that it can run",
            folder.display()
        )));
    }
    Ok(folder)
}

enum Programs {
    /// The folder that holds `initdb`.
    Installed(PathBuf),
    Downloaded(Download),
}

fn choose() -> Result<Programs, Error> {
    if env::var_os("REPMILA_POSTGRES").is_some_and(|way| way == "pinned") {
        return Download::obtain(Distributor::CondaForge).map(Programs::Downloaded);
    }
    if let Some(named) = env::var_os(FOLDER).filter(|named| !named.is_empty()) {
        return match fs::canonicalize(&named) {
            Ok(folder) if has_server(&folder) => Ok(Programs::Installed(folder)),
            _ => Err(Error(format!("{FOLDER}={} has no initdb and pg_ctl", named.display()))),
        };
    }
    match installed() {
        Some(folder) => Ok(Programs::Installed(folder)),
        None => Download::obtain(Distributor::available()?).map(Programs::Downloaded),
    }
}

fn has_server(folder: &Path) -> bool {
    folder.join("initdb").is_file() && folder.join("pg_ctl").is_file()
}

fn installed() -> Option<PathBuf> {
    let entries = ROOTS.iter().flat_map(fs::read_dir).flatten().flatten();
    let mut versions: Vec<PathBuf> = entries.map(|entry| entry.path().join("bin")).collect();
    versions.sort();
    let folder = env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .chain(versions.into_iter().rev())
        .find(|folder| has_server(folder))?;
    // A folder on the path may have links to only some of the programs.
    let initdb = fs::canonicalize(folder.join("initdb")).ok()?;
    initdb.parent().map(Path::to_owned)
}

/// Gives a tree's folders to the user of `home`, so that this user can remove the tree.
fn grant_folders(folder: &Path, home: &Home) -> Result<(), Error> {
    home.grant(folder)?;
    let action = format!("list {}", folder.display());
    for entry in fs::read_dir(folder).map_err(Error::cannot(&action))? {
        let path = entry.map_err(Error::cannot(&action))?.path();
        if path.is_dir() && !path.is_symlink() {
            grant_folders(&path, home)?;
        }
    }
    Ok(())
}
