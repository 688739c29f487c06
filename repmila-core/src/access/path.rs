//! One way through a template, as a list of accesses.

use super::{Access, Passes, Scope, Scopes, Values};
use crate::template::Shown;
use crate::{Kind, Level, Operation};

/// One run of an operation.
#[derive(Clone)]
pub(crate) struct Line<'w> {
    pub operation: &'w Operation,
    /// Lines with the same number are sure to be on the same row. `None` stands for any rows.
    pub row: Option<usize>,
    pub statement: usize,
    /// The last statement that can have run before this line. In a loop, that statement can come later
    /// in the list.
    pub horizon: usize,
    pub scope: Scope,
    pub passes: Passes<'w>,
}

impl<'w> Line<'w> {
    /// The values of the unique key that names its row.
    pub fn key(&self) -> Values<'w> {
        self.passes.values(&self.operation.terms.key)
    }

    /// The values that a row must have for the operation to pick it.
    pub fn picks(&self) -> Values<'w> {
        let mut values = self.passes.values(&self.operation.terms.filter);
        values.extend(self.key());
        values
    }

    /// The values of the row that the operation has found, as they were before any write of its own.
    pub fn finds(&self) -> Values<'w> {
        let mut values = self.passes.values(&self.operation.terms.returns);
        values.extend(self.picks());
        values
    }

    /// The values of the row that the operation inserts.
    pub fn stores(&self) -> Values<'w> {
        let mut values = self.key();
        values.extend(self.passes.values(&self.operation.terms.sets));
        values
    }

    /// Whether the operation inserts exactly one row whenever it runs and its transaction commits.
    pub fn inserts_one_row(&self) -> bool {
        let operation = self.operation;
        let is_plain_insert = matches!(operation.kind, Kind::Insert | Kind::Append)
            && operation.variable().is_some()
            && operation.condition.is_none();
        is_plain_insert || operation.shown == Some(Shown::Inserted)
    }

    /// Whether the operation can delete a row of the table of `other`, or change the key that `other` goes by.
    pub fn can_free_key_of(&self, other: &Self) -> bool {
        let operation = self.operation;
        let changes_key = !operation.writes.is_disjoint(&other.operation.by);
        operation.table == other.operation.table
            && operation.shown != Some(Shown::Missed)
            && (operation.kind == Kind::Delete || changes_key)
    }
}

pub(crate) struct Path<'w> {
    /// The template's position in the workload.
    pub template: usize,
    pub lines: Vec<Line<'w>>,
    pub scopes: Scopes,
    /// The outcomes of the lines, in order.
    pub accesses: Vec<Access>,
}

impl<'w> Path<'w> {
    /// The one operation of a statement that changes rows, leaving aside what follows from that change.
    pub fn only_change_in(&self, statement: usize) -> Option<&Line<'w>> {
        let mut changes = self.lines.iter().filter(|line| {
            let operation = line.operation;
            let is_consequence = operation.cascade || operation.kind == Kind::MoveKey;
            line.statement == statement && operation.kind.changes() && !is_consequence
        });
        let first = changes.next()?;
        if changes.next().is_none() { Some(first) } else { None }
    }

    /// Whether two accesses are sure to be on one row.
    pub fn same_row(&self, a: usize, b: usize) -> bool {
        a == b || self.accesses[a].row.is_some() && self.accesses[a].row == self.accesses[b].row
    }

    /// Whether one run can have both accesses.
    pub fn compatible(&self, a: usize, b: usize) -> bool {
        !self.scopes.exclusive(self.accesses[a].scope, self.accesses[b].scope)
    }

    /// The accesses that are sure to be on the same row as the access at position `step`, and sure to
    /// happen at `level` if the two accesses at the positions `given` happen.
    pub fn certain_on_row(
        &self,
        step: usize,
        given: [usize; 2],
        level: Level,
    ) -> impl Iterator<Item = &Access> {
        let given = given.map(|access| self.accesses[access].scope);
        let happens = move |access: &Access| {
            let has_snapshot = level != Level::ReadCommitted;
            let own = if has_snapshot { access.scope_under_snapshot } else { access.scope };
            given.iter().any(|scope| self.scopes.implied(own, *scope))
        };
        let on_row = (0..self.accesses.len()).filter(move |other| self.same_row(step, *other));
        on_row.map(|other| &self.accesses[other]).filter(move |access| happens(access))
    }
}
