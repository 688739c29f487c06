//! Refuses a statement that would overflow the stack, before it is parsed.
//!
//! The parser and the analysis both recurse, once for each bracket and at worst once for each token of a
//! *chain*. A chain is the tokens that lead from the start of the statement to some point, leaving out closed
//! brackets and the earlier items of lists.

use std::cell::Cell;

use super::lexer::Token;
use super::{SqlError, SqlProblem};
use crate::base::limits::{CHAIN, NESTING};

/// A function body inside a statement counts as this many brackets.
const BRACKETS_PER_BODY: usize = 8;
/// A set operation nests the syntax tree across commas, and counts as this many tokens for all that follows.
const TOKENS_PER_SET_OPERATION: usize = 4;

thread_local! {
    /// How many statements are being parsed. There are several while the body of a function is.
    static BEING_PARSED: Cell<usize> = const { Cell::new(0) };
}

/// Calls `parse` if the statement with these tokens is within the limits.
pub(super) fn within<T>(
    tokens: &[Token<'_>],
    parse: impl FnOnce() -> Result<T, SqlError>,
) -> Result<T, SqlError> {
    BEING_PARSED.set(BEING_PARSED.get() + 1);
    let result = check(tokens).and_then(|()| parse());
    BEING_PARSED.set(BEING_PARSED.get() - 1);
    result
}

fn check(tokens: &[Token<'_>]) -> Result<(), SqlError> {
    // For each enclosing level of brackets, the length that its list items start from.
    let mut enclosing = Vec::new();
    let mut item_start = 0;
    let mut length = 0;
    for token in tokens {
        if token.is_any(&["(", "[", "case"]) {
            enclosing.push(item_start);
            item_start = length;
        } else if token.is_any(&[")", "]", "end"])
            && let Some(outer_start) = enclosing.pop()
        {
            length = item_start;
            item_start = outer_start;
        } else if token.text == "," {
            length = item_start;
        } else if token.is_any(&["union", "intersect", "except"]) {
            item_start += TOKENS_PER_SET_OPERATION;
        }
        length += 1;
        let depth = 1 + enclosing.len() + BEING_PARSED.get() * BRACKETS_PER_BODY;
        if depth > NESTING || length > CHAIN {
            return Err(SqlError {
                offset: token.start - tokens[0].start,
                problem: SqlProblem::TooLarge,
            });
        }
    }
    Ok(())
}
