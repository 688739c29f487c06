//! Follows a call into the functions of the program that it may run.
//!
//! Each candidate is one branch of the trace. If the real function may be missing from the
//! candidates, the guard still checks its statements at run time. Nothing checks its result, so the
//! result is not trusted.

use proc_macro2::Span;

use super::expr::{Operand, values_of};
use super::{Evaluator, ExitKind, OpenCall, Purpose, ValueUsage};
use crate::base::limits;
use crate::rust::dispatch::{Candidates, Coverage};
use crate::rust::problems::{Obstacle, Recipient};
use crate::rust::profile::Receiver;
use crate::rust::scope::{Mutability, RustScope};
use crate::rust::syntax::is_conditional;
use crate::rust::trace::{Handle, PathEvent};
use crate::rust::types::RustType;
use crate::rust::value::RustValue;
use crate::rust::{Function, FunctionId, ImplKind};

/// A call whose arguments have been evaluated.
pub(super) struct Call {
    pub candidates: Candidates,
    /// The receiver, if there is one, and then the other arguments.
    pub arguments: Vec<Operand>,
    pub usage: ValueUsage,
    pub span: Span,
    /// The callee as messages name it.
    pub callee: Recipient,
}

impl Call {
    pub fn values(&self) -> Vec<RustValue> {
        values_of(&self.arguments)
    }

    pub fn passes(&self, test: impl Fn(&RustValue) -> bool) -> bool {
        self.arguments.iter().any(|argument| test(&argument.value))
    }

    pub fn handles(&self) -> Vec<Handle> {
        self.arguments.iter().flat_map(|argument| argument.value.handles()).collect()
    }
}

impl Evaluator<'_> {
    /// Calls any one of the candidates, following those that can send statements for the caller.
    pub(super) fn invoke(&mut self, mut call: Call) -> RustValue {
        let program = self.program;
        if self.purpose == Purpose::Scan {
            self.settle_guess(&mut call);
            self.note_tested_results(&call);
        } else if call.candidates.functions.iter().any(|id| program[*id].profile.may_be_rewritten) {
            call.candidates.open();
        }
        self.trace.has_guessed |= call.candidates.is_guess();
        self.refuse_hidden_target(&call);

        let functions = call.candidates.functions.iter().copied();
        let (mut followed, others): (Vec<_>, Vec<_>) =
            functions.partition(|id| self.is_worth_following(&program[*id], &call));
        if followed.is_empty() {
            if let Some(result) = self.follow_for_scan(&call).or_else(|| self.rearranged(&call)) {
                return result;
            }
            self.escape(&call.values(), call.span, &call.callee);
            self.forget_sources_if_remote(&call);
            return self.unfollowed_result(&call);
        }
        self.leave_out_recursion(&mut followed, &mut call);
        if followed.is_empty() {
            return self.unfollowed_result(&call);
        }

        // Where the call passes the transaction, each candidate that can take it is followed, so a
        // candidate that is not followed cannot be the one that runs.
        let may_run_other = !others.is_empty() && !call.passes(RustValue::carries_transaction);
        self.branches(followed.len() + usize::from(may_run_other), |evaluator, position| {
            match followed.get(position) {
                Some(id) => evaluator.follow(*id, &call),
                None => RustValue::Unknown,
            }
        })
    }

    /// Follows a call that is sure to run a getter, a constructor or the like, since only its body shows
    /// which keys its result has. It gives `None` for any other call.
    fn rearranged(&mut self, call: &Call) -> Option<RustValue> {
        let &[id] = call.candidates.functions.as_slice() else { return None };
        let function = &self.program[id];
        // The scan must know which repository is behind a `Box<dyn Repository>`, even if the names in the body mislead.
        let hides_type =
            || matches!(self.result_type(function, call.usage).unwrapped(), RustType::Bounded(_));
        let is_plain = function.profile.only_rearranges
            && (!function.reaches_database || self.purpose == Purpose::Scan && hides_type());
        let can_follow = self.wants_precision()
            && call.candidates.is_complete()
            && !call.usage.awaited
            && !call.passes(RustValue::matters)
            && self.stack.open_call_of(id).is_none()
            && self.stack.calls.len() <= limits::CALL_DEPTH
            && self.budget.has_plenty_left();
        if !is_plain || !can_follow {
            return None;
        }
        // Whatever the calls inside the function run, they cannot send a statement.
        let has_guessed = self.trace.has_guessed;
        let result = self.follow(id, call);
        self.trace.has_guessed = has_guessed;
        Some(result)
    }

    /// Whether the result of a call is sure to hold no `&mut`, by the signatures of its candidates.
    pub(super) fn gives_no_loan(&self, candidates: &Candidates, usage: ValueUsage) -> bool {
        let gives_none = |id: &FunctionId| {
            let function = &self.program[*id];
            let is_future = function.signature.asyncness.is_some() && !usage.awaited;
            !is_future
                && !function.profile.lends
                && self.program.holds_no_loan(&self.result_type(function, usage))
        };
        let functions = &candidates.functions;
        candidates.is_complete() && !functions.is_empty() && functions.iter().all(gives_none)
    }

    /// Reports a transaction that goes to a function which an unexpanded macro may define.
    fn refuse_hidden_target(&mut self, call: &Call) {
        let Coverage::Hidden(location) = &call.candidates.coverage else { return };
        let macro_at = location.shown(&self.scope.place.folder);
        let obstacle = Obstacle::HiddenCallee { callee: call.callee.clone(), macro_at };
        self.lose(&call.handles(), call.span, obstacle);
    }

    /// Whether the function can send statements for the caller, or give it some to send.
    fn is_worth_following(&self, function: &Function, call: &Call) -> bool {
        let in_transaction = self.is_in_transaction();
        if function.is_annotated() {
            let joins = call.handles().contains(&Handle::Managed) && !function.has_own_pool();
            return in_transaction && joins;
        }
        let returns_transaction = function.begins() && !function.mentions.contains("commit");
        if call.passes(RustValue::carries_transaction)
            || function.profile.gives_sql
            || function.profile.builds_sql && in_transaction && self.reads_all_texts
            || returns_transaction
        {
            return true;
        }
        let is_query =
            |part: &&RustValue| matches!(part, RustValue::Query(_) | RustValue::Builder(_));
        let passes_query = call.passes(|value| value.parts().iter().any(is_query));
        if !function.reaches_database {
            // The function may bind more arguments and hand the query back, as a `Self` or a type
            // parameter.
            return self.wants_precision() && passes_query;
        }
        let passes_closure = call.passes(|value| matches!(value, RustValue::Closure(_)));
        let closure_may_get_transaction = passes_closure && (in_transaction || function.begins());
        if passes_query || closure_may_get_transaction {
            return true;
        }
        if !function.profile.takes_executor || call.handles().contains(&Handle::Parameter) {
            return false;
        }
        let passes_text = call.passes(|value| matches!(value, RustValue::Text(_)));
        if in_transaction || passes_text || passes_closure {
            return true;
        }
        // The helper runs on a pool, and its statements do not depend on the caller. So following it
        // for its first caller shows all that following it for the others would.
        let was_followed = function.seen_on_pool.replace(true);
        !was_followed
    }

    /// Removes the candidates that are already being followed, or that lie too deep.
    fn leave_out_recursion(&mut self, followed: &mut Vec<FunctionId>, call: &mut Call) {
        if self.stack.calls.len() > limits::CALL_DEPTH {
            followed.clear();
            return self.refuse_recursion(call);
        }
        let repeated: Vec<_> =
            followed.iter().filter_map(|id| self.stack.open_call_of(*id)).collect();
        if repeated.len() == followed.len() {
            if !followed.iter().all(|id| self.runs_for_other_types(*id, call)) {
                followed.clear();
                self.refuse_recursion(call);
            }
            return;
        }
        // Only some candidates are being followed already, so this is a wrapper that passes the
        // call on, perhaps to another wrapper of its kind. Whatever it did to an argument may then
        // be done any number of times.
        for earlier in &repeated {
            for (argument, received) in call.arguments.iter_mut().zip(&earlier.arguments) {
                let keys_agree = argument.value.key().is_some_and(|it| received.key() == Some(it));
                if argument.value != *received && !keys_agree {
                    argument.value = argument.value.forgotten();
                }
            }
            call.candidates.open();
        }
        followed.retain(|id| !repeated.iter().any(|earlier| earlier.function == *id));
        // Following wrappers inside wrappers in every order takes exponential time, and is needed
        // only to find their statements. For the result it is enough that each wrapper was a
        // candidate of the outermost call.
        if repeated.len() > 1 && call.handles().is_empty() {
            followed.retain(|id| !self.program[*id].may_call_its_namesake());
        }
    }

    /// Whether a generic function, or the default method of a trait, gets arguments of other types than
    /// in each of its calls that are still open. It then runs other code, as for a `Vec<Vec<T>>` or for
    /// the lines of an order, and so is not yet known to be recursive.
    fn runs_for_other_types(&self, id: FunctionId, call: &Call) -> bool {
        let function = &self.program[id];
        let is_default = function
            .place
            .owner
            .is_some_and(|owner| matches!(self.program[owner].kind, ImplKind::TraitDefinition(_)));
        let takes_impl_trait = function.signature.inputs.iter().any(|input| match input {
            syn::FnArg::Typed(typed) => {
                let declared = self.program.read_type(&function.place, &typed.ty);
                matches!(declared.referent(), RustType::Bounded(_))
            }
            syn::FnArg::Receiver(_) => false,
        });
        let types = |arguments: &[RustValue]| -> Vec<RustType> {
            arguments.iter().map(|argument| argument.ty().real().clone()).collect()
        };
        let own = types(&call.values());
        let mut earlier = self.stack.calls.iter().filter(|open| open.function == id);
        (is_default || takes_impl_trait || !function.place.parameters.is_empty())
            && earlier.all(|open| types(&open.arguments) != own)
    }

    fn refuse_recursion(&mut self, call: &Call) {
        self.lose(&call.handles(), call.span, Obstacle::Recursion { callee: call.callee.clone() });
    }

    /// The result of a call that is not followed, as far as the signatures of its candidates tell
    /// it.
    fn unfollowed_result(&mut self, call: &Call) -> RustValue {
        let program = self.program;
        let functions = call.candidates.functions.iter().map(|id| &program[*id]);
        self.emit(PathEvent::Risk);
        if functions.clone().any(|function| function.profile.lends) {
            self.changes.mutable_uses += 1;
        }
        let result = |function: &Function| {
            let is_future = function.signature.asyncness.is_some() && !call.usage.awaited;
            let ty = self.result_type(function, call.usage);
            if is_future {
                RustValue::of_type(&RustType::foreign(RustType::FUTURE, [ty]))
            } else if function.profile.always_fails {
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

    /// Evaluates the branch of a call in which the candidate `id` is the one that runs.
    pub(super) fn follow(&mut self, id: FunctionId, call: &Call) -> RustValue {
        let sends_before = self.trace.sends.len();
        let result = if self.program[id].signature.asyncness.is_some() {
            self.future(call.usage, |evaluator| evaluator.inline(id, call, ValueUsage::MOVED))
        } else {
            self.inline(id, call, call.usage)
        };
        if call.candidates.is_complete() {
            return result;
        }
        let result = self.doubted_result(&result, sends_before);
        // A function of another crate that merely has the same name may return any type.
        if call.handles().is_empty() { self.convert(result, &RustType::Unknown) } else { result }
    }

    /// The result of followed code, where other code may really have run. Its keys are dropped. Its
    /// facts are kept only if the code has sent a statement since the trace had `sends_before`
    /// sends, because the guard checks what statements find and nothing else.
    pub(super) fn doubted_result(&self, result: &RustValue, sends_before: usize) -> RustValue {
        let result = result.doubted();
        if self.trace.sends.len() > sends_before { result } else { result.without_facts() }
    }

    /// Evaluates the body of a function with its parameters bound to the arguments of `call`.
    fn inline(&mut self, id: FunctionId, call: &Call, usage: ValueUsage) -> RustValue {
        let function = &self.program[id];
        if call.handles().contains(&Handle::Managed) {
            self.trace.given_tx.push((id, self.locate(call.span)));
            self.check_recipient(function, call);
        }
        let entry = self.entry_for(call.span);
        let outer_entry = self.stack.entry.replace(entry);
        self.stack.calls.push(OpenCall { function: id, arguments: call.values() });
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
        self.stack.calls.pop();
        self.stack.entry = outer_entry;
        if function.profile.lends && !value.matters() {
            self.changes.mutable_uses += 1;
        }
        self.convert(value, &self.result_type(function, usage))
    }

    /// Reports a function that is given the `Tx` and cannot take it.
    fn check_recipient(&mut self, function: &Function, call: &Call) {
        let callee = call.callee.clone();
        if function.runs_once() && !self.program[self.root].runs_once() {
            return self.lose(&[Handle::Managed], call.span, Obstacle::RunsOnce { callee });
        }
        // A candidate that only has the name of the real callee may well take a connection.
        if call.candidates.functions.len() > 1 || !call.candidates.is_complete() {
            return;
        }
        for (input, argument) in function.signature.inputs.iter().zip(&call.arguments) {
            if let syn::FnArg::Typed(typed) = input
                && argument.value == RustValue::Executor(Handle::Managed)
                && let Some(parameter) = self.program.plain_connection(function, &typed.ty)
            {
                let obstacle = Obstacle::PlainConnection { callee, parameter };
                return self.lose(&[Handle::Managed], call.span, obstacle);
            }
        }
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
