//! Expressions and types in definitions, kept so that they can be written again after renames.

use squawk_syntax::ast::{self, AstNode};
use squawk_syntax::{SyntaxKind as K, SyntaxNode};

use super::lower_expr::{expr, is_expr};
use super::query::{Expr, Name};
use super::quote;
use super::tree::{Lowered, Tree, is_trivia};

/// An expression, with its text divided at the names in it.
#[derive(Clone, Debug)]
pub struct Phrase {
    pub expr: Expr,
    pub pieces: Vec<Piece>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Piece {
    /// One token, or a space.
    Text(String),
    /// A dotted name that may be a column's, and how it was written.
    Path(Vec<String>, String),
    Function(Name, String),
    Type(TypeName),
    Collation(Name),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TypeName {
    /// The name in `pg_type`, so `pg_catalog.int4` for `integer`. For an array it is the element's.
    pub name: Name,
    /// Such as `(10,2)`, or empty.
    pub modifiers: String,
    pub array: bool,
    pub written: String,
}

impl Phrase {
    pub(super) fn new(node: &SyntaxNode) -> Lowered<Self> {
        let mut pieces = Vec::new();
        divide(node, &mut pieces);
        Ok(Self { expr: expr(node)?, pieces })
    }

    /// The expression that is a child of `node`.
    pub(super) fn among(node: &SyntaxNode) -> Lowered<Self> {
        Self::new(&node.children().find(is_expr).ok_or_else(|| node.unsupported())?)
    }

    pub(super) fn column(name: &str) -> Self {
        let path = vec![name.to_owned()];
        Self { expr: Expr::Column(path.clone()), pieces: vec![Piece::Path(path, quote(name))] }
    }
}

fn divide(node: &SyntaxNode, pieces: &mut Vec<Piece>) {
    let parent = node.parent();
    let is_first = node.prev_sibling().is_none();
    let is_path = node.descendants().all(|part| matches!(part.kind(), K::FIELD_EXPR | K::NAME_REF));
    let is_field = !is_first && parent.as_ref().is_some_and(|it| it.kind() == K::FIELD_EXPR);
    let is_called = is_first && parent.is_some_and(|it| it.kind() == K::CALL_EXPR);
    if is_path && is_called {
        pieces.push(Piece::Function(node.name(), node.source()));
    } else if is_path && !is_field {
        pieces.push(Piece::Path(node.dotted(), node.source()));
    } else if ast::Type::can_cast(node.kind()) {
        pieces.push(Piece::Type(TypeName::new(node)));
    } else if node.kind() == K::COLLATION_REF {
        pieces.push(Piece::Collation(node.name()));
    } else {
        for child in node.children_with_tokens() {
            match (child.as_node(), child.as_token()) {
                (Some(inner), _) => divide(inner, pieces),
                (_, Some(token)) if !is_trivia(token) => {
                    pieces.push(Piece::Text(token.text().to_owned()));
                }
                _ => pieces.push(Piece::Text(" ".to_owned())),
            }
        }
    }
}

impl TypeName {
    /// The type that is a child of `node`.
    pub(super) fn among(node: &SyntaxNode) -> Option<Self> {
        node.children().find(|child| ast::Type::can_cast(child.kind())).as_ref().map(Self::new)
    }

    /// The types below `node`, at any depth.
    pub(super) fn all_in(node: &SyntaxNode) -> Vec<Self> {
        let types = node.descendants().filter(|part| ast::Type::can_cast(part.kind()));
        types.map(|found| Self::new(&found)).collect()
    }

    pub(super) fn built_in(name: &str, written: &str) -> Self {
        Self {
            name: Name { schema: Some("pg_catalog".to_owned()), name: name.to_owned() },
            written: written.to_owned(),
            ..Self::default()
        }
    }

    fn new(node: &SyntaxNode) -> Self {
        let written = super::one_line(&node.source());
        if let Some(element) = Self::among(node) {
            return Self { array: true, written, ..element };
        }
        let modifiers = match (node.one(K::ARG_LIST), node.one(K::LITERAL)) {
            (Some(list), _) => list.tokens().iter().map(|token| token.text()).collect(),
            (None, Some(precision)) => format!("({})", precision.source()),
            (None, None) => String::new(),
        };
        let path = node.one(K::PATH_REF);
        match keyword_type(node, path.as_ref(), &modifiers) {
            Some((name, modifiers)) => Self { modifiers, ..Self::built_in(name, &written) },
            None => {
                let name = path.as_ref().unwrap_or(node).name();
                Self { name, modifiers, array: false, written }
            }
        }
    }
}

/// The name and modifiers that the catalog has for a type which SQL spells with keywords.
fn keyword_type(
    node: &SyntaxNode,
    path: Option<&SyntaxNode>,
    modifiers: &str,
) -> Option<(&'static str, String)> {
    let zoned = node.has(K::WITH_TIMEZONE);
    let is_single_precision =
        modifiers.trim_matches(['(', ')']).parse().is_ok_and(|bits: u32| bits <= 24);
    let name = match (node.kind(), path.map(Tree::words).as_deref()) {
        (K::VARCHAR_TYPE, _) => "varchar",
        (K::CHARACTER_TYPE, _) => "bpchar",
        (K::BIT_TYPE, _) => "bit",
        (K::BIT_VARYING_TYPE, _) => "varbit",
        (K::DOUBLE_TYPE, _) => "float8",
        (K::TIME_TYPE, _) if zoned => "timetz",
        (K::TIME_TYPE, _) => "time",
        (K::TIMESTAMP_TYPE, _) if zoned => "timestamptz",
        (K::TIMESTAMP_TYPE, _) => "timestamp",
        (K::INTERVAL_TYPE, _) => "interval",
        (_, Some("smallint")) => "int2",
        (_, Some("int" | "integer")) => "int4",
        (_, Some("bigint")) => "int8",
        (_, Some("real")) => "float4",
        (_, Some("float")) if is_single_precision => "float4",
        (_, Some("float")) => "float8",
        (_, Some("dec" | "decimal" | "numeric")) => "numeric",
        (_, Some("boolean")) => "bool",
        _ => return None,
    };
    let modifiers = match name {
        "float4" | "float8" => String::new(),
        "bpchar" | "bit" if modifiers.is_empty() => "(1)".to_owned(),
        "numeric" if !modifiers.contains(',') => modifiers.replace(')', ",0)"),
        _ => modifiers.to_owned(),
    };
    Some((name, modifiers))
}
