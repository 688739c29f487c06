//! Rows with their versions and locks.

use super::program::{Column, Strength, Table};

/// A position among the calls of one run.
pub type CallId = usize;
/// Counts the steps of a run. The starting rows are committed at 0.
pub type Time = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Values {
    pub id: u32,
    pub columns: [u32; 6],
}

impl Values {
    pub fn get(&self, column: Column) -> u32 {
        self.columns[column as usize]
    }

    pub fn with(mut self, column: Column, value: u32) -> Self {
        self.columns[column as usize] = value;
        self
    }
}

/// A value of one of a table's unique keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Id(u32),
    K(u32),
}

impl Key {
    pub fn is_held_by(self, values: &Values) -> bool {
        match self {
            Self::Id(id) => values.id == id,
            Self::K(k) => values.get(Column::K) == k,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Version {
    /// `None` for a starting row.
    pub writer: Option<CallId>,
    /// `None` once the row is deleted.
    pub values: Option<Values>,
}

impl Strength {
    fn conflicts(self, other: Self) -> bool {
        match (self, other) {
            (Self::Update, _) | (_, Self::Update) => true,
            (Self::KeyShare, _) | (_, Self::KeyShare) | (Self::Share, Self::Share) => false,
            _ => true,
        }
    }
}

/// A row from its insert to its delete. A later row with the same key is another one.
#[derive(Clone, Debug)]
pub struct Row {
    pub table: Table,
    pub versions: Vec<Version>,
    locks: Vec<(CallId, Strength)>,
}

#[derive(Clone, Debug)]
pub struct Store {
    pub rows: Vec<Row>,
    /// Each advisory lock that is held: its key, its holder and its strength.
    pub advisory_locks: Vec<(u32, CallId, Strength)>,
    /// When each call has committed, if it has.
    pub commits: Vec<Option<Time>>,
}

impl Store {
    pub fn insert(&mut self, table: Table, writer: Option<CallId>, values: Values) {
        let locks = writer.map(|call| (call, Strength::Update)).into_iter().collect();
        self.rows.push(Row {
            table,
            versions: vec![Version { writer, values: Some(values) }],
            locks,
        });
    }

    /// The position of the version of `row` that `call` sees in a snapshot taken at `time`.
    pub fn visible(&self, row: usize, call: CallId, time: Time) -> Option<usize> {
        self.rows[row].versions.iter().rposition(|version| match version.writer {
            None => true,
            Some(writer) => writer == call || self.commits[writer].is_some_and(|at| at <= time),
        })
    }

    /// The rows of `table` that exist for `call` at `time`, each with its position and its version's.
    pub fn scan(&self, table: Table, call: CallId, time: Time) -> Vec<(usize, usize, Values)> {
        let existing = |row: usize| {
            let version = self.visible(row, call, time)?;
            Some((row, version, self.rows[row].versions[version].values?))
        };
        (0..self.rows.len())
            .filter(|row| self.rows[*row].table == table)
            .filter_map(existing)
            .collect()
    }

    /// Returns `false` if another call holds a conflicting lock.
    pub fn try_lock(&mut self, row: usize, call: CallId, strength: Strength) -> bool {
        let locks = &mut self.rows[row].locks;
        let is_free =
            locks.iter().all(|(holder, held)| *holder == call || !held.conflicts(strength));
        if is_free {
            locks.push((call, strength));
        }
        is_free
    }

    /// Returns `false` if another call holds a conflicting advisory lock.
    pub fn try_advisory_lock(&mut self, key: u32, call: CallId, strength: Strength) -> bool {
        let blocks = |(locked, holder, held): &(u32, CallId, Strength)| {
            *locked == key && *holder != call && held.conflicts(strength)
        };
        let is_free = !self.advisory_locks.iter().any(blocks);
        if is_free {
            self.advisory_locks.push((key, call, strength));
        }
        is_free
    }

    /// Whether a call other than `call` is in the middle of taking or freeing `key`.
    pub fn is_in_doubt(&self, table: Table, key: Key, call: CallId) -> bool {
        self.rows.iter().filter(|row| row.table == table).any(|row| {
            let is_open = |version: &Version| {
                version
                    .writer
                    .is_some_and(|writer| writer != call && self.commits[writer].is_none())
            };
            let Some(first_open) = row.versions.iter().position(is_open) else { return false };
            let concerned = &row.versions[first_open.saturating_sub(1)..];
            concerned
                .iter()
                .filter_map(|version| version.values)
                .any(|values| key.is_held_by(&values))
        })
    }

    pub fn commit(&mut self, call: CallId, time: Time) {
        self.commits[call] = Some(time);
        self.release(call);
    }

    pub fn roll_back(&mut self, call: CallId) {
        for row in &mut self.rows {
            row.versions.retain(|version| version.writer != Some(call));
        }
        self.release(call);
    }

    fn release(&mut self, call: CallId) {
        self.advisory_locks.retain(|(_, holder, _)| *holder != call);
        for row in &mut self.rows {
            row.locks.retain(|(holder, _)| *holder != call);
        }
    }

    /// The rows that are left once every call has ended, in a fixed order.
    pub fn contents(&self) -> Vec<(bool, Values)> {
        let last = |row: &Row| Some((row.table == Table::Child, row.versions.last()?.values?));
        let mut contents: Vec<_> = self.rows.iter().filter_map(last).collect();
        contents.sort();
        contents
    }
}
