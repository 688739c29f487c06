//! Finds the lowest robust levels.
//!
//! Whether a template can be split at READ COMMITTED does not depend on the other levels, so that is settled
//! first. Whether it can at REPEATABLE READ depends only on which others are at READ COMMITTED, and fewer of
//! those never make it worse. A split at SERIALIZABLE then raises the transactions at the two ends of its cycle.
//!
//! Levels only go up, and a template that is raised is tested again, since a lock that protected it may then
//! come too late. The result is robust by construction: the search ends only when no template can be split.

use std::ops::ControlFlow;

use super::hidden_cycle::hidden_cycle;
use super::index::Index;
use super::openings::{has_cycle, openings};
use super::shortest::shorten;
use crate::Counterexample;
use crate::Level::{self, ReadCommitted, RepeatableRead, Serializable};

/// `fixed` has the level of each template whose level is settled, and `floors` the least level of each of
/// the others. Both lists may end early.
pub(crate) fn allocate(
    index: &Index<'_>,
    fixed: &[Option<Level>],
    floors: &[Level],
) -> Result<Vec<Level>, Box<Counterexample>> {
    let count = index.templates.len();
    let mut allocation = Allocation { index, fixed: fixed.to_vec(), levels: floors.to_vec() };
    allocation.fixed.resize(count, None);
    allocation.levels.resize(count, ReadCommitted);
    for (level, fixed) in allocation.levels.iter_mut().zip(fixed) {
        *level = fixed.unwrap_or(*level);
    }
    allocation.raise_those_split_at(ReadCommitted, RepeatableRead);
    allocation.raise_those_split_at(RepeatableRead, Serializable);
    allocation.raise_ends_of_cycles()?;
    Ok(allocation.levels)
}

/// Both lists have an entry for each template of the index.
struct Allocation<'a> {
    index: &'a Index<'a>,
    fixed: Vec<Option<Level>>,
    levels: Vec<Level>,
}

impl Allocation<'_> {
    /// Raises to `next` each template that is at `level`, can be split there, and is not fixed.
    fn raise_those_split_at(&mut self, level: Level, next: Level) {
        for template in 0..self.levels.len() {
            let is_candidate = self.fixed[template].is_none() && self.levels[template] == level;
            let paths = self.index.paths_of(template);
            if is_candidate && has_cycle(self.index, paths, level, &self.levels) {
                self.levels[template] = next;
            }
        }
    }

    fn raise_ends_of_cycles(&mut self) -> Result<(), Box<Counterexample>> {
        // Any other template has just been shown to be safe at its level.
        let is_untested =
            |own: &usize| self.levels[*own] == Serializable || self.fixed[*own].is_some();
        let mut pending: Vec<_> = (0..self.levels.len()).rev().filter(is_untested).collect();
        while let Some(template) = pending.pop() {
            while let Some(ends) = self.ends_of_a_cycle(template) {
                let raised = self.ends_to_raise(template, ends);
                if raised.is_empty() {
                    return Err(Box::new(self.counterexample_to(template)));
                }
                for end in raised {
                    self.levels[end] = Serializable;
                    pending.push(end);
                }
            }
        }
        Ok(())
    }

    /// For some cycle that splits `template`, the templates whose level decides whether it is aborted.
    fn ends_of_a_cycle(&self, template: usize) -> Option<Vec<usize>> {
        let Self { index, levels, .. } = self;
        let paths = index.paths_of(template);
        let found = openings(index, paths, levels[template], levels, &mut |opening| {
            opening.route(index, levels).map_or(ControlFlow::Continue(()), ControlFlow::Break)
        });
        if let ControlFlow::Break(route) = found {
            let ends = [route.hops.first()?, route.hops.last()?];
            let mut templates = ends.map(|hop| index.paths[hop.path].template).to_vec();
            templates.dedup();
            return Some(templates);
        }
        if levels[template] != Serializable {
            return None;
        }
        let hidden = hidden_cycle(index, paths, levels)?;
        Some(vec![index.template_at(hidden.bystander)])
    }

    /// Those of a cycle's `ends` that must and can go to SERIALIZABLE. Raising them helps only if the split
    /// `template` is at that level too.
    fn ends_to_raise(&self, template: usize, mut ends: Vec<usize>) -> Vec<usize> {
        if self.levels[template] != Serializable {
            return Vec::new();
        }
        ends.retain(|end| self.levels[*end] != Serializable);
        if let [first, last] = ends[..] {
            // If one end must be raised in any case, the other may then be able to stay.
            match (self.must_be_raised(first, template), self.must_be_raised(last, template)) {
                (true, false) => ends = vec![first],
                (false, true) => ends = vec![last],
                (true, true) | (false, false) => {}
            }
        }
        ends.retain(|end| self.fixed[*end].is_none());
        ends
    }

    /// Whether `split` could still be split if every template but `end` ran at SERIALIZABLE.
    fn must_be_raised(&self, end: usize, split: usize) -> bool {
        let mut others_raised = vec![Serializable; self.levels.len()];
        others_raised[end] = self.levels[end];
        has_cycle(self.index, self.index.paths_of(split), Serializable, &others_raised)
    }

    /// A counterexample that splits `template`, which is known to have one.
    fn counterexample_to(&self, template: usize) -> Counterexample {
        let mut best = None;
        if self.levels[template] == Serializable {
            // A cycle that survives raising all that can be raised shows the real obstacle.
            let raised: Vec<_> =
                self.fixed.iter().map(|fixed| fixed.unwrap_or(Serializable)).collect();
            shorten(self.index, template, &raised, &mut best);
        }
        if best.is_none() {
            shorten(self.index, template, &self.levels, &mut best);
        }
        best.expect("the caller has just found a cycle at these levels")
    }
}
