//! Makes a finding smaller for as long as it keeps its fault. Each candidate is planned afresh.

use crate::Result;
use crate::application::{Block, Callee, Promote, Step};
use crate::campaign::{Campaign, Finding};
use crate::case::Case;
use crate::planned::Planned;

impl Campaign {
    pub async fn shrink(&mut self, mut finding: Finding) -> Result<Finding> {
        let tally = std::mem::take(&mut self.tally);
        // After a success the search goes on from the same place, and ends after a whole round of failures.
        let mut position = 0;
        let mut failures = 0;
        loop {
            let mut cases = smaller_cases(&finding.case);
            if failures >= cases.len() {
                break;
            }
            position %= cases.len();
            match self.retry(cases.swap_remove(position)).await? {
                Some(smaller)
                    if smaller.fault == finding.fault && smaller.breakage == finding.breakage =>
                {
                    finding = smaller;
                    failures = 0;
                }
                _ => {
                    position += 1;
                    failures += 1;
                }
            }
        }
        self.tally = tally;
        Ok(finding)
    }

    async fn retry(&mut self, case: Case) -> Result<Option<Finding>> {
        let Case { application, scenario, schedule } = case;
        let Ok(planned) = Planned::new(&application)? else { return Ok(None) };
        let Some(levels) = self.levels(&application, &planned)? else { return Ok(None) };
        // The candidate may lack a definition that another one needs.
        if self.stage.install(&application).await.is_err() {
            return Ok(None);
        }
        self.explore(&application, &planned, &levels, &scenario, vec![schedule]).await
    }
}

fn smaller_cases(case: &Case) -> Vec<Case> {
    let mut cases = [
        fewer_calls(case),
        fewer_functions(case),
        shorter_bodies(case),
        fewer_definitions(case),
        fewer_rows(case),
    ]
    .concat();
    cases.retain(|case| case.application.binds_what_it_uses());
    if case.application.promote == Promote::Auto {
        cases.push(changed(case, |case| case.application.promote = Promote::None));
    }
    cases
}

fn changed(case: &Case, change: impl FnOnce(&mut Case)) -> Case {
    let mut case = case.clone();
    change(&mut case);
    case
}

fn fewer_calls(case: &Case) -> Vec<Case> {
    let without = |call| {
        changed(case, |case| {
            case.scenario.calls.remove(call);
            case.schedule.retain(|turn| *turn != call);
            case.schedule.iter_mut().for_each(|turn| close_gap(turn, call));
        })
    };
    match case.scenario.calls.len() {
        1 => Vec::new(),
        count => (0..count).map(without).collect(),
    }
}

fn fewer_functions(case: &Case) -> Vec<Case> {
    let is_unused = |function: &usize| {
        case.scenario.calls.iter().all(|call| call.function != *function)
            && !case.application.calls(Callee::Function(*function))
    };
    let without = |unused| {
        changed(case, |Case { application, scenario, .. }| {
            application.functions.remove(unused);
            scenario.calls.iter_mut().for_each(|call| close_gap(&mut call.function, unused));
            let helpers = application.helpers.iter_mut().flat_map(|helper| &mut helper.bodies);
            for body in application.functions.iter_mut().chain(helpers) {
                renumber_functions(body, unused);
            }
        })
    };
    (0..case.application.functions.len()).filter(is_unused).map(without).collect()
}

/// Corrects a position in a list from which the item at `removed` has gone.
fn close_gap(position: &mut usize, removed: usize) {
    if *position > removed {
        *position -= 1;
    }
}

fn renumber_functions(block: &mut Block, removed: usize) {
    for step in block {
        if let Step::Call(invocation, _) = step
            && let Callee::Function(number) = &mut invocation.callee
        {
            close_gap(number, removed);
        }
        step.blocks_mut().iter_mut().for_each(|inner| renumber_functions(inner, removed));
    }
}

fn shorter_bodies(case: &Case) -> Vec<Case> {
    let mut cases = Vec::new();
    for (number, body) in case.application.functions.iter().enumerate() {
        for smaller in smaller_blocks(body) {
            cases.push(changed(case, |case| case.application.functions[number] = smaller));
        }
    }
    for (number, helper) in case.application.helpers.iter().enumerate() {
        if !case.application.calls(Callee::Helper(number)) {
            continue;
        }
        for (position, body) in helper.bodies.iter().enumerate() {
            for smaller in smaller_blocks(body) {
                cases.push(changed(case, |case| {
                    case.application.helpers[number].bodies[position] = smaller
                }));
            }
        }
    }
    cases
}

/// Comments stay. Tables stay, since the rows name them. So do indexes and constraints if ON CONFLICT may need one.
fn fewer_definitions(case: &Case) -> Vec<Case> {
    let may_go = |definition: &&str| {
        let is_arbiter = definition.contains("UNIQUE") && case.application.sends("ON CONFLICT (");
        !definition.starts_with("CREATE TABLE") && !definition.starts_with("--") && !is_arbiter
    };
    let without = |definition| {
        let schema = case.application.schema.replacen(&format!("{definition}\n"), "", 1);
        changed(case, |case| case.application.schema = schema)
    };
    case.application.schema.lines().filter(may_go).map(without).collect()
}

fn fewer_rows(case: &Case) -> Vec<Case> {
    // Rows are loaded with the foreign keys switched off, so a parent must stay.
    let may_go = |row: &usize| {
        let table = case.scenario.rows[*row].split(' ').nth(2).unwrap_or_default();
        !case.application.schema.contains(&format!("REFERENCES {table}"))
    };
    let without = |row| changed(case, |case| drop(case.scenario.rows.remove(row)));
    (0..case.scenario.rows.len()).filter(may_go).map(without).collect()
}

fn smaller_blocks(block: &Block) -> Vec<Block> {
    let mut blocks = Vec::new();
    for (position, step) in block.iter().enumerate() {
        let with = |steps: &[_]| [&block[..position], steps, &block[position + 1..]].concat();
        blocks.push(with(&[]));
        for (branch, inner) in step.blocks().iter().enumerate() {
            // A loop's body may use `item`, `break` or `continue`.
            if !step.is_loop() && !inner.is_empty() {
                blocks.push(with(inner));
            }
            for smaller in smaller_blocks(inner) {
                let mut step = step.clone();
                step.blocks_mut()[branch] = smaller;
                blocks.push(with(&[step]));
            }
        }
    }
    blocks
}
