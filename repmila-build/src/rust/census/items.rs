//! Recognises an item at the start of some tokens, and takes it apart.

use std::rc::Rc;

use super::tokens::{Token, TokenKind, Tokens, after, angle_length, find, find_in_type, split};

/// sqlx's methods that send a query.
pub(super) const SENDING: [&str; 7] =
    ["execute", "execute_many", "fetch", "fetch_all", "fetch_many", "fetch_one", "fetch_optional"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Keyword {
    Fn,
    /// `const` or `static`.
    Const,
    Impl,
    Trait,
    Mod,
    Use,
    Struct,
    Enum,
    Type,
    MacroRules,
}

pub(super) struct ItemSyntax<'t> {
    pub keyword: Keyword,
    /// What stands before the keyword: `pub`, `async`, a `#[path]` and the like.
    pub qualifiers: &'t [Token],
    /// What stands between the keyword and the body. It starts with the name, if there is one.
    pub header: &'t [Token],
    pub body: Option<&'t Tokens>,
    /// How many tokens the item has.
    pub length: usize,
}

/// The item at the start of `tokens`.
pub(super) fn item(tokens: &[Token]) -> Option<ItemSyntax<'_>> {
    let start = qualifier_length(tokens);
    let word = tokens.get(start)?.word()?;
    let mut rest = after(tokens, start);
    let keyword = match (&**word, rest) {
        ("fn", [name, ..]) if name.word().is_some() => Keyword::Fn,
        ("const" | "static", [name, colon, ..]) if name.word().is_some() && colon.is(":") => {
            Keyword::Const
        }
        ("static", [modifier, _, ..]) if modifier.is_any(&["mut", "ref"]) => {
            rest = &rest[1..];
            Keyword::Const
        }
        ("impl", _) => Keyword::Impl,
        ("trait", _) => Keyword::Trait,
        ("mod", _) => Keyword::Mod,
        ("use", _) => Keyword::Use,
        ("struct", _) => Keyword::Struct,
        ("enum", _) => Keyword::Enum,
        ("type", [name, ..]) if name.word().is_some() => Keyword::Type,
        ("macro_rules", [bang, _, rules, ..]) if bang.is("!") => {
            return Some(ItemSyntax {
                keyword: Keyword::MacroRules,
                qualifiers: &tokens[..start],
                header: &rest[1..2],
                body: Some(rules.group()?),
                length: start + 4,
            });
        }
        _ => return None,
    };
    let has_body = !matches!(keyword, Keyword::Const | Keyword::Use | Keyword::Type);
    let is_end = |token: &Token| token.is(";") || has_body && token.braces().is_some();
    let end = rest.iter().position(is_end)?;
    Some(ItemSyntax {
        keyword,
        qualifiers: &tokens[..start],
        header: &rest[..end],
        body: rest[end].braces(),
        length: tokens.len() - rest.len() + end + 1,
    })
}

fn qualifier_length(tokens: &[Token]) -> usize {
    let mut length = 0;
    loop {
        length += match &tokens[length..] {
            [word, next, ..] if word.is("pub") && next.parentheses().is_some() => 2,
            [word, next, ..] if word.is("extern") && next.text().is_some() => 2,
            [word, next, ..] if word.is("const") && next.is_any(&["fn", "async", "unsafe"]) => 1,
            [word, ..] if word.is_any(&["pub", "async", "unsafe", "extern"]) => 1,
            [Token { kind: TokenKind::ModulePath(_) | TokenKind::OwnPool, .. }, ..] => 1,
            _ => return length,
        };
    }
}

/// Whether an item can start after this token.
pub(super) fn ends_statement(token: &Token) -> bool {
    token.is(";") || token.braces().is_some()
}

/// A name or pattern, and the type or bounds that follow its colon.
#[derive(Clone)]
pub(super) struct Typed {
    pub pattern: Tokens,
    pub ty: Tokens,
}

impl Typed {
    pub fn new(tokens: &[Token]) -> Self {
        let colon = find(tokens, &[":"]);
        Self { pattern: tokens[..colon].into(), ty: after(tokens, colon).into() }
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.pattern.last().is_some_and(|last| last.is(name))
    }
}

/// The type parameters at the start of `tokens` with their bounds, then those of the `where` clause,
/// and the tokens between the two.
pub(super) fn generics(tokens: &[Token]) -> (Vec<Typed>, &[Token]) {
    let (own, rest) = tokens.split_at(angle_length(tokens));
    let clause = find(rest, &["where"]);
    let mut parameters = split(own.get(1..own.len().saturating_sub(1)).unwrap_or_default());
    parameters.extend(split(after(rest, clause)));
    let bounded = |parameter: &[Token]| Typed::new(&parameter[..find_in_type(parameter, &["="])]);
    (parameters.into_iter().map(bounded).collect(), &rest[..clause])
}

/// The name and type of each field. Those of an enum are named `Variant::field`.
pub(super) fn fields(written: &ItemSyntax<'_>) -> Vec<(Rc<str>, Tokens)> {
    let mut fields = Vec::new();
    let body = written.body.cloned().unwrap_or_default();
    if written.keyword == Keyword::Enum {
        for variant in split(&body) {
            let [Token { kind: TokenKind::Word(name), .. }, list, ..] = variant else { continue };
            let own = fields_of(list.group().map_or(&[], |list| list));
            fields
                .extend(own.into_iter().map(|(field, ty)| (format!("{name}::{field}").into(), ty)));
        }
        return fields;
    }
    let (_, rest) = generics(after(written.header, 0));
    fields_of(rest.first().and_then(Token::parentheses).unwrap_or(&body))
}

/// The name and type of each field in a list. A field of a tuple struct is named by its position.
fn fields_of(list: &[Token]) -> Vec<(Rc<str>, Tokens)> {
    let field = |(position, field): (usize, &[Token])| match &field[qualifier_length(field)..] {
        [Token { kind: TokenKind::Word(name), .. }, colon, ty @ ..] if colon.is(":") => {
            (name.clone(), ty.into())
        }
        ty => (position.to_string().into(), ty.into()),
    };
    split(list).into_iter().enumerate().map(field).collect()
}

pub(super) struct Import {
    pub path: Vec<Rc<str>>,
    /// The name under which the path is imported. A glob has none.
    pub name: Option<Rc<str>>,
}

/// What the tree of a `use` imports from under the path `outer`.
pub(super) fn imports(tree: &[Token], outer: &[Rc<str>]) -> Vec<Import> {
    let rename = find(tree, &["as"]);
    let mut path = outer.to_vec();
    path.extend(tree[..rename].iter().filter_map(Token::word).cloned());
    match tree.last() {
        Some(last) if last.is("*") => vec![Import { path, name: None }],
        Some(Token { kind: TokenKind::Group(_, list), .. }) => {
            split(list).into_iter().flat_map(|tree| imports(tree, &path)).collect()
        }
        _ => {
            if path.len() > 1 && path.last().is_some_and(|last| &**last == "self") {
                path.pop();
            }
            let alias = tree.get(rename + 1).and_then(Token::word);
            match alias.or(path.last()).cloned() {
                Some(name) => vec![Import { path, name: Some(name) }],
                None => Vec::new(),
            }
        }
    }
}

/// Whether these tokens wait for anything, or call one of sqlx's sending methods.
pub(super) fn may_send(tokens: &[Token]) -> bool {
    tokens.iter().any(|token| {
        token.is_any(&["async", "await"])
            || token.is_any(&SENDING)
            || token.group().is_some_and(|inner| may_send(inner))
    })
}
