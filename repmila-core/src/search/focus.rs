//! Searches only for the cycles of two transactions that start at certain reads of one template.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

use super::index::Index;
use super::openings::{Opening, openings_between};
use super::route::direct_routes;
use super::schedule::counterexample;
use super::shortest::Difficulty;
use crate::access::Path;
use crate::rules::paths_of;
use crate::{Counterexample, Level, Operation, Template};

/// How many steps the counterexamples of one stale read may have together.
const MOST_STEPS_OF_A_READ: usize = 5000;
/// To look for routes among this many paths costs about as much as one such step.
const PATHS_FOR_ONE_STEP: usize = 16;
/// How many routes are looked at for one way to interrupt a transaction.
const MOST_ROUTES_OF_AN_OPENING: usize = 12;

/// The cycles that a search is after.
pub struct Focus<'a> {
    /// Picks the operations that may be the stale read.
    pub starts_at: &'a dyn Fn(&Operation) -> bool,
    /// Picks the operations with which the same transaction may close the cycle of a read.
    pub closes_at: &'a dyn Fn(&Operation, &Operation) -> bool,
    /// Whether it counts that a row which the read has found by its key is then removed.
    pub counts_removals: bool,
}

/// Calls `visit` with each opening in focus, until it breaks.
fn openings_in_focus<'a>(
    index: &'a Index<'a>,
    paths: &'a [Path<'a>],
    level: Level,
    levels: &[Level],
    focus: &Focus<'_>,
    visit: &mut impl FnMut(&Opening<'a>, &'a Operation) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let is_wanted = |read: &Operation, closing: Option<&Operation>| match closing {
        None => (focus.starts_at)(read),
        Some(closing) => (focus.closes_at)(read, closing),
    };
    openings_between(index, paths, level, levels, &is_wanted, &mut |mut opening| {
        let read = opening.split.stale_access();
        let operation = opening.split.path.lines[read.line].operation;
        if !focus.counts_removals && operation.variable().is_some() {
            let mut without_removal = read.effect;
            without_removal.sees = false;
            opening.firsts.retain(|end| without_removal.read_then_written(&end.class.role.effect));
        }
        visit(&opening, operation)
    })
}

/// The counterexamples that split the template at `position` and have a `rank`. The lowest ranks come first, and within a
/// rank the easiest to follow.
pub(crate) fn candidates<R: Ord + Copy>(
    index: &Index<'_>,
    position: usize,
    levels: &[Level],
    focus: &Focus<'_>,
    rank: &dyn Fn(&Counterexample) -> Option<R>,
) -> Vec<(R, Counterexample)> {
    let mut found = Vec::new();
    let mut seen = HashSet::new();
    let spent = RefCell::new(HashMap::new());
    let has_budget = |read: &Operation| {
        spent.borrow().get(&read.id()).is_none_or(|own| *own < MOST_STEPS_OF_A_READ)
    };
    let focus = Focus {
        starts_at: &|read| has_budget(read) && (focus.starts_at)(read),
        closes_at: &|read, closing| has_budget(read) && (focus.closes_at)(read, closing),
        ..*focus
    };
    let paths = index.paths_of(position);
    let _ =
        openings_in_focus(index, paths, levels[position], levels, &focus, &mut |opening, read| {
            *spent.borrow_mut().entry(read.id()).or_insert(0) +=
                index.paths.len() / PATHS_FOR_ONE_STEP;
            let split = &opening.split;
            let closing = split.path.lines[split.closing_access().line].operation;
            for route in direct_routes(index, opening, levels, MOST_ROUTES_OF_AN_OPENING) {
                let rivals: Vec<_> =
                    route.hops.iter().map(|hop| (hop.path, hop.enter, hop.leave)).collect();
                if seen.insert((read.id(), closing.id(), split.one_row, rivals)) {
                    let candidate = counterexample(index, split, &route, None, levels);
                    *spent.borrow_mut().entry(read.id()).or_insert(0) += candidate.steps.len();
                    found.extend(rank(&candidate).map(|rank| (rank, candidate)));
                }
            }
            ControlFlow::Continue(())
        });
    found.sort_by_cached_key(|(rank, candidate)| (*rank, Difficulty::of(candidate)));
    found
}

/// Whether a cycle in focus can start in `template`, which stands in for the one at `position`.
pub(crate) fn can_start(
    index: &Index<'_>,
    position: usize,
    template: &Template,
    levels: &[Level],
    focus: &Focus<'_>,
) -> bool {
    let paths = paths_of(position, template, &index.tables);
    let mut has_route = |opening: &Opening<'_>, _| {
        if direct_routes(index, opening, levels, 1).is_empty() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    };
    openings_in_focus(index, &paths, levels[position], levels, focus, &mut has_route).is_break()
}
