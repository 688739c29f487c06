//! Records the places where a transaction goes out of the evaluator's sight.
//!
//! For the `Tx` of a transaction function that is an error, since a statement that is not seen could
//! need a higher level. For a transaction that is begun by hand it is a doubt, which the scan shows.

use std::collections::HashSet;

use proc_macro2::Span;

use super::{Evaluator, ValueUsage};
use crate::base::{Diagnostic, Location};
use crate::rust::problems::{InHelper, Obstacle, Recipient, TransactionDoubt};
use crate::rust::trace::Handle;
use crate::rust::value::RustValue;

/// An error of the transaction function.
pub(super) struct Loss {
    /// The code at fault. If that is in a helper, the error itself is placed at the helper's call.
    cause: Location,
    error: Diagnostic,
}

impl Evaluator<'_> {
    /// Hands values to code that cannot be followed. That code may call a closure among them any
    /// number of times, and a transaction among them is lost.
    pub(super) fn escape(&mut self, values: &[RustValue], span: Span, recipient: &Recipient) {
        for part in values.iter().flat_map(RustValue::parts) {
            if let RustValue::Closure(closure) = part {
                self.repeat(&HashSet::new(), |evaluator| {
                    let result = evaluator.call_closure(closure, &[], ValueUsage::MOVED);
                    evaluator.escape(&[result], span, recipient);
                });
            }
        }
        self.lose_builders(values, span);
        let handles: Vec<_> = values.iter().flat_map(RustValue::handles).collect();
        self.lose(&handles, span, Obstacle::Escape(recipient.clone()));
    }

    /// Records that the transactions in `handles` cannot be followed past the code at `span`.
    pub(super) fn lose(&mut self, handles: &[Handle], span: Span, obstacle: Obstacle) {
        if handles.is_empty() {
            return;
        }
        let cause = self.locate(span);
        let at = cause.shown(&self.scope.place.folder);
        for handle in handles {
            let obstacle = obstacle.clone();
            self.doubt(*handle, TransactionDoubt::Obstacle { obstacle, at: at.clone() });
        }
        // A helper is followed anew for each of its calls, and one call can meet two obstacles.
        let is_reported = self.losses.iter().any(|loss| loss.cause == cause);
        // Past a limit every value is unknown, which would give errors that have no other cause.
        let has_given_up = self.budget.exceeded.is_some();
        if !handles.contains(&Handle::Managed) || is_reported || has_given_up {
            return;
        }
        let error = match &self.stack.entry {
            Some(entry) => Diagnostic::new(InHelper { obstacle, at }, entry.clone()),
            None => Diagnostic::new(obstacle, cause.clone()),
        };
        self.losses.push(Loss { cause, error });
    }

    /// Notes why the statements of a transaction that was begun by hand may not all be known. Only
    /// the first reason is kept.
    pub(super) fn doubt(&mut self, handle: Handle, doubt: TransactionDoubt) {
        if let Handle::Opened(opened) = handle.outermost() {
            self.trace.opened[opened.0].doubt.get_or_insert(doubt);
        }
    }

    /// Puts the errors into the trace, once the whole function has been evaluated.
    pub(super) fn report_losses(&mut self) {
        if let Some(limit) = self.budget.exceeded {
            for opened in &mut self.trace.opened {
                opened.doubt = Some(TransactionDoubt::TooLarge(limit));
            }
            let location = self.program[self.root].location();
            self.trace.errors.push(Diagnostic::new(Obstacle::TooLarge(limit), location));
        }
        self.trace.errors.extend(self.losses.drain(..).map(|loss| loss.error));
    }
}
