//! Recognises `SELECT EXISTS (…)` and `SELECT count(*) FROM …`.
//!
//! Such a statement always returns one row, whose one value says whether another query has any. So it is
//! said to *have a row* if that value is true or not 0. The analysis of its SQL, the analysis of the Rust
//! code around it and the guard must all agree on that, and so they all ask this module.

use super::{Expr, Query, QueryBody, Select, Statement, StatementKind, parse};

/// How a statement shows whether another query has a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counting {
    Exists,
    Count,
}

impl Counting {
    /// It is `None` unless the text is one such statement.
    pub fn of(text: &str) -> Option<Self> {
        let lower_case = text.to_ascii_lowercase();
        if !lower_case.contains("exists") && !lower_case.contains("count") {
            return None;
        }
        let statements = parse(text);
        let [Ok(Statement { kind: StatementKind::Query(query), .. })] = statements.as_slice()
        else {
            return None;
        };
        query.counted().map(|(counting, _)| counting)
    }
}

impl Query {
    /// If this is such a statement, the query whose rows it counts.
    pub fn counted(&self) -> Option<(Counting, Self)> {
        let QueryBody::Select(select) = &self.body else { return None };
        let [target] = select.targets.as_slice() else { return None };
        let has_clauses =
            !self.with.is_empty() || !self.order.is_empty() || !self.limits.is_empty();
        if has_clauses || select.grouped {
            return None;
        }
        if counts_every_row(select) {
            let rows = Select { targets: Vec::new(), ..Select::clone(select) };
            return Some((
                Counting::Count,
                Self { body: QueryBody::Select(rows.into()), ..self.clone() },
            ));
        }
        let operands =
            target.expr.operands_of("exists ( _ )").or(target.expr.operands_of("exists _"))?;
        match operands {
            [Expr::Subquery(tested)] if select.from.is_empty() && select.filter.is_none() => {
                Some((Counting::Exists, Self::clone(tested)))
            }
            _ => None,
        }
    }
}

/// Whether the one target is `count(*)` or `count(1)`, with no FILTER or OVER after it.
fn counts_every_row(select: &Select) -> bool {
    let text: String = select.targets_text.to_ascii_lowercase().split_whitespace().collect();
    let rest = text.strip_prefix("count(*)").or(text.strip_prefix("count(1)"));
    let is_only_named =
        |rest: &str| rest.is_empty() || rest.starts_with("as") || rest.starts_with('"');
    matches!(select.targets[0].expr, Expr::Call(..)) && rest.is_some_and(is_only_named)
}
