//! Questions about the tokens of macro calls and macro rules, which cannot be parsed as Rust.

use std::collections::HashSet;

use proc_macro2::{Span, TokenStream, TokenTree};

use super::resolve::PathTarget;
use super::syntax::{Mentions, name};
use super::{ItemPlace, Program};

impl Program {
    /// Whether a call of the macro at `path` means one of the program's `macro_rules!`.
    pub(super) fn is_own_macro(&self, place: &ItemPlace, path: &[String]) -> bool {
        let names_a_crate =
            |target: &PathTarget| matches!(target, PathTarget::External(path) if path.len() > 1);
        path.last().is_some_and(|name| self.macros.contains_key(name))
            && !self.resolve(place, path).iter().any(names_a_crate)
    }

    /// The rules of one of the program's macros, followed by those of every macro that they may
    /// call.
    pub(super) fn rules_used_by(&self, name: &str) -> TokenStream {
        let mut rules = TokenStream::new();
        let mut seen = HashSet::from([name.to_owned()]);
        let mut pending = vec![name.to_owned()];
        while let Some(name) = pending.pop() {
            let Some(own) = self.macros.get(&name) else { continue };
            rules.extend(own.clone());
            pending.extend(words_in(own).into_iter().filter(|word| seen.insert(word.clone())));
        }
        rules
    }
}

/// Every identifier in the tokens.
pub(super) fn words_in(tokens: &TokenStream) -> HashSet<String> {
    Mentions::of(|mentions| mentions.tokens(tokens.clone()))
}

fn is_mark(token: Option<&TokenTree>, expected: char) -> bool {
    matches!(token, Some(TokenTree::Punct(mark)) if mark.as_char() == expected)
}

/// The places in the tokens where a path starts with `sqlx::query`.
pub(super) fn queries_in(tokens: TokenStream) -> Vec<Span> {
    let tokens: Vec<_> = tokens.into_iter().collect();
    let mut found = Vec::new();
    for position in 0..tokens.len() {
        match &tokens[position..] {
            [TokenTree::Ident(krate), _, _, TokenTree::Ident(item), ..]
                if krate == "sqlx" && name(item).starts_with("query") =>
            {
                found.push(krate.span());
            }
            [TokenTree::Group(group), ..] => found.extend(queries_in(group.stream())),
            _ => {}
        }
    }
    found
}

/// The identifiers in the tokens that may be variables. The name in `.field` or in `name = value`
/// is none.
pub(super) fn operands_in(tokens: TokenStream) -> HashSet<String> {
    let tokens: Vec<_> = tokens.into_iter().collect();
    let mut found = HashSet::new();
    for (position, token) in tokens.iter().enumerate() {
        let before = |distance: usize| tokens.get(position.checked_sub(distance)?);
        let after = |distance: usize| tokens.get(position + distance);
        let is_field = is_mark(before(1), '.') && !is_mark(before(2), '.');
        let is_label = is_mark(after(1), '=') && !is_mark(after(2), '=');
        match token {
            TokenTree::Ident(ident) if !is_field && !is_label => {
                found.insert(name(ident));
            }
            TokenTree::Group(group) => found.extend(operands_in(group.stream())),
            _ => {}
        }
    }
    found
}

/// Whether the tokens have a `return` of something other than `Err(…)`.
pub(super) fn may_return_ok(tokens: TokenStream) -> bool {
    let tokens: Vec<_> = tokens.into_iter().collect();
    let is_in_path = |token: &&TokenTree| {
        matches!(token, TokenTree::Ident(_))
            || is_mark(Some(token), ':')
            || is_mark(Some(token), '$')
    };
    tokens.iter().enumerate().any(|(position, token)| match token {
        TokenTree::Ident(word) if word == "return" => {
            let path = tokens[position + 1..].iter().take_while(is_in_path);
            path.last().is_none_or(|last| last.to_string() != "Err")
        }
        TokenTree::Group(group) => may_return_ok(group.stream()),
        _ => false,
    })
}

/// The path of each macro that the tokens call, such as `["util", "hit"]` for `util::hit!(…)`.
pub(super) fn macros_called_in(tokens: TokenStream) -> Vec<Vec<String>> {
    const KEYWORDS: [&str; 6] = ["if", "while", "match", "return", "break", "in"];
    let tokens: Vec<_> = tokens.into_iter().collect();
    let mut found = Vec::new();
    let mut path = Vec::new();
    for (position, token) in tokens.iter().enumerate() {
        let rest = &tokens[position + 1..];
        match token {
            TokenTree::Ident(word) if !KEYWORDS.contains(&name(word).as_str()) => {
                path.push(name(word));
                if is_mark(rest.first(), '!') && matches!(rest.get(1), Some(TokenTree::Group(_))) {
                    found.push(path.clone());
                }
                if !is_mark(rest.first(), ':') || !is_mark(rest.get(1), ':') {
                    path.clear();
                }
            }
            TokenTree::Punct(mark) if mark.as_char() == ':' => {}
            TokenTree::Group(group) => {
                path.clear();
                found.extend(macros_called_in(group.stream()));
            }
            _ => path.clear(),
        }
    }
    found
}
