//! Evaluates loops and labelled blocks.
//!
//! The evaluator does not track what the variables hold at each `break` or `continue`. Instead it
//! forgets, before and after the construct, every variable that the construct may change. A
//! variable that holds a query or a closure cannot be forgotten, so it may hold any that the
//! construct assigns to it.

use std::collections::HashSet;

use repmila_core::__private::Flow;
use syn::visit::Visit;

use super::records::listed_texts;
use super::{Evaluator, ExitKind, ValueUsage};
use crate::rust::problems::Recipient;
use crate::rust::scope::{RustVariable, VariableId};
use crate::rust::syntax::{Mentions, name};
use crate::rust::trace::PathEvent;
use crate::rust::value::RustValue;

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
        }
    }

    /// Sets the variables for the code after a construct. `widened` has them as they were before
    /// it, with every query and closure that they may have been assigned since.
    fn after_jumps(&mut self, widened: Vec<RustVariable>, changeable: &HashSet<String>) {
        self.scope.variables.truncate(widened.len());
        for (variable, widened) in self.scope.variables.iter_mut().zip(widened) {
            if !widened.value.sites().is_empty() {
                variable.value = widened.value;
            }
        }
        self.forget_named(changeable);
    }

    /// Records that `pass` runs any number of times. It may change the variables in `changeable`.
    pub(super) fn repeat(&mut self, changeable: &HashSet<String>, mut pass: impl FnMut(&mut Self)) {
        self.forget_named(changeable);
        loop {
            let mut at_start = self.scope.variables.clone();
            let checkpoint = self.checkpoint();
            let earlier_assignments = self.changes.assignments.len();
            self.exits.loops += 1;
            let (flow, ()) = self.capture(&mut pass);
            self.exits.loops -= 1;
            let has_grown = widen(&mut at_start, &self.changes.assignments[earlier_assignments..]);
            if !has_grown || self.budget.exceeded.is_some() {
                if flow.iter().all(|flow| *flow == Flow::Do(PathEvent::Risk)) {
                    self.emit(PathEvent::Risk);
                } else {
                    self.trace.flow.push(Flow::Repeat(flow));
                }
                return self.after_jumps(at_start, changeable);
            }
            // A later pass can start with another query or closure, so the pass is evaluated anew.
            self.go_back_to(checkpoint);
            self.scope.variables = at_start;
        }
    }

    pub(super) fn labelled_block(&mut self, label: &syn::Label, block: &syn::Block) -> RustValue {
        let mut variables = self.scope.variables.clone();
        let earlier_assignments = self.changes.assignments.len();
        let value = self.exitable(ExitKind::Block, Some(name(&label.name.ident)), |evaluator| {
            evaluator.block(block, ValueUsage::MOVED)
        });
        widen(&mut variables, &self.changes.assignments[earlier_assignments..]);
        self.after_jumps(variables, &Mentions::changeable(|mentions| mentions.visit_block(block)));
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
                let condition = evaluator.expr(&expr.cond, ValueUsage::BORROWED);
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
            .unwrap_or_else(|| RustValue::of_type(&source.value.ty().element()));
        let changeable = Mentions::changeable(|mentions| mentions.visit_expr_for_loop(expr));
        let label = expr.label.as_ref();
        self.exitable(ExitKind::Loop, label_name(label), |evaluator| {
            evaluator.passes(&changeable, label, &expr.body, |evaluator| {
                let element = evaluator.stored(element.clone());
                evaluator.pattern(&expr.pat, &element, source.mutability);
            });
            RustValue::Unknown
        });
    }
}

fn label_name(label: Option<&syn::Label>) -> Option<String> {
    label.map(|label| name(&label.name.ident))
}
