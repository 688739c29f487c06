//! Reads all that a plan is made from.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use repmila_core::__private::MAX_OPERATIONS;
use repmila_core::{Level, Template};

use super::Fault;
use crate::base::files::Files;
use crate::base::{Diagnostic, Location, Problem, relative};
use crate::derive::{Accept, Derived, Ignore, Models};
use crate::lockfile::Lock;
use crate::outside::Outside;
use crate::project::Project;
use crate::rust::{self, FunctionId, Handle, Program};
use crate::schema;

/// An annotated function.
#[derive(Clone)]
pub struct Member {
    pub id: FunctionId,
    pub location: Location,
    pub pin: Option<Level>,
    pub derived: Derived,
}

/// A function of another service, which runs as its lock file says.
pub struct Foreign {
    pub template: Template,
    pub level: Level,
    pub file: PathBuf,
}

pub struct Sources {
    pub project: Project,
    pub program: Program,
    pub models: Models,
    /// Sorted by name, so that every joined crate arrives at the same plan.
    pub members: Vec<Member>,
    /// The annotated functions in test code, and the errors in them.
    pub tests: Vec<Member>,
    pub test_faults: Vec<Fault>,
    pub others: Vec<Foreign>,
    pub lock: Option<Lock>,
}

impl Sources {
    pub(super) fn read(
        folder: &Path,
        files: &mut Files,
        faults: &mut Vec<Fault>,
        warnings: &mut Vec<Diagnostic>,
        outside: &mut Outside,
    ) -> Result<Self, Vec<Diagnostic>> {
        let project = Project::find(folder, files)?;
        let lock = files
            .exists(&project.lock_path())
            .then(|| Lock::read(&project.lock_path(), files))
            .transpose()?;
        let (schema, errors) = schema::load(&project.schema, files);
        if !errors.is_empty() {
            return Err(errors);
        }
        let ignore = Ignore::new(&schema, &project.settings.ignore)?;
        let (program, errors) = Program::load(&project.packages, files);
        faults.extend(errors.into_iter().map(|error| (None, error)));
        let models = Models::new(schema, ignore);
        let mut sources = Self {
            project,
            program,
            models,
            members: Vec::new(),
            tests: Vec::new(),
            test_faults: Vec::new(),
            others: Vec::new(),
            lock,
        };
        sources.models.accept = Accept::new(
            &sources.models.schema,
            &sources.transaction_names(),
            &sources.project.settings.accept,
        )?;
        sources.read_others(files)?;

        let mut names = HashSet::new();
        let mut annotated: Vec<_> =
            sources.program.relevant().filter(|id| sources.program[*id].is_annotated()).collect();
        annotated.sort_by_key(|id| sources.program[*id].place.test_only);
        for id in annotated {
            let (function, trace) =
                (&sources.program[id], rust::trace(&sources.program, files, id));
            let path = sources.project.qualify(function.place.package, &function.path);
            let candidates = (1..)
                .map(|number| if number == 1 { path.clone() } else { format!("{path}#{number}") });
            let name =
                candidates.into_iter().find(|name| names.insert(name.clone())).unwrap_or_default();
            let test_only = function.place.test_only;
            match (sources.member(id, name, &trace), test_only) {
                (Ok(member), false) => sources.members.push(member),
                (Ok(member), true) => sources.tests.push(member),
                (Err(error), false) => faults.push((Some(id), error)),
                (Err(error), true) => sources.test_faults.push((Some(id), error)),
            }
            outside.traces.insert(id, trace);
        }
        sources.members.sort_by(|a, b| a.derived.template.name.cmp(&b.derived.template.name));
        warnings
            .extend(sources.members.iter().flat_map(|member| sources.statement_warnings(member)));
        if faults.is_empty() {
            faults.extend(outside.bypasses(&mut sources, files));
        }
        Ok(sources)
    }

    fn member(
        &mut self,
        id: FunctionId,
        name: String,
        trace: &rust::Trace,
    ) -> Result<Member, Diagnostic> {
        let (options, location) = (
            self.program[id].options().map_err(|mut errors| errors.remove(0))?,
            self.program[id].location(),
        );
        trace.errors.first().cloned().map_or(Ok(()), Err)?;
        let mut derived = Derived::new(name, trace, Handle::Managed, &mut self.models);
        derived.check(&options, &self.models, &self.project.folder)?;
        if derived.is_too_large() {
            let message = format!(
                "this function has over {MAX_OPERATIONS} operations with its loops run twice"
            );
            return Err(Problem::uncoded(message, "split the transaction, or flatten its loops")
                .at(location));
        }
        Ok(Member { id, location, pin: options.level, derived })
    }

    /// Each name by which `accept` may list a transaction function.
    fn transaction_names(&self) -> Vec<String> {
        let mut names = Vec::new();
        for id in self.program.relevant().filter(|id| self.program[*id].is_annotated()) {
            let function = &self.program[id];
            let name = self.project.qualify(function.place.package, &function.path);
            names.extend([function.path.clone(), name]);
        }
        names
    }

    fn read_others(&mut self, files: &mut Files) -> Result<(), Diagnostic> {
        let own = self.models.ignore.entries();
        for (path, at) in &self.project.settings.others {
            let shown = relative(path, &self.project.home);
            if !files.exists(path) || *path == self.project.lock_path() {
                let help = "give the path of another service's repmila.lock, relative to this file; \
                    if neither service has one yet, run `repmila lock` in one before it lists the other";
                return Err(Problem::uncoded(
                    format!("no other service has a lock file at `{shown}`"),
                    help,
                )
                .at(at.clone()));
            }
            let lock = Lock::read(path, files)?;
            let ours = |entry: &&String| {
                self.models.schema.ids().any(|id| {
                    [entry.as_str(), entry.rsplit_once('.').map_or("", |(table, _)| table)]
                        .contains(&&*self.models.schema.template_name(id))
                })
            };
            let covered = |entry: &&String| {
                own.contains(entry)
                    || entry
                        .rsplit_once('.')
                        .is_some_and(|(table, _)| self.models.ignore.has_table(table))
            };
            if let Some(entry) = lock.ignore.iter().filter(ours).find(|entry| !covered(entry)) {
                let message = format!(
                    "`{shown}` ignores `{entry}`, so what that service does to it is unknown"
                );
                return Err(Problem::uncoded(
                    message,
                    format!("add \"{entry}\" to `ignore` here too"),
                )
                .at(at.clone()));
            }
            let templates = self.models.adopt(&lock).map_err(|problem| problem.at(at.clone()))?;
            self.others.extend(templates.into_iter().zip(&lock.functions).map(
                |(template, locked)| Foreign {
                    template: Template::new(
                        format!("{} (in {shown})", template.name),
                        template.body,
                    ),
                    level: locked.level,
                    file: path.clone(),
                },
            ));
        }
        Ok(())
    }
}
