//! Finds the fewest transactions that close the cycle of a split, breadth first.

use std::collections::{HashMap, HashSet};

use super::index::{Class, Index, Place};
use super::openings::{End, Opening};
use crate::Level;
use crate::access::{Access, Certain};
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

/// A way through a transaction in the middle of a route.
struct Visit {
    hop: Hop,
    /// The visit before it, as a position in [`RouteSearch::visits`].
    before: Option<usize>,
}

/// One class of one table, in one phase. All accesses of a class lead to the same others.
#[derive(PartialEq, Eq, Hash)]
struct ClassInPhase {
    table: usize,
    class: usize,
    phase: Phase,
}

struct RouteSearch<'a> {
    index: &'a Index<'a>,
    opening: &'a Opening<'a>,
    /// For each path, the accesses by which it can be the last transaction.
    lasts: HashMap<usize, Vec<(usize, Closure)>>,
    visits: Vec<Visit>,
    /// The ways out of a transaction that have been taken. Taking one twice finds nothing new.
    left: HashSet<ClassInPhase>,
    /// The ways into a transaction that have been taken.
    entered: HashSet<ClassInPhase>,
}

/// A route of at most `max_hops` transactions.
pub(super) fn shortest_route(
    index: &Index<'_>,
    opening: &Opening<'_>,
    levels: &[Level],
    max_hops: usize,
) -> Option<Route> {
    let mut search = RouteSearch::new(index, opening, levels);
    let mut layer = search.firsts(levels);
    for hops in 1..=max_hops {
        if let Some(route) = layer.iter().find_map(|entry| search.finishes(entry).next()) {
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

/// The first `most` routes through just one other transaction.
pub(super) fn direct_routes(
    index: &Index<'_>,
    opening: &Opening<'_>,
    levels: &[Level],
    most: usize,
) -> Vec<Route> {
    let search = RouteSearch::new(index, opening, levels);
    search.firsts(levels).iter().flat_map(|entry| search.finishes(entry)).take(most).collect()
}

/// The accesses that can stand at one end of the cycle.
fn members<'a>(
    index: &'a Index<'_>,
    end: &'a End<'_>,
    levels: &'a [Level],
) -> impl Iterator<Item = Place> {
    end.class.members.iter().copied().filter(|place| end.accepts(levels[index.template_at(*place)]))
}

impl<'a> RouteSearch<'a> {
    fn new(index: &'a Index<'a>, opening: &'a Opening<'a>, levels: &[Level]) -> Self {
        let mut lasts: HashMap<_, Vec<_>> = HashMap::new();
        for end in &opening.lasts {
            for place in members(index, end, levels) {
                lasts
                    .entry(place.path)
                    .or_default()
                    .extend(end.closure.map(|closure| (place.access, closure)));
            }
        }
        Self {
            index,
            opening,
            lasts,
            visits: Vec::new(),
            left: HashSet::new(),
            entered: HashSet::new(),
        }
    }

    /// The ways into the first transaction of a route.
    fn firsts(&self, levels: &[Level]) -> Vec<Entry> {
        let Self { index, opening, .. } = self;
        let first = |place| Entry { place, phase: Phase::StaleRow, before: None, may_pass: true };
        let mut firsts: Vec<_> =
            opening.firsts.iter().flat_map(|end| members(index, end, levels)).map(first).collect();
        // A counterexample between two calls of one function is the easiest one to follow.
        firsts.sort_by_key(|entry| {
            (index.template_at(entry.place) != opening.split.path.template, entry.place.path)
        });
        firsts
    }

    /// Each way through a transaction from `entry` to the access `leave`, with the phase that it ends in.
    fn ways(&self, entry: &Entry, leave: usize) -> Vec<(Hop, Phase)> {
        let Place { path: position, access: enter } = entry.place;
        let path = &self.index.paths[position];
        let mut ways = Vec::new();
        if !path.compatible(enter, leave) {
            return ways;
        }
        let staying = Hop { path: position, enter, leave, stays_on_row: true };
        let can_stay = path.same_row(enter, leave);
        if can_stay {
            ways.push((staying, entry.phase));
        }
        let can_be_on_two_rows = !can_stay || path.accesses[leave].row.is_none();
        if can_be_on_two_rows
            && entry.phase != Phase::ClosingRow
            && entry.may_pass
            && self.opening.roams
        {
            let moving = Hop { stays_on_row: false, ..staying };
            ways.extend([(moving, Phase::ClosingRow), (moving, Phase::Elsewhere)]);
        }
        ways
    }

    /// What the transaction on a path is sure to do to the row of one of its accesses.
    fn certain(&self, path: usize, access: usize) -> Option<Certain> {
        let access = &self.index.paths[path].accesses[access];
        Some(self.index.classes[access.table][access.class?].role.certain)
    }

    /// The routes whose last transaction is the one at `entry`, one for each way in which that can close the cycle.
    fn finishes(&self, entry: &Entry) -> impl Iterator<Item = Route> {
        let split = &self.opening.split;
        let path = entry.place.path;
        let ends_on_closing_row = |(_, phase): &(Hop, Phase)| match phase {
            Phase::ClosingRow => true,
            Phase::StaleRow => split.one_row,
            Phase::Elsewhere => false,
        };
        self.lasts.get(&path).into_iter().flatten().filter_map(move |&(leave, closure)| {
            let (last, _) = self.ways(entry, leave).into_iter().find(ends_on_closing_row)?;
            // If the route has no other transaction, this one is also the first, and must be able to commit while
            // the split transaction is paused.
            let can_commit =
                |certain: Certain| split.closing_row.conditions_2_and_3_first_can_write(&certain);
            let closes =
                entry.before.is_some() || self.certain(path, leave).is_some_and(can_commit);
            closes.then(|| Route { hops: self.hops_up_to(last, entry.before), closure })
        })
    }

    /// The hops of the visits that lead to `last`, and then `last` itself.
    fn hops_up_to(&self, last: Hop, mut before: Option<usize>) -> Vec<Hop> {
        let mut hops = vec![last];
        while let Some(position) = before {
            hops.push(self.visits[position].hop);
            before = self.visits[position].before;
        }
        hops.reverse();
        hops
    }

    /// Takes the transaction at `entry` as one in the middle of the route. Returns the ways into a next
    /// transaction that no earlier visit has found.
    fn pass(&mut self, entry: &Entry) -> Vec<Entry> {
        let index = self.index;
        let split = &self.opening.split;
        let mut next = Vec::new();
        for (leave, access) in index.paths[entry.place.path].accesses.iter().enumerate() {
            let Some(class) = access.class else { continue };
            let table = access.table;
            let can_be_on_closing_row = table == split.closing_access().table
                && split
                    .closing_row
                    .condition_1_no_shortcut(&index.classes[table][class].role.certain);
            for (hop, phase) in self.ways(entry, leave) {
                let is_allowed = phase != Phase::ClosingRow || can_be_on_closing_row;
                if is_allowed && self.left.insert(ClassInPhase { table, class, phase }) {
                    self.visits.push(Visit { hop, before: entry.before });
                    next.extend(self.entries_after(access, phase));
                }
            }
        }
        next
    }

    /// The new ways into a transaction that conflicts with `access`, by which the latest visit has left.
    fn entries_after(&mut self, access: &Access, phase: Phase) -> Vec<Entry> {
        let table = access.table;
        let before = Some(self.visits.len() - 1);
        let mut entries = Vec::new();
        for (class, Class { role, members }) in self.index.classes[table].iter().enumerate() {
            if access.effect.conflicts(&role.effect)
                && self.entered.insert(ClassInPhase { table, class, phase })
            {
                let may_pass = phase != Phase::StaleRow
                    || self.opening.split.stale_row.condition_1_no_shortcut(&role.certain);
                entries.extend(members.iter().map(|&place| Entry {
                    place,
                    phase,
                    before,
                    may_pass,
                }));
            }
        }
        entries
    }
}
