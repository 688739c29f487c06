//! Runs the moves of a schedule as PostgreSQL would, and stops at the first that would wait or fail.

use super::cycle::{Action, Cells, Cycle, can_reach_many_rows};
use super::history::{Change, Deed, History, Outcome, Span, Versions};
use super::locks::{Busy, Locks};
use super::order::Move;
use super::trial::{Choice, Choices, Obstacle};
use super::values::{Contradiction, Match, Source, ValueId};
use super::world::World;
use crate::template::{LockStrength, Shown};
use crate::{Assumption, Kind, Level, Operation};

/// An attempt fails with the assumption that would have let it go on.
type Attempt<T> = Result<T, Assumption>;

pub(super) struct Server<'a, 'w> {
    pub cycle: &'a Cycle<'w>,
    pub world: &'a mut World<'w>,
    pub history: History,
    /// The positions of the actions that find their row only if two values happen to be equal.
    pub guesses: &'a mut Vec<usize>,
    choices: &'a Choices,
    locks: Locks<'w>,
    /// For each call, the statement that it is in.
    statements: Vec<usize>,
    time: usize,
}

/// The two versions of a row that an action can go by.
#[derive(Clone, Copy)]
struct View {
    row: usize,
    in_snapshot: usize,
    /// The last one that is committed, or that is the call's own.
    latest: usize,
}

impl<'a, 'w> Server<'a, 'w> {
    pub fn new(
        cycle: &'a Cycle<'w>,
        world: &'a mut World<'w>,
        guesses: &'a mut Vec<usize>,
        choices: &'a Choices,
        moves: &[Move],
    ) -> Self {
        let versions = |exists_at_start| Versions { exists_at_start, changes: Vec::new() };
        let history = History {
            rows: choices.rows_at_start(cycle, world, moves).into_iter().map(versions).collect(),
            deeds: Vec::new(),
            spans: vec![Span::default(); cycle.calls.len()],
        };
        let statements = vec![0; cycle.calls.len()];
        Self {
            cycle,
            world,
            history,
            guesses,
            choices,
            locks: Locks::default(),
            statements,
            time: 0,
        }
    }

    pub fn run(&mut self, moves: &[Move]) -> Result<(), Obstacle> {
        for (time, next) in moves.iter().enumerate() {
            self.time = time;
            match *next {
                Move::Start(action) => {
                    self.begin_statement(action);
                    self.record(action, self.own_row(action), 0, Outcome::Started);
                }
                Move::Act(action) => {
                    self.begin_statement(action);
                    self.act(action)?;
                }
                Move::Commit(call) => {
                    self.history.spans[call].commit = Some(time);
                    self.locks.release(call);
                }
            }
        }
        Ok(())
    }

    /// What a column holds in one version of a row.
    pub fn cell(&mut self, row: usize, version: usize, column: &'w str) -> ValueId {
        let writer = self.history.rows[row].writer(&self.cycle.actions, version, column);
        self.world.cell(&self.cycle.actions, row, column, writer)
    }

    /// Makes one version of a row hold values that an action asks for.
    pub fn require(
        &mut self,
        action: usize,
        cells: &Cells<'w>,
        row: usize,
        version: usize,
    ) -> Attempt<()> {
        for &(column, value) in cells {
            let held = self.cell(row, version, column);
            match self.world.values.make_equal(held, value) {
                Ok(Match::Sure) => {}
                Ok(Match::Guessed) => self.guesses.push(action),
                Err(Contradiction) => return Err(Assumption::ValuesMatch),
            }
        }
        Ok(())
    }

    /// Makes one version of a row meet an action's filter. A value that no term gives may be NULL, which meets
    /// no filter.
    pub fn require_filter(&mut self, action: usize, row: usize, version: usize) -> Attempt<()> {
        let filter = &self.action(action).filter;
        for &(column, value) in filter {
            let held = self.cell(row, version, column);
            let values = &self.world.values;
            if values.source(held) == Source::Unknown && !values.are_equal(held, value) {
                self.guesses.push(action);
            }
        }
        self.require(action, filter, row, version)
    }

    fn holds(&mut self, cells: &Cells<'w>, row: usize, version: usize) -> bool {
        cells.iter().all(|&(column, value)| {
            let held = self.cell(row, version, column);
            self.world.values.are_equal(held, value)
        })
    }

    fn action(&self, position: usize) -> &'a Action<'w> {
        &self.cycle.actions[position]
    }

    fn own_row(&self, action: usize) -> usize {
        self.world.row_of(self.action(action))
    }

    fn has_one_snapshot(&self, action: usize) -> bool {
        self.cycle.calls[self.action(action).call].level != Level::ReadCommitted
    }

    fn begin_statement(&mut self, position: usize) {
        let Action { call, statement, operation, .. } = *self.action(position);
        let keeps_snapshot = self.has_one_snapshot(position) || self.statements[call] == statement;
        self.statements[call] = statement;
        let snapshot = &mut self.history.spans[call].snapshot;
        if operation.kind != Kind::TableLock && (snapshot.is_none() || !keeps_snapshot) {
            *snapshot = Some(self.time);
        }
    }

    fn view(&self, action: usize, row: usize) -> View {
        let call = self.action(action).call;
        let at = |time| self.history.version_at(&self.cycle.actions, row, call, time);
        let snapshot = self.history.spans[call].snapshot.unwrap_or(self.time);
        View { row, in_snapshot: at(snapshot), latest: at(self.time) }
    }

    fn record(&mut self, action: usize, row: usize, saw: usize, outcome: Outcome) {
        if let Outcome::Changed(change) = outcome {
            self.history.rows[row].changes.push((action, change));
        }
        self.history.deeds.push(Deed { action, row, saw, outcome, time: self.time });
    }

    fn act(&mut self, action: usize) -> Result<(), Obstacle> {
        if self.lacks_cause(action) {
            return Ok(());
        }
        let own_row = self.own_row(action);
        self.act_on_own_row(action, own_row)
            .map_err(|needed| self.obstacle(needed, action, own_row))?;
        for row in self.other_rows_reached(action) {
            self.act_on_other_row(action, row)
                .map_err(|needed| self.obstacle(needed, action, row))?;
        }
        Ok(())
    }

    /// An action that is stopped on a row may get by if the row is otherwise at the start, or if the action or an
    /// earlier one passes over it.
    fn obstacle(&self, assumption: Assumption, action: usize, row: usize) -> Obstacle {
        let mut ways_round = vec![Choice::Existence(row), Choice::PassesOver(action)];
        for deed in &self.history.deeds {
            if deed.row == row && self.action(deed.action).operation.kind != Kind::Read {
                ways_round.push(Choice::PassesOver(deed.action));
            }
        }
        Obstacle { assumption, action: Some(action), ways_round }
    }

    /// Whether the action only follows a write of its statement, which has found no row.
    fn lacks_cause(&self, action: usize) -> bool {
        let operation = self.action(action).operation;
        if !operation.cascade && !matches!(operation.kind, Kind::KeyCheck | Kind::MoveKey) {
            return false;
        }
        let writes = self.cycle.statement_of(action).filter(|own| {
            let other = self.action(*own).operation;
            other.kind.changes() && other.kind != Kind::MoveKey && !other.cascade
        });
        let has_missed = |write: usize| {
            let mut deeds = self.history.deeds.iter().filter(|deed| deed.action == write);
            self.history.deed_of(write).is_some()
                && !deeds.any(|deed| matches!(deed.outcome, Outcome::Changed(_)))
        };
        let mut writes = writes.peekable();
        writes.peek().is_some() && writes.all(has_missed)
    }

    fn act_on_own_row(&mut self, position: usize, row: usize) -> Attempt<()> {
        let action = self.action(position);
        let operation = action.operation;
        self.locks.lock_table(action.call, operation).map_err(|Busy| Assumption::NoWait)?;
        self.check_privacy(action)?;
        let view = self.view(position, row);
        let (saw, outcome) = match operation.kind {
            Kind::TableLock | Kind::MoveKey => (view.latest, Outcome::Found),
            Kind::AdvisoryLock => self.lock(position, row).map(|()| (0, Outcome::Found))?,
            kind if kind.creates() => self.create(position, view)?,
            _ => self.search(position, view)?,
        };
        let fits_answer = match operation.shown {
            Some(Shown::Missed) => outcome == Outcome::Missed,
            Some(Shown::Inserted) => outcome == Outcome::Changed(Change::Create),
            None => true,
        };
        if !fits_answer {
            return Err(Assumption::ValuesMatch);
        }
        self.record(position, row, saw, outcome);
        match outcome {
            Outcome::Changed(Change::Create | Change::Update) => {
                self.require(position, &action.returns, row, saw + 1)
            }
            Outcome::Missed => Ok(()),
            _ => self.require(position, &action.returns, row, saw),
        }
    }

    /// No call can know a random value of another before that one has committed.
    fn check_privacy(&self, action: &Action<'w>) -> Attempt<()> {
        for (_, value) in action.key.iter().chain(&action.filter).chain(&action.sets) {
            if let Source::Random(owner) = self.world.values.source(*value)
                && owner != action.call
                && self.history.spans[owner].commit.is_none()
            {
                return Err(Assumption::ValuesMatch);
            }
        }
        Ok(())
    }

    fn lock(&mut self, position: usize, row: usize) -> Attempt<()> {
        let action = self.action(position);
        let Some(mut strength) = action.operation.strength() else { return Ok(()) };
        if self.surely_changes_key(position) {
            strength = LockStrength::Update;
        }
        self.locks.lock_row(action.call, row, strength).map_err(|Busy| Assumption::NoWait)
    }

    /// A write that changes a unique key locks its row as a DELETE does. One that sets other columns too can
    /// leave the key as it is, unless a term gives the new key.
    fn surely_changes_key(&self, position: usize) -> bool {
        let write = self.action(position).operation;
        let statement = self.cycle.statement_of(position).map(|own| self.action(own).operation);
        let mut moves =
            statement.filter(|own| own.kind == Kind::MoveKey && own.table == write.table);
        !write.writes.is_empty()
            && moves.any(|moved| {
                write.writes.is_subset(&moved.writes)
                    || moved.writes.iter().any(|column| write.terms.sets.contains_key(column))
            })
    }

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
    fn search(&mut self, position: usize, view: View) -> Attempt<(usize, Outcome)> {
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
    fn version_searched(&mut self, position: usize, view: View) -> Attempt<usize> {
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
    fn hit(&mut self, position: usize, view: View) -> Attempt<Outcome> {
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
    fn create(&mut self, position: usize, view: View) -> Attempt<(usize, Outcome)> {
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
    fn other_rows_reached(&mut self, position: usize) -> Vec<usize> {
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

    fn act_on_other_row(&mut self, position: usize, row: usize) -> Attempt<()> {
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
