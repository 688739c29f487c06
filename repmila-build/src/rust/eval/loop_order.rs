//! Tells from its syntax whether a `for` loop goes through its values in a fixed order.
//!
//! Only the choice of a lock timeout rests on this, and no level does.

use syn::visit::{self, Visit};
use syn::{Block, Expr, ExprMethodCall, Ident};

/// The methods that keep the order of what they are called on.
const ORDER_KEEPERS: [&str; 5] = ["cloned", "copied", "enumerate", "into_iter", "iter"];

/// Whether `source` is a range between two ends, or a variable that the function with this `body` sorts.
pub(super) fn goes_in_order(source: &Expr, body: &Block) -> bool {
    match source {
        // A range up to a length is one of positions, whose values can be in any order.
        Expr::Range(range) => matches!(range.end.as_deref(), Some(Expr::Lit(_) | Expr::Path(_))),
        Expr::Paren(inner) => goes_in_order(&inner.expr, body),
        Expr::Reference(inner) => goes_in_order(&inner.expr, body),
        Expr::MethodCall(call) if ORDER_KEEPERS.iter().any(|name| call.method == name) => {
            goes_in_order(&call.receiver, body)
        }
        Expr::Path(path) => path.path.get_ident().is_some_and(|variable| {
            let mut search = SortOf { variable, is_found: false };
            search.visit_block(body);
            search.is_found
        }),
        _ => false,
    }
}

/// Looks for a call such as `variable.sort_by_key(…)`.
struct SortOf<'a> {
    variable: &'a Ident,
    is_found: bool,
}

impl Visit<'_> for SortOf<'_> {
    fn visit_expr_method_call(&mut self, call: &ExprMethodCall) {
        let is_on_variable =
            matches!(&*call.receiver, Expr::Path(own) if own.path.is_ident(self.variable));
        self.is_found |= is_on_variable && call.method.to_string().starts_with("sort");
        visit::visit_expr_method_call(self, call);
    }
}
