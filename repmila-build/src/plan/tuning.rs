//! The plans that tuning may try.

use std::collections::HashSet;

use repmila_core::__private::{GroupOffer, Grouping, Plan, Remedy, SharedBy, Sharing};
use repmila_core::{Columns, Form, Kind, Level, Read};

use super::mends::with_all_group_locks;
use super::promotions::own_reads;
use super::{Inputs, Offer, Planner, groups};
use crate::project::settings::{GroupLocks, Tune};

/// Every subset of more reads than this would be too many plans to compile in.
const MAX_READS: usize = 5;

/// The plan in force, and then other safe plans that `can_run`. Pins and other services bind those
/// plans, but the lock file does not.
pub fn candidates(
    inputs: Inputs<'_>,
    current: &Plan,
    can_run: impl Fn(&Plan) -> bool,
) -> Vec<Plan> {
    let mut found = vec![current.clone()];
    let group_locks = inputs.project.settings.group_locks;
    // A bridge runs beside other plans, and no other choice has been tested against those.
    if group_locks == GroupLocks::Bridge {
        return found;
    }
    let planner = Planner::new(Inputs { lock: None, ..inputs });
    let search = Search::new(&planner, current);
    let in_force: Vec<_> = promotions_of(current).cloned().collect();
    let mut choices = Vec::new();
    if group_locks == GroupLocks::On {
        let automatic = with_all_group_locks(&planner).map(|plan| plan.sharing);
        for groups in automatic.into_iter().chain(other_group_locks(current)) {
            choices.push((in_force.clone(), groups));
        }
    }
    choices.extend(search.choices.into_iter().map(|required| (required, current.sharing.clone())));
    for (required, listed) in choices {
        if search.limit.is_some_and(|limit| found.len() >= limit) {
            break;
        }
        if found.iter().any(|known| promotions_of(known).eq(&required) && known.sharing == listed) {
            continue;
        }
        let options = planner.options(Offer { required, optional: Vec::new() });
        let groups = GroupOffer { listed, ..groups::offer_nothing(&planner) };
        let Ok(plan) = planner.choose(&options, &groups) else { continue };
        let is_pruned = search.limit.is_some() && found.iter().any(|known| repeats(&plan, known));
        if !is_pruned && can_run(&plan) {
            found.push(plan);
        }
    }
    found
}

/// The group locks to try in place of those in force. A lock can lose to SERIALIZABLE where calls seldom meet, and
/// a lock on a whole table can win where they always do.
fn other_group_locks(current: &Plan) -> Vec<Sharing> {
    let mut with_whole_tables = current.sharing.clone();
    for id in current.workload.ids().filter(|id| current.level(*id) == Level::Serializable) {
        let template = current.workload.template(id);
        let is_written = |table: &String| {
            template.operations().any(|own| own.kind.changes() && own.table == *table)
        };
        for read in
            template.operations().filter(|own| own.kind == Kind::Read && own.variable().is_none())
        {
            if is_written(&read.table) && current.sharing.keys().all(|own| own.table != read.table)
            {
                let whole_table = Grouping { table: read.table.clone(), columns: Columns::new() };
                with_whole_tables.insert(whole_table, SharedBy::Writers);
            }
        }
    }
    vec![Sharing::new(), with_whole_tables]
}

struct Search {
    /// The sets of promotions to try, in order.
    choices: Vec<Vec<Remedy>>,
    /// The most plans to keep. It is `None` if every choice is wanted.
    limit: Option<usize>,
}

impl Search {
    fn new(planner: &Planner<'_>, current: &Plan) -> Self {
        let all = own_reads(planner, planner.workload.promotable_reads());
        let limit = match planner.inputs.project.settings.tune {
            Tune::All if all.len() <= MAX_READS => {
                return Self { choices: in_both_forms(planner, &subsets(&all)), limit: None };
            }
            Tune::All => 2 << MAX_READS,
            Tune::Pruned(limit) => limit,
        };
        let promoted: HashSet<_> = current.promotions().map(|promotion| &promotion.name).collect();
        let mut in_force = all;
        in_force.retain(|read| promoted.contains(&read.name));
        let mut sets = promising_sets(planner, in_force, limit);
        sets.truncate(limit);
        Self { choices: in_both_forms(planner, &sets), limit: Some(limit) }
    }
}

/// The sets of reads that are most worth trying, the best first. As the paper advises, they leave out the
/// reads of columns that nothing writes. They also leave out the reads of functions that only read, unless
/// the plan in force promotes those. The list may stop after the first `limit`.
fn promising_sets(planner: &Planner<'_>, in_force: Vec<Read>, limit: usize) -> Vec<Vec<Read>> {
    let lockable = own_reads(planner, planner.workload.lockable_reads());
    let mut sets = vec![in_force.clone(), Vec::new(), lockable.clone()];
    if lockable.len() <= MAX_READS {
        sets.extend(subsets(&lockable));
        return sets;
    }
    // There are too many subsets, so each function in turn goes without its promotions.
    for of_one_function in in_force.chunk_by(|one, next| one.template == next.template).take(limit)
    {
        sets.push(
            in_force.iter().filter(|read| !of_one_function.contains(read)).cloned().collect(),
        );
    }
    sets.dedup();
    sets
}

/// Every subset of `reads`. Those that need only the earlier reads come first.
fn subsets(reads: &[Read]) -> Vec<Vec<Read>> {
    let mut subsets = vec![Vec::new()];
    for read in reads {
        let mut with_read = subsets.clone();
        for subset in &mut with_read {
            subset.push(read.clone());
        }
        subsets.extend(with_read);
    }
    subsets
}

/// Each set of reads promoted to locks, and then to writes.
fn in_both_forms(planner: &Planner<'_>, sets: &[Vec<Read>]) -> Vec<Vec<Remedy>> {
    let mut choices = Vec::new();
    for reads in sets {
        for form in [Form::Lock, Form::Write] {
            choices.push(reads.iter().map(|read| planner.workload.promotion(read, form)).collect());
        }
    }
    choices
}

fn promotions_of(plan: &Plan) -> impl Iterator<Item = &Remedy> {
    plan.remedies.iter().filter(|remedy| remedy.promotion().is_some())
}

/// Whether an `earlier` plan has the same levels, with promotions of the same form or with none. Of such
/// plans the paper advises the one that promotes the earliest reads, and that one is tried first.
fn repeats(plan: &Plan, earlier: &Plan) -> bool {
    let form = |plan: &Plan| plan.promotions().next().map(|promotion| promotion.form);
    plan.levels == earlier.levels && form(earlier).is_none_or(|own| Some(own) == form(plan))
}
