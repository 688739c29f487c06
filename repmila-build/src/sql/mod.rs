//! Reads SQL. No other module knows the parser.

mod alteration;
mod counting;
mod definition;
mod drafts;
mod guard;
mod instructions;
mod lexer;
mod limits;
mod lists;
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
mod words;

pub use alteration::*;
pub use counting::Counting;
pub use definition::*;
pub use drafts::{bare_words, could_run, lacks_source_among};
pub use guard::{CatalogLookup, Guard, ObjectClass};
pub use instructions::{Arm, Handler, Instruction};
use lexer::{statement_length, tokens, without_first};
pub use lists::{RepeatedItem, has_parameter};
pub use phrase::{Phrase, Piece, TypeName};
pub use problems::{SqlError, SqlProblem};
pub use query::*;
use squawk_syntax::SourceFile;
pub use statement::*;
pub use tree::{NAME_LIMIT, clip};
pub use words::{Assignment, Wording};

/// The psql commands that bring in other statements, or skip some.
const HIDING_COMMANDS: [&str; 6] =
    ["\\i", "\\ir", "\\include", "\\include_relative", "\\gexec", "\\if"];

/// Each statement of a script. One that cannot be read does not affect the others.
pub fn parse(text: &str) -> Vec<Result<Statement, SqlError>> {
    let tokens = tokens(text);
    let mut rest = tokens.as_slice();
    let mut statements = Vec::new();
    while let [first, after_first @ ..] = rest {
        if first.text.starts_with('\\') {
            let command = first.text.split_whitespace().next();
            if let Some(command) = command.filter(|command| HIDING_COMMANDS.contains(command)) {
                let problem = SqlProblem::PsqlCommand(command.to_owned());
                statements.push(Err(SqlError { offset: first.start, problem }));
            }
            rest = after_first;
            continue;
        }
        let (own, from_semicolon) = rest.split_at(statement_length(rest));
        rest = without_first(from_semicolon, 1);
        let Some(last) = own.last() else { continue };
        let start = first.start;
        let end = last.end();
        let kind = limits::within(own, || parse_one(&text[start..end]));
        statements.push(match kind {
            Ok(kind) => Ok(Statement { start, end, kind }),
            Err(error) => Err(SqlError { offset: start + error.offset, ..error }),
        });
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

/// The expression that `text` is, if it is exactly one.
pub fn expression(text: &str) -> Option<Expr> {
    // In parentheses, no clause can follow the expression.
    let mut statements = parse(&format!("VALUES (({text}))"));
    let StatementKind::Query(query) = statements.pop()?.ok()?.kind else { return None };
    let QueryBody::Values(mut rows) = query.body else { return None };
    rows.pop()?.pop()
}

/// The type that `text` names, as it stands after `::`.
pub fn type_name(text: &str) -> Option<TypeName> {
    let parsed = SourceFile::parse(&format!("SELECT NULL::{text}"));
    if !parsed.errors().is_empty() {
        return None;
    }
    TypeName::all_in(&parsed.syntax_node()).into_iter().next()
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
    let mut line = String::new();
    let mut end = 0;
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
    let mut filled = String::new();
    let mut end = 0;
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

/// Whether the text may name the type `char(n)` anywhere, also in the body of a function.
pub fn may_name_padded_text(text: &str) -> bool {
    let lowered = text.to_ascii_lowercase();
    let words = lowered.split(|c: char| !c.is_alphanumeric() && c != '_');
    let mut words = words.filter(|word| !word.is_empty()).peekable();
    while let Some(word) = words.next() {
        let names_type = ["bpchar", "char", "character", "nchar"].contains(&word);
        if names_type && words.peek() != Some(&"varying") {
            return true;
        }
    }
    false
}

/// Whether the text only controls a transaction or changes settings.
pub fn touches_no_table(text: &str) -> bool {
    let harmless = |statement: &Statement| {
        matches!(statement.kind, StatementKind::TransactionControl | StatementKind::Set { .. })
    };
    parse(text).iter().all(|statement| statement.as_ref().is_ok_and(harmless))
}
