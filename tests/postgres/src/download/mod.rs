//! PostgreSQL for a machine that has none, downloaded into `target/postgres`.

mod conda_forge;
mod debian;
mod once;

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::Error;

/// The folder of a download that holds the packages as they were fetched.
const PACKAGES: &str = "packages";

/// The folder of a download that the packages are unpacked into.
const UNPACKED: &str = "unpacked";

/// Who built the programs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Distributor {
    /// One exact version, through `micromamba`.
    CondaForge,
    /// The version of this machine's Debian or Ubuntu, through `apt-get`.
    Debian,
}

impl Distributor {
    /// The first distributor whose package manager this machine has.
    pub fn available() -> Result<Self, Error> {
        let installed = |program| output_of(Command::new(program).arg("--version")).is_ok();
        if installed("micromamba") {
            return Ok(Self::CondaForge);
        }
        if installed("apt-get") {
            return Ok(Self::Debian);
        }
        Err(Error(
            "found no PostgreSQL, and neither micromamba nor apt-get to download one; install \
             PostgreSQL's server or micromamba, or set DATABASE_URL"
                .into(),
        ))
    }

    fn folder_name(self) -> String {
        match self {
            Self::CondaForge => format!("conda-forge-{}", conda_forge::VERSION),
            Self::Debian => "debian".to_owned(),
        }
    }

    fn fetch(self, packages: &Path) -> Result<(), Error> {
        match self {
            Self::CondaForge => conda_forge::fetch(packages),
            Self::Debian => debian::fetch(packages),
        }
    }

    /// Unpacks the packages into `folder`. The programs will run from `final_folder`.
    fn unpack(self, packages: &Path, folder: &Path, final_folder: &Path) -> Result<(), Error> {
        match self {
            Self::CondaForge => conda_forge::unpack(packages, folder, final_folder)?,
            Self::Debian => debian::unpack(packages, folder)?,
        }
        open_to_all(folder).map_err(Error::cannot("set the permissions of the download"))
    }
}

/// A finished download.
#[derive(Debug)]
pub(crate) struct Download {
    distributor: Distributor,
    folder: PathBuf,
}

impl Download {
    /// Downloads the distributor's PostgreSQL, unless an earlier call has.
    pub fn obtain(distributor: Distributor) -> Result<Self, Error> {
        let parent = target_folder()?.join("postgres");
        let name = distributor.folder_name();
        let folder = once::fill_once(&parent, &name, |scratch| {
            // The test harness would capture `eprintln!`.
            let _ = writeln!(io::stderr(), "PostgreSQL: downloading {name}");
            let tree = scratch.join("tree");
            let packages = tree.join(PACKAGES);
            fs::create_dir_all(&packages).map_err(Error::cannot("make a folder"))?;
            distributor.fetch(&packages)?;
            let final_folder = parent.join(&name).join(UNPACKED);
            distributor.unpack(&packages, &tree.join(UNPACKED), &final_folder)?;
            Ok(tree)
        })?;
        Ok(Self { distributor, folder })
    }

    /// The folder that holds `initdb`.
    pub fn programs(&self) -> PathBuf {
        self.folder.join(UNPACKED).join("bin")
    }

    /// Unpacks the same programs into another folder, and returns the folder of their `initdb`.
    ///
    /// A copy would not do, since conda-forge's programs hold the path that they were unpacked for.
    pub fn unpack_again(&self, folder: &Path) -> Result<PathBuf, Error> {
        self.distributor.unpack(&self.folder.join(PACKAGES), folder, folder)?;
        Ok(folder.join("bin"))
    }
}

/// The folder that Cargo built this crate in, usually `target/`.
pub fn target_folder() -> Result<&'static Path, Error> {
    // `OUT_DIR` is inside `target/PROFILE/build`.
    let out = Path::new(env!("OUT_DIR"));
    let mut from_build = out.ancestors().skip_while(|folder| !folder.ends_with("build"));
    let target = from_build.nth(2);
    target
        .ok_or_else(|| Error(format!("cannot find Cargo's target folder above {}", out.display())))
}

/// Runs a command to a successful end, and returns what it printed.
fn output_of(command: &mut Command) -> Result<String, Error> {
    let program = command.get_program().display().to_string();
    let action = format!("download PostgreSQL with {program}");
    let output = command.stdin(Stdio::null()).output().map_err(Error::cannot(&action))?;
    if !output.status.success() {
        return Err(Error(format!(
            "cannot {action}; install PostgreSQL's server, or mend this: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        )));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Lets every user read and run the files, whatever the umask was.
fn open_to_all(path: &Path) -> io::Result<()> {
    if path.is_symlink() {
        return Ok(());
    }
    fs::set_permissions(path, Permissions::from_mode(0o755))?;
    if path.is_dir() {
        for entry in fs::read_dir(path)? {
            open_to_all(&entry?.path())?;
        }
    }
    Ok(())
}
