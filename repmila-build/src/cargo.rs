//! The build step as Cargo runs it.

use std::path::PathBuf;
use std::{env, fs, thread};

use crate::base::Diagnostic;
use crate::base::limits;
use crate::emit;
use crate::plan::{Plan, Recorded};

/// Runs `work` with a stack that holds the deepest input that the limits allow.
pub fn with_stack<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T, String> {
    thread::scope(|scope| {
        let worker = thread::Builder::new().stack_size(limits::STACK).spawn_scoped(scope, work);
        let outcome = worker
            .map_err(|error| format!("cannot start a thread for the analysis: {error}"))?
            .join();
        outcome.map_err(|_| {
            "the analysis failed, which is a bug in RePMILA; please report it".to_owned()
        })
    })
}

/// The lines to print for Cargo.
pub fn instructions() -> Vec<String> {
    let outcome = with_stack(|| {
        let variable = |name| {
            env::var_os(name)
                .map(PathBuf::from)
                .ok_or(format!("{name} is not set; call `repmila_build::run()` from build.rs"))
        };
        let (folder, out) = (variable("CARGO_MANIFEST_DIR")?, variable("OUT_DIR")?.join("repmila"));
        // An earlier plan must not outlive a failure to make a new one.
        let _ = fs::remove_file(out.join("functions.txt"));
        let mut plan = Plan::new(&folder, Recorded::Keep);
        if let Some(sources) = plan.sources.as_ref().filter(|sources| !sources.members.is_empty()) {
            plan.warnings.extend(sources.project.unconfirmed());
        }
        let errors = emit::write(&plan, &out)
            .map_err(|error| format!("cannot write to {}: {error}", out.display()))?;
        let base = crate::base::normal(&folder);
        let tell = |kind: &str, diagnostics: &[Diagnostic]| -> Vec<String> {
            let shown: Vec<_> =
                diagnostics.iter().map(|diagnostic| diagnostic.shown(&base)).collect();
            shown
                .iter()
                .flat_map(|text| text.lines())
                .map(|line| format!("cargo::{kind}={line}"))
                .collect()
        };
        let watched = emit::watch(&plan.files.watched, &out).into_iter();
        let watched = watched
            .map(|path| format!("cargo::rerun-if-changed={}", path.display()).replace('\n', " "));
        Ok([watched.collect(), tell("warning", &plan.warnings), tell("error", &errors)].concat())
    });
    outcome.flatten().unwrap_or_else(|message| vec![format!("cargo::error={message}")])
}
