//! The conditions by which migrations ask the catalog what exists.

use squawk_syntax::ast::{self, AstNode};
use squawk_syntax::{SourceFile, SyntaxKind as K, SyntaxNode};

use super::lexer::{find_outside, tokens};
use super::query::Name;
use super::tree::Tree;

/// An expression in a DO block, as far as the replay can work it out.
#[derive(Clone, Debug)]
pub enum Guard {
    Unknown,
    Null,
    Boolean(bool),
    Number(i64),
    Text(String),
    /// A column of a catalog, or a variable.
    Name(Vec<String>),
    CurrentSchema,
    /// `'t'::regclass` or `to_regclass('t')`, and the same for types and schemas.
    Identify(ObjectClass, Box<Guard>),
    Not(Box<Guard>),
    All(Vec<Guard>),
    Any(Vec<Guard>),
    IsNull(Box<Guard>),
    Compare(Box<Guard>, std::cmp::Ordering, Box<Guard>),
    Exists(Box<CatalogLookup>),
    Count(Box<CatalogLookup>),
    /// The value in the only row of a query, or NULL if there is no row.
    Only(Box<Guard>, Box<CatalogLookup>),
}

#[derive(Clone, Copy, Debug)]
pub enum ObjectClass {
    Relation,
    Type,
    Schema,
}

/// The rows of an inner join that satisfy a filter.
#[derive(Clone, Debug)]
pub struct CatalogLookup {
    /// Each table with its alias.
    pub sources: Vec<(Name, String)>,
    pub filter: Guard,
}

impl Guard {
    /// The value of the first column of `query`.
    pub(super) fn value_of(query: &str) -> Self {
        select(query).and_then(|select| scalar(&select)).unwrap_or(Self::Unknown)
    }

    /// Whether `query` has a row.
    pub(super) fn finds_row(query: &str) -> Self {
        select(query).and_then(|select| exists(&select)).unwrap_or(Self::Unknown)
    }

    fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }
}

fn select(query: &str) -> Option<SyntaxNode> {
    // The replay knows nothing of the table in which sqlx records migrations.
    if query.contains("_sqlx_migrations") {
        return None;
    }
    let parsed = super::limits::within(&tokens(query), || Ok(SourceFile::parse(query))).ok()?;
    if parsed.errors().is_empty() { parsed.syntax_node().one(K::SELECT) } else { None }
}

fn expressions(node: &SyntaxNode) -> Vec<SyntaxNode> {
    node.children().filter(|child| ast::Expr::can_cast(child.kind())).collect()
}

fn first_target(select: &SyntaxNode) -> Option<SyntaxNode> {
    let target = select.one(K::SELECT_CLAUSE)?.one(K::TARGET_LIST)?.one(K::TARGET)?;
    expressions(&target).pop()
}

fn exists(select: &SyntaxNode) -> Option<Guard> {
    // A call among the targets may be an aggregate, which makes a row out of none.
    if !select.one(K::SELECT_CLAUSE)?.within(K::CALL_EXPR).is_empty() {
        return None;
    }
    Some(Guard::Exists(Box::new(lookup(select)?)))
}

fn scalar(select: &SyntaxNode) -> Option<Guard> {
    let target = first_target(select)?;
    if select.children().count() == 1 {
        return Some(guard(&target));
    }
    let rows = Box::new(lookup(select)?);
    if ["count ( * )", "count ( 1 )"].contains(&target.words().as_str()) {
        return Some(Guard::Count(rows));
    }
    exists(select)?;
    Some(Guard::Only(Box::new(guard(&target)), rows))
}

fn lookup(select: &SyntaxNode) -> Option<CatalogLookup> {
    let mut sources = Vec::new();
    let mut conditions = Vec::new();
    for clause in select.children() {
        match clause.kind() {
            K::SELECT_CLAUSE => {}
            K::LIMIT_CLAUSE if clause.words() == "limit 1" => {}
            K::WHERE_CLAUSE => conditions.push(guard(&expressions(&clause).pop()?)),
            K::FROM_CLAUSE => join(&clause, &mut sources, &mut conditions)?,
            _ => return None,
        }
    }
    Some(CatalogLookup { sources, filter: Guard::All(conditions) })
}

fn join(
    node: &SyntaxNode,
    sources: &mut Vec<(Name, String)>,
    conditions: &mut Vec<Guard>,
) -> Option<()> {
    for part in node.children() {
        match part.kind() {
            K::RELATION_FROM_ITEM if part.within(K::COLUMN_LIST).is_empty() => {
                let name = part.one(K::RELATION_NAME_REF)?.name();
                let alias = part.identifiers(K::TABLE_ALIAS).pop();
                sources.push((name.clone(), alias.unwrap_or(name.name)));
            }
            K::JOIN_EXPR | K::JOIN if !part.has(K::NATURAL_KW) => join(&part, sources, conditions)?,
            K::JOIN_INNER | K::JOIN_CROSS => {}
            K::ON_CLAUSE => conditions.push(guard(&expressions(&part).pop()?)),
            _ => return None,
        }
    }
    Some(())
}

fn guard(node: &SyntaxNode) -> Guard {
    known(node).unwrap_or(Guard::Unknown)
}

fn known(node: &SyntaxNode) -> Option<Guard> {
    let operands = expressions(node);
    match (node.kind(), operands.as_slice()) {
        (K::LITERAL, _) => literal(node),
        (K::NAME_REF, _) if node.words() == "current_schema" => Some(Guard::CurrentSchema),
        (K::NAME_REF | K::FIELD_EXPR, _) => Some(Guard::Name(node.dotted())),
        (K::PAREN_EXPR | K::TUPLE_EXPR, [inner]) => known(inner),
        (K::PAREN_EXPR | K::PAREN_SELECT, []) => scalar(&node.one(K::SELECT)?),
        (K::PREFIX_EXPR, [inner]) if node.identifier() == "not" => {
            (!has_outermost(node, &["and", "or"])).then(|| guard(inner).negated())
        }
        (K::CAST_EXPR, [inner]) => {
            let target = node.children().find(|child| ast::Type::can_cast(child.kind()))?;
            identify(&target.name().name, inner)
        }
        (K::CALL_EXPR, _) => call(node),
        (K::BIN_EXPR, [left, right]) => binary(node, left, right),
        _ => None,
    }
}

fn literal(node: &SyntaxNode) -> Option<Guard> {
    Some(match node.words().as_str() {
        "null" => Guard::Null,
        "true" => Guard::Boolean(true),
        "false" => Guard::Boolean(false),
        other => match other.parse() {
            Ok(number) => Guard::Number(number),
            Err(_) => Guard::Text(node.string()?),
        },
    })
}

fn identify(type_name: &str, name: &SyntaxNode) -> Option<Guard> {
    let class = match type_name {
        "regclass" => ObjectClass::Relation,
        "regtype" => ObjectClass::Type,
        "regnamespace" => ObjectClass::Schema,
        _ => return None,
    };
    Some(Guard::Identify(class, Box::new(guard(name))))
}

fn call(node: &SyntaxNode) -> Option<Guard> {
    if let Some(test) = node.one(K::EXISTS_FN) {
        return exists(&test.one(K::SELECT)?);
    }
    let function = node.first_child()?.name().name;
    if function == "current_schema" {
        return Some(Guard::CurrentSchema);
    }
    let argument = node.one(K::ARG_LIST)?.one(K::ARG)?;
    identify(function.strip_prefix("to_")?, &expressions(&argument).pop()?)
}

/// The parser binds some operators differently from PostgreSQL, so precedence is checked on tokens.
fn has_outermost(node: &SyntaxNode, words: &[&str]) -> bool {
    find_outside(&tokens(&node.text().to_string()), words).is_some()
}

fn binary(node: &SyntaxNode, left: &SyntaxNode, right: &SyntaxNode) -> Option<Guard> {
    use std::cmp::Ordering::{Equal, Greater, Less};

    let between = left.text_range().end()..right.text_range().start();
    let mut operator = node.tokens();
    operator.retain(|token| between.contains(&token.text_range().start()));
    let operator: String = operator.iter().map(|token| token.text().to_lowercase()).collect();
    let compare = |order, right| Guard::Compare(Box::new(guard(left)), order, Box::new(right));
    let is_null = || Guard::IsNull(Box::new(guard(left)));
    let listed = || {
        let is_list = matches!(right.kind(), K::TUPLE_EXPR | K::PAREN_EXPR);
        let items = expressions(right);
        let tests = items.iter().map(|item| compare(Equal, guard(item)));
        (is_list && !items.is_empty()).then(|| Guard::Any(tests.collect()))
    };
    match operator.as_str() {
        _ if has_outermost(node, &["between"]) => None,
        "or" => Some(Guard::Any(vec![guard(left), guard(right)])),
        _ if has_outermost(node, &["or"]) => None,
        "and" => Some(Guard::All(vec![guard(left), guard(right)])),
        _ if has_outermost(node, &["and"]) || node.identifier() == "not" => None,
        "is" if right.words() == "null" => Some(is_null()),
        "isnot" if right.words() == "null" => Some(is_null().negated()),
        _ if has_outermost(node, &["is"]) => None,
        "=" => Some(compare(Equal, guard(right))),
        "<" => Some(compare(Less, guard(right))),
        ">" => Some(compare(Greater, guard(right))),
        "<>" | "!=" => Some(compare(Equal, guard(right)).negated()),
        ">=" => Some(compare(Less, guard(right)).negated()),
        "<=" => Some(compare(Greater, guard(right)).negated()),
        "in" => listed(),
        "notin" => listed().map(Guard::negated),
        _ => None,
    }
}
