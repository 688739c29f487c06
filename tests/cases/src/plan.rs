//! Runs the build step in this process, which is far quicker than a run of Cargo.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::{fmt, fs};

use repmila_build::__private::{Analysis, Blueprints, Diagnostic, Recorded, normal, with_stack};
use repmila_core::Level;

use crate::database::Session;
use crate::{Application, Result};

const MANIFEST: &str = "[package]\nname = \"app\"\nedition = \"2024\"\n[workspace]\n";

/// What the build step decides about an application.
#[derive(Clone, Debug, Default)]
pub struct Planned {
    /// Why the build stops. If there is an error, the other fields are empty.
    pub errors: Vec<BuildError>,
    /// The level of each transaction function, by its path inside the crate.
    pub levels: BTreeMap<String, Level>,
    /// The names of the promoted reads.
    pub promoted: Vec<String>,
    /// The SQL that the plan adds, and that every plan which tuning may try adds.
    pub added: BTreeSet<AddedSql>,
}

/// One reason why the build stops.
#[derive(Clone, Debug)]
pub struct BuildError {
    /// The text of the line that the error points at.
    pub line: String,
    /// The message and its help, without the place.
    pub message: String,
}

/// A statement that a plan sends before one of the application's, or in its place.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AddedSql {
    /// The text that the plan sends.
    pub sql: String,
    /// The application's statement, whose arguments it is sent with.
    pub original: String,
}

impl Application {
    /// Runs the build step. A build that stops is no error here: see [`Planned::errors`].
    pub fn plan(&self) -> Result<Planned> {
        let temporary = tempfile::tempdir()?;
        let folder = normal(temporary.path());
        self.write(&folder)?;
        fs::write(folder.join("Cargo.toml"), MANIFEST)?;
        with_stack(|| plan_crate(&folder)).map_err(|problem| problem.text())?
    }

    /// Has PostgreSQL prepare each of these statements on this application's schema.
    pub fn prepare(&self, added: &BTreeSet<AddedSql>) -> Result<()> {
        let mut session = Session::create(self)?;
        for AddedSql { sql, original } in added {
            let prepared = session.prepare_like(sql, original);
            prepared.map_err(|error| format!("{error}\n  in: {sql}\n  added for: {original}"))?;
        }
        Ok(())
    }
}

fn plan_crate(folder: &Path) -> Result<Planned> {
    let analysis = Analysis::of(folder, Recorded::Keep);
    let mut planned = Planned::default();
    for fault in &analysis.faults {
        planned.errors.push(BuildError::new(&fault.diagnostic)?);
    }
    if !planned.errors.is_empty() {
        return Ok(planned);
    }
    let (application, plan) =
        analysis.planned().ok_or("the build step gave neither a plan nor an error")?;
    let blueprints = Blueprints::new(application, plan);
    for function in application.under(plan) {
        let blueprint = &blueprints.functions[&function.function.id];
        let in_force = &blueprint.variants[0].running;
        planned.levels.insert(function.name().to_owned(), in_force.level);
        planned.promoted.extend(in_force.promoted.iter().cloned());
        for added in blueprint.added_sql() {
            planned.added.insert(AddedSql {
                sql: added.sql.to_owned(),
                original: added.original.to_owned(),
            });
        }
    }
    Ok(planned)
}

impl BuildError {
    fn new(diagnostic: &Diagnostic) -> Result<Self> {
        let place = &diagnostic.location;
        let text = fs::read_to_string(&place.file)?;
        let line = text.lines().nth(place.line - 1);
        let line = line.ok_or_else(|| format!("an error points past its file: {diagnostic:?}"))?;
        Ok(Self { line: line.trim().to_owned(), message: diagnostic.text() })
    }
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n  at: {}", self.message, self.line)
    }
}
