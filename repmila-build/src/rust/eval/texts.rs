//! SQL that is put together from constant texts, or read from a file.

use std::path::Path;

use syn::punctuated::Punctuated;
use syn::{Expr, Token};

use super::{Evaluator, ValueUsage};
use crate::base::{limits, normal};
use crate::rust::syntax::plain_name;
use crate::rust::trace::PathEvent;
use crate::rust::value::RustValue;

/// How many different choices one `format!` may hold, such as a column and a direction to sort by.
const MOST_CHOICES: usize = 4;

struct FormatArgument {
    name: Option<String>,
    value: RustValue,
}

/// The pieces as one text. A piece may be a choice among texts, and then so is the result. It gives `None` if there are
/// more than `most_choices` different choices.
pub(super) fn joined(pieces: &[RustValue], most_choices: usize) -> Option<RustValue> {
    let Some(choice) = pieces.iter().find(|piece| piece.alternatives().len() > 1) else {
        let text = concatenated(pieces)?;
        let is_exact = !pieces.iter().any(|piece| matches!(piece, RustValue::OneOf(..)));
        return Some(if is_exact { text } else { text.doubted() });
    };
    let is_choice = |piece: &RustValue| {
        std::ptr::eq(piece, choice) || (choice.key().is_some() && piece.key() == choice.key())
    };
    let mut texts = Vec::new();
    for chosen in choice.alternatives() {
        let with_chosen = pieces.iter().map(|piece| if is_choice(piece) { chosen } else { piece });
        let whole =
            joined(&with_chosen.cloned().collect::<Vec<_>>(), most_choices.checked_sub(1)?)?;
        texts.extend(whole.alternatives().iter().cloned());
        if texts.len() > limits::CHOICES {
            return None;
        }
    }
    Some(RustValue::OneOf(texts.into(), None))
}

/// The text that `indoc!` makes of a string literal. It takes the indentation from the literal as it is written.
pub(super) fn unindented(literal: &syn::LitStr) -> Option<RustValue> {
    let written = literal.token().to_string().replace("\r\n", "\n");
    let (opening, rest) = written.split_once('"')?;
    let (content, closing) = rest.rsplit_once('"')?;
    let unindented = format!("{opening}\"{}\"{closing}", unindent::unindent(content));
    Some(RustValue::Text(syn::parse_str::<syn::LitStr>(&unindented).ok()?.value().into()))
}

/// The pieces as one text, if each is a single text or an integer literal.
fn concatenated<'a>(pieces: impl IntoIterator<Item = &'a RustValue>) -> Option<RustValue> {
    let mut whole = String::new();
    for piece in pieces {
        match piece.text() {
            Some(text) => whole.push_str(text),
            None => whole.push_str(&piece.number()?.to_string()),
        }
        if whole.len() as u64 > limits::FILE_SIZE {
            return None;
        }
    }
    Some(RustValue::Text(whole.into()))
}

impl Evaluator<'_> {
    pub(super) fn file_text(&mut self, folder: &Path, path: &RustValue) -> Option<RustValue> {
        let text = self.files.read_verbatim(&normal(&folder.join(path.text()?))).ok()?;
        Some(RustValue::Text(text.into()))
    }

    /// The result of `format!` with this template, if all that it inserts is constant.
    fn formatted(
        &mut self,
        template: &RustValue,
        arguments: &[FormatArgument],
    ) -> Option<RustValue> {
        let RustValue::Text(template) = template else { return None };
        let mut template = &**template;
        let mut in_order = arguments.iter();
        let mut pieces = Vec::new();
        while let Some(at) = template.find(['{', '}']) {
            let (before, from_brace) = template.split_at(at);
            let (brace, after) = from_brace.split_at(1);
            pieces.push(RustValue::Text(before.into()));
            if let Some(after_escape) = after.strip_prefix(brace) {
                pieces.push(RustValue::Text(brace.into()));
                template = after_escape;
                continue;
            }
            let (hole, after_hole) = after.split_once('}')?;
            let named = arguments.iter().find(|argument| argument.name.as_deref() == Some(hole));
            pieces.push(match (named, hole.parse::<usize>()) {
                _ if hole.is_empty() => in_order.next()?.value.clone(),
                (Some(argument), _) => argument.value.clone(),
                (None, Ok(position)) if self.reads_all_texts => {
                    arguments.get(position)?.value.clone()
                }
                _ => self.expr(&Expr::Path(syn::parse_str(hole).ok()?), ValueUsage::BORROWED),
            });
            template = after_hole;
        }
        pieces.push(RustValue::Text(template.into()));
        if self.reads_all_texts {
            return joined(&pieces, MOST_CHOICES);
        }
        let is_plain = pieces.iter().all(RustValue::is_constant_text)
            && arguments.iter().all(|argument| argument.name.is_none());
        if is_plain { joined(&pieces, 1) } else { None }
    }

    /// Evaluates `format!`, or a macro of another crate that takes the same arguments. The result is `None` unless it is
    /// constant.
    pub(super) fn format_macro(&mut self, name: &str, call: &syn::Macro) -> Option<RustValue> {
        let list = call.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated).ok()?;
        let mut list = list.iter();
        let template = match (name, list.next()?) {
            ("formatdoc", Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(text), .. })) => {
                unindented(text)
            }
            ("formatdoc", _) => None,
            (_, template) => Some(self.expr(template, ValueUsage::BORROWED)),
        };
        let mut arguments = Vec::new();
        for argument in list {
            let (name, value) = match argument {
                Expr::Assign(named) => (plain_name(&named.left), &*named.right),
                value => (None, value),
            };
            arguments.push(FormatArgument { name, value: self.expr(value, ValueUsage::BORROWED) });
        }
        self.emit(PathEvent::Risk);
        self.formatted(&template?, &arguments)
    }

    /// Evaluates `LazyLock::new(make)` in a `static`, if that makes a constant text.
    pub(super) fn lazy_text(&mut self, make: &Expr) -> Option<RustValue> {
        if !self.reads_all_texts || self.stack.constants.is_empty() {
            return None;
        }
        let RustValue::Closure(closure) = self.expr(make, ValueUsage::MOVED) else { return None };
        // A closure that may do anything else is left to be followed once, like any other.
        let is_plain =
            !closure.code.words.contains("await") && !closure.code.words.contains("query");
        is_plain
            .then(|| self.call_closure(&closure, &[], ValueUsage::MOVED))
            .filter(RustValue::is_constant_text)
    }
}
