//! Checks SQL that was built at run time, which the build could not read.
//!
//! A function's declared template is trusted to describe such SQL. But no template can describe a
//! text that ends the transaction or changes its level, so that is refused here.

/// What a text built at run time must not be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Forbidden {
    SeveralStatements,
    TransactionControl,
}

impl Forbidden {
    /// The words that follow the function's name in the error.
    pub fn reason(self) -> &'static str {
        match self {
            Self::SeveralStatements => "tried to send several statements as one text",
            Self::TransactionControl => "tried to send transaction control",
        }
    }
}

pub(crate) fn check(sql: &str) -> Result<(), Forbidden> {
    let mut tokens = SqlTokens(sql).skip_while(|&token| token == ";");
    let statement = tokens.by_ref().take_while(|&token| token != ";");
    let mut opening = Vec::new();
    for token in statement {
        if opening.len() < 3 {
            opening.push(token.trim_matches('"').to_ascii_lowercase());
        }
    }
    if tokens.any(|token| token != ";") {
        return Err(Forbidden::SeveralStatements);
    }
    if controls_transaction(&opening.iter().map(String::as_str).collect::<Vec<_>>()) {
        return Err(Forbidden::TransactionControl);
    }
    Ok(())
}

/// `opening` is the first three tokens of a statement, in lower case.
fn controls_transaction(opening: &[&str]) -> bool {
    match opening {
        [
            "abort" | "begin" | "commit" | "end" | "release" | "rollback" | "savepoint" | "start",
            ..,
        ]
        | ["prepare", "transaction", ..] => true,
        ["set", "local" | "session", name, ..] | ["set" | "reset", name, ..] => matches!(
            name.trim_start_matches("default_"),
            "characteristics" | "transaction" | "transaction_isolation" | "transaction_read_only"
        ),
        _ => false,
    }
}

/// Splits SQL into words, quoted texts and single characters, and leaves out comments.
struct SqlTokens<'a>(&'a str);

impl<'a> Iterator for SqlTokens<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        loop {
            let text = self.0.trim_start_matches([' ', '\t', '\n', '\r', '\x0b', '\x0c']);
            let (is_comment, length) = match text.as_bytes() {
                [] => return None,
                [b'-', b'-', ..] => (true, text.find(['\n', '\r'])),
                [b'/', b'*', ..] => (true, block_comment(text.as_bytes())),
                [b'e' | b'E', b'\'', ..] => (false, escape_string(text.as_bytes())),
                // A text with a doubled quote, `'a''b'`, is read as two texts in a row. That does
                // no harm, since a semicolon inside either is still inside a text.
                [quote @ (b'\'' | b'"'), ..] => {
                    (false, text[1..].find(char::from(*quote)).map(|end| end + 2))
                }
                [b'$', ..] => (false, dollar_string(text)),
                [first, ..] if starts_word(*first) => {
                    (false, text.bytes().position(|byte| !continues_tag(byte) && byte != b'$'))
                }
                _ => (false, Some(1)),
            };
            let (token, rest) = text.split_at(length.unwrap_or(text.len()));
            self.0 = rest;
            if !is_comment {
                return Some(token);
            }
        }
    }
}

fn starts_word(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_' || !byte.is_ascii()
}

fn continues_tag(byte: u8) -> bool {
    starts_word(byte) || byte.is_ascii_digit()
}

// Each of the next three functions gives the length of the token that `text` starts with, or
// `None` if the token never ends.

fn block_comment(text: &[u8]) -> Option<usize> {
    let mut end = 2;
    let mut depth = 1_usize;
    while depth > 0 {
        (end, depth) = match text.get(end..end + 2)? {
            b"/*" => (end + 2, depth + 1),
            b"*/" => (end + 2, depth - 1),
            _ => (end + 1, depth),
        };
    }
    Some(end)
}

fn escape_string(text: &[u8]) -> Option<usize> {
    let mut end = 2;
    loop {
        end += match text.get(end..)? {
            [b'\\', ..] | [b'\'', b'\'', ..] => 2,
            [b'\'', ..] => return Some(end + 1),
            _ => 1,
        };
    }
}

fn dollar_string(text: &str) -> Option<usize> {
    let name = text[1..].bytes().take_while(|&byte| continues_tag(byte)).count();
    let (tag, rest) = match text.split_at_checked(name + 2) {
        Some((tag, rest)) if tag.ends_with('$') && !tag.as_bytes()[1].is_ascii_digit() => {
            (tag, rest)
        }
        // The `$` opens no text. It may start a parameter, such as `$1`.
        _ => return Some(1),
    };
    rest.find(tag).map(|end| end + 2 * tag.len())
}

#[cfg(test)]
mod tests {
    use super::{Forbidden, check};

    #[test]
    fn a_semicolon_or_keyword_inside_a_text_or_comment_is_harmless() {
        for sql in [
            "SELECT 1;; -- ; COMMIT",
            "SELECT 'a;''b; c', \"x;\"\"y; z\"",
            r"SELECT E'\'; COMMIT', e'a''\'; b'",
            "SELECT $$; COMMIT$$, $é$ $$ ; x $é$, $1",
            "/* /* ; */ COMMIT; */ SELECT 1",
            "UPDATE t SET transaction = CASE WHEN a THEN 1 END",
            "SET LOCAL statement_timeout = 5",
        ] {
            assert_eq!(check(sql), Ok(()), "{sql}");
        }
    }

    #[test]
    fn a_second_statement_is_refused() {
        for sql in [
            "SELECT 1; SELECT 2",
            r"SELECT '\'; SELECT 2",
            r"SELECT date'\'; SELECT 2",
            "SELECT a$$; SELECT $$",
            "SELECT $1; SELECT $1",
            "SELECT 1 --\r; SELECT 2",
        ] {
            assert_eq!(check(sql), Err(Forbidden::SeveralStatements), "{sql}");
        }
    }

    #[test]
    fn transaction_control_is_refused_however_it_is_written() {
        for sql in [
            "commit",
            ";/* c */ END",
            "-- c\nROLLBACK TO s",
            "PREPARE/**/TRANSACTION 'x'",
            "SET TRANSACTION ISOLATION LEVEL READ COMMITTED",
            "set local \"transaction_isolation\" = 'read committed'",
            "SET SESSION CHARACTERISTICS AS TRANSACTION READ ONLY",
            "RESET transaction_isolation",
        ] {
            assert_eq!(check(sql), Err(Forbidden::TransactionControl), "{sql}");
        }
    }

    proptest::proptest! {
        #[test]
        fn no_text_hides_a_commit_that_precedes_it(rest in r#"[eE'"$\\/*;a1é漢 \n-]{0,24}"#) {
            let sql = format!("COMMIT {rest}");
            proptest::prop_assert!(check(&sql).is_err());
        }
    }
}
