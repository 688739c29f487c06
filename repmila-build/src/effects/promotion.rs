//! Recognises the statements whose read a plan can promote to a lock or a write.

use repmila_core::Kind;

use super::walk::{DraftId, Walk};
use crate::schema::RelationId;
use crate::sql::{Attachment, Query, QueryBody, Source};

/// The pieces of `SELECT targets FROM source WHERE filter`, which reads one row by its key.
#[derive(Clone, Debug)]
pub struct Promotable {
    pub relation: RelationId,
    /// The whole statement, without any comment or semicolon at its end.
    pub text: String,
    pub source: String,
    pub filter: String,
    pub targets: String,
}

impl Promotable {
    /// A promotable statement reads one row of one table by its key, and does nothing else.
    pub(super) fn find(
        walk: &Walk<'_>,
        query: &Query,
        text: &str,
        shown_by_result: &[DraftId],
    ) -> Option<Self> {
        let (QueryBody::Select(select), [read]) = (&query.body, shown_by_result) else {
            return None;
        };
        let [Source::Relation { alias, sample, .. }] = select.from.as_slice() else { return None };
        let is_plain = walk.drafts.count() == 1
            && query.with.is_empty()
            && query.limits.is_empty()
            && query.locks.is_empty()
            && sample.is_empty()
            && alias.columns.is_empty();
        let draft = &walk.drafts[*read];
        let table = &walk.schema[draft.relation];
        // A lock must pass the UPDATE policies too, so it could return fewer rows than the read.
        let can_be_locked =
            table.attached(Attachment::Policy).next().is_none() && !table.materialized;
        if !is_plain || !can_be_locked || draft.key.is_none() || draft.operation.kind != Kind::Read
        {
            return None;
        }
        Some(Self {
            relation: draft.relation,
            text: text.to_owned(),
            source: select.rows_text.sources.first()?.text.clone(),
            filter: select.rows_text.filter.as_ref()?.text.clone(),
            targets: select.targets_text.clone(),
        })
    }
}
