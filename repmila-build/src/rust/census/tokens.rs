//! Reads Rust's tokens, leaving out attributes, lifetimes and test code, and has ways to cut them
//! up.

use std::rc::Rc;

use proc_macro2::{Delimiter, Spacing, Span, TokenStream, TokenTree};

use crate::base::limits;

pub(super) type Tokens = Rc<[Token]>;

#[derive(Clone)]
pub(super) struct Token {
    pub kind: TokenKind,
    pub span: Span,
}

#[derive(Clone)]
pub(super) enum TokenKind {
    /// A name or keyword. A macro's variable keeps its `$`.
    Word(Rc<str>),
    Mark(Rc<str>),
    /// The value of a string literal.
    Text(Rc<str>),
    /// Any other literal, as it is written.
    Literal(Rc<str>),
    Group(Delimiter, Tokens),
    /// The value of a `#[path]` attribute.
    ModulePath(Rc<str>),
    /// `#[transaction(on = …)]`, whose function is called without its `tx`.
    OwnPool,
}

/// Whether two marks would mean something else if they were read apart.
fn is_pair(first: char, second: char) -> bool {
    matches!(
        (first, second),
        (':', ':') | ('=' | '-', '>') | ('=' | '!' | '<', '=') | ('&', '&') | ('.', '.')
    )
}

impl Token {
    /// Whether the token is this word or mark.
    pub fn is(&self, text: &str) -> bool {
        matches!(&self.kind, TokenKind::Word(own) | TokenKind::Mark(own) if **own == *text)
    }

    pub fn is_any(&self, texts: &[&str]) -> bool {
        matches!(&self.kind, TokenKind::Word(own) | TokenKind::Mark(own) if texts.contains(&&**own))
    }

    pub fn word(&self) -> Option<&Rc<str>> {
        if let TokenKind::Word(word) = &self.kind { Some(word) } else { None }
    }

    pub fn text(&self) -> Option<&Rc<str>> {
        if let TokenKind::Text(text) = &self.kind { Some(text) } else { None }
    }

    pub fn group(&self) -> Option<&Tokens> {
        if let TokenKind::Group(_, inner) = &self.kind { Some(inner) } else { None }
    }

    pub fn braces(&self) -> Option<&Tokens> {
        if let TokenKind::Group(Delimiter::Brace, inner) = &self.kind { Some(inner) } else { None }
    }

    pub fn parentheses(&self) -> Option<&Tokens> {
        if let TokenKind::Group(Delimiter::Parenthesis, inner) = &self.kind {
            Some(inner)
        } else {
            None
        }
    }
}

/// The place where brackets nest beyond the limit.
pub(super) struct TooDeep(pub Span);

pub(super) fn read(stream: TokenStream, depth: usize) -> Result<Tokens, TooDeep> {
    let trees: Vec<_> = stream.into_iter().collect();
    let mut rest = trees.as_slice();
    let mut tokens = Vec::new();
    while let [first, after @ ..] = rest {
        rest = after;
        let kind = match (first, after) {
            (
                TokenTree::Punct(mark),
                [TokenTree::Punct(bang), TokenTree::Group(inner), after @ ..],
            ) if mark.as_char() == '#' && bang.as_char() == '!' => {
                if marks_test(&read(inner.stream(), depth + 1)?) {
                    return Ok(Tokens::default());
                }
                rest = after;
                continue;
            }
            (TokenTree::Punct(mark), [TokenTree::Group(outer), after @ ..])
                if mark.as_char() == '#' && outer.delimiter() == Delimiter::Bracket =>
            {
                // Most attributes are doc comments, which are not worth reading.
                if outer
                    .stream()
                    .into_iter()
                    .next()
                    .is_some_and(|name| matches!(name, TokenTree::Ident(name) if name == "doc"))
                {
                    rest = after;
                    continue;
                }
                let attribute = read(outer.stream(), depth + 1)?;
                rest = if marks_test(&attribute) { after_attributed(after) } else { after };
                match module_path(&attribute) {
                    Some(path) => TokenKind::ModulePath(path),
                    None if gives_own_pool(&attribute) => TokenKind::OwnPool,
                    None => continue,
                }
            }
            (TokenTree::Punct(mark), [TokenTree::Ident(_), after @ ..])
                if mark.as_char() == '\'' =>
            {
                rest = after;
                continue;
            }
            (TokenTree::Punct(mark), [TokenTree::Ident(name), after @ ..])
                if mark.as_char() == '$' =>
            {
                rest = after;
                TokenKind::Word(if name == "crate" {
                    "crate".into()
                } else {
                    format!("${name}").into()
                })
            }
            (TokenTree::Punct(mark), _) => {
                let mut text = String::from(mark.as_char());
                if let (Spacing::Joint, [TokenTree::Punct(next), after @ ..]) =
                    (mark.spacing(), after)
                    && is_pair(mark.as_char(), next.as_char())
                {
                    text.push(next.as_char());
                    rest = after;
                }
                TokenKind::Mark(text.into())
            }
            (TokenTree::Ident(name), _) => {
                let name = name.to_string();
                TokenKind::Word(name.strip_prefix("r#").unwrap_or(&name).into())
            }
            (TokenTree::Literal(literal), _) => match syn::Lit::new(literal.clone()) {
                syn::Lit::Str(text) => TokenKind::Text(text.value().into()),
                _ => TokenKind::Literal(literal.to_string().into()),
            },
            (TokenTree::Group(group), _) if depth > limits::NESTING => {
                return Err(TooDeep(group.span()));
            }
            (TokenTree::Group(group), _) => {
                TokenKind::Group(group.delimiter(), read(group.stream(), depth + 1)?)
            }
        };
        tokens.push(Token { kind, span: first.span() });
    }
    Ok(tokens.into())
}

fn gives_own_pool(attribute: &[Token]) -> bool {
    let [.., name, options] = attribute else { return false };
    let has_on =
        |options: &Tokens| options.windows(2).any(|pair| pair[0].is("on") && pair[1].is("="));
    name.is("transaction") && options.parentheses().is_some_and(has_on)
}

/// Whether what has this attribute is compiled for tests alone.
fn marks_test(attribute: &[Token]) -> bool {
    match attribute {
        [name, condition] if name.is("cfg") => condition.group().is_some_and(|c| needs_test(c)),
        _ => {
            let path =
                attribute.iter().take_while(|token| token.word().is_some() || token.is("::"));
            path.last().is_some_and(|name| name.is_any(&["test", "rstest", "bench"]))
        }
    }
}

fn needs_test(condition: &[Token]) -> bool {
    match condition {
        [name] => name.is("test"),
        [name, Token { kind: TokenKind::Group(_, inner), .. }] if name.is("all") => {
            split(inner).into_iter().any(needs_test)
        }
        _ => false,
    }
}

/// The value of `path = "…"`, also from inside `cfg_attr`.
fn module_path(attribute: &[Token]) -> Option<Rc<str>> {
    match attribute {
        [name, _, value] if name.is("path") => value.text().cloned(),
        [name, inner] if name.is("cfg_attr") => {
            let parts = split(inner.group()?);
            let (condition, attributes) = parts.split_first()?;
            if needs_test(condition) {
                return None;
            }
            attributes.iter().find_map(|attribute| module_path(attribute))
        }
        _ => None,
    }
}

/// What follows the item, statement, field or match arm at the start of `trees`.
fn after_attributed(trees: &[TokenTree]) -> &[TokenTree] {
    let mut ends_at_comma = true;
    let mut ends_at_braces = true;
    for (position, tree) in trees.iter().enumerate() {
        let ends = match tree {
            TokenTree::Ident(word) => {
                if ["fn", "impl", "struct", "enum", "trait"].iter().any(|keyword| word == keyword) {
                    ends_at_comma = false;
                }
                false
            }
            TokenTree::Punct(mark) if mark.as_char() == ';' => true,
            TokenTree::Punct(mark) => mark.as_char() == ',' && ends_at_comma,
            TokenTree::Group(group) => group.delimiter() == Delimiter::Brace && ends_at_braces,
            TokenTree::Literal(_) => false,
        };
        if ends {
            return &trees[position + 1..];
        }
        // A `let`, `static` or `const` runs to its semicolon, whatever commas and braces it has.
        // `const fn` and `if let` do not.
        if let [TokenTree::Ident(word), TokenTree::Ident(next), ..] = &trees[position..]
            && ends_at_comma
            && (word == "let" || word == "static" || word == "const" && next != "fn")
            && !matches!(&trees[..position], [.., TokenTree::Ident(before)] if before == "if")
        {
            ends_at_comma = false;
            ends_at_braces = false;
        }
    }
    &[]
}

/// The position of the first of these words or marks, or else the end.
pub(super) fn find(tokens: &[Token], texts: &[&str]) -> usize {
    tokens.iter().position(|token| token.is_any(texts)).unwrap_or(tokens.len())
}

/// The position of the first group in braces, or else the end.
pub(super) fn find_braces(tokens: &[Token]) -> usize {
    tokens.iter().position(|token| token.braces().is_some()).unwrap_or(tokens.len())
}

/// Like [`find`], for tokens in which `<` and `>` are brackets.
pub(super) fn find_in_type(tokens: &[Token], texts: &[&str]) -> usize {
    let mut position = 0;
    while position < tokens.len() && !tokens[position].is_any(texts) {
        position += angle_length(&tokens[position..]).max(1);
    }
    position
}

/// The length of the `<…>` at the start, or 0 if there is none.
pub(super) fn angle_length(tokens: &[Token]) -> usize {
    let mut depth = 0;
    for (position, token) in tokens.iter().enumerate() {
        depth += i32::from(token.is("<")) - i32::from(token.is(">"));
        if depth <= 0 {
            return if position == 0 { 0 } else { position + 1 };
        }
    }
    0
}

/// The parts of a list of parameters, fields or types.
pub(super) fn split(mut tokens: &[Token]) -> Vec<&[Token]> {
    let mut parts = Vec::new();
    while !tokens.is_empty() {
        let end = find_in_type(tokens, &[","]);
        parts.push(&tokens[..end]);
        tokens = after(tokens, end);
    }
    parts
}

/// The arguments of a call. Here `<` is a bracket only after `::`, and a closure has commas of its own.
pub(super) fn arguments(tokens: &[Token]) -> Vec<&[Token]> {
    let mut parts = Vec::new();
    let mut start = 0;
    let mut position = 0;
    while let Some(token) = tokens.get(position) {
        let before = tokens[start..position].last();
        let opens_closure = token.is("|")
            && before.is_none_or(|before| before.is_any(&["move", "async", "&", ":"]));
        if opens_closure {
            position += 1 + find(&tokens[position + 1..], &["|"]);
        } else if token.is("::") {
            position += angle_length(&tokens[position + 1..]);
        } else if token.is(",") {
            parts.push(&tokens[start..position]);
            start = position + 1;
        }
        position += 1;
    }
    if start < tokens.len() {
        parts.push(&tokens[start..]);
    }
    parts
}

/// The tokens after the one at `position`, which may be the end.
pub(super) fn after(tokens: &[Token], position: usize) -> &[Token] {
    tokens.get(position + 1..).unwrap_or_default()
}

/// A path such as `a::b::<T>::c`.
pub(super) struct TokenPath {
    pub segments: Vec<Rc<str>>,
    /// How many tokens the path has.
    pub length: usize,
}

/// The path at the start of `tokens`. It has no segments if they do not start with a word.
pub(super) fn path(tokens: &[Token]) -> TokenPath {
    let mut path = TokenPath { segments: Vec::new(), length: 0 };
    let mut position = 0;
    while let Some(word) = tokens.get(position).and_then(Token::word) {
        path.segments.push(word.clone());
        path.length = position + 1;
        let continues = |length: usize| tokens.get(length).is_some_and(|next| next.is("::"));
        if continues(path.length) && angle_length(after(tokens, path.length)) > 0 {
            path.length += 1 + angle_length(after(tokens, path.length));
        }
        if !continues(path.length) {
            break;
        }
        position = path.length + 1;
    }
    path
}

/// Calls `visit` with these tokens, and with those of each group in them at any depth.
pub(super) fn each_level(tokens: &[Token], visit: &mut impl FnMut(&[Token])) {
    visit(tokens);
    for inner in tokens.iter().filter_map(Token::group) {
        each_level(inner, visit);
    }
}
