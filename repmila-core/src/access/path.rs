//! One way through a template, as a list of accesses.

use super::{Access, Scope, Scopes};
use crate::Operation;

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
}

pub(crate) struct Path<'w> {
    /// The template's position in the workload.
    pub template: usize,
    pub lines: Vec<Line<'w>>,
    pub scopes: Scopes,
    /// The outcomes of the lines, in order.
    pub accesses: Vec<Access>,
}

impl Path<'_> {
    /// Whether two accesses are sure to be on one row.
    pub fn same_row(&self, a: usize, b: usize) -> bool {
        a == b || self.accesses[a].row.is_some() && self.accesses[a].row == self.accesses[b].row
    }

    /// Whether one run can have both accesses.
    pub fn compatible(&self, a: usize, b: usize) -> bool {
        !self.scopes.exclusive(self.accesses[a].scope, self.accesses[b].scope)
    }

    /// The accesses that are sure to be on the same row as the access at position `step`, and sure to
    /// happen if the two accesses at the positions `given` happen.
    pub fn certain_on_row(&self, step: usize, given: [usize; 2]) -> impl Iterator<Item = &Access> {
        let given = given.map(|access| self.accesses[access].scope);
        let happens = move |access: &Access| {
            given.iter().any(|scope| self.scopes.implied(access.scope, *scope))
        };
        let on_row = (0..self.accesses.len()).filter(move |other| self.same_row(step, *other));
        on_row.map(|other| &self.accesses[other]).filter(move |access| happens(access))
    }
}
