//! Recognises the statements whose read a plan can promote to a lock or a write.

use repmila_core::Kind;

use super::query::{Rows, sure_subqueries};
use super::walk::{DraftId, Stage, Walk};
use crate::schema::RelationId;
use crate::sql::{Attachment, Query, QueryBody, Select, Source, Statement};

/// A statement with a SELECT that reads one row by its key.
#[derive(Clone, Debug)]
pub struct Promotable {
    pub relation: RelationId,
    /// The whole statement, without any comment or semicolon at its end.
    pub text: String,
    /// Where in `text` the SELECT ends, and so a locking clause can go.
    pub end: usize,
    /// It is `None` if the SELECT is a subquery or reads a view, and so cannot become an UPDATE.
    pub pieces: Option<Pieces>,
}

/// The pieces of `SELECT targets FROM source WHERE filter`.
#[derive(Clone, Debug)]
pub struct Pieces {
    pub source: String,
    pub filter: String,
    pub targets: String,
}

impl Promotable {
    /// Finds the read and marks its draft. It is either all that the statement does, or else the first keyed
    /// read among the subqueries that are sure to be evaluated. `statement` is one of `text`, and is `query`.
    pub(super) fn find(
        walk: &mut Walk<'_>,
        text: &str,
        statement: &Statement,
        query: &Query,
        rows: &Rows,
    ) -> Option<Self> {
        let found = if let [read] = rows.shown_by_result[..]
            && walk.drafts.count() == 1
            && let Some(select) = lockable_select(walk, query, read)
        {
            let pieces = if walk.visited.views.is_empty() { Pieces::of(select) } else { None };
            Some((read, statement.end, pieces))
        } else if !walk.drafts.has_stage(Stage::During) && !walk.notes.is_rewritten {
            let reads = walk.notes.sure_subqueries.iter().map(|(_, read)| *read);
            sure_subqueries(walk.schema, query).into_iter().zip(reads).find_map(
                |(subquery, read)| {
                    let subquery = without_parentheses(subquery)?;
                    lockable_select(walk, subquery, read?)?;
                    Some((read?, statement.start + subquery.end, None))
                },
            )
        } else {
            None
        };
        let (read, end, pieces) = found?;
        walk.drafts[read].promotable = true;
        Some(Self {
            relation: walk.drafts[read].relation,
            text: text[..statement.end].to_owned(),
            end,
            pieces,
        })
    }
}

impl Pieces {
    fn of(select: &Select) -> Option<Self> {
        Some(Self {
            source: select.rows_text.sources.first()?.text.clone(),
            filter: select.rows_text.filter.as_ref()?.text.clone(),
            targets: select.targets_text.clone(),
        })
    }
}

fn has_no_clauses(query: &Query) -> bool {
    query.with.is_empty() && query.limits.is_empty() && query.locks.is_empty()
}

fn without_parentheses(query: &Query) -> Option<&Query> {
    match &query.body {
        QueryBody::Nested(inner) if has_no_clauses(query) => without_parentheses(inner),
        QueryBody::Nested(_) => None,
        _ => Some(query),
    }
}

/// The SELECT that `query` is, if a locking clause would lock the one row of `read` and change nothing else.
fn lockable_select<'q>(walk: &Walk<'_>, query: &'q Query, read: DraftId) -> Option<&'q Select> {
    let QueryBody::Select(select) = &query.body else { return None };
    let [Source::Relation { alias, sample, .. }] = select.from.as_slice() else { return None };
    let draft = &walk.drafts[read];
    let table = &walk.schema[draft.relation];
    // A lock must pass the UPDATE policies too, so it could return fewer rows than the read.
    let can_be_locked = table.attached(Attachment::Policy).next().is_none() && !table.materialized;
    let is_plain = has_no_clauses(query) && sample.is_empty() && alias.columns.is_empty();
    (is_plain && can_be_locked && draft.key.is_some() && draft.operation.kind == Kind::Read)
        .then_some(select)
}
