//! Runs the stages of the build in order, for a crate and the crates that are joined to it.
//!
//! [`Analysis::of`] reads the [`Application`], plans it, and looks for statements outside the plan.

mod analysis;
mod blueprints;
mod messages;
mod reading;

pub use analysis::{Analysis, Recorded};
pub use blueprints::Blueprints;
pub use messages::{Fault, FaultKind};
use repmila_core::__private::Plan;

use crate::advice::{self, Adviser};
use crate::derive::{Models, TransactionFunction, with_ids};
use crate::lockfile::{ForeignFunction, Lock};
use crate::plan::{self, Inputs, Unplanned};
use crate::project::Project;
use crate::running::{PlannedFunction, Running};
use crate::rust::{FunctionId, Program};

/// All that has been read from the user's files.
pub struct Application {
    pub project: Project,
    pub program: Program,
    pub models: Models,
    /// The transaction functions, sorted by name so that every joined crate arrives at the same plan.
    pub functions: Vec<TransactionFunction>,
    /// The transaction functions in test code, which are planned after the others.
    pub tests: Vec<TransactionFunction>,
    /// The errors in test code. They stop only a build that compiles that code.
    pub test_faults: Vec<Fault>,
    pub others: Vec<ForeignFunction>,
    pub lock: Option<Lock>,
}

impl Application {
    /// The inputs for a plan of the transaction functions that no lock file binds.
    pub fn inputs(&self) -> Inputs<'_> {
        Inputs {
            project: &self.project,
            functions: &self.functions,
            others: &self.others,
            lock: None,
            stored: self.lock.as_ref(),
        }
    }

    /// The lock file that records a plan of the transaction functions.
    pub fn lock_for(&self, plan: &Plan) -> Lock {
        Lock::of_plan(plan, &self.functions, &self.models)
    }

    /// Each transaction function under a plan.
    pub fn under<'a>(&'a self, plan: &'a Plan) -> Vec<PlannedFunction<'a>> {
        self.planned(&self.functions, plan)
    }

    /// Whether a function is in the crate that was asked about, and not in one that is joined to it.
    pub fn is_in_own_crate(&self, function: FunctionId) -> bool {
        *self.program[function].place.folder == self.project.folder
    }

    /// `functions` are those that the plan was made for.
    fn planned<'a>(
        &'a self,
        functions: &'a [TransactionFunction],
        plan: &'a Plan,
    ) -> Vec<PlannedFunction<'a>> {
        let Self { project, models, .. } = self;
        let planned = |(id, function)| PlannedFunction { function, id, plan, project, models };
        with_ids(functions).map(planned).collect()
    }

    /// A safe plan under which every function can run, or all the reasons why there is none.
    fn plan(&self, inputs: Inputs<'_>) -> Result<Plan, Vec<Fault>> {
        let plan = plan::plan(inputs).map_err(|unplanned| self.faults_of(unplanned, inputs))?;
        let mut faults = Vec::new();
        for planned in self.planned(inputs.functions, &plan) {
            if let Err(errors) = Running::of(planned) {
                faults.extend(Fault::all_in(planned.function.id, errors));
            }
        }
        if faults.is_empty() { Ok(plan) } else { Err(faults) }
    }

    fn faults_of(&self, unplanned: Unplanned, inputs: Inputs<'_>) -> Vec<Fault> {
        match unplanned {
            Unplanned::UnknownReads(reads) => {
                reads.into_iter().map(|read| advice::unknown_read(read).into()).collect()
            }
            Unplanned::UnknownGroups(groups) => {
                groups.into_iter().map(|group| advice::unknown_group(group).into()).collect()
            }
            Unplanned::Unsafe(diagnosis) => vec![Fault {
                function: diagnosis.culprit.map(|culprit| inputs.functions[culprit.0].id),
                diagnostic: Adviser::new(inputs, &self.models.schema).unsafe_plan(&diagnosis),
                kind: FaultKind::Unsafe,
            }],
        }
    }
}
