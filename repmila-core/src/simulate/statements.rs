//! What a search and an insert do to the rows that they meet, in the model of the server.

use super::cycle::{Action, can_reach_many_rows};
use super::history::{Change, Outcome};
use super::locks::Busy;
use super::server::{Attempt, Server, View};
use crate::template::{LockStrength, Shown};
use crate::{Assumption, Kind, Operation};

impl Server<'_, '_> {
    /// Whether an action picks a version that exists. It does unless the choices say otherwise.
    fn picks(&mut self, position: usize, row: usize, version: usize) -> Attempt<bool> {
        let action = self.action(position);
        self.require(position, &action.key, row, version)?;
        if !self.choices.passes_over(self.cycle, position) {
            self.require_filter(position, row, version)?;
            return Ok(true);
        }
        let has_other_reason = has_unknown_condition(action.operation) || action.filter.is_empty();
        if !has_other_reason && self.holds(&action.filter, row, version) {
            return Err(Assumption::ValuesMatch);
        }
        Ok(false)
    }

    /// Runs an action that looks for an existing row. It returns the version that the action goes by.
    pub(super) fn search(&mut self, position: usize, view: View) -> Attempt<(usize, Outcome)> {
        let operation = self.action(position).operation;
        let version = self.version_searched(position, view)?;
        let exists = self.history.rows[view.row].exists(version);
        if exists && self.picks(position, view.row, version)? {
            return Ok((version, self.hit(position, view)?));
        }
        if operation.kind == Kind::KeyCheck {
            return Err(Assumption::NoViolation);
        }
        if !exists && !operation.may_miss && operation.variable().is_some() {
            return Err(Assumption::ValuesMatch);
        }
        if operation.probed {
            self.probe(position, view)?;
        }
        Ok((version, Outcome::Missed))
    }

    /// A cascade sees the latest rows. So does a statement at READ COMMITTED that has waited for a row, but only
    /// if its snapshot has that row too.
    pub(super) fn version_searched(&mut self, position: usize, view: View) -> Attempt<usize> {
        let View { row, in_snapshot, latest } = view;
        let operation = self.action(position).operation;
        if operation.cascade {
            return Ok(latest);
        }
        if operation.kind == Kind::Read || self.has_one_snapshot(position) {
            return Ok(in_snapshot);
        }
        if in_snapshot != latest && operation.kind != Kind::KeyCheck {
            let since = &self.history.rows[row].changes[in_snapshot..latest];
            if since.iter().any(|(_, change)| *change == Change::Create) {
                return Err(Assumption::ValuesMatch);
            }
            self.require_filter(position, row, in_snapshot)?;
        }
        Ok(latest)
    }

    /// Does what an action does to a row that it has picked.
    pub(super) fn hit(&mut self, position: usize, view: View) -> Attempt<Outcome> {
        let operation = self.action(position).operation;
        if operation.kind == Kind::Read {
            // A foreign key that only looks for children fails if it finds one.
            let fails = operation.cascade && !operation.caught;
            return if fails { Err(Assumption::NoViolation) } else { Ok(Outcome::Found) };
        }
        self.lock(position, view.row)?;
        let since = &self.history.rows[view.row].changes[view.in_snapshot..view.latest];
        let passes_updates = operation.strength() == Some(LockStrength::KeyShare);
        let is_overtaken = since.iter().any(|own| !passes_updates || own.1 != Change::Update);
        if is_overtaken && self.has_one_snapshot(position) {
            return Err(Assumption::NoSerializationFailure);
        }
        Ok(match operation.kind {
            Kind::Lock | Kind::KeyCheck => Outcome::Found,
            Kind::Delete => Outcome::Changed(Change::Remove),
            _ => Outcome::Changed(Change::Update),
        })
    }

    /// A probe locks the row of the snapshot, and so fails if that row has changed since.
    fn probe(&mut self, position: usize, view: View) -> Attempt<()> {
        if !self.history.rows[view.row].exists(view.in_snapshot) {
            return Ok(());
        }
        if view.in_snapshot != view.latest && self.has_one_snapshot(position) {
            return Err(Assumption::NoSerializationFailure);
        }
        let call = self.action(position).call;
        self.locks
            .lock_row(call, view.row, LockStrength::KeyShare)
            .map_err(|Busy| Assumption::NoWait)
    }

    /// Runs an action that inserts. A unique index goes by the latest rows at every level.
    pub(super) fn create(&mut self, position: usize, view: View) -> Attempt<(usize, Outcome)> {
        let View { row, in_snapshot, latest } = view;
        let operation = self.action(position).operation;
        let is_passed_over = self.choices.passes_over(self.cycle, position);
        if is_passed_over && operation.kind != Kind::Upsert {
            return Ok((in_snapshot, Outcome::Missed));
        }
        if operation.probed || operation.keys.new_key_probed {
            self.probe(position, view)?;
        }
        let versions = &self.history.rows[row];
        if latest != versions.last() {
            return Err(Assumption::NoWait);
        }
        if !versions.exists(latest) {
            let is_reused = operation.kind == Kind::Append && latest > 0;
            if is_reused || operation.caught {
                return Err(Assumption::ValuesMatch);
            }
            return Ok((latest, Outcome::Changed(Change::Create)));
        }
        self.require(position, &self.action(position).key, row, latest)?;
        match operation.kind {
            Kind::Upsert => {
                let outcome = self.hit(position, view)?;
                Ok((latest, if is_passed_over { Outcome::Missed } else { outcome }))
            }
            Kind::InsertIfAbsent if operation.caught => Ok((latest, Outcome::Missed)),
            Kind::InsertIfAbsent if in_snapshot != latest && self.has_one_snapshot(position) => {
                Err(Assumption::NoSerializationFailure)
            }
            Kind::InsertIfAbsent => Ok((latest, Outcome::Missed)),
            _ => Err(Assumption::NoViolation),
        }
    }

    /// The rows of the schedule, other than its own, that an action cannot help finding.
    pub(super) fn other_rows_reached(&mut self, position: usize) -> Vec<usize> {
        let Action { operation, filter, .. } = self.action(position);
        let takes_whole_group =
            operation.on_every_row || !filter.is_empty() && !has_unknown_condition(operation);
        let goes_by_group = takes_whole_group && self.action(position).key.is_empty();
        let can_move = can_reach_many_rows(operation) || !operation.by.is_empty();
        if !(goes_by_group && can_move || operation.cascade) {
            return Vec::new();
        }
        let on_table = self.cycle.actions.iter().filter(|other| {
            other.operation.table == operation.table && other.operation.kind.is_on_rows()
        });
        let mut rows: Vec<_> = on_table.map(|other| self.world.row_of(other)).collect();
        rows.sort_unstable();
        rows.dedup();
        // A statement that stands on two rows of the cycle has an action for each.
        let twins = self.cycle.statement_of(position);
        let twins = twins.filter(|twin| std::ptr::eq(self.action(*twin).operation, *operation));
        let own: Vec<_> = twins.map(|twin| self.own_row(twin)).collect();
        rows.retain(|row| !own.contains(row));
        rows.retain(|&row| {
            let view = self.view(position, row);
            let version = if operation.cascade { view.latest } else { view.in_snapshot };
            self.history.rows[row].exists(version)
                && (goes_by_group && self.holds(filter, row, version)
                    || self.is_child_of_cause(position, row))
        });
        rows
    }

    /// Whether the schedule has made `row` a child of the parent whose change causes this cascade.
    fn is_child_of_cause(&self, cascade: usize, row: usize) -> bool {
        let Some(cause) = self.cycle.cause_of(cascade) else { return false };
        let refers_to_parent = |check: usize| self.own_row(check) == self.own_row(cause);
        let mut writes = self.history.rows[row].changes.iter();
        writes.any(|(write, _)| self.cycle.checks_of(*write).any(refers_to_parent))
    }

    pub(super) fn act_on_other_row(&mut self, position: usize, row: usize) -> Attempt<()> {
        let operation = self.action(position).operation;
        if !can_reach_many_rows(operation) || operation.shown == Some(Shown::Missed) {
            return Err(Assumption::ValuesMatch);
        }
        let view = self.view(position, row);
        let version = self.version_searched(position, view)?;
        let exists = self.history.rows[row].exists(version);
        let outcome = if exists { self.hit(position, view)? } else { Outcome::Missed };
        self.record(position, row, version, outcome);
        Ok(())
    }
}

/// The columns that an operation tests in a way that its terms do not tell. A cascade tests its foreign key.
pub(super) fn columns_tested_blindly(operation: &Operation) -> impl Iterator<Item = &String> {
    let tested = operation.condition.iter().flatten();
    tested.filter(|column| {
        let terms = &operation.terms;
        !operation.cascade
            && !terms.filter.contains_key(*column)
            && !terms.key.contains_key(*column)
    })
}

fn has_unknown_condition(operation: &Operation) -> bool {
    columns_tested_blindly(operation).next().is_some()
}
