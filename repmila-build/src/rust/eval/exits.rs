//! The ways of leaving code early: `return`, `?`, `break` and `continue`.

use std::ops::Index;

use repmila_core::__private::{Flow, Label, leaves};

use super::branches::{binding, falls_through};
use super::{Evaluator, Purpose, ValueUsage};
use crate::rust::builder::Builders;
use crate::rust::syntax::name;
use crate::rust::trace::{JoinId, PathEvent, PathFact, Sources};
use crate::rust::value::RustValue;

/// The constructs around the code that is being evaluated.
#[derive(Default)]
pub(super) struct Exits {
    /// The constructs that a jump can leave, outermost first.
    pub open: Vec<Exit>,
    /// How many loops are open, including those that stand for the calls of an escaped closure.
    pub loops: usize,
    /// How many of those go through their values in a fixed order.
    pub ordered_loops: usize,
}

/// A position in [`Exits::open`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ExitId(usize);

/// A construct that `return`, `break` or `continue` can leave.
pub(super) struct Exit {
    pub kind: ExitKind,
    /// Its label in the source, as in `'name: loop`.
    pub name: Option<String>,
    /// The value that each path so far has left it with.
    pub values: Vec<RustValue>,
    /// What the query builders held on each of those paths.
    pub builders: Vec<Builders>,
    /// The answers that those values were made from.
    sources: Sources,
    /// Its label in the flow.
    label: Label,
    /// The point where the values of those paths are merged.
    join: JoinId,
    /// How many loops were open when it began.
    loops: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ExitKind {
    /// The body of the annotated function, whose result commits or rolls back.
    Transaction,
    /// The body of a helper, a closure or an async block.
    Function,
    Loop,
    /// One pass through a loop, which `continue` leaves.
    Pass,
    Block,
}

impl Index<ExitId> for Exits {
    type Output = Exit;

    fn index(&self, id: ExitId) -> &Exit {
        &self.open[id.0]
    }
}

impl Exits {
    /// The innermost function, closure or async block, which is what `return` leaves.
    pub fn innermost_function(&self) -> Option<ExitId> {
        let is_function =
            |exit: &Exit| matches!(exit.kind, ExitKind::Function | ExitKind::Transaction);
        self.open.iter().rposition(is_function).map(ExitId)
    }

    /// The constructs that a `break` or `continue` can reach from here, innermost first.
    pub fn jump_targets(&self) -> impl Iterator<Item = ExitId> + use<> {
        let first = self.innermost_function().map_or(0, |function| function.0 + 1);
        (first..self.open.len()).rev().map(ExitId)
    }
}

impl Evaluator<'_> {
    /// Evaluates the body of a function, a closure or an async block. `evaluate` gets the usage
    /// that marks an expression as the body's result.
    pub(super) fn body(
        &mut self,
        kind: ExitKind,
        evaluate: impl FnOnce(&mut Self, ValueUsage) -> RustValue,
    ) -> RustValue {
        self.exitable(kind, None, |evaluator| {
            evaluate(evaluator, ValueUsage { returned: true, ..ValueUsage::MOVED })
        })
    }

    /// Evaluates a construct that can be left early, and merges the values of all ways out of it.
    pub(super) fn exitable(
        &mut self,
        kind: ExitKind,
        name: Option<String>,
        evaluate: impl FnOnce(&mut Self) -> RustValue,
    ) -> RustValue {
        let join = JoinId(self.next_id());
        // The limit on steps keeps the ids far below the greatest label.
        let label = Label(u32::try_from(join.0).unwrap_or(u32::MAX));
        let id = ExitId(self.exits.open.len());
        let loops = self.exits.loops;
        self.exits.open.push(Exit {
            kind,
            name,
            values: Vec::new(),
            builders: Vec::new(),
            sources: Sources::new(),
            label,
            join,
            loops,
        });
        let sends_before = self.trace.sends.len();
        let deciding = self.influence.deciding.clone();
        let (flow, ()) = self.capture(|evaluator| {
            let value = evaluate(evaluator);
            if falls_through(&evaluator.trace.flow) {
                evaluator.leave(id, value);
            }
        });
        let Exit { values, builders, sources, .. } = self.exits.open.remove(id.0);
        self.influence.gathered.extend(sources);
        if kind == ExitKind::Function {
            self.influence.end_helper(deciding);
        }
        if let Some(merged) = Builders::merge(builders) {
            self.builders = merged;
        }
        // Most helpers and closures send nothing, and then their control flow is of no interest.
        let is_helper = kind == ExitKind::Function && !self.exits.open.is_empty();
        let sends_nothing = self.trace.sends.len() == sends_before;
        if is_helper && sends_nothing && !leaves(&flow).into_iter().any(concerns_database) {
            self.emit(PathEvent::Risk);
            return RustValue::merge(&values);
        }
        self.trace.flow.push(Flow::Block(label, flow));
        RustValue::merge_bound(&values, join)
    }

    /// Jumps out of a construct, which then has `value` as its value.
    pub(super) fn leave(&mut self, exit: ExitId, value: RustValue) {
        let Exit { kind, label, join, loops, .. } = self.exits[exit];
        if self.purpose == Purpose::Scan {
            self.exits.open[exit.0].sources.extend(self.influence.sources_of(&value));
            self.influence.note_exit(value.is_surely_negative());
        }
        // A value from one pass of a loop must not name a row outside it, where it would seem to be
        // the same in every pass.
        let value = if self.exits.loops > loops { value.anonymous() } else { value };
        if kind == ExitKind::Transaction {
            self.insist(&value, Self::abort);
        } else {
            self.trace.flow.push(binding(join, &value));
            self.exits.open[exit.0].values.push(value);
            self.exits.open[exit.0].builders.push(self.builders.clone());
        }
        self.trace.flow.push(Flow::Leave(label));
    }

    pub(super) fn leave_function(&mut self, value: RustValue) {
        if let Some(function) = self.exits.innermost_function() {
            self.leave(function, value);
        }
    }

    /// Evaluates a `break` if `kind` is [`ExitKind::Loop`], or a `continue` if it is
    /// [`ExitKind::Pass`].
    pub(super) fn jump(&mut self, kind: ExitKind, label: Option<&syn::Lifetime>, value: RustValue) {
        let wanted = label.map(|label| name(&label.ident));
        let is_target = |exit: &Exit| match &wanted {
            Some(_) => exit.name == wanted && (exit.kind == kind || exit.kind == ExitKind::Block),
            None => exit.kind == kind,
        };
        if let Some(exit) = self.exits.jump_targets().find(|exit| is_target(&self.exits[*exit])) {
            self.leave(exit, value);
        }
    }
}

/// Whether an event sends or commits, or says something about a send.
fn concerns_database(event: &PathEvent) -> bool {
    let about_send = |fact: &PathFact| {
        matches!(fact, PathFact::Found(_) | PathFact::Missed(_) | PathFact::Void(_))
    };
    match event {
        PathEvent::Assume(facts) => facts.iter().any(about_send),
        PathEvent::Bind { answers, .. } => {
            answers.iter().any(|(_, implied)| implied.yes.iter().chain(&implied.no).any(about_send))
        }
        PathEvent::Risk => false,
        PathEvent::Send(_) | PathEvent::Commit(_) => true,
    }
}
