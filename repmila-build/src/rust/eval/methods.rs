//! Evaluates `receiver.method(…)`: its receiver, and whose method it is.

use super::helpers::Call;
use super::library::{ERROR_ADAPTERS, FUTURE_WRAPPERS, IDENTITIES, INSPECTORS};
use super::statements::SENDING_METHODS;
use super::{Evaluator, ValueUsage};
use crate::rust::FunctionId;
use crate::rust::dispatch::{Candidates, Naming};
use crate::rust::shape::Receiver;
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
        let only_looks = self.only_looks(method) || self.is_own_shared_method(syntax);
        let passes_future_on =
            FUTURE_WRAPPERS.contains(&method) || ERROR_ADAPTERS.contains(&method);
        let receiver_usage = ValueUsage {
            awaited: usage.awaited && passes_future_on,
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
        let mut call = Call { candidates, arguments, usage, span, name: format!("`{method}`") };
        if let Some(value) = self.sqlx_method(method, &call) {
            // A query's own methods hide those of traits, but an executor's may not.
            let is_query = matches!(call.arguments[0].value, RustValue::Query(_));
            self.trace.has_guessed |= !is_query && !call.candidates.functions.is_empty();
            return value;
        }
        if let Some(value) = self.standard_method(method, &call, &syntax.receiver) {
            return value;
        }
        if !only_looks {
            // Whatever the receiver, the result may be a `&mut`, as from an arena's `alloc`.
            self.mutable_uses += 1;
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

    /// Whether every method of this name takes `&self` and gives no `&mut`.
    fn only_looks(&self, method: &str) -> bool {
        if !IDENTITIES.contains(&method) && !INSPECTORS.contains(&method) {
            return false;
        }
        let naming = Naming::Method { arguments: 0 };
        let own = self.program.members(&self.scope.place, &RustType::Unknown, method, naming);
        own.functions.iter().all(|id| self.program[*id].receiver() == Some(Receiver::Shared))
    }

    /// Whether the call is on a variable, and is sure to run a method of the program that takes
    /// `&self` and gives no `&mut`.
    fn is_own_shared_method(&self, call: &syn::ExprMethodCall) -> bool {
        let variable = plain_name(&call.receiver).and_then(|name| self.variable(&name));
        let Some(position) = variable else { return false };
        let receiver = &self.scope.variables[position].value;
        if receiver.matters() {
            return false;
        }
        let found = self.methods_of(receiver, &name(&call.method), call.args.len());
        let only_looks = |id: &FunctionId| {
            let function = &self.program[*id];
            function.receiver() == Some(Receiver::Shared) && !function.shape.lends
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
        // What the program's `Clone` impls do is known without following them.
        found.functions.retain(|id| self.program.trait_of(*id) != Some("Clone"));
        found
    }

    /// The methods of sqlx that send a statement, or that begin or end a transaction.
    fn sqlx_method(&mut self, method: &str, call: &Call) -> Option<RustValue> {
        let values: Vec<_> = call.arguments.iter().map(|it| it.value.clone()).collect();
        let (receiver, arguments) = values.split_first()?;
        if let [other] = arguments
            && SENDING_METHODS.contains(&method)
        {
            let namesakes = &call.candidates.functions;
            let (query, executor) = self.query_and_executor(receiver, other, method, namesakes)?;
            return Some(self.send_any(query, executor, method, call.usage, call.span));
        }
        // A `begin` of the program's own that is sure to be the one can be followed instead.
        if self.is_in_transaction() && receiver.is_data() && call.candidates.is_complete() {
            return None;
        }
        self.transaction_method(receiver, method, arguments, call.span)
    }

    /// If only its name speaks for a candidate, the method is most likely another crate's. It is
    /// kept if it gets the transaction, if it is used as the future that it is, or for its SQL.
    fn drop_mere_namesakes(&self, method: &str, call: &mut Call) {
        let receiver = &call.candidates.owner;
        let is_typed = !matches!(receiver.unwrapped(), RustType::Unknown);
        if is_typed || call.arguments.iter().any(|it| it.value.carries_transaction()) {
            return;
        }
        let is_awaited = call.usage.awaited;
        call.candidates.functions.retain(|id| {
            let function = &self.program[*id];
            let is_combined = self.combining > 0 && function.signature.asyncness.is_some();
            is_awaited || is_combined || function.shape.gives_sql && !IDENTITIES.contains(&method)
        });
    }
}
