//! Reads a PL/pgSQL body: its statements and expressions, and the control flow around them.

use super::guard::Guard;
use super::instructions::{Instruction, Outline};
use super::lexer::{Token, find_outside, tokens, without_first};
use super::statement::Procedure;
use super::tree::fold;
use crate::base::limits;

struct BodyReader<'a> {
    text: &'a str,
    procedure: Procedure,
    outline: Outline,
    /// The reader is between DECLARE and BEGIN.
    declaring: bool,
    /// Every name that has been declared. One that comes twice may mean either of two variables.
    declared: Vec<String>,
}

pub(super) fn read(text: &str) -> Procedure {
    let mut reader = BodyReader {
        text,
        procedure: Procedure::default(),
        outline: Outline::default(),
        declaring: false,
        declared: Vec::new(),
    };
    'body: for mut piece in tokens(text).split(|token| token.text == ";") {
        while !piece.is_empty() {
            if reader.outline.depth() > limits::NESTING {
                reader.procedure.hide(format!("it nests over {} deep", limits::NESTING));
                reader.take_steps();
                break 'body;
            }
            piece = reader.step(piece);
            reader.take_steps();
        }
    }
    let (steps, swallowed) = reader.outline.finish();
    Procedure { steps, swallowed, ..reader.procedure }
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

/// The position of the `=` of an assignment.
fn assignment_sign(piece: &[Token<'_>]) -> Option<usize> {
    let sign = find_outside(piece, &["="])?;
    let after_name = &piece[path_length(piece).min(sign)..sign];
    let is_target = after_name.first().is_none_or(|next| next.is_any(&[":", "["]));
    (is_target && !piece[0].is_any(&["if", "return"])).then_some(sign)
}

/// The names and codes in `WHEN unique_violation OR SQLSTATE '23503'`.
fn handled_conditions(tokens: &[Token<'_>]) -> Vec<String> {
    let conditions = tokens.iter().filter(|token| !token.is_any(&["or", "sqlstate"]));
    conditions.map(|token| token.text.trim_matches(['\'', '"']).to_ascii_lowercase()).collect()
}

impl<'a> BodyReader<'a> {
    fn source(&self, tokens: &[Token<'a>]) -> &'a str {
        match (tokens.first(), tokens.last()) {
            (Some(first), Some(last)) => &self.text[first.start..last.end()],
            _ => "",
        }
    }

    /// Moves the steps that reading SQL has added to their place in the outline.
    fn take_steps(&mut self) {
        for step in std::mem::take(&mut self.procedure.steps) {
            self.outline.push(step);
        }
    }

    fn note(&mut self, step: Instruction) {
        self.procedure.steps.push(step);
    }

    fn evaluate(&mut self, tokens: &[Token<'a>]) {
        if !tokens.is_empty() {
            self.procedure.add_sql(&format!("SELECT {}", self.source(tokens)));
        }
    }

    fn value(&self, tokens: &[Token<'a>]) -> Guard {
        Guard::value_of(&format!("SELECT {}", self.source(tokens)))
    }

    fn set_variable(&mut self, name: &str, value: Guard) {
        if self.procedure.names_are_shared {
            self.note(Instruction::Forget);
        } else {
            self.note(Instruction::Assign { variable: fold(name), value });
        }
    }

    /// Reads the control word at the start, or the whole statement, and returns what is left.
    fn step<'t>(&mut self, piece: &'t [Token<'a>]) -> &'t [Token<'a>] {
        let word = piece[0].text.to_ascii_lowercase();
        let rest = &piece[1..];
        match (word.as_str(), assignment_sign(piece)) {
            // A label has the five tokens of `<<name>>`, and an option the three of `#name value`.
            ("<", _) => return without_first(piece, 5),
            ("#", _) => {
                // `#variable_conflict` lets a variable hide a column.
                self.procedure.names_are_shared |=
                    rest.get(1).is_some_and(|own| own.is("use_variable"));
                return without_first(piece, 3);
            }
            ("declare", _) => {
                self.declaring = true;
                return rest;
            }
            ("begin", _) => {
                self.declaring = false;
                self.outline.open(Instruction::Block { body: Vec::new(), handlers: Vec::new() });
                return rest;
            }
            _ if self.declaring => self.declaration(piece),
            (_, Some(sign)) => self.assignment(&piece[..sign], &piece[sign + 1..]),
            ("exception", _) => {
                self.procedure.catches = true;
                return rest;
            }
            ("else", _) => {
                self.outline.start_arm(Guard::Boolean(true), None);
                return rest;
            }
            ("if" | "elsif" | "elseif" | "when" | "case", _) => return self.choice(&word, rest),
            ("loop" | "while" | "for" | "foreach", _) => return self.repetition(piece),
            ("end", _) => self.outline.close(),
            _ => self.statement(&word, piece),
        }
        &[]
    }

    fn choice<'t>(&mut self, word: &str, rest: &'t [Token<'a>]) -> &'t [Token<'a>] {
        let end = find_outside(rest, &["then", "when"]).unwrap_or(rest.len());
        let (condition, after) = rest.split_at(end);
        let body = without_first(after, 1);
        if word == "when" && self.outline.is_in_block() {
            self.outline.start_handler(handled_conditions(condition));
            return body;
        }
        let position = self.procedure.statements.len();
        self.evaluate(condition);
        let tested = (position < self.procedure.statements.len()).then_some(position);
        if tested.is_none() && word != "case" {
            self.procedure.give_up("it has a condition that cannot be read".to_owned());
        }
        if word == "if" || word == "case" {
            self.take_steps();
            self.outline.open(Instruction::Choice(Vec::new()));
        }
        match word {
            "case" => return after,
            // The WHEN of a CASE may hold values to compare with, and not a condition.
            "when" => self.outline.start_arm(Guard::Unknown, tested),
            _ => self.outline.start_arm(self.value(condition), tested),
        }
        body
    }

    fn repetition<'t>(&mut self, piece: &'t [Token<'a>]) -> &'t [Token<'a>] {
        self.procedure.loops = true;
        self.outline.open(Instruction::Loop(Vec::new()));
        let (header, body) = divide(piece, &["loop"]);
        match header {
            [] => {}
            [word, condition @ ..] if word.is("while") => self.evaluate(condition),
            [_, iteration @ ..] => self.iteration(iteration),
        }
        body
    }

    fn statement(&mut self, word: &str, piece: &[Token<'a>]) {
        let rest = &piece[1..];
        match word {
            "null" | "close" => {}
            "move" | "fetch" if rest.iter().any(|token| token.is("select")) => {
                self.procedure.give_up("it moves a cursor by a query".to_owned());
                self.note(Instruction::Forget);
            }
            "move" | "get" | "fetch" => self.assign_any(rest),
            "exit" | "continue" => {
                let (label, condition) = divide(rest, &["when"]);
                self.evaluate(condition);
                if !label.is_empty() || self.outline.is_in_handler() {
                    self.note(Instruction::Jump);
                }
            }
            "assert" => self.evaluate(rest),
            "perform" => {
                self.evaluate(rest);
                let found = Guard::finds_row(&format!("SELECT {}", self.source(rest)));
                self.set_variable("found", found);
            }
            "open" => {
                self.procedure.loops = true;
                match divide(rest, &["for"]) {
                    (_, []) => self.evaluate(&rest[path_length(rest)..]),
                    (_, query) => self.sql(query),
                }
            }
            "raise" => {
                let (message, options) = divide(rest, &["using"]);
                self.evaluate(divide(message, &[","]).1);
                self.evaluate(options);
                let notices = ["debug", "log", "info", "notice", "warning"];
                if !rest.first().is_some_and(|level| level.is_any(&notices)) {
                    self.note(Instruction::Raise);
                }
            }
            "return" => self.result(rest),
            "call" => {
                self.sql(piece);
                self.assign_any(rest);
            }
            _ => self.sql(piece),
        }
    }

    fn assignment(&mut self, target: &[Token<'a>], value: &[Token<'a>]) {
        self.assign(target);
        if let Some(subscript) = target.iter().rposition(|token| token.text == "]") {
            self.evaluate(&target[..=subscript]);
        }
        self.evaluate(value);
        match target {
            [name] => self.set_variable(name.text, self.value(value)),
            [name, colon] if colon.text == ":" => self.set_variable(name.text, self.value(value)),
            _ => self.note(Instruction::Forget),
        }
    }

    fn declaration(&mut self, tokens: &[Token<'a>]) {
        let name = tokens[0].text;
        self.procedure.names_are_shared |= self.declared.contains(&fold(name));
        self.declared.push(fold(name));
        self.procedure.variables.push(fold(name));
        // A cursor is declared as `name [[NO] SCROLL] CURSOR …`. Anywhere else the word is a name,
        // and so it is in `name cursor%ROWTYPE` and `name cursor.column%TYPE`.
        let options = tokens[1..].iter().take_while(|word| word.is_any(&["no", "scroll"])).count();
        match &tokens[1 + options..] {
            [word, next, ..] if word.is("cursor") && next.is_any(&["for", "is", "("]) => {
                self.procedure.loops = true;
                self.sql(divide(&tokens[1..], &["for", "is"]).1);
            }
            [word, next, ..] if word.is("alias") && next.is("for") => {
                self.procedure.names_are_shared = true;
                self.evaluate(divide(tokens, &["for"]).1);
                self.assign_any(tokens);
            }
            _ => {
                let initial = divide(tokens, &["=", "default"]).1;
                self.evaluate(initial);
                let value = if initial.is_empty() { Guard::Null } else { self.value(initial) };
                self.set_variable(name, value);
            }
        }
    }

    /// Reads what follows FOR or FOREACH, up to LOOP.
    fn iteration(&mut self, tokens: &[Token<'a>]) {
        let (targets, mut source) = divide(tokens, &["in"]);
        self.assign_any(targets);
        if source.first().is_some_and(|token| token.is_any(&["reverse", "array"])) {
            source = &source[1..];
        }
        let verbs =
            ["select", "with", "values", "table", "insert", "update", "delete", "merge", "execute"];
        let range = source.windows(2).position(|pair| pair[0].text == "." && pair[1].text == ".");
        if let Some(dots) = range {
            let (upper, step) = divide(&source[dots + 2..], &["by"]);
            for bound in [&source[..dots], upper, step] {
                self.evaluate(bound);
            }
        } else if source.first().is_some_and(|first| first.is_any(&verbs)) {
            self.sql(source);
        } else {
            self.evaluate(source);
        }
    }

    /// Reads what follows RETURN.
    fn result(&mut self, tokens: &[Token<'a>]) {
        let is = |row: &str| matches!(tokens, [only] if only.is(row));
        // This is OLD for a DELETE, where NEW is NULL, and otherwise NEW.
        let either_row = ["coalesce", "(", "new", ",", "old", ")"];
        if tokens.len() == either_row.len()
            && tokens.iter().zip(either_row).all(|(token, word)| token.is(word))
        {
            return self.note(Instruction::Return);
        }
        self.procedure.returns_other |= !is("new");
        self.procedure.returns_other_than_old |= !is("old");
        match tokens.first() {
            Some(first) if first.is("query") => return self.sql(&tokens[1..]),
            Some(first) if first.is("next") => return self.evaluate(&tokens[1..]),
            _ if is("new") || is("old") || is("null") => {}
            _ => {
                self.procedure.assigns.whole_row = true;
                self.evaluate(tokens);
            }
        }
        self.note(Instruction::Return);
    }

    /// Notes an assignment to `target`, if that is NEW or OLD or one of their columns.
    fn assign(&mut self, target: &[Token<'a>]) {
        // A label or the function's name can stand before the variable.
        let path = &target[..path_length(target)];
        let is_trigger_row = path.first().is_some_and(|row| row.is_any(&["new", "old"]));
        if !is_trigger_row {
            self.procedure.variables.extend(path.iter().map(|token| fold(token.text)));
        }
        match target {
            [row, dot, column, ..] if row.is_any(&["new", "old"]) && dot.text == "." => {
                self.procedure.assigns.columns.push(fold(column.text))
            }
            [row, ..] if row.is_any(&["new", "old"]) => self.procedure.assigns.whole_row = true,
            _ => {}
        }
    }

    /// Any name among these tokens may be assigned.
    fn assign_any(&mut self, tokens: &[Token<'a>]) {
        for start in 0..tokens.len() {
            self.assign(&tokens[start..]);
        }
        self.note(Instruction::Forget);
    }

    /// Reads a statement of plain SQL, which may have an INTO clause that names variables.
    fn sql(&mut self, tokens: &[Token<'a>]) {
        if tokens.first().is_some_and(|first| first.is("execute")) {
            return self.execute(&tokens[1..]);
        }
        let into = (1..tokens.len())
            .find(|&at| tokens[at].is("into") && !tokens[at - 1].is_any(&["insert", "merge"]));
        let Some(into) = into else {
            self.procedure.add_sql(self.source(tokens));
            return self.set_variable("found", Guard::Unknown);
        };
        let is_strict = tokens.get(into + 1).is_some_and(|token| token.is("strict"));
        let start = into + 1 + usize::from(is_strict);
        let mut end = start + path_length(&tokens[start..]);
        while tokens.get(end).is_some_and(|token| token.text == ",") {
            end += 1 + path_length(&tokens[end + 1..]);
        }
        let query = format!("{} {}", self.source(&tokens[..into]), self.source(&tokens[end..]));
        self.procedure.add_sql(&query);
        if let [variable] = &tokens[start..end] {
            self.assign(&tokens[start..end]);
            self.set_variable("found", Guard::finds_row(&query));
            self.set_variable(variable.text, Guard::value_of(&query));
        } else {
            self.set_variable("found", Guard::Unknown);
            self.assign_any(&tokens[start..end]);
        }
    }

    fn execute(&mut self, command: &[Token<'a>]) {
        let reason = "it runs EXECUTE".to_owned();
        self.procedure.executes = true;
        self.procedure.give_up(reason.clone());
        self.assign_any(divide(command, &["into"]).1);
        let string = command.iter().find(|token| token.text.starts_with(['\'', '$']));
        let pattern = string.map(|token| unquoted(token.text));
        if let ([_], Some(constant)) = (command, &pattern) {
            let statements = super::parse(constant).into_iter();
            if let Ok(statements) = statements.map(|parsed| parsed.map(|it| it.kind)).collect() {
                return self.note(Instruction::Execute(statements));
            }
        }
        let whole_command = self.source(command).to_ascii_lowercase();
        let mentions_ddl =
            ["alter ", "create ", "drop "].iter().any(|verb| whole_command.contains(verb));
        if mentions_ddl || !pattern.as_deref().is_some_and(starts_with_harmless_verb) {
            let command = super::expression(self.source(command));
            self.note(Instruction::Hidden { reason, pattern, command });
        }
    }
}

/// Whether the first long word of a statement's text is a verb that leaves the schema as it is. The short
/// words are passed over, since they can be placeholders such as `%s`.
fn starts_with_harmless_verb(text: &str) -> bool {
    const HARMLESS: [&str; 10] = [
        "select", "with", "insert", "update", "delete", "truncate", "analyze", "grant", "revoke",
        "comment",
    ];
    let verb = text.split(|c: char| !c.is_ascii_alphabetic()).find(|word| word.len() > 3);
    verb.is_some_and(|verb| HARMLESS.contains(&verb.to_ascii_lowercase().as_str()))
}

/// The value of a string in single quotes or dollar quotes.
pub(super) fn unquoted(string: &str) -> String {
    match string.strip_prefix('$').and_then(|rest| rest.split_once('$')) {
        Some((tag, rest)) => rest.strip_suffix(&format!("${tag}$")).unwrap_or(rest).to_owned(),
        None => {
            string.get(1..string.len().saturating_sub(1)).unwrap_or_default().replace("''", "'")
        }
    }
}
