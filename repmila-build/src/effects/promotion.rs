//! Recognises the statements whose read a plan can promote to a lock or a write.

use repmila_core::Kind;

use super::walker::Walker;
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

impl Walker<'_> {
    /// A promotable statement reads one row of one table by its key, and does nothing else.
    pub fn promotable(&self, query: &Query, text: &str, witnesses: &[usize]) -> Option<Promotable> {
        let (QueryBody::Select(select), [draft]) = (&query.body, self.drafts.as_slice()) else {
            return None;
        };
        let [Source::Relation { alias, sample, .. }] = select.from.as_slice() else { return None };
        let plain = query.with.is_empty()
            && query.limits.is_empty()
            && query.locks.is_empty()
            && sample.is_empty()
            && alias.columns.is_empty();
        // A lock must pass the UPDATE policies too, so it could return fewer rows.
        let unguarded = self.schema[draft.relation].attached(Attachment::Policy).next().is_none()
            && !self.schema[draft.relation].materialized;
        let keyed = draft.key.is_some() && draft.operation.kind == Kind::Read && witnesses == [0];
        (plain && unguarded && keyed).then_some(Promotable {
            relation: draft.relation,
            text: text.to_owned(),
            source: select.rows_text.sources.first()?.text.clone(),
            filter: select.rows_text.filter.as_ref()?.text.clone(),
            targets: select.targets_text.clone(),
        })
    }
}
