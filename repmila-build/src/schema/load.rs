//! Reads the schema from a folder of sqlx migrations or from one dump.

use std::path::{Path, PathBuf};

use super::Schema;
use super::edit::USE_A_DUMP;
use super::replay::Replay;
use crate::base::files::{Encoding, Files};
use crate::base::{Diagnostic, Location, Problem};
use crate::sql::{self, Statement};

/// The schema, and all that could not be read of it.
pub fn load(paths: &[PathBuf], files: &mut Files) -> (Schema, Vec<Diagnostic>) {
    let mut errors = Vec::new();
    let mut scripts = Vec::new();
    for path in paths {
        if path.is_dir() {
            scripts.extend(migrations(path, files, &mut errors));
        } else {
            scripts.push((0, path.clone()));
        }
    }
    scripts.sort();
    let mut replay = Replay::new();
    for (_, path) in scripts {
        match files.read(&path, Encoding::Lenient) {
            Ok(text) => errors.extend(run_script(&mut replay, &path, &text)),
            Err(error) => errors.push(error),
        }
    }
    (replay.finish(), errors)
}

fn run_script(replay: &mut Replay, path: &Path, text: &str) -> Vec<Diagnostic> {
    let mut errors = Vec::new();
    for parsed in sql::parse(text) {
        let (offset, problems) = match parsed {
            Ok(statement) => (statement.start, run_statement(replay, &statement, text)),
            Err(error) => {
                let help = format!("correct it; or {USE_A_DUMP}");
                (error.offset, vec![Problem::uncoded(error.problem.to_string(), help)])
            }
        };
        errors.extend(problems.into_iter().map(|it| it.at(Location::in_text(path, text, offset))));
    }
    replay.end_migration();
    errors
}

fn run_statement(replay: &mut Replay, statement: &Statement, script: &str) -> Vec<Problem> {
    let text = &script[statement.start..statement.end];
    if let Some(name) = sql::misread_name(text) {
        let message = format!("the name `{name}` is not valid UTF-8");
        return vec![Problem::uncoded(message, "save the file as UTF-8")];
    }
    match sql::ending(text) {
        Some(ending) => replay.end_transaction(ending).err().into_iter().collect(),
        None => replay.run(&statement.kind),
    }
}

/// The files that `sqlx migrate run` would apply, with their versions.
fn migrations(
    folder: &Path,
    files: &mut Files,
    errors: &mut Vec<Diagnostic>,
) -> Vec<(i64, PathBuf)> {
    let mut found = Vec::new();
    for path in files.list(folder) {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let Some((version, rest)) = name.split_once('_') else { continue };
        if !path.is_file() || !rest.ends_with(".sql") || rest.ends_with(".down.sql") {
            continue;
        }
        match version.parse() {
            Ok(version) => found.push((version, path)),
            Err(_) => errors.push(
                Problem::uncoded(
                    "this migration has no version",
                    "name it `<number>_<description>.sql`",
                )
                .at(Location::start_of(&path)),
            ),
        }
    }
    found
}
