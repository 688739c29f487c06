//! Compiles many applications into one runner.

mod driver;
mod workspace;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;
use workspace::{Built, CompileError, Workspace};

use crate::{Application, Result};

/// A compiled application, which can be [raced](Self::race).
#[derive(Clone, Debug)]
pub struct Program {
    /// What was compiled. The fields that only concern the database may be changed.
    pub application: Application,
    /// Why the application does not compile with RePMILA, in which case only its plain copy runs.
    pub(crate) refusal: Option<String>,
    /// The name that the runner knows the application by.
    pub(crate) name: String,
    /// A folder with a link to the runner, since the next build replaces the file that Cargo made.
    runner: Arc<TempDir>,
}

impl Program {
    /// The errors of the build step or of rustc, if it does not compile with RePMILA.
    pub fn refusal(&self) -> Option<&str> {
        self.refusal.as_deref()
    }

    pub(crate) fn runner(&self) -> PathBuf {
        self.runner.path().join("runner")
    }
}

/// An application on its way through the build.
struct Entry<'a> {
    application: &'a Application,
    /// The name of its crate, and of its module in the runner.
    name: String,
    /// Why it does not compile with RePMILA.
    refusal: Option<String>,
    /// Why its plain copy or its calls do not compile.
    broken: Option<String>,
}

/// Compiles each application twice, with RePMILA and on plain sqlx, and returns them in order.
///
/// `set` is an identifier that names the folder under `target/tmp/applications`. What is there
/// from an earlier call is not compiled again. The outer error is a failure of the whole build, and
/// an inner one means that this application's plain copy or its calls are not valid Rust.
pub fn compile(set: &str, applications: &[Application]) -> Result<Vec<Result<Program>>> {
    let workspace = Workspace::open(set)?;
    let mut entries: Vec<Entry<'_>> = Vec::new();
    for application in applications {
        let entry = Entry::new(set, application)?;
        if entries.iter().any(|earlier| earlier.name == entry.name) {
            return Err(format!("two applications are named `{}`", application.name).into());
        }
        workspace.write_application(&entry)?;
        entries.push(entry);
    }

    let built = build_what_compiles(&workspace, &mut entries)?;
    let runner = Arc::new(keep(&built)?);
    let program = |entry: Entry<'_>| match entry.broken {
        Some(errors) => Err(errors.into()),
        None => Ok(Program {
            application: entry.application.clone(),
            refusal: entry.refusal,
            name: entry.name,
            runner: Arc::clone(&runner),
        }),
    };
    Ok(entries.into_iter().map(program).collect())
}

/// Leaves out what does not compile and tries again, so that one application fails alone.
fn build_what_compiles(workspace: &Workspace, entries: &mut [Entry<'_>]) -> Result<PathBuf> {
    loop {
        let sound: Vec<_> = entries.iter().filter(|entry| entry.broken.is_none()).collect();
        let (errors, cargo_output) = match workspace.build(&sound)? {
            Built::Runner(runner) => return Ok(runner),
            Built::Failed { errors, cargo_output } => (errors, cargo_output),
        };
        let mut blamed = false;
        for error in &errors {
            for entry in entries.iter_mut() {
                blamed |= entry.take_if_own(error);
            }
        }
        if !blamed {
            let rendered: String = errors.into_iter().map(|error| error.rendered).collect();
            return Err(format!("the runner does not compile:\n{rendered}{cargo_output}").into());
        }
    }
}

fn keep(runner: &Path) -> Result<TempDir> {
    let beside = runner.parent().ok_or("the runner is in no folder")?;
    let folder = TempDir::with_prefix_in("runner-", beside)?;
    // A copy could fail to start with "text file busy" while other threads start processes.
    fs::hard_link(runner, folder.path().join("runner"))?;
    Ok(folder)
}

impl<'a> Entry<'a> {
    fn new(set: &str, application: &'a Application) -> Result<Self> {
        let errors: Vec<_> = application.plan()?.errors.iter().map(ToString::to_string).collect();
        Ok(Self {
            application,
            name: format!("{set}_{}", application.name.replace('-', "_")),
            refusal: if errors.is_empty() { None } else { Some(errors.join("\n")) },
            broken: None,
        })
    }

    /// Records an error if it is in this application's code, and says whether it is.
    fn take_if_own(&mut self, error: &CompileError) -> bool {
        let module = format!("src/applications/{}.rs", self.name);
        let record = if error.krate == self.name {
            &mut self.refusal
        } else if error.files.contains(&module) {
            &mut self.broken
        } else {
            return false;
        };
        record.get_or_insert_default().push_str(&error.rendered);
        true
    }
}
