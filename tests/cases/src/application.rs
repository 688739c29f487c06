//! An application, and the files that it consists of.

use std::path::Path;
use std::{fs, io};

/// The first line of every application's `src/lib.rs` is these two, so `source` starts on line 2.
const REPMILA_IMPORTS: &str = "use repmila_sqlx::{Tx, transaction};";
pub(crate) const SQLX_IMPORTS: &str = "use sqlx::{Result, query, query_as, query_scalar};";

/// A crate of one source file and one migration, with the calls to race.
#[derive(Clone, Debug, Default)]
pub struct Application {
    /// Made of letters, digits, `-` and `_`.
    pub name: String,
    /// The migration.
    pub schema: String,
    /// `src/lib.rs`, after a line that imports `Tx`, `transaction`, and sqlx's `Result`, `query`,
    /// `query_as` and `query_scalar`.
    pub source: String,
    /// The `promote` setting.
    pub promote: Promote,
    /// The `unmanaged` setting.
    pub unmanaged: Unmanaged,
    /// The concurrent calls without their first argument, such as `withdraw(1, 30)`. They can name
    /// the public items of `source`, and must return a `Result` of two `Debug` types.
    pub calls: Vec<String>,
    /// SQL that gives the empty tables the rows that each execution starts from. It fires no triggers.
    pub rows: String,
    /// SQL that runs once after the schema, and that the build does not see.
    pub grants: String,
    /// The role that makes the calls, if not a superuser.
    pub role: Option<String>,
    /// The names of columns that are left out when rows are compared.
    pub hide: Vec<String>,
}

/// Whether the build may promote reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Promote {
    /// `promote = "auto"`
    #[default]
    Auto,
    /// `promote = "none"`
    None,
}

/// What the build does about a statement outside every transaction function.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Unmanaged {
    /// `unmanaged = "warn"`
    #[default]
    Warn,
    /// `unmanaged = "deny"`
    Deny,
}

impl Application {
    /// The whole of `src/lib.rs`.
    pub(crate) fn library(&self) -> String {
        format!(
            "{REPMILA_IMPORTS} {SQLX_IMPORTS}\n{}\n\
             pub fn analysed_workload() -> repmila_sqlx::Workload {{ repmila_sqlx::workload!() }}\n",
            self.source
        )
    }

    /// Writes all of the crate but its manifest and build script.
    pub(crate) fn write(&self, folder: &Path) -> io::Result<()> {
        let promote = match self.promote {
            Promote::Auto => "auto",
            Promote::None => "none",
        };
        let unmanaged = match self.unmanaged {
            Unmanaged::Warn => "warn",
            Unmanaged::Deny => "deny",
        };
        let settings = format!("promote = \"{promote}\"\nunmanaged = \"{unmanaged}\"\n");
        write_if_changed(&folder.join("repmila.toml"), &settings)?;
        write_if_changed(&folder.join("migrations/1_init.sql"), &self.schema)?;
        write_if_changed(&folder.join("src/lib.rs"), &self.library())
    }
}

/// Leaves a file alone if it is right already, so that Cargo does not compile it again.
pub(crate) fn write_if_changed(file: &Path, content: &str) -> io::Result<()> {
    if fs::read_to_string(file).is_ok_and(|present| present == content) {
        return Ok(());
    }
    if let Some(folder) = file.parent() {
        fs::create_dir_all(folder)?;
    }
    fs::write(file, content)
}
