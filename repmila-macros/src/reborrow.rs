//! Rewrites `callee(tx)` to `callee(&mut *tx)`.
//!
//! A transaction function takes an `impl Source`, and Rust moves a `&mut` into a generic parameter
//! where it would otherwise reborrow it. Without this rewrite, a body could not use `tx` again
//! after passing it to another transaction function.

use proc_macro2::{Ident, Span};
use quote::ToTokens;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Arm, Block, Expr, ExprForLoop, ExprIf, ExprLet, Item, Local, Macro, PatIdent, Token,
    parse_quote_spanned,
};

pub fn reborrow(body: &mut Block, tx: &Ident) {
    Reborrow { tx, shadowed: false, rewritten: 0 }.visit_block_mut(body);
}

struct Reborrow<'a> {
    tx: &'a Ident,
    /// A nearer binding has given the name of `tx` to something else, such as a channel's sender.
    shadowed: bool,
    /// The number of arguments that have been rewritten so far.
    rewritten: usize,
}

impl Reborrow<'_> {
    /// Visits a piece of code whose bindings end with it.
    fn scope(&mut self, visit: impl FnOnce(&mut Self)) {
        let outside = self.shadowed;
        visit(self);
        self.shadowed = outside;
    }

    fn arguments(&mut self, arguments: &mut Punctuated<Expr, Token![,]>) {
        if self.shadowed {
            return;
        }
        for argument in arguments {
            if let Expr::Path(path) = argument
                && path.attrs.is_empty()
                && path.path.is_ident(self.tx)
            {
                // This span is at the argument but counts as generated code, so lints pass over it.
                let span = Span::call_site().located_at(path.path.segments[0].ident.span());
                *argument = parse_quote_spanned!(span=> &mut *#path);
                self.rewritten += 1;
            }
        }
    }
}

impl VisitMut for Reborrow<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Call(call) => self.arguments(&mut call.args),
            Expr::MethodCall(call) => self.arguments(&mut call.args),
            _ => {}
        }
        match expr {
            Expr::Closure(_) | Expr::ForLoop(_) | Expr::While(_) => {
                self.scope(|this| visit_mut::visit_expr_mut(this, expr))
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        let Ok(mut arguments) =
            call.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated)
        else {
            return;
        };
        let before = self.rewritten;
        self.scope(|this| arguments.iter_mut().for_each(|argument| this.visit_expr_mut(argument)));
        if self.rewritten > before {
            call.tokens = arguments.into_token_stream();
        }
    }

    fn visit_pat_ident_mut(&mut self, pattern: &mut PatIdent) {
        self.shadowed |= pattern.ident == *self.tx;
        visit_mut::visit_pat_ident_mut(self, pattern);
    }

    fn visit_block_mut(&mut self, block: &mut Block) {
        self.scope(|this| visit_mut::visit_block_mut(this, block));
    }

    fn visit_arm_mut(&mut self, arm: &mut Arm) {
        self.scope(|this| visit_mut::visit_arm_mut(this, arm));
    }

    fn visit_expr_if_mut(&mut self, branch: &mut ExprIf) {
        self.scope(|this| {
            this.visit_expr_mut(&mut branch.cond);
            this.visit_block_mut(&mut branch.then_branch);
        });
        if let Some((_, otherwise)) = &mut branch.else_branch {
            self.visit_expr_mut(otherwise);
        }
    }

    // In `let`, `if let` and `for`, the pattern binds only after the value has been computed. So
    // the next three methods visit the value first.

    fn visit_local_mut(&mut self, local: &mut Local) {
        if let Some(value) = &mut local.init {
            self.visit_local_init_mut(value);
        }
        self.visit_pat_mut(&mut local.pat);
    }

    fn visit_expr_let_mut(&mut self, binding: &mut ExprLet) {
        self.visit_expr_mut(&mut binding.expr);
        self.visit_pat_mut(&mut binding.pat);
    }

    fn visit_expr_for_loop_mut(&mut self, each: &mut ExprForLoop) {
        self.visit_expr_mut(&mut each.expr);
        self.visit_pat_mut(&mut each.pat);
        self.visit_block_mut(&mut each.body);
    }

    // A nested item cannot see the parameter `tx`.
    fn visit_item_mut(&mut self, _: &mut Item) {}
}

#[cfg(test)]
mod tests {
    use quote::quote;

    use super::*;
    use crate::tokens::spelling;

    #[test]
    fn only_the_parameter_itself_is_reborrowed() {
        let body = |tx: proc_macro2::TokenStream| {
            quote!({
                f(#tx, &mut *tx, tx.x).g(#tx);
                assert!(f(#tx), "{}", tx);
                each(|tx| send(tx), #tx);
                for tx in list(#tx) { send(tx) }
                if let Some(tx) = f(#tx) { send(tx) } else { f(#tx) }
                match x { Some(tx) => send(tx), None => f(#tx) }
                fn inner(tx: Sender) { send(tx) }
                { let (tx, rx) = channel(#tx); send(tx); }
                f(#tx)
            })
        };
        let mut block = syn::parse2(body(quote!(tx))).unwrap();
        reborrow(&mut block, &Ident::new("tx", Span::call_site()));
        assert_eq!(spelling(block.into_token_stream()), spelling(body(quote!(&mut *tx))));
    }
}
