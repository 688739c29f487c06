//! Evaluates `receiver.method(…)`: its receiver, and whose method it is.

use super::helpers::Call;
use super::library::{IDENTITIES, INSPECTORS, is_adapter};
use super::rows::COLUMN_READERS;
use super::statements::SENDING_METHODS;
use super::{Evaluator, ValueUsage};
use crate::rust::FunctionId;
use crate::rust::dispatch::{Candidates, Naming};
use crate::rust::problems::Recipient;
use crate::rust::profile::Receiver;
use crate::rust::syntax::{name, plain_name};
use crate::rust::trace::Handle;
use crate::rust::types::RustType;
use crate::rust::value::RustValue;

impl Evaluator<'_> {
    pub(super) fn method_call(
        &mut self,
        syntax: &syn::ExprMethodCall,
        usage: ValueUsage,
    ) -> RustValue {
        let method = name(&syntax.method);
        let method = method.as_str();
        let only_looks = self.only_looks(method) || self.is_shared_method(syntax);
        let mutable_uses = self.changes.mutable_uses;

        let receiver_usage = ValueUsage {
            awaited: usage.awaited && is_adapter(method),
            borrowed: only_looks,
            returned: false,
        };
        let receiver = self.operand_used(&syntax.receiver, receiver_usage);
        if let Some(query) = self.query_method(&receiver.value, syntax) {
            return query;
        }

        let candidates = self.methods_of(&receiver.value, method, syntax.args.len());
        // The impls of a trait share one signature, but another crate's method can have any.
        let knows_signature = candidates.is_complete()
            || matches!(candidates.owner.unwrapped(), RustType::Bounded(_));
        let signatures = if knows_signature { candidates.functions.as_slice() } else { &[] };
        let mut arguments = self.arguments(&syntax.args, signatures);
        let takes_mutably =
            |id: &FunctionId| self.program[*id].receiver() == Some(Receiver::Mutable);
        if candidates.functions.iter().any(takes_mutably) {
            self.change(&syntax.receiver);
        } else if !only_looks && !syntax.args.is_empty() {
            // The arguments may have read the receiver, which the call changes only now.
            self.change_if_mutable(&syntax.receiver);
        }

        arguments.insert(0, receiver);
        let span = syntax.method.span();
        let callee = Recipient::Function(method.to_owned());
        let mut call = Call { candidates, arguments, usage, span, callee };
        if let Some(value) = self.sqlx_method(method, &call) {
            // A query's own methods hide those of traits, but an executor's may not.
            let is_query = matches!(call.arguments[0].value, RustValue::Query(_));
            self.trace.has_guessed |= !is_query && !call.candidates.functions.is_empty();
            if is_query && usage.awaited {
                // An answer borrows nothing from the values that were bound.
                self.changes.mutable_uses = mutable_uses;
            }
            return value;
        }
        if call.candidates.functions.is_empty() {
            let ty = self.type_argument(syntax.turbofish.as_ref(), 0);
            if let Some(value) = self.column_of_row(method, &call.values(), &ty) {
                return value;
            }
        }
        if let Some(value) = self.standard_method(method, &call, &syntax.receiver) {
            return value;
        }
        if !only_looks {
            // Whatever the receiver, the result may be a `&mut`, as from an arena's `alloc`.
            self.changes.mutable_uses += 1;
        }
        self.trace.has_guessed |= call.candidates.is_guess();
        self.drop_mere_namesakes(method, &mut call);
        let standard_type = self.standard_result_type(method, &call);
        let result = self.invoke(call);
        match standard_type {
            Some(ty) => result.with_type(&ty),
            None => result,
        }
    }

    /// Whether a method is a standard one that only reads its receiver, and every method of that
    /// name in the program takes `&self` too.
    fn only_looks(&self, method: &str) -> bool {
        if !IDENTITIES.contains(&method) && !INSPECTORS.contains(&method) {
            return false;
        }
        let naming = Naming::Method { arguments: 0 };
        let own = self.program.members(&self.scope.place, &RustType::Unknown, method, naming);
        own.functions.iter().all(|id| self.program[*id].receiver() == Some(Receiver::Shared))
    }

    /// Whether the call is on a variable, and is sure to run a method that takes `&self` and gives
    /// no `&mut`.
    fn is_shared_method(&self, call: &syn::ExprMethodCall) -> bool {
        let variable = plain_name(&call.receiver).and_then(|name| self.scope.find(&name));
        let Some(slot) = variable else { return false };
        let receiver = &self.scope[slot].value;
        if receiver.matters() {
            return false;
        }
        let method = name(&call.method);
        let found = self.methods_of(receiver, &method, call.args.len());
        if self.decoded.is_raw_row(receiver) && found.functions.is_empty() {
            return COLUMN_READERS.contains(&method.as_str());
        }
        let only_looks = |id: &FunctionId| {
            let function = &self.program[*id];
            function.receiver() == Some(Receiver::Shared) && !function.profile.lends
        };
        found.is_complete() && !found.functions.is_empty() && found.functions.iter().all(only_looks)
    }

    fn methods_of(&self, receiver: &RustValue, method: &str, arguments: usize) -> Candidates {
        let ty = match receiver {
            RustValue::Executor(Handle::Managed) if self.is_in_transaction() => {
                RustType::SomeForeign
            }
            other => other.ty(),
        };
        let mut found =
            self.program.members(&self.scope.place, &ty, method, Naming::Method { arguments });
        // The program's `Clone` impls are not followed, since `implicit` has already worked out
        // what they do.
        found.functions.retain(|id| self.program.trait_of(*id) != Some("Clone"));
        found
    }

    /// Evaluates a method of sqlx that sends a statement, or that begins or ends a transaction. It
    /// gives `None` for any other method.
    fn sqlx_method(&mut self, method: &str, call: &Call) -> Option<RustValue> {
        let values = call.values();
        let (receiver, arguments) = values.split_first()?;
        if let [other] = arguments
            && SENDING_METHODS.contains(&method)
        {
            let namesakes = &call.candidates.functions;
            let (query, executor) = self.query_and_executor(receiver, other, method, namesakes)?;
            return Some(self.send_any(query, executor, method, call.usage, call.span));
        }
        // Where the method is sure to be the program's own, it is followed like any helper, even if
        // it is called `begin`.
        if self.is_in_transaction() && receiver.is_data() && call.candidates.is_complete() {
            return None;
        }
        self.transaction_method(receiver, method, arguments, call.span)
    }

    /// Removes the candidates that have nothing but their name in common with a call on a receiver
    /// of unknown type, since such a method is most likely another crate's. A candidate stays if it
    /// gets the transaction, if the call is used as a future, or if it returns SQL.
    fn drop_mere_namesakes(&self, method: &str, call: &mut Call) {
        let receiver = &call.candidates.owner;
        let is_typed = !matches!(receiver.unwrapped(), RustType::Unknown);
        if is_typed || call.arguments.iter().any(|it| it.value.carries_transaction()) {
            return;
        }
        let is_awaited = call.usage.awaited;
        call.candidates.functions.retain(|id| {
            let function = &self.program[*id];
            let is_combined = self.stack.combinators > 0 && function.signature.asyncness.is_some();
            let gives_sql = function.profile.gives_sql && !IDENTITIES.contains(&method);
            is_awaited || is_combined || gives_sql
        });
    }
}
