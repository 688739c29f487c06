//! Looks at each template of a workload that was never planned.

use crate::promotion::{drop_spare_locks, is_exposed};
use crate::search::{Index, shorten};
use crate::{Counterexample, Level, Read, Workload};

/// A race in which one template is the one that is interrupted.
#[derive(Debug)]
pub struct Finding {
    /// The race.
    pub counterexample: Counterexample,
    /// Locks that end all such races of the template, if any do.
    pub locks: Option<Vec<Read>>,
    /// The lowest level that does. SERIALIZABLE needs the others in the race there too.
    pub level: Level,
}

/// A finding for each template that can be split at `levels`, which must have a level for each.
pub fn survey(workload: &Workload, levels: &[Level]) -> Vec<Option<Finding>> {
    let templates = workload.templates();
    let (index, reads) = (Index::new(workload), workload.promotable_reads());
    let finding = |position| {
        let mut counterexample = None;
        shorten(&index, position, levels, &mut counterexample);
        let counterexample = counterexample?;
        let mut locks: Vec<_> =
            reads.iter().filter(|read| read.template == position).cloned().collect();
        let enough = !is_exposed(&index, templates, position, &locks, levels);
        if enough {
            drop_spare_locks(&index, templates, &mut locks, levels);
        }
        let mut raised = levels.to_vec();
        raised[position] = raised[position].max(Level::RepeatableRead);
        let exposed = is_exposed(&index, templates, position, &[], &raised);
        let level = if exposed { Level::Serializable } else { raised[position] };
        Some(Finding { counterexample, locks: enough.then_some(locks), level })
    };
    (0..templates.len()).map(finding).collect()
}
