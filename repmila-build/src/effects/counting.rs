//! What the answer to `SELECT EXISTS (…)` or `SELECT count(*) FROM …` shows of the rows that it counts.

use super::{Access, Effects};
use crate::schema::Schema;
use crate::sql::{Statement, StatementKind};

impl Effects {
    /// If `only` is such a statement, marks its accesses as those of the counted query would be marked.
    pub(super) fn mark_counted_rows(&mut self, schema: &Schema, only: &Statement) {
        let StatementKind::Query(query) = &only.kind else { return };
        let Some((_, counted)) = query.counted() else { return };
        let counted = Statement { kind: StatementKind::Query(counted.into()), ..only.clone() };
        let mut alone = Self { text: self.text.clone(), ..Self::default() };
        if alone.add_only_statement(schema, &counted).is_err() {
            return;
        }
        let ([own], [alone]) = (self.parts.as_mut_slice(), alone.parts.as_slice()) else { return };
        let is_alike = |(own, alone): (&Access, &Access)| own.operation == alone.operation;
        if own.main.len() != alone.main.len() || !own.main.iter().zip(&alone.main).all(is_alike) {
            return;
        }
        for (own, alone) in own.main.iter_mut().zip(&alone.main) {
            own.shown_by_result = alone.shown_by_result;
            own.missed_without_result = alone.missed_without_result;
        }
    }
}
