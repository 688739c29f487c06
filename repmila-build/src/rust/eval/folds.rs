//! Evaluates a fold that passes the transaction from one item to the next, as `try_fold(&mut *tx, |tx, id| …)` does.

use std::collections::HashSet;

use super::expr::Operand;
use super::helpers::Call;
use super::{Evaluator, ValueUsage};
use crate::rust::scope::Mutability;
use crate::rust::trace::Handle;
use crate::rust::value::RustValue;

impl Evaluator<'_> {
    /// It is `None` for any other call of a method.
    pub(super) fn fold_of_transaction(&mut self, method: &str, call: &Call) -> Option<RustValue> {
        let [items, start, step] = call.arguments.as_slice() else { return None };
        let (RustValue::Executor(Handle::Managed), RustValue::Closure(closure)) =
            (&start.value, &step.value)
        else {
            return None;
        };
        let is_known =
            matches!(method, "fold" | "try_fold") && call.candidates.functions.is_empty();
        if !is_known || !call.usage.awaited || items.value.matters() {
            return None;
        }
        self.repeat(&HashSet::new(), |evaluator| {
            let item = evaluator.stored(RustValue::Unknown);
            let arguments =
                [start.clone(), Operand { value: item, mutability: Mutability::Mutable }];
            evaluator.call_closure(closure, &arguments, ValueUsage::AWAITED);
        });
        // The result has the type of the start, and a body has no other value of that type.
        let transaction = start.value.clone();
        Some(if method == "fold" { transaction } else { RustValue::fallible(transaction) })
    }
}
