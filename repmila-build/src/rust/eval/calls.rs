//! Follows calls of functions and closures.

use proc_macro2::Span;
use syn::Token;
use syn::punctuated::Punctuated;

use super::variables::root;
use super::{Evaluator, ExitKind, Usage};
use crate::diagnostic::Problem;
use crate::limits;
use crate::rust::FunctionId;
use crate::rust::resolve::Target;
use crate::rust::syntax::{is_frozen, last_segment, name, segments, type_name};
use crate::rust::trace::{Handle, Step};
use crate::rust::value::{Closure, Value};

/// An argument, and whether it may hold a `&mut`.
pub(super) type Argument = (Value, bool);

impl Evaluator<'_> {
    pub(super) fn arguments<'e>(
        &mut self,
        arguments: impl IntoIterator<Item = &'e syn::Expr>,
    ) -> Vec<Argument> {
        arguments.into_iter().map(|argument| self.scrutinee(argument, false)).collect()
    }

    /// The arguments of a call of one of `candidates`, which have `skipped` parameters before them.
    /// Only a parameter of type `&mut` borrows its argument anew; any other moves or copies it.
    pub(super) fn arguments_for(
        &mut self,
        candidates: &[FunctionId],
        skipped: usize,
        arguments: &Punctuated<syn::Expr, Token![,]>,
    ) -> Vec<Argument> {
        let program = self.program;
        let evaluate = |(position, argument): (usize, &syn::Expr)| {
            let cannot_borrow = |id: &FunctionId| match program[*id]
                .signature
                .inputs
                .iter()
                .nth(position + skipped)
            {
                Some(syn::FnArg::Typed(typed)) => {
                    is_frozen(&typed.ty)
                        || matches!(&*typed.ty, syn::Type::Path(path) if !program.aliases.contains(&last_segment(&path.path)))
                }
                _ => false,
            };
            match root(argument)
                .filter(|_| !candidates.is_empty() && candidates.iter().all(cannot_borrow))
            {
                Some(name) => {
                    let value = self.expr(argument, Usage::BORROWED);
                    (
                        self.stored(value),
                        self.variable(&name)
                            .is_some_and(|variable| self.variables[variable].mutable),
                    )
                }
                None => self.scrutinee(argument, false),
            }
        };
        arguments.iter().enumerate().map(evaluate).collect()
    }

    pub(super) fn call(&mut self, call: &syn::ExprCall, usage: Usage) -> Value {
        let span = match &*call.func {
            syn::Expr::Path(path) => {
                path.path.segments.first().map_or_else(Span::call_site, |first| first.ident.span())
            }
            _ => call.paren_token.span.open(),
        };
        let path = match &*call.func {
            syn::Expr::Path(path)
                if path
                    .path
                    .get_ident()
                    .is_none_or(|ident| self.variable(&name(ident)).is_none()) =>
            {
                path
            }
            callee => {
                let (callee, arguments) =
                    (self.expr(callee, Usage::BORROWED), self.arguments(&call.args));
                return self.branches(callee.alternatives().len(), |evaluator, position| {
                    match &callee.alternatives()[position] {
                        Value::Closure(closure) => evaluator.closure(closure, &arguments, usage),
                        Value::Functions(functions) => {
                            evaluator.invoke(functions, &arguments, usage, span, "a function value")
                        }
                        _ => evaluator.invoke(&[], &arguments, usage, span, "a function value"),
                    }
                });
            }
        };
        let (own, parts, targets) =
            (last_segment(&path.path), segments(&path.path), self.targets(path));
        let functions: Vec<_> = targets
            .iter()
            .filter_map(|target| if let Target::Function(id) = target { Some(*id) } else { None })
            .collect();
        let functions: Vec<_> = functions
            .into_iter()
            .filter(|id| self.program[*id].signature.inputs.len() == call.args.len())
            .collect();
        if let (Some(only), true) =
            (call.args.first().filter(|_| call.args.len() == 1), functions.is_empty())
        {
            let owner = parts.iter().rev().nth(1).map_or("", String::as_str);
            match (owner, own.as_str()) {
                (_, "Ok" | "Some") => return Value::positive(self.expr(only, Usage::MOVED)),
                (_, "Err") => {
                    self.expr(only, Usage::MOVED);
                    return Value::negative();
                }
                ("Box", "pin" | "new") | ("String", "from") | (_, "AssertSqlSafe") => {
                    return self.expr(only, usage);
                }
                (_, "drop") => {
                    self.expr(only, Usage::MOVED);
                    return Value::Unknown;
                }
                _ => {}
            }
        }
        let combines = ["timeout", "join", "try_join", "select", "spawn"]
            .iter()
            .any(|start| own.starts_with(start));
        self.combining += usize::from(combines);
        let arguments = self.arguments_for(&functions, 0, &call.args);
        self.combining -= usize::from(combines);
        if functions.is_empty() {
            if let Some(value) = self.sqlx_function(&targets, &own, &arguments, usage, span) {
                return value;
            }
            if own.starts_with(char::is_uppercase) {
                let owner = if own == "Self" {
                    self.place.owner.clone()
                } else {
                    Some(own.as_str().into())
                };
                return Value::Record(
                    owner,
                    arguments
                        .into_iter()
                        .enumerate()
                        .map(|(position, (value, _))| (position.to_string(), value))
                        .collect(),
                );
            }
        }
        self.mutable_uses += usize::from(own == "leak");
        self.invoke(&functions, &arguments, usage, span, &format!("`{}`", parts.join("::")))
    }

    /// Calls any one of `candidates`, following it if it can send statements for the caller.
    pub(super) fn invoke(
        &mut self,
        candidates: &[FunctionId],
        arguments: &[Argument],
        usage: Usage,
        span: Span,
        callee: &str,
    ) -> Value {
        let (program, values): (_, Vec<_>) =
            (self.program, arguments.iter().map(|(value, _)| value.clone()).collect());
        let handles: Vec<_> = values
            .iter()
            .flat_map(Value::handles)
            .filter(|handle| *handle != Handle::Parameter)
            .collect();
        let passes_work = values
            .iter()
            .flat_map(Value::parts)
            .any(|part| matches!(part, Value::Query(_) | Value::Builder(_)));
        let passes_closure = values.iter().any(|value| matches!(value, Value::Closure(_)));
        let passes_own = values.iter().any(|value| value.handles().contains(&Handle::Parameter));
        let passes_text = values.iter().any(|value| matches!(value, Value::Text(_)));
        let in_annotated = program[self.stack[0]].is_annotated();
        let follows = |id: &FunctionId| {
            let function = &program[*id];
            if function.is_annotated() {
                return in_annotated && handles.contains(&Handle::Managed);
            }
            // Outside a transaction function, one run of a helper on a pool shows all that others would.
            let on_pool = || {
                in_annotated
                    || passes_text
                    || passes_closure
                    || !function.seen_on_pool.replace(true)
            };
            let works = passes_work
                || passes_closure && (in_annotated || function.begins())
                || function.shape.takes_executor && !passes_own && on_pool();
            !handles.is_empty()
                || function.reaches_database && works
                || function.shape.gives_sql && candidates.len() == 1
                || function.begins() && !function.mentions.contains("commit")
        };
        let (mut followed, others): (Vec<_>, Vec<_>) =
            candidates.iter().copied().partition(follows);
        let entry = self.entry.clone().unwrap_or_else(|| self.locate(span));
        self.trace.calls.extend(
            others
                .iter()
                .filter(|id| program[**id].reaches_database)
                .map(|id| (*id, entry.clone())),
        );
        let recursive = !followed.is_empty() && followed.iter().all(|id| self.stack.contains(id))
            || self.stack.len() > limits::CALL_DEPTH;
        // Where one candidate of several is the caller itself, a wrapper is passing the call on.
        followed.retain(|id| !self.stack.contains(id) && !recursive);
        if recursive {
            self.lose(
                &handles,
                span,
                Problem::new(
                    format!(
                        "{callee} is recursive, or calls nest over {} deep",
                        limits::CALL_DEPTH
                    ),
                    "write it as a loop",
                ),
            );
        }
        if followed.is_empty() {
            self.escape(if recursive { &[] } else { &values }, span, callee);
            self.emit(Step::Risk);
            self.mutable_uses += usize::from(candidates.iter().any(|id| program[*id].shape.lends));
            if !candidates.is_empty() && candidates.iter().all(|id| program[*id].shape.always_fails)
            {
                return Value::negative();
            }
            let result = candidates
                .first()
                .filter(|_| candidates.len() == 1)
                .and_then(|id| program[*id].shape.result.clone());
            return self.symbol(result);
        }
        let unfollowed = usize::from(handles.is_empty() && !others.is_empty());
        self.branches(followed.len() + unfollowed, |evaluator, position| {
            match followed.get(position) {
                Some(id) if program[*id].signature.asyncness.is_some() => evaluator
                    .future(usage, |evaluator| {
                        evaluator.inline(*id, arguments, Usage::MOVED, span)
                    }),
                Some(id) => evaluator.inline(*id, arguments, usage, span),
                None => Value::Unknown,
            }
        })
    }

    fn inline(
        &mut self,
        id: FunctionId,
        arguments: &[Argument],
        usage: Usage,
        span: Span,
    ) -> Value {
        let function = &self.program[id];
        if arguments.iter().any(|(value, _)| value.handles().contains(&Handle::Managed)) {
            self.trace.given_tx.push((id, self.locate(span)));
        }
        let entry = self.entry.clone();
        self.entry = entry.clone().or_else(|| Some(self.locate(span)));
        let saved = (
            std::mem::replace(&mut self.place, function.place.clone()),
            std::mem::take(&mut self.variables),
        );
        self.stack.push(id);
        for (input, (value, lent)) in function.signature.inputs.iter().zip(arguments) {
            match input {
                syn::FnArg::Receiver(receiver) => {
                    let shared = matches!(receiver.kind, syn::ReceiverKind::Reference(_, _, None));
                    let own = self.typed(value, function.place.owner.clone());
                    self.declare("self".to_owned(), own, !shared);
                }
                syn::FnArg::Typed(typed) => {
                    let value = self.typed(value, type_name(&typed.ty));
                    self.pattern(&typed.pat, &value, *lent && !is_frozen(&typed.ty));
                }
            }
        }
        let value = self.body(ExitKind::Function, |evaluator, own| {
            evaluator.block(&function.block, Usage { awaited: usage.awaited, ..own })
        });
        self.stack.pop();
        ((self.place, self.variables), self.entry) = (saved, entry);
        match value {
            Value::Tested(tested) => Value::tested(
                tested.yes.clone(),
                tested.no.clone(),
                self.typed(&tested.inner, function.shape.result.clone()),
            ),
            other => self.typed(&other, function.shape.result.clone()),
        }
    }

    pub(super) fn closure(
        &mut self,
        closure: &Closure,
        arguments: &[Argument],
        usage: Usage,
    ) -> Value {
        let saved = (
            std::mem::replace(&mut self.place, closure.place.clone()),
            std::mem::replace(&mut self.variables, closure.captured.clone()),
        );
        self.forget_mentioned(&closure.words);
        for (position, pattern) in closure.syntax.inputs.iter().enumerate() {
            let (value, lent) = arguments.get(position).cloned().unwrap_or((Value::Unknown, true));
            self.pattern(pattern, &value, lent);
        }
        let run = |evaluator: &mut Self, awaited| {
            evaluator.body(ExitKind::Function, |evaluator, own| {
                evaluator.expr(&closure.syntax.body, Usage { awaited, ..own })
            })
        };
        let value = match closure.syntax.asyncness {
            Some(_) => self.future(usage, |evaluator| run(evaluator, false)),
            None => run(self, usage.awaited),
        };
        (self.place, self.variables) = saved;
        value
    }

    /// Hands values to code that cannot be followed. A closure among them may be called any number
    /// of times, and a transaction must not be among them.
    pub(super) fn escape(&mut self, values: &[Value], span: Span, receiver: &str) {
        for part in values.iter().flat_map(Value::parts) {
            if let Value::Functions(functions) = part {
                let entry = self.entry.clone().unwrap_or_else(|| self.locate(span));
                self.trace.calls.extend(
                    functions
                        .iter()
                        .filter(|id| self.program[**id].reaches_database)
                        .map(|id| (*id, entry.clone())),
                );
            }
            if let Value::Closure(closure) = part {
                self.repeat(&Default::default(), span, |evaluator| {
                    let result = evaluator.closure(closure, &[], Usage::MOVED);
                    evaluator.escape(&[result], span, receiver);
                });
            }
        }
        let handles: Vec<_> = values.iter().flat_map(Value::handles).collect();
        let help = "pass it only to functions of this crate or of those in `crates`, written without macros";
        self.lose(
            &handles,
            span,
            Problem::new(
                format!("the transaction goes to {receiver}, which cannot be followed"),
                help,
            ),
        );
    }
}
