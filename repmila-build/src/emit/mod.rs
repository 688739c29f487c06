//! Writes the plan to `OUT_DIR`, for the attribute to find. It decides nothing itself.
//!
//! | file | content |
//! | --- | --- |
//! | `functions.txt` | A line for each annotated function: its tokens, and its plan's file and key arguments, or its errors |
//! | `plans/N.rs` | One function's plan |
//! | `workload.rs` | What `workload!` expands to |

mod catalog;
mod function;
mod watch;

use std::fmt::Display;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::{fs, io};

use repmila_core::__private::Plan;
use repmila_core::Level;
pub use watch::watch;

use crate::application::{Application, Blueprints, Fault};
use crate::derive::with_ids;
use crate::project::settings::{spell_group, spell_promotion};
use crate::rust::FunctionId;

/// Writes the files into `folder`. A function that has no blueprint gets its share of `faults`.
pub fn write(
    application: &Application,
    blueprints: &Blueprints,
    faults: &[Fault],
    folder: &Path,
) -> io::Result<()> {
    fs::create_dir_all(folder.join("plans"))?;
    let workload_id = identity(application, &blueprints.candidates);
    fs::write(folder.join("workload.rs"), workload(application, blueprints, workload_id))?;

    let own = application.program.annotated().filter(|id| application.is_in_own_crate(*id));
    let mut index = String::new();
    for (number, id) in own.enumerate() {
        let outcome = match blueprints.functions.get(&id) {
            Some(blueprint) => {
                let file = format!("{number}.rs");
                fs::write(
                    folder.join("plans").join(&file),
                    function::plan(blueprint, workload_id),
                )?;
                let keys = blueprint.key_arguments().into_iter().map(|key| format!(", {key}"));
                format!("Planned({file:?}{})", keys.collect::<String>())
            }
            None => refusal(id, faults.iter().chain(&blueprints.faults)),
        };
        index += &index_line(application, id, &outcome);
    }
    fs::write(folder.join("functions.txt"), index)
}

/// The outcome of a function without a plan. One with no error of its own is blocked by another's.
fn refusal<'a>(id: FunctionId, faults: impl Iterator<Item = &'a Fault>) -> String {
    let mut errors = Vec::new();
    for Fault { diagnostic, .. } in faults.filter(|fault| fault.function == Some(id)) {
        let at = &diagnostic.location;
        errors.push(format!("({}, {}, {:?})", at.line, at.column, diagnostic.text()));
    }
    if errors.is_empty() {
        "Blocked".to_owned()
    } else {
        format!("Refused([{}])", errors.join(", "))
    }
}

fn index_line(application: &Application, id: FunctionId, outcome: &str) -> String {
    let function = &application.program[id];
    let name = function.path.rsplit_once("::").map_or(&*function.path, |(_, name)| name);
    let location = function.location();
    let file = location.file.to_string_lossy();
    let (arguments, source) = function.source();
    format!("{name}\t({file:?}, {}, {arguments:?}, {source:?}, {outcome})\n", location.line)
}

/// A number that is equal for all crates that were analysed together.
fn identity(application: &Application, candidates: &[Plan]) -> u64 {
    let mut hasher = DefaultHasher::new();
    for package in &application.project.packages {
        package.name.hash(&mut hasher);
    }
    for candidate in candidates {
        (candidate.workload.to_string(), &candidate.levels).hash(&mut hasher);
    }
    hasher.finish()
}

fn workload(application: &Application, blueprints: &Blueprints, id: u64) -> String {
    format!(
        "Workload {{\n    id: {id},\n    candidates: {},\n    catalog: {},\n}}\n",
        list(blueprints.candidates.iter().map(|plan| candidate(application, plan))),
        catalog::catalog(application, blueprints)
    )
}

fn candidate(application: &Application, plan: &Plan) -> String {
    let levels = with_ids(&application.functions)
        .map(|(id, function)| format!("({:?}, {})", function.name(), level(plan.level(id))));
    let promote = plan.promotions().map(|own| spell_promotion(&own.name, own.form));
    let groups = plan.sharing.iter().map(|(grouping, shared_by)| spell_group(grouping, *shared_by));
    format!(
        "Candidate {{ promote: {}, levels: {} }}",
        literals(promote.chain(groups)),
        list(levels)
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
