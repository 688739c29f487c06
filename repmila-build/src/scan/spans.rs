//! Finds each *span*: a function that checks in one statement or transaction, and acts on the answer in another.
//!
//! A span is judged as one transaction at READ COMMITTED, without the locks that it has given up on the way. Up to its
//! first write, that is just how its statements see the database.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use repmila_core::__private::{Flow, SendId, leaves, replace_leaves};
use repmila_core::{Kind, Level, Operation, Template};

use super::Extent;
use super::checks::Checks;
use super::gather::{Gathered, Traced};
use super::operations::send_of;
use crate::base::Location;
use crate::derive::{Derived, Models};
use crate::effects::Effects;
use crate::rust::{Handle, OpenedId, PathEvent, Trace};

/// The spans of all functions, which come smallest first. A check and its act belong to each function that brings them
/// together, and not to its callers.
pub(super) fn spans(functions: &[Traced], models: &mut Models) -> Vec<Gathered> {
    let mut candidates = Vec::new();
    for function in functions.iter().filter(|own| own.trace.sends.len() > 1) {
        let pieces = Pieces::new(&function.trace, models);
        candidates.push((function, pieces.pairs(), pieces));
    }
    let mut have_owner = BTreeSet::new();
    for (_, pairs, pieces) in &candidates {
        let own = pairs.iter().filter(|pair| !pieces.are_in_one_callee(**pair));
        have_owner.extend(own.map(|pair| pieces.places(*pair)));
    }
    let mut found = Vec::new();
    for (function, mut pairs, pieces) in candidates {
        // A callee cannot show its own pair if only its caller knows the executor.
        pairs.retain(|pair| {
            !pieces.are_in_one_callee(*pair) || have_owner.insert(pieces.places(*pair))
        });
        if !pairs.is_empty() && !pieces.takes_session_lock() {
            found.extend(span(function, &pieces, &pairs, models));
        }
    }
    found
}

/// The sends of one function, with the transactions that they run in.
struct Pieces<'t> {
    trace: &'t Trace,
    /// The effects of each send that can be read, and whose executor is known.
    effects: Vec<Option<Rc<Effects>>>,
    /// For each transaction that is committed, the last send before that.
    last_before_commit: HashMap<usize, SendId>,
}

impl<'t> Pieces<'t> {
    fn new(trace: &'t Trace, models: &mut Models) -> Self {
        let mut effects = Vec::new();
        for send in &trace.sends {
            let is_followed = match send.handle {
                Handle::Opened(opened) => trace.opened[opened.0].doubt.is_none(),
                handle => handle == Handle::Other,
            };
            let text = send.site.sql.as_ref().filter(|_| is_followed);
            effects.push(
                text.and_then(|text| models.of(text).ok()).filter(|own| own.unbounded.is_empty()),
            );
        }
        let mut last_before_commit = HashMap::new();
        let mut last = SendId(0);
        for event in leaves(&trace.flow) {
            match event {
                PathEvent::Send(send) => last = *send,
                PathEvent::Commit(opened) => drop(last_before_commit.insert(opened.0, last)),
                _ => {}
            }
        }
        Self { trace, effects, last_before_commit }
    }

    fn sends(&self) -> impl Iterator<Item = SendId> {
        (0..self.effects.len()).map(SendId).filter(|send| self.effects[send.0].is_some())
    }

    fn operations(&self, send: SendId) -> impl Iterator<Item = &Operation> {
        self.effects[send.0].iter().flat_map(|effects| effects.operations())
    }

    fn places(&self, (read, act): (SendId, SendId)) -> [Location; 2] {
        [read, act].map(|send| self.trace.sends[send.0].site.location.clone())
    }

    fn are_in_one_callee(&self, (read, act): (SendId, SendId)) -> bool {
        self.trace.sends[read.0].entry == self.trace.sends[act.0].entry
    }

    fn block_of(&self, send: SendId) -> Option<OpenedId> {
        if let Handle::Opened(opened) = self.trace.sends[send.0].handle {
            Some(opened)
        } else {
            None
        }
    }

    fn are_together(&self, one: SendId, other: SendId) -> bool {
        one == other || self.block_of(one).is_some() && self.block_of(one) == self.block_of(other)
    }

    /// Whether the locks of one send are sure to be gone by the time of another.
    fn is_over_by(&self, earlier: SendId, later: SendId) -> bool {
        match self.block_of(earlier) {
            Some(opened) => {
                self.last_before_commit.get(&opened.0).is_some_and(|last| *last < later)
            }
            None => self.trace.sends[earlier.0].is_on_pool,
        }
    }

    fn takes_session_lock(&self) -> bool {
        self.effects.iter().flatten().any(|effects| effects.traits.takes_session_lock)
    }

    /// Whether `write` changes a table that `read` reads.
    fn overwrites(&self, write: SendId, read: SendId) -> bool {
        let mut changes = self.operations(write).filter(|own| own.kind.changes());
        changes.any(|change| self.operations(read).any(|own| own.table == change.table))
    }

    /// Each read with each later write in another transaction that may depend on it.
    fn pairs(&self) -> BTreeSet<(SendId, SendId)> {
        let writes: Vec<_> = self
            .sends()
            .filter(|send| self.operations(*send).any(|own| own.kind.changes()))
            .collect();
        let mut pairs = BTreeSet::new();
        for read in self.sends() {
            // A transaction that changes what it has read has claimed it, as a worker does with a job.
            let is_claimed = |write: &SendId| {
                *write != read && self.are_together(read, *write) && self.overwrites(*write, read)
            };
            if writes.iter().any(is_claimed) {
                continue;
            }
            for &act in writes.iter().filter(|act| **act > read && !self.are_together(read, **act))
            {
                let point = &self.trace.sends[act.0];
                let mut sources = point.value_sources.iter().flatten().chain(&point.branch_sources);
                let may_depend =
                    sources.any(|(source, _)| *source == read) || self.overwrites(act, read);
                if may_depend && !self.checks_again(read, act) && !self.may_be_guarded_unseen(act) {
                    pairs.insert((read, act));
                }
            }
        }
        pairs
    }

    /// A statement that could not be read may be the one that makes the transaction of `act` safe.
    fn may_be_guarded_unseen(&self, act: SendId) -> bool {
        (0..self.effects.len())
            .any(|send| self.effects[send].is_none() && self.are_together(SendId(send), act))
    }

    /// Whether the transaction of `act` first reads all that `read` has, so that the earlier check was only a short cut.
    fn checks_again(&self, read: SendId, act: SendId) -> bool {
        let before_act = self.sends().filter(|send| *send < act && self.are_together(*send, act));
        let again: Vec<_> = before_act.flat_map(|send| self.operations(send)).collect();
        self.operations(read).all(|first| {
            again.iter().any(|second| {
                matches!(second.kind, Kind::Read | Kind::Lock)
                    && second.table == first.table
                    && first.reads.is_subset(&second.reads)
            })
        })
    }

    /// Whether a send is part of the span: it is a check, or it is in a transaction that acts or that is open meanwhile.
    fn is_in_span(&self, send: SendId, pairs: &BTreeSet<(SendId, SendId)>) -> bool {
        self.effects[send.0].is_some()
            && pairs.iter().any(|&(read, act)| {
                let is_open =
                    self.block_of(send).is_some() && send < act && !self.is_over_by(send, act);
                send == read || self.are_together(send, act) || is_open
            })
    }
}

fn span(
    function: &Traced,
    pieces: &Pieces<'_>,
    pairs: &BTreeSet<(SendId, SendId)>,
    models: &mut Models,
) -> Option<Gathered> {
    let mut trace = function.trace.clone();
    for (position, send) in trace.sends.iter_mut().enumerate() {
        let is_in_span = pieces.is_in_span(SendId(position), pairs);
        send.handle = if is_in_span { Handle::Other } else { Handle::Parameter };
    }
    // A call that ends before it acts has changed nothing, like one that rolls back.
    trace.drop_exits_before(pairs.iter().map(|(_, act)| *act).min()?);
    let mut derived = Derived::new(function.name.clone(), &trace, Handle::Other, models);
    let checks = Checks::across(&derived, |read, act| pairs.contains(&(read, act)));
    if checks.is_empty() || derived.is_too_large() {
        return None;
    }
    let has_let_go = |operation: &Operation| {
        pairs
            .iter()
            .any(|&(read, act)| send_of(operation) == Some(read) && pieces.is_over_by(read, act))
    };
    let body = replace_leaves(derived.template.body(), &mut |operations: &Vec<Operation>| {
        let mut operations = operations.clone();
        for lock in operations.iter_mut().filter(|own| own.kind == Kind::Lock && has_let_go(own)) {
            lock.kind = Kind::Read;
            lock.chosen_strength = None;
        }
        vec![Flow::Do(operations)]
    });
    derived.template = Template::new(function.name.clone(), body);
    Some(Gathered {
        location: function.location.clone(),
        extent: Extent::Span,
        level: Level::ReadCommitted,
        derived,
        checks,
        gaps: Vec::new(),
        is_planned: false,
        turn: None,
        is_unused: false,
    })
}
