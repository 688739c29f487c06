//! What can be told about a function without following it, from its signature and the form of its
//! body.

use std::collections::HashSet;

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::Expr;
use syn::visit::Visit;

use super::Function;
use super::syntax::{
    Mentions, has_macro_attribute, is_dyn_conn, may_lend, member_name, name, names_executor,
    plain_name,
};

/// The types of sqlx that hold a query.
const QUERY_TYPES: [&str; 7] =
    ["Query", "QueryAs", "QueryScalar", "QueryBuilder", "Map", "RawSql", "Execute"];
const STATEMENT_WORDS: [&str; 5] = ["delete", "insert", "select", "update", "with"];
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
    /// It makes a `QueryBuilder`, or returns a `String` and has a literal that starts like a statement.
    pub builds_sql: bool,
    /// The function's result is always `Err`.
    pub always_fails: bool,
    /// The function only takes its arguments apart and puts them together, as a getter, a constructor
    /// or a conversion does.
    pub only_rearranges: bool,
    /// For a method that uses `self` only to reach its fields, those fields.
    pub fields_used: Option<HashSet<String>>,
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
        is_dyn_conn(ty) || !words.iter().any(is_callable) && words.iter().any(executes)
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

    fn only_rearranges(&self) -> bool {
        let may_be_standard = BLANKET_METHODS.contains(&name(&self.signature.ident).as_str());
        !may_be_standard && self.signature.asyncness.is_none() && block_rearranges(&self.block)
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
            builds_sql: self.mentions.contains("QueryBuilder")
                || result.contains("String") && starts_a_statement(&self.block),
            always_fails: only_fails(&self.block),
            only_rearranges: self.only_rearranges(),
            fields_used: fields_used(&self.block),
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
    parameters_bound_by(generics, names_executor)
}

/// The type parameters that have a bound with such a name in it.
pub(super) fn parameters_bound_by(
    generics: &syn::Generics,
    is_meant: fn(&str) -> bool,
) -> Vec<String> {
    let mut bounds: Vec<HashSet<String>> = Vec::new();
    for parameter in generics.type_params() {
        bounds.push(Mentions::of(|mentions| mentions.visit_type_param(parameter)));
    }
    for predicate in generics.where_clause.iter().flat_map(|clause| &clause.predicates) {
        bounds.push(Mentions::of(|mentions| mentions.visit_where_predicate(predicate)));
    }
    bounds.retain(|words| words.iter().any(|word| is_meant(word)));
    let names = generics.type_params().map(|parameter| name(&parameter.ident));
    names.filter(|name| bounds.iter().any(|words| words.contains(name))).collect()
}

/// Whether an expression only reads variables and fields, and passes them to calls and constructors.
pub(super) fn rearranges(expr: &Expr) -> bool {
    match expr {
        Expr::Path(_) | Expr::Lit(_) => true,
        Expr::Field(syn::ExprField { base: inner, .. })
        | Expr::Cast(syn::ExprCast { expr: inner, .. })
        | Expr::Paren(syn::ExprParen { expr: inner, .. })
        | Expr::Reference(syn::ExprReference { expr: inner, mutability: None, .. })
        | Expr::Unary(syn::ExprUnary { expr: inner, op: syn::UnOp::Deref(_), .. }) => {
            rearranges(inner)
        }
        Expr::MethodCall(call) => rearranges(&call.receiver) && call.args.iter().all(rearranges),
        Expr::Call(call) => rearranges(&call.func) && call.args.iter().all(rearranges),
        Expr::Tuple(tuple) => tuple.elems.iter().all(rearranges),
        Expr::Struct(literal) => {
            let fields = literal.fields.iter().map(|field| &field.expr);
            fields.chain(literal.rest.as_deref()).all(rearranges)
        }
        Expr::Block(syn::ExprBlock { label: None, block, .. }) => block_rearranges(block),
        _ => false,
    }
}

fn block_rearranges(block: &syn::Block) -> bool {
    let [earlier @ .., syn::Stmt::Expr(result, None)] = block.stmts.as_slice() else {
        return false;
    };
    let declares = |statement: &syn::Stmt| match statement {
        syn::Stmt::Local(syn::Local { init: Some(init), .. }) => {
            init.diverge.is_none() && rearranges(&init.expr)
        }
        _ => false,
    };
    earlier.iter().all(declares) && rearranges(result)
}

/// The fields in each `self.field` of a body. It is `None` if the body uses `self` in any other way.
fn fields_used(body: &syn::Block) -> Option<HashSet<String>> {
    struct FieldFinder(Option<HashSet<String>>);
    impl Visit<'_> for FieldFinder {
        fn visit_expr_field(&mut self, field: &syn::ExprField) {
            match (plain_name(&field.base).as_deref(), &mut self.0) {
                (Some("self"), Some(fields)) => drop(fields.insert(member_name(&field.member))),
                _ => self.visit_expr(&field.base),
            }
        }

        fn visit_ident(&mut self, ident: &syn::Ident) {
            if ident == "self" {
                self.0 = None;
            }
        }

        fn visit_macro(&mut self, call: &syn::Macro) {
            if Mentions::of(|mentions| mentions.visit_macro(call)).contains("self") {
                self.0 = None;
            }
        }

        fn visit_item_macro(&mut self, _: &syn::ItemMacro) {
            self.0 = None;
        }
    }
    let mut finder = FieldFinder(Some(HashSet::new()));
    finder.visit_block(body);
    finder.0
}

/// Whether a body has a string literal whose first word is that of a statement, also inside a macro.
fn starts_a_statement(body: &syn::Block) -> bool {
    fn is_among(tokens: TokenStream) -> bool {
        tokens.into_iter().any(|token| match token {
            TokenTree::Group(group) => is_among(group.stream()),
            TokenTree::Literal(literal) => {
                let text = literal.to_string();
                let first_word = text.trim_start_matches(['r', '#', '"']).split_whitespace().next();
                first_word.is_some_and(|word| {
                    STATEMENT_WORDS.iter().any(|own| word.eq_ignore_ascii_case(own))
                })
            }
            _ => false,
        })
    }
    is_among(body.to_token_stream())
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
