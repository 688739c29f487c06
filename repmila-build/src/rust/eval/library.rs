//! The functions and methods of the standard library, and of sqlx's results, whose meaning is known.

use syn::Expr;
use syn::spanned::Spanned;

use super::helpers::Call;
use super::{Evaluator, ValueUsage};
use crate::rust::dispatch::Coverage;
use crate::rust::trace::{Implied, PathEvent, PathFact};
use crate::rust::types::RustType;
use crate::rust::value::RustValue;

/// On the types of the standard library, they give the same value as far as the database can tell.
pub(super) const IDENTITIES: [&str; 8] =
    ["clone", "to_owned", "as_ref", "as_str", "as_deref", "as_slice", "copied", "cloned"];
/// They only look at their receiver.
pub(super) const INSPECTORS: [&str; 9] = [
    "is_some",
    "is_none",
    "is_ok",
    "is_err",
    "is_empty",
    "len",
    "rows_affected",
    "iter",
    "to_string",
];
/// They turn `Ok` into `Ok` and `Err` into `Err`, or likewise for options.
pub(super) const ERROR_ADAPTERS: [&str; 11] = [
    "map_err",
    "inspect_err",
    "ok",
    "ok_or",
    "ok_or_else",
    "context",
    "with_context",
    "wrap_err",
    "wrap_err_with",
    "into_diagnostic",
    "inspect",
];
/// They wrap a future without changing when it runs.
pub(super) const FUTURE_WRAPPERS: [&str; 5] =
    ["boxed", "instrument", "in_current_span", "fuse", "into_future"];
/// They turn a sequence into an iterator over values of the same type.
const ITERATIONS: [&str; 13] = [
    "iter",
    "iter_mut",
    "into_iter",
    "drain",
    "cloned",
    "copied",
    "filter",
    "peekable",
    "rev",
    "skip",
    "skip_while",
    "take",
    "take_while",
];

impl Evaluator<'_> {
    /// `Owner::name(argument)`, if it passes its argument on or drops it.
    pub(super) fn standard_function(
        &mut self,
        owner: &RustType,
        name: &str,
        argument: &Expr,
        usage: ValueUsage,
    ) -> Option<RustValue> {
        match (owner.foreign_name(), name) {
            (Some("Box"), "new" | "pin") => {
                let value = self.expr(argument, usage);
                let boxed = RustType::foreign("Box", [value.ty()]);
                Some(if usage.awaited { value } else { value.with_type(&boxed) })
            }
            (Some(RustType::TEXT), "from") => {
                let value = self.expr(argument, ValueUsage::MOVED);
                let is_text = value.is_constant_text() || value.ty().is(RustType::TEXT);
                Some(if is_text { value } else { value.derived("String::from", owner) })
            }
            (Some(number), "from") if owner.is_scalar() => {
                let value = self.expr(argument, ValueUsage::MOVED);
                if value.is_data() && value.ty().is_scalar() {
                    return Some(value.derived(&format!("{number}::from"), owner));
                }
                self.escape(&[value], argument.span(), "`from`");
                self.emit(PathEvent::Risk);
                Some(RustValue::of_type(owner))
            }
            (None, "drop") => {
                self.expr(argument, ValueUsage::MOVED);
                // A destructor may panic.
                self.emit(PathEvent::Risk);
                Some(RustValue::Unknown)
            }
            _ => None,
        }
    }

    /// The result of a method whose meaning is known. `place` is the receiver as it is written.
    pub(super) fn standard_method(
        &mut self,
        method: &str,
        call: &Call,
        place: &Expr,
    ) -> Option<RustValue> {
        let values: Vec<_> = call.arguments.iter().map(|it| it.value.clone()).collect();
        let (receiver, arguments) = values.split_first()?;
        if arguments.iter().any(RustValue::carries_transaction) {
            return None;
        }
        let namesakes = &call.candidates.functions;
        let is_extension = ERROR_ADAPTERS.contains(&method) || FUTURE_WRAPPERS.contains(&method);
        match receiver {
            // Either the program's extension trait or another crate's has given it this method.
            RustValue::Tested(_) if is_extension && !namesakes.is_empty() => {
                self.trace.has_guessed = true;
                Some(self.either_extension(method, call, receiver, arguments))
            }
            RustValue::Tested(_) => self.method_of_tested(method, call, receiver, arguments),
            RustValue::Rows(send) => match method {
                "rows_affected" | "len" => Some(RustValue::Count(*send)),
                "is_empty" => Some(RustValue::tested(
                    Vec::new(),
                    vec![PathFact::Found(*send)],
                    RustValue::Unknown,
                )),
                _ => None,
            },
            RustValue::Executor(_) => {
                let reborrows = ["as_mut", "deref_mut", "borrow_mut", "as_deref_mut"];
                reborrows.contains(&method).then(|| receiver.clone())
            }
            RustValue::Text(text) if method == "trim" => Some(RustValue::Text(text.trim().into())),
            _ if receiver.is_constant_text() => {
                (IDENTITIES.contains(&method) || method == "to_string").then(|| receiver.clone())
            }
            _ if !receiver.is_data() || !namesakes.is_empty() => None,
            _ if is_extension => self.adapted_data(method, call, receiver, arguments),
            // What is awaited is a future, and its output is another value.
            _ if call.usage.awaited => None,
            _ if method == "unwrap" => Some(self.insist(receiver, Self::abort)),
            _ if arguments.is_empty() => self.identity(method, receiver, place),
            _ => None,
        }
    }

    fn either_extension(
        &mut self,
        method: &str,
        call: &Call,
        receiver: &RustValue,
        arguments: &[RustValue],
    ) -> RustValue {
        let mut candidates = call.candidates.clone();
        candidates.coverage = Coverage::Complete;
        let is_open = |id: &_| self.frames.iter().any(|frame| frame.function == *id);
        candidates.functions.retain(|id| !is_open(id));
        let own = Call {
            candidates,
            arguments: call.arguments.clone(),
            name: call.name.clone(),
            ..*call
        };
        let functions = &own.candidates.functions;
        self.branches(functions.len() + 1, |evaluator, position| match functions.get(position) {
            Some(id) => evaluator.follow(*id, &own),
            None => evaluator.adapted(method, call, receiver, arguments),
        })
    }

    /// The methods of `Result`, `Option` and `bool`, and of a future that gives one.
    fn method_of_tested(
        &mut self,
        method: &str,
        call: &Call,
        receiver: &RustValue,
        arguments: &[RustValue],
    ) -> Option<RustValue> {
        let RustValue::Tested(tested) = receiver else { return None };
        Some(match method {
            "unwrap" | "expect" => self.insist(receiver, Self::abort),
            "is_some" | "is_ok" => RustValue::condition(receiver.implied()),
            "is_none" | "is_err" => receiver.not(),
            "as_ref" | "copied" => receiver.clone(),
            "clone" | "cloned" | "to_owned" => receiver.with_tested(|tested| {
                tested.inner = self.cloned(&tested.inner);
            }),
            "as_deref" => self.convert(receiver.clone(), &RustType::Unknown),
            _ if ERROR_ADAPTERS.contains(&method) || FUTURE_WRAPPERS.contains(&method) => {
                self.adapted(method, call, receiver, arguments)
            }
            // The `map` of a future gets the whole `Result`, and can turn `Err` into `Ok`.
            "map" if tested.is_future => return None,
            "map" | "and_then" | "filter" if !tested.inner.matters() => {
                self.escape(arguments, call.span, &call.name);
                self.emit(PathEvent::Risk);
                receiver.with_tested(|tested| {
                    tested.inner = RustValue::Unknown;
                    if method != "map" {
                        tested.implied = Implied { no: Vec::new(), ..receiver.implied() };
                    }
                })
            }
            _ => return None,
        })
    }

    /// The receiver after an error adapter or a future wrapper.
    fn adapted(
        &mut self,
        method: &str,
        call: &Call,
        receiver: &RustValue,
        arguments: &[RustValue],
    ) -> RustValue {
        if ERROR_ADAPTERS.contains(&method) {
            // Only `inspect` runs code when all is well.
            self.test(receiver, |evaluator, is_positive| {
                if is_positive == (method == "inspect") {
                    evaluator.escape(arguments, call.span, &call.name);
                }
                RustValue::Unknown
            });
        }
        receiver.clone()
    }

    /// An error adapter on a value that is not known to be a `Result` or an `Option`. Another
    /// crate's method of this name may give a value that depends on its arguments.
    fn adapted_data(
        &mut self,
        method: &str,
        call: &Call,
        receiver: &RustValue,
        arguments: &[RustValue],
    ) -> Option<RustValue> {
        if !ERROR_ADAPTERS.contains(&method) || receiver.matters() {
            return None;
        }
        self.adapted(method, call, receiver, arguments);
        let ty = receiver.ty().unwrapped();
        if ty.is("Option") || ty.is("Result") {
            // It has become one or the other, with the same payload.
            return Some(RustValue::fallible(self.stored(RustValue::of_type(&ty.payload()))));
        }
        self.emit(PathEvent::Risk);
        Some(RustValue::Unknown)
    }

    /// The methods that copy or borrow plain data.
    fn identity(&mut self, method: &str, receiver: &RustValue, place: &Expr) -> Option<RustValue> {
        let ty = receiver.ty();
        let inner = ty.unwrapped();
        if inner.is(RustType::ITERATOR) || receiver.matters() {
            return None;
        }
        Some(match method {
            "clone" | "to_owned" if self.program.clone_may_deref(&ty) => {
                self.perhaps_dereferenced(self.cloned(receiver), place, method)
            }
            "clone" | "to_owned" | "cloned" | "copied" => self.cloned(receiver),
            "to_string" | "as_ref" if inner.is(RustType::TEXT) => receiver.clone(),
            "as_ref" if inner.is("Option") || inner.is("Result") => receiver.clone(),
            // A derive can give a struct one `AsRef` for each of its fields.
            "as_ref" if matches!(&inner, RustType::Own(id, _) if self.program[*id].fields.len() > 1) =>
            {
                return None;
            }
            // A type's `AsRef` need not give what its encoding does.
            "as_ref" => {
                receiver.derived(method, if ty.is_pointer() { &ty } else { &RustType::Unknown })
            }
            "as_str" => self
                .convert(receiver.clone(), &RustType::foreign(RustType::TEXT, []).reference_to()),
            "as_slice" => {
                let list = RustType::foreign(RustType::LIST, [inner.element()]);
                self.convert(receiver.clone(), &list.reference_to())
            }
            "as_deref" if self.program.deref_effect(&ty.payload(), |_| true).is_none() => {
                receiver.clone()
            }
            _ => return None,
        })
    }

    fn cloned(&self, value: &RustValue) -> RustValue {
        if value.is_data() && self.program.clone_may_alter(&value.ty()) {
            return value.forgotten();
        }
        value.clone()
    }

    /// The type of what a method of a standard container returns, if the call is sure to be one.
    pub(super) fn standard_result_type(&self, method: &str, call: &Call) -> Option<RustType> {
        let receiver = call.candidates.owner.unwrapped();
        if !receiver.is_container() || !call.candidates.functions.is_empty() || call.usage.awaited {
            return None;
        }
        let iterator = |item| RustType::foreign(RustType::ITERATOR, [item]);
        let option = |payload| RustType::foreign("Option", [payload]);
        let is_fallible = receiver.is("Option") || receiver.is("Result");
        Some(match method {
            "expect" | "unwrap_or" | "unwrap_or_default" | "unwrap_or_else" if is_fallible => {
                receiver.payload().of_any_value()
            }
            _ if is_fallible => return None,
            "values" | "values_mut" | "into_values" if receiver.is_map() => {
                iterator(receiver.argument(1))
            }
            "get" | "get_mut" | "remove" if receiver.is_map() => option(receiver.argument(1)),
            "first" | "last" | "next" | "pop" | "pop_front" => option(receiver.element()),
            "enumerate" => iterator(RustType::foreign(
                RustType::TUPLE,
                [RustType::foreign("usize", []), receiver.element()],
            )),
            _ if ITERATIONS.contains(&method) => iterator(receiver.element()),
            _ => return None,
        })
    }
}
