//! Makes tests named `FILE::CASE::CHECK` of the cases in `data/`.

mod case;
mod checks;

use std::collections::BTreeMap;
use std::path::Path;
use std::process::ExitCode;
use std::sync::{Arc, OnceLock};

use case::Case;
use libtest_mimic::{Arguments, Failed, Trial};
use repmila_case_tests::{Program, Result, compile};

/// A check that needs only the build step, and one that needs the case compiled.
type PlanCheck = fn(&Case) -> Result<()>;
type ProgramCheck = fn(&Case, &[Program]) -> Result<()>;

/// The programs of each case, by its title. The error is text, since several tests report it.
type Compiled = BTreeMap<String, std::result::Result<Vec<Program>, String>>;

fn main() -> ExitCode {
    let mut arguments = Arguments::from_args();
    // A race is idle while one of its calls waits for a lock.
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    arguments.test_threads.get_or_insert(2 * cores);
    let outcome = run(&arguments);
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::FAILURE
    })
}

fn run(arguments: &Arguments) -> Result<ExitCode> {
    let cases = case::read_all(&Path::new(env!("CARGO_MANIFEST_DIR")).join("data"))?;
    let compiled = Arc::new(OnceLock::new());
    let mut trials = Vec::new();
    let mut to_compile = Vec::new();
    for case in cases.into_iter().map(Arc::new) {
        trials.push(plan_trial(&case));
        let program_trials = program_trials(&case, &compiled);
        if program_trials.iter().any(|trial| !arguments.is_filtered_out(trial)) {
            to_compile.push(case);
        }
        trials.extend(program_trials);
    }
    if !arguments.list && !to_compile.is_empty() {
        eprintln!("compiling {} cases", to_compile.len());
        let programs = compile_cases(&to_compile)?;
        compiled.get_or_init(|| programs);
    }
    Ok(libtest_mimic::run(arguments, trials).exit_code())
}

fn plan_trial(case: &Arc<Case>) -> Trial {
    let (name, check): (_, PlanCheck) =
        if case.stops_at.is_empty() { ("plan", checks::plan) } else { ("stops", checks::stops) };
    trial(case, name, check)
}

fn program_trials(case: &Arc<Case>, compiled: &Arc<OnceLock<Compiled>>) -> Vec<Trial> {
    let mut wanted: Vec<(&str, ProgramCheck)> = Vec::new();
    if !case.calls.is_empty() {
        wanted.push(("race", checks::race));
    }
    if case.control().is_some() {
        wanted.push(("control", checks::control));
    }
    if !case.example_calls.is_empty() {
        wanted.push(("verify", checks::verify));
    }
    let mut trials = Vec::new();
    for (name, check) in wanted {
        let compiled = Arc::clone(compiled);
        trials.push(trial(case, name, move |case| {
            let compiled = compiled.get().ok_or("nothing was compiled")?;
            let programs = compiled[&case.title()].as_ref().map_err(String::clone)?;
            check(case, programs)
        }));
    }
    trials
}

fn trial(
    case: &Arc<Case>,
    name: &str,
    check: impl FnOnce(&Case) -> Result<()> + Send + 'static,
) -> Trial {
    let case = Arc::clone(case);
    Trial::test(format!("{}::{name}", case.title()), move || {
        check(&case).map_err(|error| match &case.why {
            Some(why) => Failed::from(format!("{error}\nwhy this case exists: {why}")),
            None => Failed::from(error),
        })
    })
}

fn compile_cases(cases: &[Arc<Case>]) -> Result<Compiled> {
    let mut titles = Vec::new();
    let mut applications = Vec::new();
    for case in cases {
        for application in case.applications_to_race()? {
            titles.push(case.title());
            applications.push(application);
        }
    }
    let mut compiled = Compiled::new();
    for (title, program) in titles.into_iter().zip(compile("cases", &applications)?) {
        let entry = compiled.entry(title).or_insert(Ok(Vec::new()));
        match (entry.as_mut(), program) {
            (Ok(programs), Ok(program)) => programs.push(program),
            (Ok(_), Err(error)) => *entry = Err(error.to_string()),
            (Err(_), _) => {}
        }
    }
    Ok(compiled)
}
