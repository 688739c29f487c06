//! Evaluates the calls of macros whose expansion is not known.
//!
//! Such a macro may change or shadow any variable that it is given, and may or may not evaluate its
//! arguments. For the program's own macros, the rules show how they can jump. Any other macro may
//! jump in every way, unless its crate is known not to.

use std::collections::HashSet;

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use syn::Expr;

use super::calls::start_of;
use super::exits::ExitId;
use super::macros::{EAGER, LAZY, expressions};
use super::statements::SENDING_METHODS;
use super::{Evaluator, ExitKind, ValueUsage};
use crate::rust::problems::Obstacle;
use crate::rust::resolve::PathTarget;
use crate::rust::syntax::{last_segment, segments};
use crate::rust::tokens::{macros_called_in, may_return_ok, operands_in, queries_in, words_in};
use crate::rust::trace::{Handle, PathEvent};
use crate::rust::value::RustValue;

/// The crates whose macros leave a function only with an error, and never leave a loop.
const WELL_BEHAVED_CRATES: [&str; 24] = [
    "alloc",
    "anyhow",
    "color_eyre",
    "const_format",
    "core",
    "eyre",
    "futures",
    "futures_util",
    "indoc",
    "itertools",
    "log",
    "maplit",
    "metrics",
    "miette",
    "rust_decimal",
    "rust_decimal_macros",
    "serde_json",
    "snafu",
    "sqlx",
    "std",
    "time",
    "tokio",
    "tracing",
    "uuid",
];
/// Macros of those crates that are often used with no import that names them.
const WELL_BEHAVED_NAMES: [&str; 22] = [
    "assert",
    "assert_eq",
    "assert_ne",
    "bail",
    "column",
    "concat",
    "dec",
    "ensure",
    "file",
    "include_bytes",
    "include_str",
    "line",
    "module_path",
    "option_env",
    "panic",
    "pin",
    "query",
    "query_as",
    "query_scalar",
    "todo",
    "unimplemented",
    "unreachable",
];

impl Evaluator<'_> {
    /// Whether the macro of another crate at this path is known not to jump, except with an error.
    pub(super) fn is_well_behaved(&self, path: &[String]) -> bool {
        let is_listed = |target: &PathTarget| match target {
            PathTarget::External(path) => match path.as_slice() {
                [only] => {
                    [&WELL_BEHAVED_NAMES[..], &EAGER, &LAZY].concat().contains(&only.as_str())
                }
                path => path.iter().any(|part| WELL_BEHAVED_CRATES.contains(&part.as_str())),
            },
            _ => false,
        };
        let mut targets = self.program.resolve(&self.scope.place, path);
        // A function or a module of the same name does not hide a macro.
        targets.retain(|target| matches!(target, PathTarget::External(_)));
        if targets.is_empty() {
            targets.push(PathTarget::External(path.to_vec()));
        }
        targets.iter().all(is_listed)
    }

    pub(super) fn unknown_macro(&mut self, call: &syn::Macro) -> RustValue {
        let name = last_segment(&call.path);
        let path = segments(&call.path);
        let is_own = self.program.is_own_macro(&self.scope.place, &path);
        let rules = if is_own { self.program.rules_used_by(&name) } else { TokenStream::new() };
        let all: TokenStream = call.tokens.clone().into_iter().chain(rules.clone()).collect();
        // Only a macro that is defined in a function can name that function's variables.
        let reaching = if self.program.local_macros.contains(&name) { &all } else { &call.tokens };

        let handles = self.named_handles(&operands_in(reaching.clone()));
        self.lose(&handles, start_of(&call.path), Obstacle::IntoMacro { name: name.clone() });
        if !self.is_well_behaved(&path) || is_own {
            self.lose_builders(&self.named_builders(&words_in(reaching)), start_of(&call.path));
        }
        // The macro may evaluate its arguments several times or in any order, so the variables that
        // it can reach are forgotten both before and after them.
        self.forget_named(&words_in(reaching));
        let losses_before = self.losses.len();
        self.statements_within(call, &words_in(&rules));
        if handles.contains(&Handle::Managed) {
            // The macro has been reported. Its arguments need not mean what they would as plain Rust,
            // so an error inside them may be no further mistake.
            self.losses.truncate(losses_before);
        }
        self.forget_named(&words_in(reaching));
        self.emit(PathEvent::Risk);
        self.jumps_of_macro(call, all);
        RustValue::Unknown
    }

    /// Records each way in which a macro may leave the code around it. `all` has the tokens of the
    /// call and, if the macro is the program's own, of its rules.
    fn jumps_of_macro(&mut self, call: &syn::Macro, all: TokenStream) {
        let name = last_segment(&call.path);
        let path = segments(&call.path);
        let is_own = self.program.is_own_macro(&self.scope.place, &path);
        let is_unseen = |path: &Vec<String>| {
            !self.program.is_own_macro(&self.scope.place, path) && !self.is_well_behaved(path)
        };
        let may_do_anything =
            is_unseen(&path) || macros_called_in(all.clone()).iter().any(is_unseen);
        let words = words_in(&all);
        if may_do_anything || may_return_ok(all) {
            self.maybe_leave(self.exits.innermost_function(), &RustValue::Unknown);
        }
        let only_logs = !is_own && LAZY.contains(&name.as_str()) && name != "json";
        if !only_logs || words.contains("return") {
            self.maybe_leave(self.exits.innermost_function(), &RustValue::negative());
        }
        for (kind, keyword) in [(ExitKind::Loop, "break"), (ExitKind::Pass, "continue")] {
            if may_do_anything || words.contains(keyword) {
                self.maybe_jump(kind, &words);
            }
        }
    }

    fn maybe_leave(&mut self, exit: Option<ExitId>, value: &RustValue) {
        let Some(exit) = exit else { return };
        self.maybe(|evaluator| {
            evaluator.leave(exit, value.clone());
            RustValue::Unknown
        });
    }

    /// Records a possible `break` or `continue` of the innermost loop, and of each construct whose
    /// label is among `words`.
    fn maybe_jump(&mut self, kind: ExitKind, words: &HashSet<String>) {
        let innermost = self.exits.jump_targets().find(|exit| self.exits[*exit].kind == kind);
        for target in self.exits.jump_targets() {
            let exit = &self.exits[target];
            let fits =
                exit.kind == kind || (exit.kind == ExitKind::Block && kind == ExitKind::Loop);
            let is_named = exit.name.as_ref().is_some_and(|label| words.contains(label));
            if (fits && is_named) || innermost == Some(target) {
                self.maybe_leave(Some(target), &RustValue::Unknown);
            }
        }
    }

    /// Records the statements in a macro's arguments and rules, which may be sent on other
    /// executors than the transaction. `in_rules` has the identifiers of the rules.
    fn statements_within(&mut self, call: &syn::Macro, in_rules: &HashSet<String>) {
        let span = start_of(&call.path);
        let mut unread_queries = Vec::new();
        let arguments = expressions(call).or_else(|| Some(vec![as_block(&call.tokens)?]));
        if arguments.is_none() {
            unread_queries = queries_in(call.tokens.clone());
        }
        let rules_send = in_rules.iter().any(|word| word.starts_with("query"))
            && SENDING_METHODS.iter().any(|method| in_rules.contains(*method));
        if rules_send {
            unread_queries.push(span);
        }

        for argument in arguments.into_iter().flatten() {
            self.maybe(|evaluator| evaluator.expr(&argument, ValueUsage::MOVED));
        }
        for span in unread_queries {
            let query = self.query(&RustValue::Unknown, span);
            self.send_any(&query, &RustValue::Unknown, "fetch", ValueUsage::MOVED, span);
        }
    }
}

/// The tokens as the inside of a block, if they are statements.
fn as_block(tokens: &TokenStream) -> Option<Expr> {
    let braced = TokenTree::Group(Group::new(Delimiter::Brace, tokens.clone()));
    syn::parse2(braced.into()).ok().map(Expr::Block)
}
