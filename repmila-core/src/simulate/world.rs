//! The rows and values of a schedule, and what follows from their being equal.

use std::collections::HashMap;

use super::cycle::{Action, Cells};
use super::values::{Classes, Contradiction, Source, ValueId, Values};
use crate::Kind;

#[derive(Clone, Default)]
pub(super) struct World<'w> {
    /// Each action starts with a row of its own, or with that of its variable. A row that is deleted and
    /// inserted again stays the same row.
    pub rows: Classes,
    pub values: Values<'w>,
    /// The values that no term gives, by row, column and the action that has written them.
    unnamed: HashMap<(usize, &'w str, Option<usize>), ValueId>,
}

impl<'w> World<'w> {
    pub fn row_of(&self, action: &Action<'_>) -> usize {
        self.rows.first(action.row)
    }

    /// Grows whenever two rows or two values are made one.
    pub fn joins(&self) -> usize {
        self.rows.joins + self.values.joins()
    }

    /// What a column of a row holds after the action at position `writer` has written it, or at the start.
    pub fn cell(
        &mut self,
        actions: &[Action<'w>],
        row: usize,
        column: &'w str,
        writer: Option<usize>,
    ) -> ValueId {
        let mut source = Source::SetUp;
        if let Some(action) = writer.map(|writer| &actions[writer]) {
            let mut given =
                action.sets.iter().chain(&action.key).chain(action.other_keys.iter().flatten());
            let keeps_key = action.operation.kind.creates();
            let has_term = keeps_key || action.sets.iter().any(|(own, _)| *own == column);
            if let Some((_, value)) = given.find(|(own, _)| has_term && *own == column) {
                return *value;
            }
            source = Source::Unknown;
        }
        *self.unnamed.entry((row, column, writer)).or_insert_with(|| self.values.add(source))
    }

    /// The values that something has asked for in a row as it is at the start.
    pub fn cells_at_start(&self, row: usize) -> impl Iterator<Item = (&'w str, ValueId)> {
        let cells = self.unnamed.iter();
        cells
            .filter(move |((own, _, writer), _)| *own == row && writer.is_none())
            .map(|((_, column, _), value)| (*column, *value))
    }

    /// Makes rows with equal keys one row, and gives the keys of one row equal values. It fails with the
    /// position of an action whose key cannot be that of its row.
    pub fn apply_keys(&mut self, actions: &[Action<'w>]) -> Result<(), usize> {
        loop {
            let joins = self.joins();
            for (position, action) in actions.iter().enumerate() {
                for earlier in &actions[..position] {
                    self.compare_keys(earlier, action).map_err(|Contradiction| position)?;
                }
            }
            if self.joins() == joins {
                return Ok(());
            }
        }
    }

    /// Whether `read` returns, for its own row, the very key that `other` goes by.
    fn returns_key_of(&self, read: &Action<'w>, other: &Action<'w>) -> bool {
        let is_returned = |(column, value): &(&str, ValueId)| {
            let mut returned = read.returns.iter();
            returned.any(|own| own.0 == *column && self.values.are_equal(own.1, *value))
        };
        !other.key.is_empty() && other.key.iter().all(is_returned)
    }

    fn compare_keys(&mut self, a: &Action<'w>, b: &Action<'w>) -> Result<(), Contradiction> {
        let [first, second] = [a.operation, b.operation];
        if first.table != second.table || first.kind.is_on_rows() != second.kind.is_on_rows() {
            return Ok(());
        }
        // With nothing known of its key, a lock has to be taken for the one that the other has.
        if !first.kind.is_on_rows() && a.key.is_empty() && b.key.is_empty() {
            let are_named = first.variable().is_some() && second.variable().is_some();
            if first.kind == Kind::TableLock || !are_named {
                self.rows.join(a.row, b.row);
            }
        }
        if self.returns_key_of(a, b) || self.returns_key_of(b, a) {
            self.rows.join(a.row, b.row);
        }
        for (own, other) in keys(a).flat_map(|own| keys(b).map(move |other| (own, other))) {
            let in_other = |(column, value): &(&str, ValueId)| {
                other.iter().find(|cell| cell.0 == *column).map(|cell| (*value, cell.1))
            };
            let shared: Vec<_> = own.iter().filter_map(in_other).collect();
            // A key that has all columns of another names the same row as that one.
            let covers_a_key = shared.len() == own.len().min(other.len());
            if !covers_a_key {
                continue;
            }
            if self.row_of(a) == self.row_of(b) {
                for (own, other) in shared {
                    self.values.make_equal(own, other)?;
                }
            } else if shared.iter().all(|(own, other)| self.values.are_equal(*own, *other)) {
                self.rows.join(a.row, b.row);
            }
        }
        Ok(())
    }
}

fn keys<'a, 'w>(action: &'a Action<'w>) -> impl Iterator<Item = &'a Cells<'w>> {
    std::iter::once(&action.key).chain(&action.other_keys).filter(|key| !key.is_empty())
}
