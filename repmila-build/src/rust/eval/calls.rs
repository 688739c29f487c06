//! Evaluates `callee(…)`: its arguments, and what kind of thing the callee is.

use proc_macro2::Span;
use syn::punctuated::Punctuated;
use syn::{Expr, Token};

use super::expr::{Operand, values_of};
use super::helpers::Call;
use super::records::by_position;
use super::{Evaluator, Purpose, ValueUsage};
use crate::rust::FunctionId;
use crate::rust::dispatch::{Candidates, Coverage};
use crate::rust::key::{KeyRoot, ValueKey};
use crate::rust::paths::Meaning;
use crate::rust::problems::Recipient;
use crate::rust::resolve::PathTarget;
use crate::rust::scope::Mutability;
use crate::rust::syntax::{expr_attributes, is_conditional, is_frozen, last_segment, segments};
use crate::rust::trace::PathEvent;
use crate::rust::types::RustType;
use crate::rust::value::RustValue;

/// The starts of the names of functions that take futures and run them.
const COMBINATORS: [&str; 5] = ["timeout", "join", "try_join", "select", "spawn"];
/// The paths of the type `Uuid`, in its own crate and in sqlx.
const UUID_PATHS: [&str; 3] = ["uuid::Uuid", "sqlx::types::Uuid", "sqlx::types::uuid::Uuid"];

impl Evaluator<'_> {
    /// Evaluates the arguments of a call. `signatures` has the functions that the callee may be, or
    /// is empty if they are not known. A mutable variable keeps its key only if none of them can
    /// borrow it mutably.
    pub(super) fn arguments(
        &mut self,
        arguments: &Punctuated<Expr, Token![,]>,
        signatures: &[FunctionId],
    ) -> Vec<Operand> {
        let mut operands = Vec::new();
        let mut lent = Vec::new();
        for (position, argument) in arguments.iter().enumerate() {
            // Counted from the end, a position is the same with and without a receiver.
            let from_end = arguments.len() - 1 - position;
            let cannot_borrow = !signatures.is_empty()
                && signatures.iter().all(|id| self.cannot_borrow(*id, from_end));
            operands.push(match self.variable_around(argument) {
                Some(slot) if cannot_borrow => {
                    let value = self.operand_used(argument, ValueUsage::BORROWED).value;
                    match self.scope[slot].mutability {
                        Mutability::Mutable => Operand { value, mutability: Mutability::Mutable },
                        _ => Operand { value, mutability: Mutability::Fixed },
                    }
                }
                _ => {
                    lent.push(argument);
                    self.operand(argument)
                }
            });
        }
        // The call changes a lent variable only after all arguments have been evaluated, and a
        // later argument may have read it. So the variable is forgotten once more.
        for argument in lent {
            if !self.is_frozen_field(argument) {
                self.change_if_mutable(argument);
            }
        }
        if arguments.iter().any(|argument| is_conditional(expr_attributes(argument))) {
            // A `cfg` may leave an argument out, so it is not known which parameter gets which
            // argument.
            for operand in &mut operands {
                operand.value = operand.value.forgotten().with_type(&RustType::Unknown);
            }
        }
        operands
    }

    /// Whether the parameter at this distance from the last is sure not to borrow its argument
    /// mutably. Only a `&mut` parameter does that, and any other moves or copies the argument.
    fn cannot_borrow(&self, function: FunctionId, from_end: usize) -> bool {
        let function = &self.program[function];
        if function.has_own_pool() {
            return false;
        }
        let Some(syn::FnArg::Typed(typed)) = function.signature.inputs.iter().nth_back(from_end)
        else {
            return false;
        };
        if is_frozen(&typed.ty) {
            return true;
        }
        let declared = self.program.read_type(&function.place, &typed.ty);
        !matches!(declared, RustType::Reference(_) | RustType::Unknown)
    }

    pub(super) fn call(&mut self, call: &syn::ExprCall, usage: ValueUsage) -> RustValue {
        let path = match &*call.func {
            Expr::Path(path) if self.variable_at(path).is_none() => path,
            _ => return self.call_of_value(call, usage),
        };
        let only = if call.args.len() == 1 { call.args.first() } else { None };
        match (self.meaning(path.qself.as_ref(), &path.path), only) {
            (Meaning::Positive, Some(only)) => {
                RustValue::positive(self.expr(only, ValueUsage::MOVED))
            }
            (Meaning::Negative, Some(only)) => {
                self.expr(only, ValueUsage::MOVED);
                RustValue::negative()
            }
            (Meaning::Constructor(_), Some(sql)) if last_segment(&path.path) == "AssertSqlSafe" => {
                self.expr(sql, ValueUsage::MOVED)
            }
            (Meaning::Constructor(constructor), _) => {
                let fields = values_of(&self.arguments(&call.args, &[]));
                self.construct(&constructor, by_position(fields))
            }
            (Meaning::Items(candidates), _) => self.call_of_path(call, path, candidates, usage),
            _ => self.call_of_value(call, usage),
        }
    }

    /// Evaluates a call whose callee is a variable or another expression that gives a closure or a
    /// function.
    fn call_of_value(&mut self, call: &syn::ExprCall, usage: ValueUsage) -> RustValue {
        let span = match &*call.func {
            Expr::Path(path) => start_of(&path.path),
            _ => call.paren_token.span.open(),
        };
        let callee = self.expr(&call.func, ValueUsage::BORROWED);
        let arguments = self.arguments(&call.args, &[]);
        self.call_value(&callee, &arguments, usage, span)
    }

    /// Calls each closure or function that a value may be.
    pub(super) fn call_value(
        &mut self,
        callee: &RustValue,
        arguments: &[Operand],
        usage: ValueUsage,
        span: Span,
    ) -> RustValue {
        let callees = callee.alternatives();
        self.trace.has_guessed |= callees.len() > 1;
        self.branches(callees.len(), |evaluator, position| {
            let candidates = match &callees[position] {
                RustValue::Closure(closure) => {
                    return evaluator.call_closure(closure, arguments, usage);
                }
                RustValue::Function(candidates) => Candidates::clone(candidates),
                _ => Candidates::none(Coverage::Open),
            };
            let callee = Recipient::FunctionValue;
            let call = Call { candidates, arguments: arguments.to_vec(), usage, span, callee };
            // The caller may be generic, and know less of the result's type than the function does.
            let result = evaluator.invoke(call);
            evaluator.convert(result, &RustType::Unknown)
        })
    }

    /// Evaluates a call whose callee is the name of a function.
    fn call_of_path(
        &mut self,
        call: &syn::ExprCall,
        path: &syn::ExprPath,
        mut candidates: Candidates,
        usage: ValueUsage,
    ) -> RustValue {
        let program = self.program;
        let name = last_segment(&path.path);
        let span = match (&path.qself, path.path.segments.last()) {
            // In `<Type as Trait>::name`, the path starts with the trait, inside the brackets.
            (Some(_), Some(last)) => last.ident.span(),
            _ => start_of(&path.path),
        };
        candidates.functions.retain(|id| program[*id].arity() == call.args.len());
        if self.purpose == Purpose::Scan {
            self.keep_those_of_bounds(&path.path, &mut candidates);
        }
        let is_foreign = candidates.functions.is_empty();
        if is_foreign
            && call.args.len() == 1
            && let Some(value) =
                self.standard_function(&candidates.owner, &name, &call.args[0], usage)
        {
            return value;
        }

        if is_foreign && call.args.is_empty() && self.makes_random_uuid(path) {
            // The system's source of random numbers may fail, and then the function panics.
            self.emit(PathEvent::Risk);
            let key = ValueKey::new(KeyRoot::Random(self.next_id()));
            return RustValue::Symbol(key, RustType::foreign("Uuid", []));
        }

        let outer_combinators = self.stack.combinators;
        if COMBINATORS.iter().any(|start| name.starts_with(start)) {
            self.stack.combinators += 1;
        }
        let may_be_foreign = matches!(candidates.owner, RustType::Foreign(..));
        let signatures = if may_be_foreign { &[] } else { candidates.functions.as_slice() };

        let mutable_uses = self.changes.mutable_uses;
        let arguments = self.arguments(&call.args, signatures);
        self.stack.combinators = outer_combinators;
        if let Some(value) = self.conversion_function(&name, &candidates, &arguments) {
            return value;
        }
        if is_foreign && candidates.owner.is("QueryBuilder") {
            return self.new_builder(&name, &arguments, span);
        }
        if is_foreign && let Some(value) = self.sqlx_function(&path.path, &arguments, usage) {
            return value;
        }
        if name == "leak" {
            // `Box::leak` makes a `&mut` out of a value that it owns.
            self.changes.mutable_uses += 1;
        }
        let is_derived_default = is_foreign && name == "default" && arguments.is_empty();
        let owner = candidates.owner.clone();
        let callee = Recipient::Function(segments(&path.path).join("::"));
        let gives_no_loan = self.gives_no_loan(&candidates, usage);
        let result = self.invoke(Call { candidates, arguments, usage, span, callee });
        if gives_no_loan {
            self.changes.mutable_uses = mutable_uses;
        }
        if is_derived_default && matches!(owner, RustType::Own(..)) {
            return result.with_type(&owner);
        }
        result
    }

    /// Evaluates `Type::from(…)` or `Type::try_from(…)`, if it is known what that does.
    fn conversion_function(
        &mut self,
        name: &str,
        candidates: &Candidates,
        arguments: &[Operand],
    ) -> Option<RustValue> {
        let [Operand { value: source, .. }] = arguments else { return None };
        if candidates.functions.iter().any(|id| self.program.trait_of(*id).is_none()) {
            return None;
        }
        match name {
            "from" => self.converted(source, &candidates.owner),
            "try_from" => self.converted(source, &candidates.owner).map(RustValue::fallible),
            _ => None,
        }
    }

    /// Whether the path is sure to name `new_v4` or `now_v7` of the `uuid` crate.
    fn makes_random_uuid(&self, path: &syn::ExprPath) -> bool {
        let mut owner = segments(&path.path);
        if !owner.pop().is_some_and(|name| name == "new_v4" || name == "now_v7") {
            return false;
        }
        let targets = self.program.resolve(&self.scope.place, &owner);
        let is_uuid = |target: &PathTarget| match target {
            PathTarget::External(path) => UUID_PATHS.contains(&path.join("::").as_str()),
            _ => false,
        };
        path.qself.is_none() && !targets.is_empty() && targets.iter().all(is_uuid)
    }
}

/// The span of the first name in a path.
pub(super) fn start_of(path: &syn::Path) -> Span {
    path.segments.first().map_or_else(Span::call_site, |first| first.ident.span())
}
