//! Evaluates `select!` of tokio and of futures, where one of its branches uses the transaction.
//!
//! Each future may or may not run to its end, and then one handler runs. A future that is dropped half way has sent
//! statements that are on no analysed path, so the guard lets that call commit nothing.

use syn::parse::{Parse, ParseStream};
use syn::{Expr, Pat, Token};

use super::{Evaluator, ValueUsage};
use crate::rust::scope::Mutability;
use crate::rust::trace::PathEvent;
use crate::rust::value::RustValue;

/// `pattern = future, if condition => handler`, or `else => handler`.
struct Branch {
    awaited: Option<(Pat, Expr)>,
    condition: Option<Expr>,
    handler: Expr,
}

struct Branches(Vec<Branch>);

impl Evaluator<'_> {
    /// It is `None` if the arguments are in a form that is not known.
    pub(super) fn select(&mut self, call: &syn::Macro) -> Option<RustValue> {
        let Branches(branches) = call.parse_body().ok()?;
        for condition in branches.iter().filter_map(|branch| branch.condition.as_ref()) {
            self.expr(condition, ValueUsage::MOVED);
        }
        for (_, future) in branches.iter().filter_map(|branch| branch.awaited.as_ref()) {
            self.stack.combinators += 1;
            self.expr(future, ValueUsage::MOVED);
            self.stack.combinators -= 1;
        }
        self.emit(PathEvent::Risk);
        Some(self.branches(branches.len(), |evaluator, position| {
            let Branch { awaited, handler, .. } = &branches[position];
            if let Some((pattern, _)) = awaited {
                evaluator.pattern(pattern, &RustValue::Unknown, Mutability::Mutable);
            }
            evaluator.expr(handler, ValueUsage::MOVED)
        }))
    }
}

impl Parse for Branches {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        if input.peek(syn::Ident) && input.peek2(Token![;]) {
            // This is `biased;`.
            input.parse::<syn::Ident>()?;
            input.parse::<Token![;]>()?;
        }
        let mut branches = Vec::new();
        while !input.is_empty() {
            branches.push(input.parse()?);
            input.parse::<Option<Token![,]>>()?;
        }
        Ok(Self(branches))
    }
}

impl Parse for Branch {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let mut awaited = None;
        if input.parse::<Option<Token![else]>>()?.is_none() {
            let pattern = Pat::parse_multi_with_leading_vert(input)?;
            input.parse::<Token![=]>()?;
            awaited = Some((pattern, input.parse()?));
        }
        let mut condition = None;
        if input.parse::<Option<Token![,]>>()?.is_some() {
            input.parse::<Token![if]>()?;
            condition = Some(input.parse()?);
        }
        input.parse::<Token![=>]>()?;
        let handler = Expr::parse_with_earlier_boundary_rule(input)?;
        Ok(Self { awaited, condition, handler })
    }
}
