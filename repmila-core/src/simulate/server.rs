//! Runs the moves of a schedule as PostgreSQL would, and stops at the first that would wait or fail.

use super::cycle::{Action, Cells, Cycle};
use super::history::{Change, Deed, History, Outcome, Span, Versions};
use super::locks::{Busy, Locks};
use super::order::Move;
use super::trial::{Choice, Choices, Obstacle};
use super::values::{Contradiction, Match, Source, ValueId};
use super::world::World;
use crate::template::{GroupRole, Hold, LockStrength, Shown};
use crate::{Assumption, Kind, Level};

/// An attempt fails with the assumption that would have let it go on.
pub(super) type Attempt<T> = Result<T, Assumption>;

pub(super) struct Server<'a, 'w> {
    pub cycle: &'a Cycle<'w>,
    pub world: &'a mut World<'w>,
    pub history: History,
    /// The positions of the actions that find their row only if two values happen to be equal.
    pub guesses: &'a mut Vec<usize>,
    pub choices: &'a Choices,
    pub locks: Locks<'w>,
    /// For each call, the statement that it is in.
    statements: Vec<usize>,
    time: usize,
}

/// The two versions of a row that an action can go by.
#[derive(Clone, Copy)]
pub(super) struct View {
    pub row: usize,
    pub in_snapshot: usize,
    /// The last one that is committed, or that is the call's own.
    pub latest: usize,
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

    pub fn holds(&mut self, cells: &Cells<'w>, row: usize, version: usize) -> bool {
        cells.iter().all(|&(column, value)| {
            let held = self.cell(row, version, column);
            self.world.values.are_equal(held, value)
        })
    }

    pub fn action(&self, position: usize) -> &'a Action<'w> {
        &self.cycle.actions[position]
    }

    pub fn own_row(&self, action: usize) -> usize {
        self.world.row_of(self.action(action))
    }

    pub fn has_one_snapshot(&self, action: usize) -> bool {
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

    pub fn view(&self, action: usize, row: usize) -> View {
        let call = self.action(action).call;
        let at = |time| self.history.version_at(&self.cycle.actions, row, call, time);
        let snapshot = self.history.spans[call].snapshot.unwrap_or(self.time);
        View { row, in_snapshot: at(snapshot), latest: at(self.time) }
    }

    pub fn record(&mut self, action: usize, row: usize, saw: usize, outcome: Outcome) {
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
        self.lock_groups(position, row, saw, outcome)?;
        match outcome {
            Outcome::Changed(Change::Create | Change::Update) => {
                self.require(position, &action.returns, row, saw + 1)
            }
            Outcome::Missed => Ok(()),
            _ => self.require(position, &action.returns, row, saw),
        }
    }

    /// Takes the group locks of an action that has gone by the version `saw` of its row.
    fn lock_groups(
        &mut self,
        position: usize,
        row: usize,
        saw: usize,
        outcome: Outcome,
    ) -> Attempt<()> {
        let action = self.action(position);
        for lock in action.operation.group_locks.iter().filter(|lock| lock.hold != Hold::Table) {
            let columns = &lock.grouping.columns;
            let searched = |column: &String| {
                let mut cells = action.key.iter().chain(&action.filter);
                cells.find(|cell| cell.0 == column).map(|cell| cell.1)
            };
            let mut groups =
                Vec::from_iter(columns.iter().map(searched).collect::<Option<Vec<_>>>());
            if lock.role == GroupRole::Write && matches!(outcome, Outcome::Changed(_)) {
                for version in [saw, saw + 1] {
                    if self.history.rows[row].exists(version) {
                        groups
                            .push(columns.iter().map(|own| self.cell(row, version, own)).collect());
                    }
                }
            }
            for group in groups {
                let locked = self.locks.lock_group(action.call, lock, group, &self.world.values);
                locked.map_err(|Busy| Assumption::NoWait)?;
            }
        }
        Ok(())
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

    pub fn lock(&mut self, position: usize, row: usize) -> Attempt<()> {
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
}
