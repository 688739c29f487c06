//! Works out the paths on which a function can commit, as a graph that the run time's guard
//! follows.
//!
//! The graph has a *waypoint* for each place in the code that sends a statement, and a *transition*
//! wherever one such place can come straight after another.
//!
//! A level can rest on two statements getting one value, so the graph also says which parameters
//! must be equal. Each such value is a *slot*. The first parameter that names a slot fills it, unless
//! a column of an earlier answer has, and later ones must match. A value that appears only inside a
//! loop is a new one in each pass, so its slot is emptied whenever a pass begins.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;

use repmila_core::__private::{Flow, Label, SendId, StatementId, leaves, replace_leaves};

use crate::derive::{Assumed, Assumptions, Compared, Derived, Ignore};
use crate::rust::{Expected, RustConstant, SendPoint};

/// One place where a statement is sent. Waypoint 0 is the start, and sends nothing.
#[derive(Clone, Debug, Default)]
pub struct Waypoint {
    /// It is `None` for the start.
    pub send: Option<SendId>,
    /// The position of the statement in the function's list of distinct statements.
    pub statement: usize,
    /// The file and line, for the guard's messages.
    pub location: String,
    /// What the template assumes of the statement's answer.
    pub expected: Expected,
    /// The statement's parameters that some path compares with another value.
    pub keys: Vec<KeyParameter>,
    /// The statement's parameters whose values are known without any comparison.
    pub known: Vec<KnownParameter>,
    /// The columns of the answer that some path compares with a later parameter.
    pub outputs: Vec<KeyOutput>,
    pub next: Vec<Transition>,
    /// The function can commit straight after this statement.
    pub may_commit: bool,
}

impl Waypoint {
    /// The slot of each of its parameters and columns that has one.
    fn slots(&self) -> impl Iterator<Item = usize> {
        self.keys.iter().map(|key| key.slot).chain(self.outputs.iter().map(|output| output.slot))
    }
}

/// A parameter, by its number as in `$1`, and what it must hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KnownParameter {
    pub parameter: usize,
    pub value: KnownValue,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KnownValue {
    Integer(i64),
    Text(String),
    Bool(bool),
    /// Any UUID of version 4 or 7.
    RandomUuid,
}

/// A column of an answer whose first row fills a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyOutput {
    /// Counted from 0.
    pub column: usize,
    pub slot: usize,
}

/// A parameter that must hold the value of a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeyParameter {
    /// The parameter's number, as in `$1`.
    pub parameter: usize,
    pub slot: usize,
}

/// The way from one waypoint to another that can follow it.
#[derive(Clone, Debug)]
pub struct Transition {
    /// The position of the following waypoint in the list of waypoints.
    pub to: usize,
    /// The slots whose values are still to be compared after this transition.
    pub keeps: Slots,
}

type Slots = BTreeSet<usize>;

/// The waypoints that can come last before some point of the flow, each with the slots that are
/// emptied on the way from it.
type Frontier = BTreeMap<usize, Slots>;

pub(super) fn automaton(
    derived: &Derived,
    ignore: &Ignore,
    compared: Compared,
    base: &Path,
) -> Vec<Waypoint> {
    let mut assumptions = Assumptions::new(derived, ignore, compared);
    let mut waypoints = vec![Waypoint::default()];
    let flow = replace_leaves(&derived.flow, &mut |sent| {
        let Some(StatementId(statement)) = derived.statement_at(sent.send) else {
            return Vec::new();
        };
        let location = describe(&derived[sent.send], base);
        let mut waypoint =
            Waypoint { send: Some(sent.send), statement, location, ..Waypoint::default() };
        // A trusted template is analysed in place of the derived one. The levels then do not rest
        // on the derived rows and keys, so the guard has none to check.
        if !derived.trusted {
            waypoint.expected = sent.expected;
            for (parameter, assumed) in assumptions.of_parameters(sent) {
                add_parameter(&mut waypoint, parameter, assumed);
            }
            for (column, slot) in assumptions.of_answer(sent.send) {
                waypoint.outputs.push(KeyOutput { column, slot });
            }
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

fn add_parameter(waypoint: &mut Waypoint, parameter: usize, assumed: Assumed) {
    let value = match assumed {
        Assumed::Shared(slot) => return waypoint.keys.push(KeyParameter { parameter, slot }),
        Assumed::Constant(RustConstant::Integer(number)) => KnownValue::Integer(number),
        Assumed::Constant(RustConstant::Text(text)) => KnownValue::Text(text.to_string()),
        Assumed::Constant(RustConstant::Bool(truth)) => KnownValue::Bool(truth),
        Assumed::Random => KnownValue::RandomUuid,
    };
    waypoint.known.push(KnownParameter { parameter, value });
}

/// The file and line of a statement, and for one in a helper also those of the call that leads to
/// it.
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

    /// Links the waypoints in `sequence`. Takes the frontier before it, and returns the one after
    /// it.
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
        // A slot that is named nowhere but in this loop holds a new value in each pass.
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

/// Joins the frontiers of two ways that meet.
///
/// Where both ways come from one waypoint, the result empties every slot that either empties. That
/// is exact: the loops around a point are nested, so one way empties all the slots that the other
/// does, and it therefore admits every run that the other admits.
fn merge(into: &mut Frontier, other: Frontier) {
    for (waypoint, emptied) in other {
        into.entry(waypoint).or_default().extend(emptied);
    }
}

/// Counts, for each slot, the parameters and columns in `flow` that name it.
fn count_uses(waypoints: &[Waypoint], flow: &[Flow<usize>]) -> HashMap<usize, usize> {
    let mut counts = HashMap::new();
    for slot in leaves(flow).into_iter().flat_map(|&waypoint| waypoints[waypoint].slots()) {
        *counts.entry(slot).or_default() += 1;
    }
    counts
}

/// Writes the transitions, and drops the parameters that no path compares with another. A function
/// without equalities is left with none, so the guard never reads its values.
fn connect(waypoints: &mut [Waypoint], links: &Links) {
    let named: Vec<Slots> = waypoints.iter().map(|waypoint| waypoint.slots().collect()).collect();
    let mut edges = Vec::new();
    for (from, next) in links.iter().enumerate() {
        edges.extend(next.iter().map(|(&to, emptied)| (from, to, emptied)));
    }
    // For each waypoint, these slots can have a value once its statement has run.
    let full = spread(&named, edges.iter().copied());
    // For each waypoint, these slots can be named by it or by a later one.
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
        // Two parameters of one statement can share a slot, and are then compared with each other.
        let has_twin =
            |key: &KeyParameter| all.iter().any(|other| other.slot == key.slot && other != key);
        waypoint.keys.retain(|key| carried.contains(&key.slot) || has_twin(key));
        waypoint.outputs.retain(|output| carried.contains(&output.slot));
    }
}

/// Returns, for each waypoint, its own slots and those that can reach it along `edges`.
///
/// An edge is two waypoints and the slots emptied between them, which do not pass along it.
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
