//! Collects the statements and expressions of a PL/pgSQL body. Their order is not needed.

use super::lexer::{Token, find_outside, tokens};
use super::statement::Procedure;
use super::tree::fold;

struct Reader<'a> {
    text: &'a str,
    procedure: Procedure,
    declaring: bool,
}

pub(super) fn read(text: &str) -> Procedure {
    let mut reader = Reader { text, procedure: Procedure::default(), declaring: false };
    for mut piece in tokens(text).split(|token| token.text == ";") {
        while !piece.is_empty() {
            piece = reader.step(piece);
        }
    }
    reader.procedure
}

/// The tokens before and after the first of `words`.
fn divide<'t, 'a>(tokens: &'t [Token<'a>], words: &[&str]) -> (&'t [Token<'a>], &'t [Token<'a>]) {
    find_outside(tokens, words).map_or((tokens, &[]), |at| (&tokens[..at], &tokens[at + 1..]))
}

/// The number of tokens in the dotted name at the start.
fn path_length(tokens: &[Token<'_>]) -> usize {
    let mut length = 1;
    while tokens.get(length).is_some_and(|token| token.text == ".") {
        length += 2;
    }
    length.min(tokens.len())
}

impl<'a> Reader<'a> {
    fn source(&self, tokens: &[Token<'a>]) -> &'a str {
        tokens
            .first()
            .zip(tokens.last())
            .map_or("", |(first, last)| &self.text[first.start..last.end()])
    }

    fn evaluate(&mut self, tokens: &[Token<'a>]) {
        if !tokens.is_empty() {
            self.procedure.add_sql(&format!("SELECT {}", self.source(tokens)));
        }
    }

    /// Reads the control word at the start, or the whole statement, and returns what is left.
    fn step<'t>(&mut self, piece: &'t [Token<'a>]) -> &'t [Token<'a>] {
        let (word, rest) = (piece[0].text.to_ascii_lowercase(), &piece[1..]);
        let assigns = find_outside(piece, &["="]).filter(|at| {
            let target = &piece[path_length(piece).min(*at)..*at];
            target.first().is_none_or(|next| next.is_any(&[":", "["]))
                && !["if", "return"].contains(&word.as_str())
        });
        match word.as_str() {
            "<" => return piece.get(5..).unwrap_or_default(),
            "#" => return piece.get(3..).unwrap_or_default(),
            "declare" | "begin" => {
                self.declaring = word == "declare";
                return rest;
            }
            _ if self.declaring => self.declaration(piece),
            _ if assigns.is_some() => {
                let (target, value) = piece.split_at(assigns.unwrap_or_default());
                self.assign(target);
                if let Some(subscript) = target.iter().rposition(|token| token.text == "]") {
                    self.evaluate(&target[..=subscript]);
                }
                self.evaluate(&value[1..]);
            }
            "else" | "loop" | "exception" => {
                self.procedure.catches |= word == "exception";
                self.procedure.branches = true;
                return rest;
            }
            "if" | "elsif" | "elseif" | "when" | "while" | "case" | "for" | "foreach" => {
                self.procedure.branches = true;
                let end = find_outside(rest, &["then", "loop", "when"]).unwrap_or(rest.len());
                match word.starts_with("for") {
                    true => self.iteration(&rest[..end]),
                    false => self.evaluate(&rest[..end]),
                }
                return rest.get(end + usize::from(word != "case")..).unwrap_or_default();
            }
            "end" | "null" | "close" => {}
            "move" | "fetch" if rest.iter().any(|token| token.is("select")) => {
                self.procedure.give_up("it moves a cursor by a query".to_owned(), false)
            }
            "move" => {}
            "get" | "fetch" => self.assign_any(rest),
            "exit" | "continue" => self.evaluate(divide(rest, &["when"]).1),
            "perform" | "assert" => self.evaluate(rest),
            "open" => match divide(rest, &["for"]) {
                (_, []) => self.evaluate(&rest[path_length(rest)..]),
                (_, query) => self.sql(query),
            },
            "raise" => {
                let (message, options) = divide(rest, &["using"]);
                self.evaluate(divide(message, &[","]).1);
                self.evaluate(options);
            }
            "return" => self.result(rest),
            "call" => {
                self.assign_any(rest);
                self.sql(piece);
            }
            _ => self.sql(piece),
        }
        &[]
    }

    fn declaration(&mut self, tokens: &[Token<'a>]) {
        // A cursor is declared as `name [[NO] SCROLL] CURSOR …`. Anywhere else the word is a name.
        let mut after_name =
            tokens.iter().skip(1).skip_while(|word| word.is_any(&["no", "scroll"]));
        if after_name.next().is_some_and(|word| word.is("cursor")) {
            self.sql(divide(tokens, &["for", "is"]).1);
        } else if tokens.get(1).is_some_and(|token| token.is("alias")) {
            self.evaluate(divide(tokens, &["for"]).1);
            self.assign_any(tokens);
        } else {
            self.evaluate(divide(tokens, &["=", "default"]).1);
        }
    }

    fn iteration(&mut self, tokens: &[Token<'a>]) {
        let (targets, mut source) = divide(tokens, &["in"]);
        self.assign_any(targets);
        if source.first().is_some_and(|token| token.is_any(&["reverse", "array"])) {
            source = &source[1..];
        }
        let range = source.windows(2).position(|pair| pair[0].text == "." && pair[1].text == ".");
        match (range, source.first()) {
            (Some(dots), _) => {
                let (upper, step) = divide(&source[dots + 2..], &["by"]);
                [&source[..dots], upper, step].into_iter().for_each(|bound| self.evaluate(bound));
            }
            (None, Some(first))
                if first.is_any(&[
                    "select", "with", "values", "table", "insert", "update", "delete", "merge",
                    "execute",
                ]) =>
            {
                self.sql(source);
            }
            (None, _) => self.evaluate(source),
        }
    }

    fn result(&mut self, tokens: &[Token<'a>]) {
        let is = |row: &str| matches!(tokens, [only] if only.is(row));
        self.procedure.returns_other |= !is("new");
        self.procedure.returns_other_than_old |= !is("old");
        self.procedure.branches |= tokens.is_empty();
        match tokens.first() {
            Some(first) if first.is("query") => self.sql(&tokens[1..]),
            Some(first) if first.is("next") => self.evaluate(&tokens[1..]),
            _ if is("new") || is("old") || is("null") => {}
            _ => {
                self.procedure.sets.push("*".to_owned());
                self.evaluate(tokens);
            }
        }
    }

    fn assign(&mut self, target: &[Token<'a>]) {
        match target {
            [row, dot, column, ..] if row.is_any(&["new", "old"]) && dot.text == "." => {
                self.procedure.sets.push(fold(column.text))
            }
            [row, ..] if row.is_any(&["new", "old"]) => self.procedure.sets.push("*".to_owned()),
            _ => {}
        }
    }

    fn assign_any(&mut self, tokens: &[Token<'a>]) {
        (0..tokens.len()).for_each(|start| self.assign(&tokens[start..]));
    }

    fn sql(&mut self, tokens: &[Token<'a>]) {
        if tokens.first().is_some_and(|first| first.is("execute")) {
            let text = tokens
                .iter()
                .find(|token| token.text.starts_with(['\'', '$']))
                .map_or("", |token| token.text);
            let verb = text
                .split(|c: char| !c.is_ascii_alphabetic())
                .find(|word| word.len() > 3)
                .unwrap_or_default();
            let changes_data = [
                "select", "with", "insert", "update", "delete", "truncate", "analyze", "grant",
                "revoke", "comment",
            ];
            self.procedure.executes = true;
            self.procedure.patterns.push(unquoted(text));
            let all = self.source(tokens).to_ascii_lowercase();
            let defines = ["alter ", "create ", "drop "].iter().any(|verb| all.contains(verb));
            let hides = defines || !changes_data.contains(&verb.to_ascii_lowercase().as_str());
            return self.procedure.give_up("it runs EXECUTE".to_owned(), hides);
        }
        let into = (1..tokens.len())
            .find(|&at| tokens[at].is("into") && !tokens[at - 1].is_any(&["insert", "merge"]));
        let Some(into) = into else { return self.procedure.add_sql(self.source(tokens)) };
        let mut end =
            into + 1 + usize::from(tokens.get(into + 1).is_some_and(|token| token.is("strict")));
        loop {
            end += path_length(&tokens[end..]);
            if tokens.get(end).is_none_or(|token| token.text != ",") {
                break;
            }
            end += 1;
        }
        self.assign_any(&tokens[into..end]);
        self.procedure.add_sql(&format!(
            "{} {}",
            self.source(&tokens[..into]),
            self.source(&tokens[end..])
        ));
    }
}

pub(super) fn unquoted(string: &str) -> String {
    match string.strip_prefix('$').and_then(|rest| rest.split_once('$')) {
        Some((tag, rest)) => rest.strip_suffix(&format!("${tag}$")).unwrap_or(rest).to_owned(),
        None => {
            string.get(1..string.len().saturating_sub(1)).unwrap_or_default().replace("''", "'")
        }
    }
}
