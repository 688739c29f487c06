//! The plans that tuning may try.

use repmila_core::{Form, Read};

use super::{Decision, Sources};
use crate::project::settings::Tune;

/// Every subset of more reads than this would be too many plans to compile in.
const MAX_READS: usize = 5;

fn subsets(reads: &[Read]) -> Vec<Vec<Read>> {
    let subset = |mask: usize| {
        reads
            .iter()
            .enumerate()
            .filter(|(bit, _)| mask >> bit & 1 == 1)
            .map(|(_, read)| read.clone())
            .collect()
    };
    (0..1 << reads.len()).map(subset).collect()
}

impl Sources {
    /// The plan in force, then other robust ones. Pins and other services bind them; the lock file
    /// does not.
    pub fn candidates(&self, current: &Decision) -> Vec<Decision> {
        let constraints = self.constraints(&self.members, None);
        let own = |mut reads: Vec<Read>| {
            reads.retain(|read| read.template < self.members.len());
            reads
        };
        let all = own(constraints.base.promotable_reads());
        let (limit, choices) = match self.project.settings.tune {
            Tune::All if all.len() <= MAX_READS => (usize::MAX, subsets(&all)),
            tune => {
                let limit = if let Tune::Pruned(limit) = tune { limit } else { 2 << MAX_READS };
                (limit, pruned(own(constraints.base.lockable_reads()), current, limit))
            }
        };
        let mut found = vec![current.clone()];
        let tries = choices.iter().flat_map(|reads| {
            [Form::Lock, Form::Write]
                .map(|form| reads.iter().map(|read| (read.clone(), form)).collect::<Vec<_>>())
        });
        for promoted in tries.take(limit.saturating_mul(2)) {
            if found.len() >= limit || found.iter().any(|known| known.promoted == promoted) {
                continue;
            }
            let Ok(decision) = constraints.decide(promoted, Vec::new()) else { continue };
            let form = |decision: &Decision| decision.promoted.first().map(|(_, form)| *form);
            // The paper's third guideline: of choices with the same levels, the first one here has the earliest reads.
            let repeats = limit != usize::MAX
                && found.iter().any(|known| {
                    known.levels == decision.levels
                        && [None, form(&decision)].contains(&form(known))
                });
            let wanted =
                !repeats
                    && self.members.iter().enumerate().all(|(position, member)| {
                        self.running(member, position, &decision).is_ok()
                    });
            found.extend(wanted.then_some(decision));
        }
        found
    }
}

/// `reads` leave out tables and functions that are only read, the paper's first two guidelines.
fn pruned(reads: Vec<Read>, current: &Decision, limit: usize) -> Vec<Vec<Read>> {
    let chosen: Vec<_> = current.promoted.iter().map(|(read, _)| read.clone()).collect();
    let mut choices = vec![chosen.clone(), Vec::new(), reads.clone()];
    if reads.len() <= MAX_READS {
        choices.extend(subsets(&reads));
    } else {
        let without = |template: usize| {
            chosen.iter().filter(|read| read.template != template).cloned().collect()
        };
        let mut templates: Vec<_> = chosen.iter().map(|read| read.template).collect();
        templates.dedup();
        choices.extend(templates.into_iter().take(limit).map(without));
        choices.dedup();
    }
    choices
}
