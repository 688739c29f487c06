//! A temporary folder to run the command in.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

pub const SMALLBANK: &str = include_str!("../../../repmila-core/tests/data/smallbank.templates");
/// Reads a row of `t`, and then writes one of `u`.
pub const COPY: [&str; 2] = ["SELECT x FROM t WHERE id = $1", "UPDATE u SET y = 1 WHERE id = $1"];
/// Writes both rows, so that `COPY` can see half of it.
pub const RESET: [&str; 2] =
    ["UPDATE t SET x = 0 WHERE id = $1", "UPDATE u SET y = 0 WHERE id = $1"];

/// Reads a row and then writes it, which loses an update at READ COMMITTED.
pub const BUMP: [&str; 2] = [COPY[0], RESET[0]];

pub struct Folder(TempDir);

pub struct Ran {
    pub status: i32,
    pub out: String,
    pub errors: String,
}

impl Folder {
    /// The folder has SmallBank's templates in the file `bank`, and is a crate with no function yet.
    pub fn new() -> Self {
        let folder = Self(tempfile::Builder::new().prefix("d\u{e9}j\u{e0} vu ").tempdir().unwrap());
        folder.write("bank", SMALLBANK);
        folder.write("Cargo.toml", "[package]\nname = \"app\"");
        folder.write("migrations/1_a.sql", "CREATE TABLE t (id int PRIMARY KEY, x int); CREATE TABLE u (id int PRIMARY KEY, y int);");
        folder
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        let path = self.0.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.0.path().join(file)).unwrap()
    }

    /// Writes `src/lib.rs`. A name may be followed by a space and the options of its attribute.
    pub fn functions(&self, functions: &[(&str, &[&str])]) {
        let send =
            |sql: &&str| format!("    sqlx::query({sql:?}).bind(id).execute(&mut *tx).await?;\n");
        let function = |(name, statements): &(&str, &[&str])| {
            let (name, options) = name.split_once(' ').unwrap_or((name, ""));
            let body: String = statements.iter().map(send).collect();
            format!(
                "#[transaction({options})]\nasync fn {name}(tx: &mut Tx<'_>, id: i32) -> Result<()> {{\n{body}    Ok(())\n}}\n"
            )
        };
        self.write("src/lib.rs", functions.iter().map(function).collect::<String>());
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_repmila"));
        command.args(arguments.split(' ')).current_dir(self.0.path()).env_remove("CLICOLOR_FORCE");
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        let output = self.command(arguments).output().unwrap();
        let [out, errors] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(!out.contains('\x1b') && !errors.contains('\x1b'), "colour on a pipe");
        Ran { status: output.status.code().unwrap(), out, errors }
    }

    #[track_caller]
    pub fn json(&self, arguments: &str, status: i32) -> Value {
        let ran = self.run(&format!("{arguments} --json"));
        assert_eq!(ran.status, status, "{}{}", ran.out, ran.errors);
        serde_json::from_str(&ran.out).unwrap()
    }
}
