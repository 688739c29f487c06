//! Closures, and values that go to code which cannot be followed.

use std::collections::HashSet;
use std::rc::Rc;

use proc_macro2::Span;
use syn::spanned::Spanned;
use syn::visit::Visit;

use super::expr::Operand;
use super::{Evaluator, ExitKind, ValueUsage};
use crate::base::Problem;
use crate::rust::syntax::Mentions;
use crate::rust::trace::Site;
use crate::rust::types::RustType;
use crate::rust::value::{ClosureCode, Mutability, RustClosure, RustValue};

impl Evaluator<'_> {
    pub(super) fn closure(&mut self, syntax: &syn::ExprClosure) -> RustValue {
        let changeable = Mentions::changeable(|mentions| mentions.visit_expr(&syntax.body));
        // Once the closure is gone, its calls may have changed what it borrowed.
        self.forget_named(&changeable);
        let code = ClosureCode {
            syntax: syntax.clone(),
            site: Site { location: self.locate(syntax.inputs_begin.span()), sql: None },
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
        let sends = self.trace.sends.len();
        self.replaceable_closures += 1;
        let result = self.run_closure(&closure.code, arguments, usage);
        self.replaceable_closures -= 1;
        self.doubted_result(&result, sends)
    }

    fn run_closure(
        &mut self,
        code: &ClosureCode,
        arguments: &[Operand],
        usage: ValueUsage,
    ) -> RustValue {
        let run_body = |evaluator: &mut Self, awaited| {
            evaluator.body(ExitKind::Function, |evaluator, own| {
                evaluator.expr(&code.syntax.body, ValueUsage { awaited, ..own })
            })
        };
        let result = self.in_scope(code.scope.clone(), |evaluator| {
            // An earlier call may have changed them.
            evaluator.forget_named(&code.changeable);
            for (position, pattern) in code.syntax.inputs.iter().enumerate() {
                evaluator.bind_closure_parameter(pattern, arguments.get(position));
            }
            match code.syntax.asyncness {
                Some(_) => evaluator.future(usage, |evaluator| run_body(evaluator, false)),
                None => run_body(evaluator, usage.awaited),
            }
        });
        // The closure's signature may come from a bound that is written elsewhere.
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

    /// Hands values to code that cannot be followed, which messages call `receiver`. A closure
    /// among them may be called any number of times, and a transaction must not be among them.
    pub(super) fn escape(&mut self, values: &[RustValue], span: Span, receiver: &str) {
        for part in values.iter().flat_map(RustValue::parts) {
            if let RustValue::Closure(closure) = part {
                self.repeat(&HashSet::new(), |evaluator| {
                    let result = evaluator.call_closure(closure, &[], ValueUsage::MOVED);
                    evaluator.escape(&[result], span, receiver);
                });
            }
        }
        let handles: Vec<_> = values.iter().flat_map(RustValue::handles).collect();
        let message = format!("the transaction goes to {receiver}, which cannot be followed");
        let help =
            "pass it only to functions that are written in this crate or in those in `crates`";
        self.lose(&handles, span, Problem::uncoded(message, help));
    }
}
