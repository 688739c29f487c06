//! Breaks each operation into the outcomes that it can have on one row.
//!
//! An UPDATE that may find nothing, for one, is either a *miss*, which only reads, or a *hit*. Each
//! outcome lies in a scope of its own, so it is certain only where it is a step of the cycle.

use super::effect::{Certain, Effect};
use super::paths::{Line, Listing, Scope, Scopes, list};
use super::tables::{Table, Tables};
use crate::{Kind, Template};

/// When, within its statement, an access looks at its row under READ COMMITTED.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Timing {
    Snapshot,
    /// Once, at the snapshot or after a wait.
    Late,
    /// At the snapshot, and again after a wait.
    Twice,
}

#[derive(Clone, Debug)]
pub(super) struct Access {
    pub line: usize,
    pub table: usize,
    /// Its position among the table's classes, once indexed. `None` if it conflicts with nothing.
    pub class: Option<usize>,
    pub row: Option<usize>,
    pub scope: Scope,
    pub statement: usize,
    pub timing: Timing,
    pub effect: Effect,
    /// What it is sure to do, given that it happens.
    pub certain: Certain,
    pub missed: bool,
    /// What it read can be overwritten before its transaction commits.
    pub goes_stale: bool,
    /// What it read can be overwritten at all.
    pub anti_depends: bool,
    /// SERIALIZABLE does not record what it read.
    pub untracked: bool,
    /// It acts on the latest rows even under a snapshot, and SERIALIZABLE does not notice.
    pub ignores_snapshot: bool,
    /// Under a snapshot, it fails if another transaction has changed the row since.
    pub first_committer_wins: bool,
    /// It is part of a statement that fails, with the error caught.
    pub caught: bool,
    /// The user has accepted that SERIALIZABLE does not notice all that it does.
    pub accepted: bool,
    /// It frees a unique key, and SERIALIZABLE has no record of a read of that key.
    pub frees_unread_key: bool,
    /// It takes a unique key, and nothing checks that the key is free in its snapshot.
    pub takes_unchecked_key: bool,
}

impl Access {
    pub fn holds_row(&self) -> bool {
        self.certain.changes || self.certain.whole_row
    }
}

pub(super) struct Path<'w> {
    pub template: usize,
    pub lines: Vec<Line<'w>>,
    pub scopes: Scopes,
    pub accesses: Vec<Access>,
}

impl<'w> Path<'w> {
    pub fn all(position: usize, template: &'w Template, tables: &Tables<'_>) -> Vec<Self> {
        let build = |Listing { lines, scopes }| {
            let mut path = Self { template: position, lines, scopes, accesses: Vec::new() };
            for line in 0..path.lines.len() {
                path.add(line, tables.of(path.lines[line].operation));
            }
            path
        };
        list(&template.body).into_iter().map(build).collect()
    }

    /// Whether two accesses are sure to be on one row.
    pub fn same_row(&self, a: usize, b: usize) -> bool {
        a == b || self.accesses[a].row.is_some() && self.accesses[a].row == self.accesses[b].row
    }

    /// Whether one run can have both accesses.
    pub fn compatible(&self, a: usize, b: usize) -> bool {
        !self.scopes.exclusive(self.accesses[a].scope, self.accesses[b].scope)
    }

    /// The accesses that are sure to be on the row of `step`, and to happen if those `given` do.
    pub fn certain_on_row(&self, step: usize, given: [usize; 2]) -> impl Iterator<Item = &Access> {
        let scopes = given.map(|access| self.accesses[access].scope);
        let certain = move |access: &Access| {
            scopes.iter().any(|scope| self.scopes.implied(access.scope, *scope))
        };
        let on_row = move |(other, access)| {
            (self.same_row(step, other) && certain(access)).then_some(access)
        };
        self.accesses.iter().enumerate().filter_map(on_row)
    }

    /// Whether an earlier statement has shown that the row is there, and it cannot have gone.
    fn already_found(&self, line: &Line<'_>, table: &Table<'_>) -> bool {
        let moves = table.key_moves(line.operation);
        let takes_away = |other: &Line<'_>| {
            other.operation.table == line.operation.table
                && (other.operation.kind == Kind::Delete
                    || !other.operation.writes.is_disjoint(&line.operation.by))
        };
        self.accesses.iter().any(|access| {
            let between = access.statement..=line.horizon;
            access.row == line.row
                && access.statement < line.statement
                && !access.effect.misses
                && (access.holds_row() || !table.loses_rows && !moves)
                && self.scopes.implied(access.scope, line.scope)
                && !self
                    .lines
                    .iter()
                    .any(|other| between.contains(&other.statement) && takes_away(other))
        })
    }

    fn add(&mut self, position: usize, table: &Table<'_>) {
        let line = self.lines[position].clone();
        let operation = line.operation;
        let (kind, any_row) = (operation.kind, line.row.is_none());
        let may_be_absent =
            any_row || table.can_miss(operation) && !self.already_found(&line, table);
        let conditional = operation.condition.is_some();
        let moves = table.key_moves(operation);
        let tested = table.bits(&operation.by)
            | match &operation.condition {
                Some(columns) => table.bits(columns),
                None if any_row => table.bits(&operation.reads),
                None => 0,
            };
        let mut hit = self.hit(position, table);
        hit.effect.reads |= tested;
        let mut miss = Access {
            effect: Effect {
                reads: tested,
                sees: conditional || any_row || moves,
                misses: may_be_absent,
                ..Effect::default()
            },
            certain: Certain { reads: tested, ..Certain::default() },
            missed: true,
            timing: if table.replaces_rows || any_row || moves {
                Timing::Twice
            } else {
                Timing::Late
            },
            goes_stale: true,
            ignores_snapshot: false,
            first_committer_wins: false,
            ..hit.clone()
        };

        let miss = match kind {
            _ if operation.caught && (operation.cascade || kind == Kind::InsertIfAbsent) => {
                // The check has failed on a row, which may be newer than the snapshot. Rolling the
                // statement back has released that row again.
                miss.effect.misses = false;
                miss.ignores_snapshot = true;
                miss.untracked = kind == Kind::InsertIfAbsent && !operation.accepted;
                return self.accesses.push(miss);
            }
            _ if operation.cascade => {
                // The parent row's lock keeps new children out and the action locks the old ones,
                // so nothing that the search read is ever overwritten.
                (miss.goes_stale, miss.anti_depends) = (false, false);
                miss.ignores_snapshot = !operation.probed;
                if kind == Kind::Read {
                    return self.accesses.push(miss);
                }
                Some(miss)
            }
            Kind::Read => {
                hit.effect.misses = may_be_absent;
                if may_be_absent || conditional {
                    hit.certain.tracked_reads = 0;
                }
                None
            }
            Kind::MoveKey => {
                hit.effect = Effect { frees: true, reuses: true, ..Effect::default() };
                hit.certain = Certain::default();
                None
            }
            Kind::KeyCheck | Kind::Insert | Kind::Append => None,
            Kind::InsertIfAbsent | Kind::Upsert => {
                (miss.effect.sees, miss.effect.misses) = (true, false);
                miss.untracked = !operation.probed && !operation.accepted;
                // DO UPDATE locks the row that it passes over; DO NOTHING does not.
                miss.goes_stale = kind == Kind::InsertIfAbsent;
                (conditional || kind == Kind::InsertIfAbsent).then_some(miss)
            }
            Kind::Lock | Kind::Write | Kind::Update | Kind::Delete => {
                (may_be_absent || conditional).then_some(miss)
            }
        };
        match miss {
            Some(mut miss) => {
                if any_row {
                    hit.scope = self.scopes.optional(line.scope);
                } else {
                    let outcomes = self.scopes.alternatives(line.scope, 2);
                    (miss.scope, hit.scope) = (outcomes[0], outcomes[1]);
                }
                (hit.certain.whole_row, hit.goes_stale) = (true, false);
                self.accesses.push(miss);
            }
            None if conditional => hit.scope = self.scopes.optional(line.scope),
            None => {}
        }
        self.accesses.push(hit);
    }

    /// The outcome in which the operation does all that it says to its row.
    fn hit(&self, position: usize, table: &Table<'_>) -> Access {
        let line = &self.lines[position];
        let (operation, kind) = (line.operation, line.operation.kind);
        let (reads, writes) = (table.bits(&operation.reads), table.bits(&operation.writes));
        let ordinary = matches!(kind, Kind::Read | Kind::Lock | Kind::Write | Kind::Update);
        // Where rows are removed, the transaction may be acting on a row that it created itself,
        // after its snapshot's row was deleted. PostgreSQL raises no conflict then.
        let may_be_own_row = (table.loses_rows || table.key_moves(operation))
            && self.lines.iter().any(|other| {
                other.statement <= line.horizon
                    && other.operation.kind.creates()
                    && other.operation.table == operation.table
            });
        Access {
            line: position,
            table: table.id,
            class: None,
            row: line.row,
            scope: line.scope,
            statement: line.statement,
            timing: if kind == Kind::Read { Timing::Snapshot } else { Timing::Late },
            effect: Effect {
                reads,
                writes,
                sees: !kind.creates() || kind == Kind::Upsert,
                misses: false,
                creates: kind.creates(),
                reuses: kind.creates() && kind != Kind::Append,
                removes: kind == Kind::Delete,
                frees: kind == Kind::Delete,
            },
            certain: Certain {
                reads: if kind == Kind::Upsert { 0 } else { reads },
                writes: if kind == Kind::Upsert { 0 } else { writes },
                tracked_reads: if ordinary && !table.loses_rows && !table.key_moves(operation) {
                    reads
                } else {
                    0
                },
                locked_reads: if kind == Kind::Lock { reads } else { 0 },
                changes: kind.changes(),
                whole_row: kind == Kind::Lock || kind.changes() && !ordinary,
            },
            missed: false,
            goes_stale: kind != Kind::KeyCheck,
            anti_depends: true,
            untracked: false,
            ignores_snapshot: matches!(kind, Kind::Upsert | Kind::InsertIfAbsent)
                && !operation.probed,
            first_committer_wins: !may_be_own_row,
            caught: operation.caught,
            accepted: operation.accepted,
            frees_unread_key: operation.keys.frees_unread_key && !operation.keys.old_key_probed,
            takes_unchecked_key: operation.keys.takes_key && !operation.keys.new_key_probed,
        }
    }
}
