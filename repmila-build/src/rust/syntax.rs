//! Small questions about Rust syntax.

use std::collections::HashSet;

use proc_macro2::{TokenStream, TokenTree};
use syn::ext::IdentExt;
use syn::visit::Visit;

use super::types::SCALARS;

/// An identifier as text, without any `r#`.
pub(super) fn name(ident: &syn::Ident) -> String {
    ident.unraw().to_string()
}

pub(super) fn segments(path: &syn::Path) -> Vec<String> {
    path.segments.iter().map(|segment| name(&segment.ident)).collect()
}

pub(super) fn last_segment(path: &syn::Path) -> String {
    // The parser makes no path without a segment.
    path.segments.last().map_or_else(String::new, |segment| name(&segment.ident))
}

/// The name of a field, or its position in a tuple.
pub(super) fn member_name(member: &syn::Member) -> String {
    match member {
        syn::Member::Named(ident) => name(ident),
        syn::Member::Unnamed(index) => index.index.to_string(),
    }
}

/// The name in an expression that is nothing but a name.
pub(super) fn plain_name(expr: &syn::Expr) -> Option<String> {
    match expr {
        syn::Expr::Path(path) => path.path.get_ident().map(name),
        syn::Expr::Paren(inner) => plain_name(&inner.expr),
        _ => None,
    }
}

/// Collects identifiers, also from inside macro calls.
#[derive(Default)]
pub(super) struct Mentions {
    words: HashSet<String>,
    skips_callees: bool,
}

impl Mentions {
    pub fn of(visit: impl FnOnce(&mut Self)) -> HashSet<String> {
        let mut mentions = Self::default();
        visit(&mut mentions);
        mentions.words
    }

    /// The names of the variables that the code may change. A closure that is only called stays
    /// the same closure, so `f(…)` does not count as a mention of `f`.
    pub fn changeable(visit: impl FnOnce(&mut Self)) -> HashSet<String> {
        let mut mentions = Self { words: HashSet::new(), skips_callees: true };
        visit(&mut mentions);
        mentions.words
    }

    pub fn tokens(&mut self, tokens: TokenStream) {
        for token in tokens {
            match token {
                TokenTree::Ident(ident) => self.visit_ident(&ident),
                TokenTree::Group(group) => self.tokens(group.stream()),
                _ => {}
            }
        }
    }
}

impl Visit<'_> for Mentions {
    fn visit_ident(&mut self, ident: &syn::Ident) {
        self.words.insert(name(ident));
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.tokens(call.tokens.clone());
    }

    fn visit_expr_call(&mut self, call: &syn::ExprCall) {
        if !self.skips_callees || plain_name(&call.func).is_none() {
            self.visit_expr(&call.func);
        }
        for argument in &call.args {
            self.visit_expr(argument);
        }
    }
}

/// The macro calls in a block that stand as statements, at any depth.
pub(super) fn statement_macros(block: &syn::Block) -> Vec<syn::Macro> {
    struct StatementMacros(Vec<syn::Macro>);
    impl Visit<'_> for StatementMacros {
        fn visit_stmt_macro(&mut self, statement: &syn::StmtMacro) {
            self.0.push(statement.mac.clone());
        }

        fn visit_item(&mut self, _: &syn::Item) {}
    }
    let mut finder = StatementMacros(Vec::new());
    finder.visit_block(block);
    finder.0
}

/// Whether a type or trait of this name is taken to be one that statements are sent on.
pub(super) fn names_executor(name: &str) -> bool {
    ["Tx", "Source", "Acquire", "PoolConnection", "PgConnection"].contains(&name)
        || name.ends_with("Executor")
        || name.ends_with("Transaction")
}

/// Whether a type is written as `&mut dyn Conn`. The name alone is too common to go by.
pub(super) fn is_dyn_conn(ty: &syn::Type) -> bool {
    let syn::Type::Reference(reference) = ty else { return false };
    let syn::Type::TraitObject(object) = &*reference.elem else { return false };
    let is_conn = |bound: &syn::TypeParamBound| matches!(bound, syn::TypeParamBound::Trait(own) if last_segment(&own.path) == "Conn");
    object.bounds.iter().any(is_conn)
}

/// Whether the type is written as a shared reference or a scalar, so that a value of it lends no `&mut`.
pub(super) fn is_frozen(ty: &syn::Type) -> bool {
    match ty {
        syn::Type::Reference(reference) => reference.mutability.is_none(),
        syn::Type::Path(path) => SCALARS.contains(&last_segment(&path.path).as_str()),
        _ => false,
    }
}

/// Whether a type is written with a `&mut`, or with a lifetime that may belong to one.
pub(super) fn may_lend(ty: &syn::Type) -> bool {
    struct LendingFinder(bool);
    impl Visit<'_> for LendingFinder {
        fn visit_type_reference(&mut self, reference: &syn::TypeReference) {
            self.0 |= reference.mutability.is_some();
        }

        fn visit_lifetime(&mut self, _: &syn::Lifetime) {
            self.0 = true;
        }
    }
    let mut finder = LendingFinder(false);
    finder.visit_type(ty);
    finder.0
}

/// The identifiers in each attribute of this name, such as the condition of each `#[cfg]`.
pub(super) fn attribute_words(
    attributes: &[syn::Attribute],
    name: &str,
) -> impl Iterator<Item = HashSet<String>> {
    let named = attributes.iter().filter(move |attribute| attribute.path().is_ident(name));
    let lists = named.filter_map(|attribute| attribute.meta.require_list().ok());
    lists.map(|list| Mentions::of(|mentions| mentions.tokens(list.tokens.clone())))
}

/// Whether a `cfg` may leave the item out.
pub(super) fn is_conditional(attributes: &[syn::Attribute]) -> bool {
    attribute_words(attributes, "cfg").next().is_some()
}

/// Whether the item is a test, or is under a `cfg` that needs `test`. A `cfg` with `not` or `any` never counts,
/// so that code is planned with the real functions when in doubt.
pub(super) fn is_test_only(attributes: &[syn::Attribute]) -> bool {
    let needs_test = |words: HashSet<String>| {
        words.contains("test") && !words.contains("not") && !words.contains("any")
    };
    let is_test = |attribute: &syn::Attribute| {
        ["test", "rstest", "bench"].contains(&last_segment(attribute.path()).as_str())
    };
    attribute_words(attributes, "cfg").any(needs_test) || attributes.iter().any(is_test)
}

/// Whether a `cfg` on the item names `test` as a case in which the item is compiled.
pub(super) fn may_be_test(attributes: &[syn::Attribute]) -> bool {
    attribute_words(attributes, "cfg").any(|words| words.contains("test") && !words.contains("not"))
}

/// Whether one of the attributes may be a macro that changes what the item does, or adds to it.
pub(super) fn has_macro_attribute(attributes: &[syn::Attribute]) -> bool {
    const HARMLESS: [&str; 24] = [
        "allow",
        "async_trait",
        "cfg",
        "cfg_attr",
        "cold",
        "deny",
        "deprecated",
        "derive",
        "doc",
        "error",
        "expect",
        "forbid",
        "inline",
        "instrument",
        "must_use",
        "non_exhaustive",
        "repr",
        "schema",
        "serde",
        "skip",
        "sqlx",
        "track_caller",
        "transaction",
        "warn",
    ];
    attributes.iter().any(|attribute| !HARMLESS.contains(&last_segment(attribute.path()).as_str()))
}

pub(super) fn statement_attributes(statement: &syn::Stmt) -> &[syn::Attribute] {
    match statement {
        syn::Stmt::Local(local) => &local.attrs,
        syn::Stmt::Macro(call) => &call.attrs,
        syn::Stmt::Item(_) => &[],
        syn::Stmt::Expr(expr, _) => expr_attributes(expr),
    }
}

pub(super) fn expr_attributes(expr: &syn::Expr) -> &[syn::Attribute] {
    use syn::Expr;
    macro_rules! attributes_of {
        ($($kind:ident)*) => {
            match expr {
                $(Expr::$kind(inner) => &inner.attrs,)*
                _ => &[],
            }
        };
    }
    match expr {
        // The parser gives the attributes of these to their left operand.
        Expr::Assign(syn::ExprAssign { attrs, left, .. })
        | Expr::Binary(syn::ExprBinary { attrs, left, .. })
        | Expr::Cast(syn::ExprCast { attrs, expr: left, .. }) => {
            if attrs.is_empty() {
                expr_attributes(left)
            } else {
                attrs
            }
        }
        _ => attributes_of!(
            Array Async Await Block Break Call Closure Continue Field ForLoop If Index Lit Loop
            Macro Match MethodCall Paren Path Reference Return Struct Try Tuple Unary Unsafe While
        ),
    }
}
