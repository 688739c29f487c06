//! Finds the expressions in the calls of well-known macros whose arguments are not plain Rust.

use proc_macro2::{Delimiter, Group, Spacing, TokenStream, TokenTree};
use syn::parse::{ParseStream, Parser};
use syn::{Expr, Pat, Token};

fn is_mark(token: &TokenTree, marks: &str) -> bool {
    matches!(token, TokenTree::Punct(mark) if marks.contains(mark.as_char()))
}

/// The lists of tokens between the commas and semicolons.
fn pieces(tokens: TokenStream) -> Vec<Vec<TokenTree>> {
    let tokens: Vec<_> = tokens.into_iter().collect();
    let pieces = tokens.split(|token| is_mark(token, ",;"));
    pieces.filter(|piece| !piece.is_empty()).map(<[_]>::to_vec).collect()
}

fn expression(tokens: &[TokenTree]) -> Option<Expr> {
    syn::parse2(tokens.iter().cloned().collect()).ok()
}

/// What follows a leading `name =`, `a.b =`, `"name":` or `target:`.
fn without_label(piece: &[TokenTree]) -> &[TokenTree] {
    let is_in_name = |token: &&TokenTree| {
        matches!(token, TokenTree::Ident(_) | TokenTree::Literal(_)) || is_mark(token, ".")
    };
    let length = piece.iter().take_while(is_in_name).count();
    match &piece[length..] {
        // `==` and `::` belong to an expression.
        [TokenTree::Punct(mark), next, ..]
            if mark.spacing() == Spacing::Joint && is_mark(next, "=:") =>
        {
            piece
        }
        [mark, rest @ ..] if length > 0 && is_mark(mark, "=:") => rest,
        _ => piece,
    }
}

/// The values in a call such as `info!(target: "app", %id, user.name = ?name, "saved {}", count)`.
pub(super) fn logged_values(tokens: TokenStream) -> Option<Vec<Expr>> {
    let value = |piece: &Vec<TokenTree>| match without_label(piece) {
        [sigil, value @ ..] if is_mark(sigil, "%?") => expression(value),
        value => expression(value),
    };
    pieces(tokens).iter().map(value).collect()
}

/// The values in a call such as `json!({ "id": id, "tags": [first, second] })`.
pub(super) fn json_values(tokens: TokenStream) -> Option<Vec<Expr>> {
    let mut values = Vec::new();
    for piece in pieces(tokens) {
        match without_label(&piece) {
            [TokenTree::Group(group)]
                if matches!(group.delimiter(), Delimiter::Brace | Delimiter::Bracket) =>
            {
                values.extend(json_values(group.stream())?);
            }
            value => values.push(expression(value)?),
        }
    }
    Some(values)
}

/// The two arguments of a call of `matches!` that has no guard.
pub(super) fn matched_and_pattern(tokens: TokenStream) -> Option<(Expr, Pat)> {
    let parser = |input: ParseStream<'_>| {
        let matched = input.parse()?;
        input.parse::<Token![,]>()?;
        let pattern = Pat::parse_multi_with_leading_vert(input)?;
        input.parse::<Option<Token![,]>>()?;
        Ok((matched, pattern))
    };
    parser.parse2(tokens).ok()
}

/// The `match` that a call of `matches!` stands for.
pub(super) fn as_match(tokens: TokenStream) -> Option<Expr> {
    let parser = |input: ParseStream<'_>| {
        let matched: Expr = input.parse()?;
        input.parse::<Token![,]>()?;
        Ok((matched, input.parse::<TokenStream>()?))
    };
    let (matched, rest) = parser.parse2(tokens).ok()?;
    let mut arms: Vec<_> = rest.into_iter().collect();
    arms.pop_if(|last| is_mark(last, ","));
    arms.extend("=> true, _ => false".parse::<TokenStream>().ok()?);
    let mut whole: TokenStream = "match ()".parse().ok()?;
    whole.extend([TokenTree::Group(Group::new(Delimiter::Brace, arms.into_iter().collect()))]);
    let matching: syn::ExprMatch = syn::parse2(whole).ok()?;
    Some(Expr::Match(syn::ExprMatch { expr: Box::new(matched), ..matching }))
}
