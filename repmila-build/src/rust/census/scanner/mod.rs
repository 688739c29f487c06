//! Walks the tokens of one item, and notes its strings and the items that it mentions.
//!
//! Tokens in a macro need not be Rust, so nothing here can fail. What is not recognised is passed
//! over one token at a time, and every group is entered.

mod calls;
mod fields;
mod macro_calls;
mod paths;

use proc_macro2::Delimiter;

use super::items::{self, Keyword, Typed, ends_statement};
use super::locals::Locals;
use super::names::{Declarations, Declared, ItemForm};
use super::tokens::{
    Token, TokenKind, after, angle_length, find, find_braces, find_in_type, split,
};
use super::types::{Fit, Type};
use super::{ItemId, Stretch, Use, Used, Within};
use crate::base::files::Files;

/// The keywords that can stand in an expression or a statement, and have no rule of their own here.
const KEYWORDS: [&str; 14] = [
    "as", "async", "break", "const", "continue", "else", "false", "in", "loop", "move", "mut",
    "return", "true", "unsafe",
];

#[derive(Default)]
pub(super) struct Findings {
    pub uses: Vec<Use>,
    /// The item calls a method that is named like one of sqlx's that send a query.
    pub calls_sqlx: bool,
    /// The uses that the item stores in fields which hold closures, each with its field.
    pub stored: Vec<(ItemId, Use)>,
}

struct Scanner<'a> {
    index: &'a Declarations,
    item: &'a Declared,
    files: &'a mut Files,
    locals: Locals,
    around: Around,
    findings: Findings,
}

/// What the tokens being read are an argument of.
#[derive(Clone, Default)]
struct Around {
    within: Within,
    /// The tokens are logged or bound as a value, and so are not sent as SQL.
    is_data: bool,
    /// What a closure's parameters are taken from, if that is known.
    closure_input: Option<Type>,
    /// The tokens are given to something that waits for futures, such as `timeout` or `select!`.
    is_awaited: bool,
}

pub(super) fn scan(index: &Declarations, id: ItemId, files: &mut Files) -> Findings {
    let item = &index.items[id.0];
    let mut scanner = Scanner {
        index,
        item,
        files,
        locals: Locals::default(),
        around: Around::default(),
        findings: Findings::default(),
    };
    if let ItemForm::Function { parameters, .. } = &item.form {
        for parameter in parameters {
            let ty = match item.context.owner {
                Some(owner) if parameter.is_named("self") => index.owner(owner).0.clone(),
                _ => index.written(&parameter.ty, &item.context),
            };
            scanner.bind(&parameter.pattern, &ty);
        }
    }
    scanner.block(&item.body);
    scanner.findings
}

impl Scanner<'_> {
    fn bind(&mut self, pattern: &[Token], ty: &Type) {
        self.locals.bind(pattern, ty, self.index, &self.item.context);
    }

    fn stretch(&self, first: &Token, last: &Token) -> Stretch {
        Stretch::new(&self.item.file, first.span, last.span)
    }

    fn note(&mut self, what: Used, at: Stretch) {
        self.findings.uses.push(Use { what, at, within: self.around.within.clone() });
    }

    /// Notes a string, unless it is data or too plain to be SQL.
    fn note_text(&mut self, text: &str, token: &Token) {
        let may_be_sql = self.around.within.query.is_some() || has_sql_word(text);
        if may_be_sql && !self.around.is_data {
            self.note(Used::Text(text.into()), self.stretch(token, token));
        }
    }

    /// Scans tokens with other surroundings.
    fn block_in(&mut self, around: Around, tokens: &[Token]) -> Type {
        let outer = std::mem::replace(&mut self.around, around);
        let ty = self.block(tokens);
        self.around = outer;
        ty
    }

    /// Scans statements or an expression, and gives the type of what follows the last semicolon.
    fn block(&mut self, tokens: &[Token]) -> Type {
        let start = self.locals.mark();
        // The variables of `if let` and `for` last until the end of the next block.
        let mut header = None;
        let mut values = Vec::new();
        let mut position = 0;
        while let Some(token) = tokens.get(position) {
            let rest = &tokens[position..];
            let previous = tokens[..position].last();
            if previous.is_none_or(ends_statement)
                && let Some(length) = self.nested_item(rest)
            {
                position += length;
                continue;
            }
            position += match &token.kind {
                TokenKind::Word(word) => match &**word {
                    "if" | "while" => {
                        header = Some(self.locals.mark());
                        1
                    }
                    "for" => {
                        header = Some(self.locals.mark());
                        self.for_header(rest)
                    }
                    "let" if header.is_some() => self.let_condition(rest),
                    "let" => self.let_statement(rest),
                    "match" => {
                        let (length, ty) = self.match_expression(rest);
                        values.push(ty);
                        length
                    }
                    // In a macro's rules, this is the name of a function that is being defined.
                    "fn" if rest.get(1).is_some_and(|name| name.word().is_some()) => 2,
                    _ if token.is_any(&KEYWORDS) => 1,
                    _ => self.expression(rest, &mut values),
                },
                TokenKind::Group(Delimiter::Brace, inner) if header.is_some() => {
                    values.push(self.block(inner));
                    self.locals.restore(header.take().unwrap_or(start));
                    1
                }
                TokenKind::Mark(_) if token.is(";") => {
                    values.clear();
                    header = None;
                    1
                }
                TokenKind::Mark(_) if token.is("|") && previous.is_none_or(precedes_operand) => {
                    self.closure_parameters(rest)
                }
                // This `.`, like the `::` of the next arm, follows something that was not
                // recognised, such as `<T as Trait>`.
                TokenKind::Mark(_) if token.is(".") => self.expression(rest, &mut values),
                TokenKind::Mark(_)
                    if token.is("::") && previous.is_some_and(|mark| mark.is(">")) =>
                {
                    self.expression(rest, &mut values)
                }
                TokenKind::Mark(_) | TokenKind::ModulePath(_) | TokenKind::OwnPool => 1,
                TokenKind::Text(_) | TokenKind::Literal(_) | TokenKind::Group(..) => {
                    self.expression(rest, &mut values)
                }
            };
        }
        self.locals.restore(start);
        Type::any_of(values)
    }

    /// The length of a nested item at the start of `tokens`, if it has an entry of its own and so
    /// is scanned separately.
    fn nested_item(&self, tokens: &[Token]) -> Option<usize> {
        let written = items::item(tokens)?;
        let is_declared = match written.keyword {
            Keyword::Use => true,
            // The items in a macro's rules are part of the macro.
            _ if matches!(self.item.form, ItemForm::Macro) => false,
            Keyword::Const | Keyword::Mod | Keyword::MacroRules => true,
            Keyword::Fn | Keyword::Impl | Keyword::Trait => written.body.is_some(),
            // In a macro's call, what looks like the declaration of a type may hold code.
            Keyword::Struct | Keyword::Enum | Keyword::Type => {
                !matches!(self.item.form, ItemForm::MacroCall)
            }
        };
        is_declared.then_some(written.length)
    }

    fn let_statement(&mut self, tokens: &[Token]) -> usize {
        let end = find(tokens, &[";"]);
        let equals = find_in_type(&tokens[..end], &["="]);
        let Typed { pattern, ty: annotation } = Typed::new(&tokens[1..equals]);
        let mut ty = self.block(after(&tokens[..end], equals));
        if !annotation.is_empty() {
            let mut written = self.index.written(&annotation, &self.item.context);
            if annotation.iter().any(|token| token.is("_")) {
                written.absorb(&ty);
            }
            ty = written;
        }
        self.bind(&pattern, &ty);
        end
    }

    fn let_condition(&mut self, tokens: &[Token]) -> usize {
        let equals = find(tokens, &["="]);
        let value = after(tokens, equals);
        let length = find(&value[..find_braces(value)], &["&&"]);
        let ty = self.block(&value[..length]);
        self.bind(&tokens[1..equals], &ty);
        equals + 1 + length
    }

    fn for_header(&mut self, tokens: &[Token]) -> usize {
        let keyword = find(tokens, &["in", ";"]);
        // `impl … for` and `for<'a>` have no `in`.
        if !tokens.get(keyword).is_some_and(|token| token.is("in")) {
            return 1;
        }
        let value = after(tokens, keyword);
        let length = find_braces(value);
        let iterated = self.block(&value[..length]);
        let ty = self.index.contents(&iterated);
        self.bind(&tokens[1..keyword], &ty);
        keyword + 1 + length
    }

    fn match_expression(&mut self, tokens: &[Token]) -> (usize, Type) {
        let has_arms = |token: &Token| {
            token.braces().is_some_and(|inner| inner.iter().any(|mark| mark.is("=>")))
        };
        let statement = &tokens[..find(tokens, &[";"])];
        let Some(position) = statement.iter().position(has_arms) else {
            return (1, Type::default());
        };
        let matched = self.block(&tokens[1..position]);
        let mut results = Vec::new();
        let mut arms = tokens[position].braces().map_or(&[][..], |arms| arms);
        while !arms.is_empty() {
            let arrow = find(arms, &["=>"]);
            let guard = find(&arms[..arrow], &["if"]);
            let body = after(arms, arrow);
            let length = arm_length(body);
            let start = self.locals.mark();
            self.bind(&arms[..guard], &matched);
            self.block(&arms[guard..arrow]);
            results.push(self.block(&body[..length]));
            self.locals.restore(start);
            arms = &body[length..];
        }
        (position + 1, Type::any_of(results))
    }

    fn closure_parameters(&mut self, tokens: &[Token]) -> usize {
        let rest = &tokens[1..];
        let end = find(rest, &["|", ";"]);
        // In a macro's call, a bar need not open a closure.
        if !rest.get(end).is_some_and(|token| token.is("|")) {
            return 1;
        }
        for parameter in split(&rest[..end]).into_iter().map(Typed::new) {
            let ty = match &self.around.closure_input {
                _ if !parameter.ty.is_empty() => {
                    self.index.written(&parameter.ty, &self.item.context)
                }
                Some(input) => input.clone().derived(),
                None => Type::unknown(),
            };
            self.bind(&parameter.pattern, &ty);
        }
        end + 2
    }

    /// Scans an operand with all that is chained to it, and any assignment to it.
    fn expression(&mut self, tokens: &[Token], values: &mut Vec<Type>) -> usize {
        if let [name, mark, value @ ..] = tokens
            && let Some(name) = name.word()
            && mark.is_any(&["=", ":"])
        {
            // A word before `=` or `:` is a variable or the name of a field, and never an item.
            if !mark.is("=") || self.locals.get(name).is_none_or(|ty| ty.fit == Fit::Exactly) {
                return 2;
            }
            let length = arm_length(&value[..find(value, &[";"])]);
            let ty = self.block(&value[..length]);
            self.locals.store(name, &ty);
            return 2 + length;
        }
        let (length, ty) = self.chain(tokens);
        values.push(ty);
        length
    }
}

/// Whether a text has a word without which SQL names no table and calls no function.
fn has_sql_word(text: &str) -> bool {
    const WORDS: [&str; 11] = [
        "call", "copy", "do", "from", "into", "join", "select", "table", "truncate", "update",
        "using",
    ];
    let mut words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
    text.contains(char::is_whitespace)
        && words.any(|word| WORDS.iter().any(|known| known.eq_ignore_ascii_case(word)))
}

/// Whether an operand must follow this token, so that a bar after it opens a closure.
fn precedes_operand(token: &Token) -> bool {
    match &token.kind {
        TokenKind::Mark(_) => !token.is_any(&["?", "|", ">"]),
        _ => token.is_any(&["move", "async", "return"]),
    }
}

/// The length of the expression at the start, with the comma that ends it.
fn arm_length(tokens: &[Token]) -> usize {
    let mut position = 0;
    while let Some(token) = tokens.get(position) {
        position += 1;
        let rest = &tokens[position..];
        if token.is("::") {
            position += angle_length(rest);
        }
        // A block needs no comma, so the expression ends with it unless something carries it on.
        let carries_on = |next: &Token| next.is("else") || matches!(next.kind, TokenKind::Mark(_));
        let ends_block = token.braces().is_some() && !rest.first().is_some_and(carries_on);
        if token.is(",") || ends_block {
            break;
        }
    }
    position
}
