//! What `repmila explain` says about one function.

use repmila_core::__private::{Plan, TemplateId};
use repmila_core::Level;

use super::problems::AdviceProblem;
use super::{Adviser, mends};
use crate::base::Problem;
use crate::derive::with_ids;
use crate::plan::{Reason, reason_for_level};
use crate::report::Report;

pub struct Explanation {
    pub name: String,
    pub level: Level,
    /// One sentence that says why the function has that level.
    pub verdict: String,
    /// The counterexample to the next lower level, if there is one.
    pub report: Option<Report>,
    pub remedies: Vec<String>,
}

impl Explanation {
    /// `typed` is the name of a function, or the end of its path if only one function has that.
    pub(crate) fn new(typed: &str, plan: &Plan, adviser: &Adviser<'_>) -> Result<Self, Problem> {
        let id = find_function(typed, adviser)?;
        let name = adviser.name(id);
        let level = plan.level(id);
        let runs = format!("`{name}` runs at {level}");
        let mut report = None;
        let mut remedies = Vec::new();
        let verdict = match reason_for_level(id, plan, adviser.functions) {
            Reason::Lowest => format!("{runs}, the lowest level."),
            Reason::Pinned { lower } => {
                format!("{runs} because it is pinned there. It would be safe at {lower}.")
            }
            Reason::Recorded { lower } => {
                format!("{runs} because the lock file records that. It would be safe at {lower}.")
            }
            Reason::Unsafe { lower, counterexample, locks } => {
                report = Some(adviser.report(&counterexample, &plan.remedies));
                if let Some(locks) = locks {
                    let advice = mends::add_locks(adviser, &locks);
                    remedies.push(format!("to run it at {lower}, {advice}"));
                }
                format!("{}: {runs}, because {lower} allows this", counterexample.anomaly)
            }
        };
        Ok(Self { name: name.to_owned(), level, verdict, report, remedies })
    }
}

fn find_function(typed: &str, adviser: &Adviser<'_>) -> Result<TemplateId, AdviceProblem> {
    let ending = format!("::{typed}");
    let mut with_ending = Vec::new();
    for (id, function) in with_ids(adviser.functions) {
        if adviser.name(id) == typed || function.name() == typed {
            return Ok(id);
        }
        if adviser.name(id).ends_with(&ending) {
            with_ending.push(id);
        }
    }
    if let [only] = with_ending.as_slice() {
        return Ok(*only);
    }
    let known = with_ids(adviser.functions).map(|(id, _)| adviser.name(id).to_owned()).collect();
    Err(AdviceProblem::UnknownFunction { name: typed.to_owned(), known })
}
