//! Splits notation into names and punctuation.

use super::NotationError;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Token {
    Word(String),
    Quoted(String),
    Mark(char),
    End,
}

pub(super) fn is_word_character(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// The length of the word at the start of `text`. `::` and `.` join the parts of a path.
pub(super) fn word_length(text: &str) -> usize {
    let mut length = 0;
    loop {
        let rest = &text[length..];
        let part = rest.find(|c| !is_word_character(c)).unwrap_or(rest.len());
        length += part;
        let joint = ["::", "."].into_iter().find(|joint| {
            rest[part..].strip_prefix(joint).is_some_and(|next| next.starts_with(is_word_character))
        });
        match joint {
            Some(joint) if part > 0 => length += joint.len(),
            _ => return length,
        }
    }
}

/// The tokens with their offsets. The last one is always [`Token::End`].
pub(super) fn tokens(text: &str) -> Result<Vec<(usize, Token)>, NotationError> {
    let mut tokens = Vec::new();
    let mut offset = 0;
    let mut end = 0;
    while let Some(c) = text[offset..].chars().next() {
        let rest = &text[offset..];
        let (length, token) = match c {
            '#' => (rest.find(['\n', '\r']).unwrap_or(rest.len()), None),
            '[' | ']' | '{' | '}' | '(' | ')' | ':' | ',' | '*' | '?' | '=' | '$' | '@' | '!'
            | '+' => (1, Some(Token::Mark(c))),
            char::REPLACEMENT_CHARACTER => return Err(misread(offset)),
            '"' => {
                let (length, name) = quoted(rest)
                    .ok_or_else(|| NotationError::new(offset, "this name has no closing `\"`"))?;
                if name.contains(char::REPLACEMENT_CHARACTER) {
                    return Err(misread(offset));
                }
                (length, Some(Token::Quoted(name)))
            }
            c if c.is_whitespace() || c == '\u{feff}' => (c.len_utf8(), None),
            c if is_word_character(c) => {
                let length = word_length(rest);
                (length, Some(Token::Word(rest[..length].to_owned())))
            }
            c => {
                let message = format!("unexpected {c:?}; put a name that has it in double quotes");
                return Err(NotationError::new(offset, message));
            }
        };
        if let Some(token) = token {
            tokens.push((offset, token));
            end = offset + length;
        }
        offset += length;
    }
    tokens.push((end, Token::End));
    Ok(tokens)
}

/// The error for a name that has lost a character when its file was decoded.
fn misread(offset: usize) -> NotationError {
    NotationError::new(offset, "this name is not valid UTF-8; save the file as UTF-8")
}

/// The length and the content of the quoted name at the start of `text`. A doubled `"` stands for one.
fn quoted(text: &str) -> Option<(usize, String)> {
    let mut length = 1;
    loop {
        length += text[length..].find('"')? + 1;
        if !text[length..].starts_with('"') {
            return Some((length, text[1..length - 1].replace("\"\"", "\"")));
        }
        length += 1;
    }
}
