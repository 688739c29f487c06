//! Looks at each template of a workload that was never planned.

use crate::remedy::{Remedy, is_exposed, needed};
use crate::search::{Index, shorten};
use crate::simulate::{Latitude, confirm};
use crate::template::TemplateId;
use crate::{Counterexample, Level, Workload};

/// A counterexample that starts in one template, and what would rule out all that start there.
#[derive(Debug)]
pub struct Finding {
    /// The template is its first transaction, the one that is interrupted.
    pub counterexample: Counterexample,
    /// Row locks in the template that rule them out, if any do.
    pub locks: Option<Vec<Remedy>>,
    /// The lowest level of the template that rules them out. If that is SERIALIZABLE, the other
    /// transactions of the counterexample need it too.
    pub level: Level,
}

/// For each template, a finding if a cycle can start in it. `levels` has a level for each template.
pub fn survey(workload: &Workload, levels: &[Level]) -> Vec<Option<Finding>> {
    let index = Index::new(workload);
    let locks = workload.locks(&workload.promotable_reads());
    workload.ids().map(|id| finding(workload, &index, id, &locks, levels)).collect()
}

fn finding(
    workload: &Workload,
    index: &Index<'_>,
    id: TemplateId,
    all_locks: &[Remedy],
    levels: &[Level],
) -> Option<Finding> {
    let mut counterexample = None;
    shorten(index, id.0, levels, &mut counterexample);
    let counterexample = confirm(workload, levels, &counterexample?, Latitude::SameSplit);

    let own_locks: Vec<_> = all_locks.iter().filter(|lock| lock.template == id).cloned().collect();
    let locks = if is_exposed(index, id, &own_locks, levels) {
        None
    } else {
        Some(needed(index, own_locks, levels))
    };

    let mut raised = levels.to_vec();
    raised[id.0] = raised[id.0].max(Level::RepeatableRead);
    let level =
        if is_exposed(index, id, &[], &raised) { Level::Serializable } else { raised[id.0] };
    Some(Finding { counterexample, locks, level })
}
