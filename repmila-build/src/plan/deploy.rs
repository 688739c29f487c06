//! Tests whether two versions can run side by side, as they do in a rolling deploy.

use repmila_core::__private::Plan;
use repmila_core::{Counterexample, Level, Template, Workload};

use crate::base::Problem;
use crate::derive::Models;
use crate::lockfile::{Lock, LockProblem, adopt};

/// A counterexample between the old version and the new, and a way round it.
pub struct Clash {
    pub counterexample: Counterexample,
    /// The plans to deploy in between, in order. Each is safe beside the one before and the one after.
    /// The list is empty if there is no such way.
    pub steps: Vec<Intermediate>,
}

/// One version's code, with some levels raised.
pub struct Intermediate {
    pub version: Version,
    /// The name and level of each function that must run above its own plan's level.
    pub raised: Vec<(String, Level)>,
    /// The setting `group_locks = "bridge"` gives this plan, with no pin.
    pub is_bridge: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    Old,
    New,
}

/// The ways to deploy that are tried, the shortest first. Each lists the versions that run raised.
const WAYS: [&[Version]; 3] = [&[Version::New], &[Version::Old], &[Version::Old, Version::New]];

/// `None` if the two versions are safe together. The first `own` templates of `new` are the application's.
pub fn side_by_side(
    new: &Plan,
    own: usize,
    old: &Lock,
    models: &Models,
) -> Result<Option<Clash>, Problem> {
    let ignored = models.ignore.entries();
    if let Some(entry) = old.ignore.iter().find(|entry| !ignored.contains(entry)) {
        return Err(LockProblem::OldVersionIgnores { entry: entry.clone() }.into());
    }
    let mut deploy = Parties::new(new, own, old, models)?;
    let (workload, levels) = together(deploy.parties.iter().map(|party| party.at(&[])));
    let Some(counterexample) = workload.check(&levels) else { return Ok(None) };
    deploy.find_safe_levels();
    // A pin changes which group locks a plan takes, so a raised version would not be the one that is tested here.
    let has_group_locks = |version: &Version| match version {
        Version::Old => !old.groups.sharing().is_empty(),
        Version::New => !new.sharing.is_empty(),
    };
    let mut ways = WAYS.into_iter().filter(|raised| !raised.iter().any(has_group_locks));
    let way = ways.find(|raised| deploy.is_safe_by_way_of(raised));
    let steps = way.into_iter().flatten().map(|version| deploy.intermediate(*version)).collect();
    Ok(Some(Clash { counterexample, steps }))
}

/// Whether `bridge`, which is a plan for the same code as `new`, is safe beside the old version and beside `new`.
pub fn is_bridged(bridge: &Plan, new: &Plan, own: usize, old: &Lock, models: &Models) -> bool {
    fn running(plan: &Plan) -> impl Iterator<Item = (&Template, Level)> {
        plan.workload.templates().iter().zip(plan.levels.iter().copied())
    }
    let is_safe_beside_old = Parties::new(bridge, own, old, models)
        .is_ok_and(|deploy| is_safe(deploy.parties.iter().map(|party| party.at(&[]))));
    is_safe_beside_old && is_safe(running(bridge).take(own).chain(running(new)))
}

/// All the functions that run during a deploy: the new ones, those of other services, and the old ones.
struct Parties {
    parties: Vec<Party>,
}

struct Party {
    name: String,
    template: Template,
    /// `None` for a function of another service.
    version: Option<Version>,
    /// The level that its own plan gives it.
    planned: Level,
    /// The level that it needs beside all the other parties.
    safe: Level,
}

impl Party {
    /// Its template and its level, while the versions in `raised` run raised.
    fn at(&self, raised: &[Version]) -> (&Template, Level) {
        let is_raised = self.version.is_some_and(|version| raised.contains(&version));
        (&self.template, if is_raised { self.safe } else { self.planned })
    }
}

impl Parties {
    fn new(new: &Plan, own: usize, old: &Lock, models: &Models) -> Result<Self, Problem> {
        let mut parties = Vec::new();
        for id in new.workload.ids() {
            let template = new.workload.template(id).clone();
            let version = if id.0 < own { Some(Version::New) } else { None };
            let planned = new.level(id);
            let name = template.name.clone();
            parties.push(Party { name, template, version, planned, safe: planned });
        }
        // The old code runs on the migrated database.
        for (template, locked) in adopt(old, models)?.into_iter().zip(&old.functions) {
            let name = template.name.clone();
            let template = template.renamed(format!("{name} (old)"));
            let planned = locked.level;
            parties.push(Party {
                name,
                template,
                version: Some(Version::Old),
                planned,
                safe: planned,
            });
        }
        Ok(Self { parties })
    }

    fn find_safe_levels(&mut self) {
        let templates = self.parties.iter().map(|party| party.template.clone()).collect();
        let planned: Vec<_> = self.parties.iter().map(|party| party.planned).collect();
        let Ok(safe) = Workload::new(templates).allocate_from(&[], &planned) else { return };
        for (party, safe) in self.parties.iter_mut().zip(safe) {
            party.safe = safe;
        }
    }

    fn is_safe_by_way_of(&self, raised: &[Version]) -> bool {
        raised.iter().all(|version| self.is_safe_beside_itself(*version))
            && is_safe(self.parties.iter().map(|party| party.at(raised)))
    }

    /// Whether a version can run raised while its own plan is still running too.
    fn is_safe_beside_itself(&self, version: Version) -> bool {
        let running =
            || self.parties.iter().filter(|own| own.version.is_none_or(|it| it == version));
        let as_planned = running().map(|party| party.at(&[]));
        let as_raised = running().map(|party| party.at(&[version]));
        is_safe(as_planned.chain(as_raised))
    }

    fn intermediate(&self, version: Version) -> Intermediate {
        let own = self.parties.iter().filter(|party| party.version == Some(version));
        let raised = own.filter(|party| party.safe > party.planned);
        Intermediate {
            version,
            raised: raised.map(|party| (party.name.clone(), party.safe)).collect(),
            is_bridge: false,
        }
    }
}

fn together<'t>(running: impl Iterator<Item = (&'t Template, Level)>) -> (Workload, Vec<Level>) {
    let (templates, levels) = running.map(|(template, level)| (template.clone(), level)).unzip();
    (Workload::new(templates), levels)
}

fn is_safe<'t>(running: impl Iterator<Item = (&'t Template, Level)>) -> bool {
    let (workload, levels) = together(running);
    workload.find_cycle(&levels).is_none()
}
