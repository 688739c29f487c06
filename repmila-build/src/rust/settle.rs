//! Reduces a trace to the statements of one transaction, on the paths that can commit.
//!
//! Working backwards from the commit, it collects the facts that every remaining path assumes. A
//! path that contradicts them rolls back, and a statement among them has found its row.

use std::collections::{BTreeSet, HashMap};

use repmila_core::__private::{Flow, Label, SendId, replace_leaves, simplify};

use super::trace::{Handle, Implied, PathEvent, PathFact, Trace};
use crate::base::Answer;

/// A send is copied into at most this many branches. Before more, it is not known to find its row.
const MOST_COPIES: usize = 64;

/// A send on a path to the commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sent {
    pub send: SendId,
    /// Every path from here to a commit shows that it returned or affected a row.
    pub found: bool,
    /// If it affects a row, nothing follows that could fail, wait or send. No check at run time
    /// can undo a write that was sent without BEGIN, so this is never set after a guess.
    pub last_act: bool,
}

impl Sent {
    /// A send of which nothing more is known.
    pub fn new(send: SendId) -> Self {
        Self { send, found: false, last_act: false }
    }

    /// What every path from here to a commit shows about the answer.
    pub fn answer(&self) -> Answer {
        if self.found { Answer::HasRow } else { Answer::Unknown }
    }
}

/// What is true of all paths from some point onward.
#[derive(Clone)]
struct Ahead {
    /// The facts that every path to a commit assumes, or `None` if no path commits.
    facts: Option<BTreeSet<PathFact>>,
    /// Code that can fail, wait or send lies ahead only if these sends affected no row. It is
    /// `None` if no such code lies ahead at all.
    quiet_after: Option<BTreeSet<SendId>>,
}

/// The intersection of two sets, where `None` is the set of everything.
fn common<T: Ord + Clone>(a: Option<BTreeSet<T>>, b: Option<BTreeSet<T>>) -> Option<BTreeSet<T>> {
    match (a, b) {
        (Some(a), Some(b)) => Some(&a & &b),
        (a, b) => a.or(b),
    }
}

impl Ahead {
    const COMMIT: Self = Self { facts: Some(BTreeSet::new()), quiet_after: None };
    const ROLLBACK: Self = Self { facts: None, quiet_after: Some(BTreeSet::new()) };
    const IMPOSSIBLE: Self = Self { facts: None, quiet_after: None };
    const ANYTHING: Self =
        Self { facts: Some(BTreeSet::new()), quiet_after: Some(BTreeSet::new()) };

    fn or(self, other: Self) -> Self {
        Self {
            facts: common(self.facts, other.facts),
            quiet_after: common(self.quiet_after, other.quiet_after),
        }
    }

    /// Steps back over a send, and records in it what lies ahead.
    fn before_send(mut self, sent: &mut Sent) -> Self {
        sent.found =
            self.facts.as_mut().is_some_and(|facts| facts.remove(&PathFact::Found(sent.send)));
        sent.last_act &= self.quiet_after.is_none_or(|sends| sends.contains(&sent.send));
        Self { facts: self.facts, quiet_after: Some(BTreeSet::new()) }
    }

    fn before_assuming(mut self, assumed: &[PathFact]) -> Self {
        if assumed.contains(&PathFact::Never) {
            return Self::IMPOSSIBLE;
        }
        for fact in assumed {
            if let Some(facts) = &mut self.facts {
                facts.insert(*fact);
            }
            if let (PathFact::Void(send), Some(sends)) = (fact, &mut self.quiet_after) {
                sends.insert(*send);
            }
        }
        self
    }

    /// Replaces what is assumed of the value merged at `bound` by what that implies on this path.
    fn before_binding(self, bound: usize, depths: &[Implied]) -> Self {
        let translate = |fact: PathFact| match fact {
            PathFact::Is { join, depth, positive } if join == bound => match depths.get(depth) {
                Some(implied) if positive => implied.yes.clone(),
                Some(implied) => implied.no.clone(),
                None => Vec::new(),
            },
            other => vec![other],
        };
        let facts: Option<BTreeSet<_>> =
            self.facts.map(|facts| facts.into_iter().flat_map(translate).collect());
        Self { facts: facts.filter(|facts| !facts.contains(&PathFact::Never)), ..self }
    }
}

/// An event, with room for what is learned about the transaction's own sends.
#[derive(Clone, Debug, PartialEq)]
enum MarkedEvent {
    Sent(Sent),
    Other(PathEvent),
}

/// The sends on `handle`, in the order and with the choices in which they can reach a commit.
pub fn settle(trace: &Trace, handle: Handle) -> Vec<Flow<Sent>> {
    let mut flow = replace_leaves(&trace.flow, &mut |event| match event {
        PathEvent::Send(send) if trace.sends[send.0].handle == handle => {
            let sent = Sent { send: *send, found: false, last_act: !trace.has_guessed };
            vec![Flow::Do(MarkedEvent::Sent(sent))]
        }
        PathEvent::Commit(opened) if handle == Handle::Opened(*opened) => {
            vec![Flow::Leave(Label::RETURN)]
        }
        PathEvent::Send(_) | PathEvent::Commit(_) => {
            vec![Flow::Do(MarkedEvent::Other(PathEvent::Risk))]
        }
        _ => vec![Flow::Do(MarkedEvent::Other(event.clone()))],
    });
    if matches!(handle, Handle::Opened(opened) if trace.opened[opened.0].commits) {
        flow.push(Flow::ABORT);
    }
    let mark = |flow: &mut Vec<Flow<MarkedEvent>>| {
        backwards(flow, Ahead::COMMIT, &mut HashMap::from([(Label::RETURN, Ahead::COMMIT)]))
    };
    mark(&mut flow);
    let mut flow = sink(simplify(flow));
    mark(&mut flow);
    let sends = replace_leaves(&flow, &mut |mark| match mark {
        MarkedEvent::Sent(sent) => vec![Flow::Do(*sent)],
        MarkedEvent::Other(_) => Vec::new(),
    });
    simplify(hoist(simplify(sends)))
}

/// Marks each send with what lies ahead of it, and ends the paths that cannot commit. `exits` has
/// what lies ahead of each enclosing block.
fn backwards(
    sequence: &mut [Flow<MarkedEvent>],
    mut ahead: Ahead,
    exits: &mut HashMap<Label, Ahead>,
) -> Ahead {
    for flow in sequence.iter_mut().rev() {
        ahead = match flow {
            Flow::Leave(label) => exits.get(label).cloned().unwrap_or(Ahead::ANYTHING),
            Flow::Either(branches) if branches.is_empty() => Ahead::ROLLBACK,
            Flow::Either(branches) => branches
                .iter_mut()
                .map(|branch| backwards(branch, ahead.clone(), exits))
                .fold(Ahead::IMPOSSIBLE, Ahead::or),
            Flow::Block(label, body) => {
                exits.insert(*label, ahead.clone());
                backwards(body, ahead, exits)
            }
            Flow::Repeat(body) => backwards(body, Ahead::ANYTHING, exits).or(ahead),
            Flow::Do(mark) => {
                let ahead = match mark {
                    MarkedEvent::Sent(sent) => ahead.before_send(sent),
                    MarkedEvent::Other(PathEvent::Assume(assumed)) => {
                        ahead.before_assuming(assumed)
                    }
                    MarkedEvent::Other(PathEvent::Bind { join, depths }) => {
                        ahead.before_binding(*join, depths)
                    }
                    MarkedEvent::Other(_) => Ahead { quiet_after: Some(BTreeSet::new()), ..ahead },
                };
                if ahead.facts.is_none() {
                    *flow = Flow::ABORT;
                }
                ahead
            }
        };
    }
    ahead
}

/// Copies a send into the branches that follow it, where only some of them may show its row found.
fn sink(sequence: Vec<Flow<MarkedEvent>>) -> Vec<Flow<MarkedEvent>> {
    let assumes = |branch: &Vec<Flow<MarkedEvent>>| {
        matches!(branch.first(), Some(Flow::Do(MarkedEvent::Other(PathEvent::Assume(_)))))
    };
    let mut out: Vec<Flow<MarkedEvent>> = Vec::new();
    for mut flow in sequence {
        if let Flow::Either(branches) = &mut flow
            && branches.len() <= MOST_COPIES
            && branches.iter().any(assumes)
            && let Some(start) =
                out.iter().rposition(|it| !matches!(it, Flow::Do(MarkedEvent::Other(_))))
            && matches!(out[start], Flow::Do(MarkedEvent::Sent(Sent { found: false, .. })))
        {
            let moved = out.split_off(start);
            for branch in branches {
                branch.splice(0..0, moved.iter().cloned());
            }
        }
        for part in flow.parts_mut() {
            *part = sink(std::mem::take(part));
        }
        out.push(flow);
    }
    out
}

/// Undoes [`sink`] wherever it made no difference.
fn hoist(sequence: Vec<Flow<Sent>>) -> Vec<Flow<Sent>> {
    let mut out = Vec::new();
    for mut flow in sequence {
        for part in flow.parts_mut() {
            *part = hoist(std::mem::take(part));
        }
        if let Flow::Either(branches) = &mut flow
            && let Some(first @ Flow::Do(_)) = branches.first().and_then(|it| it.first()).cloned()
            && branches.iter().all(|branch| branch.first() == Some(&first))
        {
            for branch in branches {
                branch.remove(0);
            }
            out.push(first);
        }
        out.push(flow);
    }
    out
}
