//! What has happened in a schedule: the versions of each row, and what each action has seen and done.

use super::cycle::Action;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Change {
    Create,
    Update,
    Remove,
}

/// The versions of one row. Version 0 is the row at the start, and version `n` follows the `n`th change.
#[derive(Clone)]
pub(super) struct Versions {
    pub exists_at_start: bool,
    /// Each change, with the position of its action.
    pub changes: Vec<(usize, Change)>,
}

impl Versions {
    pub fn exists(&self, version: usize) -> bool {
        match self.changes[..version].last() {
            Some((_, change)) => *change != Change::Remove,
            None => self.exists_at_start,
        }
    }

    /// The position of the action that has given a version its value in `column`, if one has.
    pub fn writer(&self, actions: &[Action<'_>], version: usize, column: &str) -> Option<usize> {
        let writes = |(action, change): &&(usize, Change)| {
            *change != Change::Update || actions[*action].operation.writes.contains(column)
        };
        self.changes[..version].iter().rfind(writes).map(|(action, _)| *action)
    }

    pub fn last(&self) -> usize {
        self.changes.len()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    /// The statement has begun, and the action has yet to get its lock.
    Started,
    /// It has found no row, or has passed over the one that it found.
    Missed,
    /// It has read the row, or has got its lock.
    Found,
    /// It has made the version that follows the one that it saw.
    Changed(Change),
}

/// What one action has done to one row.
#[derive(Clone, Copy, Debug)]
pub(super) struct Deed {
    pub action: usize,
    pub row: usize,
    /// The version that it has looked at.
    pub saw: usize,
    pub outcome: Outcome,
    /// The position of its move in the schedule.
    pub time: usize,
}

/// When a call has taken its snapshot and when it has committed, as positions of moves.
#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    /// At READ COMMITTED, this is the snapshot of its latest statement.
    pub snapshot: Option<usize>,
    pub commit: Option<usize>,
}

pub(super) struct History {
    /// One entry for each row of the world. Of rows that have been joined, only the first is used.
    pub rows: Vec<Versions>,
    /// In the order of execution.
    pub deeds: Vec<Deed>,
    /// One for each call.
    pub spans: Vec<Span>,
}

impl History {
    /// The position of what an action has done to its own row, if the action has run.
    pub fn deed_of(&self, action: usize) -> Option<usize> {
        self.deeds.iter().position(|deed| deed.action == action && deed.outcome != Outcome::Started)
    }

    /// The last version of a row that `call` has made itself, or that was committed before `time`.
    pub fn version_at(
        &self,
        actions: &[Action<'_>],
        row: usize,
        call: usize,
        time: usize,
    ) -> usize {
        let is_visible = |(action, _): &(usize, Change)| {
            let writer = actions[*action].call;
            writer == call || self.spans[writer].commit.is_some_and(|commit| commit < time)
        };
        self.rows[row].changes.iter().rposition(is_visible).map_or(0, |position| position + 1)
    }
}
