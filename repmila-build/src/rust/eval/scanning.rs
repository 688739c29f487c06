//! How calls are followed for the scan, which wants all that one function does and nothing that is guessed.

use super::expr::Operand;
use super::helpers::Call;
use super::{Evaluator, Purpose};
use crate::rust::attribute::is_tx;
use crate::rust::dispatch::{Candidates, Coverage};
use crate::rust::problems::TransactionDoubt;
use crate::rust::scope::Mutability;
use crate::rust::syntax::segments;
use crate::rust::trace::{Handle, PathEvent};
use crate::rust::types::RustType;
use crate::rust::value::RustValue;
use crate::rust::{Function, FunctionId, ImplKind};

/// How deep, and for how many steps, a function that gets no transaction is followed for its own statements.
const DEEPEST: usize = 5;
const MOST_STEPS: usize = 8_000;

impl Evaluator<'_> {
    /// Leaves a call with one certain target or with none. A transaction that goes to a guess is not read in full.
    pub(super) fn settle_guess(&mut self, call: &mut Call) {
        if !call.candidates.is_guess() {
            return;
        }
        if let Some(id) = self.only_fitting_target(call) {
            call.candidates.functions = vec![id];
            call.candidates.coverage = Coverage::Complete;
            return;
        }
        let functions = std::mem::take(&mut call.candidates.functions);
        call.candidates.open();
        let doubt = TransactionDoubt::Guess {
            callee: call.callee.clone(),
            at: self.locate(call.span).shown(&self.scope.place.folder),
            candidates: functions.iter().map(|id| self.program[*id].path.clone()).collect(),
        };
        for handle in call.handles() {
            self.doubt(handle, doubt.clone());
        }
    }

    /// In `Store::save(…)`, where `Store` is a type parameter, leaves only the functions of its bounds, or else those of the
    /// traits that are implemented for any type.
    pub(super) fn keep_those_of_bounds(&self, path: &syn::Path, candidates: &mut Candidates) {
        let [parameter, _] = &segments(path)[..] else { return };
        let program = self.program;
        let bounds = self.scope.place.bounds.iter().filter(|(own, _)| own == parameter);
        let traits: Vec<_> = bounds.map(|(_, bound)| bound.as_str()).collect();
        let is_of_bound =
            |id: &FunctionId| program.trait_of(*id).is_some_and(|own| traits.contains(&own));
        let is_for_any_type = |id: &FunctionId| {
            let blocks = program.trait_of(*id).and_then(|own| program.impls_by_trait.get(own));
            blocks.into_iter().flatten().any(|block| {
                let block = &program[*block];
                matches!(block.kind, ImplKind::OfTrait(_))
                    && matches!(block.self_type, RustType::Parameter(_))
                    && block.place.bounds.iter().any(|(_, bound)| traits.contains(&bound.as_str()))
            })
        };
        if candidates.functions.iter().any(is_of_bound) {
            candidates.functions.retain(is_of_bound);
        } else if candidates.functions.iter().any(is_for_any_type) {
            candidates.functions.retain(is_for_any_type);
        }
    }

    /// The one function that a call can mean although its receiver has no type of the program: the only impl of a
    /// trait that uses the database, or a method that the program adds to that foreign type, to an executor or to a query.
    fn only_fitting_target(&self, call: &Call) -> Option<FunctionId> {
        let mut functions = call.candidates.functions.clone();
        let owner = call.candidates.owner.unwrapped();
        let is_only_one = functions.len() == 1;
        let is_for_type = |id: &FunctionId, ty: &RustType| {
            let block = self.program[*id].place.owner.map(|block| &self.program[block]);
            block.is_some_and(|block| {
                block.self_type.referent().has_head_of(ty)
                    || matches!(block.self_type, RustType::Parameter(_)) && is_only_one
            })
        };
        let is_on_value_of_sqlx =
            call.arguments.first().is_some_and(|first| {
                matches!(first.value, RustValue::Executor(_) | RustValue::Query(_))
                    || first.value.carries_transaction()
            }) && functions.iter().all(|id| self.program[*id].receiver().is_some());
        // A path such as `Store::Transaction::begin` starts with an associated type, which has only its traits' members.
        let takes_no_receiver = functions.iter().all(|id| self.program[*id].receiver().is_none());
        match owner {
            RustType::Bounded(ref real) if matches!(real.unwrapped(), RustType::Own(..)) => {
                functions.retain(|id| is_for_type(id, &real.unwrapped()));
            }
            RustType::Bounded(_) | RustType::Parameter(_) => {
                functions = self.impls_on_database(functions)?
            }
            RustType::Unknown if takes_no_receiver => {
                functions = self.impls_on_database(functions)?
            }
            RustType::Foreign(..) | RustType::Own(..) => {
                functions.retain(|id| is_for_type(id, &owner))
            }
            _ if is_on_value_of_sqlx && functions.len() > 1 => {
                functions = self.impls_on_database(functions)?
            }
            _ if is_on_value_of_sqlx => {}
            _ => return None,
        }
        if let [only] = functions.as_slice() { Some(*only) } else { None }
    }

    /// If all the functions are of one trait, the only one or else those that use the database.
    fn impls_on_database(&self, mut functions: Vec<FunctionId>) -> Option<Vec<FunctionId>> {
        let trait_name = self.program.trait_of(*functions.first()?)?;
        if functions.iter().any(|id| self.program.trait_of(*id) != Some(trait_name)) {
            return None;
        }
        if functions.len() > 1 {
            // An impl for `Box<T>`, or for a wrapper around any `T`, passes the call on.
            functions.retain(|id| {
                let function = &self.program[*id];
                !function.may_call_its_namesake() || !self.is_for_generic_type(function)
            });
        }
        if functions.len() > 1 {
            functions.retain(|id| self.program[*id].reaches_database);
        }
        Some(functions)
    }

    /// The query that a struct wraps, as one for tracing does. Its `execute` or `fetch_one` is taken to send that query.
    pub(super) fn query_in_wrapper<'v>(&self, wrapper: &'v RustValue) -> Option<&'v RustValue> {
        let RustValue::Record(_, fields) = wrapper else { return None };
        let mut values = fields.iter().map(|(_, value)| value);
        values.find(|value| self.purpose == Purpose::Scan && matches!(value, RustValue::Query(_)))
    }

    fn is_for_generic_type(&self, function: &Function) -> bool {
        function.place.owner.is_some_and(|block| !self.program[block].place.parameters.is_empty())
    }

    /// Follows a function that gets no transaction, for what it sends on a pool or in a transaction of its own. It gives
    /// `None` if the call is not followed.
    pub(super) fn follow_for_scan(&mut self, call: &Call) -> Option<RustValue> {
        let &[id] = call.candidates.functions.as_slice() else { return None };
        let function = &self.program[id];
        let may_send = function.reaches_database
            && (function.signature.asyncness.is_some() || call.usage.awaited);
        let depth = self.stack.calls.len();
        let is_known_to_send_nothing =
            function.sent_nothing_at.get().is_some_and(|known| known <= depth);
        let is_affordable = depth <= DEEPEST && self.budget.steps() < MOST_STEPS;
        if self.purpose != Purpose::Scan
            || !may_send
            || is_known_to_send_nothing
            || !is_affordable
            || self.stack.open_call_of(id).is_some()
        {
            return None;
        }
        let sends_before = self.trace.sends.len();
        self.stack.for_scan += 1;
        let result = if function.is_annotated() {
            self.follow_transaction_function(id, call)
        } else {
            self.follow(id, call)
        };
        self.stack.for_scan -= 1;
        let depends_on_arguments = call.passes(RustValue::matters);
        if self.trace.sends.len() == sends_before
            && self.budget.steps() < MOST_STEPS
            && !depends_on_arguments
        {
            function.sent_nothing_at.set(Some(depth));
            // The call gets the same result as the later ones, which are not followed.
            return None;
        }
        Some(result)
    }

    /// Follows a call of a transaction function that runs in a transaction of its own.
    fn follow_transaction_function(&mut self, id: FunctionId, call: &Call) -> RustValue {
        let function = &self.program[id];
        let takes_tx =
            |input: &syn::FnArg| matches!(input, syn::FnArg::Typed(typed) if is_tx(&typed.ty));
        let Some(position) = function.signature.inputs.iter().position(takes_tx) else {
            return RustValue::Unknown;
        };
        let opened = self.open_transaction(None, call.span);
        let tx = Operand {
            value: RustValue::Executor(Handle::Opened(opened)),
            mutability: Mutability::Fixed,
        };
        let mut arguments = call.arguments.clone();
        let replaced = if function.has_own_pool() { 0 } else { 1 };
        if position + replaced > arguments.len() {
            return RustValue::Unknown;
        }
        arguments.splice(position..position + replaced, [tx]);
        let joined = Call {
            candidates: call.candidates.clone(),
            arguments,
            callee: call.callee.clone(),
            ..*call
        };
        let result = self.follow(id, &joined);
        self.emit(PathEvent::Commit(opened));
        result
    }
}
