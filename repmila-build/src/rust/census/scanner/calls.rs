//! Names, calls, and chains of methods and fields.

use std::rc::Rc;

use super::{Around, Scanner};
use crate::rust::census::items::SENDING;
use crate::rust::census::locals::Constructor;
use crate::rust::census::macros::is_type_name;
use crate::rust::census::members::{Outcome, Usage};
use crate::rust::census::names::{Definition, Form};
use crate::rust::census::tokens::{Kind, Token, after, angle_length, arguments, each_level, path};
use crate::rust::census::types::{Fit, Type};
use crate::rust::census::{Certainty, ItemId, Stretch, Target, Use, Used, Within};

/// Their arguments are values or messages, and are not sent as SQL.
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

/// They put their argument into their receiver, whose type may be known only from that.
const STORE: [&str; 6] = ["extend", "insert", "push", "push_back", "push_front", "replace"];

const MAKE_QUERIES: [&str; 7] = [
    "query",
    "query_as",
    "query_as_with",
    "query_scalar",
    "query_scalar_with",
    "query_with",
    "raw_sql",
];

impl Scanner<'_> {
    /// Scans an operand and the calls, fields and indexes after it. Gives their length and type.
    pub(super) fn chain(&mut self, tokens: &[Token]) -> (usize, Type) {
        let first_use = self.scanned.uses.len();
        let (mut position, mut ty) = self.operand(tokens);
        loop {
            match &tokens[position..] {
                [dot, word, ..] if dot.is(".") && word.is("await") => {
                    self.awaited(&ty, word);
                    position += 2;
                }
                [dot, Token { kind: Kind::Word(name) | Kind::Literal(name), .. }, rest @ ..]
                    if dot.is(".") =>
                {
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
                    if let (1, Some(variable), Some(stored)) = (position, tokens[0].word(), stored)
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

    /// Awaiting a value of one of the program's types runs that type's own code.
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
            Kind::Word(_) => self.path_expression(tokens),
            Kind::Text(text) => {
                self.note_text(text, &tokens[0]);
                (1, Type::default())
            }
            Kind::Group(_, inner) if tokens[0].braces().is_some() => (1, self.block(inner)),
            Kind::Group(_, inner) => {
                let mut ty = self.block(inner);
                if tokens[0].parentheses().is_none() || arguments(inner).len() > 1 {
                    ty.fit = if ty.fit == Fit::Unknown { Fit::Unknown } else { Fit::Collection };
                }
                (1, ty)
            }
            Kind::Mark(_) if tokens[0].is("::") && path(&tokens[1..]).length > 0 => {
                let (length, ty) = self.qualified_call(&tokens[1..]);
                (length + 1, ty)
            }
            Kind::Mark(_) | Kind::ModulePath(_) => (0, Type::unknown()),
            Kind::Literal(_) => (1, Type::default()),
        }
    }

    /// What follows `<T as Trait>::`, or a `>` that only compares.
    fn qualified_call(&mut self, tokens: &[Token]) -> (usize, Type) {
        let path = path(tokens);
        let [name] = path.segments.as_slice() else { return self.path_expression(tokens) };
        let usage = usage_of_path(&tokens[path.length..]);
        let targets = self.index.members(&Type::unknown(), name, usage);
        self.use_of_path(targets, tokens, path.length, Type::unknown())
    }

    fn path_expression(&mut self, tokens: &[Token]) -> (usize, Type) {
        let path = path(tokens);
        let segments = path.segments.as_slice();
        let rest = &tokens[path.length..];
        let [prefix @ .., name] = segments else { return (1, Type::unknown()) };
        if let [bang, Token { kind: Kind::Group(_, inner), .. }, ..] = rest
            && bang.is("!")
        {
            let at = self.stretch(&tokens[0], &rest[1]);
            return (path.length + 2, self.macro_call(segments, inner, at, &tokens[0]));
        }
        if let (true, Some(variable)) = (prefix.is_empty(), self.locals.get(name)) {
            return (path.length, variable.clone());
        }
        let (index, setting) = (self.index, &self.item.setting);
        if (is_type_name(name) || &**name == "Self" || self.names_only_types(segments))
            && let Some(Constructor::Struct(mut own) | Constructor::Variant(mut own)) =
                Constructor::at(segments, index, setting)
        {
            // The braces may also be the block of an `if`, which is left to the caller.
            let is_fields = |inner: &&Rc<[Token]>| !inner.iter().any(|token| token.is(";"));
            let next = rest.first();
            let fields =
                next.and_then(|next| next.parentheses().or(next.braces().filter(is_fields)));
            if let Some(fields) = fields {
                let held = self.initialisers(&own, fields);
                own.absorb(&held);
            }
            return (path.length + usize::from(fields.is_some()), own);
        }

        let usage = usage_of_path(rest);
        let definitions = index.resolve(setting.scope, segments);
        if let Some(list) = rest.first().and_then(Token::parentheses)
            && definitions.iter().any(makes_query)
        {
            let at = self.stretch(&tokens[0], &rest[0]);
            self.query(arguments(list).first().copied().unwrap_or_default(), at);
            for other in arguments(list).iter().skip(1) {
                self.block(other);
            }
            return (path.length + 1, index.turbofish(&tokens[..path.length], setting));
        }
        let mut targets = self.items_among(&definitions, name, usage);
        let mut otherwise = index.turbofish(&tokens[..path.length], setting);
        if !prefix.is_empty() && targets.is_empty() {
            let owner = index.named(prefix, setting);
            targets = index.members(&owner, name, usage);
            // A derived function such as `default` mostly gives its own type.
            otherwise = Type { fit: owner.fit, parts: owner.parts.clone(), ..Type::default() }
                .with(&otherwise);
        } else if targets.is_empty() && !is_type_name(name) {
            otherwise.fit = Fit::Unknown;
            targets = self.items_at_any_call_site(name, usage);
        }
        self.use_of_path(targets, tokens, path.length, otherwise)
    }

    /// Whether a path means a type and nothing else. Its spelling, such as `DB`, may be a constant's.
    fn names_only_types(&self, path: &[Rc<str>]) -> bool {
        let definitions = self.index.resolve(self.item.setting.scope, path);
        let is_type = |definition: &Definition| matches!(definition, Definition::Type(_));
        !definitions.is_empty() && definitions.iter().all(is_type)
    }

    fn items_among(&self, definitions: &[Definition], name: &str, usage: Usage) -> Vec<Target> {
        let as_target = |definition: &Definition| {
            let Definition::Item(item) = *definition else { return None };
            // Any word in a macro's call may be a name that it defines, but most are not.
            let is_made = matches!(self.index.items[item.0].form, Form::MacroCall);
            if is_made && usage.arguments.is_none() && name.contains(char::is_lowercase) {
                return Some(Target { item, certainty: Certainty::Guess });
            }
            Some(Target { item, certainty: Certainty::Exact })
        };
        definitions.iter().filter_map(as_target).collect()
    }

    /// A name in a macro's rules is looked up where the macro is called, which may be any module.
    fn items_at_any_call_site(&self, name: &str, usage: Usage) -> Vec<Target> {
        let may_be_item = usage.arguments.is_some() || !name.contains(char::is_lowercase);
        if !matches!(self.item.form, Form::Macro) || !may_be_item {
            return Vec::new();
        }
        let items = self.index.items.iter().enumerate();
        let free = items.filter(|(_, item)| *item.name == *name && item.setting.owner.is_none());
        free.map(|(position, _)| ItemId(position))
            .filter(|item| self.index.suits(*item, usage))
            .map(|item| Target { item, certainty: Certainty::Likely })
            .collect()
    }

    /// Notes a path of `length` tokens, and scans its arguments if it is called. Its type is
    /// `otherwise` if it means none of the program's items.
    fn use_of_path(
        &mut self,
        mut targets: Vec<Target>,
        tokens: &[Token],
        length: usize,
        otherwise: Type,
    ) -> (usize, Type) {
        let Some(list) = tokens.get(length).and_then(Token::parentheses) else {
            let ty = self.result(&targets, otherwise);
            // A constant that is only logged or bound is not sent.
            if self.around.is_data {
                targets.retain(|target| self.index.items[target.item.0].sends);
            }
            if !targets.is_empty() {
                self.note(Used::Name(targets), self.stretch(&tokens[0], &tokens[length - 1]));
            }
            return (length, ty);
        };
        let at = self.stretch(&tokens[0], &tokens[length]);
        let is_sqlx = tokens[length - 1].is_any(&SENDING) && length > 1 && targets.is_empty();
        self.scanned.calls_sqlx |= is_sqlx;
        let mut around = self.around_arguments(&at, is_sqlx || self.any_sends(&targets));
        around.is_awaited |= tokens[length - 1].word().is_some_and(|name| waits_for_futures(name));
        around.is_data &= Outcome::before(after(tokens, length)) != Outcome::Awaited;
        let passed = self.block_in(around, list);
        let ty = self.result(&targets, otherwise.derived().with(&passed));
        if !targets.is_empty() {
            self.note(Used::Call(targets), at);
        }
        (length + 1, ty)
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
        let result = match Outcome::before(after(tokens, list)) {
            Outcome::Unclear if self.around.is_awaited => Outcome::Awaited,
            result => result,
        };
        let usage = Usage { arguments: Some(count + 1), is_method: true, result };
        let mut targets = self.index.members(&receiver, name, usage);
        let is_exact = targets.iter().any(|target| target.certainty == Certainty::Exact);
        let at = self.stretch(&tokens[0], &tokens[list]);

        let is_sqlx = SENDING.contains(&name) && count == 1 && !is_exact;
        if is_sqlx {
            self.scanned.calls_sqlx = true;
            for used in &mut self.scanned.uses[first_use..] {
                used.within.sender.get_or_insert_with(|| at.clone());
            }
            // On a query, it is sqlx's method and none of the program's.
            let is_query = |used: &Use| matches!(used.what, Used::Query { .. });
            if self.scanned.uses[first_use..].iter().any(is_query) {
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
        around.is_data &= result != Outcome::Awaited || TAKE_DATA.contains(&name);
        // sqlx takes text that is built at run time only in this wrapper.
        if is_sqlx && path(&inner).segments.last().is_some_and(|last| &**last == "AssertSqlSafe") {
            let outer = std::mem::replace(&mut self.around, around);
            self.query(&inner, at);
            self.around = outer;
            return (Type::default(), None);
        }
        let passed = self.block_in(around, &inner);
        let stored = STORE.contains(&name).then(|| passed.clone());
        if name == "clone" && targets.is_empty() {
            return (receiver, stored);
        }
        let turbofish = self.index.turbofish(&tokens[..list], &self.item.setting);
        let undeclared = self.index.undeclared_result(&receiver, name, &self.item.setting);
        let ty = self.result(&targets, undeclared.with(&passed).with(&turbofish));
        if !targets.is_empty() {
            self.note(Used::Call(targets), at);
        }
        (ty, stored)
    }

    pub(super) fn any_sends(&self, targets: &[Target]) -> bool {
        let is_meant = |target: &&Target| target.certainty > Certainty::Guess;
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
    fn result(&self, targets: &[Target], inputs: Type) -> Type {
        let mut results = Vec::new();
        for target in targets {
            let item = &self.index.items[target.item.0];
            let declared = match item.form {
                Form::MacroCall | Form::Macro => Type::unknown(),
                _ => self.index.written(&item.output, &item.setting),
            };
            results.push(if declared.is_generic { declared.with(&inputs) } else { declared });
        }
        let is_surely_ours = |target: &Target| target.certainty > Certainty::Guess;
        if !targets.iter().any(is_surely_ours) {
            results.push(inputs);
        }
        Type::any_of(results)
    }

    /// Notes a call that makes a query, and scans the expression that gives its SQL.
    pub(super) fn query(&mut self, sql: &[Token], at: Stretch) {
        let first_use = self.scanned.uses.len();
        let within = Within { query: Some(at.clone()), sender: self.around.within.sender.clone() };
        self.block_in(Around { within: within.clone(), ..Around::default() }, sql);
        self.note_query(sql, first_use, at);
    }

    /// Notes a query whose SQL gave the uses from `first_use` on.
    pub(super) fn note_query(&mut self, sql: &[Token], first_use: usize, at: Stretch) {
        // The text of a macro's variable is counted where the macro is called.
        let mut has_text = self.scanned.uses.len() > first_use;
        each_level(sql, &mut |tokens| {
            has_text |= tokens.iter().filter_map(Token::word).any(|word| word.starts_with('$'));
        });
        self.note(Used::Query { has_text }, at.clone());
        if let Some(query) = self.scanned.uses.last_mut() {
            query.within.query = Some(at);
        }
    }
}

pub(super) fn waits_for_futures(name: &str) -> bool {
    ["join", "select", "spawn", "timeout", "try_join"].iter().any(|start| name.starts_with(start))
}

/// How a path is used, given the tokens after it.
fn usage_of_path(rest: &[Token]) -> Usage {
    match rest.first().and_then(Token::parentheses) {
        Some(list) => Usage {
            arguments: Some(arguments(list).len()),
            is_method: false,
            result: Outcome::before(&rest[1..]),
        },
        None => Usage { arguments: None, is_method: false, result: Outcome::Unclear },
    }
}

/// The path within sqlx. A name with no path has come in by a glob or `#[macro_use]`.
pub(super) fn in_sqlx(definition: &Definition) -> Option<&[Rc<str>]> {
    let Definition::Foreign(path) = definition else { return None };
    let is_bare = path.len() == 1 || path.first().is_some_and(|first| &**first == "QueryBuilder");
    (is_bare || path.iter().any(|segment| &**segment == "sqlx")).then_some(path)
}

fn makes_query(definition: &Definition) -> bool {
    match in_sqlx(definition) {
        Some([.., owner, _]) if &**owner == "QueryBuilder" => true,
        Some([.., name]) => MAKE_QUERIES.contains(&&**name),
        _ => false,
    }
}
