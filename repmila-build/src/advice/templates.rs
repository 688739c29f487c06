//! Advice on a file of templates, which has no SQL and no settings to change.

use repmila_core::__private::Remedy;
use repmila_core::{Level, Workload};

/// Only a blind spot keeps templates from being safe when all are at SERIALIZABLE.
pub fn for_templates_at_any_levels() -> Vec<String> {
    vec!["lock the rows before that step, and mark its operation `probed`".to_owned()]
}

/// The changes that make a workload safe, where these levels do not. Each has been tried.
pub fn for_templates_at(workload: &Workload, levels: &[Level]) -> Vec<String> {
    [by_locks(workload, levels), by_raising(workload, levels)].into_iter().flatten().collect()
}

fn by_locks(workload: &Workload, levels: &[Level]) -> Option<String> {
    let locks = workload.locks_that_mend(levels, workload.templates().len())?;
    let reads: Vec<_> =
        locks.iter().filter_map(Remedy::promotion).map(|own| format!("`{}`", own.name)).collect();
    Some(format!("promote {} from R to L", reads.join(" and ")))
}

fn by_raising(workload: &Workload, levels: &[Level]) -> Option<String> {
    let mut raised = levels.to_vec();
    let mut steps = Vec::new();
    for (id, lowest) in workload.ids().zip(workload.lowest().ok()?) {
        if lowest > levels[id.0] {
            raised[id.0] = lowest;
            steps.push(format!("`{}` to {lowest}", workload.template(id).name));
        }
    }
    if workload.find_cycle(&raised).is_some() {
        return None;
    }
    Some(format!("raise {}", steps.join(", ")))
}
