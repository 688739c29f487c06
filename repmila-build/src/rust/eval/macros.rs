//! Evaluates the macros whose meaning is known: those of sqlx, of the standard library and of
//! common crates.

use proc_macro2::{Span, TokenTree};
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Expr, Token};

use super::calls::start_of;
use super::influence::Look;
use super::macro_arguments::{as_match, json_values, logged_values, matched_and_pattern};
use super::operators::equals;
use super::statements::decoded_as;
use super::texts::{joined, unindented};
use super::{Evaluator, ValueUsage};
use crate::rust::problems::Recipient;
use crate::rust::scope::Mutability;
use crate::rust::syntax::{last_segment, segments};
use crate::rust::tokens::{operands_in, words_in};
use crate::rust::trace::{Handle, PathEvent};
use crate::rust::types::RustType;
use crate::rust::value::{Decoding, RustValue};

/// Macros that evaluate each argument once, and neither jump nor declare a variable.
pub(super) const EAGER: [&str; 15] = [
    "format",
    "format_args",
    "print",
    "println",
    "eprint",
    "eprintln",
    "write",
    "writeln",
    "vec",
    "dbg",
    "join",
    "try_join",
    "anyhow",
    "eyre",
    "matches",
];
/// Macros that evaluate each argument at most once, and neither jump nor declare a variable.
pub(super) const LAZY: [&str; 20] = [
    "trace",
    "debug",
    "info",
    "warn",
    "error",
    "event",
    "log",
    "span",
    "trace_span",
    "debug_span",
    "info_span",
    "warn_span",
    "error_span",
    "debug_assert",
    "debug_assert_eq",
    "debug_assert_ne",
    "json",
    "cfg",
    "env",
    "stringify",
];

/// The arguments of a macro call, if they are a list of expressions.
pub(super) fn expressions(call: &syn::Macro) -> Option<Vec<Expr>> {
    let list = Punctuated::<Expr, Token![,]>::parse_terminated.parse2(call.tokens.clone()).ok()?;
    // `name = value` names a format argument, and assigns nothing.
    let value = |expr| if let Expr::Assign(named) = expr { *named.right } else { expr };
    Some(list.into_iter().map(value).collect())
}

impl Evaluator<'_> {
    pub(super) fn macro_statement(&mut self, call: &syn::Macro) {
        self.macro_call(call);
        let name = last_segment(&call.path);
        let declares_nothing = EAGER.contains(&name.as_str())
            || LAZY.contains(&name.as_str())
            || name.starts_with("assert")
            || name == "ensure";
        if !declares_nothing || !self.is_well_known(&call.path) {
            // The macro may expand to a `let` that declares any name which it is given.
            self.shadow(words_in(&call.tokens));
        }
    }

    /// Whether a macro belongs to another crate, and is known not to jump except with an error.
    fn is_well_known(&self, path: &syn::Path) -> bool {
        let path = segments(path);
        !self.program.is_own_macro(&self.scope.place, &path) && self.is_well_behaved(&path)
    }

    pub(super) fn macro_call(&mut self, call: &syn::Macro) -> RustValue {
        let span = start_of(&call.path);
        let name = last_segment(&call.path);
        let place = &self.scope.place;
        let path = segments(&call.path);
        let targets = self.program.resolve(place, &path);
        let of_sqlx = targets.iter().find_map(|target| target.item_of("sqlx"));
        let value = match of_sqlx {
            _ if self.program.is_own_macro(place, &path) => {
                self.text_macro(&name, call).or_else(|| self.wrapping_macro(call))
            }
            Some(name) if name.starts_with("query") => self.query_macro(name, call, span),
            _ if self.is_well_known(&call.path) => self.standard_macro(&name, call, span),
            _ => None,
        };
        value.unwrap_or_else(|| self.unknown_macro(call))
    }

    /// Whether the transaction is among the arguments of a macro.
    pub(super) fn names_transaction(&self, call: &syn::Macro) -> bool {
        let handles = self.named_handles(&operands_in(call.tokens.clone()));
        handles.iter().any(|handle| *handle != Handle::Parameter)
    }

    fn standard_macro(&mut self, name: &str, call: &syn::Macro, span: Span) -> Option<RustValue> {
        if name == "matches"
            && let Some((matched, pattern)) = matched_and_pattern(call.tokens.clone())
        {
            return Some(self.matches(&matched, &pattern));
        }
        if name == "matches" && self.names_transaction(call) {
            return Some(self.expr(&as_match(call.tokens.clone())?, ValueUsage::MOVED));
        }
        if name == "select" && self.names_transaction(call) {
            return self.select(call);
        }
        let arguments = match expressions(call) {
            Some(arguments) => arguments,
            None if name == "json" => json_values(call.tokens.clone())?,
            None if LAZY.contains(&name) => logged_values(call.tokens.clone())?,
            None => return None,
        };
        let evaluate = |evaluator: &mut Self, usage| -> Vec<RustValue> {
            arguments.iter().map(|argument| evaluator.expr(argument, usage)).collect()
        };
        let text = match (name, arguments.as_slice()) {
            ("pin", [future]) => return Some(self.expr(future, ValueUsage::MOVED)),
            ("concat", _) => joined(&evaluate(self, ValueUsage::BORROWED), 1),
            ("env", _) if call.tokens.to_string() == "\"CARGO_MANIFEST_DIR\"" => {
                Some(RustValue::Text(self.scope.place.folder.to_string_lossy().into()))
            }
            ("include_str", [path]) => {
                let file = self.scope.place.file.clone();
                let path = self.expr(path, ValueUsage::BORROWED);
                self.file_text(file.parent()?, &path)
            }
            ("format", [_, ..]) => self.format_macro(name, call),
            ("formatdoc" | "formatcp", [_, ..]) if self.reads_all_texts => {
                self.format_macro(name, call)
            }
            ("format_args", [_, ..]) if self.reads_all_texts && !self.names_transaction(call) => {
                self.format_macro(name, call)
            }
            ("concatcp", _) if self.reads_all_texts => {
                joined(&evaluate(self, ValueUsage::BORROWED), 1)
            }
            ("indoc", [Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(text), .. })])
                if self.reads_all_texts =>
            {
                unindented(text)
            }
            _ if EAGER.contains(&name) || LAZY.contains(&name) => {
                self.plain_macro(name, &arguments, span);
                return Some(RustValue::Unknown);
            }
            _ => return self.jumping_macro(name, &arguments),
        };
        Some(text.unwrap_or_else(|| RustValue::of_type(&RustType::foreign(RustType::TEXT, []))))
    }

    /// Evaluates `matches!(matched, pattern)`, whose variables end with it.
    fn matches(&mut self, matched: &Expr, pattern: &syn::Pat) -> RustValue {
        let value = self.expr(matched, ValueUsage::BORROWED);
        let outer = self.scope.variables.len();
        let implied = self.pattern(pattern, &value, Mutability::Fixed);
        self.scope.variables.truncate(outer);
        RustValue::condition(implied)
    }

    /// Evaluates a macro that ends the path, always or if a condition fails.
    fn jumping_macro(&mut self, name: &str, arguments: &[Expr]) -> Option<RustValue> {
        let fail = |evaluator: &mut Self| evaluator.leave_function(RustValue::negative());
        match (name, arguments) {
            ("panic" | "unreachable" | "todo" | "unimplemented", _) => self.abort(),
            ("bail", _) => {
                for argument in arguments {
                    self.expr(argument, ValueUsage::BORROWED);
                }
                fail(self);
            }
            ("ensure", [condition, ..]) => {
                let holds = self.condition(condition);
                self.require(&holds, fail);
            }
            ("assert", [condition, ..]) => {
                let holds = self.condition(condition);
                self.require(&holds, Self::abort);
            }
            ("assert_eq" | "assert_ne", [left, right, ..]) => {
                let left = self.expr(left, ValueUsage::BORROWED);
                let right = self.expr(right, ValueUsage::BORROWED);
                let equal = equals(&self.as_scalar(left), right.number());
                let holds = if name == "assert_eq" { equal } else { equal.not() };
                self.require(&holds, Self::abort);
            }
            _ => return None,
        }
        Some(RustValue::Unknown)
    }

    /// Goes on only where a condition holds.
    fn require(&mut self, holds: &RustValue, fail: impl Fn(&mut Self)) {
        self.decided_by(holds, Look::Content, |evaluator| {
            evaluator.influence.note_exit(true);
            evaluator.insist(holds, fail)
        });
    }

    /// Evaluates one of the macros in [`EAGER`] or [`LAZY`].
    fn plain_macro(&mut self, name: &str, arguments: &[Expr], span: Span) {
        let usage = match name {
            "join" | "try_join" => ValueUsage { awaited: true, ..ValueUsage::BORROWED },
            "vec" | "dbg" => ValueUsage::MOVED,
            _ => ValueUsage::BORROWED,
        };
        let mut values = Vec::new();
        let mut evaluate = |evaluator: &mut Self| {
            values = arguments.iter().map(|argument| evaluator.expr(argument, usage)).collect();
            RustValue::Unknown
        };
        if EAGER.contains(&name) {
            evaluate(self);
        } else {
            self.maybe(evaluate);
        }
        if let ("write" | "writeln", [destination, ..]) = (name, arguments) {
            self.change(destination);
        }
        self.escape(&values, span, &Recipient::Macro(name.to_owned()));
        self.emit(PathEvent::Risk);
    }

    /// Evaluates a macro of the program that has one rule, takes no arguments and gives a literal
    /// or another macro call. Programs use those for pieces of SQL.
    fn text_macro(&mut self, name: &str, call: &syn::Macro) -> Option<RustValue> {
        let rules: Vec<_> = self.program.macros.get(name)?.clone().into_iter().collect();
        let ([TokenTree::Group(input), _, _, TokenTree::Group(output)]
        | [TokenTree::Group(input), _, _, TokenTree::Group(output), _]) = rules.as_slice()
        else {
            return None;
        };
        if !input.stream().is_empty() || !call.tokens.is_empty() {
            return None;
        }
        let body: Expr = syn::parse2(output.stream()).ok()?;
        match body {
            Expr::Lit(_) | Expr::Macro(_) => Some(self.expr(&body, ValueUsage::MOVED)),
            _ => None,
        }
    }

    /// Evaluates `query!` or one of its variants.
    fn query_macro(&mut self, name: &str, call: &syn::Macro, span: Span) -> Option<RustValue> {
        let mut row_type = RustType::Unknown;
        let parser = |input: ParseStream<'_>| {
            if name.contains("_as") {
                row_type = self.read_type(&input.parse()?);
                input.parse::<Token![,]>()?;
            }
            Punctuated::<Expr, Token![,]>::parse_terminated(input)
        };
        let mut arguments = parser.parse2(call.tokens.clone()).ok()?.into_iter();
        // The text may be several literals with `+` between them.
        let mut pieces = Vec::new();
        let mut rest = arguments.next()?;
        while let Expr::Binary(sum) = rest {
            pieces.insert(0, self.expr(&sum.right, ValueUsage::BORROWED));
            rest = *sum.left;
        }
        pieces.insert(0, self.expr(&rest, ValueUsage::BORROWED));
        let mut sql = joined(&pieces, 1);
        if name.contains("_file") {
            let folder = self.scope.place.folder.clone();
            sql = sql.and_then(|path| self.file_text(&folder, &path));
        }
        let decoding = if name.contains("_scalar") { Decoding::Scalar } else { Decoding::Record };
        let query = self.query(&sql.unwrap_or(RustValue::Unknown), span);
        let mut query = decoded_as(&query, decoding, &row_type);
        for argument in arguments {
            let value = match &argument {
                // sqlx takes `as _` to mean "do not check the type", and converts nothing.
                Expr::Cast(cast) if matches!(*cast.ty, syn::Type::Infer(_)) => &cast.expr,
                other => other,
            };
            let value = self.expr(value, ValueUsage::BORROWED);
            query = self.bind(&query, &value);
        }
        Some(query)
    }
}
