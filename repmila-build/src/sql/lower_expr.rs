//! Syntax tree to [`Expr`]. Unfamiliar syntax keeps all its operands, so no read is lost.

use squawk_syntax::ast::{self, AstNode};
use squawk_syntax::{SyntaxKind as K, SyntaxNode, SyntaxToken};

use super::lexer::{find_outside, tokens};
use super::lower_query::{is_query, query};
use super::query::{Expr, HOLE, Name, SYSTEM_USER, Target};
use super::tree::{Lowered, Tree, is_trivia};

/// These parse as names but are functions, and count as `now()` does.
const KEYWORD_VALUES: [&str; 11] = [
    "current_catalog",
    "current_date",
    "current_role",
    "current_schema",
    "current_time",
    "current_timestamp",
    "current_user",
    "localtime",
    "localtimestamp",
    "session_user",
    "user",
];

/// The forms that look like calls and stand for no single plain value.
const IRREGULAR_FORMS: [K; 5] =
    [K::ANY_FN, K::ALL_FN, K::SOME_FN, K::JSON_ARRAY_AGG_FN, K::JSON_OBJECT_AGG_FN];

fn keyword_value() -> Expr {
    Expr::Call(Name { schema: None, name: "now".to_owned() }, Vec::new())
}

/// Whether the word is the last of `IS word` or `IS NOT word`.
fn follows_is(word: &SyntaxNode) -> bool {
    let Some(start) = word.tokens().first().cloned() else { return false };
    let before = std::iter::successors(start.prev_token(), SyntaxToken::prev_token);
    let mut before = before.filter(|token| !is_trivia(token)).map(|token| token.kind());
    match before.next() {
        Some(K::NOT_KW) => before.next() == Some(K::IS_KW),
        last => last == Some(K::IS_KW),
    }
}

pub(super) fn is_expr(node: &SyntaxNode) -> bool {
    ast::Expr::can_cast(node.kind()) || is_query(node)
}

/// The outermost expressions below `node`.
pub(super) fn operands(node: &SyntaxNode) -> Lowered<Vec<Expr>> {
    let mut found = Vec::new();
    for child in node.children() {
        if is_expr(&child) {
            found.push(expr(&child)?);
        } else if child.kind() == K::GRAPH_TABLE_FN {
            return Err(child.unsupported());
        } else if !ast::Type::can_cast(child.kind()) {
            found.extend(operands(&child)?);
        }
    }
    Ok(found)
}

/// The words of `node`, with a hole for each of its [`operands`].
fn operator_text(node: &SyntaxNode) -> String {
    let mut words = Vec::new();
    for child in node.children_with_tokens() {
        match (child.as_node(), child.as_token()) {
            (Some(inner), _) if is_expr(inner) => words.push(HOLE.to_owned()),
            (Some(inner), _) if ast::Type::can_cast(inner.kind()) => words.push(inner.words()),
            (Some(inner), _) if inner.descendants().any(|part| is_expr(&part)) => {
                words.push(operator_text(inner));
            }
            // An operator such as `||` is a node with a token for each sign.
            (Some(inner), _) if inner.kind() == K::CUSTOM_OP => words.push(inner.source()),
            (Some(inner), _) => words.push(inner.words()),
            (_, Some(token)) if !is_trivia(token) => words.push(token.text().to_ascii_lowercase()),
            _ => {}
        }
    }
    words.join(" ")
}

/// The expression that a clause consists of.
pub(super) fn clause(node: Option<SyntaxNode>) -> Lowered<Option<Expr>> {
    Ok(node.map(|node| operands(&node)).transpose()?.and_then(|mut operands| operands.pop()))
}

const LOOSER_THAN_EQUALS: [&str; 6] = ["or", "and", "not", "is", "isnull", "notnull"];

/// Whether one of `words` stands in the expression outside all brackets.
///
/// The parser binds BETWEEN and tests such as NOTNULL differently from PostgreSQL. A wrong AND or `=` could
/// make a key out of nothing, so the precedence of those two is checked on the tokens.
fn has_outermost(node: &SyntaxNode, words: &[&str]) -> bool {
    let text = node.text().to_string();
    find_outside(&tokens(&text), words).is_some()
}

fn is_path(node: &SyntaxNode) -> bool {
    node.descendants().all(|part| matches!(part.kind(), K::FIELD_EXPR | K::NAME_REF))
}

pub(super) fn expr(node: &SyntaxNode) -> Lowered<Expr> {
    Ok(match node.kind() {
        _ if is_query(node) => Expr::Subquery(Box::new(query(node)?)),
        K::NAME_REF if node.words() == "unknown" && follows_is(node) => {
            Expr::Operator(node.words(), Vec::new())
        }
        K::NAME_REF if KEYWORD_VALUES.contains(&node.words().as_str()) => keyword_value(),
        // It is a function from PostgreSQL 16 on, and can be a column before that. So it reads the
        // column if there is one, and is never taken for a key.
        K::NAME_REF if node.words() == SYSTEM_USER => {
            Expr::Operator(node.words(), vec![Expr::Column(node.dotted()), keyword_value()])
        }
        K::NAME_REF | K::FIELD_EXPR if is_path(node) => {
            let mut path = node.dotted();
            if node.has(K::STAR) {
                path.pop();
                Expr::Star(path)
            } else {
                Expr::Column(path)
            }
        }
        K::FIELD_EXPR => {
            let base = expr(&node.first_child().ok_or_else(|| node.unsupported())?)?;
            if node.has(K::STAR) {
                Expr::Irregular(vec![base])
            } else {
                Expr::Field(Box::new(base), node.dotted().pop().ok_or_else(|| node.unsupported())?)
            }
        }
        K::LITERAL if node.has(K::DEFAULT_KW) => Expr::Default,
        K::LITERAL => {
            match node.source().strip_prefix('$').and_then(|number| number.parse().ok()) {
                Some(number) => Expr::Parameter(number),
                None => Expr::Constant(node.source()),
            }
        }
        K::CALL_EXPR if node.has(K::ARG_LIST) => call(node)?,
        K::CALL_EXPR if IRREGULAR_FORMS.iter().any(|form| node.has(*form)) => {
            Expr::Irregular(operands(node)?)
        }
        K::CALL_EXPR => Expr::Operator(operator_text(node), operands(node)?),
        K::COLLATE => Expr::Irregular(operands(node)?),
        K::TUPLE_EXPR => Expr::Row(operands(node)?),
        kind => {
            let target = node.children().find(|child| ast::Type::can_cast(child.kind()));
            let mut operands = operands(node)?;
            match (kind, operands.len(), target) {
                (K::PAREN_EXPR, 1, _) => operands.remove(0),
                (K::CAST_EXPR, 1, Some(target)) => {
                    Expr::Cast(Box::new(operands.remove(0)), target.words_with_quoted_case())
                }
                (K::BIN_EXPR, 2, _) if node.has(K::AND_KW) && !has_outermost(node, &["or"]) => {
                    Expr::And(operands)
                }
                (K::BIN_EXPR, 2, _)
                    if node.has(K::EQ) && !has_outermost(node, &LOOSER_THAN_EQUALS) =>
                {
                    Expr::Equal(Box::new(operands.remove(0)), Box::new(operands.remove(0)))
                }
                _ => Expr::Operator(operator_text(node), operands),
            }
        }
    })
}

/// A call with an ordinary list of arguments.
fn call(node: &SyntaxNode) -> Lowered<Expr> {
    let function = node.first_child().ok_or_else(|| node.unsupported())?;
    // The argument of `CURRENT_TIMESTAMP(3)` and its like is a precision.
    if KEYWORD_VALUES.contains(&function.words().as_str()) {
        return Ok(keyword_value());
    }
    if !is_path(&function) {
        return Err(node.unsupported());
    }
    // The clauses after the arguments, such as FILTER and OVER, have operands too.
    let mut arguments = Vec::new();
    for part in node.children().skip(1) {
        arguments.extend(self::arguments(&part)?);
    }
    // The second argument of `normalize` is a keyword, such as NFC.
    if function.words() == "normalize" && arguments.len() == 2 {
        arguments.pop_if(|form| matches!(form, Expr::Column(path) if is_normal_form(path)));
    }
    Ok(Expr::Call(function.name(), arguments))
}

fn is_normal_form(path: &[String]) -> bool {
    matches!(path, [word] if ["nfc", "nfd", "nfkc", "nfkd"].contains(&word.as_str()))
}

/// The operands of a call. If one is passed by name or as VARIADIC, its position does not show which
/// parameter gets it, so none is left as a plain value.
pub(super) fn arguments(list: &SyntaxNode) -> Lowered<Vec<Expr>> {
    let marks = [K::FAT_ARROW, K::COLON_EQ, K::VARIADIC_KW];
    let arguments = operands(list)?;
    if !list.descendants_with_tokens().any(|part| marks.contains(&part.kind())) {
        return Ok(arguments);
    }
    let unplaced = |argument| Expr::Operator(format!("=> {HOLE}"), vec![argument]);
    Ok(arguments.into_iter().map(unplaced).collect())
}

pub(super) fn targets(list: Option<SyntaxNode>) -> Lowered<Vec<Target>> {
    let target = |node: SyntaxNode| {
        let name = ast::Target::cast(node.clone())
            .and_then(squawk_syntax::column_name::ColumnName::from_target)
            .and_then(|(name, _)| name.to_string());
        let name =
            node.one(K::AS_NAME).and_then(|alias| alias.identifiers(K::COLUMN_NAME).pop()).or(name);
        Ok(Target { expr: clause(Some(node))?.unwrap_or(Expr::Star(Vec::new())), name })
    };
    list.iter().flat_map(|list| list.all(K::TARGET)).map(target).collect()
}
