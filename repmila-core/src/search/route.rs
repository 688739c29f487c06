//! Finds the fewest transactions that close the cycle of a split, breadth first.

use std::collections::HashSet;

use super::index::{Index, Place};
use super::openings::{End, Opening};
use crate::Level;
use crate::access::Certain;
use crate::rules::split_schedule::Closure;

/// Which row the cycle is on as it passes from one transaction to the next: the row of the split transaction's
/// stale read, that of its closing access, or another. The paper calls these O, P and N.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Phase {
    StaleRow,
    Elsewhere,
    ClosingRow,
}

/// The cycle's way through one transaction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Hop {
    pub path: usize,
    /// The access that conflicts with the transaction before.
    pub enter: usize,
    /// The access that conflicts with the transaction after.
    pub leave: usize,
    /// The two accesses are on one row.
    pub stays_on_row: bool,
}

/// The transactions that run while the split one is paused, in order.
pub(super) struct Route {
    pub hops: Vec<Hop>,
    pub closure: Closure,
}

/// A way into a transaction.
#[derive(Clone, Copy)]
struct Entry {
    place: Place,
    phase: Phase,
    /// The visit that leads here, as a position in [`RouteSearch::visits`]. The first transaction has none.
    before: Option<usize>,
    /// Whether the cycle may go on to another transaction or another row. If not, this transaction must
    /// be the last, and close the cycle on the row by which it was entered.
    may_pass: bool,
}

struct RouteSearch<'a> {
    index: &'a Index<'a>,
    opening: &'a Opening<'a>,
    /// For each path, the accesses by which it can be the last transaction.
    lasts: Vec<Vec<(usize, Closure)>>,
    /// The ways through middle transactions, each with the one before it.
    visits: Vec<(Hop, Option<usize>)>,
    /// The table, the class and the phase of each way out that has been taken. Taking one twice finds nothing new.
    left: HashSet<(usize, usize, Phase)>,
    /// The same for each way in.
    entered: HashSet<(usize, usize, Phase)>,
}

/// A route of at most `max_hops` transactions.
pub(super) fn shortest_route(
    index: &Index<'_>,
    opening: &Opening<'_>,
    levels: &[Level],
    max_hops: usize,
) -> Option<Route> {
    let members = |end: &End<'_>| -> Vec<Place> {
        let qualifies = |place: &Place| end.accepts(levels[index.template_at(*place)]);
        end.class.members.iter().copied().filter(qualifies).collect()
    };
    let mut lasts = vec![Vec::new(); index.paths.len()];
    for end in &opening.lasts {
        for place in members(end) {
            lasts[place.path].extend(end.closure.map(|closure| (place.access, closure)));
        }
    }
    let mut search = RouteSearch {
        index,
        opening,
        lasts,
        visits: Vec::new(),
        left: HashSet::new(),
        entered: HashSet::new(),
    };
    let first = |place| Entry { place, phase: Phase::StaleRow, before: None, may_pass: true };
    let mut layer: Vec<_> = opening.firsts.iter().flat_map(members).map(first).collect();
    // A counterexample between two calls of one function is the easiest one to follow.
    layer.sort_by_key(|entry| {
        (index.template_at(entry.place) != opening.split.path.template, entry.place.path)
    });
    for hops in 1..=max_hops {
        if let Some(route) = layer.iter().find_map(|entry| search.finish(entry)) {
            return Some(route);
        }
        if layer.is_empty() || hops == max_hops {
            break;
        }
        layer = layer
            .iter()
            .filter(|entry| entry.may_pass)
            .flat_map(|entry| search.pass(entry))
            .collect();
    }
    None
}

impl RouteSearch<'_> {
    /// Each way through a transaction from `entry` to the access `leave`, with the phase that it ends in.
    fn ways(&self, entry: &Entry, leave: usize) -> impl Iterator<Item = (Hop, Phase)> + use<> {
        let Place { path, access: enter } = entry.place;
        let own = &self.index.paths[path];
        let can_stay = own.same_row(enter, leave);
        let can_move = (!can_stay || own.accesses[leave].row.is_none())
            && entry.phase != Phase::ClosingRow
            && entry.may_pass
            && self.opening.roams;
        let ways = [
            (can_stay, true, entry.phase),
            (can_move, false, Phase::ClosingRow),
            (can_move, false, Phase::Elsewhere),
        ];
        let compatible = own.compatible(enter, leave);
        ways.into_iter()
            .filter(move |(possible, ..)| *possible && compatible)
            .map(move |(_, stays_on_row, phase)| (Hop { path, enter, leave, stays_on_row }, phase))
    }

    fn certain(&self, path: usize, access: usize) -> Option<Certain> {
        let own = &self.index.paths[path].accesses[access];
        Some(self.index.classes[own.table][own.class?].role.certain)
    }

    /// The route whose last transaction is the one at `entry`, if that can close the cycle.
    fn finish(&self, entry: &Entry) -> Option<Route> {
        let split = &self.opening.split;
        let path = entry.place.path;
        self.lasts[path].iter().find_map(|&(leave, closure)| {
            let at_end = |(_, phase): &(Hop, Phase)| {
                *phase == Phase::ClosingRow || *phase == Phase::StaleRow && split.one_row
            };
            let (last, _) = self.ways(entry, leave).find(at_end)?;
            // If the route has no other transaction, this one is also the first, and must be able to commit while
            // the split transaction is paused.
            let commits = entry.before.is_some()
                || split
                    .closing_row
                    .conditions_2_and_3_first_can_write(&self.certain(path, leave)?);
            let earlier = std::iter::successors(entry.before, |visit| self.visits[*visit].1)
                .map(|visit| self.visits[visit].0);
            let mut hops: Vec<_> = std::iter::once(last).chain(earlier).collect();
            hops.reverse();
            commits.then_some(Route { hops, closure })
        })
    }

    /// Takes the transaction at `entry` as one in the middle of the route. Returns the ways into a next
    /// transaction that no earlier visit has found.
    fn pass(&mut self, entry: &Entry) -> Vec<Entry> {
        let index = self.index;
        let split = &self.opening.split;
        let mut next = Vec::new();
        for (leave, access) in index.paths[entry.place.path].accesses.iter().enumerate() {
            let Some(own) = access.class else { continue };
            let classes = &index.classes[access.table];
            for (hop, phase) in self.ways(entry, leave) {
                let allowed = phase != Phase::ClosingRow
                    || access.table == split.closing_access().table
                        && split.closing_row.condition_1_no_shortcut(&classes[own].role.certain);
                if !allowed || !self.left.insert((access.table, own, phase)) {
                    continue;
                }
                self.visits.push((hop, entry.before));
                for (position, class) in classes.iter().enumerate() {
                    if access.effect.conflicts(&class.role.effect)
                        && self.entered.insert((access.table, position, phase))
                    {
                        let may_pass = phase != Phase::StaleRow
                            || split.stale_row.condition_1_no_shortcut(&class.role.certain);
                        let before = Some(self.visits.len() - 1);
                        next.extend(class.members.iter().map(|&place| Entry {
                            place,
                            phase,
                            before,
                            may_pass,
                        }));
                    }
                }
            }
        }
        next
    }
}
