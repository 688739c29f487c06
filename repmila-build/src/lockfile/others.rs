//! The functions of other services, as their lock files record them.

use std::path::{Path, PathBuf};

use repmila_core::__private::Sharing;
use repmila_core::{Level, Template};

use super::{Lock, LockProblem, adopt};
use crate::base::files::Files;
use crate::base::{Diagnostic, Location, relative};
use crate::derive::Models;
use crate::project::Project;

/// A function of another service, which runs as that service's lock file says.
pub struct ForeignFunction {
    pub template: Template,
    pub level: Level,
    /// Who shares the group locks of its service.
    pub sharing: Sharing,
    /// The lock file.
    pub file: PathBuf,
}

/// Reads the lock files that the setting `others` lists.
pub fn read_others(
    project: &Project,
    models: &Models,
    files: &mut Files,
) -> Result<Vec<ForeignFunction>, Vec<Diagnostic>> {
    let mut functions = Vec::new();
    let mut errors = Vec::new();
    for (path, listed_at) in &project.settings.others {
        match read_service(path, listed_at, project, models, files) {
            Ok(of_service) => functions.extend(of_service),
            Err(error) => errors.push(error),
        }
    }
    if errors.is_empty() { Ok(functions) } else { Err(errors) }
}

fn read_service(
    path: &Path,
    listed_at: &Location,
    project: &Project,
    models: &Models,
    files: &mut Files,
) -> Result<Vec<ForeignFunction>, Diagnostic> {
    let shown = relative(path, &project.home);
    if !files.exists(path) || *path == project.lock_path() {
        return Err(Diagnostic::new(LockProblem::NoSuchService { file: shown }, listed_at.clone()));
    }
    let lock = Lock::read(path, files)?;
    if let Some(entry) = lock.ignore.iter().find(|entry| is_analysed(entry, models)) {
        let problem = LockProblem::ServiceIgnores { file: shown, entry: entry.clone() };
        return Err(Diagnostic::new(problem, listed_at.clone()));
    }
    let templates = adopt(&lock, models).map_err(|problem| problem.at(listed_at.clone()))?;
    let mut functions = Vec::new();
    for (template, locked) in templates.into_iter().zip(&lock.functions) {
        let name = format!("{} (in {shown})", template.name);
        let template = template.renamed(name);
        functions.push(ForeignFunction {
            template,
            level: locked.level,
            sharing: lock.groups.sharing(),
            file: path.to_owned(),
        });
    }
    Ok(functions)
}

/// Whether an entry of another service's `ignore` names a table or column that is analysed here.
fn is_analysed(entry: &str, models: &Models) -> bool {
    let Models { schema, ignore, .. } = models;
    let table_of_column = entry.rsplit_once('.').map(|(table, _)| table);
    let is_in_schema = schema
        .ids()
        .map(|id| schema.template_name(id))
        .any(|table| table == entry || Some(table.as_str()) == table_of_column);
    let is_ignored = ignore.entries().iter().any(|own| own == entry)
        || table_of_column.is_some_and(|table| ignore.has_table(table));
    is_in_schema && !is_ignored
}
