//! Reads an application from its files, and goes on past each error for as long as that is of use.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::Application;
use super::messages::{Fault, Messages};
use crate::base::files::Files;
use crate::base::{Diagnostic, Location};
use crate::derive::{Accept, Annotated, Ignore, Models, TransactionFunction, statement_warnings};
use crate::lockfile::{Lock, read_others};
use crate::package::Package;
use crate::project::{Project, ProjectProblem};
use crate::rust::{self, FunctionId, Program, Trace};
use crate::schema::{self, Schema};

/// What the evaluator has found in each function.
pub(super) type Traces = HashMap<FunctionId, Trace>;

/// The application whose crate is in `folder`, without the functions that have errors.
///
/// It is `None` after an error in the project, the schema or the syntax of the source. The errors that
/// functions would then get are mostly echoes of that one.
pub(super) fn read(
    folder: &Path,
    files: &mut Files,
    messages: &mut Messages,
) -> Option<(Application, Traces)> {
    let project = messages.take(Project::find(folder, files))?;
    let mismatches = project.packages.iter().filter_map(Package::sqlx_mismatch).collect();
    messages.take(unless_errors(((), mismatches)))?;
    let lock_path = project.lock_path();
    let lock =
        if files.exists(&lock_path) { messages.take(Lock::read(&lock_path, files)) } else { None };
    let schema = messages.take(unless_errors(schema::load(&project.schema, files)));
    let program = messages.take(unless_errors(Program::load(&project.packages, files)));
    let (schema, program) = schema.zip(program)?;
    let models = models(schema, &project, &program, messages);
    // After an error here no plan is made, but the functions are still checked.
    let others = messages.take(read_others(&project, &models, files)).unwrap_or_default();

    let mut application = Application {
        project,
        program,
        models,
        functions: Vec::new(),
        tests: Vec::new(),
        test_faults: Vec::new(),
        others,
        lock,
    };
    let traces = add_functions(&mut application, files, messages);
    let lacks_tables =
        messages.faults.iter().any(|fault| fault.diagnostic.problem.code == schema::UNKNOWN_NAME);
    if application.project.schema.is_empty() && lacks_tables {
        let manifest = Location::start_of(&application.project.folder.join("Cargo.toml"));
        messages.faults = vec![Diagnostic::new(ProjectProblem::NoSchema, manifest).into()];
        return None;
    }
    Some((application, traces))
}

fn unless_errors<T, E>((value, errors): (T, Vec<E>)) -> Result<T, Vec<E>> {
    if errors.is_empty() { Ok(value) } else { Err(errors) }
}

/// Applies the settings `ignore` and `accept` to the schema.
fn models(schema: Schema, project: &Project, program: &Program, messages: &mut Messages) -> Models {
    let mut names = Vec::new();
    for function in program.annotated().map(|id| &program[id]) {
        names.push(function.path.clone());
        names.push(project.qualify(function.place.package, &function.path));
    }
    let (ignore, errors) = Ignore::new(&schema, &project.settings.ignore);
    messages.add_errors(errors);
    let (accept, errors) = Accept::new(&schema, &names, &project.settings.accept);
    messages.add_errors(errors);
    let mut models = Models::new(schema, ignore);
    models.accept = accept;
    models
}

fn add_functions(
    application: &mut Application,
    files: &mut Files,
    messages: &mut Messages,
) -> Traces {
    let Application { project, program, models, functions, tests, test_faults, .. } = application;
    let mut annotated: Vec<_> = program.annotated().collect();
    // Test code comes last, so that it never takes the name of a real function.
    annotated.sort_by_key(|id| program[*id].place.test_only);
    let mut names = HashSet::new();
    let mut traces = Traces::new();
    for id in annotated {
        let place = &program[id].place;
        let name = unused_name(project.qualify(place.package, &program[id].path), &mut names);
        let trace = rust::trace(program, files, id, rust::Purpose::Build);
        for warning in rust::caught_violations(program, id, &trace) {
            // Several functions can share the helper that has it.
            if !messages.warnings.contains(&warning) {
                messages.warnings.push(warning);
            }
        }
        let annotated = Annotated { id, name, program, trace: &trace };
        match TransactionFunction::new(annotated, models, &project.folder) {
            Ok(function) if place.test_only => tests.push(function),
            Ok(function) => functions.push(function),
            Err(errors) if place.test_only => test_faults.extend(Fault::all_in(id, errors)),
            Err(errors) => messages.faults.extend(Fault::all_in(id, errors)),
        }
        traces.insert(id, trace);
    }
    functions.sort_by(|one, other| one.name().cmp(other.name()));
    for function in functions {
        messages.warnings.extend(statement_warnings(function, &project.folder));
    }
    traces
}

/// Two functions can have one path, under different `cfg` conditions. The later ones get a number.
fn unused_name(path: String, taken: &mut HashSet<String>) -> String {
    let mut name = path.clone();
    let mut number = 1;
    while !taken.insert(name.clone()) {
        number += 1;
        name = format!("{path}#{number}");
    }
    name
}
