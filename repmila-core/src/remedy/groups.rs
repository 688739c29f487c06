//! Chooses group locks, on top of the remedies that [`choose`] takes by itself.
//!
//! A lock for a read serves its own template, so it is optional like a row lock. It works only if the writers take
//! part. So the search first gives every writer all the locks that it might need, and afterwards takes back those
//! whose readers have gone.

use std::collections::{BTreeMap, BTreeSet};

use super::group_offers::Offers;
use super::sharing::{share, sharing_of};
use super::{Action, NoPlan, Options, Plan, Remedy, Sharing, choose};
use crate::template::{GroupRole, Grouping, Hold, TemplateId};
use crate::{Counterexample, Level, Workload};

type Chosen = Result<Plan, Box<NoPlan>>;

/// The group locks that a plan may add. Those that a template must keep are among the required remedies.
#[derive(Clone, Debug, Default)]
pub struct GroupOffer {
    /// The templates that may be given group locks.
    pub free: BTreeSet<TemplateId>,
    /// The groupings that the lock file or another service already uses.
    pub in_use: Sharing,
    /// The groupings that each template has read under so far. A change of grouping needs a deploy in between, so
    /// these are kept for as long as they do.
    pub earlier: BTreeMap<TemplateId, Vec<Grouping>>,
    /// The side that has shared each grouping's locks so far.
    pub earlier_sharing: Sharing,
    /// Every writer takes the locks of these groupings, and a reader does if that lowers its level.
    pub listed: Sharing,
    /// Further groupings are taken where they bring a function off SERIALIZABLE, or give a plan where there is none.
    pub automatic: bool,
}

/// Like `choose`, with group locks.
pub fn choose_with_group_locks(
    workload: &Workload,
    options: &Options,
    offer: &GroupOffer,
    on_demand: &dyn Fn(&Counterexample) -> Vec<Remedy>,
) -> Chosen {
    let search = Search { workload, options, offer, on_demand, offers: Offers::new(workload) };
    let mut readers = BTreeSet::new();
    if !offer.listed.is_empty() {
        readers.extend(offer.free.iter().filter(|id| search.may_lock_reads(**id)));
    }
    let mut best = search.with_readers(&readers);
    if !offer.automatic {
        return best;
    }
    loop {
        let mut more = in_need(&best);
        more.retain(|id| {
            !readers.contains(id) && search.may_lock_reads(*id) && !search.reads_of(*id).is_empty()
        });
        if more.is_empty() {
            return best;
        }
        readers.extend(more);
        let next = search.with_readers(&readers);
        if let Ok(plan) = &best
            && !next
                .as_ref()
                .is_ok_and(|next| is_no_higher(next, plan) && next.levels != plan.levels)
        {
            return best;
        }
        best = next;
    }
}

/// The plan to run during a deploy between `grouped` and `plain`, which has no group locks.
///
/// To be safe beside `plain`, it has the levels of that plan. To be safe beside `grouped`, its writers take their
/// group locks. A group lock comes too late for a snapshot, so its readers lock their whole table before they take
/// one.
pub fn choose_bridge(
    workload: &Workload,
    options: &Options,
    [plain, grouped]: [&Plan; 2],
    on_demand: &dyn Fn(&Counterexample) -> Vec<Remedy>,
) -> Chosen {
    let floors: Vec<_> = plain.levels.iter().zip(&grouped.levels).map(|(a, b)| *a.max(b)).collect();
    let mut required = [plain.remedies.as_slice(), &grouped.remedies].concat();
    for Remedy { template, action, .. } in &mut required {
        if let Action::LockGroup(lock) = action
            && lock.role == GroupRole::Read
            && floors[template.0] != Level::ReadCommitted
        {
            lock.hold = Hold::Table;
        }
    }
    let options = Options { fixed: options.fixed.clone(), floors, required, optional: Vec::new() };
    let bridge = choose(workload, options, on_demand)?;
    Ok(Plan { sharing: grouped.sharing.clone(), ..bridge })
}

/// The templates at SERIALIZABLE, or else those that keep there from being a plan.
fn in_need(chosen: &Chosen) -> Vec<TemplateId> {
    match chosen {
        Ok(plan) => {
            plan.workload.ids().filter(|id| plan.level(*id) == Level::Serializable).collect()
        }
        Err(failure) => {
            failure.counterexample.transactions.iter().map(|own| own.template_id()).collect()
        }
    }
}

fn is_no_higher(plan: &Plan, other: &Plan) -> bool {
    plan.levels.iter().zip(&other.levels).all(|(own, other)| own <= other)
}

struct Search<'a> {
    workload: &'a Workload,
    options: &'a Options,
    offer: &'a GroupOffer,
    on_demand: &'a dyn Fn(&Counterexample) -> Vec<Remedy>,
    offers: Offers<'a>,
}

impl Search<'_> {
    /// A function that only reads does as well with a snapshot, which makes nobody wait.
    fn may_lock_reads(&self, id: TemplateId) -> bool {
        let fixed = self.options.fixed.get(id.0).copied().flatten();
        self.offer.free.contains(&id)
            && fixed.is_none_or(|level| level == Level::ReadCommitted)
            && !self.workload.template(id).is_read_only()
    }

    /// The locks that the reads of a template could take. Of two that would each do, the earlier one is kept.
    fn reads_of(&self, id: TemplateId) -> Vec<Remedy> {
        let among = |all| self.offers.on_tables_of(id, all).into_iter().map(|(own, _)| own.clone());
        let mut groupings: Vec<Grouping> = among(&self.offer.listed).collect();
        if self.offer.automatic {
            groupings.extend(self.offer.earlier.get(&id).into_iter().flatten().cloned());
            groupings.extend(among(&self.offer.in_use));
            groupings.extend(self.offers.groupings_for(id));
        }
        let mut remedies = Vec::new();
        for remedy in groupings.iter().filter_map(|grouping| self.offers.for_reads(id, grouping)) {
            if !remedies.contains(&remedy) {
                remedies.push(remedy);
            }
        }
        remedies
    }

    /// The locks that writers must take for `reads`, and for the reads that keep their recorded locks.
    fn writes_for(&self, reads: &[Remedy]) -> Vec<Remedy> {
        let mut protected = self.offers.protected(reads.iter().chain(&self.options.required));
        protected.retain(|grouping, _| {
            self.offer.automatic && !self.offer.listed.contains_key(grouping)
        });
        let mut remedies = Vec::new();
        for &id in &self.offer.free {
            remedies.extend(self.offers.for_writes(id, &protected));
            let listed = self.offers.on_tables_of(id, &self.offer.listed).into_iter();
            remedies.extend(
                listed.filter_map(|(grouping, _)| self.offers.for_all_writes(id, grouping)),
            );
        }
        remedies
    }

    /// The best plan in which only these templates lock their reads.
    fn with_readers(&self, readers: &BTreeSet<TemplateId>) -> Chosen {
        let reads: Vec<_> = readers.iter().flat_map(|id| self.reads_of(*id)).collect();
        let mut options = self.options.clone();
        options.required.extend(self.writes_for(&reads));
        // The later remedies are dropped first, and a row lock makes fewer calls wait than a group lock.
        options.optional.extend(reads);
        let generous = choose(self.workload, options, self.on_demand)?;

        let is_new_lock =
            |own: &Remedy| own.group_lock().is_some() && self.offer.free.contains(&own.template);
        let (mut locks, others): (Vec<_>, Vec<_>) =
            generous.remedies.iter().cloned().partition(is_new_lock);
        if locks.is_empty() {
            return Ok(self.with_sharing(generous));
        }
        locks.retain(|own| own.group_lock().is_some_and(|lock| lock.role == GroupRole::Read));
        locks.extend(self.writes_for(&locks));
        let mut shared = locks.clone();
        share(&mut shared, &self.sharing_of(&locks));
        for locks in [shared, locks] {
            let required = [others.clone(), locks].concat();
            let options = Options { required, optional: Vec::new(), ..self.options.clone() };
            if let Ok(plan) = choose(self.workload, options, self.on_demand)
                && is_no_higher(&plan, &generous)
            {
                return Ok(self.with_sharing(plan));
            }
        }
        Ok(self.with_sharing(generous))
    }

    fn with_sharing(&self, plan: Plan) -> Plan {
        Plan { sharing: self.sharing_of(&plan.remedies), ..plan }
    }

    fn sharing_of(&self, remedies: &[Remedy]) -> Sharing {
        let mut settled = self.offer.earlier_sharing.clone();
        settled.extend(self.offer.listed.clone());
        settled.extend(self.offer.in_use.clone());
        sharing_of(remedies, &settled)
    }
}
