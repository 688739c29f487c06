//! Writes a stand-in for a function that has no plan, so that one mistake gives one error.
//!
//! Callers see the usual signature. The body stays, so that its imports and helpers are not
//! reported as unused, but it never gets a transaction.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Item, PatType, parse_quote, parse_quote_spanned};

use crate::annotated::Annotated;
use crate::expand;
use crate::options::Options;

/// The stand-in for a function that has no plan because of an error in another.
///
/// That error may be in another crate, so this crate can still compile. A call then returns an
/// error.
pub fn blocked(function: Annotated, options: &Options) -> TokenStream {
    stand_in(function, options, quote!(?))
}

/// The stand-in for a function that comes with a compile error, and so can never run.
///
/// The error may be that the function is not `async` or returns no `Result`. So the stand-in adds
/// `async` where the body needs it, and does not use `?`.
pub fn refused(mut function: Annotated, options: &Options) -> TokenStream {
    let item = function.item_mut();
    let mut finder = AwaitFinder { found: false };
    finder.visit_block_mut(&mut item.block);
    if finder.found {
        item.sig.asyncness.get_or_insert_default();
    }
    stand_in(function, options, quote!(.unwrap()))
}

/// `unwrap` is the tokens that take the `Tx` out of a `Result`, which is always an `Err`.
fn stand_in(mut function: Annotated, options: &Options, unwrap: TokenStream) -> TokenStream {
    function.item_mut().attrs.push(parse_quote!(#[allow(dead_code)]));
    let name = function.name().to_string();
    let rewritten = function.rewritten(options, |tx, body| {
        let (preparation, source) = expand::source(options, tx);
        let body = &body.stmts;
        let PatType { attrs: attributes, pat: pattern, ty, .. } = &tx.declared;
        let unplanned = quote_spanned!(Span::mixed_site()=> ::repmila_sqlx::__private::unplanned(#name, #source));
        parse_quote_spanned!(Span::mixed_site()=> {
            #preparation
            #(#attributes)*
            let #pattern: #ty = #unplanned #unwrap;
            #(#body)*
        })
    });
    rewritten.unwrap_or_else(|function| function)
}

/// Looks for an `.await` that belongs to the function itself, and not to a closure or async block.
struct AwaitFinder {
    found: bool,
}

impl VisitMut for AwaitFinder {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Await(_) => self.found = true,
            Expr::Async(_) | Expr::Closure(_) => {}
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_item_mut(&mut self, _: &mut Item) {}
}
