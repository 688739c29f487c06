//! Recognises a search that repeats an exclusion constraint with `&&`, and has no other condition.

use repmila_core::__private::ByColumn;

use super::QueryReader;
use super::conditions::row_formula;
use super::rows::Item;
use crate::effects::SqlValue;
use crate::effects::index_keys::{IndexKey, KeyPart};
use crate::effects::ranges::Range;
use crate::sql::Expr;

/// Records the constraint that `filter` repeats, if the innermost scope is one table with such a constraint.
pub(super) fn note_repeated_exclusion(reader: &mut QueryReader<'_, '_>, filter: &Expr) {
    let [Item { draft: Some(draft), index_keys, .. }] = reader.scopes.items().as_slice() else {
        return;
    };
    let draft = *draft;
    if reader.walk.drafts[draft].key.is_some() || reader.walk.drafts[draft].filtered {
        return;
    }
    for constraint in index_keys.clone().into_iter().filter(|own| !own.names_rows()) {
        let mut search = Search { reader, conditions: filter.conjuncts() };
        if let Some(key) = search.key(&constraint) {
            reader.walk.drafts[draft].exclusion = Some((constraint.columns, key));
            return;
        }
    }
}

struct Search<'r, 'w, 's, 'e> {
    reader: &'r mut QueryReader<'w, 's>,
    /// The conditions that no part of the constraint has accounted for yet.
    conditions: Vec<&'e Expr>,
}

impl<'e> Search<'_, '_, '_, 'e> {
    fn key(&mut self, constraint: &IndexKey) -> Option<ByColumn<SqlValue>> {
        for condition in &constraint.predicate {
            let position =
                self.conditions.iter().position(|own| is_part(self.reader, own, condition))?;
            self.conditions.remove(position);
        }
        let mut key = constraint.terms(|part| {
            let value = self.take_operand(part, |condition| match condition {
                Expr::Equal(left, right) => Some([&**left, &**right]),
                _ => None,
            })?;
            self.reader.value(value)
        })?;
        for item in &constraint.ranges {
            let range =
                self.take_operand(item, |condition| match condition.operands_of("_ && _")? {
                    [left, right] => Some([left, right]),
                    _ => None,
                })?;
            let schema = self.reader.walk.schema;
            key.extend(Range::of(schema, range, &mut |expr| self.reader.value(expr))?.terms(item));
        }
        self.conditions.is_empty().then_some(key)
    }

    /// Removes the condition that compares `part` with something, and returns that other operand.
    fn take_operand(
        &mut self,
        part: &KeyPart,
        operands: fn(&'e Expr) -> Option<[&'e Expr; 2]>,
    ) -> Option<&'e Expr> {
        for position in 0..self.conditions.len() {
            let Some([left, right]) = operands(self.conditions[position]) else { continue };
            for (own, other) in [(left, right), (right, left)] {
                if is_part(self.reader, own, part) {
                    self.conditions.remove(position);
                    return Some(other);
                }
            }
        }
        None
    }
}

fn is_part(reader: &mut QueryReader<'_, '_>, expr: &Expr, part: &KeyPart) -> bool {
    row_formula(reader, expr).is_some_and(|formula| formula.text == part.label)
}
