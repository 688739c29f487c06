//! A rough tokenizer, for the jobs that must come before parsing: size limits, psql commands,
//! dividing a script into statements, and PL/pgSQL, whose SQL the parser does not read.

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub start: usize,
    pub text: &'a str,
}

impl Token<'_> {
    pub fn is(&self, word: &str) -> bool {
        self.text.eq_ignore_ascii_case(word)
    }

    pub fn is_any(&self, words: &[&str]) -> bool {
        words.iter().any(|word| self.is(word))
    }

    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }
}

fn is_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '$' || !c.is_ascii()
}

/// Words, quoted text and single marks. A psql command is one token, up to the end of its line.
pub(super) fn tokens(text: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    let mut start = 0;
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        if let Some(length) = blank_length(rest, first) {
            start += length;
            continue;
        }
        let length = token_length(rest, first);
        tokens.push(Token { start, text: &rest[..length] });
        start += length;
    }
    tokens
}

/// The tokens after the first `count`. There are none if the list is shorter than that.
pub(super) fn without_first<'t, 'a>(tokens: &'t [Token<'a>], count: usize) -> &'t [Token<'a>] {
    &tokens[count.min(tokens.len())..]
}

/// The length of the space or the comment that `text` starts with, if it starts with one.
fn blank_length(text: &str, first: char) -> Option<usize> {
    match first {
        '-' if text.starts_with("--") => Some(line_length(text)),
        '/' if text.starts_with("/*") => Some(block_comment_length(text)),
        _ if first.is_ascii_whitespace() => Some(1),
        _ => None,
    }
}

fn token_length(text: &str, first: char) -> usize {
    if first == '$'
        && let Some(length) = dollar_quoted_length(text)
    {
        return length;
    }
    match first {
        '\\' => line_length(text),
        '\'' | '"' => quoted_length(text, Backslash::Plain),
        'e' | 'E' if text[1..].starts_with('\'') => {
            1 + quoted_length(&text[1..], Backslash::Escapes)
        }
        _ if is_word(first) => text.find(|c| !is_word(c)).unwrap_or(text.len()),
        _ => 1,
    }
}

fn line_length(text: &str) -> usize {
    text.find(['\n', '\r']).unwrap_or(text.len())
}

/// Block comments nest in PostgreSQL.
fn block_comment_length(text: &str) -> usize {
    let mut depth = 0;
    let mut position = 0;
    while let Some(pair) = text.as_bytes().get(position..position + 2) {
        match pair {
            b"/*" => depth += 1,
            b"*/" => depth -= 1,
            _ => {
                position += 1;
                continue;
            }
        }
        position += 2;
        if depth == 0 {
            return position;
        }
    }
    text.len()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Backslash {
    Plain,
    /// It escapes the next character, as in an `E'…'` string.
    Escapes,
}

/// `text` starts with the opening quote. A doubled quote stands for one, and does not close it.
fn quoted_length(text: &str, backslash: Backslash) -> usize {
    let bytes = text.as_bytes();
    let quote = bytes[0];
    let mut position = 1;
    while let Some(&byte) = bytes.get(position) {
        if byte == quote && bytes.get(position + 1) != Some(&quote) {
            return position + 1;
        }
        let covers_next = byte == quote || byte == b'\\' && backslash == Backslash::Escapes;
        position += if covers_next { 2 } else { 1 };
    }
    text.len()
}

/// `None` unless `text` starts with a tag such as `$$` or `$body$`.
fn dollar_quoted_length(text: &str) -> Option<usize> {
    let tag_length = 2 + text[1..].find(|c| c == '$' || !is_word(c))?;
    let tag = text.get(..tag_length)?;
    if !tag.ends_with('$') || tag[1..].starts_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    Some(text[tag_length..].find(tag).map_or(text.len(), |content| content + 2 * tag_length))
}

/// The position of the first of `words` that is outside brackets and CASE expressions.
pub(super) fn find_outside(tokens: &[Token<'_>], words: &[&str]) -> Option<usize> {
    let mut depth = 0_usize;
    tokens.iter().position(|token| {
        if depth == 0 && token.is_any(words) {
            return true;
        }
        if token.is_any(&["(", "[", "case"]) {
            depth += 1;
        } else if token.is_any(&[")", "]", "end"]) {
            depth = depth.saturating_sub(1);
        }
        false
    })
}

/// The number of tokens in the first statement, without its semicolon.
pub(super) fn statement_length(tokens: &[Token<'_>]) -> usize {
    let mut brackets = 0_usize;
    // The body of a function in standard form has semicolons of its own, between BEGIN ATOMIC and END.
    let mut blocks = 0_usize;
    let ends = tokens.iter().enumerate().position(|(position, token)| {
        match token.text {
            "(" => brackets += 1,
            ")" => brackets = brackets.saturating_sub(1),
            _ if token.is("atomic") && position > 0 && tokens[position - 1].is("begin") => {
                blocks += 1
            }
            _ if token.is("case") && blocks > 0 => blocks += 1,
            _ if token.is("end") => blocks = blocks.saturating_sub(1),
            _ => {}
        }
        token.text == ";" && brackets == 0 && blocks == 0
    });
    ends.unwrap_or(tokens.len())
}
