//! Scans an operand with the methods, fields and indexes that are chained to it.

use super::{Around, Scanner};
use crate::rust::census::items::SENDING;
use crate::rust::census::members::{ResultUse, Usage};
use crate::rust::census::names::ItemForm;
use crate::rust::census::tokens::{
    Token, TokenKind, after, angle_length, arguments, each_level, path,
};
use crate::rust::census::types::{Fit, Type};
use crate::rust::census::{Certainty, Referent, Stretch, Use, Used, Within};

/// The methods whose arguments are values or messages, and are not sent as SQL.
const TAKE_DATA: [&str; 8] = [
    "bind",
    "context",
    "expect",
    "expect_err",
    "push_bind",
    "with_context",
    "wrap_err",
    "wrap_err_with",
];

/// The methods that put their argument into their receiver, whose type may be known only from that
/// argument.
const STORE: [&str; 6] = ["extend", "insert", "push", "push_back", "push_front", "replace"];

impl Scanner<'_> {
    /// Scans an operand and the calls, fields and indexes after it. Gives their length and type.
    pub(super) fn chain(&mut self, tokens: &[Token]) -> (usize, Type) {
        let first_use = self.findings.uses.len();
        let (mut position, mut ty) = self.operand(tokens);
        loop {
            match &tokens[position..] {
                [dot, word, ..] if dot.is(".") && word.is("await") => {
                    self.awaited(&ty, word);
                    position += 2;
                }
                [
                    dot,
                    Token { kind: TokenKind::Word(name) | TokenKind::Literal(name), .. },
                    rest @ ..,
                ] if dot.is(".") => {
                    let turbofish = match rest {
                        [mark, types @ ..] if mark.is("::") => 1 + angle_length(types),
                        _ => 0,
                    };
                    if rest.get(turbofish).and_then(Token::parentheses).is_none() {
                        ty = self.field(&ty, name, &tokens[position + 1]);
                        position += 2;
                        continue;
                    }
                    let call = &tokens[position + 1..];
                    let (result, stored) = self.method(ty, name, call, 1 + turbofish, first_use);
                    if position == 1
                        && let Some(variable) = tokens[0].word()
                        && let Some(stored) = stored
                    {
                        self.locals.store(variable, &stored);
                    }
                    ty = result;
                    position += 3 + turbofish;
                }
                [mark, ..] if mark.is("?") => {
                    ty = ty.derived();
                    position += 1;
                }
                [next, ..] if next.braces().is_none() && next.group().is_some() && position > 0 => {
                    self.block(next.group().map_or(&[], |inner| inner));
                    ty = self.index.contents(&ty);
                    position += 1;
                }
                _ => return (position.max(1), ty),
            }
        }
    }

    /// Notes an `.await`. Awaiting a value of one of the program's types runs that type's own code.
    fn awaited(&mut self, ty: &Type, at: &Token) {
        if ty.fit != Fit::Exactly {
            return;
        }
        for name in ["into_future", "poll"] {
            let targets = self.index.methods_of(ty, name);
            if !targets.is_empty() {
                self.note(Used::Call(targets), self.stretch(at, at));
            }
        }
    }

    fn operand(&mut self, tokens: &[Token]) -> (usize, Type) {
        match &tokens[0].kind {
            TokenKind::Word(_) => self.path_expression(tokens),
            TokenKind::Text(text) => {
                self.note_text(text, &tokens[0]);
                (1, Type::default())
            }
            TokenKind::Group(_, inner) if tokens[0].braces().is_some() => (1, self.block(inner)),
            TokenKind::Group(_, inner) => {
                let mut ty = self.block(inner);
                if tokens[0].parentheses().is_none() || arguments(inner).len() > 1 {
                    ty.fit = if ty.fit == Fit::Unknown { Fit::Unknown } else { Fit::Collection };
                }
                (1, ty)
            }
            TokenKind::Mark(_) if tokens[0].is("::") && path(&tokens[1..]).length > 0 => {
                let (length, ty) = self.qualified_call(&tokens[1..]);
                (length + 1, ty)
            }
            TokenKind::Mark(_) | TokenKind::ModulePath(_) | TokenKind::OwnPool => {
                (0, Type::unknown())
            }
            TokenKind::Literal(_) => (1, Type::default()),
        }
    }

    /// Scans a method call whose arguments are `tokens[list]`. Gives the type of its result, and of
    /// what it stores in its receiver. The uses in its receiver start at `first_use`.
    fn method(
        &mut self,
        receiver: Type,
        name: &str,
        tokens: &[Token],
        list: usize,
        first_use: usize,
    ) -> (Type, Option<Type>) {
        let inner = tokens[list].group().cloned().unwrap_or_default();
        let count = arguments(&inner).len();
        let result = match ResultUse::before(after(tokens, list)) {
            ResultUse::Unclear if self.around.is_awaited => ResultUse::Awaited,
            result => result,
        };
        let usage = Usage { arguments: Some(count + 1), is_method: true, result };
        let mut targets = self.index.members(&receiver, name, usage);
        let is_exact = targets.iter().any(|target| target.certainty == Certainty::Exact);
        let at = self.stretch(&tokens[0], &tokens[list]);

        let is_sqlx = SENDING.contains(&name) && count == 1 && !is_exact;
        if is_sqlx {
            self.findings.calls_sqlx = true;
            for used in &mut self.findings.uses[first_use..] {
                used.within.sender.get_or_insert_with(|| at.clone());
            }
            // A method that is called on a query is sqlx's, even if the program has one of the same
            // name.
            let is_query = |used: &Use| matches!(used.what, Used::Query { .. });
            if self.findings.uses[first_use..].iter().any(is_query) {
                targets.clear();
            }
        }
        let mut around = self.around_arguments(&at, is_sqlx || self.any_sends(&targets));
        if TAKE_DATA.contains(&name) && !is_exact {
            around = Around { is_data: true, ..Around::default() };
        }
        if targets.is_empty() {
            around.closure_input = Some(receiver.clone());
        }
        around.is_data &= result != ResultUse::Awaited || TAKE_DATA.contains(&name);
        // sqlx takes text that is built at run time only in this wrapper.
        if is_sqlx && path(&inner).segments.last().is_some_and(|last| &**last == "AssertSqlSafe") {
            let outer = std::mem::replace(&mut self.around, around);
            self.query(&inner, at);
            self.around = outer;
            return (Type::default(), None);
        }
        let passed = self.block_in(around, &inner);
        let stored = if STORE.contains(&name) { Some(passed.clone()) } else { None };
        if name == "clone" && targets.is_empty() {
            return (receiver, stored);
        }
        let turbofish = self.index.turbofish(&tokens[..list], &self.item.context);
        let undeclared = self.index.undeclared_result(&receiver, name, &self.item.context);
        let ty = self.result(&targets, undeclared.with(&passed).with(&turbofish));
        if !targets.is_empty() {
            self.note(Used::Call(targets), at);
        }
        (ty, stored)
    }

    pub(super) fn any_sends(&self, targets: &[Referent]) -> bool {
        let is_meant = |target: &&Referent| target.certainty > Certainty::Guess;
        targets.iter().filter(is_meant).any(|target| self.index.items[target.item.0].sends)
    }

    /// The surroundings of the arguments of the call `at`.
    pub(super) fn around_arguments(&self, at: &Stretch, sends: bool) -> Around {
        if sends {
            let within = Within { query: None, sender: Some(at.clone()) };
            return Around { within, ..Around::default() };
        }
        Around { closure_input: None, ..self.around.clone() }
    }

    /// The declared result of the targets. `inputs` stands in for what no declaration says.
    pub(super) fn result(&self, targets: &[Referent], inputs: Type) -> Type {
        let mut results = Vec::new();
        for target in targets {
            let item = &self.index.items[target.item.0];
            let declared = match item.form {
                ItemForm::MacroCall | ItemForm::Macro => Type::unknown(),
                _ => self.index.written(&item.output, &item.context),
            };
            results.push(if declared.is_generic { declared.with(&inputs) } else { declared });
        }
        let is_surely_ours = |target: &Referent| target.certainty > Certainty::Guess;
        if !targets.iter().any(is_surely_ours) {
            results.push(inputs);
        }
        Type::any_of(results)
    }

    /// Notes a call that makes a query, and scans the expression that gives its SQL.
    pub(super) fn query(&mut self, sql: &[Token], at: Stretch) {
        let first_use = self.findings.uses.len();
        let within = Within { query: Some(at.clone()), sender: self.around.within.sender.clone() };
        self.block_in(Around { within: within.clone(), ..Around::default() }, sql);
        self.note_query(sql, first_use, at);
    }

    /// Notes a query whose SQL gave the uses from `first_use` on.
    pub(super) fn note_query(&mut self, sql: &[Token], first_use: usize, at: Stretch) {
        // The text of a macro's variable is counted where the macro is called.
        let mut has_text = self.findings.uses.len() > first_use;
        each_level(sql, &mut |tokens| {
            has_text |= tokens.iter().filter_map(Token::word).any(|word| word.starts_with('$'));
        });
        self.note(Used::Query { has_text }, at.clone());
        if let Some(query) = self.findings.uses.last_mut() {
            query.within.query = Some(at);
        }
    }
}

pub(super) fn waits_for_futures(name: &str) -> bool {
    ["join", "select", "spawn", "timeout", "try_join"].iter().any(|start| name.starts_with(start))
}
