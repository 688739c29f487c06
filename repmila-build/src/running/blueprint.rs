//! All that the run time is told about each function, as plain data.
//!
//! These types mirror those of `repmila_sqlx::__private`, and `emit` only spells them as Rust.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use repmila_core::__private::leaves;

use super::Running;
use super::automaton::{Waypoint, automaton};
use super::lookups::{Lookup, lookups};
use super::sight::{Changes, Rewriting, Sights};
use crate::base::Diagnostic;
use crate::derive::Derived;
use crate::plan::{Decision, Fault, Member, Sources};
use crate::rust::FunctionId;

/// The plan of one function.
#[derive(Clone, Debug)]
pub struct Blueprint {
    pub name: String,
    pub statements: Vec<PlannedStatement>,
    pub waypoints: Vec<Waypoint>,
    pub tables: Vec<TableUse>,
    /// One for each decision that the function can run under.
    pub variants: Vec<Variant>,
}

/// One distinct SQL text of a function.
#[derive(Clone, Debug)]
pub struct PlannedStatement {
    /// `None` for text that is built at run time.
    pub sql: Option<String>,
    /// The body can send this text from a place that is on no path to a commit.
    pub on_error_path: bool,
    /// It may take an advisory lock that a rollback does not release.
    pub takes_session_lock: bool,
    pub lookups: Vec<Lookup>,
}

/// A table that a function reads or changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TableUse {
    pub name: String,
    pub changes: bool,
}

/// How a function runs under one decision.
#[derive(Clone, Debug)]
pub struct Variant {
    pub running: Running,
    /// The function can be on a cycle of lock waits.
    pub may_deadlock: bool,
    /// One entry for each statement.
    pub sights: Vec<Sights>,
}

/// The plans of all annotated functions, those in test code included.
#[derive(Default)]
pub struct Blueprints {
    /// The decision in force, and then the others that tuning can switch to.
    pub candidates: Vec<Decision>,
    pub functions: HashMap<FunctionId, Blueprint>,
    /// Why some functions have no plan.
    pub faults: Vec<Fault>,
}

/// A decision, with what is worked out once for all its functions.
struct Surveyed<'a> {
    decision: &'a Decision,
    may_deadlock: Vec<bool>,
    changes: Changes,
}

impl<'a> Surveyed<'a> {
    fn new(decision: &'a Decision) -> Self {
        let workload = &decision.workload;
        Self { decision, may_deadlock: workload.may_deadlock(), changes: Changes::of(workload) }
    }
}

impl Sources {
    /// The plans of the members, in their order, each with the one variant of `decision`.
    pub fn blueprints_under(&self, decision: &Decision) -> Result<Vec<Blueprint>, Diagnostic> {
        let surveyed = Surveyed::new(decision);
        let members = self.members.iter().enumerate();
        members.map(|(position, member)| self.blueprint(member, position, &[&surveyed])).collect()
    }

    /// The plans that are compiled into the program, each with a variant for every candidate.
    pub fn blueprints(&self, decision: &Decision) -> Blueprints {
        let candidates = self.candidates(decision);
        let mut all = Blueprints { faults: self.test_faults.clone(), ..Blueprints::default() };
        let surveyed: Vec<_> = candidates.iter().map(Surveyed::new).collect();
        self.add_blueprints(&mut all, &self.members, 0, &Vec::from_iter(&surveyed));

        if let Some(first_test) = self.tests.first() {
            match self.plan_tests(decision) {
                Ok(with_tests) => {
                    // Tuning does not change how a function in test code runs.
                    let surveyed = Surveyed::new(&with_tests);
                    let variants = vec![&surveyed; candidates.len()];
                    self.add_blueprints(&mut all, &self.tests, self.members.len(), &variants);
                }
                Err((owner, error)) => {
                    // Only test code may be held up by what test code does.
                    let test = owner.filter(|owner| self.program[*owner].place.test_only);
                    all.faults.push((Some(test.unwrap_or(first_test.id)), error));
                }
            }
        }
        all.candidates = candidates;
        all
    }

    /// The templates of `members` start at `first_position` in each decision's workload.
    fn add_blueprints(
        &self,
        all: &mut Blueprints,
        members: &[Member],
        first_position: usize,
        decisions: &[&Surveyed<'_>],
    ) {
        for (position, member) in (first_position..).zip(members) {
            match self.blueprint(member, position, decisions) {
                Ok(blueprint) => drop(all.functions.insert(member.id, blueprint)),
                Err(error) => all.faults.push((Some(member.id), error)),
            }
        }
    }

    fn blueprint(
        &self,
        member: &Member,
        position: usize,
        decisions: &[&Surveyed<'_>],
    ) -> Result<Blueprint, Diagnostic> {
        let derived = &member.derived;
        let variants = decisions.iter().map(|surveyed| self.variant(member, position, surveyed));
        Ok(Blueprint {
            name: derived.template.name.clone(),
            statements: self.planned_statements(derived),
            waypoints: automaton(derived, &self.models.ignore, &self.project.folder),
            tables: self.tables_of(derived),
            variants: variants.collect::<Result<_, _>>()?,
        })
    }

    fn planned_statements(&self, derived: &Derived) -> Vec<PlannedStatement> {
        let can_commit: BTreeSet<_> =
            leaves(&derived.flow).iter().map(|sent| sent.send.0).collect();
        let on_error_paths: BTreeSet<_> = (0..derived.sends.len())
            .filter(|send| !can_commit.contains(send))
            .filter_map(|send| derived.statement_of[send])
            .collect();
        let mut planned = Vec::new();
        for (position, statement) in derived.statements.iter().enumerate() {
            let is_dynamic = statement.sql.is_none();
            planned.push(PlannedStatement {
                sql: statement.sql.as_deref().map(str::to_owned),
                on_error_path: on_error_paths.contains(&position),
                takes_session_lock: is_dynamic || statement.effects.traits.takes_session_lock,
                lookups: lookups(&statement.effects, derived, &self.models.schema),
            });
        }
        planned
    }

    fn tables_of(&self, derived: &Derived) -> Vec<TableUse> {
        // The template lacks the paths to an `Err`, and the statements lack a trusted template's SQL.
        let of_statements =
            derived.statements.iter().flat_map(|statement| statement.effects.operations());
        let mut tables: BTreeMap<&str, bool> = BTreeMap::new();
        for operation in derived.template.operations().chain(of_statements) {
            if !self.models.ignore.has_table(&operation.table) {
                *tables.entry(&operation.table).or_default() |= operation.kind.changes();
            }
        }
        tables.into_iter().map(|(name, changes)| TableUse { name: name.into(), changes }).collect()
    }

    fn variant(
        &self,
        member: &Member,
        position: usize,
        surveyed: &Surveyed<'_>,
    ) -> Result<Variant, Diagnostic> {
        let promoted = promoted_statements(surveyed.decision, position);
        let mut sights = Vec::new();
        for (text, statement) in member.derived.statements.iter().enumerate() {
            let rewriting =
                if promoted.contains(&text) { Rewriting::Promoted } else { Rewriting::AsWritten };
            sights.push(surveyed.changes.sights(statement, rewriting, &self.models.ignore));
        }
        Ok(Variant {
            running: self.running(member, position, surveyed.decision)?,
            may_deadlock: surveyed.may_deadlock[position],
            sights,
        })
    }
}

/// The positions of a function's statements whose read is promoted.
fn promoted_statements(decision: &Decision, position: usize) -> BTreeSet<usize> {
    let operations: Vec<_> = decision.workload.templates()[position].operations().collect();
    let promoted = decision.promoted_in(position).flat_map(|(read, _)| &read.operations);
    promoted
        .filter_map(|&operation| operations[operation].origin)
        .map(|at| at.statement.0)
        .collect()
}
