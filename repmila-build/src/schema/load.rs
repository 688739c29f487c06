//! Reads the schema from a folder of sqlx migrations or from one dump.

use std::path::{Path, PathBuf};

use super::Schema;
use super::gaps::Gaps;
use super::problems::SchemaProblem;
use super::replay::Replay;
use crate::base::files::{Encoding, Files};
use crate::base::{Diagnostic, Location};
use crate::sql::{self, SqlProblem, Statement, StatementKind};

/// The schema, and an error for each mistake in the files. The errors that only follow from an
/// earlier one are left out. No plan may rest on a schema that comes with errors.
pub fn load(paths: &[PathBuf], files: &mut Files) -> (Schema, Vec<Diagnostic>) {
    let mut loader =
        SchemaLoader { replay: Replay::new(), gaps: Gaps::default(), errors: Vec::new() };
    let mut scripts = Vec::new();
    for path in paths {
        if path.is_dir() {
            scripts.extend(loader.list_migrations(path, files));
        } else {
            scripts.push((0, path.clone()));
        }
    }
    scripts.sort();
    let mut may_have_padded_text = false;
    for (_, path) in scripts {
        match files.read(&path, Encoding::Lenient) {
            Ok(text) => {
                may_have_padded_text |= sql::may_name_padded_text(&text);
                loader.run_script(&path, &text);
            }
            Err(error) => loader.skip_file(error),
        }
    }
    (Schema { may_have_padded_text, ..loader.replay.finish() }, loader.errors)
}

struct SchemaLoader {
    replay: Replay,
    gaps: Gaps,
    errors: Vec<Diagnostic>,
}

impl SchemaLoader {
    /// The files that `sqlx migrate run` would apply, with their versions.
    fn list_migrations(&mut self, folder: &Path, files: &mut Files) -> Vec<(i64, PathBuf)> {
        let mut found = Vec::new();
        for path in files.list(folder) {
            let Some(name) = path.file_name().map(|name| name.to_string_lossy()) else { continue };
            let Some((version, rest)) = name.split_once('_') else { continue };
            if !path.is_file() || !rest.ends_with(".sql") || rest.ends_with(".down.sql") {
                continue;
            }
            match version.parse() {
                Ok(version) => found.push((version, path)),
                Err(_) => self.skip_file(Diagnostic::new(
                    SchemaProblem::NoVersion,
                    Location::start_of(&path),
                )),
            }
        }
        found
    }

    fn skip_file(&mut self, error: Diagnostic) {
        self.errors.push(error);
        self.gaps.add_anything();
    }

    fn run_script(&mut self, path: &Path, script: &str) {
        let mut end_of_last_parsed = 0;
        let mut statements = sql::parse(script).into_iter().peekable();
        while let Some(parsed) = statements.next() {
            let (offset, problems) = match parsed {
                Ok(statement) => {
                    end_of_last_parsed = statement.end;
                    (statement.start, self.run_statement(&statement, script))
                }
                Err(error) => {
                    // An error does not say how far its statement reaches, so all the text between
                    // the two nearest statements that were parsed counts as lost.
                    match statements.peek() {
                        Some(Ok(next)) => {
                            self.gaps.add_named_in(&script[end_of_last_parsed..next.start]);
                        }
                        None => self.gaps.add_named_in(&script[end_of_last_parsed..]),
                        Some(Err(_)) => {}
                    }
                    if matches!(error.problem, SqlProblem::PsqlCommand(_)) {
                        self.gaps.add_anything();
                    }
                    (error.offset, vec![SchemaProblem::Unparsed(error.problem)])
                }
            };
            for problem in problems {
                self.errors.push(Diagnostic::new(problem, Location::in_text(path, script, offset)));
            }
        }
        self.replay.end_migration();
    }

    /// Runs a statement, and returns those of its problems that no earlier failure explains.
    fn run_statement(&mut self, statement: &Statement, script: &str) -> Vec<SchemaProblem> {
        let text = &script[statement.start..statement.end];
        let mut problems = if let Some(name) = sql::misread_name(text) {
            vec![SchemaProblem::NameNotUtf8 { name: name.to_owned() }]
        } else if let Some(ending) = sql::ending(text) {
            self.replay.end_transaction(ending).err().into_iter().collect()
        } else {
            self.replay.run(&statement.kind)
        };
        if problems.is_empty() {
            return problems;
        }
        problems.retain(|problem| !self.gaps.explain(problem));
        match statement.kind {
            StatementKind::Define(_) => self.gaps.add_named_in(text),
            _ => self.gaps.add_anything(),
        }
        problems
    }
}
