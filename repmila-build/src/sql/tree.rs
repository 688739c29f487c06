//! Short ways to look into the parser's syntax tree.

use squawk_syntax::ast::{self, AstNode};
use squawk_syntax::{SyntaxKind as K, SyntaxNode, SyntaxToken};

use super::problems::{SqlError, SqlProblem};
use super::query::{Name, Snippet};

pub(super) type Lowered<T> = Result<T, SqlError>;

/// PostgreSQL cuts names to this many bytes.
pub const NAME_LIMIT: usize = 63;

/// The longest start of `text` that has at most `limit` bytes.
pub fn clip(text: &str, limit: usize) -> &str {
    &text[..text.floor_char_boundary(limit)]
}

pub(super) fn is_trivia(token: &SyntaxToken) -> bool {
    matches!(token.kind(), K::WHITESPACE | K::COMMENT)
}

/// An identifier as PostgreSQL stores it: without its quotes, or else in lower case.
pub(super) fn fold(text: &str) -> String {
    let name = match text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(quoted) => quoted.replace("\"\"", "\""),
        None => text.to_ascii_lowercase(),
    };
    clip(&name, NAME_LIMIT).to_owned()
}

/// Whether a call such as `CURRENT_TIMESTAMP(3)` is of a keyword, and not of a function.
fn is_keyword_value(name: &SyntaxNode) -> bool {
    ["current_schema", "current_time", "current_timestamp", "localtime", "localtimestamp"]
        .contains(&name.words().as_str())
}

pub(super) trait Tree {
    fn node(&self) -> &SyntaxNode;

    /// The children of this kind.
    fn all(&self, kind: K) -> Vec<SyntaxNode> {
        self.node().children().filter(|child| child.kind() == kind).collect()
    }

    /// The first child of this kind.
    fn one(&self, kind: K) -> Option<SyntaxNode> {
        self.node().children().find(|child| child.kind() == kind)
    }

    /// The first child of this kind. Without one, the node has a form that the analysis has no rule for.
    fn need(&self, kind: K) -> Lowered<SyntaxNode> {
        self.one(kind).ok_or_else(|| self.unsupported())
    }

    /// The nodes of this kind at any depth.
    fn within(&self, kind: K) -> Vec<SyntaxNode> {
        self.node().descendants().filter(|node| node.kind() == kind).collect()
    }

    /// Whether a child, node or token, is of this kind.
    fn has(&self, kind: K) -> bool {
        self.node().children_with_tokens().any(|child| child.kind() == kind)
    }

    fn tokens(&self) -> Vec<SyntaxToken> {
        let tokens =
            self.node().descendants_with_tokens().filter_map(|element| element.into_token());
        tokens.filter(|token| !is_trivia(token)).collect()
    }

    /// The text from its first token to its last, so that no comment trails it.
    fn source(&self) -> String {
        let mut text = String::new();
        let mut end_of_last_token = 0;
        let elements = self.node().descendants_with_tokens();
        for token in elements.filter_map(|element| element.into_token()).skip_while(is_trivia) {
            text.push_str(token.text());
            if !is_trivia(&token) {
                end_of_last_token = text.len();
            }
        }
        text.truncate(end_of_last_token);
        text
    }

    /// Its tokens in lower case, with single spaces.
    fn words(&self) -> String {
        let words: Vec<_> =
            self.tokens().iter().map(|token| token.text().to_ascii_lowercase()).collect();
        words.join(" ")
    }

    /// Like [`words`](Self::words), but a quoted name keeps its case.
    fn words_with_quoted_case(&self) -> String {
        let word = |text: &str| {
            if text.starts_with('"') { text.to_owned() } else { text.to_ascii_lowercase() }
        };
        let words: Vec<_> = self.tokens().iter().map(|token| word(token.text())).collect();
        words.join(" ")
    }

    fn identifier(&self) -> String {
        self.tokens().first().map(|token| fold(token.text())).unwrap_or_default()
    }

    /// The identifiers in the nodes of this kind, at any depth.
    fn identifiers(&self, kind: K) -> Vec<String> {
        self.within(kind).iter().map(Tree::identifier).collect()
    }

    /// The identifiers of a name such as `schema.table.column`.
    fn dotted(&self) -> Vec<String> {
        let parts = self.tokens().into_iter().filter(|token| token.kind() != K::DOT);
        parts.map(|token| fold(token.text())).collect()
    }

    fn name(&self) -> Name {
        let mut parts = self.dotted();
        Name { name: parts.pop().unwrap_or_default(), schema: parts.pop() }
    }

    /// The name in the first node of one of these kinds, at any depth.
    fn name_in(&self, kinds: &[K]) -> Lowered<Name> {
        let found = self.node().descendants().find(|node| kinds.contains(&node.kind()));
        found.map(|node| node.name()).ok_or_else(|| self.unsupported())
    }

    /// The value of its first string literal.
    fn string(&self) -> Option<String> {
        self.node()
            .descendants()
            .filter_map(ast::Literal::cast)
            .find_map(|literal| literal.string_value())
    }

    fn snippet(&self) -> Snippet {
        let mut snippet = Snippet { text: self.source(), ..Snippet::default() };
        for node in self.node().descendants() {
            match node.kind() {
                K::CALL_EXPR if node.has(K::ARG_LIST) => {
                    let function = node.first_child().filter(|name| !is_keyword_value(name));
                    snippet.calls.extend(function.map(|function| function.name()))
                }
                K::RELATION_NAME_REF => snippet.relations.push(node.name()),
                K::LOCKING_CLAUSE | K::INSERT | K::UPDATE | K::DELETE | K::MERGE => {
                    snippet.acts = true
                }
                _ => {}
            }
        }
        snippet
    }

    fn unsupported(&self) -> SqlError {
        SqlError {
            offset: self.node().text_range().start().into(),
            problem: SqlProblem::NoRule(clip(&self.source(), 60).to_owned()),
        }
    }
}

impl Tree for SyntaxNode {
    fn node(&self) -> &SyntaxNode {
        self
    }
}
