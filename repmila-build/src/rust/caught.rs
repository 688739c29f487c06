//! Finds the code that catches a unique violation and goes on.
//!
//! PostgreSQL has aborted the transaction by then, so the call fails at run time. This goes by syntax alone, and gives
//! only a warning.

use proc_macro2::Span;
use syn::spanned::Spanned;
use syn::visit::{self, Visit};
use syn::{Block, Expr, Pat, Stmt};

use super::problems::CaughtViolation;
use super::syntax::{last_segment, plain_name};
use super::{FunctionId, Program, Trace};
use crate::base::Diagnostic;

/// The ways in which code asks whether an error is a unique violation: a method, a variant and an SQLSTATE.
const TESTS: [&str; 3] = ["is_unique_violation", "UniqueViolation", "23505"];

/// A warning for each such place in a transaction function, and in the helpers that get its `Tx`.
pub fn caught_violations(program: &Program, id: FunctionId, trace: &Trace) -> Vec<Diagnostic> {
    let mut functions: Vec<_> =
        trace.given_tx.iter().map(|(helper, _)| *helper).chain([id]).collect();
    functions.sort_unstable();
    functions.dedup();
    let mut warnings = Vec::new();
    for function in functions.into_iter().map(|id| &program[id]) {
        let mut catches = Catches(Vec::new());
        catches.visit_block(&function.block);
        let warning = |span| Diagnostic::new(CaughtViolation, function.place.locate(span));
        warnings.extend(catches.0.into_iter().map(warning));
    }
    warnings
}

struct Catches(Vec<Span>);

impl Visit<'_> for Catches {
    fn visit_arm(&mut self, arm: &syn::Arm) {
        let mut test = Test(false);
        test.visit_pat(&arm.pat);
        let is_negated = matches!(&arm.pat, Pat::Guard(guarded) if is_negation(&guarded.guard));
        if test.0 && !is_negated && goes_on(&arm.body) {
            self.0.push(arm.pat.span());
        }
        visit::visit_arm(self, arm);
    }

    fn visit_expr_if(&mut self, conditional: &syn::ExprIf) {
        let mut test = Test(false);
        test.visit_expr(&conditional.cond);
        let catches = match (is_negation(&conditional.cond), &conditional.else_branch) {
            (false, _) => block_goes_on(&conditional.then_branch),
            (true, Some((_, otherwise))) => goes_on(otherwise),
            (true, None) => false,
        };
        if test.0 && catches {
            self.0.push(conditional.if_token.span);
        }
        visit::visit_expr_if(self, conditional);
    }
}

/// Whether some code has one of the [`TESTS`] in it.
struct Test(bool);

impl Visit<'_> for Test {
    fn visit_ident(&mut self, ident: &syn::Ident) {
        self.0 |= TESTS.iter().any(|test| ident == test);
    }

    fn visit_lit_str(&mut self, text: &syn::LitStr) {
        self.0 |= TESTS.contains(&text.value().as_str());
    }
}

fn is_negation(condition: &Expr) -> bool {
    matches!(
        condition,
        Expr::Unary(syn::ExprUnary { op: syn::UnOp::Not(_), .. })
            | Expr::Binary(syn::ExprBinary { op: syn::BinOp::Ne(_), .. })
    )
}

/// Whether a branch plainly gives no error.
fn goes_on(branch: &Expr) -> bool {
    match branch {
        Expr::Call(call) => {
            matches!(&*call.func, Expr::Path(own) if last_segment(&own.path) == "Ok")
        }
        Expr::Return(exit) => exit.expr.as_deref().is_some_and(goes_on),
        Expr::Block(inner) => block_goes_on(&inner.block),
        Expr::Tuple(tuple) => tuple.elems.is_empty(),
        Expr::Continue(_) | Expr::Lit(syn::ExprLit { lit: syn::Lit::Bool(_), .. }) => true,
        other => plain_name(other).as_deref() == Some("None"),
    }
}

fn block_goes_on(block: &Block) -> bool {
    match block.stmts.last() {
        None => true,
        Some(Stmt::Expr(last, _)) => goes_on(last),
        Some(_) => false,
    }
}
