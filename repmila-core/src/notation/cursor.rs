//! Steps through the tokens of some notation.

use super::NotationError;
use super::lexer::{Token, tokens};

pub(super) type Parsed<T> = Result<T, NotationError>;

pub(super) struct Cursor {
    /// Each token, with its offset in the text.
    tokens: Vec<(usize, Token)>,
    position: usize,
}

impl Cursor {
    pub fn new(text: &str) -> Parsed<Self> {
        Ok(Self { tokens: tokens(text)?, position: 0 })
    }

    /// The next token.
    pub fn peek(&self) -> &Token {
        self.token_at(self.position)
    }

    /// Whether the token after the next one is a colon, as it is where a template's name comes next.
    pub fn is_at_template(&self) -> bool {
        *self.token_at(self.position + 1) == Token::Mark(':')
    }

    fn token_at(&self, position: usize) -> &Token {
        self.tokens.get(position).map_or(&Token::End, |(_, token)| token)
    }

    /// The offset of the next token in the text.
    pub fn offset(&self) -> usize {
        self.tokens.get(self.position).map_or(0, |(offset, _)| *offset)
    }

    /// The error that `what` should come next.
    pub fn expected(&self, what: &str) -> NotationError {
        let found = match self.peek() {
            Token::Word(name) | Token::Quoted(name) => format!("`{name}`"),
            Token::Mark(mark) => format!("`{mark}`"),
            Token::End => "the end of the text".to_owned(),
        };
        NotationError::new(self.offset(), format!("expected {what}, found {found}"))
    }

    /// Passes this mark if it comes next, and says whether it did.
    pub fn take_mark(&mut self, mark: char) -> bool {
        let found = *self.peek() == Token::Mark(mark);
        if found {
            self.position += 1;
        }
        found
    }

    /// Passes this keyword if it comes next, and says whether it did. A template may have a keyword
    /// for its name.
    pub fn take_keyword(&mut self, keyword: &str) -> bool {
        let found =
            matches!(self.peek(), Token::Word(word) if word == keyword) && !self.is_at_template();
        if found {
            self.position += 1;
        }
        found
    }

    pub fn expect_mark(&mut self, mark: char) -> Parsed<()> {
        if self.take_mark(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    /// Passes a name, and returns it. `what` describes the name for the error.
    pub fn expect_name(&mut self, what: &str) -> Parsed<String> {
        let (Token::Word(name) | Token::Quoted(name)) = self.peek().clone() else {
            return Err(self.expected(what));
        };
        self.position += 1;
        Ok(name)
    }
}
