//! Makes the blueprints that are compiled into the program, for tuning and for test code too.

use std::collections::HashMap;

use repmila_core::__private::Plan;

use super::{Application, Fault};
use crate::plan::{Inputs, candidates};
use crate::running::{Blueprint, PlannedFunction, Running, Surveyed};
use crate::rust::FunctionId;

#[derive(Default)]
pub struct Blueprints {
    /// The plan in force, and then the others that tuning can switch to.
    pub candidates: Vec<Plan>,
    /// Each has one variant for each candidate.
    pub functions: HashMap<FunctionId, Blueprint>,
    /// Why some functions in test code have no blueprint.
    pub faults: Vec<Fault>,
}

impl Blueprints {
    pub fn new(application: &Application, plan: &Plan) -> Self {
        let can_run = |candidate: &Plan| {
            application.under(candidate).into_iter().all(|planned| Running::of(planned).is_ok())
        };
        let candidates = candidates(application.inputs(), plan, can_run);
        let mut blueprints = Self { faults: application.test_faults.clone(), ..Self::default() };
        let surveyed: Vec<_> = candidates.iter().map(Surveyed::new).collect();
        for planned in application.under(plan) {
            blueprints.add(planned, &Vec::from_iter(&surveyed));
        }
        blueprints.candidates = candidates;
        blueprints.add_test_code(application, plan);
        blueprints
    }

    /// Plans the functions in test code beside the real ones, which keep their plan.
    fn add_test_code(&mut self, application: &Application, plan: &Plan) {
        let Some(first_test) = application.tests.first() else { return };
        let functions = [application.functions.as_slice(), &application.tests].concat();
        let lock = application.lock_for(plan);
        let inputs = Inputs { functions: &functions, lock: Some(&lock), ..application.inputs() };
        match application.plan(inputs) {
            Ok(with_tests) => {
                // Tuning does not change how a function in test code runs.
                let surveyed = Surveyed::new(&with_tests);
                let variants = vec![&surveyed; self.candidates.len()];
                for planned in application.planned(&functions, &with_tests) {
                    if planned.function.in_tests {
                        self.add(planned, &variants);
                    }
                }
            }
            Err(faults) => {
                for mut fault in faults {
                    // Only test code may be held up by what test code does.
                    if !application.tests.iter().any(|test| fault.function == Some(test.id)) {
                        fault.function = Some(first_test.id);
                    }
                    self.faults.push(fault);
                }
            }
        }
    }

    fn add(&mut self, planned: PlannedFunction<'_>, plans: &[&Surveyed<'_>]) {
        match Blueprint::new(planned, plans) {
            Ok(blueprint) => {
                self.functions.insert(planned.function.id, blueprint);
            }
            Err(errors) => self.faults.extend(Fault::all_in(planned.function.id, errors)),
        }
    }
}
