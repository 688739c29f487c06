//! Evaluates blocks, `let`, `if`, `match`, `&&` and `||`.

use repmila_core::__private::Flow;
use syn::visit::Visit;

use super::expr::Operand;
use super::influence::Look;
use super::{Evaluator, ValueUsage};
use crate::rust::scope::Mutability;
use crate::rust::syntax::{Mentions, is_conditional, is_frozen, plain_name, statement_attributes};
use crate::rust::trace::Polarity;
use crate::rust::types::RustType;
use crate::rust::value::RustValue;

impl Evaluator<'_> {
    pub(super) fn block(&mut self, block: &syn::Block, usage: ValueUsage) -> RustValue {
        let outer = self.scope.variables.len();
        let gathered = std::mem::take(&mut self.influence.gathered);
        let mut result = RustValue::Unknown;
        for (position, statement) in block.stmts.iter().enumerate() {
            let is_last = position + 1 == block.stmts.len();
            let usage = if is_last { Some(ValueUsage { borrowed: false, ..usage }) } else { None };
            // What one statement has evaluated is no source of the next one's values.
            self.influence.gathered.clear();
            result = if is_conditional(statement_attributes(statement)) {
                self.conditional_statement(statement, usage)
            } else {
                self.statement(statement, usage)
            };
        }
        self.scope.variables.truncate(outer);
        self.influence.gathered = gathered;
        result
    }

    /// Evaluates one statement of a block. For the last one, `as_result` says how the block's value
    /// is used.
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

    /// Evaluates a statement under a `cfg`, which may be left out. A name that it declares may then
    /// mean an earlier variable, and an earlier statement may give the block's value, so neither is
    /// trusted.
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
            let earlier = self.scope.find(&variable.name);
            let earlier = earlier.map(|slot| self.scope[slot].value.clone());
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
        let matched = match self.moved_variable(&local.pat, &init.expr) {
            Some(moved) => moved,
            None => self.scrutinee(&init.expr, [&local.pat]),
        };
        let outer = self.scope.variables.len();
        let implied = self.pattern(&local.pat, &matched.value, matched.mutability);
        if let Some((_, otherwise)) = &init.diverge {
            let declared = self.scope.variables.split_off(outer);
            self.decided_by(&matched.value, Look::of_pattern(&local.pat), |evaluator| {
                evaluator.insist(&RustValue::condition(implied), |evaluator| {
                    evaluator.expr(otherwise, ValueUsage::MOVED);
                    evaluator.abort();
                })
            });
            self.scope.variables.extend(declared);
        }
    }

    /// The value in `let name = variable`. That moves or copies the variable, and so cannot lend it. It
    /// is `None` for any other `let`.
    fn moved_variable(&mut self, pattern: &syn::Pat, source: &syn::Expr) -> Option<Operand> {
        let syn::Pat::Ident(syn::PatIdent { by_ref: None, subpat: None, .. }) = pattern else {
            return None;
        };
        let slot = self.scope.find(&plain_name(source)?)?;
        if self.scope[slot].mutability != Mutability::Mutable {
            return None;
        }
        let value = self.read_variable(slot, ValueUsage::BORROWED);
        self.note_mutable(&value);
        let is_executor = matches!(value, RustValue::Executor(_));
        let mutability = if is_executor { Mutability::Fixed } else { Mutability::Mutable };
        Some(Operand { value, mutability })
    }

    pub(super) fn conditional(&mut self, expr: &syn::ExprIf, usage: ValueUsage) -> RustValue {
        let outer = self.scope.variables.len();
        let condition = self.condition(&expr.cond);
        // The variables of an `if let` exist only where it holds.
        let declared = self.scope.variables.split_off(outer);
        let branch = |evaluator: &mut Self, polarity| match (polarity, &expr.else_branch) {
            (Polarity::Positive, _) => {
                evaluator.scope.variables.extend(declared.iter().cloned());
                evaluator.block(&expr.then_branch, usage)
            }
            (Polarity::Negative, Some((_, otherwise))) => evaluator.expr(otherwise, usage),
            (Polarity::Negative, None) => RustValue::Unknown,
        };
        self.decided_by(&condition, Look::Content, |evaluator| evaluator.test(&condition, branch))
    }

    /// Evaluates `left && right` or `left || right`, where `right` runs only if `left` does not
    /// decide.
    pub(super) fn short_circuit(&mut self, binary: &syn::ExprBinary) -> RustValue {
        let left = self.condition(&binary.left);
        let mut declared = Vec::new();
        let value = self.test(&left, |evaluator, polarity| match (binary.op, polarity) {
            (syn::BinOp::And(_), Polarity::Negative) => RustValue::negative(),
            (syn::BinOp::Or(_), Polarity::Positive) => RustValue::positive(RustValue::Unknown),
            _ => {
                let outer = evaluator.scope.variables.len();
                let right = evaluator.condition(&binary.right);
                declared = evaluator.scope.variables.split_off(outer);
                right
            }
        });
        self.scope.variables.extend(declared);
        value
    }

    pub(super) fn matching(&mut self, expr: &syn::ExprMatch, usage: ValueUsage) -> RustValue {
        let matched = self.scrutinee(&expr.expr, expr.arms.iter().map(|arm| &arm.pat));
        let looks = expr.arms.iter().map(|arm| Look::of_pattern(&arm.pat));
        self.decided_by(&matched.value, looks.max().unwrap_or(Look::Success), |evaluator| {
            evaluator.arms(expr, &matched, usage)
        })
    }

    fn arms(&mut self, expr: &syn::ExprMatch, matched: &Operand, usage: ValueUsage) -> RustValue {
        // These facts follow from the failure of the earlier arms to match.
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
                let (flow, holds) = evaluator.capture(|it| it.condition(guard));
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
