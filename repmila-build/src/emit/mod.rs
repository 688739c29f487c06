//! Writes the plan to `OUT_DIR`, for the attribute to find. It decides nothing itself.
//!
//! | file | content |
//! | --- | --- |
//! | `functions.txt` | A line for each annotated function: its tokens, and its plan's file or its errors |
//! | `plans/N.rs` | One function's plan |
//! | `workload.rs` | What `workload!` expands to |

mod catalog;
mod function;
mod watch;

use std::fmt::Display;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::{fs, io};

use repmila_core::Level;
pub use watch::watch;

use crate::base::Diagnostic;
use crate::plan::{Decision, Fault, Plan, Sources};
use crate::project::settings::spell_promotion;
use crate::running::Blueprints;
use crate::rust::FunctionId;

/// Writes the files, and returns the faults that rustc will not report.
pub fn write(plan: &Plan, folder: &Path) -> io::Result<Vec<Diagnostic>> {
    fs::create_dir_all(folder.join("plans"))?;
    let Some(sources) = &plan.sources else {
        return Ok(plan.faults.iter().map(|(_, error)| error.clone()).collect());
    };
    let blueprints = match &plan.decision {
        Some(decision) => sources.blueprints(decision),
        None => Blueprints::default(),
    };
    let workload_id = identity(sources, &blueprints.candidates);
    fs::write(folder.join("workload.rs"), workload(sources, &blueprints.candidates, workload_id))?;

    let is_own = |id: FunctionId| *sources.program[id].place.folder == sources.project.folder;
    let annotated =
        sources.program.relevant().filter(|id| sources.program[*id].is_annotated() && is_own(*id));
    let mut index = String::new();
    for (number, id) in annotated.enumerate() {
        let outcome = match blueprints.functions.get(&id) {
            Some(blueprint) => {
                let file = format!("{number}.rs");
                fs::write(
                    folder.join("plans").join(&file),
                    function::plan(blueprint, workload_id),
                )?;
                format!("Planned({file:?})")
            }
            None => refusal(id, plan.faults.iter().chain(&blueprints.faults)),
        };
        index += &index_line(sources, id, &outcome);
    }
    fs::write(folder.join("functions.txt"), index)?;

    // rustc reports an error only if it compiles the function that the error belongs to.
    let reaches_rustc = |id: FunctionId| is_own(id) && !sources.program[id].place.optional;
    let unreported = plan.faults.iter().filter(|(owner, _)| !owner.is_some_and(reaches_rustc));
    Ok(unreported.map(|(_, error)| error.clone()).collect())
}

/// The outcome of a function without a plan. One with no error of its own is blocked by another's.
fn refusal<'a>(id: FunctionId, faults: impl Iterator<Item = &'a Fault>) -> String {
    let mut errors = Vec::new();
    for (_, error) in faults.filter(|(owner, _)| *owner == Some(id)) {
        let at = &error.location;
        errors.push(format!("({}, {}, {:?})", at.line, at.column, error.text()));
    }
    if errors.is_empty() {
        "Blocked".to_owned()
    } else {
        format!("Refused([{}])", errors.join(", "))
    }
}

fn index_line(sources: &Sources, id: FunctionId, outcome: &str) -> String {
    let function = &sources.program[id];
    let name = function.path.rsplit_once("::").map_or(&*function.path, |(_, name)| name);
    let location = function.location();
    let file = location.file.to_string_lossy();
    let (arguments, source) = function.source();
    format!("{name}\t({file:?}, {}, {arguments:?}, {source:?}, {outcome})\n", location.line)
}

/// A number that is equal for all crates that were analysed together.
fn identity(sources: &Sources, candidates: &[Decision]) -> u64 {
    let mut hasher = DefaultHasher::new();
    for package in &sources.project.packages {
        package.name.hash(&mut hasher);
    }
    for candidate in candidates {
        (candidate.workload.to_string(), &candidate.levels).hash(&mut hasher);
    }
    hasher.finish()
}

fn workload(sources: &Sources, candidates: &[Decision], id: u64) -> String {
    let candidate = |decision: &Decision| {
        let levels =
            sources.members.iter().zip(&decision.levels).map(|(member, own)| {
                format!("({:?}, {})", member.derived.template.name, level(*own))
            });
        let promote = literals(
            decision.promoted.iter().map(|(read, form)| spell_promotion(&read.name, *form)),
        );
        format!("Candidate {{ promote: {promote}, levels: {} }}", list(levels))
    };
    format!(
        "Workload {{\n    id: {id},\n    candidates: {},\n    catalog: {},\n}}\n",
        list(candidates.iter().map(candidate)),
        catalog::catalog(sources, candidates)
    )
}

/// A Rust slice of these expressions.
fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    format!("&[{}]", items.join(", "))
}

/// A Rust slice of these texts. Debug formatting gives a literal, whatever a text has in it.
fn literals<T: AsRef<str>>(texts: impl IntoIterator<Item = T>) -> String {
    list(texts.into_iter().map(|text| format!("{:?}", text.as_ref())))
}

fn level(level: Level) -> String {
    format!("Level::{level:?}")
}
