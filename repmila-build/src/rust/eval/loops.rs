//! Evaluates loops and labelled blocks.
//!
//! The evaluator does not track what the variables hold at each `break` or `continue`. Instead it
//! forgets, before and after the construct, every variable that the construct may change. A
//! variable that holds a query or a closure cannot be forgotten, so it may hold any that the
//! construct assigns to it.
//!
//! A loop may change every mutable variable that it mentions. For plain data the evaluator first
//! supposes that it does not, and evaluates the pass anew if that proves wrong.

use std::collections::HashSet;

use repmila_core::__private::Flow;
use syn::visit::Visit;

use super::loop_order::goes_in_order;
use super::records::{listed_queries, listed_texts};
use super::variables::Change;
use super::{Evaluator, ExitKind, ValueUsage};
use crate::rust::builder::Builders;
use crate::rust::problems::Recipient;
use crate::rust::scope::{RustVariable, VariableId};
use crate::rust::syntax::{Mentions, name};
use crate::rust::trace::PathEvent;
use crate::rust::value::RustValue;

/// Each loop may evaluate its pass several times, so only loops inside fewer others than this try to keep
/// the keys of mutable variables.
const MOST_HOPEFUL_LOOPS: usize = 3;

/// How much had been recorded at some moment, so that what came after can be taken back.
struct Checkpoint {
    sends: usize,
    sites: usize,
    opened: usize,
    given_tx: usize,
    losses: usize,
    exit_values: Vec<usize>,
}

/// Adds to the variables each query and closure that they are assigned, and tells whether any of
/// those was new.
fn widen(variables: &mut [RustVariable], assignments: &[(VariableId, RustValue)]) -> bool {
    let mut has_grown = false;
    for (id, assigned) in assignments {
        let Some(variable) = variables.iter_mut().find(|it| it.id == *id) else { continue };
        let known = variable.value.sites();
        if !assigned.sites().iter().all(|site| known.contains(site)) {
            variable.value =
                RustValue::merge(&[variable.value.clone(), assigned.clone()]).forgotten();
            has_grown = true;
        }
    }
    has_grown
}

impl Evaluator<'_> {
    fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            sends: self.trace.sends.len(),
            sites: self.trace.sites.len(),
            opened: self.trace.opened.len(),
            given_tx: self.trace.given_tx.len(),
            losses: self.losses.len(),
            exit_values: self.exits.open.iter().map(|exit| exit.values.len()).collect(),
        }
    }

    fn go_back_to(&mut self, checkpoint: Checkpoint) {
        self.trace.sends.truncate(checkpoint.sends);
        self.trace.sites.truncate(checkpoint.sites);
        self.trace.opened.truncate(checkpoint.opened);
        self.trace.given_tx.truncate(checkpoint.given_tx);
        self.losses.truncate(checkpoint.losses);
        for (exit, length) in self.exits.open.iter_mut().zip(checkpoint.exit_values) {
            exit.values.truncate(length);
            exit.builders.truncate(length);
        }
    }

    /// Sets the variables for the code after a construct. `widened` has them as they were before
    /// it, with every query and closure that they may have been assigned since.
    fn after_jumps(&mut self, widened: Vec<RustVariable>) {
        self.scope.variables.truncate(widened.len());
        for (variable, widened) in self.scope.variables.iter_mut().zip(widened) {
            if !widened.value.sites().is_empty() {
                variable.value = widened.value;
            }
        }
    }

    /// Records that `pass` runs any number of times. It may change the variables in `changeable`.
    pub(super) fn repeat(&mut self, changeable: &HashSet<String>, mut pass: impl FnMut(&mut Self)) {
        let watched = self.watched_among(changeable);
        let is_watched = |change: &Change| watched.contains(&change.variable);
        let is_given_up = |variable: &RustVariable| {
            changeable.contains(&*variable.name) && !watched.contains(&variable.id)
        };
        self.forget_where(is_given_up);
        let mut changes: Vec<Change> = Vec::new();
        let builders_before = self.builders.clone();
        loop {
            self.builders = builders_before.at_start_of_pass();
            let mut at_start = self.scope.variables.clone();
            let checkpoint = self.checkpoint();
            let earlier_assignments = self.changes.assignments.len();
            let earlier_changes = self.changes.made.len();
            self.exits.loops += 1;
            let (flow, ()) = self.capture(&mut pass);
            self.exits.loops -= 1;
            let mut has_grown =
                widen(&mut at_start, &self.changes.assignments[earlier_assignments..]);
            for change in &self.changes.made[earlier_changes..] {
                if is_watched(change) && !changes.contains(change) {
                    changes.push(change.clone());
                    has_grown = true;
                }
            }
            if !has_grown || self.budget.exceeded.is_some() {
                if flow.iter().all(|flow| *flow == Flow::Do(PathEvent::Risk)) {
                    self.emit(PathEvent::Risk);
                } else {
                    self.trace.flow.push(Flow::Repeat(flow));
                }
                self.end_passes_of_builders(&builders_before, &checkpoint);
                self.after_jumps(at_start);
                self.forget_where(is_given_up);
                return self.forget_changed(&changes);
            }
            // A later pass can start with other values, so the pass is evaluated anew.
            self.go_back_to(checkpoint);
            self.scope.variables = at_start;
            self.forget_changed(&changes);
        }
    }

    /// Turns what one pass has pushed to the query builders into what the whole loop may have, also on the paths that
    /// have jumped out of it since `checkpoint`.
    fn end_passes_of_builders(&mut self, before: &Builders, checkpoint: &Checkpoint) {
        self.builders = before.after_loop(std::mem::take(&mut self.builders));
        for (exit, earlier) in self.exits.open.iter_mut().zip(&checkpoint.exit_values) {
            for jumped in exit.builders.iter_mut().skip(*earlier) {
                *jumped = self.builders.after_jump_from_loop(std::mem::take(jumped));
            }
        }
    }

    /// The variables among `names` that keep their keys in a loop unless its pass is seen to change them.
    fn watched_among(&self, names: &HashSet<String>) -> Vec<VariableId> {
        let can_try = self.is_in_transaction()
            && self.exits.loops < MOST_HOPEFUL_LOOPS
            && self.budget.has_plenty_left();
        if !can_try {
            return Vec::new();
        }
        let is_plain = |variable: &&RustVariable| {
            names.contains(&*variable.name) && variable.value.is_data() && !variable.value.matters()
        };
        self.scope.variables.iter().filter(is_plain).map(|variable| variable.id).collect()
    }

    fn forget_changed(&mut self, changes: &[Change]) {
        for Change { variable, field } in changes {
            if let Some(slot) = self.scope.slots().find(|slot| self.scope[*slot].id == *variable) {
                self.forget_part(slot, field.clone());
            }
        }
    }

    pub(super) fn labelled_block(&mut self, label: &syn::Label, block: &syn::Block) -> RustValue {
        let mut variables = self.scope.variables.clone();
        let earlier_assignments = self.changes.assignments.len();
        let value = self.exitable(ExitKind::Block, Some(name(&label.name.ident)), |evaluator| {
            evaluator.block(block, ValueUsage::MOVED)
        });
        widen(&mut variables, &self.changes.assignments[earlier_assignments..]);
        self.after_jumps(variables);
        self.forget_named(&Mentions::changeable(|mentions| mentions.visit_block(block)));
        value
    }

    /// Records the passes of a loop. `start_pass` binds the variables of one pass, and may leave
    /// the loop.
    fn passes(
        &mut self,
        changeable: &HashSet<String>,
        label: Option<&syn::Label>,
        body: &syn::Block,
        mut start_pass: impl FnMut(&mut Self),
    ) {
        self.repeat(changeable, |evaluator| {
            start_pass(evaluator);
            evaluator.exitable(ExitKind::Pass, label_name(label), |evaluator| {
                evaluator.block(body, ValueUsage::MOVED)
            });
        });
    }

    pub(super) fn endless_loop(&mut self, expr: &syn::ExprLoop) -> RustValue {
        let changeable = Mentions::changeable(|mentions| mentions.visit_expr_loop(expr));
        let label = expr.label.as_ref();
        self.exitable(ExitKind::Loop, label_name(label), |evaluator| {
            evaluator.passes(&changeable, label, &expr.body, |_| {});
            // Only a `break` leads to the code after a `loop`.
            evaluator.abort();
            RustValue::Unknown
        })
    }

    pub(super) fn while_loop(&mut self, expr: &syn::ExprWhile) {
        let changeable = Mentions::changeable(|mentions| mentions.visit_expr_while(expr));
        let label = expr.label.as_ref();
        self.exitable(ExitKind::Loop, label_name(label), |evaluator| {
            evaluator.passes(&changeable, label, &expr.body, |evaluator| {
                let condition = evaluator.condition(&expr.cond);
                evaluator
                    .insist(&condition, |it| it.jump(ExitKind::Loop, None, RustValue::Unknown));
            });
            RustValue::Unknown
        });
    }

    pub(super) fn for_loop(&mut self, expr: &syn::ExprForLoop) {
        let source = self.operand(&expr.expr);
        self.escape(std::slice::from_ref(&source.value), expr.for_token.span, &Recipient::Iterator);
        let element = listed_texts(&source.value)
            .or_else(|| listed_queries(&source.value).filter(|_| self.reads_all_texts))
            .unwrap_or_else(|| RustValue::of_type(&source.value.ty().element()));
        let changeable = Mentions::changeable(|mentions| mentions.visit_expr_for_loop(expr));
        let label = expr.label.as_ref();
        let function = self.stack.calls.last().map_or(self.root, |call| call.function);
        let ordered = usize::from(goes_in_order(&expr.expr, &self.program[function].block));
        self.exits.ordered_loops += ordered;
        self.exitable(ExitKind::Loop, label_name(label), |evaluator| {
            evaluator.passes(&changeable, label, &expr.body, |evaluator| {
                let element = evaluator.stored(element.clone());
                evaluator.pattern(&expr.pat, &element, source.mutability);
            });
            RustValue::Unknown
        });
        self.exits.ordered_loops -= ordered;
    }
}

fn label_name(label: Option<&syn::Label>) -> Option<String> {
    label.map(|label| name(&label.name.ident))
}
