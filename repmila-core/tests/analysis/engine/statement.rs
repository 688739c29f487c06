//! Runs one statement, from a snapshot that may have been taken some steps earlier.

use repmila_core::Level;

use super::program::{
    Action, Application, Argument, Column, Expects, Filter, ForeignKey, OnConflict, OnRows, Search,
    Statement, Strength, Table,
};
use super::store::{CallId, Key, Store, Time, Values, Version};
use super::tracking::Tracked;

/// Why a statement does not finish now. The caller discards all that it has done.
pub enum Stop {
    Waits,
    Fails,
}

pub struct Execution<'a> {
    pub application: &'a Application,
    pub store: Store,
    pub call: CallId,
    pub level: Level,
    pub arguments: [u32; Argument::COUNT],
    pub snapshot: Time,
    /// The value that it writes, which no other statement of the run does.
    pub stamp: u32,
    /// All that the application learns from it.
    pub answer: Vec<u32>,
    pub tracked: Vec<Tracked>,
}

const LATEST: Time = Time::MAX;

fn check(expects: Expects, count: u32) -> Result<(), Stop> {
    match (expects, count) {
        (Expects::Row, 0) | (Expects::NoRow, 1..) => Err(Stop::Fails),
        _ => Ok(()),
    }
}

impl Execution<'_> {
    pub fn run(&mut self, statement: Statement) -> Result<(), Stop> {
        match statement {
            Statement::OnRows(on_rows) => {
                let count = self.act_on_rows(on_rows)?;
                self.answer.push(count);
                check(on_rows.expects, count)
            }
            Statement::Insert { table, id, other, state, on_conflict } => {
                let other = self.value_of(other);
                let columns = [self.stamp, self.stamp, other, other, state, 0];
                self.insert(table, Values { id: self.value_of(id), columns }, on_conflict)
            }
            Statement::Append { table, parent, k, state, gives_id } => {
                let k = k.map_or(self.stamp, |given| self.value_of(given));
                if table == Table::Child && self.holder(table, Key::K(k))?.is_some() {
                    return Err(Stop::Fails);
                }
                let columns = [self.stamp, self.stamp, k, self.value_of(parent), state, 0];
                if gives_id {
                    self.arguments[Argument::NewId as usize] = self.stamp;
                }
                self.add_row(table, Values { id: self.stamp, columns })
            }
            Statement::AdvisoryLock { key, strength } => {
                let key = self.value_of(key);
                if self.store.try_advisory_lock(key, self.call, strength) {
                    Ok(())
                } else {
                    Err(Stop::Waits)
                }
            }
        }
    }

    fn value_of(&self, argument: Argument) -> u32 {
        self.arguments[argument as usize]
    }

    fn has_one_snapshot(&self) -> bool {
        self.level != Level::ReadCommitted
    }

    fn probes(&self) -> bool {
        self.application.is_probed && self.has_one_snapshot()
    }

    /// A tracked search of the statement's snapshot.
    fn search(&mut self, table: Table, key: Option<Key>) -> Vec<(usize, Values)> {
        self.tracked.push(Tracked::Search(table, key));
        let mut found = Vec::new();
        for (row, version, values) in self.store.scan(table, self.call, self.snapshot) {
            if key.is_none_or(|key| key.is_held_by(&values)) {
                self.tracked.push(Tracked::Version { row, version });
                found.push((row, values));
            }
        }
        // The order of the rows is no part of the answer.
        found.sort_by_key(|(_, values)| values.id);
        found
    }

    /// Locks a row and gives its latest values, or `None` if it has been deleted.
    fn lock(&mut self, row: usize, strength: Strength) -> Result<Option<Values>, Stop> {
        if !self.store.try_lock(row, self.call, strength) {
            return Err(Stop::Waits);
        }
        let values_at = |time| {
            let version = self.store.visible(row, self.call, time)?;
            Some((version, self.store.rows[row].versions[version].values?))
        };
        let (seen, latest) = (values_at(self.snapshot), values_at(LATEST));
        let k = |found: Option<(usize, Values)>| found.map(|(_, values)| values.get(Column::K));
        let has_changed =
            if strength == Strength::KeyShare { k(seen) != k(latest) } else { seen != latest };
        if self.has_one_snapshot() && has_changed {
            return Err(Stop::Fails);
        }
        Ok(latest.map(|(_, values)| values))
    }

    fn write(&mut self, row: usize, values: Option<Values>) {
        let table = self.store.rows[row].table;
        let old = self.store.rows[row].versions.last().and_then(|version| version.values);
        if let Some(old) = old.filter(|_| self.application.reads_old_keys)
            && values.is_none_or(|new| new.get(Column::K) != old.get(Column::K))
        {
            let keys = [Key::Id(old.id), Key::K(old.get(Column::K))];
            self.tracked.extend(keys.map(|key| Tracked::Search(table, Some(key))));
        }
        self.store.rows[row].versions.push(Version { writer: Some(self.call), values });
    }

    /// Returns how many rows it has acted on.
    fn act_on_rows(&mut self, statement: OnRows) -> Result<u32, Stop> {
        let OnRows { table, search, filter, condition, action, learns, .. } = statement;
        let key = match search {
            Search::ById(argument) => Some(Key::Id(self.value_of(argument))),
            Search::ByK(argument) => Some(Key::K(self.value_of(argument))),
            Search::Everything => None,
        };
        let equality = filter.map(|filter| match filter {
            Filter::State(state) => (Column::State, state),
            Filter::Parent(parent) => (Column::Parent, self.value_of(parent)),
            Filter::Version => (Column::Version, self.value_of(Argument::FoundVersion)),
        });
        let qualifies = |values: &Values| {
            key.is_none_or(|key| key.is_held_by(values))
                && equality.is_none_or(|(column, value)| values.get(column) == value)
                && condition.is_none_or(|column| values.get(column).is_multiple_of(2))
        };
        let mut count = 0;
        for (row, seen) in self.search(table, key).into_iter().filter(|(_, seen)| qualifies(seen)) {
            let current = match action {
                Action::Read(_) => Some(seen),
                Action::Lock(_, strength) => self.lock(row, strength)?,
                Action::Delete | Action::SetK(_) => self.lock(row, Strength::Update)?,
                _ => self.lock(row, Strength::NoKeyUpdate)?,
            };
            // At READ COMMITTED, a row that has changed since the snapshot is tested again.
            if let Some(values) = current.filter(qualifies) {
                self.act(table, row, values, action)?;
                if let Some(learnt) = learns {
                    self.learn(learnt, values);
                }
                count += 1;
            }
        }
        Ok(count)
    }

    fn learn(&mut self, learnt: Argument, values: Values) {
        let value = match learnt {
            Argument::FoundK => values.get(Column::K),
            Argument::FoundParent => values.get(Column::Parent),
            Argument::FoundVersion => values.get(Column::Version),
            _ => values.id,
        };
        self.arguments[learnt as usize] = value;
        self.answer.push(value);
    }

    fn act(
        &mut self,
        table: Table,
        row: usize,
        values: Values,
        action: Action,
    ) -> Result<(), Stop> {
        match action {
            Action::Read(column) | Action::Lock(column, _) => self.answer.push(values.get(column)),
            Action::Write(column) => self.write(row, Some(values.with(column, self.stamp))),
            Action::Update { read, written } => {
                self.answer.push(values.get(read));
                self.write(row, Some(values.with(written, self.stamp)));
            }
            Action::WriteVersion(column) => {
                let next = values.with(Column::Version, values.get(Column::Version) + 1);
                self.write(row, Some(next.with(column, self.stamp)));
            }
            Action::SetState(state) => self.write(row, Some(values.with(Column::State, state))),
            Action::SetParent(parent) => {
                let parent = self.value_of(parent);
                if parent != values.get(Column::Parent) {
                    self.check_parent(parent)?;
                }
                self.write(row, Some(values.with(Column::Parent, parent)));
            }
            Action::Delete => {
                if table == Table::Parent {
                    self.leave_children(values.id)?;
                }
                self.write(row, None);
            }
            Action::SetK(argument) => {
                let k = self.value_of(argument);
                if self.holder(table, Key::K(k))?.is_some_and(|holder| holder != row) {
                    return Err(Stop::Fails);
                }
                self.write(row, Some(values.with(Column::K, k)));
            }
        }
        Ok(())
    }

    /// The foreign key's action, which looks at the latest rows and is not tracked.
    fn leave_children(&mut self, parent: u32) -> Result<(), Stop> {
        if self.application.foreign_key == ForeignKey::Absent {
            return Ok(());
        }
        if self.probes() {
            for (row, values) in self.search(Table::Child, None) {
                if values.get(Column::Parent) == parent {
                    self.lock(row, Strength::Share)?;
                }
            }
        }
        for (row, _, values) in self.store.scan(Table::Child, self.call, LATEST) {
            if values.get(Column::Parent) == parent {
                self.lock(row, Strength::Update)?;
                if self.application.foreign_key == ForeignKey::Restrict {
                    return Err(Stop::Fails);
                }
                self.write(row, None);
            }
        }
        Ok(())
    }

    /// The row that has `key` now. A unique index looks at the latest rows, and is not tracked.
    fn holder(&mut self, table: Table, key: Key) -> Result<Option<usize>, Stop> {
        if self.probes() {
            for (row, _) in self.search(table, Some(key)) {
                self.lock(row, Strength::KeyShare)?;
            }
        }
        if self.store.is_in_doubt(table, key, self.call) {
            return Err(Stop::Waits);
        }
        let latest = self.store.scan(table, self.call, LATEST);
        Ok(latest.into_iter().find(|(.., values)| key.is_held_by(values)).map(|(row, ..)| row))
    }

    fn insert(
        &mut self,
        table: Table,
        values: Values,
        on_conflict: OnConflict,
    ) -> Result<(), Stop> {
        let Some(row) = self.holder(table, Key::Id(values.id))? else {
            if table == Table::Child && self.holder(table, Key::K(values.get(Column::K)))?.is_some()
            {
                return Err(Stop::Fails);
            }
            if let OnConflict::DoNothing(expects) = on_conflict {
                check(expects, 1)?;
            }
            self.answer.push(1);
            return self.add_row(table, values);
        };
        self.answer.push(0);
        match on_conflict {
            OnConflict::Fail => Err(Stop::Fails),
            OnConflict::DoNothing(expects) => {
                check(expects, 0)?;
                let version_at = |time| self.store.visible(row, self.call, time);
                let is_unseen = version_at(self.snapshot) != version_at(LATEST);
                if self.has_one_snapshot() && is_unseen { Err(Stop::Fails) } else { Ok(()) }
            }
            OnConflict::Update(column) => {
                let old = self.lock(row, Strength::NoKeyUpdate)?.ok_or(Stop::Waits)?;
                self.act(table, row, old, Action::Update { read: column, written: column })
            }
        }
    }

    fn add_row(&mut self, table: Table, values: Values) -> Result<(), Stop> {
        if table == Table::Child {
            self.check_parent(values.get(Column::Parent))?;
        }
        self.store.insert(table, Some(self.call), values);
        Ok(())
    }

    fn check_parent(&mut self, parent: u32) -> Result<(), Stop> {
        if self.application.foreign_key == ForeignKey::Absent {
            return Ok(());
        }
        let of_statement = self.snapshot;
        if !self.has_one_snapshot() {
            // The check is a statement of its own.
            self.snapshot = LATEST;
        }
        let parents = self.search(Table::Parent, Some(Key::Id(parent)));
        let (row, _) = *parents.first().ok_or(Stop::Fails)?;
        self.lock(row, Strength::KeyShare)?.ok_or(Stop::Fails)?;
        self.snapshot = of_statement;
        Ok(())
    }
}
