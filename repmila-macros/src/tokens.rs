//! Compares token streams and finds places in them.

use proc_macro2::{Delimiter, Ident, Span, TokenStream, TokenTree};
use syn::parse::{ParseStream, Parser};
use syn::{Attribute, Lit, Visibility};

/// A place in a source file, counted as the build step counts it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct LineColumn {
    /// The first line is 1.
    pub line: usize,
    /// The first column is 0.
    pub column: usize,
}

impl LineColumn {
    /// Returns `None` where the compiler does not say where a token is, as in rust-analyzer.
    pub fn of(span: Span) -> Option<Self> {
        // This `unwrap` only converts to the compiler's type of span, which a macro always has.
        let span = span.unwrap();
        span.local_file()?;
        Some(Self { line: span.line(), column: span.column().checked_sub(1)? })
    }
}

/// Writes tokens in a form that is the same whether the compiler or the build step read them.
///
/// The two differ in spacing, in invisible groups, and in how they quote doc comments.
pub fn spelling(tokens: TokenStream) -> Vec<String> {
    let spell = |token| match token {
        TokenTree::Group(group) => {
            let inside = spelling(group.stream());
            match group.delimiter() {
                Delimiter::None => inside,
                delimiter => {
                    [vec![format!("<{delimiter:?}>")], inside, vec!["</>".into()]].concat()
                }
            }
        }
        TokenTree::Literal(literal) => match Lit::new(literal.clone()) {
            Lit::Str(text) => vec![format!("\"{}", text.value())],
            _ => vec![literal.to_string()],
        },
        other => vec![other.to_string()],
    };
    tokens.into_iter().flat_map(spell).collect()
}

/// Drops the attributes and the visibility from the start of a function.
pub fn from_signature_on(item: TokenStream) -> syn::Result<TokenStream> {
    let rest = |input: ParseStream| {
        input.call(Attribute::parse_outer)?;
        input.parse::<Visibility>()?;
        input.parse()
    };
    rest.parse2(item)
}

/// The first of the tokens, at any depth, that is this name.
pub fn first_name(tokens: TokenStream, name: &Ident) -> Option<Ident> {
    tokens.into_iter().find_map(|token| match token {
        TokenTree::Ident(own) if own == *name => Some(own),
        TokenTree::Group(group) => first_name(group.stream(), name),
        _ => None,
    })
}

/// Whether the tokens may use the variable with this name, also from inside a format string.
pub fn may_use(tokens: TokenStream, name: &Ident) -> bool {
    let name = name.to_string();
    let in_format_string =
        |word: &String| word.starts_with('"') && word.contains(&format!("{{{name}"));
    spelling(tokens).iter().any(|word| *word == name || in_format_string(word))
}

/// Finds the last token that starts at or before `target`.
///
/// Returns `None` if `target` is before the first token, or on a line after the last.
pub fn at_or_before(tokens: TokenStream, target: LineColumn) -> Option<Span> {
    let mut spans = Vec::new();
    collect_spans(tokens, &mut spans);
    let mut placed: Vec<_> =
        spans.into_iter().filter_map(|span| Some((LineColumn::of(span)?, span))).collect();
    if placed.iter().all(|(start, _)| start.line < target.line) {
        return None;
    }
    placed.retain(|(start, _)| *start <= target);
    placed.into_iter().max_by_key(|(start, _)| *start).map(|(_, span)| span)
}

fn collect_spans(tokens: TokenStream, spans: &mut Vec<Span>) {
    for token in tokens {
        match token {
            TokenTree::Group(group) => {
                spans.push(group.span_open());
                collect_spans(group.stream(), spans);
                spans.push(group.span_close());
            }
            other => spans.push(other.span()),
        }
    }
}
