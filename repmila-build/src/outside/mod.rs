//! Statements that no transaction function manages.
//!
//! Two sources are held against each other. The evaluator says which statements it saw sent, and on
//! what. The census says which strings an item can reach. A string that the evaluator cannot account
//! for is taken to be sent outside the transaction.

mod problems;
mod reading;
mod review;
mod survey;
mod tables;

use std::collections::{BTreeMap, HashMap, HashSet};

use repmila_core::__private::Plan;
use review::Sql;
use survey::{Evaluator, Reached, Survey};
use tables::{Tables, Touched};

use crate::base::files::Files;
use crate::base::{Diagnostic, Location};
use crate::derive::{Models, TransactionFunction};
use crate::lockfile::ForeignFunction;
use crate::project::Project;
use crate::rust::census::Census;
use crate::rust::{FunctionId, Program, Trace};

/// The application whose statements are to be accounted for.
pub struct Subject<'a> {
    pub project: &'a Project,
    pub program: &'a Program,
    pub models: &'a mut Models,
    pub functions: &'a [TransactionFunction],
    pub others: &'a [ForeignFunction],
}

pub struct Outside {
    /// Warnings that rest on a name alone. They never stop a build.
    pub guesses: Vec<Diagnostic>,
    traces: HashMap<FunctionId, Trace>,
    survey: Survey,
    tables: Tables,
}

impl Outside {
    /// `traces` are those of the transaction functions.
    pub fn new(
        subject: &Subject<'_>,
        traces: HashMap<FunctionId, Trace>,
        files: &mut Files,
    ) -> Result<Self, Vec<Diagnostic>> {
        let census = Census::take(&subject.project.packages, files)?;
        let own = subject.functions.iter().map(|function| &function.derived.template);
        let foreign = subject.others.iter().map(|other| &other.template);
        Ok(Self {
            guesses: Vec::new(),
            traces,
            survey: Survey::new(census, subject.program),
            tables: Tables::of_templates(own.chain(foreign)),
        })
    }

    /// An error for each statement by which a function reaches the workload's tables other than through
    /// its `Tx`.
    pub fn bypasses(
        &mut self,
        Subject { project, program, models, functions, .. }: Subject<'_>,
        files: &mut Files,
    ) -> Vec<(FunctionId, Diagnostic)> {
        let mut evaluator = Evaluator { program, traces: &mut self.traces, files };
        let mut errors = Vec::new();
        for function in functions {
            let mut reported_lines = HashSet::new();
            for reached in self.survey.reached_by_body(function.id, &mut evaluator) {
                let touched = self.tables.touched(&reached.stray.sql, models);
                let Some(table) = touched.first_that_changes() else { continue };
                // One line can lead to many statements. Only the first is reported, and the sure ones come first.
                if !reported_lines.insert(reached.entry.line) {
                    continue;
                }
                let diagnostic = problems::bypass(&reached, table, &project.folder);
                match reached.guess {
                    Some(_) => self.guesses.push(diagnostic),
                    None => errors.push((function.id, diagnostic)),
                }
            }
        }
        errors
    }

    /// Every statement on an analysed table that can be sent outside a transaction function. Call
    /// [`Self::bypasses`] first, which accounts for the statements inside them.
    pub fn unmanaged(
        &mut self,
        Subject { project, program, models, .. }: Subject<'_>,
        plan: &Plan,
        files: &mut Files,
    ) -> Vec<Diagnostic> {
        self.tables.track(plan);
        let mut evaluator = Evaluator { program, traces: &mut self.traces, files };
        let all = self.survey.reached_by_anything(&mut evaluator);

        // A helper that is handed its SQL shows no text by itself. Its callers show what it sends.
        let sends = self.traces.values().flat_map(|trace| &trace.sends);
        let filled_in: HashSet<_> =
            sends.filter(|send| send.site.sql.is_some()).map(|send| &send.site.location).collect();

        let mut places: BTreeMap<Location, (Reached, Touched)> = BTreeMap::new();
        for reached in all {
            if reached.stray.sql == Sql::FromCaller && filled_in.contains(&reached.stray.location) {
                continue;
            }
            let touched = self.tables.touched(&reached.stray.sql, models);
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
            let diagnostic = problems::unmanaged(&reached, &touched, &project.folder);
            match reached.guess {
                Some(_) => self.guesses.push(diagnostic),
                None => listed.push(diagnostic),
            }
        }
        listed
    }
}
