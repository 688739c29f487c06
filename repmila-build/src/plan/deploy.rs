//! Whether two versions can run side by side, as they do in a rolling deploy.

use repmila_core::{Level, Template, Workload};

use super::{Decision, Sources};
use crate::base::{Problem, printable};
use crate::lockfile::Lock;
use crate::report::Story;

/// A race between the old version and the new, and a way round it.
pub struct Deploy {
    pub story: Story,
    /// Plans to deploy in between, in order. Each is safe beside the one before and the one after.
    pub steps: Vec<Intermediate>,
}

pub struct Intermediate {
    /// Whether it is the new code or the old.
    pub new_code: bool,
    /// The functions that must run above their own plan's level.
    pub raised: Vec<(String, Level)>,
}

/// `None` if the two are safe together.
pub fn deploy(sources: &Sources, new: &Decision, old: &Lock) -> Result<Option<Deploy>, Problem> {
    let ignore = &sources.models.ignore;
    if let Some(entry) = old.ignore.iter().find(|entry| !ignore.entries().contains(entry)) {
        let message = format!(
            "the old version ignores `{}`, so what it does to that is unknown",
            printable(entry)
        );
        return Err(Problem::uncoded(
            message,
            "keep it under `ignore` for this deploy, and drop it in the next",
        ));
    }
    let mut templates = new.workload.templates().to_vec();
    let (own, both) = (sources.members.len(), templates.len());
    // The old code runs on the migrated database.
    let adopted = sources.models.adopt(old)?.into_iter();
    templates.extend(
        adopted.map(|template| Template::new(format!("{} (old)", template.name), template.body)),
    );
    let levels: Vec<_> =
        new.levels.iter().copied().chain(old.functions.iter().map(|locked| locked.level)).collect();
    let union = Workload::new(templates);
    let Some(found) = union.check(&levels) else { return Ok(None) };

    let needed = union.lowest().unwrap_or_else(|_| levels.clone());
    let raise = |range: std::ops::Range<usize>| -> Vec<Level> {
        (0..levels.len())
            .map(|position| {
                if range.contains(&position) {
                    levels[position].max(needed[position])
                } else {
                    levels[position]
                }
            })
            .collect()
    };
    let step = |new_code: bool| {
        let range = if new_code { 0..own } else { both..levels.len() };
        let name = |position: usize| {
            if new_code {
                &union.templates()[position].name
            } else {
                &old.functions[position - both].template.name
            }
        };
        let raised = range.filter(|position| needed[*position] > levels[*position]);
        Intermediate {
            new_code,
            raised: raised
                .map(|position| {
                    (sources.project.local(name(position)).to_owned(), needed[position])
                })
                .collect(),
        }
    };
    // A version beside itself with some levels raised: both copies of each template run.
    let beside_itself = |range: std::ops::Range<usize>| {
        let positions: Vec<_> = range.clone().chain(own..both).collect();
        let twice =
            positions.iter().chain(&positions).map(|position| union.templates()[*position].clone());
        let raised = raise(range);
        let levels: Vec<_> = [&levels, &raised]
            .into_iter()
            .flat_map(|levels| positions.iter().map(|position| levels[*position]))
            .collect();
        Workload::new(twice.collect()).check(&levels).is_none()
    };
    let (new_side, old_side) = (0..own, both..levels.len());
    let (mut all, new_ok, old_ok) =
        (raise(new_side.clone()), beside_itself(new_side.clone()), beside_itself(old_side.clone()));
    all[both..].copy_from_slice(&raise(old_side.clone())[both..]);
    let ways = [
        (new_ok, raise(new_side), vec![true]),
        (old_ok, raise(old_side), vec![false]),
        (new_ok && old_ok, all, vec![false, true]),
    ];
    let way =
        ways.into_iter().find(|(allowed, levels, _)| *allowed && union.check(levels).is_none());
    let steps = way.map(|(.., steps)| steps.into_iter().map(step).collect()).unwrap_or_default();
    Ok(Some(Deploy { story: sources.story(&sources.members, &found, &new.promoted), steps }))
}
