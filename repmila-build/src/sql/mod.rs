//! Reads SQL. No other module knows the parser.

mod alteration;
mod definition;
mod guard;
mod instructions;
mod lexer;
mod lower_attached;
mod lower_change;
mod lower_constraint;
mod lower_definition;
mod lower_expr;
mod lower_query;
mod lower_routine;
mod lower_statement;
mod lower_table;
mod phrase;
mod plpgsql;
mod problems;
mod query;
mod statement;
mod tree;

use std::cell::Cell;

pub use alteration::*;
pub use definition::*;
pub use guard::{CatalogLookup, Guard, ObjectClass};
pub use instructions::{Arm, Handler, Instruction};
use lexer::{Token, statement_length, tokens};
pub use phrase::{Phrase, Piece, TypeName};
pub use problems::{SqlError, SqlProblem};
pub use query::*;
use squawk_syntax::SourceFile;
pub use statement::*;
pub use tree::{NAME_LIMIT, clip};

use crate::base::limits;

thread_local! {
    /// How many function bodies enclose the text being parsed.
    static ENCLOSING: Cell<usize> = const { Cell::new(0) };
}

/// Each statement of a script. One that cannot be read does not affect the others.
pub fn parse(text: &str) -> Vec<Result<Statement, SqlError>> {
    let tokens = tokens(text);
    let (mut rest, mut statements) = (tokens.as_slice(), Vec::new());
    while let Some(first) = rest.first() {
        if first.text.starts_with('\\') {
            let command = first.text.split_whitespace().next().unwrap_or_default();
            if ["\\i", "\\ir", "\\include", "\\include_relative", "\\gexec", "\\if"]
                .contains(&command)
            {
                let problem = SqlProblem::PsqlCommand(command.to_owned());
                statements.push(Err(SqlError { offset: first.start, problem }));
            }
            rest = &rest[1..];
            continue;
        }
        let (own, after) = rest.split_at(statement_length(rest));
        rest = after.get(1..).unwrap_or_default();
        if let Some(last) = own.last() {
            ENCLOSING.set(ENCLOSING.get() + 1);
            let (start, end) = (first.start, last.end());
            let kind = within_limits(own).and_then(|()| parse_one(&text[start..end]));
            statements.push(match kind {
                Ok(kind) => Ok(Statement { start, end, kind }),
                Err(error) => Err(SqlError { offset: start + error.offset, ..error }),
            });
            ENCLOSING.set(ENCLOSING.get() - 1);
        }
    }
    statements
}

/// Whether the text is one statement with no syntax error.
pub fn is_well_formed(text: &str) -> bool {
    let parsed = SourceFile::parse(text);
    parsed.errors().is_empty() && parsed.syntax_node().children().count() == 1
}

fn parse_one(text: &str) -> Result<StatementKind, SqlError> {
    let parsed = SourceFile::parse(text);
    if let Some(error) = parsed.errors().first() {
        return Err(SqlError {
            offset: error.range().start().into(),
            problem: SqlProblem::Syntax(error.message().to_owned()),
        });
    }
    match parsed.syntax_node().children().collect::<Vec<_>>().as_slice() {
        [node] => lower_statement::statement(node),
        _ => Err(SqlError { offset: 0, problem: SqlProblem::NotOneStatement }),
    }
}

/// Both the parser and the analysis recurse, once for each bracket and at worst once for each
/// token of a chain.
fn within_limits(tokens: &[Token<'_>]) -> Result<(), SqlError> {
    let (mut chains, mut length) = (vec![0], 0);
    for token in tokens {
        match token.text {
            "(" | "[" => chains.push(length),
            _ if token.is("case") => chains.push(length),
            ")" | "]" if chains.len() > 1 => length = chains.pop().unwrap_or_default(),
            _ if token.is("end") && chains.len() > 1 => length = chains.pop().unwrap_or_default(),
            "," => length = chains.last().copied().unwrap_or_default(),
            _ if token.is_any(&["union", "intersect", "except"]) => {
                chains.last_mut().into_iter().for_each(|base| *base += 4)
            }
            _ => {}
        }
        length += 1;
        if chains.len() + ENCLOSING.get() * 8 > limits::NESTING || length > limits::CHAIN {
            let offset = token.start - tokens[0].start;
            return Err(SqlError { offset, problem: SqlProblem::TooLarge });
        }
    }
    Ok(())
}

/// A name as it must be written in SQL.
pub fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// The value of a constant, if it is a plain string.
pub fn string_value(constant: &str) -> Option<String> {
    constant.starts_with(['\'', '$']).then(|| plpgsql::unquoted(constant))
}

/// The names in a string such as `app."Order"` or `app, public`, folded as PostgreSQL folds them.
pub fn split_names(text: &str, separator: char) -> Vec<String> {
    let mut in_quotes = false;
    let parts = text.split(|c| {
        in_quotes ^= c == '"';
        c == separator && !in_quotes
    });
    parts.map(|part| tree::fold(part.trim())).collect()
}

/// The name in a string, as a cast to `regclass` reads it.
pub fn name_in_string(text: &str) -> Name {
    let mut parts = split_names(text, '.').into_iter().rev();
    let name = parts.next().unwrap_or_default();
    Name { schema: parts.next(), name }
}

/// How a statement ends a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Commit,
    /// Also a rollback to a savepoint.
    Rollback,
}

pub fn ending(statement: &str) -> Option<Ending> {
    match tokens(statement).first()? {
        verb if verb.is_any(&["commit", "end"]) => Some(Ending::Commit),
        verb if verb.is_any(&["rollback", "abort"]) => Some(Ending::Rollback),
        _ => None,
    }
}

/// SQL on one line, without its comments.
pub fn one_line(text: &str) -> String {
    let (mut line, mut end) = (String::new(), 0);
    for token in tokens(text) {
        if token.start > end && !line.is_empty() {
            line.push(' ');
        }
        line.push_str(token.text);
        end = token.end();
    }
    line
}

/// The text with each `$n` replaced.
pub fn fill_parameters(text: &str, mut value: impl FnMut(usize) -> String) -> String {
    let (mut filled, mut end) = (String::new(), 0);
    for token in tokens(text) {
        if let Some(number) = token.text.strip_prefix('$').and_then(|number| number.parse().ok()) {
            filled += &text[end..token.start];
            filled += &value(number);
            end = token.end();
        }
    }
    filled + &text[end..]
}

/// A name with a character that could not be decoded. In comments and strings those do no harm.
pub fn misread_name(text: &str) -> Option<&str> {
    let names = tokens(text)
        .into_iter()
        .map(|token| token.text)
        .filter(|text| !text.ends_with(['\'', '$']));
    names.into_iter().find(|name| name.contains(char::REPLACEMENT_CHARACTER))
}

/// Whether the text only controls a transaction or changes settings.
pub fn touches_no_table(text: &str) -> bool {
    let harmless = |statement: &Statement| {
        matches!(statement.kind, StatementKind::TransactionControl | StatementKind::Set { .. })
    };
    parse(text).iter().all(|statement| statement.as_ref().is_ok_and(harmless))
}
