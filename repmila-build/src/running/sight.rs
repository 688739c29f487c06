//! How much each statement can see, at READ COMMITTED, of the data that the workload changes.
//!
//! Say a body reads two balances in two statements, and returns an error because their sum is too low. A
//! transfer may have committed in between, so the error may rest on a sum that never existed. Each statement
//! has the [`Sight`] of one snapshot, the run time finds that the attempt has seen two, and it runs the body
//! again before it returns the error. Had the first read locked its row, that would have been `Held`, and the
//! error would stand. `docs/runtime.md` describes this under "Errors from one state".
//!
//! A statement's sight is summed up from the [`Look`] of each of its operations. It goes by the statement's
//! effects and not by the template, which has no path to an `Err`. No level depends on it: a sight that is too
//! wide only costs one more run of a body that has failed.

use std::collections::{BTreeSet, HashMap};

use repmila_core::{Columns, Kind, Operation, Workload};

use crate::derive::{Ignore, Statement};
use crate::effects::{Access, Effects, by_database};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sight {
    /// It sees nothing that any function changes.
    Nothing,
    /// What it sees stays true until the transaction ends.
    Held,
    /// It sees one state of the database, which may have changed by the next statement.
    Snapshot,
    /// It can see parts of several states by itself.
    Mixed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sights {
    /// If the statement returns or affects a row.
    pub with_row: Sight,
    /// If it does not, or if it fails.
    pub without_row: Sight,
    /// It decides what to write from rows that it does not hold.
    pub looks_before_writing: bool,
}

/// Whether a statement runs as it is written, or with its read promoted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rewriting {
    AsWritten,
    Promoted,
}

/// What the functions of a workload, those of other services included, do to one table.
#[derive(Default)]
struct TableChanges {
    written: Columns,
    gains_rows: bool,
    loses_rows: bool,
    /// A unique key other than the primary one can pass from one row to another.
    moves_keys: bool,
    /// One transaction can delete a row and insert another with the same key.
    replaces_rows: bool,
}

/// The changes to each table that has any, by its name.
pub(super) struct Changes(HashMap<String, TableChanges>);

/// How one operation looks at rows that the workload changes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Look {
    /// It holds whatever it has seen, as an insert holds its key.
    Holding,
    /// It reads the statement's snapshot. If `is_kept`, a result shows that it has found a row in
    /// which nothing that it read can change.
    Reading { is_kept: bool },
    /// It waits for one row, and holds it if it acts on it. If `is_shown`, a result shows that it
    /// has. If `may_miss_falsely`, it can find no row under a key that always had one.
    Waiting { is_shown: bool, may_miss_falsely: bool },
    /// It waits for any number of rows, or has snapshots of its own.
    Roaming,
}

impl Changes {
    pub fn of(workload: &Workload) -> Self {
        let mut tables: HashMap<String, TableChanges> = HashMap::new();
        for template in workload.templates() {
            let mut deleted_from = BTreeSet::new();
            let mut inserted_into = BTreeSet::new();
            for operation in template.operations().filter(|operation| operation.kind.changes()) {
                let table = tables.entry(operation.table.clone()).or_default();
                table.written.extend(operation.writes.iter().cloned());
                table.gains_rows |= operation.kind.creates();
                table.loses_rows |= operation.kind == Kind::Delete;
                table.moves_keys |= operation.kind == Kind::MoveKey;
                if operation.kind == Kind::Delete {
                    deleted_from.insert(&operation.table);
                } else if operation.kind.creates() && operation.kind != Kind::Append {
                    inserted_into.insert(&operation.table);
                }
            }
            for &name in deleted_from.intersection(&inserted_into) {
                tables.entry(name.clone()).or_default().replaces_rows = true;
            }
        }
        Self(tables)
    }

    pub fn sights(&self, statement: &Statement, rewriting: Rewriting, ignore: &Ignore) -> Sights {
        if statement.sql.is_none() {
            // Nothing is known of text that is built at run time.
            return Sights {
                with_row: Sight::Mixed,
                without_row: Sight::Mixed,
                looks_before_writing: true,
            };
        }
        let looks = self.looks(&statement.effects, rewriting, ignore);
        let with_row = sight_with_row(&looks);
        // ON CONFLICT looks for its arbiter's key, and a rival can then win on another unique key.
        let has_arbiter = statement
            .effects
            .operations()
            .any(|operation| matches!(operation.kind, Kind::Upsert | Kind::InsertIfAbsent));
        Sights {
            with_row,
            without_row: sight_without_row(&looks),
            looks_before_writing: has_arbiter || with_row > Sight::Held,
        }
    }

    fn looks(&self, effects: &Effects, rewriting: Rewriting, ignore: &Ignore) -> Vec<Look> {
        let (own, separate): (&[Access], Vec<&Operation>) = match effects.parts.as_slice() {
            [part] if part.failure.is_none() => (
                &part.main,
                part.during.iter().chain(&part.after).chain(&effects.deferred).collect(),
            ),
            // In a text of several statements, or one whose errors are caught, no result shows
            // which rows are held.
            _ => (&[], effects.operations().collect()),
        };
        let mut looks = Vec::new();
        for access in own {
            let Some(mut operation) = ignore.reduce(&access.operation) else { continue };
            if rewriting == Rewriting::Promoted && access.promotable {
                operation.kind = Kind::Lock;
            }
            let mut access = access.clone();
            access.operation = operation;
            looks.extend(self.look(&access));
        }
        // These run in statements of their own, such as those of a trigger or a volatile function.
        for operation in separate.into_iter().filter_map(|operation| ignore.reduce(operation)) {
            match self.look(&by_database(&[operation])[0]) {
                None => {}
                Some(Look::Holding) => looks.push(Look::Holding),
                Some(_) => looks.push(Look::Roaming),
            }
        }
        looks
    }

    /// `None` if the access has the same outcome whenever it runs.
    fn look(&self, access: &Access) -> Option<Look> {
        let operation = &access.operation;
        let table = self.0.get(&operation.table)?;
        let key_moves = !operation.by.is_disjoint(&table.written);
        let mut columns = operation.reads.iter().chain(operation.condition.iter().flatten());
        let found_row_can_change =
            table.loses_rows || key_moves || columns.any(|column| table.written.contains(column));
        let sees_changes = match operation.kind {
            Kind::Append | Kind::AdvisoryLock | Kind::TableLock => false,
            // These succeed only on a free key, so they show a change only if keys are ever freed.
            Kind::Insert | Kind::MoveKey => table.loses_rows || table.moves_keys,
            Kind::KeyCheck => table.gains_rows || table.moves_keys,
            _ => table.gains_rows || found_row_can_change,
        };
        if !sees_changes {
            return None;
        }
        let is_keyed = access.names_row;
        Some(match operation.kind {
            Kind::Insert | Kind::MoveKey | Kind::KeyCheck | Kind::Upsert => Look::Holding,
            // The parent row is held, so it can gain no further children.
            _ if operation.cascade => Look::Holding,
            Kind::Read => Look::Reading {
                is_kept: is_keyed && access.shown_by_result && !found_row_can_change,
            },
            _ if is_keyed => Look::Waiting {
                is_shown: access.shown_by_result,
                may_miss_falsely: table.replaces_rows || key_moves,
            },
            _ => Look::Roaming,
        })
    }
}

fn sight_with_row(looks: &[Look]) -> Sight {
    let stays_true = |look: &Look| {
        matches!(
            look,
            Look::Holding | Look::Reading { is_kept: true } | Look::Waiting { is_shown: true, .. }
        )
    };
    if !looks.is_empty() && looks.iter().all(stays_true) {
        Sight::Held
    } else {
        sight_of_attempted(looks)
    }
}

fn sight_without_row(looks: &[Look]) -> Sight {
    // With no row written, the checks and cascades that follow from the write have not run.
    let others: Vec<_> = looks.iter().copied().filter(|look| *look != Look::Holding).collect();
    match others.as_slice() {
        [Look::Waiting { is_shown: true, .. }] => sight_of_attempted(&others),
        _ => sight_of_attempted(looks),
    }
}

/// The sight of looks that may or may not have found their rows.
fn sight_of_attempted(looks: &[Look]) -> Sight {
    match looks {
        [] => Sight::Nothing,
        [Look::Waiting { may_miss_falsely: false, .. }] => Sight::Snapshot,
        _ if looks.iter().all(|look| *look == Look::Holding) => Sight::Held,
        _ if looks.iter().all(|look| matches!(look, Look::Reading { .. })) => Sight::Snapshot,
        // What comes after a wait is later than the snapshot, and than any other wait.
        _ => Sight::Mixed,
    }
}
