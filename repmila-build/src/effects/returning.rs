//! Finds the statements whose RETURNING list a plan can add to.

use super::walk::Walk;
use crate::sql::{Action, Query, QueryBody, Statement};

/// A text that is one INSERT, UPDATE or DELETE of a table, whose RETURNING list is evaluated for each written row.
#[derive(Clone, Debug)]
pub struct Returning {
    /// Where the statement's last token ends in the text.
    pub end: usize,
    /// The name by which that list knows the written row.
    pub row: String,
    /// The statement has such a list already.
    pub has_list: bool,
}

impl Returning {
    /// `walk` has just been through `statement`, which is `query`.
    pub(super) fn find(walk: &Walk<'_>, statement: &Statement, query: &Query) -> Option<Self> {
        let QueryBody::Change(change) = &query.body else { return None };
        walk.notes.sole_change()?;
        if matches!(change.action, Action::Merge { .. }) || !walk.visited.views.is_empty() {
            return None;
        }
        Some(Self {
            end: statement.end,
            row: change.alias.clone().unwrap_or_else(|| change.table.name.clone()),
            has_list: !change.returning.is_empty(),
        })
    }
}
