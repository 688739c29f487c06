//! Finds the *checks* of a transaction: the reads whose answers decide what it writes, or whether it writes. Those writes
//! are the check's *acts*.

use std::collections::{BTreeMap, BTreeSet};

use repmila_core::__private::{Actor, SendId, Shown, leaves};
use repmila_core::{Kind, Operation, Row};

use super::operations::{assignment, is_by, send_of, wording};
use crate::derive::Derived;
use crate::rust::{AnswerPart, Expected, ValueKey};
use crate::sql::Wording;

/// A statement that returns more columns than this is taken to load a record, of which code uses only some. One that returns
/// fewer is a *summary*, all of which is used.
const MOST_COLUMNS_OF_A_SUMMARY: usize = 4;

/// The checks of one transaction.
#[derive(Default)]
pub(super) struct Checks {
    /// Those whose answers go through the application's code.
    in_code: BTreeMap<SendId, Check>,
    /// Those that are made on one table by a statement which writes it.
    in_writes: BTreeMap<(SendId, String), Check>,
    writing_sends: BTreeSet<SendId>,
}

#[derive(Default)]
pub(super) struct Check {
    /// The parts of the answer that decide whether the acts are sent.
    tested: BTreeSet<AnswerPart>,
    /// The parts that the acts' arguments are made from.
    bound: BTreeSet<AnswerPart>,
    acts: BTreeSet<SendId>,
    /// The statement that makes the check also writes its table.
    pub is_in_write: bool,
}

impl Checks {
    /// The checks of one transaction.
    pub fn within(derived: &Derived) -> Self {
        let mut checks = Self::across(derived, |_, _| true);
        let operations: Vec<_> = derived.template.operations().collect();
        for operation in &operations {
            let Some(send) = send_of(operation) else { continue };
            let on_table = operations.iter().filter(|own| own.table == operation.table);
            let changes = on_table.filter(|own| own.kind.changes() && !own.cascade);
            let mut own_changes = changes.clone().filter(|own| send_of(own) == Some(send));
            if own_changes.any(|change| is_test_in_statement(derived, operation, change)) {
                checks.in_write(send, operation).add_test(AnswerPart::Whole, send);
            }
            // A DELETE by age, by a subquery or of rows that are marked as deleted only tidies up.
            let is_plain = || {
                !wording(derived, operation).condition.iter().any(|word| {
                    ["select", "<", ">", "deleted", "deleted_at", "is_deleted"]
                        .contains(&word.as_str())
                })
            };
            if replaces_rows(operation) && is_plain() {
                let inserts =
                    changes.filter(|own| own.kind.creates()).filter_map(|own| send_of(own));
                for insert in inserts.filter(|own| *own > send) {
                    checks.in_write(send, operation).add_test(AnswerPart::Whole, insert);
                }
            }
        }
        checks
    }

    /// The checks whose read and write are a pair of sends that `counts` accepts.
    pub fn across(derived: &Derived, counts: impl Fn(SendId, SendId) -> bool) -> Self {
        let sent = leaves(&derived.flow);
        let sends_with = |is_wanted: fn(&Expected) -> bool| -> BTreeSet<_> {
            sent.iter().filter(|own| is_wanted(&own.expected)).map(|own| own.send).collect()
        };
        let assumed = sends_with(|expected| *expected != Expected::Anything);
        let missed = sends_with(|expected| *expected == Expected::NoRow);
        let is_pair = |read, act| {
            // A write that has found its row holds it, so only one that has missed can go stale.
            let can_go_stale = !derived.changes_rows(read) || missed.contains(&read);
            read < act && derived.statement_at(read).is_some() && can_go_stale && counts(read, act)
        };

        let writing_sends: BTreeSet<_> =
            sent.iter().map(|own| own.send).filter(|send| derived.changes_rows(*send)).collect();
        let mut checks = Self { writing_sends: writing_sends.clone(), ..Self::default() };
        for act in writing_sends {
            let of_paths = assumed.iter().map(|send| (*send, AnswerPart::Existence));
            for (read, part) in derived[act].branch_sources.iter().cloned().chain(of_paths) {
                if is_pair(read, act) {
                    checks.in_code.entry(read).or_default().add_test(part, act);
                }
            }
            for (read, part) in derived[act].value_sources.iter().flatten() {
                if is_pair(*read, act) {
                    let check = checks.in_code.entry(*read).or_default();
                    check.bound.insert(part.clone());
                    check.acts.insert(act);
                }
            }
        }
        checks
    }

    fn in_write(&mut self, send: SendId, operation: &Operation) -> &mut Check {
        let new = || Check { is_in_write: true, ..Check::default() };
        self.in_writes.entry((send, operation.table.clone())).or_insert_with(new)
    }

    pub fn is_empty(&self) -> bool {
        self.in_code.is_empty() && self.in_writes.is_empty()
    }

    /// The check that an operation belongs to, if the operation can go stale.
    pub fn of(&self, operation: &Operation) -> Option<&Check> {
        let is_search = matches!(operation.kind, Kind::Read | Kind::Lock)
            || operation.shown == Some(Shown::Missed)
            || replaces_rows(operation);
        if !is_search || operation.cascade {
            return None;
        }
        let send = send_of(operation)?;
        // Of a statement that writes, code sees only whether the write has found its row.
        let is_in_write = !operation.kind.changes() && self.writing_sends.contains(&send);
        let in_code = if is_in_write { None } else { self.in_code.get(&send) };
        self.in_writes.get(&(send, operation.table.clone())).or(in_code)
    }

    /// What is left of an operation if only checks count as reads, and of those only the columns that are used.
    pub fn narrow(&self, derived: &Derived, operation: &Operation) -> Option<Operation> {
        let mut narrowed = operation.clone();
        if operation.kind != Kind::Read {
            return Some(narrowed);
        }
        let check = self.of(operation)?;
        let acts: Vec<_> = check.acts_on_table_of(derived, operation).collect();
        if acts.is_empty() && !is_summary(derived, operation) {
            // A record that is loaded only on the way to another table is a check too weak to report.
            return None;
        }
        narrowed.reads.retain(|column| {
            check.tests(derived, operation, column)
                || check.bound.iter().any(|part| is_sure_to_have(derived, operation, part, column))
                || acts.iter().any(|act| stores_back(derived, operation, act, column))
        });
        // Code goes on without a row that it has asked for by key only in order to make that row.
        if !acts.iter().any(|act| act.kind.creates()) && operation.shown != Some(Shown::Missed) {
            narrowed.may_miss = false;
        }
        Some(narrowed)
    }
}

impl Check {
    fn add_test(&mut self, part: AnswerPart, act: SendId) {
        self.tested.insert(part);
        self.acts.insert(act);
    }

    pub fn has_act_at(&self, send: SendId) -> bool {
        self.acts.contains(&send)
    }

    pub fn has_act(&self, operation: &Operation) -> bool {
        operation.kind.changes() && send_of(operation).is_some_and(|send| self.has_act_at(send))
    }

    pub fn acts_on_table_of<'d>(
        &self,
        derived: &'d Derived,
        read: &Operation,
    ) -> impl Iterator<Item = &'d Operation> {
        derived
            .template
            .operations()
            .filter(move |own| own.table == read.table && self.has_act(own))
    }

    /// Whether a column of `read` decides if the acts are sent. A record that goes to a test as a whole is taken to be tested on
    /// the figures that the acts then change.
    pub fn tests(&self, derived: &Derived, read: &Operation, column: &str) -> bool {
        let accumulates = |act| assignment(derived, act, column).is_some_and(|own| own.accumulates);
        wording(derived, read).condition.contains(column)
            || self.tested.iter().any(|part| is_sure_to_have(derived, read, part, column))
            || self.tested.contains(&AnswerPart::Whole)
                && self.acts_on_table_of(derived, read).any(accumulates)
    }

    /// Whether it matters which rows there are, or how many, and not only that one was found.
    pub fn weighs_rows(&self, derived: &Derived, read: &Operation) -> bool {
        let is_about_all = |part: &AnswerPart| match part {
            AnswerPart::Existence => read.shown.is_none() && is_summary(derived, read),
            AnswerPart::Field(_) => {
                wording(derived, read).weighs_rows || wording(derived, read).picks_first
            }
            AnswerPart::Whole => true,
        };
        let mut bound = self.bound.iter();
        self.tested.iter().any(is_about_all) || is_summary(derived, read) && bound.any(is_about_all)
    }
}

/// A DELETE of a set of rows that is followed by INSERTs counts on having removed them all.
fn replaces_rows(operation: &Operation) -> bool {
    operation.kind == Kind::Delete && operation.row == Row::Any && !operation.cascade
}

/// Whether a change may rest on a read of its own statement, as in `INSERT … WHERE NOT EXISTS` or inside a function.
fn is_test_in_statement(derived: &Derived, read: &Operation, change: &Operation) -> bool {
    let Wording { weighs_rows, picks_first, .. } = *wording(derived, read);
    match change.kind {
        _ if read.kind != Kind::Read => false,
        _ if is_by(read, Actor::Database) => true,
        Kind::Insert | Kind::Append => weighs_rows,
        Kind::Delete => weighs_rows && change.variable().is_some(),
        Kind::Update => {
            let is_worked_from_read = |column: &String| {
                read.reads.contains(column)
                    && assignment(derived, change, column).is_some_and(|own| own.accumulates)
            };
            weighs_rows || picks_first || change.writes.iter().any(is_worked_from_read)
        }
        _ => false,
    }
}

pub(super) fn is_summary(derived: &Derived, read: &Operation) -> bool {
    wording(derived, read).width.unwrap_or(read.reads.len()) <= MOST_COLUMNS_OF_A_SUMMARY
}

/// Whether a part of the answer to `read` has the value of a column, or is worked out from it.
fn is_sure_to_have(derived: &Derived, read: &Operation, part: &AnswerPart, column: &str) -> bool {
    match part {
        AnswerPart::Existence => false,
        AnswerPart::Field(name) if read.reads.contains(&**name) => **name == *column,
        AnswerPart::Field(_) | AnswerPart::Whole => is_summary(derived, read),
    }
}

/// Whether `act` sets a column to a value that is made from what `read` has seen in that column.
pub(super) fn stores_back(
    derived: &Derived,
    read: &Operation,
    act: &Operation,
    column: &str,
) -> bool {
    let (Some(read_at), Some(act_at)) = (send_of(read), send_of(act)) else { return false };
    if read_at == act_at {
        return is_by(read, Actor::Database)
            && is_by(act, Actor::Database)
            && act.writes.contains(column);
    }
    let Some(assignment) = assignment(derived, act, column) else { return false };
    let arguments = assignment
        .parameters
        .iter()
        .filter_map(|number| derived[act_at].value_sources.get(number.checked_sub(1)?));
    arguments.flatten().any(|(source, part)| {
        *source == read_at
            && (*part == AnswerPart::Whole || is_sure_to_have(derived, read, part, column))
    })
}

/// Whether a read and an act are about the same thing: their arguments come from one value, the act has one from the read, or
/// the read has no argument to narrow it.
pub(super) fn share_a_subject(derived: &Derived, read: &Operation, act: &Operation) -> bool {
    let keys = |own: &Operation| {
        let all =
            send_of(own).into_iter().flat_map(|send| derived[send].arguments.iter().flatten());
        all.filter(|key| key.constant().is_none()).map(ValueKey::root_key)
    };
    let is_one_row = read.variable().is_some() && read.row == act.row;
    is_one_row
        || keys(read).next().is_none()
        || keys(read).any(|key| keys(act).any(|own| own == key))
        || takes_from(derived, read, act)
        || send_of(read) == send_of(act)
}

/// Whether an argument of `act` is made from the answer to `read`.
pub(super) fn takes_from(derived: &Derived, read: &Operation, act: &Operation) -> bool {
    let mut sources =
        send_of(act).into_iter().flat_map(|send| derived[send].value_sources.iter().flatten());
    sources.any(|(source, part)| Some(*source) == send_of(read) && *part != AnswerPart::Existence)
}
