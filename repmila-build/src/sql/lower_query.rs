//! Syntax tree to [`Query`], for SELECT and its relatives.

use repmila_core::__private::LockStrength;
use squawk_syntax::ast::{self, AstNode};
use squawk_syntax::{SyntaxKind as K, SyntaxNode};

use super::lower_change::change;
use super::lower_expr::{clause, operands, targets};
use super::query::{
    Alias, Cte, Expr, Join, Locking, Query, QueryBody, RowsText, Select, Source, Target,
};
use super::tree::{Lowered, Tree, is_trivia};

pub(super) fn is_query(node: &SyntaxNode) -> bool {
    ast::SelectVariant::can_cast(node.kind())
        || matches!(node.kind(), K::INSERT | K::UPDATE | K::DELETE | K::MERGE)
}

pub(super) fn inner_query(node: &SyntaxNode) -> Lowered<Query> {
    query(&node.children().find(is_query).ok_or_else(|| node.unsupported())?)
}

pub(super) fn plain(body: QueryBody) -> Query {
    Query {
        with: Vec::new(),
        recursive: false,
        body,
        order: Vec::new(),
        limits: Vec::new(),
        has_row_limit: false,
        locks: Vec::new(),
        calls: Vec::new(),
        end: 0,
    }
}

pub(super) fn query(node: &SyntaxNode) -> Lowered<Query> {
    let mut query = match node.kind() {
        K::SELECT => plain(QueryBody::Select(Box::new(select(node)?))),
        K::VALUES => {
            plain(QueryBody::Values(rows(node).iter().map(operands).collect::<Lowered<_>>()?))
        }
        K::TABLE => {
            let name = node.need(K::RELATION_NAME)?.name_in(&[K::RELATION_NAME_REF])?;
            plain(QueryBody::Select(Box::new(Select {
                targets: vec![Target { expr: Expr::Star(Vec::new()), name: None }],
                from: vec![Source::Relation { name, alias: Alias::default(), sample: Vec::new() }],
                grouped: true,
                ..Select::default()
            })))
        }
        K::PAREN_SELECT | K::PAREN_EXPR => {
            let inner =
                node.children().find(|child| is_query(child) || child.kind() == K::PAREN_EXPR);
            plain(QueryBody::Nested(Box::new(self::query(
                &inner.ok_or_else(|| node.unsupported())?,
            )?)))
        }
        K::COMPOUND_SELECT => compound(node)?,
        K::INSERT | K::UPDATE | K::DELETE | K::MERGE => {
            plain(QueryBody::Change(Box::new(change(node)?)))
        }
        _ => return Err(node.unsupported()),
    };
    let mut backwards = std::iter::successors(node.last_token(), |token| token.prev_token());
    query.end = backwards
        .find(|token| !is_trivia(token))
        .map_or(0, |token| token.text_range().end().into());
    for part in node.children() {
        match part.kind() {
            K::WITH_CLAUSE => {
                query.with = part.all(K::WITH_TABLE).iter().map(cte).collect::<Lowered<_>>()?;
                query.recursive = part.has(K::RECURSIVE_KW);
            }
            K::ORDER_BY_CLAUSE => query.order.extend(operands(&part)?),
            K::OFFSET_CLAUSE => query.limits.extend(operands(&part)?),
            K::LIMIT_CLAUSE | K::FETCH_CLAUSE => {
                query.has_row_limit = true;
                query
                    .limits
                    .extend(operands(&part)?.into_iter().filter(|limit| !allows_a_row(limit)));
            }
            K::LOCKING_CLAUSE => query.locks.push(Locking {
                of: part.identifiers(K::NAME_REF),
                strength: lock_strength(&part),
                skip_locked: part.has(K::SKIP_LOCKED),
                no_wait: part.has(K::NOWAIT),
            }),
            K::FILTER_CLAUSE | K::FOR_PORTION_OF | K::WHERE_CURRENT_OF => {
                return Err(part.unsupported());
            }
            _ => {}
        }
    }
    Ok(query)
}

/// Whether a limit is a constant above zero, and so cannot hide the one row of a keyed read.
fn allows_a_row(limit: &Expr) -> bool {
    matches!(limit, Expr::Constant(count) if count.parse::<u64>().is_ok_and(|count| count > 0))
}

pub(super) fn rows(values: &SyntaxNode) -> Vec<SyntaxNode> {
    values.one(K::ROW_LIST).map(|list| list.all(K::ROW)).unwrap_or_default()
}

fn compound(node: &SyntaxNode) -> Lowered<Query> {
    let sides: Vec<_> =
        node.children().filter(|child| is_query(child) || child.kind() == K::PAREN_EXPR).collect();
    let [left, right] = sides.as_slice() else { return Err(node.unsupported()) };
    let mut first = query(left)?;
    let second = query(right)?;
    // The parser hangs a leading WITH on the first operand, but it is in scope for both.
    let with =
        if left.kind() == K::PAREN_EXPR { Vec::new() } else { std::mem::take(&mut first.with) };
    Ok(Query {
        with,
        recursive: first.recursive,
        ..plain(QueryBody::Combined(Box::new(first), Box::new(second)))
    })
}

fn cte(node: &SyntaxNode) -> Lowered<Cte> {
    Ok(Cte {
        name: node.need(K::CTE_NAME)?.identifier(),
        columns: column_list(node),
        query: inner_query(node)?,
        text: node.snippet(),
        adds_columns: node.has(K::SEARCH_CLAUSE) || node.has(K::CYCLE_CLAUSE),
    })
}

pub(super) fn column_list(node: &SyntaxNode) -> Vec<String> {
    let list = node.one(K::COLUMN_LIST).or_else(|| node.one(K::COLUMN_DEF_LIST));
    list.map(|list| list.identifiers(K::COLUMN_NAME)).unwrap_or_default()
}

fn select(node: &SyntaxNode) -> Lowered<Select> {
    let head = node.need(K::SELECT_CLAUSE)?;
    let list = head.one(K::TARGET_LIST);
    let clauses = [
        head.one(K::DISTINCT_CLAUSE),
        node.one(K::GROUP_BY_CLAUSE),
        node.one(K::HAVING_CLAUSE),
        node.one(K::WINDOW_CLAUSE),
    ];
    let clauses: Vec<_> = clauses.into_iter().flatten().collect();
    let from = source_nodes(node.one(K::FROM_CLAUSE));
    Ok(Select {
        targets_text: list.as_ref().map(Tree::source).unwrap_or_default(),
        targets: targets(list)?,
        rows_text: rows_text(node, &from),
        from: from.iter().map(source).collect::<Lowered<_>>()?,
        filter: clause(node.one(K::WHERE_CLAUSE))?,
        grouping: clauses.iter().map(operands).collect::<Lowered<Vec<_>>>()?.concat(),
        grouped: !clauses.is_empty(),
    })
}

pub(super) fn rows_text(statement: &SyntaxNode, sources: &[SyntaxNode]) -> RowsText {
    let filter = statement.one(K::WHERE_CLAUSE).and_then(|clause| clause.first_child());
    RowsText {
        sources: sources.iter().map(Tree::snippet).collect(),
        filter: filter.map(|filter| filter.snippet()),
    }
}

fn is_source(node: &SyntaxNode) -> bool {
    node.kind() == K::JOIN_EXPR || ast::FromItem::can_cast(node.kind())
}

pub(super) fn source_nodes(clause: Option<SyntaxNode>) -> Vec<SyntaxNode> {
    clause.iter().flat_map(SyntaxNode::children).filter(is_source).collect()
}

pub(super) fn source(node: &SyntaxNode) -> Lowered<Source> {
    let alias = node.one(K::FROM_ALIAS).map(|alias| Alias {
        name: alias.one(K::TABLE_ALIAS).map(|name| name.identifier()),
        columns: column_list(&alias),
    });
    let inner = |node: &SyntaxNode| {
        source(&node.children().find(is_source).ok_or_else(|| node.unsupported())?)
    };
    Ok(match node.kind() {
        K::JOIN_EXPR => {
            let join = node.need(K::JOIN)?;
            let full = join.has(K::JOIN_FULL);
            Source::Join(Box::new(Join {
                left: inner(node)?,
                right: inner(&join)?,
                keeps_left: full || join.has(K::JOIN_LEFT),
                keeps_right: full || join.has(K::JOIN_RIGHT),
                on: clause(join.one(K::ON_CLAUSE))?,
                using: join
                    .one(K::JOIN_USING_CLAUSE)
                    .map(|using| using.identifiers(K::COLUMN_NAME_REF))
                    .unwrap_or_default(),
                natural: join.has(K::NATURAL_KW),
            }))
        }
        K::RELATION_FROM_ITEM => Source::Relation {
            name: node.need(K::RELATION_NAME_REF)?.name(),
            alias: alias.unwrap_or_default(),
            sample: match node.one(K::TABLESAMPLE_CLAUSE) {
                Some(sample) => vec![Expr::Irregular(
                    operands(&sample)?.iter().flat_map(Expr::operands).cloned().collect(),
                )],
                None => Vec::new(),
            },
        },
        K::PAREN_FROM_ITEM => {
            let mut within = node.first_child().ok_or_else(|| node.unsupported())?;
            while within.kind() == K::PAREN_EXPR
                && let Some(deeper) = within.one(K::PAREN_EXPR)
            {
                within = deeper;
            }
            match (within.children().any(|child| is_source(&child)), alias) {
                (true, Some(alias)) => Source::Aliased(Box::new(inner(&within)?), alias),
                (true, None) => inner(&within)?,
                (false, alias) => Source::Subquery {
                    query: Box::new(query(&within)?),
                    alias: alias.unwrap_or_default(),
                    lateral: node.has(K::LATERAL_KW),
                },
            }
        }
        K::GRAPH_TABLE_FROM_ITEM => return Err(node.unsupported()),
        _ => Source::Functions { calls: operands(node)?, alias: alias.unwrap_or_default() },
    })
}

fn lock_strength(clause: &SyntaxNode) -> LockStrength {
    if clause.has(K::FOR_KEY_SHARE) {
        LockStrength::KeyShare
    } else if clause.has(K::FOR_SHARE) {
        LockStrength::Share
    } else if clause.has(K::FOR_NO_KEY_UPDATE) {
        LockStrength::NoKeyUpdate
    } else {
        LockStrength::Update
    }
}
