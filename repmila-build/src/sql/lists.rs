//! Lists of any length in a statement, such as the rows of a bulk insert.
//!
//! Such a statement is analysed with two items in each list. That stands for any greater number only where the analysis
//! does not count the items, so only those places are accepted.

use std::ops::Range;

use super::lexer::{Token, tokens};

/// What an item may call. None of these reads a table or takes a lock.
const PLAIN_CALLS: [&str; 24] = [
    "btrim",
    "cast",
    "clock_timestamp",
    "coalesce",
    "concat",
    "date_trunc",
    "gen_random_uuid",
    "greatest",
    "jsonb_build_object",
    "least",
    "lower",
    "make_interval",
    "md5",
    "nextval",
    "now",
    "nullif",
    "round",
    "row",
    "to_jsonb",
    "to_timestamp",
    "to_tsvector",
    "trim",
    "upper",
    "uuid_generate_v4",
];
const QUERY_WORDS: [&str; 4] = ["select", "table", "values", "with"];

/// The second item of a list with the comma before it, in bytes. The statement may have it any number of times.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RepeatedItem {
    pub start: usize,
    pub end: usize,
}

impl RepeatedItem {
    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }

    /// Whether this is a plain item of VALUES, of `IN (…)` or of `ARRAY[…]`.
    pub fn is_in_a_list(self, text: &str) -> bool {
        let item = tokens(&text[self.range()]);
        item.first().is_some_and(|first| first.is(","))
            && is_plain(&item)
            && ends_in_open_list(&tokens(&text[..self.start]))
    }

    /// How many parameters come before this item, and so have the same numbers at any length of its list.
    pub fn parameters_before(self, text: &str) -> usize {
        let numbers = tokens(&text[..self.start]).into_iter().filter_map(parameter_number);
        numbers.max().unwrap_or(0)
    }
}

/// Whether a text has a parameter such as `$1`.
pub fn has_parameter(text: &str) -> bool {
    tokens(text).into_iter().any(|token| parameter_number(token).is_some())
}

fn parameter_number(token: Token<'_>) -> Option<usize> {
    token.text.strip_prefix('$')?.parse().ok()
}

/// Whether the tokens have no query and no call that matters, and close each bracket that they open.
fn is_plain(item: &[Token<'_>]) -> bool {
    let mut depth = 0_usize;
    for (position, token) in item.iter().enumerate() {
        let is_name = token
            .text
            .starts_with(|first: char| first.is_alphabetic() || first == '"' || first == '_');
        let is_type = position > 0 && item[position - 1].is_any(&[":", "as"]);
        let is_called = item.get(position + 1).is_some_and(|next| next.is("("));
        let calls_other = is_name && is_called && !is_type && !token.is_any(&PLAIN_CALLS);
        if calls_other || token.is_any(&QUERY_WORDS) {
            return false;
        }
        if token.is_any(&["(", "["]) {
            depth += 1;
        } else if token.is_any(&[")", "]"]) {
            let Some(outer) = depth.checked_sub(1) else { return false };
            depth = outer;
        }
    }
    depth == 0
}

fn ends_in_open_list(before: &[Token<'_>]) -> bool {
    let mut depth = 0_usize;
    let mut has_only_rows = true;
    for (position, token) in before.iter().enumerate().rev() {
        if token.is_any(&[")", "]"]) {
            depth += 1;
        } else if token.is_any(&["(", "["]) && depth > 0 {
            depth -= 1;
        } else if token.is_any(&["(", "["]) {
            let word = if token.is("(") { "in" } else { "array" };
            return position > 0 && before[position - 1].is(word);
        } else if depth == 0 && token.is_any(&QUERY_WORDS) {
            return token.is("values") && has_only_rows;
        } else if depth == 0 && !token.is(",") {
            has_only_rows = false;
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The item is marked with `<` and `>`.
    fn is_in_a_list(marked: &str) -> bool {
        let start = marked.find('<').unwrap();
        let end = marked.find('>').unwrap() - 1;
        RepeatedItem { start, end }.is_in_a_list(&marked.replace(['<', '>'], ""))
    }

    #[test]
    fn rows_and_members_may_be_repeated() {
        assert!(is_in_a_list("INSERT INTO t VALUES ($1, now())<, ($2::numeric(9, 2), now())>"));
        assert!(is_in_a_list("SELECT 1 FROM t WHERE (a, b) IN (($1, $2)<, ($3, $4)>)"));
        assert!(is_in_a_list("SELECT 1 FROM t WHERE a = ANY(ARRAY[$1<, $2>])"));
    }

    #[test]
    fn what_the_analysis_counts_may_not() {
        assert!(!is_in_a_list("INSERT INTO t VALUES ($1<, $2>)"));
        assert!(!is_in_a_list("SELECT f($1<, $2>)"));
        assert!(!is_in_a_list("SELECT 1 FROM t WHERE a IN (SELECT $1 FROM u<, u>)"));
        assert!(!is_in_a_list("INSERT INTO t VALUES ($1) RETURNING a<, a>"));
        assert!(!is_in_a_list("INSERT INTO t VALUES (f($1))<, (f($2))>"));
        assert!(!is_in_a_list("INSERT INTO t VALUES (1)<, ((SELECT b FROM u WHERE a = $2))>"));
        assert!(!is_in_a_list("SELECT 1 FROM t WHERE a = $1< OR a = $2>"));
    }
}
