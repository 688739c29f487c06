//! Writes the plan to `OUT_DIR`, for the attribute to find.

mod automaton;
mod catalog;
mod watch;

use std::fmt::Write as _;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::{fs, io};

pub use automaton::{State, automaton};
use repmila_core::Level;
pub use watch::watch;

use crate::diagnostic::Diagnostic;
use crate::plan::{Decision, Fault, Member, Plan, Sources};
use crate::rust::FunctionId;
use crate::settings::spell_promotion;

fn list<T: std::fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    format!("&[{}]", items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", "))
}

/// Debug formatting gives a Rust literal, whatever the text has in it.
fn literals<T: AsRef<str>>(texts: impl IntoIterator<Item = T>) -> String {
    list(texts.into_iter().map(|text| format!("{:?}", text.as_ref())))
}

fn level(level: Level) -> String {
    format!("Level::{level:?}")
}

/// Writes the files, and returns the faults that rustc will not report.
pub fn write(plan: &Plan, folder: &Path) -> io::Result<Vec<Diagnostic>> {
    fs::create_dir_all(folder.join("plans"))?;
    let Some(sources) = &plan.sources else {
        return Ok(plan.faults.iter().map(|(_, error)| error.clone()).collect());
    };
    let is_own = |id: FunctionId| *sources.program[id].place.folder == sources.project.folder;
    let (mut faults, mut planned) = (plan.faults.clone(), Vec::new());
    let candidates =
        plan.decision.as_ref().map(|decision| sources.candidates(decision)).unwrap_or_default();
    let id = identity(sources, &candidates);
    let prone: Vec<_> =
        candidates.iter().map(|candidate| candidate.workload.may_deadlock()).collect();
    if let Some(decision) = &plan.decision {
        let variants: Vec<_> = candidates.iter().zip(&prone).collect();
        planned.extend(sources.members.iter().enumerate().map(|(position, member)| {
            (member.id, function(sources, member, position, id, &variants))
        }));
        faults.extend(sources.test_faults.iter().cloned());
        match (!sources.tests.is_empty()).then(|| sources.plan_tests(decision)) {
            Some(Ok(tested)) => {
                let prone = tested.workload.may_deadlock();
                let variants = vec![(&tested, &prone); candidates.len()];
                let tests = sources.tests.iter().zip(sources.members.len()..);
                planned.extend(tests.map(|(member, position)| {
                    (member.id, function(sources, member, position, id, &variants))
                }));
            }
            // Only test code may be held up by what test code does.
            Some(Err((owner, error))) => {
                let owner = owner.filter(|owner| sources.program[*owner].place.test_only);
                faults.push((owner.or(sources.tests.first().map(|test| test.id)), error));
            }
            None => {}
        }
    }
    fs::write(folder.join("workload.rs"), workload(sources, &candidates, id))?;

    let mut index = String::new();
    for (number, id) in sources
        .program
        .relevant()
        .filter(|id| sources.program[*id].is_annotated() && is_own(*id))
        .enumerate()
    {
        let errors: Vec<_> =
            faults.iter().filter(|(owner, _)| *owner == Some(id)).map(|(_, error)| error).collect();
        let outcome = match planned.iter().find(|(owner, _)| *owner == id) {
            Some((_, code)) => {
                fs::write(folder.join(format!("plans/{number}.rs")), code)?;
                format!("Planned(\"{number}.rs\")")
            }
            None if errors.is_empty() => "Blocked".to_owned(),
            None => format!(
                "Refused({})",
                &list(errors.iter().map(|error| format!(
                    "({}, {}, {:?})",
                    error.location.line,
                    error.location.column,
                    error.text()
                )))[1..]
            ),
        };
        let (function, (arguments, source)) = (&sources.program[id], sources.program[id].source());
        let (name, at) =
            (function.path.rsplit("::").next().unwrap_or_default(), function.location());
        let _ = writeln!(
            index,
            "{name}\t({:?}, {}, {arguments:?}, {source:?}, {outcome})",
            at.file.to_string_lossy(),
            at.line
        );
    }
    fs::write(folder.join("functions.txt"), index)?;

    // rustc reports an error only if it compiles the function that the error belongs to.
    let reaches_rustc = |(owner, _): &&Fault| {
        owner.is_some_and(|id| is_own(id) && !sources.program[id].place.optional)
    };
    Ok(plan
        .faults
        .iter()
        .filter(|fault| !reaches_rustc(fault))
        .map(|(_, error)| error.clone())
        .collect())
}

fn identity(sources: &Sources, candidates: &[Decision]) -> u64 {
    let mut hasher = DefaultHasher::new();
    sources.project.packages.iter().for_each(|package| package.name.hash(&mut hasher));
    candidates.iter().for_each(|candidate| {
        (candidate.workload.to_string(), &candidate.levels).hash(&mut hasher)
    });
    hasher.finish()
}

fn function(
    sources: &Sources,
    member: &Member,
    position: usize,
    workload: u64,
    variants: &[(&Decision, &Vec<bool>)],
) -> String {
    let derived = &member.derived;
    let state = |State { statement, needs_row, next, may_commit }| {
        format!(
            "Step {{ statement: {statement}, needs_row: {needs_row}, next: {}, may_commit: {may_commit} }}",
            list(next)
        )
    };
    let variant = |(decision, prone): &(&Decision, &Vec<bool>)| {
        let running = sources.running(member, position, decision).ok()?;
        let rewrites = running.rewrites.iter().map(|(statement, rewrite)| {
            format!(
                "Rewrite {{ statement: {statement}, probes: {}, sql: {:?} }}",
                literals(&rewrite.probes),
                rewrite.sql
            )
        });
        Some(format!(
            "Variant {{ level: {}, read_only: {}, promoted: {}, rewrites: {}, may_deadlock: {}, own_lock_timeout: {}, framing: {} }}",
            level(running.level),
            running.read_only,
            literals(&running.promoted),
            list(rewrites),
            prone[position],
            running.own_lock_timeout,
            running.bare.as_ref().map_or("Framing::Transaction".to_owned(), |writes| format!(
                "Framing::Bare {{ writes: {} }}",
                list(writes)
            )),
        ))
    };
    format!(
        "Plan {{\n    name: {:?},\n    workload: {workload},\n    statements: {},\n    steps: {},\n    variants: {},\n}}\n",
        derived.template.name,
        list(derived.statements.iter().map(|statement| format!("{:?}", statement.sql.as_deref()))),
        list(automaton(derived).into_iter().map(state)),
        list(variants.iter().filter_map(variant)),
    )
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
