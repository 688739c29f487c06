//! The user that a server runs as, and the temporary folder that it runs in.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::{Builder, TempDir};

use crate::Error;

#[derive(Clone, Copy, Debug)]
struct Account {
    user: u32,
    group: u32,
}

/// A temporary folder that belongs to the user who runs a server in it.
#[derive(Debug)]
pub(crate) struct Home {
    folder: TempDir,
    /// PostgreSQL and PgBouncer refuse to run as root, so root runs them as this account.
    account: Option<Account>,
}

impl Home {
    pub fn new(prefix: &str) -> Result<Self, Error> {
        let private = Permissions::from_mode(0o700);
        let folder = Builder::new().prefix(prefix).permissions(private).tempdir();
        let folder = folder.map_err(Error::cannot("make a folder"))?;
        let metadata = fs::metadata(&folder).map_err(Error::cannot("inspect a new folder"))?;
        let account = if metadata.uid() == 0 { Some(unprivileged_account()?) } else { None };
        let home = Self { folder, account };
        home.grant(home.path())?;
        if !home.can_run(Path::new("/bin/sh"), &["-c", ":"]) {
            return Err(Error(format!(
                "the server's user cannot enter {}; set TMPDIR to a folder that every user can",
                home.path().display()
            )));
        }
        Ok(home)
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Lets the server's user read and write `path`.
    pub fn grant(&self, path: &Path) -> Result<(), Error> {
        let Some(Account { user, group }) = self.account else { return Ok(()) };
        chown(path, Some(user), Some(group)).map_err(Error::cannot("hand over a file"))
    }

    /// Writes a file for the server to read, and returns its path.
    pub fn write(&self, name: &str, content: &str) -> Result<PathBuf, Error> {
        let file = self.path().join(name);
        fs::write(&file, content).map_err(Error::cannot(&format!("write {}", file.display())))?;
        self.grant(&file)?;
        Ok(file)
    }

    /// A command that runs in this folder as the server's user.
    pub fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.path()).stdin(Stdio::null());
        if let Some(Account { user, group }) = self.account {
            command.uid(user).gid(group);
        }
        command
    }

    /// Whether the server's user can run this program to a successful end.
    pub fn can_run(&self, program: &Path, arguments: &[&str]) -> bool {
        let output = self.command(program).args(arguments).output();
        output.is_ok_and(|output| output.status.success())
    }
}

fn unprivileged_account() -> Result<Account, Error> {
    let accounts = fs::read_to_string("/etc/passwd").map_err(Error::cannot("list the users"))?;
    let found = find_account(&accounts, "postgres").or_else(|| find_account(&accounts, "nobody"));
    found.ok_or_else(|| {
        Error(
            "PostgreSQL does not run as root, and there is no user `postgres` or `nobody`; \
             run as another user, or add one with `useradd --system postgres`"
                .into(),
        )
    })
}

/// Each line of `accounts` starts with `name:password:user:group`.
fn find_account(accounts: &str, name: &str) -> Option<Account> {
    let line = accounts.lines().find(|line| line.split(':').next() == Some(name))?;
    let mut fields = line.split(':').skip(2);
    let user = fields.next()?.parse().ok()?;
    let group = fields.next()?.parse().ok()?;
    Some(Account { user, group })
}
