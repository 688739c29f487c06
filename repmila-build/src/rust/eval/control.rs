//! Blocks and branches, and the ways of leaving them.

use repmila_core::__private::{Flow, Label, leaves};
use syn::visit::Visit;

use super::{Evaluator, Exit, ExitKind, ValueUsage};
use crate::rust::syntax::{Mentions, is_conditional, is_frozen, statement_attributes};
use crate::rust::trace::{PathEvent, PathFact};
use crate::rust::types::RustType;
use crate::rust::value::{Mutability, RustValue, RustVariable};

/// One of several branches, after it has been evaluated.
struct Branch {
    flow: Vec<Flow<PathEvent>>,
    value: RustValue,
    variables: Vec<RustVariable>,
}

fn falls_through(flow: &[Flow<PathEvent>]) -> bool {
    flow.iter().all(Flow::falls_through)
}

/// The event that says that the value merged at `join` is `value` on this path.
fn binding(join: usize, value: &RustValue) -> Flow<PathEvent> {
    let mut depths = Vec::new();
    let mut value = value;
    while let RustValue::Tested(tested) = value {
        depths.push(tested.implied.clone());
        value = &tested.inner;
    }
    Flow::Do(PathEvent::Bind { join, depths })
}

/// Whether an event sends or commits, or says something about a send.
fn concerns_database(event: &PathEvent) -> bool {
    let about_send = |fact: &PathFact| matches!(fact, PathFact::Found(_) | PathFact::Void(_));
    match event {
        PathEvent::Assume(facts) => facts.iter().any(about_send),
        PathEvent::Bind { depths, .. } => {
            depths.iter().any(|implied| implied.yes.iter().chain(&implied.no).any(about_send))
        }
        PathEvent::Risk => false,
        PathEvent::Send(_) | PathEvent::Commit(_) => true,
    }
}

impl Evaluator<'_> {
    /// Exactly one of `count` branches runs.
    pub(super) fn branches(
        &mut self,
        count: usize,
        mut evaluate: impl FnMut(&mut Self, usize) -> RustValue,
    ) -> RustValue {
        let join = self.next_id();
        let before = self.scope.variables.clone();
        let mut branches = Vec::new();
        for position in 0..count {
            let (flow, value) = self.capture(|evaluator| evaluate(evaluator, position));
            let variables = std::mem::replace(&mut self.scope.variables, before.clone());
            branches.push(Branch { flow, value, variables });
        }

        let mut open: Vec<_> = branches.iter_mut().filter(|it| falls_through(&it.flow)).collect();
        let values: Vec<_> = open.iter().map(|branch| branch.value.clone()).collect();
        if values.len() > 1 && values.iter().any(|value| matches!(value, RustValue::Tested(_))) {
            for branch in &mut open {
                branch.flow.push(binding(join, &branch.value));
            }
        }
        for (position, old) in before.iter().enumerate() {
            let endings = open.iter().map(|branch| &branch.variables[position].value);
            if endings.clone().any(|ending| *ending != old.value) {
                self.set_variable(
                    position,
                    RustValue::merge(&endings.cloned().collect::<Vec<_>>()),
                );
            }
        }
        self.emit_choice(branches.into_iter().map(|branch| branch.flow).collect());
        RustValue::merge_bound(&values, join)
    }

    fn emit_choice(&mut self, mut flows: Vec<Vec<Flow<PathEvent>>>) {
        let only_risks = flows.iter().flatten().all(|flow| *flow == Flow::Do(PathEvent::Risk));
        if flows.len() == 1 {
            self.trace.flow.append(&mut flows[0]);
        } else if flows.is_empty() || !only_risks {
            self.trace.flow.push(Flow::Either(flows));
        } else if flows.iter().any(|flow| !flow.is_empty()) {
            self.emit(PathEvent::Risk);
        }
    }

    /// Branches on a value. `evaluate` is told whether it is `Ok`, `Some` or `true`.
    pub(super) fn test(
        &mut self,
        value: &RustValue,
        mut evaluate: impl FnMut(&mut Self, bool) -> RustValue,
    ) -> RustValue {
        let implied = value.implied();
        self.branches(2, |evaluator, position| {
            let is_positive = position == 0;
            evaluator.assume(if is_positive { implied.yes.clone() } else { implied.no.clone() });
            evaluate(evaluator, is_positive)
        })
    }

    /// Code that may or may not run. The result is the one that it has if it runs.
    pub(super) fn maybe(&mut self, mut evaluate: impl FnMut(&mut Self) -> RustValue) -> RustValue {
        let mut result = RustValue::Unknown;
        self.branches(2, |evaluator, position| {
            if position == 0 {
                result = evaluate(evaluator);
            }
            RustValue::Unknown
        });
        result
    }

    /// What is left of a value that must be positive to go on. Otherwise `fail` ends the path.
    pub(super) fn insist(&mut self, value: &RustValue, fail: impl Fn(&mut Self)) -> RustValue {
        self.test(value, |evaluator, is_positive| {
            if !is_positive {
                fail(evaluator);
            }
            RustValue::Unknown
        });
        value.inner()
    }

    pub(super) fn abort(&mut self) {
        self.trace.flow.push(Flow::ABORT);
    }

    /// A function's body. `evaluate` is told to return its own result where it can.
    pub(super) fn body(
        &mut self,
        kind: ExitKind,
        evaluate: impl FnOnce(&mut Self, ValueUsage) -> RustValue,
    ) -> RustValue {
        self.exitable(kind, None, |evaluator| {
            evaluate(evaluator, ValueUsage { returned: true, ..ValueUsage::MOVED })
        })
    }

    /// A construct that can be left early, and its value from all the ways of leaving it.
    pub(super) fn exitable(
        &mut self,
        kind: ExitKind,
        name: Option<String>,
        evaluate: impl FnOnce(&mut Self) -> RustValue,
    ) -> RustValue {
        // The limit on steps keeps the ids far below the greatest label.
        let label = Label(u32::try_from(self.next_id()).unwrap_or(u32::MAX));
        let position = self.exits.len();
        self.exits.push(Exit { kind, name, label, values: Vec::new(), loops: self.loops });
        let sends = self.trace.sends.len();
        let (flow, ()) = self.capture(|evaluator| {
            let value = evaluate(evaluator);
            if falls_through(&evaluator.trace.flow) {
                evaluator.leave(position, value);
            }
        });
        let values = self.exits.remove(position).values;
        // Most helpers and closures send nothing, and then their control flow is of no interest.
        let is_helper = kind == ExitKind::Function && position > 0;
        let sends_nothing = self.trace.sends.len() == sends;
        if is_helper && sends_nothing && !leaves(&flow).into_iter().any(concerns_database) {
            self.emit(PathEvent::Risk);
            return RustValue::merge(&values);
        }
        self.trace.flow.push(Flow::Block(label, flow));
        RustValue::merge_bound(&values, label.0 as usize)
    }

    /// Jumps out of the construct at this position in `exits`.
    pub(super) fn leave(&mut self, exit: usize, value: RustValue) {
        let Exit { kind, label, loops, .. } = self.exits[exit];
        // A value from one pass of a loop must not name a row outside it, where it would seem to be
        // the same in every pass.
        let value = if self.loops > loops { value.anonymous() } else { value };
        if kind == ExitKind::Transaction {
            self.insist(&value, Self::abort);
        } else {
            self.trace.flow.push(binding(label.0 as usize, &value));
            self.exits[exit].values.push(value);
        }
        self.trace.flow.push(Flow::Leave(label));
    }

    /// The position in `exits` of the innermost function, closure or async block.
    pub(super) fn innermost_function(&self) -> Option<usize> {
        let is_function =
            |exit: &Exit| matches!(exit.kind, ExitKind::Function | ExitKind::Transaction);
        self.exits.iter().rposition(is_function)
    }

    pub(super) fn leave_function(&mut self, value: RustValue) {
        if let Some(function) = self.innermost_function() {
            self.leave(function, value);
        }
    }

    pub(super) fn block(&mut self, block: &syn::Block, usage: ValueUsage) -> RustValue {
        let outer = self.scope.variables.len();
        let mut result = RustValue::Unknown;
        for (position, statement) in block.stmts.iter().enumerate() {
            let is_last = position + 1 == block.stmts.len();
            let usage = is_last.then_some(ValueUsage { borrowed: false, ..usage });
            result = if is_conditional(statement_attributes(statement)) {
                self.conditional_statement(statement, usage)
            } else {
                self.statement(statement, usage)
            };
        }
        self.scope.variables.truncate(outer);
        result
    }

    /// `as_result` is how the block's value is used, if this is the last statement of the block.
    fn statement(&mut self, statement: &syn::Stmt, as_result: Option<ValueUsage>) -> RustValue {
        match (statement, as_result) {
            (syn::Stmt::Expr(expr, None), Some(usage)) => return self.expr(expr, usage),
            (syn::Stmt::Macro(call), Some(_)) if call.semi_token.is_none() => {
                return self.macro_call(&call.mac);
            }
            (syn::Stmt::Expr(expr, _), _) => drop(self.expr(expr, ValueUsage::MOVED)),
            (syn::Stmt::Macro(call), _) => self.macro_statement(&call.mac),
            (syn::Stmt::Local(local), _) => self.local(local),
            (syn::Stmt::Item(_), _) => {}
        }
        RustValue::Unknown
    }

    /// A statement under a `cfg`. If it is left out, an earlier statement may give the block's
    /// value, and an earlier variable may stand for each that it declares.
    fn conditional_statement(
        &mut self,
        statement: &syn::Stmt,
        as_result: Option<ValueUsage>,
    ) -> RustValue {
        let mut declared = Vec::new();
        let value = self.maybe(|evaluator| {
            let outer = evaluator.scope.variables.len();
            let value = evaluator.statement(statement, as_result);
            declared = evaluator.scope.variables[outer..].to_vec();
            value
        });
        for variable in declared {
            let earlier = self.variable(&variable.name);
            let earlier = earlier.map(|position| self.scope.variables[position].value.clone());
            let values: Vec<_> = earlier.into_iter().chain([variable.value]).collect();
            self.declare(&variable.name, RustValue::merge(&values), Mutability::Mutable);
        }
        value.forgotten().with_type(&RustType::Unknown)
    }

    fn local(&mut self, local: &syn::Local) {
        let Some(init) = &local.init else {
            let is_plain = matches!(&local.pat, syn::Pat::Type(typed) if is_frozen(&typed.ty));
            let mutability = if is_plain { Mutability::AssignedLate } else { Mutability::Mutable };
            self.pattern(&local.pat, &RustValue::Unknown, mutability);
            return;
        };
        let matched = self.scrutinee(&init.expr, [&local.pat]);
        let outer = self.scope.variables.len();
        let implied = self.pattern(&local.pat, &matched.value, matched.mutability);
        if let Some((_, otherwise)) = &init.diverge {
            let declared = self.scope.variables.split_off(outer);
            self.insist(&RustValue::condition(implied), |evaluator| {
                evaluator.expr(otherwise, ValueUsage::MOVED);
                evaluator.abort();
            });
            self.scope.variables.extend(declared);
        }
    }

    pub(super) fn conditional(&mut self, expr: &syn::ExprIf, usage: ValueUsage) -> RustValue {
        let outer = self.scope.variables.len();
        let condition = self.expr(&expr.cond, ValueUsage::BORROWED);
        // The variables of an `if let` exist only where it holds.
        let declared = self.scope.variables.split_off(outer);
        self.test(&condition, |evaluator, holds| match &expr.else_branch {
            _ if holds => {
                evaluator.scope.variables.extend(declared.iter().cloned());
                evaluator.block(&expr.then_branch, usage)
            }
            Some((_, otherwise)) => evaluator.expr(otherwise, usage),
            None => RustValue::Unknown,
        })
    }

    /// `left && right` or `left || right`.
    pub(super) fn short_circuit(&mut self, binary: &syn::ExprBinary) -> RustValue {
        let is_and = matches!(binary.op, syn::BinOp::And(_));
        let left = self.expr(&binary.left, ValueUsage::BORROWED);
        let mut declared = Vec::new();
        let value = self.test(&left, |evaluator, holds| match (is_and, holds) {
            (true, false) => RustValue::negative(),
            (false, true) => RustValue::positive(RustValue::Unknown),
            _ => {
                let outer = evaluator.scope.variables.len();
                let right = evaluator.expr(&binary.right, ValueUsage::BORROWED);
                declared = evaluator.scope.variables.split_off(outer);
                right
            }
        });
        self.scope.variables.extend(declared);
        value
    }

    pub(super) fn matching(&mut self, expr: &syn::ExprMatch, usage: ValueUsage) -> RustValue {
        let matched = self.scrutinee(&expr.expr, expr.arms.iter().map(|arm| &arm.pat));
        // What follows from the earlier arms not matching.
        let mut excluded = Vec::new();
        let mut earlier_guards = Vec::new();
        self.branches(expr.arms.len(), |evaluator, position| {
            let arm = &expr.arms[position];
            let (pattern, guard) = match &arm.pat {
                syn::Pat::Guard(guarded) => (&*guarded.pat, Some(&guarded.guard)),
                pattern => (pattern, None),
            };
            // The guard of an earlier arm may have run and failed.
            for (flow, changeable) in &earlier_guards {
                evaluator.trace.flow.push(Flow::Either(vec![Vec::clone(flow), Vec::new()]));
                evaluator.forget_named(changeable);
            }
            let implied = evaluator.pattern(pattern, &matched.value, matched.mutability);
            evaluator.assume([excluded.clone(), implied.yes].concat());
            if let Some(guard) = guard {
                let (flow, holds) = evaluator.capture(|it| it.expr(guard, ValueUsage::BORROWED));
                let changeable = Mentions::changeable(|mentions| mentions.visit_expr(guard));
                earlier_guards.push((flow.clone(), changeable));
                evaluator.trace.flow.extend(flow);
                evaluator.assume(holds.implied().yes);
            } else if !is_conditional(&arm.attrs) {
                excluded.extend(implied.no);
            }
            evaluator.expr(&arm.body, usage)
        })
    }
}
