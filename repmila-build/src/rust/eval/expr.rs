//! Evaluates an expression by its kind.

use syn::Expr;
use syn::spanned::Spanned;
use syn::visit::Visit;

use super::influence::Look;
use super::{Evaluator, ExitKind, ValueUsage};
use crate::rust::key::{KeyRoot, ValueKey};
use crate::rust::problems::Obstacle;
use crate::rust::scope::Mutability;
use crate::rust::syntax::Mentions;
use crate::rust::trace::PathEvent;
use crate::rust::types::RustType;
use crate::rust::value::RustValue;

/// A value that is about to be given to a pattern or a function.
#[derive(Clone)]
pub(super) struct Operand {
    pub value: RustValue,
    /// This is `Mutable` if the value may be or hold a `&mut`.
    pub mutability: Mutability,
}

pub(super) fn values_of(operands: &[Operand]) -> Vec<RustValue> {
    operands.iter().map(|operand| operand.value.clone()).collect()
}

impl Evaluator<'_> {
    pub(super) fn expr(&mut self, expr: &Expr, usage: ValueUsage) -> RustValue {
        // Where the function's result has branches, each branch returns by itself. So a branch that
        // gives `Err` is known to roll back.
        let has_branches = matches!(
            expr,
            Expr::If(_)
                | Expr::Match(_)
                | Expr::Paren(_)
                | Expr::Block(syn::ExprBlock { label: None, .. })
        );
        let inner = ValueUsage { returned: usage.returned && has_branches, ..usage };
        let value = self.with_sources(Look::of_expression(expr), |evaluator| {
            evaluator.within_limits(|evaluator| evaluator.evaluate(expr, inner))
        });
        if usage.returned && !has_branches {
            self.leave_function(value);
            return RustValue::Unknown;
        }
        value
    }

    /// Evaluates an expression, and notices whether its value may hold a `&mut`.
    pub(super) fn operand_used(&mut self, expr: &Expr, usage: ValueUsage) -> Operand {
        let uses = self.changes.mutable_uses;
        let value = self.expr(expr, usage);
        let mutability =
            if self.changes.mutable_uses == uses { Mutability::Fixed } else { Mutability::Mutable };
        Operand { value: self.stored(value), mutability }
    }

    pub(super) fn operand(&mut self, expr: &Expr) -> Operand {
        self.operand_used(expr, ValueUsage::MOVED)
    }

    fn evaluate(&mut self, expr: &Expr, usage: ValueUsage) -> RustValue {
        match expr {
            Expr::Lit(literal) => literal_value(&literal.lit),
            Expr::Path(path) => self.path(path, usage),
            Expr::Paren(syn::ExprParen { expr, .. }) | Expr::Group(syn::ExprGroup { expr, .. }) => {
                self.expr(expr, usage)
            }
            Expr::Reference(reference) if reference.mutability.is_none() => {
                self.expr(&reference.expr, ValueUsage::BORROWED)
            }
            Expr::Reference(syn::ExprReference { expr, .. })
            | Expr::RawAddr(syn::ExprRawAddr { expr, .. }) => self.mutable_borrow(expr, usage),
            Expr::Unary(unary) => self.unary(unary, usage),
            Expr::Binary(binary) => self.binary(binary),
            Expr::Cast(cast) => self.cast(cast),
            Expr::Field(field) => self.field_expression(expr, field, usage),
            Expr::Index(index) => self.index(index),
            Expr::Tuple(tuple) => self.tuple(tuple),
            Expr::Struct(literal) => self.struct_literal(literal),
            Expr::Array(array) => self.array(array),
            Expr::Repeat(array) => self.collection([&*array.expr], array.semi_token.span),
            Expr::Range(range) => {
                let bounds = range.start.iter().chain(&range.end).map(|bound| &**bound);
                self.collection(bounds, range.limits.span())
            }
            Expr::Await(future) => self.awaiting(&future.base),
            Expr::Async(future) => self.async_block(future, usage),
            Expr::Closure(closure) => self.closure(closure),
            Expr::Try(attempt) => self.question_mark(&attempt.expr),
            Expr::Let(test) => {
                let matched = self.scrutinee(&test.expr, [&*test.pat]);
                RustValue::condition(self.pattern(&test.pat, &matched.value, matched.mutability))
            }
            Expr::Call(call) => self.call(call, usage),
            Expr::MethodCall(call) => self.method_call(call, usage),
            Expr::Macro(call) => self.macro_call(&call.mac),
            Expr::If(conditional) => self.conditional(conditional, usage),
            Expr::Match(matching) => self.matching(matching, usage),
            Expr::Block(syn::ExprBlock { label: Some(label), block, .. }) => {
                self.labelled_block(label, block)
            }
            Expr::Block(syn::ExprBlock { block, .. })
            | Expr::Const(syn::ExprConst { block, .. }) => self.block(block, usage),
            Expr::Unsafe(syn::ExprUnsafe { block, .. }) => {
                let value = self.block(block, usage);
                // A raw pointer can change a variable long after it was borrowed.
                self.forget_where(|_| true);
                value
            }
            Expr::Loop(endless) => self.endless_loop(endless),
            other => {
                self.without_value(other);
                RustValue::Unknown
            }
        }
    }

    /// Evaluates an expression that is there only for its effect.
    fn without_value(&mut self, expr: &Expr) {
        let mut value_of = |operand: &Option<Box<Expr>>| {
            operand
                .as_ref()
                .map_or(RustValue::Unknown, |operand| self.expr(operand, ValueUsage::MOVED))
        };
        match expr {
            Expr::Return(exit) => {
                let value = value_of(&exit.expr);
                self.leave_function(value);
            }
            Expr::Break(exit) => {
                let value = value_of(&exit.expr);
                self.jump(ExitKind::Loop, exit.label.as_ref(), value);
            }
            Expr::Continue(exit) => {
                self.jump(ExitKind::Pass, exit.label.as_ref(), RustValue::Unknown)
            }
            Expr::While(looping) => self.while_loop(looping),
            Expr::ForLoop(looping) => self.for_loop(looping),
            Expr::Assign(assignment) => self.assign(assignment),
            Expr::Infer(_) => {}
            // This is what the parser makes of a spare semicolon.
            Expr::Verbatim(tokens) if tokens.is_empty() => {}
            _ => {
                let variables = self.scope.variables.iter();
                let handles: Vec<_> = variables.flat_map(|it| it.value.handles()).collect();
                self.lose(&handles, expr.span(), Obstacle::UnknownSyntax);
                self.forget_where(|_| true);
            }
        }
    }

    fn question_mark(&mut self, operand: &Expr) -> RustValue {
        let value = self.expr(operand, ValueUsage::MOVED);
        self.note_guard(operand, &value);
        let deciding = self.influence.deciding.clone();
        let content =
            self.insist(&value, |evaluator| evaluator.leave_function(RustValue::negative()));
        if !value.is_surely_negative() {
            // That a statement in a branch can fail does not make later code depend on the branch.
            self.influence.deciding = deciding;
        }
        content
    }

    fn mutable_borrow(&mut self, place: &Expr, usage: ValueUsage) -> RustValue {
        let value = self.expr(place, ValueUsage { borrowed: true, ..usage });
        self.change(place);
        self.note_mutable(&value);
        // A closure is lent mutably in order to be called, so the borrower gets that very closure.
        if matches!(value, RustValue::Closure(_)) { value } else { value.forgotten() }
    }

    fn awaiting(&mut self, future: &Expr) -> RustValue {
        let sends_before = self.trace.sends.len();
        let value = self.expr(future, ValueUsage::AWAITED);
        if self.trace.sends.len() == sends_before {
            self.emit(PathEvent::Risk);
        }
        let is_made_here = matches!(future, Expr::Call(_) | Expr::MethodCall(_) | Expr::Async(_));
        if value.is_data() && !is_made_here {
            // What was known is about the future, and not about its output.
            return value.forgotten().with_type(&value.ty().output());
        }
        value.with_tested(|tested| tested.is_future = false)
    }

    fn async_block(&mut self, future: &syn::ExprAsync, usage: ValueUsage) -> RustValue {
        let before = self.scope.variables.clone();
        let value = self.future(usage, |evaluator| {
            evaluator.body(ExitKind::Function, |it, usage| it.block(&future.block, usage))
        });
        if future.capture.is_some() {
            // An `async move` block changes its own copies.
            self.scope.variables = before;
        }
        self.forget_named(&Mentions::changeable(|mentions| mentions.visit_block(&future.block)));
        value
    }

    /// Records the statements of a future at the place where it is made. No other statement can
    /// come between that place and its end, since it borrows the executor. A future that is not
    /// awaited at once may never run.
    pub(super) fn future(
        &mut self,
        usage: ValueUsage,
        mut run: impl FnMut(&mut Self) -> RustValue,
    ) -> RustValue {
        if usage.awaited {
            return run(self);
        }
        let output = self.maybe(run).anonymous();
        let future = output.with_type(&RustType::foreign(RustType::FUTURE, [output.ty()]));
        future.with_tested(|tested| tested.is_future = true)
    }
}

fn literal_value(literal: &syn::Lit) -> RustValue {
    match literal {
        syn::Lit::Str(text) => RustValue::Text(text.value().into()),
        syn::Lit::Bool(truth) => RustValue::truth(truth.value),
        syn::Lit::Int(number) => {
            let key = ValueKey::new(KeyRoot::Integer(number.base10_digits().into()));
            match number.suffix() {
                "" => RustValue::Symbol(key, RustType::SomeForeign),
                suffix => RustValue::Symbol(key, RustType::foreign(suffix, [])),
            }
        }
        _ => RustValue::Unknown,
    }
}
