//! Finds the remedies that some levels can do without.
//!
//! The remedies must be row locks, group locks for reads or probes of new keys. Such a remedy serves its own template. A lock can
//! also serve another, whose read relies on writers waiting for a lock of its own.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::{Action, ProbeKind, Remedy};
use crate::access::{Access, Path};
use crate::rules::split_schedule::cannot_commit_first;
use crate::search::{Index, can_be_split};
use crate::template::TemplateId;
use crate::{Level, Workload};

/// A minimal subset of `remedies` that keeps `levels` robust, given that all of them together do.
/// Where there is a choice, the earlier remedies stay. `workload` is without them.
pub(crate) fn fewest(
    workload: &Workload,
    mut remedies: Vec<Remedy>,
    levels: &[Level],
) -> Vec<Remedy> {
    let index = Index::new(workload);
    let mut for_others = needed_by_others(&index, &remedies, levels);
    if for_others.is_empty() {
        return needed(&index, remedies, levels);
    }
    let taken: BTreeSet<_> = for_others.iter().collect();
    remedies.retain(|remedy| !taken.contains(remedy));
    let with_those = workload.with_remedies(&for_others);
    for_others.extend(needed(&Index::new(&with_those), remedies, levels));
    for_others
}

/// Those of `remedies` that their own templates need. `index` is of the workload without them.
pub(crate) fn needed(index: &Index<'_>, remedies: Vec<Remedy>, levels: &[Level]) -> Vec<Remedy> {
    let mut kept = Vec::new();
    for (id, mut own) in by_template(&remedies) {
        let Some(level) = levels.get(id.0) else { continue };
        // Only SERIALIZABLE tracks what a probe reads.
        if *level != Level::Serializable {
            own.retain(|remedy| remedy.action != Action::Probe(ProbeKind::NewKeys));
        }
        kept.extend(drop_spare(own, |fewer| !is_exposed(index, id, fewer, levels)));
    }
    kept
}

/// Whether a cycle can start in a template that runs with its own share of `remedies`.
pub(crate) fn is_exposed(
    index: &Index<'_>,
    id: TemplateId,
    remedies: &[Remedy],
    levels: &[Level],
) -> bool {
    can_be_split(index, id.0, &index.template(id).with_remedies(id, remedies), levels)
}

/// The locks among `remedies` that make a writer wait for a read which is not safe without them.
fn needed_by_others(index: &Index<'_>, remedies: &[Remedy], levels: &[Level]) -> Vec<Remedy> {
    let by_template = by_template(remedies);
    let reads = reads_that_rely_on_others(index, &by_template, levels);
    let mut kept = Vec::new();
    if reads.is_empty() {
        return kept;
    }
    for (id, own) in by_template {
        let waits_with = |remedies: &[Remedy]| {
            let template = index.template(id).with_remedies(id, remedies);
            count_waits(&index.paths_with(id, &template), &reads)
        };
        let with_all = waits_with(&own);
        kept.extend(drop_spare(own, |fewer| waits_with(fewer) >= with_all));
    }
    kept
}

/// The reads under a lock, in the templates that their own remedies do not make safe. Of reads that are
/// alike, it gives one.
fn reads_that_rely_on_others(
    index: &Index<'_>,
    remedies: &BTreeMap<TemplateId, Vec<Remedy>>,
    levels: &[Level],
) -> Vec<Access> {
    let mut reads = Vec::new();
    if remedies.is_empty() {
        return reads;
    }
    let mut seen = HashSet::new();
    for (position, _) in levels.iter().enumerate().filter(|(_, own)| **own == Level::ReadCommitted)
    {
        let id = TemplateId(position);
        let own = remedies.get(&id).map_or(&[][..], Vec::as_slice);
        let template = index.template(id).with_remedies(id, own);
        let accesses = index.paths_with(id, &template).into_iter().flat_map(|path| path.accesses);
        let under_lock: Vec<_> =
            accesses.filter(|read| !read.protection.locks.is_empty()).collect();
        if under_lock.is_empty() || !can_be_split(index, position, &template, levels) {
            continue;
        }
        for read in under_lock {
            if seen.insert((read.table, read.effect, read.group.clone(), read.protection.clone())) {
                reads.push(read);
            }
        }
    }
    reads
}

/// How many pairs of a write on `paths` and one of `reads` cannot start a cycle, although they conflict.
fn count_waits(paths: &[Path<'_>], reads: &[Access]) -> usize {
    let mut count = 0;
    for write in paths.iter().flat_map(|path| &path.accesses).filter(|own| own.certain.changes) {
        let waits = |read: &&Access| {
            read.table == write.table
                && read.effect.read_then_written(&write.effect)
                && cannot_commit_first(read, &write.change, Level::ReadCommitted)
        };
        count += reads.iter().filter(waits).count();
    }
    count
}

/// Drops each remedy, from the last, if those that are left without it are enough.
fn drop_spare(mut remedies: Vec<Remedy>, are_enough: impl Fn(&[Remedy]) -> bool) -> Vec<Remedy> {
    for position in (0..remedies.len()).rev() {
        let dropped = remedies.remove(position);
        if !are_enough(&remedies) {
            remedies.insert(position, dropped);
        }
    }
    remedies
}

fn by_template(remedies: &[Remedy]) -> BTreeMap<TemplateId, Vec<Remedy>> {
    let mut by_template: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for remedy in remedies {
        by_template.entry(remedy.template).or_default().push(remedy.clone());
    }
    by_template
}
