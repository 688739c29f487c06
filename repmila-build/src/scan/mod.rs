//! Looks for races in an application that does not use RePMILA.

mod gather;
mod judge;

use std::path::{Path, PathBuf};

use repmila_core::Level;

use crate::base::files::{self, Encoding, Files};
use crate::base::{Diagnostic, Location, Problem, normal};
use crate::derive::{Ignore, Models};
use crate::package::{Package, workspace};
use crate::report::Report;
use crate::rust::Program;
use crate::schema;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// Two transactions meet on rows that they reach by key, with nothing assumed.
    Races,
    /// The race rests on predicates, on absent rows, or on a transaction known only in part.
    MayRace,
    Unread,
    Safe,
}

pub struct Scanned {
    pub name: String,
    pub location: Location,
    /// It is one statement outside any transaction block.
    pub on_pool: bool,
    pub level: Level,
    pub verdict: Verdict,
    pub story: Option<Report>,
    pub remedies: Vec<String>,
    /// What could not be read of it.
    pub doubts: Vec<String>,
}

pub struct Scan {
    pub folder: PathBuf,
    pub total: usize,
    /// Of all statements, those whose text is a constant.
    pub literal: usize,
    /// The statements that were not analysed, and why.
    pub unread: Vec<Diagnostic>,
    /// The most certain first.
    pub transactions: Vec<Scanned>,
    pub warnings: Vec<Diagnostic>,
}

pub fn scan(folder: &Path, schema: Option<&Path>) -> Result<Scan, Diagnostic> {
    let (folder, mut files, mut warnings) = (normal(folder), Files::default(), Vec::new());
    let manifest = Location::start_of(&folder.join("Cargo.toml"));
    if !manifest.file.is_file() {
        return Err(Problem::uncoded(
            "there is no Cargo.toml here",
            "name the folder of a crate or workspace",
        )
        .at(manifest));
    }
    let (root, members) = workspace(&folder, &mut files);
    let mut packages = Vec::new();
    for member in members.iter().filter(|member| root == folder || **member == folder) {
        let Some(package) = Package::read(member, &mut files)? else { continue };
        match uses_another_database(&package) && root == folder && members.len() > 1 {
            true => warnings.push(
                Problem::uncoded(
                    format!("`{}` uses another database, and is left out", package.name),
                    "",
                )
                .at(Location::start_of(&member.join("Cargo.toml"))),
            ),
            false => packages.push(package),
        }
    }
    let mut paths: Vec<_> = packages
        .iter()
        .map(|package| &package.folder)
        .chain([&folder])
        .map(|folder| folder.join("migrations"))
        .filter(|path| path.is_dir())
        .collect();
    paths.extend(Some(root.join("migrations")).filter(|path| paths.is_empty() && path.is_dir()));
    paths.sort();
    paths.dedup();
    let paths = schema.map_or(paths, |path| vec![normal(path)]);
    if paths.is_empty() || !paths.iter().all(|path| path.exists()) {
        let at = paths.first().map_or(manifest, |path| Location::start_of(path));
        return Err(Problem::uncoded(
            "there is no schema here",
            "pass `--schema` with a migrations folder or the output of `pg_dump --schema-only`",
        )
        .at(at));
    }
    let (schema, errors) = schema::load(&paths, &mut files);
    let (program, more) = Program::load(&packages, &mut files);
    warnings.extend(errors.into_iter().chain(more));

    let mut models = Models::new(schema, Ignore::default());
    let gathered = gather::gather(&program, &mut files, &mut models, &folder);
    let transactions = judge::judge(gathered.transactions, &models, &folder);
    Ok(Scan {
        folder,
        total: gathered.total,
        literal: gathered.literal,
        unread: gathered.unread,
        transactions,
        warnings,
    })
}

fn uses_another_database(package: &Package) -> bool {
    let (mut pending, mut other, mut postgres) = (
        vec![package.folder.join("src")],
        package.has_driver("sqlite") || package.has_driver("mysql"),
        package.has_driver("postgres"),
    );
    while let Some(path) = pending.pop().filter(|_| !postgres) {
        if path.is_dir() && !path.is_symlink() {
            pending.extend(files::list(&path));
        } else if let (true, Ok(text)) =
            (path.extension().is_some_and(|end| end == "rs"), files::read(&path, Encoding::Lenient))
        {
            other |= ["SqlitePool", "SqliteRow", "SqliteConnection", "MySqlPool", "MySqlRow"]
                .iter()
                .any(|name| text.contains(name));
            postgres |= ["PgPool", "PgConnection", "PgExecutor", "<Postgres>", "sqlx::Postgres"]
                .iter()
                .any(|name| text.contains(name));
        }
    }
    other && !postgres
}
