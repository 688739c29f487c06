//! The definition of a unique index or an exclusion constraint, as SQL that a probe can send.

use super::{Index, Relation, Schema};
use crate::sql::{IndexKind, quote};

/// Two rows clash in an index if both satisfy its predicate and every item's operator holds.
pub struct IndexSql {
    pub items: Vec<IndexItem>,
    pub predicate: Option<String>,
}

pub struct IndexItem {
    /// A column or an expression with any COLLATE, in today's names and with no table before them.
    pub expression: String,
    /// `=`, or the operator of an exclusion constraint.
    pub operator: String,
    /// Today's names of the columns that the expression reads.
    pub columns: Vec<String>,
}

impl Schema {
    /// `None` if the index cannot be spelled in today's names.
    pub fn index_sql(&self, table: &Relation, index: &Index) -> Option<IndexSql> {
        if index.kind == IndexKind::Exclusion || index.doubtful {
            return None;
        }
        let item = |column: &String| IndexItem {
            expression: quote(column),
            operator: "=".into(),
            columns: vec![column.clone()],
        };
        let items = table.list(index.columns.as_ref()?).iter().map(item).collect();
        Some(IndexSql { items, predicate: None })
    }
}
