//! Reduces a trace to the statements of one transaction, on the paths that can commit.
//!
//! Working backwards from the commit, it collects the facts that every remaining path assumes. A path that
//! contradicts those facts rolls back. If one fact is that a statement has found a row, or has found none,
//! that becomes what is [`Expected`] of the statement.

use std::collections::{BTreeSet, HashMap};

use repmila_core::__private::{Flow, Label, SendId, leaves, replace_leaves, simplify};

use super::trace::{Handle, Implied, JoinId, PathEvent, PathFact, Question, Trace};
use crate::base::Answer;

/// [`sink`] copies a send into at most this many branches. Where more follow it, its row counts as
/// found only if all of them show that.
const MOST_COPIES: usize = 64;

/// [`sink`] copies a choice into the branches that follow it only if all copies together have at most
/// this many events.
const MOST_COPIED_EVENTS: usize = 1024;

/// What the analysis assumes of the answer to a send. The guard checks it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Expected {
    #[default]
    Anything,
    /// Every path to a commit shows that the send has returned or affected a row.
    Row,
    /// Every path to a commit shows that the send has succeeded with no row.
    NoRow,
    /// The code goes on without a row too, but the send can lack one only if the attempt has lost a
    /// race. The guard then rolls the attempt back, and it is retried.
    RowOrRetry,
}

/// A send on a path to the commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sent {
    pub send: SendId,
    pub expected: Expected,
    /// If this send affects a row, no code follows that could fail, wait or send, so the send may
    /// go without BEGIN. Nothing can undo such a write, so this is never set if the trace has
    /// guessed which function a call runs.
    pub last_act: bool,
}

impl Sent {
    /// A send of which nothing more is known.
    pub fn new(send: SendId) -> Self {
        Self { send, expected: Expected::Anything, last_act: false }
    }

    /// What every path from here to a commit shows about the answer.
    pub fn answer(&self) -> Answer {
        match self.expected {
            Expected::Anything => Answer::Unknown,
            Expected::Row | Expected::RowOrRetry => Answer::HasRow,
            Expected::NoRow => Answer::NoRow,
        }
    }
}

/// What is true of all paths from some point onward.
#[derive(Clone)]
struct Ahead {
    /// The facts that every path to a commit assumes, or `None` if no path commits.
    facts: Option<BTreeSet<PathFact>>,
    /// The sends that have nothing ahead of them that can fail, wait or send, provided that they
    /// affected a row. It is `None`, which stands for all sends, if no such code lies ahead at all.
    quiet_if_hit: Option<BTreeSet<SendId>>,
}

/// The intersection of two sets, where `None` is the set of everything.
fn common<T: Ord + Clone>(a: Option<BTreeSet<T>>, b: Option<BTreeSet<T>>) -> Option<BTreeSet<T>> {
    match (a, b) {
        (Some(a), Some(b)) => Some(&a & &b),
        (a, b) => a.or(b),
    }
}

impl Ahead {
    /// The function has returned `Ok`, and only the commit is left.
    const COMMIT: Self = Self { facts: Some(BTreeSet::new()), quiet_if_hit: None };
    /// The path ends in an error or a panic.
    const ROLLBACK: Self = Self { facts: None, quiet_if_hit: Some(BTreeSet::new()) };
    /// No run can take the path.
    const IMPOSSIBLE: Self = Self { facts: None, quiet_if_hit: None };
    /// Nothing is known, as at the end of a loop's body, where another pass may follow.
    const ANYTHING: Self =
        Self { facts: Some(BTreeSet::new()), quiet_if_hit: Some(BTreeSet::new()) };

    /// What is true whichever of two ways the path goes on.
    fn or(self, other: Self) -> Self {
        Self {
            facts: common(self.facts, other.facts),
            quiet_if_hit: common(self.quiet_if_hit, other.quiet_if_hit),
        }
    }

    /// Steps back over a send, and marks the send with what lies ahead of it.
    fn before_send(mut self, sent: &mut Sent) -> Self {
        let mut is_assumed = |fact| self.facts.as_mut().is_some_and(|facts| facts.remove(&fact));
        let is_found = is_assumed(PathFact::Found(sent.send));
        let is_missed = is_assumed(PathFact::Missed(sent.send));
        sent.expected = match (is_found, is_missed) {
            (true, _) => Expected::Row,
            (false, true) => Expected::NoRow,
            (false, false) => Expected::Anything,
        };
        sent.last_act &= self.quiet_if_hit.is_none_or(|sends| sends.contains(&sent.send));
        Self { facts: self.facts, quiet_if_hit: Some(BTreeSet::new()) }
    }

    /// Steps back over the start of a branch that is taken only if the `assumed` facts hold.
    fn before_assuming(mut self, assumed: &[PathFact]) -> Self {
        if assumed.contains(&PathFact::Never) {
            return Self::IMPOSSIBLE;
        }
        for fact in assumed {
            if let Some(facts) = &mut self.facts {
                facts.insert(*fact);
            }
            if let (PathFact::Void(send), Some(sends)) = (fact, &mut self.quiet_if_hit) {
                sends.insert(*send);
            }
        }
        self
    }

    /// Steps back over the point where this path gives the value that is merged at `bound`. Facts
    /// about the merged value become facts about the sends that the value came from.
    fn before_binding(self, bound: JoinId, answers: &[(Question, Implied)]) -> Self {
        let translate = |fact: PathFact| match fact {
            PathFact::Is { join, question, polarity } if join == bound => {
                match answers.iter().find(|(asked, _)| *asked == question) {
                    Some((_, implied)) => implied.when(polarity),
                    None => Vec::new(),
                }
            }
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
            let sent = Sent { last_act: !trace.has_guessed, ..Sent::new(*send) };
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
        // A path that reaches the end without the call of `commit` drops the transaction.
        flow.push(Flow::ABORT);
    }
    mark_sends(&mut flow);
    // A send that only some later branches show to have found its row is copied into each branch,
    // where the copies can be marked differently.
    let mut flow = sink(simplify(flow));
    mark_sends(&mut flow);
    let sends = replace_leaves(&flow, &mut |mark| match mark {
        MarkedEvent::Sent(sent)
            if sent.expected == Expected::NoRow && !trace.sends[sent.send.0].can_show_miss() =>
        {
            vec![Flow::Do(Sent { expected: Expected::Anything, ..*sent })]
        }
        MarkedEvent::Sent(sent) => vec![Flow::Do(*sent)],
        MarkedEvent::Other(_) => Vec::new(),
    });
    simplify(hoist(simplify(sends)))
}

/// Sets `expected` and `last_act` on each send of a whole function.
fn mark_sends(flow: &mut [Flow<MarkedEvent>]) {
    backwards(flow, Ahead::COMMIT, &mut HashMap::from([(Label::RETURN, Ahead::COMMIT)]));
}

/// Walks a sequence from its end, marks each send with what lies ahead of it, and cuts off the
/// paths that cannot commit. `exits` has what lies ahead of the end of each enclosing block.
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
            Flow::Repeat(body) => {
                // A pass that sends nothing changes no fact, so it makes no difference whether another follows.
                let sends = leaves(body).iter().any(|event| matches!(event, MarkedEvent::Sent(_)));
                let facts = if sends { Ahead::ANYTHING.facts } else { ahead.facts.clone() };
                backwards(body, Ahead { facts, ..Ahead::ANYTHING }, exits).or(ahead)
            }
            Flow::Do(mark) => {
                let ahead = match mark {
                    MarkedEvent::Sent(sent) => ahead.before_send(sent),
                    MarkedEvent::Other(PathEvent::Assume(assumed)) => {
                        ahead.before_assuming(assumed)
                    }
                    MarkedEvent::Other(PathEvent::Bind { join, answers }) => {
                        ahead.before_binding(*join, answers)
                    }
                    MarkedEvent::Other(_) => Ahead { quiet_if_hit: Some(BTreeSet::new()), ..ahead },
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

/// Copies a send into each of the branches that follow it, so that a branch that shows the row to
/// be found or missed can mark its own copy. It copies a whole choice in the same way if the branches
/// test the value which that choice gave, so that each keeps only the ways that lead to it.
fn sink(sequence: Vec<Flow<MarkedEvent>>) -> Vec<Flow<MarkedEvent>> {
    let mut out: Vec<Flow<MarkedEvent>> = Vec::new();
    for mut flow in sequence {
        if let Flow::Either(branches) = &mut flow
            && branches.len() <= MOST_COPIES
            && branches.iter().any(|branch| test_of(branch).is_some())
            && let Some(start) =
                out.iter().rposition(|it| !matches!(it, Flow::Do(MarkedEvent::Other(_))))
            && gains_by_copying(&out[start..], branches)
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

/// Whether the `branches` can show more about the sends in `earlier` if each has a copy of them.
fn gains_by_copying(earlier: &[Flow<MarkedEvent>], branches: &[Vec<Flow<MarkedEvent>>]) -> bool {
    if let Some(Flow::Do(MarkedEvent::Sent(sent))) = earlier.first() {
        return sent.expected == Expected::Anything;
    }
    // A value that only one loop names is a new one in each pass, and a copy of the loop would hide
    // that.
    if has_loop(earlier) || leaves(earlier).len() * branches.len() > MOST_COPIED_EVENTS {
        return false;
    }
    let sends_before = |ending: Option<&Flow<MarkedEvent>>| {
        let mut copy: Vec<_> = earlier.iter().chain(ending).cloned().collect();
        backwards(&mut copy, Ahead::ANYTHING, &mut HashMap::new());
        let copy = simplify(copy);
        leaves(&copy).into_iter().filter(|event| matches!(event, MarkedEvent::Sent(_))).count()
    };
    let all = sends_before(None);
    let mut tests = branches.iter().filter_map(|branch| test_of(branch));
    all > 1 && tests.any(|test| sends_before(Some(test)) < all)
}

/// The assumption that a branch starts with.
fn test_of(branch: &[Flow<MarkedEvent>]) -> Option<&Flow<MarkedEvent>> {
    let is_test =
        |flow: &&Flow<_>| matches!(flow, Flow::Do(MarkedEvent::Other(PathEvent::Assume(_))));
    branch.first().filter(is_test)
}

fn has_loop(sequence: &[Flow<MarkedEvent>]) -> bool {
    let loops = |flow: &Flow<MarkedEvent>| {
        matches!(flow, Flow::Repeat(_)) || flow.parts().iter().any(|part| has_loop(part))
    };
    sequence.iter().any(loops)
}

/// Undoes [`sink`] wherever all copies of a send have been marked alike.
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
