//! Calls of macros: those that make text, those that make queries, and all others.

use std::collections::BTreeSet;
use std::path::Path;
use std::rc::Rc;

use super::calls::waits_for_futures;
use super::paths::in_sqlx;
use super::{Around, Scanner};
use crate::base::normal;
use crate::rust::census::tokens::{Token, TokenKind, arguments, each_level, find, path};
use crate::rust::census::types::{Fit, Type};
use crate::rust::census::{Certainty, ItemId, PLACEHOLDER, Referent, Stretch, Used, Within};

/// The macros whose strings are shown to people or compared, and are never sent.
const MESSAGES: [&str; 32] = [
    "anyhow",
    "assert",
    "assert_eq",
    "assert_ne",
    "bail",
    "compile_error",
    "debug",
    "debug_assert",
    "debug_assert_eq",
    "debug_span",
    "ensure",
    "eprint",
    "eprintln",
    "error",
    "error_span",
    "event",
    "eyre",
    "info",
    "info_span",
    "log",
    "matches",
    "panic",
    "print",
    "println",
    "span",
    "todo",
    "trace",
    "trace_span",
    "unimplemented",
    "unreachable",
    "warn",
    "warn_span",
];

impl Scanner<'_> {
    /// Scans a call of a macro, whose path starts at the token `first`.
    pub(super) fn macro_call(
        &mut self,
        path: &[Rc<str>],
        inner: &[Token],
        at: Stretch,
        first: &Token,
    ) -> Type {
        let Some(name) = path.last() else { return Type::unknown() };
        let definitions = self.index.resolve(self.item.context.scope, path);
        let of_sqlx = definitions.iter().filter_map(in_sqlx).find_map(<[_]>::last);
        let is_sqlx_by_path = definitions.iter().filter_map(in_sqlx).any(|path| path.len() > 1);
        if !is_sqlx_by_path && let Some(own) = self.index.macros.get(name) {
            let exact = |item: &_| Referent { item: *item, certainty: Certainty::Exact };
            let mut targets: Vec<_> = own.iter().map(exact).collect();
            let around = self.around_arguments(&at, self.any_sends(&targets));
            let passed = self.block_in(around, inner);
            targets.extend(self.methods_in_rules(own, inner, &passed));
            self.note(Used::Call(targets), at);
            return Type::unknown().with(&passed);
        }
        if let Some(name) = of_sqlx.filter(|name| name.starts_with("query")) {
            return self.query_macro(name, inner, at);
        }
        match &**name {
            "concat" | "include_str" => {
                let text = self.expansion(name, inner);
                self.note_text(&text, first);
                Type::default()
            }
            "format" | "format_args" | "write" | "writeln" => {
                self.captured_constants(inner);
                self.block(inner);
                Type::default()
            }
            "vec" => Type { fit: Fit::Collection, ..self.block(inner) },
            name if MESSAGES.contains(&name) => {
                self.block_in(Around { is_data: true, ..Around::default() }, inner);
                Type::default()
            }
            _ => {
                let start = self.locals.mark();
                self.branch_variables(inner);
                let mut around = self.around.clone();
                around.is_awaited |= waits_for_futures(name);
                let passed = self.block_in(around, inner);
                self.locals.restore(start);
                Type::unknown().with(&passed)
            }
        }
    }

    /// The methods that the rules of these macros call on what they are `passed`. Only the call has
    /// the receiver's type, and it may give the method's name too.
    fn methods_in_rules(&self, macros: &[ItemId], inner: &[Token], passed: &Type) -> Vec<Referent> {
        let mut names = BTreeSet::new();
        for id in macros {
            each_level(&self.index.items[id.0].body, &mut |tokens| {
                let after_dots = tokens.windows(2).filter(|pair| pair[0].is("."));
                names.extend(after_dots.filter_map(|pair| pair[1].word()).cloned());
            });
        }
        if names.iter().any(|name| name.starts_with('$')) {
            names.extend(inner.iter().filter_map(Token::word).cloned());
        }
        let receiver = Type { fit: Fit::Among, ..passed.clone() };
        names.iter().flat_map(|name| self.index.methods_of(&receiver, name)).collect()
    }

    /// Declares the `name` of each `name = future => handler`, as `select!` has them.
    fn branch_variables(&mut self, tokens: &[Token]) {
        if !tokens.iter().any(|token| token.is("=>")) {
            return;
        }
        for pair in tokens.windows(2).filter(|pair| pair[1].is("=")) {
            self.bind(&pair[..1], &Type::unknown());
        }
    }

    /// Notes the constants that a format string names, as `{TABLE}` does.
    fn captured_constants(&mut self, tokens: &[Token]) {
        let Some(token) = tokens.iter().find(|token| token.text().is_some()) else { return };
        let text = token.text().cloned().unwrap_or_default();
        for placeholder in text.split('{').skip(1) {
            let name = placeholder.split(['}', ':']).next().unwrap_or_default();
            let is_constant = name.starts_with(char::is_uppercase)
                && name.chars().all(|c| c.is_alphanumeric() || c == '_');
            if is_constant {
                self.block(&[Token { kind: TokenKind::Word(name.into()), span: token.span }]);
            }
        }
    }

    fn query_macro(&mut self, name: &str, inner: &[Token], at: Stretch) -> Type {
        let mut rest = inner;
        let mut row = Type::default();
        if name.contains("_as") {
            let end = find(rest, &[","]);
            row = self.index.written(&rest[..end], &self.item.context).derived();
            rest = rest.get(end + 1..).unwrap_or_default();
        }
        let (sql, values) = rest.split_at(find(rest, &[","]));
        let first_use = self.findings.uses.len();
        let within = Within { query: Some(at.clone()), sender: self.around.within.sender.clone() };
        let outer = std::mem::replace(&mut self.around, Around { within, ..Around::default() });
        let mut text: String = sql.split(|token| token.is("+")).map(|p| self.piece(p)).collect();
        if name.contains("_file") {
            text = self.file_text(&self.item.folder.join(text));
        }
        if let Some(first) = sql.first() {
            self.note_text(&text, first);
        }
        self.around = outer;
        self.note_query(sql, first_use, at);
        self.block_in(Around { is_data: true, ..Around::default() }, values);
        row
    }

    /// The text that `concat!` or `include_str!` gives.
    fn expansion(&mut self, name: &str, inner: &[Token]) -> String {
        let joined: String = arguments(inner).into_iter().map(|piece| self.piece(piece)).collect();
        if name == "concat" {
            return joined;
        }
        self.file_text(&self.item.file.with_file_name("").join(joined))
    }

    /// The text of one piece of a string that the compiler puts together, or the placeholder if it
    /// is not known.
    fn piece(&mut self, tokens: &[Token]) -> String {
        let name = path(tokens).segments.pop().unwrap_or_default();
        match (tokens, &*name) {
            ([Token { kind: TokenKind::Text(text) | TokenKind::Literal(text), .. }], _) => {
                text.to_string()
            }
            ([.., Token { kind: TokenKind::Group(_, inner), .. }], "concat" | "include_str") => {
                self.expansion(&name, inner)
            }
            ([.., Token { kind: TokenKind::Group(_, inner), .. }], "env")
                if inner.iter().filter_map(Token::text).any(|v| &**v == "CARGO_MANIFEST_DIR") =>
            {
                self.item.folder.to_string_lossy().into_owned()
            }
            _ => {
                self.block(tokens);
                PLACEHOLDER.to_owned()
            }
        }
    }

    /// The text of an included file. If the file cannot be read, as when a build script writes it,
    /// its whole text is unknown.
    fn file_text(&mut self, path: &Path) -> String {
        if path.to_string_lossy().contains(PLACEHOLDER) {
            return PLACEHOLDER.to_owned();
        }
        self.files.read_verbatim(&normal(path)).unwrap_or_else(|_| PLACEHOLDER.to_owned())
    }
}
