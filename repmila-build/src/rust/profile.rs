//! What can be told about a function without following it, from its signature and the form of its
//! body.

use std::collections::HashSet;

use syn::visit::Visit;

use super::Function;
use super::syntax::{Mentions, has_macro_attribute, may_lend, name, names_executor};

/// The types of sqlx that hold a query.
const QUERY_TYPES: [&str; 7] =
    ["Query", "QueryAs", "QueryScalar", "QueryBuilder", "Map", "RawSql", "Execute"];
/// The standard library has these for every type, so a call may not mean the program's impl.
const BLANKET_METHODS: [&str; 4] = ["borrow", "borrow_mut", "into", "try_into"];

/// The properties that decide whether a call of a function is followed, and what is assumed of its
/// result if it is not.
#[derive(Default)]
pub(super) struct FunctionProfile {
    /// Some parameter can have statements sent on it.
    pub takes_executor: bool,
    /// The function's result may be SQL text or a query.
    pub gives_sql: bool,
    /// The function's result is always `Err`.
    pub always_fails: bool,
    /// The function is a method that only hands out an argument or a field of one, as a getter
    /// does.
    pub is_accessor: bool,
    /// The function's result may be or hold a `&mut`.
    pub lends: bool,
    /// An attribute macro may make the function do more than its body says, such as cache its
    /// result.
    pub may_be_rewritten: bool,
}

impl Function {
    /// Whether a parameter of this type can have statements sent on it. A closure that takes an
    /// executor cannot.
    pub(super) fn is_executor(&self, ty: &syn::Type) -> bool {
        let words = Mentions::of(|mentions| mentions.visit_type(ty));
        let is_callable = |word: &String| word.starts_with("Fn") || word.starts_with("AsyncFn");
        let executes =
            |word: &String| names_executor(word) || self.executor_parameters.contains(word);
        !words.iter().any(is_callable) && words.iter().any(executes)
    }

    /// Whether the function may begin a transaction itself.
    pub(super) fn begins(&self) -> bool {
        self.mentions.contains("begin") || self.mentions.contains("begin_with")
    }

    /// Whether the body mentions the function's own name, as that of a wrapper does which passes
    /// the call on.
    pub(super) fn may_call_its_namesake(&self) -> bool {
        self.mentions.contains(&name(&self.signature.ident))
    }

    pub(super) fn result_type(&self) -> Option<&syn::Type> {
        match &self.signature.output {
            syn::ReturnType::Type(_, ty) => Some(ty),
            syn::ReturnType::Default => None,
        }
    }

    /// How the function takes `self`, if it is a method.
    pub(super) fn receiver(&self) -> Option<Receiver> {
        Some(match self.signature.receiver()?.kind {
            syn::ReceiverKind::Reference(_, _, None) => Receiver::Shared,
            syn::ReceiverKind::Value => Receiver::Owned,
            _ => Receiver::Mutable,
        })
    }

    fn is_accessor(&self) -> bool {
        let [syn::Stmt::Expr(result, None)] = self.block.stmts.as_slice() else { return false };
        let may_be_standard = BLANKET_METHODS.contains(&name(&self.signature.ident).as_str());
        self.receiver().is_some() && !may_be_standard && is_access(result)
    }

    pub(super) fn find_profile(&self) -> FunctionProfile {
        let result = Mentions::of(|mentions| mentions.visit_return_type(&self.signature.output));
        let gives_text = result.contains("str") && result.contains("static");
        let is_executor = |input: &syn::FnArg| match input {
            syn::FnArg::Typed(typed) => self.is_executor(&typed.ty),
            syn::FnArg::Receiver(_) => false,
        };
        FunctionProfile {
            takes_executor: self.signature.inputs.iter().any(is_executor),
            gives_sql: gives_text || QUERY_TYPES.iter().any(|query| result.contains(*query)),
            always_fails: only_fails(&self.block),
            is_accessor: self.is_accessor(),
            lends: self.result_type().is_some_and(may_lend),
            may_be_rewritten: has_macro_attribute(&self.attributes),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Receiver {
    /// `&self`
    Shared,
    /// `self`
    Owned,
    /// `&mut self`, or a `self` with a type written out, which may be mutable.
    Mutable,
}

/// The type parameters that are bound as executors.
pub(super) fn executor_parameters(generics: &syn::Generics) -> Vec<String> {
    let mut bounds: Vec<HashSet<String>> = Vec::new();
    for parameter in generics.type_params() {
        bounds.push(Mentions::of(|mentions| mentions.visit_type_param(parameter)));
    }
    for predicate in generics.where_clause.iter().flat_map(|clause| &clause.predicates) {
        bounds.push(Mentions::of(|mentions| mentions.visit_where_predicate(predicate)));
    }
    bounds.retain(|words| words.iter().any(|word| names_executor(word)));
    let names = generics.type_params().map(|parameter| name(&parameter.ident));
    names.filter(|name| bounds.iter().any(|words| words.contains(name))).collect()
}

/// Whether an expression is a variable, followed only by fields and methods without arguments.
fn is_access(expr: &syn::Expr) -> bool {
    match expr {
        syn::Expr::Path(path) => path.path.get_ident().is_some(),
        syn::Expr::Field(field) => is_access(&field.base),
        syn::Expr::Reference(borrow) => borrow.mutability.is_none() && is_access(&borrow.expr),
        syn::Expr::Unary(unary) => {
            matches!(unary.op, syn::UnOp::Deref(_)) && is_access(&unary.expr)
        }
        syn::Expr::MethodCall(call) => call.args.is_empty() && is_access(&call.receiver),
        _ => false,
    }
}

/// Whether the whole body is `Err(…)`, with nothing in it that could return something else.
fn only_fails(body: &syn::Block) -> bool {
    let [syn::Stmt::Expr(syn::Expr::Call(call), None)] = body.stmts.as_slice() else {
        return false;
    };
    struct Returns(bool);
    impl Visit<'_> for Returns {
        fn visit_expr_return(&mut self, _: &syn::ExprReturn) {
            self.0 = true;
        }
    }
    let mut returns = Returns(false);
    returns.visit_block(body);
    !returns.0 && matches!(&*call.func, syn::Expr::Path(path) if path.path.is_ident("Err"))
}
