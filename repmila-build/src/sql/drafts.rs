//! Tells which of the texts that a `QueryBuilder` may put together the server would refuse.

use std::collections::BTreeSet;

use super::lexer::{Token, tokens};
use super::{SqlError, SqlProblem, Statement, parse};

/// Whether the server might accept the syntax of a text. The parser lets an empty list pass, which the server does not.
pub fn could_run(text: &str) -> bool {
    let is_empty_list =
        |three: &[Token<'_>]| three[0].is("in") && three[1].is("(") && three[2].is(")");
    let has_bad_syntax = |parsed: &Result<Statement, SqlError>| {
        matches!(
            parsed,
            Err(SqlError { problem: SqlProblem::Syntax(_) | SqlProblem::NotOneStatement, .. })
        )
    };
    !tokens(text).windows(3).any(is_empty_list) && !parse(text).iter().any(has_bad_syntax)
}

/// The words of a text that stand before no dot and after none, in lower case. Its tables and aliases are among them.
pub fn bare_words(text: &str) -> BTreeSet<String> {
    let all = tokens(text);
    let is_dot = |position: Option<usize>| {
        position.and_then(|at| all.get(at)).is_some_and(|own| own.is("."))
    };
    let bare = (0..all.len()).filter(|at| !is_dot(at.checked_sub(1)) && !is_dot(Some(at + 1)));
    bare.map(|at| all[at].text.to_ascii_lowercase()).collect()
}

/// Whether a text has a column such as `t.name`, where `t` is among the `declared` words and not among its own.
pub fn lacks_source_among(text: &str, declared: &BTreeSet<String>) -> bool {
    let own = bare_words(text);
    let is_lacking = |pair: &[Token<'_>]| {
        let qualifier = pair[0].text.to_ascii_lowercase();
        pair[1].is(".") && declared.contains(&qualifier) && !own.contains(&qualifier)
    };
    tokens(text).windows(2).any(is_lacking)
}
