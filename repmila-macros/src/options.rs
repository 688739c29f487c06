//! The options of `#[transaction(…)]` that change the code which the attribute writes.
//!
//! The build step checks all options and words the errors, so a bad one is passed over here.

use proc_macro2::TokenStream;
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::{Expr, ExprLit, Lit, MetaNameValue, Token};

#[derive(Default)]
pub struct Options {
    /// The expression that gives the pool or `Db`, if callers pass none.
    pub on: Option<Expr>,
    /// `retry = false`.
    pub runs_once: bool,
}

impl Options {
    pub fn read(tokens: TokenStream) -> Self {
        let mut options = Self::default();
        let written = Punctuated::<MetaNameValue, Token![,]>::parse_terminated.parse2(tokens);
        for MetaNameValue { path, value, .. } in written.into_iter().flatten() {
            match value {
                expression if path.is_ident("on") => options.on = Some(expression),
                Expr::Lit(ExprLit { lit: Lit::Bool(retries), .. }) if path.is_ident("retry") => {
                    options.runs_once = !retries.value;
                }
                _ => {}
            }
        }
        options
    }
}
