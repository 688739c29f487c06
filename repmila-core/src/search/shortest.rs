//! Finds the counterexample that is easiest to follow.

use std::ops::ControlFlow;

use super::hidden_cycle::{Hidden, hidden_cycle};
use super::index::Index;
use super::openings::openings;
use super::route::shortest_route;
use super::schedule::counterexample;
use crate::{Anomaly, Counterexample, Level};

/// How many more routes are tried once there is a counterexample. Each costs a walk over the workload, and
/// the first few nearly always hold the shortest.
const MAX_ROUTES: usize = 128;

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

/// Replaces `best` with any simpler counterexample that splits `template`.
pub(super) fn shorten(
    index: &Index<'_>,
    template: usize,
    levels: &[Level],
    best: &mut Option<Counterexample>,
) {
    let paths = index.paths_of(template);
    let mut routes = 0;
    let _ = openings(index, paths, levels[template], levels, &mut |opening| {
        let mut max_hops = usize::MAX;
        if let Some(best) = best {
            max_hops = best.transactions.len() - 1;
            routes += 1;
        }
        if let Some(route) = shortest_route(index, &opening, levels, max_hops) {
            let found = counterexample(index, &opening.split, &route, None, levels);
            if best.as_ref().is_none_or(|best| Difficulty::of(&found) < Difficulty::of(best)) {
                *best = Some(found);
            }
        }
        let is_good_enough =
            best.as_ref().is_some_and(|best| Difficulty::of(best).is_plain_lost_update());
        if is_good_enough || routes >= MAX_ROUTES {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    });
    if best.is_none()
        && levels[template] == Level::Serializable
        && let Some(Hidden { split, route, bystander }) = hidden_cycle(index, paths, levels)
    {
        *best = Some(counterexample(index, &split, &route, Some(bystander), levels));
    }
}

/// How hard a counterexample is to follow and to believe. The earlier fields weigh more.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Difficulty {
    transactions: usize,
    /// A dependency through a predicate, or on whether a row exists, is the likeliest not to be real.
    doubts: usize,
    /// The anomalies are declared from the most familiar one.
    anomaly: u8,
    steps: usize,
}

impl Difficulty {
    pub fn of(found: &Counterexample) -> Self {
        let is_by_predicate = |step: usize| {
            let event = found.steps[step].event.as_ref();
            event.is_some_and(|event| event.operation.variable().is_none())
        };
        let mut doubts = 0;
        for dependency in &found.dependencies {
            doubts += usize::from(dependency.columns.is_empty());
            doubts +=
                usize::from(is_by_predicate(dependency.from) || is_by_predicate(dependency.to));
        }
        let transactions = found.transactions.len();
        Self { transactions, doubts, anomaly: found.anomaly as u8, steps: found.steps.len() }
    }

    fn is_plain_lost_update(&self) -> bool {
        self.transactions == 2 && self.doubts == 0 && self.anomaly == Anomaly::LostUpdate as u8
    }
}
