//! Chooses promotions and probes, and allocates levels.

use repmila_core::{Counterexample, Form, Level, Read, Workload};

use super::probes::{with_all_key_probes, with_recorded_probes, without_spare_key_probes};
use super::{Member, Sources};
use crate::base::{Diagnostic, Problem, nearest};
use crate::lockfile::{Lock, Locked};
use crate::project::settings::Promote;

pub type Promotions = Vec<(Read, Form)>;

/// Levels and promotions that were found robust together.
#[derive(Clone)]
pub struct Decision {
    /// The members' templates as they run, then those of other services.
    pub workload: Workload,
    pub levels: Vec<Level>,
    pub promoted: Promotions,
}

impl Decision {
    pub fn promoted_in(&self, member: usize) -> impl Iterator<Item = &(Read, Form)> {
        self.promoted.iter().filter(move |(read, _)| read.template == member)
    }
}

/// A race that the fixed levels allow, or a blind spot that cannot be closed.
pub(super) struct Refutation {
    pub counterexample: Box<Counterexample>,
    pub workload: Workload,
    pub promoted: Promotions,
}

/// What is already settled about each member.
pub(super) struct Constraints<'a> {
    sources: &'a Sources,
    pub members: &'a [Member],
    /// The lock file's entry, for each member that has not changed since.
    pub kept: Vec<Option<&'a Locked>>,
    /// One for each template of the workload.
    pub fixed: Vec<Option<Level>>,
    /// With the recorded probes, and no promotion.
    pub base: Workload,
}

fn promote(workload: &Workload, promoted: &[(Read, Form)]) -> Workload {
    workload.promote(promoted.iter().map(|(read, form)| (read, *form)))
}

impl Sources {
    pub(super) fn constraints<'a>(
        &'a self,
        members: &'a [Member],
        lock: Option<&'a Lock>,
    ) -> Constraints<'a> {
        let (mut kept, mut fixed, mut templates) = (Vec::new(), Vec::new(), Vec::new());
        for member in members {
            let template = &member.derived.template;
            let unchanged = |locked: &&Locked| {
                locked.template.to_string() == template.to_string()
                    && member.pin.is_none_or(|pin| pin == locked.level)
            };
            let locked = lock.and_then(|lock| lock.get(&template.name)).filter(unchanged);
            fixed.push(member.pin.or(locked.map(|locked| locked.level)));
            kept.push(locked);
            templates.push(match locked {
                Some(locked) => with_recorded_probes(member, locked),
                None => template.clone(),
            });
        }
        fixed.extend(self.others.iter().map(|other| Some(other.level)));
        templates.extend(self.others.iter().map(|other| other.template.clone()));
        Constraints { sources: self, members, kept, fixed, base: Workload::new(templates) }
    }

    /// The promotions that the lock file and the settings dictate, and the locks left to `auto`.
    pub(super) fn choices(
        &self,
        constraints: &Constraints<'_>,
    ) -> Result<(Promotions, Vec<Read>), Diagnostic> {
        let mut reads = constraints.base.promotable_reads();
        reads.retain(|read| read.template < constraints.members.len());
        let mut dictated = Vec::new();
        for read in &reads {
            let recorded =
                constraints.kept[read.template].into_iter().flat_map(|locked| &locked.promoted);
            dictated.extend(
                recorded
                    .filter(|(name, _)| *name == read.name)
                    .take(1)
                    .map(|(_, form)| (read.clone(), *form)),
            );
        }
        let free = |read: &Read| constraints.kept[read.template].is_none();
        let Promote::Listed(listed) = &self.project.settings.promote else {
            reads.retain(|read| {
                free(read) && !constraints.base.templates()[read.template].is_read_only()
            });
            return Ok((dictated, reads));
        };
        for ((name, form), at) in listed {
            // A joined crate's name may be left out where that is clear.
            let suffix = format!("::{name}");
            let short = |read: &&Read| {
                self.project.packages.len() > 1
                    && read.name.split_once("::").is_some()
                    && read.name.ends_with(&suffix)
            };
            let named: Vec<_> = reads.iter().filter(short).collect();
            let Some(read) = reads
                .iter()
                .find(|read| read.name == *name)
                .or(named.first().copied().filter(|_| named.len() == 1))
            else {
                let names: Vec<_> = reads.iter().map(|read| &read.name).collect();
                let help = nearest(name, &names).unwrap_or_else(|| {
                    "`repmila plan` lists the reads that can be promoted".to_owned()
                });
                return Err(Problem::uncoded(
                    format!("`{name}` is not a read that can be promoted"),
                    help,
                )
                .at(at.clone()));
            };
            if free(read) && dictated.iter().all(|(known, _)| known.name != read.name) {
                dictated.push((read.clone(), *form));
            }
        }
        Ok((dictated, Vec::new()))
    }
}

impl Constraints<'_> {
    /// Takes the `dictated` promotions, and as few of the `optional` locks as give the lowest levels.
    pub fn decide(
        &self,
        dictated: Promotions,
        optional: Vec<Read>,
    ) -> Result<Decision, Box<Refutation>> {
        let with = |locks: &[Read]| {
            let mut all: Vec<_> = dictated
                .iter()
                .cloned()
                .chain(locks.iter().map(|read| (read.clone(), Form::Lock)))
                .collect();
            all.sort();
            all
        };
        let mut base = with_all_key_probes(&self.base, self.members);
        let promoted = with(&optional);
        let widest = loop {
            let workload = promote(&base, &promoted);
            match workload.allocate(&self.fixed) {
                Ok(levels) => break Decision { workload, levels, promoted },
                Err(counterexample) => match self.sources.close_blind_spot(
                    &base,
                    &counterexample,
                    (self.members, &self.kept),
                ) {
                    Some(closed) => base = closed,
                    None => {
                        return Err(Box::new(Refutation { counterexample, workload, promoted }));
                    }
                },
            }
        };
        let promoted = if optional.is_empty() {
            widest.promoted.clone()
        } else {
            with(&promote(&base, &dictated).needed_locks(optional, &widest.levels))
        };
        let workload =
            without_spare_key_probes(&promote(&base, &promoted), &self.base, &widest.levels);
        if workload == widest.workload {
            return Ok(widest);
        }
        // What runs is only ever a plan that has itself been through the whole test.
        Ok(match workload.allocate(&self.fixed) {
            Ok(levels) => Decision { workload, levels, promoted },
            Err(_) => widest,
        })
    }
}
