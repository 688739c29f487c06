//! Evaluates `receiver.method(…)`: its receiver, and whose method it is.

use std::collections::BTreeSet;

use super::helpers::Call;
use super::library::{IDENTITIES, INSPECTORS, TEXT_FUNCTIONS, is_adapter, takes_by_value};
use super::rows::COLUMN_READERS;
use super::statements::SENDING_METHODS;
use super::{Evaluator, Purpose, ValueUsage};
use crate::rust::dispatch::{Candidates, Naming};
use crate::rust::problems::Recipient;
use crate::rust::profile::Receiver;
use crate::rust::scope::Mutability;
use crate::rust::syntax::{name, plain_name};
use crate::rust::trace::Handle;
use crate::rust::types::RustType;
use crate::rust::value::RustValue;
use crate::rust::{Function, FunctionId};

/// How much of its receiver a method call can change.
#[derive(PartialEq, Eq)]
enum Reach {
    Nothing,
    /// The method can change only these fields of a variable, but may pass on a `&mut` that it holds.
    Fields(BTreeSet<String>),
    Everything,
}

impl Evaluator<'_> {
    pub(super) fn method_call(
        &mut self,
        syntax: &syn::ExprMethodCall,
        usage: ValueUsage,
    ) -> RustValue {
        let method = name(&syntax.method);
        let method = method.as_str();
        let reach = if self.only_looks(method) { Reach::Nothing } else { self.reach_of(syntax) };
        let only_looks = reach == Reach::Nothing;
        let mutable_uses = self.changes.mutable_uses;

        let receiver_usage = ValueUsage {
            awaited: usage.awaited && is_adapter(method),
            borrowed: reach != Reach::Everything,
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
        // The arguments may have read the receiver, which the call changes only now.
        match (reach, self.variable_around(&syntax.receiver)) {
            (Reach::Fields(fields), Some(slot)) => {
                if self.scope[slot].mutability == Mutability::Mutable {
                    self.note_mutable(&receiver.value);
                }
                for field in fields {
                    self.forget_part(slot, Some(field));
                }
            }
            _ if candidates.functions.iter().any(takes_mutably) => self.change(&syntax.receiver),
            (Reach::Everything, _) => self.change_if_mutable(&syntax.receiver),
            _ => {}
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
        if let Some(value) = self.fold_of_transaction(method, &call) {
            return value;
        }
        if let Some(value) = self.standard_method(method, &call, &syntax.receiver) {
            return value;
        }
        if !only_looks {
            // Whatever the receiver, the result may be a `&mut`, as from an arena's `alloc`.
            self.changes.mutable_uses += 1;
        }
        self.trace.has_guessed |= call.candidates.is_guess();
        if self.purpose == Purpose::Scan {
            self.gather_only_used_fields(&call);
        }
        self.drop_mere_namesakes(method, &mut call);
        let standard_type = self.standard_result_type(method, &call);
        let gives_no_loan = self.gives_no_loan(&call.candidates, usage);
        let result = self.invoke(call);
        if gives_no_loan {
            self.changes.mutable_uses = mutable_uses;
        }
        match standard_type {
            Some(ty) => result.with_type(&ty),
            None => result,
        }
    }

    /// Whether a method is a standard one that only reads its receiver, and every method of that
    /// name in the program takes `&self` too.
    fn only_looks(&self, method: &str) -> bool {
        if ![&IDENTITIES[..], &INSPECTORS, &TEXT_FUNCTIONS].iter().any(|it| it.contains(&method)) {
            return false;
        }
        let naming = Naming::Method { arguments: 0 };
        let own = self.program.members(&self.scope.place, &RustType::Unknown, method, naming);
        own.functions.iter().all(|id| self.program[*id].receiver() == Some(Receiver::Shared))
    }

    /// How much of its receiver a call can change, where that is a variable or a field of one.
    fn reach_of(&mut self, call: &syn::ExprMethodCall) -> Reach {
        let Some(receiver) = self.peek(&call.receiver) else { return Reach::Everything };
        if receiver.matters() {
            return Reach::Everything;
        }
        let method = name(&call.method);
        let found = self.methods_of(&receiver, &method, call.args.len());
        if found.functions.is_empty() {
            let reads_column =
                self.decoded.is_raw_row(&receiver) && COLUMN_READERS.contains(&method.as_str());
            return match takes_by_value(&method, &receiver.ty()) {
                true => Reach::Fields(BTreeSet::new()),
                false if reads_column => Reach::Nothing,
                false => Reach::Everything,
            };
        }
        if !found.is_complete() {
            return Reach::Everything;
        }
        // A method that takes one of the program's types by value gets a copy, or ends the variable.
        let is_for_receiver = |function: &Function| {
            let self_type = function.place.owner.map(|owner| &self.program[owner].self_type);
            self_type
                .is_some_and(|ty| matches!(ty, RustType::Own(..)) && ty.has_head_of(&receiver.ty()))
        };
        let only_looks = |id: &FunctionId| {
            let function = &self.program[*id];
            match function.receiver() {
                _ if function.profile.lends => false,
                Some(Receiver::Shared) => true,
                Some(Receiver::Owned) => {
                    is_for_receiver(function) && self.program.holds_no_loan(&receiver.ty())
                }
                _ => false,
            }
        };
        if found.functions.iter().all(only_looks) {
            return Reach::Nothing;
        }
        let &[only] = found.functions.as_slice() else { return Reach::Everything };
        let function = &self.program[only];
        match &function.profile.fields_used {
            Some(fields)
                if plain_name(&call.receiver).is_some()
                    && function.receiver() == Some(Receiver::Mutable)
                    && is_for_receiver(function)
                    && !function.profile.may_be_rewritten =>
            {
                Reach::Fields(fields.iter().cloned().collect())
            }
            _ => Reach::Everything,
        }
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
            let receiver = self.query_in_wrapper(receiver).unwrap_or(receiver);
            let (query, executor) = self.query_and_executor(receiver, other, method, namesakes)?;
            return Some(self.send_any(query, executor, method, call.usage, call.span));
        }
        // Where the method is sure to be the program's own, it is followed like any helper, even if
        // it is called `begin`.
        if self.wants_precision() && receiver.is_data() && call.candidates.is_complete() {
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
