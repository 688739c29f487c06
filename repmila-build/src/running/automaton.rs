//! The paths on which a function can commit, as an automaton that the guard follows.
//!
//! The automaton also carries the equalities of keys that the template assumes. Each column of a row
//! variable's key is a *slot*. The first parameter that names a slot fills it, and later ones must
//! match. A variable that appears only inside a loop is a new row in each pass, so its slots are
//! emptied whenever a pass begins.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;

use repmila_core::__private::{Flow, Label, leaves, replace_leaves};

use crate::derive::{Derived, Ignore};
use crate::rust::SendPoint;

/// One place where a statement is sent. Waypoint 0 is the start, and sends nothing.
#[derive(Clone, Debug, Default)]
pub struct Waypoint {
    /// A position in the function's statements.
    pub statement: usize,
    /// The file and line, for the guard's messages.
    pub location: String,
    /// The template assumes that the statement returns or affects a row.
    pub needs_row: bool,
    /// Only those parameters that some path compares with another.
    pub keys: Vec<KeyParameter>,
    pub next: Vec<Transition>,
    pub may_commit: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeyParameter {
    /// Its number, as in `$1`.
    pub parameter: usize,
    pub slot: usize,
}

#[derive(Clone, Debug)]
pub struct Transition {
    /// A position in the waypoints.
    pub to: usize,
    /// The slots whose values are still to be compared after this transition.
    pub keeps: Slots,
}

type Slots = BTreeSet<usize>;

/// The waypoints that can come last before some point of the flow, each with the slots that are
/// emptied on the way from it.
type Frontier = BTreeMap<usize, Slots>;

pub(super) fn automaton(derived: &Derived, ignore: &Ignore, base: &Path) -> Vec<Waypoint> {
    let key_columns = derived.key_columns(ignore);
    let mut slots = HashMap::new();
    let mut waypoints = vec![Waypoint::default()];
    let flow = replace_leaves(&derived.flow, &mut |sent| {
        let Some((statement, _)) = derived.statement(sent.send.0) else { return Vec::new() };
        let location = describe(&derived.sends[sent.send.0], base);
        let mut waypoint = Waypoint { statement, location, ..Waypoint::default() };
        // A trusted template takes the place of the derived one, with its rows and its assumptions.
        if !derived.trusted {
            waypoint.needs_row = sent.found;
            for key in &key_columns[sent.send.0] {
                let next_slot = slots.len();
                let slot = *slots.entry((key.row, key.column)).or_insert(next_slot);
                waypoint.keys.push(KeyParameter { parameter: key.parameter, slot });
            }
            waypoint.keys.sort();
            waypoint.keys.dedup();
        }
        waypoints.push(waypoint);
        vec![Flow::Do(waypoints.len() - 1)]
    });

    let mut linker = Linker::new(&waypoints, &flow);
    let ends = linker.walk(&flow, Frontier::from([(0, Slots::new())]));
    let returns = linker.jumps.remove(&Label::RETURN).unwrap_or_default();
    let links = linker.links;
    for &last in ends.keys().chain(returns.keys()) {
        waypoints[last].may_commit = true;
    }
    connect(&mut waypoints, &links);
    waypoints
}

fn describe(send: &SendPoint, base: &Path) -> String {
    let own = send.site.location.shown(base);
    let entry = send.entry.shown(base);
    if own == entry { own } else { format!("{own} (reached from {entry})") }
}

/// For each waypoint, the waypoints that can follow it, each with the slots emptied on the way.
type Links = Vec<BTreeMap<usize, Slots>>;

/// Finds which waypoint can follow which.
struct Linker<'a> {
    waypoints: &'a [Waypoint],
    /// How often each slot is named in the whole function.
    uses: HashMap<usize, usize>,
    links: Links,
    /// The paths that have jumped to the end of a block that is still being walked.
    jumps: HashMap<Label, Frontier>,
}

impl<'a> Linker<'a> {
    fn new(waypoints: &'a [Waypoint], flow: &[Flow<usize>]) -> Self {
        Self {
            waypoints,
            uses: count_uses(waypoints, flow),
            links: vec![BTreeMap::new(); waypoints.len()],
            jumps: HashMap::new(),
        }
    }

    /// Takes the frontier before `sequence`, and gives the one after it.
    fn walk(&mut self, sequence: &[Flow<usize>], mut frontier: Frontier) -> Frontier {
        for flow in sequence {
            frontier = match flow {
                Flow::Do(waypoint) => {
                    for (before, emptied) in frontier {
                        self.links[before].entry(*waypoint).or_default().extend(emptied);
                    }
                    Frontier::from([(*waypoint, Slots::new())])
                }
                Flow::Leave(label) => {
                    merge(self.jumps.entry(*label).or_default(), frontier);
                    Frontier::new()
                }
                Flow::Either(branches) => {
                    let mut after = Frontier::new();
                    for branch in branches {
                        merge(&mut after, self.walk(branch, frontier.clone()));
                    }
                    after
                }
                Flow::Block(label, body) => {
                    let mut after = self.walk(body, frontier);
                    merge(&mut after, self.jumps.remove(label).unwrap_or_default());
                    after
                }
                Flow::Repeat(body) => self.walk_loop(body, frontier),
            };
        }
        frontier
    }

    fn walk_loop(&mut self, body: &[Flow<usize>], before: Frontier) -> Frontier {
        let mut own_slots = count_uses(self.waypoints, body);
        own_slots.retain(|slot, count| self.uses[slot] == *count);
        let mut after = before.clone();
        let mut frontier = before;
        // The second pass adds the links from the end of the body back to its start.
        for _pass in 0..2 {
            frontier.values_mut().for_each(|emptied| emptied.extend(own_slots.keys()));
            frontier = self.walk(body, frontier);
            merge(&mut after, frontier.clone());
        }
        after
    }
}

/// Where two ways lead from one waypoint, the one that empties more slots admits all that the other
/// does. The loops around a point are nested, so the union of the slots belongs to a real way.
fn merge(into: &mut Frontier, other: Frontier) {
    for (waypoint, emptied) in other {
        into.entry(waypoint).or_default().extend(emptied);
    }
}

fn count_uses(waypoints: &[Waypoint], flow: &[Flow<usize>]) -> HashMap<usize, usize> {
    let mut counts = HashMap::new();
    for key in leaves(flow).into_iter().flat_map(|&waypoint| &waypoints[waypoint].keys) {
        *counts.entry(key.slot).or_default() += 1;
    }
    counts
}

/// Writes the transitions, and drops the parameters that no path compares with another. A function
/// without equalities is left with none, so the guard never reads its values.
fn connect(waypoints: &mut [Waypoint], links: &Links) {
    let named: Vec<Slots> = waypoints
        .iter()
        .map(|waypoint| waypoint.keys.iter().map(|key| key.slot).collect())
        .collect();
    let mut edges = Vec::new();
    for (from, next) in links.iter().enumerate() {
        edges.extend(next.iter().map(|(&to, emptied)| (from, to, emptied)));
    }
    // The slots that can be full on leaving each waypoint, and those that can be named from it on.
    let full = spread(&named, edges.iter().copied());
    let wanted = spread(&named, edges.iter().rev().map(|&(from, to, emptied)| (to, from, emptied)));

    let mut carried = vec![Slots::new(); waypoints.len()];
    for (from, to, emptied) in edges {
        let keeps = &(&full[from] & &wanted[to]) - emptied;
        carried[from].extend(&keeps);
        carried[to].extend(&keeps);
        waypoints[from].next.push(Transition { to, keeps });
    }
    for (waypoint, carried) in waypoints.iter_mut().zip(carried) {
        let all = waypoint.keys.clone();
        let has_twin =
            |key: &KeyParameter| all.iter().any(|other| other.slot == key.slot && other != key);
        waypoint.keys.retain(|key| carried.contains(&key.slot) || has_twin(key));
    }
}

/// Carries each waypoint's slots along the edges, but not along one that empties them.
fn spread<'a>(
    named: &[Slots],
    edges: impl Iterator<Item = (usize, usize, &'a Slots)> + Clone,
) -> Vec<Slots> {
    let mut reached = named.to_vec();
    let mut has_grown = true;
    while has_grown {
        has_grown = false;
        for (from, to, emptied) in edges.clone() {
            for slot in &reached[from] - emptied {
                has_grown |= reached[to].insert(slot);
            }
        }
    }
    reached
}
