//! Evaluates closures. A closure's body is followed at each call, and not where it is written.

use std::rc::Rc;

use syn::spanned::Spanned;
use syn::visit::Visit;

use super::expr::Operand;
use super::{Evaluator, ExitKind, ValueUsage};
use crate::rust::scope::Mutability;
use crate::rust::syntax::Mentions;
use crate::rust::trace::Site;
use crate::rust::types::RustType;
use crate::rust::value::{ClosureCode, RustClosure, RustValue};

impl Evaluator<'_> {
    pub(super) fn closure(&mut self, syntax: &syn::ExprClosure) -> RustValue {
        let changeable = Mentions::changeable(|mentions| mentions.visit_expr(&syntax.body));
        // The closure may change the variables that it borrows at any time, so their values are not
        // known after it.
        self.forget_named(&changeable);
        let code = ClosureCode {
            syntax: syntax.clone(),
            site: Site::unread(self.locate(syntax.inputs_begin.span())),
            words: Mentions::of(|mentions| mentions.visit_expr(&syntax.body)),
            changeable,
            scope: self.scope.clone(),
        };
        RustValue::Closure(RustClosure { code: Rc::new(code), may_be_replaced: false })
    }

    pub(super) fn call_closure(
        &mut self,
        closure: &RustClosure,
        arguments: &[Operand],
        usage: ValueUsage,
    ) -> RustValue {
        if !closure.may_be_replaced {
            return self.run_closure(&closure.code, arguments, usage);
        }
        self.trace.has_guessed = true;
        let sends_before = self.trace.sends.len();
        self.stack.replaceable_closures += 1;
        let result = self.run_closure(&closure.code, arguments, usage);
        self.stack.replaceable_closures -= 1;
        self.doubted_result(&result, sends_before)
    }

    fn run_closure(
        &mut self,
        code: &ClosureCode,
        arguments: &[Operand],
        usage: ValueUsage,
    ) -> RustValue {
        let run_body = |evaluator: &mut Self, usage: ValueUsage| {
            evaluator.body(ExitKind::Function, |evaluator, own| {
                evaluator.expr(&code.syntax.body, ValueUsage { awaited: usage.awaited, ..own })
            })
        };
        let result = self.in_scope(code.scope.clone(), |evaluator| {
            // An earlier call of the closure may have changed the variables that it has captured.
            evaluator.forget_named(&code.changeable);
            for (position, pattern) in code.syntax.inputs.iter().enumerate() {
                evaluator.bind_closure_parameter(pattern, arguments.get(position));
            }
            match code.syntax.asyncness {
                Some(_) => {
                    evaluator.future(usage, |evaluator| run_body(evaluator, ValueUsage::MOVED))
                }
                None => run_body(evaluator, usage),
            }
        });
        // The closure's result type may come from a bound that is written elsewhere, and the
        // compiler may deref the result to fit that type.
        self.convert(result, &RustType::Unknown)
    }

    fn bind_closure_parameter(&mut self, pattern: &syn::Pat, argument: Option<&Operand>) {
        let Some(Operand { value, mutability }) = argument else {
            self.pattern(pattern, &RustValue::Unknown, Mutability::Mutable);
            return;
        };
        let value = match pattern {
            syn::Pat::Type(_) => value.clone(),
            _ => self.convert(value.clone(), &RustType::Unknown),
        };
        self.pattern(pattern, &value, *mutability);
    }
}
