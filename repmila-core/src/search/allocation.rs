//! Finds the lowest robust levels, and the shortest counterexample to levels that are not robust.

use std::ops::ControlFlow;

use super::hidden_cycle::{Hidden, hidden_cycle};
use super::index::Index;
use super::openings::{has_cycle, openings};
use super::route::{Route, shortest_route};
use super::schedule::counterexample;
use crate::{Anomaly, Counterexample, Dependency, Level};

const TOP: Level = Level::Serializable;

/// Whether a template can be split below SERIALIZABLE does not depend on the other levels, so each
/// gets its own level first. A split at SERIALIZABLE then raises the transactions at its two ends.
/// The result is robust by construction: it returns only when no template can be split.
pub(crate) fn allocate(
    index: &Index<'_>,
    fixed: &[Option<Level>],
) -> Result<Vec<Level>, Box<Counterexample>> {
    let count = index.templates.len();
    let fixed = |template: usize| fixed.get(template).copied().flatten();
    let mut levels = vec![Level::ReadCommitted; count];
    for template in 0..count {
        let safe = |level| !has_cycle(index, index.paths_of(template), level, &levels);
        let own =
            || [Level::ReadCommitted, Level::RepeatableRead].into_iter().find(|level| safe(*level));
        levels[template] = fixed(template).or_else(own).unwrap_or(TOP);
    }
    let mut pending: Vec<_> =
        (0..count).rev().filter(|&t| levels[t] == TOP || fixed(t).is_some()).collect();
    while let Some(template) = pending.pop() {
        while let Some(mut ends) = ends_of_a_cycle(index, template, &levels) {
            ends.retain(|&end| levels[end] != TOP);
            if ends.len() == 2 {
                let needed = |end: &usize| {
                    let mut others_raised = vec![TOP; count];
                    others_raised[*end] = levels[*end];
                    has_cycle(index, index.paths_of(template), TOP, &others_raised)
                };
                let only: Vec<_> = ends.iter().copied().filter(needed).collect();
                if !only.is_empty() {
                    ends = only;
                }
            }
            ends.retain(|&end| fixed(end).is_none() && levels[template] == TOP);
            if ends.is_empty() {
                return Err(Box::new(refutation(index, template, &levels, &fixed)));
            }
            for end in ends {
                levels[end] = TOP;
                pending.push(end);
            }
        }
    }
    Ok(levels)
}

/// For some cycle that splits `template`, the templates whose level decides whether it is aborted.
fn ends_of_a_cycle(index: &Index<'_>, template: usize, levels: &[Level]) -> Option<Vec<usize>> {
    let paths = index.paths_of(template);
    let found = openings(index, paths, levels[template], levels, &mut |opening| {
        opening.route(index, levels).map_or(ControlFlow::Continue(()), ControlFlow::Break)
    });
    let Some(Route { hops, .. }) = found.break_value() else {
        let hidden = (levels[template] == TOP).then(|| hidden_cycle(index, paths, levels))??;
        return Some(vec![index.template_at(hidden.bystander)]);
    };
    let mut ends: Vec<_> =
        [hops.first()?, hops.last()?].map(|hop| index.paths[hop.path].template).into();
    ends.dedup();
    Some(ends)
}

fn refutation(
    index: &Index<'_>,
    template: usize,
    levels: &[Level],
    fixed: &impl Fn(usize) -> Option<Level>,
) -> Counterexample {
    let mut best = None;
    if levels[template] == TOP {
        // A cycle that survives raising all that can be raised shows the real obstacle.
        let raised: Vec<_> = (0..levels.len()).map(|other| fixed(other).unwrap_or(TOP)).collect();
        shorten(index, template, &raised, &mut best);
    }
    if best.is_none() {
        shorten(index, template, levels, &mut best);
    }
    best.expect("the caller has just found a cycle at these levels")
}

pub(crate) fn shortest_counterexample(
    index: &Index<'_>,
    levels: &[Level],
) -> Option<Counterexample> {
    let mut best = None;
    for template in 0..index.templates.len() {
        shorten(index, template, levels, &mut best);
        if best.as_ref().is_some_and(|found| found.transactions.len() == 2) {
            break;
        }
    }
    best
}

/// Replaces `best` with any shorter counterexample that splits `template`.
pub(crate) fn shorten(
    index: &Index<'_>,
    template: usize,
    levels: &[Level],
    best: &mut Option<Counterexample>,
) {
    // Each route costs a walk over the workload, and the first few nearly always hold the shortest.
    const MAX_ROUTES: usize = 128;
    // An edge through a predicate or a row's existence is the likeliest not to be real.
    let length = |found: &Counterexample| {
        let by_predicate = |step: usize| {
            found.steps[step]
                .event
                .as_ref()
                .is_some_and(|event| event.operation.variable().is_none())
        };
        let doubt = |edge: &Dependency| {
            usize::from(edge.columns.is_empty())
                + usize::from(by_predicate(edge.from) || by_predicate(edge.to))
        };
        (
            found.transactions.len(),
            found.dependencies.iter().map(doubt).sum::<usize>(),
            found.anomaly as u8,
            found.steps.len(),
        )
    };
    let mut routes = 0;
    let _ = openings(index, index.paths_of(template), levels[template], levels, &mut |opening| {
        let max_hops = best.as_ref().map_or(usize::MAX, |best| best.transactions.len() - 1);
        routes += usize::from(best.is_some());
        if let Some(route) = shortest_route(index, &opening, levels, max_hops) {
            let found = counterexample(index, &opening.split, &route, None, levels);
            if best.as_ref().is_none_or(|best| length(&found) < length(best)) {
                *best = Some(found);
            }
        }
        let shortest = best.as_ref().is_some_and(
            |best| matches!(length(best), (2, 0, kind, _) if kind == Anomaly::LostUpdate as u8),
        );
        if routes < MAX_ROUTES && !shortest {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    });
    if best.is_none() && levels[template] == TOP {
        let hidden = hidden_cycle(index, index.paths_of(template), levels);
        *best = hidden.map(|Hidden { split, route, bystander }| {
            counterexample(index, &split, &route, Some(bystander), levels)
        });
    }
}
