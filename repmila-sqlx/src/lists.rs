//! Recognises a statement whose lists can have any length, such as the rows of a bulk insert.
//!
//! The plan has such a statement with two items in each list. The second item may be there any number of times. Each
//! further item shifts the numbers of the parameters after it, so those are not compared.

use std::ops::Range;

/// Whether `sent` is `planned` with each of these parts once or more.
pub(crate) fn matches(planned: &str, repeated: &[Range<usize>], sent: &str) -> bool {
    let Some(first) = repeated.first() else { return false };
    let Some(mut rest) = sent.strip_prefix(&planned[..first.start]) else { return false };
    for (position, part) in repeated.iter().enumerate() {
        let item = &planned[part.clone()];
        let end = repeated.get(position + 1).map_or(planned.len(), |next| next.start);
        let Some(mut after_items) = strip(rest, item) else { return false };
        while let Some(after_another) = strip(after_items, item) {
            after_items = after_another;
        }
        let Some(after) = strip(after_items, &planned[part.end..end]) else { return false };
        rest = after;
    }
    rest.is_empty()
}

/// `sent` with the ending that the plan has given to `planned`, where `sent` matches `planned`. The plan changes such a
/// statement only after its last parameter.
pub(crate) fn with_ending(planned: &str, rewritten: &str, sent: &str) -> String {
    let pairs = planned.chars().zip(rewritten.chars());
    let common: usize = pairs.take_while(|(a, b)| a == b).map(|(a, _)| a.len_utf8()).sum();
    let kept = sent.strip_suffix(&planned[common..]).unwrap_or(sent);
    format!("{kept}{}", &rewritten[common..])
}

/// What follows `prefix` in `text`, where the two may differ in the digits after each `$`.
fn strip<'t>(text: &'t str, prefix: &str) -> Option<&'t str> {
    let is_digit = |character: char| character.is_ascii_digit();
    let mut pieces = prefix.split('$');
    let mut rest = text.strip_prefix(pieces.next()?)?;
    for piece in pieces {
        rest = rest.strip_prefix('$')?.trim_start_matches(is_digit);
        rest = rest.strip_prefix(piece.trim_start_matches(is_digit))?;
    }
    Some(rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLANNED: &str = "DELETE FROM t WHERE a = $1 AND b IN ($2, $3) AND c IN ($4, $5);";

    fn admits(sent: &str) -> bool {
        matches(PLANNED, &[39..43, 57..61], sent)
    }

    #[test]
    fn each_list_may_be_longer() {
        assert!(admits(PLANNED));
        assert!(admits(
            "DELETE FROM t WHERE a = $1 AND b IN ($2, $3, $4, $5) AND c IN ($9, $10, $11);"
        ));
    }

    #[test]
    fn nothing_else_may_differ() {
        assert!(!admits("DELETE FROM t WHERE a = $2 AND b IN ($2, $3) AND c IN ($4, $5);"));
        assert!(!admits("DELETE FROM t WHERE a = $1 AND b IN ($2, $3, b) AND c IN ($4, $5);"));
        assert!(!admits("DELETE FROM t WHERE a = $1 AND b IN ($2, $3) AND c IN ($4, $5); COMMIT"));
        assert!(!admits("DELETE FROM t WHERE a = $1 AND b IN ($2, $3)"));
    }

    #[test]
    fn a_new_ending_replaces_the_old_one() {
        let planned = "INSERT INTO t VALUES ($1), ($2); ";
        let rewritten = "INSERT INTO t VALUES ($1), ($2) RETURNING f(a)";
        let sent = with_ending(planned, rewritten, "INSERT INTO t VALUES ($1), ($2), ($3); ");
        assert_eq!(sent, "INSERT INTO t VALUES ($1), ($2), ($3) RETURNING f(a)");
    }
}
