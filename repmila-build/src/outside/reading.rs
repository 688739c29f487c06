//! Tells SQL from prose, and finds the tables in SQL that cannot be parsed: a format string, a piece
//! of a builder, or a statement that the analysis has no rule for.

use crate::rust::census::PLACEHOLDER;
use crate::sql::one_line;

/// The words that a statement on a table can start with.
const VERBS: [&str; 10] =
    ["call", "copy", "delete", "do", "insert", "merge", "select", "truncate", "update", "with"];

/// These words start statements too, but in small letters they are far more often a label.
const AMBIGUOUS_VERBS: [&str; 4] = ["declare", "explain", "table", "values"];

/// What can follow a table's name in SQL and hardly does in prose.
const CLAUSES: [&str; 14] = [
    "(",
    "cross",
    "group",
    "inner",
    "join",
    "left",
    "limit",
    "order",
    "returning",
    "select",
    "set",
    "using",
    "values",
    "where",
];

/// Words of messages that SQL does not have, other than as a rare name.
const PROSE: [&str; 22] = [
    "an", "are", "been", "but", "can", "cannot", "could", "error", "failed", "failure", "has",
    "have", "must", "please", "should", "that", "the", "this", "unable", "was", "you", "your",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum TableUse {
    Read,
    Change,
}

/// What stands in a table's place.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Named<'w> {
    /// A name as it is written, with any schema and quotes.
    Table(&'w str),
    /// A format string's `{…}`.
    Placeholder,
}

/// A string's names and marks, without SQL's comments and literals.
pub(super) struct Words(Vec<String>);

impl Words {
    pub fn new(text: &str) -> Self {
        let line = one_line(text);
        let mut words = Vec::new();
        let mut rest = line.trim_start();
        while let Some(first) = rest.chars().next() {
            let length = match first {
                '\'' => rest[1..].find('\'').map_or(1, |end| end + 2),
                _ => name_length(rest).max(first.len_utf8()),
            };
            let (word, after) = rest.split_at(length);
            words.push(if first == '\'' { "''" } else { word }.to_owned());
            rest = after.trim_start();
        }
        Self(words)
    }

    /// Whether the string has nothing but placeholders, so that it may be any statement.
    pub fn is_unknown(&self) -> bool {
        !self.0.is_empty() && self.0.iter().all(|word| word == PLACEHOLDER)
    }

    /// The first word that is not a bracket or a placeholder.
    fn first(&self) -> &str {
        self.0.iter().find(|word| !word.starts_with(['(', '{'])).map_or("", String::as_str)
    }

    pub fn starts_statement(&self) -> bool {
        let first = self.first();
        is_any(first, &VERBS) || is_capitals(first) && is_any(first, &AMBIGUOUS_VERBS)
    }

    pub fn is_prose(&self) -> bool {
        let is_sure_sql = |word: &String| {
            word.starts_with('$') || ["SELECT", "SET", "VALUES", "WHERE"].contains(&word.as_str())
        };
        let starts_with_prose = is_any(self.first(), &PROSE);
        if !starts_with_prose && self.0.iter().any(is_sure_sql) {
            return false;
        }
        // "Delete from account" is a label, and "Select * from account" is not.
        let first = self.first();
        let is_sentence = first.starts_with(char::is_uppercase)
            && !is_capitals(first)
            && !self.0.iter().any(|word| ["*", "=", "("].contains(&word.as_str()));
        is_sentence || self.0.iter().any(|word| is_any(word, &PROSE))
    }

    /// Each name that stands where SQL has a table, with what is done to it.
    pub fn tables(&self) -> Vec<(Named<'_>, TableUse)> {
        let words: Vec<_> = self.0.iter().map(String::as_str).collect();
        let mut tables = Vec::new();
        for (position, keyword) in words.iter().enumerate() {
            let before = position.checked_sub(1).map_or("", |before| words[before]);
            let mut rest = &words[position + 1..];
            while rest.first().is_some_and(|word| is_any(word, &["only", "table", "if", "exists"]))
            {
                rest = &rest[1..];
            }
            let Some(access) = self.introduces_table(before, keyword, rest) else { continue };
            while let [name, after @ ..] = rest {
                if !name.contains('{') {
                    tables.push((Named::Table(name), access));
                } else if self.starts_statement() && (is_capitals(keyword) || has_clause(after)) {
                    tables.push((Named::Placeholder, access));
                }
                // A list of tables has at most `AS` and an alias before each comma.
                let comma = after.iter().take(3).position(|word| *word == ",");
                rest = comma.map_or(&[], |comma| &after[comma + 1..]);
            }
        }
        tables
    }

    /// If `before` and `keyword` are SQL that a table's name follows, this says what the statement
    /// does to that table. `rest` starts with the name.
    fn introduces_table(&self, before: &str, keyword: &str, rest: &[&str]) -> Option<TableUse> {
        let after = rest.get(1..)?;
        let ends = matches!(after.first(), None | Some(&(";" | ")")));
        let is_open = ends || after[0].starts_with('{');
        let starts = before.is_empty() || before == ";";
        let capitals = is_capitals(keyword);
        // A colon after the name makes it a message such as "DELETE FROM account: {error}".
        if after.first() == Some(&":") {
            return None;
        }
        let (is_sql, access) = match keyword.to_ascii_lowercase().as_str() {
            "from" if is_any(before, &["delete"]) => (
                capitals || has_clause(after) || is_open && self.starts_statement(),
                TableUse::Change,
            ),
            "from" | "join" => {
                let in_select =
                    self.starts_statement() && self.0.iter().any(|word| is_any(word, &["select"]));
                (capitals || has_clause(after) || in_select, TableUse::Read)
            }
            "using" => (capitals, TableUse::Read),
            "into" if is_any(before, &["insert", "merge"]) => (
                capitals || has_clause(after) || is_open && self.starts_statement(),
                TableUse::Change,
            ),
            "update" => {
                let sets = after.iter().take(3).any(|word| is_any(word, &["set"]));
                (sets || capitals && is_open && !is_any(before, &["for", "key"]), TableUse::Change)
            }
            "copy" => {
                let ends_at_client = after.iter().any(|word| is_any(word, &["stdin", "stdout"]));
                let exports = after.iter().any(|word| is_any(word, &["to"]));
                let access = if exports { TableUse::Read } else { TableUse::Change };
                (starts && (capitals || ends_at_client), access)
            }
            "truncate" => {
                let goes_on = || is_any(after[0], &[",", "cascade", "restart", "restrict"]);
                (starts && (capitals || is_open || goes_on()), TableUse::Change)
            }
            "table" if is_any(before, &["alter", "drop"]) => {
                (capitals || is_any(self.first(), &[before]), TableUse::Change)
            }
            _ => return None,
        };
        if is_sql { Some(access) } else { None }
    }
}

/// The length of the name at the start, with its schema, its quotes and any `{…}` in it.
fn name_length(text: &str) -> usize {
    let mut length = 0;
    while let Some(next) = text[length..].chars().next() {
        let rest = &text[length + next.len_utf8()..];
        length += match next {
            '"' => rest.find('"').map_or(1, |end| end + 2),
            '{' => rest.find('}').map_or(1, |end| end + 2),
            '.' if length > 0 && rest.starts_with(|c: char| !c.is_whitespace()) => 1,
            '_' | '$' => 1,
            _ if next.is_alphanumeric() => next.len_utf8(),
            _ => break,
        };
    }
    length
}

/// Whether a clause follows a table's name, after at most `AS` and an alias.
fn has_clause(after: &[&str]) -> bool {
    after.first().is_some_and(|word| is_any(word, &CLAUSES))
        || after.iter().take(3).any(|word| is_any(word, &["where", "join"]))
        || after.iter().take(3).any(|word| is_any(word, &["on"])) && after.contains(&"=")
}

fn is_any(word: &str, keywords: &[&str]) -> bool {
    keywords.iter().any(|keyword| keyword.eq_ignore_ascii_case(word))
}

fn is_capitals(word: &str) -> bool {
    !word.contains(char::is_lowercase)
}
