//! Looks for races in a workload that was never planned, one stale read at a time, and tries mends on them.

use std::collections::{BTreeMap, BTreeSet};

use crate::remedy::{Offers, Remedy};
use crate::search::{Focus, Index, can_start, candidates};
use crate::simulate::{Latitude, confirm};
use crate::template::flow::{Flow, replace_leaves};
use crate::template::{Grouping, TemplateId, simplify};
use crate::{Columns, Confirmation, Counterexample, Level, Operation, Template, Workload};

/// How many counterexamples are simulated before an unconfirmed one is taken.
const MOST_TRIED: usize = 6;

/// A workload at the levels that it has now.
pub struct Survey<'w> {
    workload: &'w Workload,
    levels: &'w [Level],
    index: Index<'w>,
}

/// How well a counterexample shows what a search is after. The better fit sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// Its cycle runs through the operations that matter.
    Plain,
    /// It has those operations, but its cycle closes elsewhere.
    Roundabout,
}

/// A lock on each group of a table that ends a race, if the reader and these writers all take it.
pub struct GroupMend {
    /// With no columns, one lock stands for the whole table.
    pub grouping: Grouping,
    /// The templates that write what the read sees.
    pub writers: Vec<TemplateId>,
}

impl<'w> Survey<'w> {
    /// `levels` has a level for each template.
    pub fn new(workload: &'w Workload, levels: &'w [Level]) -> Self {
        Self { workload, levels, index: Index::new(workload) }
    }

    /// For each table, the best counterexample that interrupts a template after a read of that table. `rank` tells how much a
    /// counterexample matters, if it does at all.
    pub fn races<T: Ord + Copy>(
        &self,
        id: TemplateId,
        focus: &Focus<'_>,
        rank: &dyn Fn(&Counterexample) -> Option<(T, Fit)>,
    ) -> Vec<Counterexample> {
        let mut by_table: BTreeMap<String, Vec<_>> = BTreeMap::new();
        for ((tier, _), candidate) in candidates(&self.index, id.0, self.levels, focus, rank) {
            let Some(read) = candidate.stale_read() else { continue };
            by_table.entry(read.table.clone()).or_default().push((tier, candidate));
        }
        let best_of = |(table, candidates): (&String, &Vec<(T, Counterexample)>)| {
            let is_wanted = |tried: &Counterexample| {
                let starts_well =
                    |read: &Operation| read.table == *table && (focus.starts_at)(read);
                tried.stale_read().is_some_and(starts_well) && rank(tried).is_some()
            };
            let mut tiers = candidates.chunk_by(|(one, _), (other, _)| one == other);
            tiers.find_map(|tier| {
                self.surest(tier.iter().map(|(_, candidate)| candidate), &is_wanted)
            })
        };
        by_table.iter().filter_map(best_of).collect()
    }

    /// Simulates some candidates, and gives the first that is confirmed, or else the first that is still wanted.
    fn surest<'c>(
        &self,
        candidates: impl Iterator<Item = &'c Counterexample>,
        is_wanted: &dyn Fn(&Counterexample) -> bool,
    ) -> Option<Counterexample> {
        let mut unconfirmed = None;
        for candidate in candidates.take(MOST_TRIED) {
            let tried = confirm(self.workload, self.levels, candidate, Latitude::Survey);
            if !is_wanted(&tried) {
                continue;
            }
            if tried.confirmation == Confirmation::Confirmed {
                return Some(tried);
            }
            unconfirmed.get_or_insert(tried);
        }
        unconfirmed
    }

    /// Whether no race in `focus` is left once the template runs at this level. The others keep theirs, unless the
    /// level is SERIALIZABLE, which helps only if they have it too.
    pub fn is_mended_by_level(&self, id: TemplateId, focus: &Focus<'_>, level: Level) -> bool {
        let mut levels = self.levels.to_vec();
        levels[id.0] = level;
        if level == Level::Serializable {
            levels.fill(level);
        }
        !can_start(&self.index, id.0, self.workload.template(id), &levels, focus)
    }

    /// Whether no race in `focus` is left once its reads lock their rows.
    pub fn is_mended_by_row_lock(&self, id: TemplateId, focus: &Focus<'_>) -> bool {
        let template = self.workload.template(id);
        let mut locked: Template = template.clone();
        let mut locks = self.workload.locks(&self.workload.promotable_reads());
        locks.retain(|lock| {
            lock.template == id && lock.operations_in(template).any(focus.starts_at)
        });
        for lock in &locks {
            lock.apply(&mut locked);
        }
        !locks.is_empty() && !can_start(&self.index, id.0, &locked, self.levels, focus)
    }

    /// The finest group lock that ends the races in `focus`, whose stale read is `read`.
    pub fn group_mend(
        &self,
        id: TemplateId,
        focus: &Focus<'_>,
        read: &Operation,
    ) -> Option<GroupMend> {
        // Each try indexes a workload anew, so it gets only the templates that can make the read stale, and
        // of those only what the reader can meet.
        let changes_table = |other: &TemplateId| {
            self.workload
                .template(*other)
                .operations()
                .any(|own| own.table == read.table && own.kind.changes())
        };
        let members: Vec<_> = [id]
            .into_iter()
            .chain(self.workload.ids().filter(|other| *other != id && changes_table(other)))
            .collect();
        let tables =
            self.workload.template(id).operations().map(|own| own.table.as_str()).collect();
        let workload = Workload::new(
            members.iter().map(|own| on_tables(self.workload.template(*own), &tables)).collect(),
        );
        let levels: Vec<_> = members.iter().map(|own| self.levels[own.0]).collect();
        let reader = TemplateId(0);

        let offers = Offers::new(&workload);
        let whole_table = Grouping { table: read.table.clone(), columns: Columns::new() };
        for grouping in offers.grouping_for(read).into_iter().chain([whole_table]) {
            let Some(of_reader) = offers.for_reads(reader, &grouping) else { continue };
            let protected = offers.protected([&of_reader]);
            let of_writers: Vec<Remedy> =
                workload.ids().flat_map(|writer| offers.for_writes(writer, &protected)).collect();
            let locked = workload.with_remedies(of_writers.iter().chain([&of_reader]));
            if !can_start(&Index::new(&locked), reader.0, locked.template(reader), &levels, focus) {
                let writers = of_writers.iter().map(|remedy| members[remedy.template.0]).collect();
                return Some(GroupMend { grouping, writers });
            }
        }
        None
    }
}

/// What a template does to these tables.
fn on_tables(template: &Template, tables: &BTreeSet<&str>) -> Template {
    let body = replace_leaves(template.body(), &mut |operations: &Vec<Operation>| {
        let kept: Vec<_> =
            operations.iter().filter(|own| tables.contains(own.table.as_str())).cloned().collect();
        if kept.is_empty() { Vec::new() } else { vec![Flow::Do(kept)] }
    });
    Template::new(template.name.clone(), simplify(body))
}
