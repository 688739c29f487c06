//! The functions and methods of the standard library, and of sqlx's results, whose meaning is known.

use syn::Expr;
use syn::spanned::Spanned;

use super::expr::Operand;
use super::helpers::Call;
use super::records::joined_texts;
use super::{Evaluator, ValueUsage};
use crate::rust::dispatch::Coverage;
use crate::rust::paths::StructOrVariant;
use crate::rust::problems::Recipient;
use crate::rust::profile::rearranges;
use crate::rust::scope::Mutability;
use crate::rust::trace::{Implied, PathEvent, PathFact, Polarity};
use crate::rust::types::RustType;
use crate::rust::value::RustValue;

/// Methods that give the same value as far as the database can tell, on the types of the standard
/// library.
pub(super) const IDENTITIES: [&str; 8] =
    ["clone", "to_owned", "as_ref", "as_str", "as_deref", "as_slice", "copied", "cloned"];
/// Methods that only look at their receiver.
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
/// Methods of `str` that make another text of it, and only look at their receiver.
pub(super) const TEXT_FUNCTIONS: [&str; 7] = [
    "to_ascii_lowercase",
    "to_ascii_uppercase",
    "to_lowercase",
    "to_uppercase",
    "trim",
    "trim_end",
    "trim_start",
];
/// Methods that give what `Some` holds.
const UNWRAPPERS: [&str; 4] = ["expect", "unwrap_or", "unwrap_or_default", "unwrap_or_else"];
/// The wrappers of web frameworks whose `into_inner` gives their field `0`.
const EXTRACTORS: [&str; 4] = ["Form", "Json", "Path", "Query"];
/// Methods that keep a `Result` or an `Option` positive if it was positive, and negative if it was
/// negative.
const ERROR_ADAPTERS: [&str; 11] = [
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
/// Methods that wrap a future without changing when it runs.
const FUTURE_WRAPPERS: [&str; 5] =
    ["boxed", "instrument", "in_current_span", "fuse", "into_future"];
/// The methods that give an executor back, borrowed anew.
const REBORROWS: [&str; 4] = ["as_mut", "deref_mut", "borrow_mut", "as_deref_mut"];
/// Methods that turn a sequence into an iterator over values of the same type.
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

/// A call of a method whose meaning may be known, with its values taken apart.
struct MethodUse<'a> {
    method: &'a str,
    call: &'a Call,
    receiver: &'a RustValue,
    /// The arguments after the receiver.
    arguments: &'a [RustValue],
}

/// Whether other crates add a method of this name to results or futures, through a trait.
pub(super) fn is_adapter(method: &str) -> bool {
    ERROR_ADAPTERS.contains(&method) || FUTURE_WRAPPERS.contains(&method)
}

/// Whether a method gives the same text each time that it is called on one value of this type.
fn gives_steady_text(method: &str, ty: &RustType) -> bool {
    match method {
        "to_string" => ty.is_scalar(),
        _ => TEXT_FUNCTIONS.contains(&method) && ty.unwrapped().is(RustType::TEXT),
    }
}

/// Whether a method of the standard library moves or copies a receiver of this type.
pub(super) fn takes_by_value(method: &str, ty: &RustType) -> bool {
    let unwraps = method == "unwrap" || method == "expect" || ERROR_ADAPTERS.contains(&method);
    (unwraps && is_fallible(ty)) || (method == "into" && ty.is_scalar())
}

fn is_fallible(ty: &RustType) -> bool {
    let ty = ty.unwrapped();
    ty.is("Option") || ty.is("Result")
}

impl Evaluator<'_> {
    /// Evaluates `Owner::name(argument)` if it is a standard function that passes its argument on
    /// or drops it.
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
                if value.is_constant_text() {
                    return Some(value);
                }
                let converted = self.converted(&value, owner);
                Some(converted.unwrap_or_else(|| value.derived("String::from", owner)))
            }
            (Some(number), "from") if owner.is_scalar() => {
                let value = self.expr(argument, ValueUsage::MOVED);
                if let Some(converted) = self.converted(&value, owner) {
                    return Some(converted);
                }
                if value.is_data() && value.ty().is_scalar() {
                    return Some(value.derived(&format!("{number}::from"), owner));
                }
                self.escape(&[value], argument.span(), &Recipient::Function("from".to_owned()));
                self.emit(PathEvent::Risk);
                Some(RustValue::of_type(owner))
            }
            (Some("LazyLock" | "Lazy"), "new") if matches!(argument, Expr::Closure(_)) => {
                self.lazy_text(argument)
            }
            (Some("Arc" | "Rc"), "clone") if self.names_plain_data(argument) => {
                Some(self.expr(argument, ValueUsage::BORROWED))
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

    /// Whether an expression borrows a variable or field that holds no executor, query or closure.
    fn names_plain_data(&mut self, expr: &Expr) -> bool {
        let Expr::Reference(borrow) = expr else { return false };
        self.peek(&borrow.expr).is_some_and(|value| !value.matters())
    }

    /// The result of a method whose meaning is known. `place` is the receiver as it is written.
    pub(super) fn standard_method(
        &mut self,
        method: &str,
        call: &Call,
        place: &Expr,
    ) -> Option<RustValue> {
        let values = call.values();
        let (receiver, arguments) = values.split_first()?;
        if arguments.iter().any(RustValue::carries_transaction) {
            return None;
        }
        let namesakes = &call.candidates.functions;
        let used = &MethodUse { method, call, receiver, arguments };
        match receiver {
            // The method may come from a trait of the program or from one of another crate.
            RustValue::Tested(_) if is_adapter(method) && !namesakes.is_empty() => {
                self.trace.has_guessed = true;
                Some(self.either_extension(used))
            }
            RustValue::Tested(_) => self.method_of_tested(used),
            RustValue::Rows(send) => match method {
                "rows_affected" | "len" => Some(RustValue::Count(*send)),
                "is_empty" => Some(RustValue::tested(
                    vec![PathFact::Missed(*send)],
                    vec![PathFact::Found(*send)],
                    RustValue::Unknown,
                )),
                _ => None,
            },
            RustValue::Executor(_) if REBORROWS.contains(&method) => Some(receiver.clone()),
            RustValue::Executor(_) => None,
            RustValue::Text(text) if method == "trim" => Some(RustValue::Text(text.trim().into())),
            RustValue::Text(_) if method == "into" && namesakes.is_empty() => {
                Some(self.pending_conversion(receiver))
            }
            _ if receiver.is_constant_text() => {
                let keeps_text = IDENTITIES.contains(&method) || method == "to_string";
                if keeps_text { Some(receiver.clone()) } else { None }
            }
            RustValue::Record(..)
                if method == "join" && self.reads_all_texts && namesakes.is_empty() =>
            {
                joined_texts(receiver, arguments.first()?.text()?)
            }
            _ if !receiver.is_data() || !namesakes.is_empty() => None,
            // A count is never NULL.
            _ if UNWRAPPERS.contains(&method) && self.counted_by(receiver).is_some() => {
                self.escape(arguments, call.span, &call.callee);
                Some(receiver.inner())
            }
            _ if is_adapter(method) => self.adapted_data(used),
            // The call is awaited, so it gives the output of a future, which is not the receiver.
            _ if call.usage.awaited => None,
            _ if method == "unwrap" => Some(self.insist(receiver, Self::abort)),
            _ if method == "expect" && is_fallible(&receiver.ty()) => {
                self.escape(arguments, call.span, &call.callee);
                Some(self.insist(receiver, Self::abort))
            }
            _ if arguments.is_empty() => self.identity(method, receiver, place),
            _ => None,
        }
    }

    /// Records a branch for each of the program's methods of this name, and one for the well-known
    /// adapter.
    fn either_extension(&mut self, used: &MethodUse<'_>) -> RustValue {
        let call = used.call;
        let mut candidates = call.candidates.clone();
        candidates.coverage = Coverage::Complete;
        candidates.functions.retain(|id| self.stack.open_call_of(*id).is_none());
        let own = Call {
            candidates,
            arguments: call.arguments.clone(),
            callee: call.callee.clone(),
            ..*call
        };
        let functions = &own.candidates.functions;
        self.branches(functions.len() + 1, |evaluator, position| match functions.get(position) {
            Some(id) => evaluator.follow(*id, &own),
            None => evaluator.adapted(used),
        })
    }

    /// The methods of `Result`, `Option` and `bool`, and of a future that gives one.
    fn method_of_tested(&mut self, used: &MethodUse<'_>) -> Option<RustValue> {
        let MethodUse { method, call, receiver, arguments } = *used;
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
            _ if is_adapter(method) => self.adapted(used),
            // The `map` of a future gets the whole `Result`, and can turn `Err` into `Ok`.
            "map" if tested.is_future => return None,
            "map" if self.only_rearranges(used) => {
                let RustValue::Closure(closure) = &arguments[0] else { return None };
                let content = Operand { value: receiver.inner(), mutability: Mutability::Mutable };
                let arguments = [content];
                let inner =
                    self.maybe(|it| it.call_closure(closure, &arguments, ValueUsage::MOVED));
                receiver.with_tested(|tested| tested.inner = inner)
            }
            "flatten" if !tested.is_future && !tested.inner.matters() => {
                let yes = [receiver.implied().yes, tested.inner.implied().yes].concat();
                RustValue::tested(yes, Vec::new(), tested.inner.inner())
            }
            "map" | "and_then" | "filter" if !tested.inner.matters() => {
                self.escape(arguments, call.span, &call.callee);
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

    /// Whether the one argument of a method is a closure such as `|row| row.id`, which can send nothing
    /// on the transaction.
    fn only_rearranges(&self, used: &MethodUse<'_>) -> bool {
        let [RustValue::Closure(closure)] = used.arguments else { return false };
        let code = &closure.code;
        let mut captured = code.scope.variables.iter().filter(|it| code.words.contains(&*it.name));
        self.wants_precision()
            && !used.receiver.matters()
            && code.syntax.asyncness.is_none()
            && rearranges(&code.syntax.body)
            && !captured.any(|variable| variable.value.matters())
    }

    /// The receiver after an error adapter or a future wrapper.
    fn adapted(&mut self, used: &MethodUse<'_>) -> RustValue {
        let MethodUse { method, call, receiver, arguments } = *used;
        if ERROR_ADAPTERS.contains(&method) {
            // `inspect` calls its closure on success, and the other adapters call theirs on
            // failure.
            let runs_closure =
                if method == "inspect" { Polarity::Positive } else { Polarity::Negative };
            self.test(receiver, |evaluator, polarity| {
                if polarity == runs_closure {
                    evaluator.escape(arguments, call.span, &call.callee);
                }
                RustValue::Unknown
            });
        }
        receiver.clone()
    }

    /// An error adapter on a value that is not known to be a `Result` or an `Option`. Another
    /// crate's method of this name may give a value that depends on its arguments.
    fn adapted_data(&mut self, used: &MethodUse<'_>) -> Option<RustValue> {
        let MethodUse { method, receiver, .. } = *used;
        if !ERROR_ADAPTERS.contains(&method) || receiver.matters() {
            return None;
        }
        self.adapted(used);
        if is_fallible(&receiver.ty()) {
            // The adapter gives an `Option` or a `Result` with the same payload.
            return Some(RustValue::fallible(self.stored(receiver.inner())));
        }
        self.emit(PathEvent::Risk);
        Some(RustValue::Unknown)
    }

    /// Evaluates a method that copies or borrows plain data, and so may keep its key.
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
            "into_owned" | "into_string" | "into_boxed_str" if inner.is(RustType::TEXT) => {
                receiver.with_type(&inner)
            }
            "as_ref" if is_fallible(&ty) => receiver.clone(),
            "into" => self.pending_conversion(receiver),
            "try_into" => RustValue::fallible(self.pending_conversion(receiver)),
            "into_inner"
                if EXTRACTORS.iter().any(|name| ty.is(name)) && ty.wraps_its_argument() =>
            {
                let variant = ty.foreign_name().map(str::to_owned);
                self.own_field(receiver, &StructOrVariant { ty, variant }, "0")
            }
            _ if gives_steady_text(method, &ty) => {
                self.emit(PathEvent::Risk);
                receiver.derived(method, &RustType::foreign(RustType::TEXT, []))
            }
            // A derive can give a struct one `AsRef` for each of its fields.
            "as_ref" if matches!(&inner, RustType::Own(id, _) if self.program[*id].fields.len() > 1) =>
            {
                return None;
            }
            // `as_ref` may give another value than the one that the database would get for the
            // receiver.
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
