//! Follows a call into the functions of the program that it may run.
//!
//! Each candidate is one branch of the trace. Where the real function may be missing from them, the
//! guard still compares the statements, but nothing compares the result, so it is not trusted.

use proc_macro2::Span;

use super::expr::Operand;
use super::{Evaluator, ExitKind, OpenCall, ValueUsage};
use crate::base::{Problem, limits};
use crate::rust::dispatch::{Candidates, Coverage};
use crate::rust::shape::Receiver;
use crate::rust::syntax::is_conditional;
use crate::rust::trace::{Handle, PathEvent};
use crate::rust::types::RustType;
use crate::rust::value::{Mutability, RustScope, RustValue};
use crate::rust::{Function, FunctionId};

pub(super) struct Call {
    pub candidates: Candidates,
    /// The receiver, if there is one, and then the other arguments.
    pub arguments: Vec<Operand>,
    pub usage: ValueUsage,
    pub span: Span,
    /// What messages call the callee.
    pub name: String,
}

impl Call {
    fn values(&self) -> Vec<RustValue> {
        self.arguments.iter().map(|argument| argument.value.clone()).collect()
    }

    fn passes(&self, test: impl Fn(&RustValue) -> bool) -> bool {
        self.arguments.iter().any(|argument| test(&argument.value))
    }

    fn handles(&self) -> Vec<Handle> {
        self.arguments.iter().flat_map(|argument| argument.value.handles()).collect()
    }
}

impl Evaluator<'_> {
    /// Calls any one of the candidates, following those that can send statements for the caller.
    pub(super) fn invoke(&mut self, mut call: Call) -> RustValue {
        let program = self.program;
        if call.candidates.functions.iter().any(|id| program[*id].shape.may_be_rewritten) {
            call.candidates.open();
        }
        self.trace.has_guessed |= call.candidates.is_guess();
        self.refuse_hidden_target(&call);

        let functions = call.candidates.functions.iter().copied();
        let (mut followed, others): (Vec<_>, Vec<_>) =
            functions.partition(|id| self.is_worth_following(&program[*id], &call));
        if followed.is_empty() {
            self.escape(&call.values(), call.span, &call.name);
            return self.unfollowed_result(&call);
        }
        self.leave_out_recursion(&mut followed, &mut call);
        if followed.is_empty() {
            return self.unfollowed_result(&call);
        }

        // A function that gets the transaction is left out only if it cannot be the one.
        let may_run_other = !others.is_empty() && !call.passes(RustValue::carries_transaction);
        self.branches(followed.len() + usize::from(may_run_other), |evaluator, position| {
            match followed.get(position) {
                Some(id) => evaluator.follow(*id, &call),
                None => RustValue::Unknown,
            }
        })
    }

    fn refuse_hidden_target(&mut self, call: &Call) {
        let Coverage::Hidden(location) = &call.candidates.coverage else { return };
        let message = format!(
            "the transaction goes to {}, which the macro at {} may define",
            call.name,
            location.shown(&self.scope.place.folder)
        );
        let help = "write that function out, or make it with a `macro_rules!` of this crate";
        self.lose(&call.handles(), call.span, Problem::uncoded(message, help));
    }

    /// Whether the function can send statements for the caller, or give it some to send.
    fn is_worth_following(&self, function: &Function, call: &Call) -> bool {
        let in_transaction = self.is_in_transaction();
        if function.is_annotated() {
            return in_transaction && call.handles().contains(&Handle::Managed);
        }
        let returns_transaction = function.begins() && !function.mentions.contains("commit");
        if call.passes(RustValue::carries_transaction)
            || function.shape.gives_sql
            || returns_transaction
        {
            return true;
        }
        // Two calls of a getter give one key, which only its body shows.
        let is_certain = call.candidates.is_complete() && !call.candidates.is_guess();
        let gets_plain_data = !call.passes(RustValue::matters);
        if in_transaction && function.shape.is_accessor && is_certain && gets_plain_data {
            return true;
        }
        let is_query =
            |part: &&RustValue| matches!(part, RustValue::Query(_) | RustValue::Builder(_));
        let passes_query = call.passes(|value| value.parts().iter().any(is_query));
        if !function.reaches_database {
            // It may bind more arguments and hand the query back, as a `Self` or a type parameter.
            return in_transaction && passes_query;
        }
        let passes_closure = call.passes(|value| matches!(value, RustValue::Closure(_)));
        if passes_query || passes_closure && (in_transaction || function.begins()) {
            return true;
        }
        if !function.shape.takes_executor || call.handles().contains(&Handle::Parameter) {
            return false;
        }
        // Outside a transaction function, one run of a helper on a pool shows all that others would.
        let passes_text = call.passes(|value| matches!(value, RustValue::Text(_)));
        in_transaction || passes_text || passes_closure || !function.seen_on_pool.replace(true)
    }

    /// Removes the candidates that are already being followed, or that lie too deep.
    fn leave_out_recursion(&mut self, followed: &mut Vec<FunctionId>, call: &mut Call) {
        if self.frames.len() > limits::CALL_DEPTH {
            followed.clear();
            return self.refuse_recursion(call);
        }
        let open_frame = |id: &FunctionId| self.frames.iter().rfind(|frame| frame.function == *id);
        let repeated: Vec<_> = followed.iter().filter_map(open_frame).collect();
        if repeated.len() == followed.len() {
            // A generic function may call itself for an inner type, as for a `Vec<Vec<T>>`.
            let receiver = |arguments: &[RustValue]| arguments.first().map(RustValue::ty);
            let goes_inward = matches!(repeated.as_slice(), [frame]
                if self.program[frame.function].receiver().is_some()
                    && !self.program[frame.function].place.parameters.is_empty()
                    && receiver(&frame.arguments) != receiver(&call.values()));
            if !goes_inward {
                followed.clear();
                self.refuse_recursion(call);
            }
            return;
        }
        // A wrapper is passing the call on, perhaps to another wrapper of its kind. Whatever it did
        // to an argument may then be done any number of times.
        for frame in &repeated {
            for (argument, received) in call.arguments.iter_mut().zip(&frame.arguments) {
                let keys_agree = argument.value.key().is_some_and(|it| received.key() == Some(it));
                if argument.value != *received && !keys_agree {
                    argument.value = argument.value.forgotten();
                }
            }
            call.candidates.open();
        }
        followed.retain(|id| !repeated.iter().any(|frame| frame.function == *id));
        // Following the wrappers in every order is needed only for their statements. For a result,
        // each of them has been a candidate of the outermost call.
        if repeated.len() > 1 && call.handles().is_empty() {
            followed.retain(|id| !self.program[*id].may_call_its_namesake());
        }
    }

    fn refuse_recursion(&mut self, call: &Call) {
        let message =
            format!("{} is recursive, or calls nest over {} deep", call.name, limits::CALL_DEPTH);
        self.lose(&call.handles(), call.span, Problem::uncoded(message, "write it as a loop"));
    }

    /// What the signatures of the candidates say about the result.
    fn unfollowed_result(&mut self, call: &Call) -> RustValue {
        let program = self.program;
        let functions = call.candidates.functions.iter().map(|id| &program[*id]);
        self.emit(PathEvent::Risk);
        if functions.clone().any(|function| function.shape.lends) {
            self.mutable_uses += 1;
        }
        let result = |function: &Function| {
            let is_future = function.signature.asyncness.is_some() && !call.usage.awaited;
            let ty = self.result_type(function, call.usage);
            if is_future {
                RustValue::of_type(&RustType::foreign(RustType::FUTURE, [ty]))
            } else if function.shape.always_fails {
                RustValue::negative()
            } else {
                RustValue::of_type(&ty)
            }
        };
        let results: Vec<_> = functions.map(result).collect();
        let result = if call.candidates.is_complete() {
            RustValue::merge(&results)
        } else {
            RustValue::Unknown
        };
        self.stored(result)
    }

    /// The declared type of what a function's body gives, or of its output if that is awaited.
    fn result_type(&self, function: &Function, usage: ValueUsage) -> RustType {
        let Some(written) = function.result_type() else {
            return RustType::foreign(RustType::TUPLE, []);
        };
        // What the type parameters stand for depends on the caller.
        let declared = self.program.read_type(&function.place, written).substitute(&[], &[]);
        let returns_future = usage.awaited && function.signature.asyncness.is_none();
        if returns_future { declared.output() } else { declared }
    }

    /// One branch of a call, in which this function is the one that runs.
    pub(super) fn follow(&mut self, id: FunctionId, call: &Call) -> RustValue {
        let sends = self.trace.sends.len();
        let result = if self.program[id].signature.asyncness.is_some() {
            self.future(call.usage, |evaluator| evaluator.inline(id, call, ValueUsage::MOVED))
        } else {
            self.inline(id, call, call.usage)
        };
        if call.candidates.is_complete() {
            return result;
        }
        let result = self.doubted_result(&result, sends);
        // A function of another crate that merely has the same name may return any type.
        if call.handles().is_empty() { self.convert(result, &RustType::Unknown) } else { result }
    }

    /// The result of code that other code may have run in place of. If the trace had `sends` sends
    /// before it and has more now, the guard checks that those were sent and what they found.
    pub(super) fn doubted_result(&self, result: &RustValue, sends: usize) -> RustValue {
        let result = result.doubted();
        if self.trace.sends.len() > sends { result } else { result.without_facts() }
    }

    fn inline(&mut self, id: FunctionId, call: &Call, usage: ValueUsage) -> RustValue {
        let function = &self.program[id];
        if call.handles().contains(&Handle::Managed) {
            self.trace.given_tx.push((id, self.locate(call.span)));
        }
        let entry = self.entry_for(call.span);
        let outer_entry = self.entry.replace(entry);
        self.frames.push(OpenCall { function: id, arguments: call.values() });
        let scope = RustScope {
            self_type: call.candidates.owner.clone(),
            ..RustScope::at(&function.place)
        };
        let value = self.in_scope(scope, |evaluator| {
            evaluator.bind_parameters(function, &call.arguments);
            evaluator.body(ExitKind::Function, |evaluator, own| {
                evaluator.block(&function.block, ValueUsage { awaited: usage.awaited, ..own })
            })
        });
        self.frames.pop();
        self.entry = outer_entry;
        if function.shape.lends && !value.matters() {
            self.mutable_uses += 1;
        }
        self.convert(value, &self.result_type(function, usage))
    }

    fn bind_parameters(&mut self, function: &Function, arguments: &[Operand]) {
        let inputs = &function.signature.inputs;
        let has_cfg = inputs
            .iter()
            .any(|input| matches!(input, syn::FnArg::Typed(typed) if is_conditional(&typed.attrs)));
        for (input, Operand { value, mutability }) in inputs.iter().zip(arguments) {
            let value = if has_cfg { value.forgotten() } else { value.clone() };
            match input {
                syn::FnArg::Typed(typed) => drop(self.typed_pattern(typed, value, *mutability)),
                syn::FnArg::Receiver(_) => {
                    let is_shared = function.receiver() == Some(Receiver::Shared);
                    let mutability =
                        if is_shared { Mutability::Fixed } else { Mutability::Mutable };
                    let own = self.receiver_as_self(value);
                    self.declare("self", own, mutability);
                }
            }
        }
    }

    /// The receiver, dereferenced until it is of the type that the method is for.
    fn receiver_as_self(&mut self, receiver: RustValue) -> RustValue {
        let declared = self.declared_self();
        let has_deref = self.program.own_deref(&receiver.ty().unwrapped()).is_some();
        if has_deref && matches!(declared.referent(), RustType::Parameter(_)) {
            // The method is for many types, so the receiver may or may not have been dereferenced.
            return self.convert(receiver.forgotten(), &declared);
        }
        self.convert(receiver, &declared.reference_to())
    }
}
