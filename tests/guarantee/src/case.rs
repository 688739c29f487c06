//! An application with rows, calls and a schedule: all that it takes to show a fault again.

use std::fmt;

use crate::application::Application;
use crate::trial::{GRANTS, ROLE, Scenario, Schedule};

#[derive(Clone, Debug)]
pub struct Case {
    pub application: Application,
    pub scenario: Scenario,
    pub schedule: Schedule,
}

/// The case as the body of a TOML table, in the format of `tests/cases`.
impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { application, scenario, .. } = self;
        let calls: Vec<_> = scenario.calls.iter().map(ToString::to_string).collect();
        writeln!(f, "promote = \"{}\"", application.promote)?;
        writeln!(f, "schema = '''\n{}'''", application.schema)?;
        writeln!(f, "source = '''\n{}'''", application.source())?;
        writeln!(f, "rows = {:?}", scenario.rows.join(" "))?;
        writeln!(f, "calls = {calls:?}")?;
        if application.schema.contains("ROW LEVEL SECURITY") {
            writeln!(f, "grants = {GRANTS:?}\nrole = {ROLE:?}")?;
        }
        Ok(())
    }
}
