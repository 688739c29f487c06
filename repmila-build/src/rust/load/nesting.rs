//! Refuses source that would exhaust the stack of the parser, before it is parsed.

use std::iter::Peekable;

use proc_macro2::{Delimiter, Span, TokenStream, TokenTree, token_stream};

use crate::base::limits;

/// The tokens between one pair of brackets. A chain is a run of them with no `;` or `,` between,
/// and the parser may go one level deeper for each token of a chain.
struct Brackets {
    tokens: Peekable<token_stream::IntoIter>,
    /// The total length of the chains that these brackets stand in.
    outside: usize,
    /// How many `<` and `|` may still be open. They nest without brackets, and across commas.
    open: usize,
    /// The number of tokens in the current chain.
    length: usize,
    /// The last token, if it was a punctuation mark.
    previous: Option<char>,
    /// The last two tokens were `=>`.
    after_arrow: bool,
}

impl Brackets {
    fn new(tokens: TokenStream, outside: usize) -> Self {
        let tokens = tokens.into_iter().peekable();
        Self { tokens, outside, open: 0, length: 0, previous: None, after_arrow: false }
    }

    fn depth(&self) -> usize {
        self.outside + self.length
    }

    fn start_anew(&mut self) {
        self.open = 0;
        self.length = 0;
    }

    /// Ends the chain if `token` ends an item, a statement, an arm or an element of a list.
    fn pass(&mut self, token: &TokenTree) {
        let mark = match token {
            TokenTree::Punct(mark) => Some(mark.as_char()),
            _ => None,
        };
        let previous = std::mem::replace(&mut self.previous, mark);
        let is_arrow = previous == Some('=') && mark == Some('>');
        let after_arrow = std::mem::replace(&mut self.after_arrow, is_arrow);
        match (token, mark) {
            (_, Some(';')) => self.start_anew(),
            (_, Some('>')) if is_arrow => self.start_anew(),
            (_, Some(',')) => self.length = self.open,
            (_, Some('<' | '|')) => self.open += 1,
            (_, Some('>')) if previous != Some('-') => self.open = self.open.saturating_sub(1),
            (TokenTree::Group(group), _) => match group.delimiter() {
                Delimiter::Brace if after_arrow || self.next_starts_anew() => self.start_anew(),
                // Attributes do not nest, so they add nothing to the chain. Otherwise a long doc
                // comment, of which each line is an attribute, would be refused.
                Delimiter::Bracket if previous == Some('#') => self.forgive(2),
                Delimiter::Bracket if previous == Some('!') && self.next_is('#') => self.forgive(3),
                _ => {}
            },
            _ => {}
        }
    }

    /// Takes the last few tokens out of the count.
    fn forgive(&mut self, tokens: usize) {
        self.length = self.length.saturating_sub(tokens);
    }

    fn next_is(&mut self, expected: char) -> bool {
        matches!(self.tokens.peek(), Some(TokenTree::Punct(mark)) if mark.as_char() == expected)
    }

    /// Whether the next token, coming after a closing brace, cannot go on with the same expression.
    fn next_starts_anew(&mut self) -> bool {
        match self.tokens.peek() {
            Some(TokenTree::Ident(word)) => word != "else" && word != "as" && word != "in",
            Some(TokenTree::Punct(mark)) => ['#', '\''].contains(&mark.as_char()),
            Some(TokenTree::Group(group)) => group.delimiter() == Delimiter::Brace,
            Some(TokenTree::Literal(_)) | None => true,
        }
    }
}

/// The first token at which brackets nest too deep or a chain is too long, if there is one.
pub(super) fn beyond_limits(tokens: TokenStream) -> Option<Span> {
    let mut levels = vec![Brackets::new(tokens, 0)];
    while let Some(level) = levels.last_mut() {
        let Some(token) = level.tokens.next() else {
            levels.pop();
            continue;
        };
        level.length += 1;
        let depth = level.depth();
        level.pass(&token);
        if let TokenTree::Group(group) = &token {
            levels.push(Brackets::new(group.stream(), depth));
        }
        if depth > limits::CHAIN || levels.len() > limits::NESTING {
            return Some(token.span());
        }
    }
    None
}
