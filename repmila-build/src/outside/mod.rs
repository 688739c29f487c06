//! Statements that no transaction function manages.
//!
//! Two sources are held against each other. The evaluator says which statements it saw sent, and on
//! what. The census says which strings an item can reach. A string that the evaluator cannot account
//! for is taken to be sent outside the transaction.

mod reading;
mod review;
mod survey;
mod tables;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use review::{Escape, Sql};
use survey::{Inputs, Reached, Survey};
use tables::{Tables, Touched};

use crate::base::files::Files;
use crate::base::{Diagnostic, Location, Problem};
use crate::plan::{Decision, Fault, Sources};
use crate::rust::census::Census;
use crate::rust::{FunctionId, Trace};

#[derive(Default)]
pub struct Outside {
    pub traces: HashMap<FunctionId, Trace>,
    /// Warnings that rest on a name alone. They never stop a build.
    pub guesses: Vec<Diagnostic>,
    /// `None` until the bodies have been checked.
    checked: Option<(Survey, Tables)>,
}

impl Outside {
    /// An error for each function that reaches the workload's tables other than through its `Tx`.
    pub fn bypasses(&mut self, sources: &mut Sources, files: &mut Files) -> Vec<Fault> {
        let mut survey = match Census::take(&sources.project.packages, files) {
            Ok(census) => Survey::new(census, &sources.program),
            Err(errors) => return errors.into_iter().map(|error| (None, error)).collect(),
        };
        let mut tables = Tables::of_workload(sources);
        let folder = &sources.project.folder;
        let mut inputs = Inputs { program: &sources.program, traces: &mut self.traces, files };
        let mut faults = Vec::new();
        for member in &sources.members {
            // What is sure comes before what is guessed, so the first is the one to report.
            for reached in survey.reached_by_body(member.id, &mut inputs) {
                let touched = tables.touched(&reached.stray.sql, &mut sources.models);
                let Some(table) = touched.first_that_changes() else { continue };
                let diagnostic = bypass(&reached, table, folder);
                match reached.guess {
                    Some(_) => self.guesses.push(diagnostic),
                    None => faults.push((Some(member.id), diagnostic)),
                }
                break;
            }
        }
        self.checked = Some((survey, tables));
        faults
    }

    /// Every statement on an analysed table that can be sent outside a transaction function.
    pub fn unmanaged(
        &mut self,
        sources: &mut Sources,
        decision: &Decision,
        files: &mut Files,
    ) -> Vec<Diagnostic> {
        let Some((survey, tables)) = &mut self.checked else { return Vec::new() };
        tables.track(decision);
        let mut inputs = Inputs { program: &sources.program, traces: &mut self.traces, files };
        let all = survey.reached_by_anything(&mut inputs);

        // A helper that is handed its SQL shows no text by itself. Its callers show what it sends.
        let sends = self.traces.values().flat_map(|trace| &trace.sends);
        let filled_in: HashSet<_> =
            sends.filter(|send| send.site.sql.is_some()).map(|send| &send.site.location).collect();

        let mut places: BTreeMap<Location, (Reached, Touched)> = BTreeMap::new();
        for reached in all {
            if reached.stray.sql == Sql::FromCaller && filled_in.contains(&reached.stray.location) {
                continue;
            }
            let touched = tables.touched(&reached.stray.sql, &mut sources.models);
            match places.get_mut(&reached.stray.location) {
                Some((_, others)) if reached.guess.is_none() => others.add(&touched),
                None if !touched.is_empty() => {
                    places.insert(reached.stray.location.clone(), (reached, touched));
                }
                Some(_) | None => {}
            }
        }
        let mut listed = Vec::new();
        for (reached, touched) in places.into_values() {
            let diagnostic = unmanaged(&reached, &touched, &sources.project.folder);
            match reached.guess {
                Some(_) => self.guesses.push(diagnostic),
                None => listed.push(diagnostic),
            }
        }
        listed
    }
}

fn bypass(reached: &Reached, table: &str, folder: &Path) -> Diagnostic {
    let reaches = match reached.stray.sql {
        Sql::Built | Sql::FromCaller => "is built at run time, and may reach",
        Sql::Statement(_) | Sql::String(_) => "reaches",
    };
    let mut message = format!(
        "the statement at {} {reaches} `{table}` outside this function's transaction",
        reached.stray.location.shown(folder)
    );
    let mut help = "run it on `&mut *tx`, or move it out of the function".to_owned();
    if let Some(guess) = &reached.guess {
        message = format!("if {}, {message}", guessed(guess, folder));
        help = format!("if it is, {help}\n{SETTLE_A_GUESS}");
    }
    Problem::uncoded(message, help).at(reached.entry.clone())
}

fn unmanaged(reached: &Reached, touched: &Touched, folder: &Path) -> Diagnostic {
    let touches = touched.described();
    let mut message = format!("this statement is outside the guarantee and {touches}");
    let mut help = "move it into a `#[transaction]` function, or list what it touches under \
        `ignore` in repmila.toml"
        .to_owned();
    if let Some(guess) = &reached.guess {
        message = format!("if {}, {message}", guessed(guess, folder));
        help = format!("if it is, {help}\n{SETTLE_A_GUESS}");
    } else if let Some(through) = &reached.through {
        let at = through.at.shown(folder);
        help = format!("`{}` is used with no `Tx` at {at}\n{help}", through.name);
    }
    Problem::uncoded(message, help).at(reached.stray.location.clone())
}

const SETTLE_A_GUESS: &str = "if it is not, write out the type of the value that it is called on";

fn guessed(guess: &Escape, folder: &Path) -> String {
    format!(
        "`{}` at {} is the one at {}, which is a guess from its name",
        guess.name,
        guess.at.shown(folder),
        guess.defined.shown(folder)
    )
}
