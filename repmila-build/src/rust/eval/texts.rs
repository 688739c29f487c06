//! SQL that is put together from constant texts, or read from a file.

use std::path::Path;

use syn::Expr;

use super::{Evaluator, ValueUsage};
use crate::base::{limits, normal};
use crate::rust::value::RustValue;

/// The pieces as one text. One piece may be a choice among texts, and then so is the result. With
/// two different choices it gives `None`, since they may depend on each other and not every pair
/// need be valid SQL.
pub(super) fn joined(pieces: &[RustValue]) -> Option<RustValue> {
    let choice = pieces.iter().find(|piece| piece.alternatives().len() > 1);
    let Some(choice) = choice else {
        let text = concatenated(pieces)?;
        let is_exact = !pieces.iter().any(|piece| matches!(piece, RustValue::OneOf(..)));
        return Some(if is_exact { text } else { text.doubted() });
    };
    let is_choice = |piece: &RustValue| {
        std::ptr::eq(piece, choice) || (choice.key().is_some() && piece.key() == choice.key())
    };
    let texts = choice.alternatives().iter().map(|chosen| {
        let chosen_pieces =
            pieces.iter().map(|piece| if is_choice(piece) { chosen } else { piece });
        concatenated(chosen_pieces)
    });
    Some(RustValue::OneOf(texts.collect::<Option<_>>()?, None))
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

    /// The result of `format!` with these arguments, if all that it inserts is constant text.
    pub(super) fn formatted(&mut self, arguments: &[RustValue]) -> Option<RustValue> {
        let (RustValue::Text(template), rest) = arguments.split_first()? else { return None };
        let mut template = &**template;
        let mut positional = rest.iter();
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
            let (name, after_name) = after.split_once('}')?;
            pieces.push(match name {
                "" => positional.next()?.clone(),
                _ => self.expr(&Expr::Path(syn::parse_str(name).ok()?), ValueUsage::BORROWED),
            });
            template = after_name;
        }
        pieces.push(RustValue::Text(template.into()));
        if pieces.iter().all(RustValue::is_constant_text) { joined(&pieces) } else { None }
    }
}
