//! Puts the operations of one SQL text in order, with the ways in which they can fail and be caught.

use std::ops::Range;

use repmila_core::__private::Shown;
use repmila_core::__private::{Actor, Flow, Terms};
use repmila_core::{Columns, Kind, Operation};

use super::ordered::{Ordered, Runs};
use super::{Access, Effects, Part};
use crate::base::Answer;

/// Control flow over statements, each a list of accesses.
pub(super) type Statements = Vec<Flow<Vec<Access>>>;

/// Either all of `body` or nothing.
pub(super) fn perhaps(body: Statements) -> Flow<Vec<Access>> {
    Flow::Either(vec![body, Vec::new()])
}

impl Effects {
    /// All that the text does before the commit, given what is known of its answer.
    pub fn flow(&self, answer: Answer) -> Statements {
        self.in_order(&Vec::from_iter(self.parts.iter().map(|part| part.flow(answer))))
    }

    /// `successes` has, for each part, what the part does if it runs and nothing fails.
    fn in_order(&self, successes: &[Statements]) -> Statements {
        let failure = |position: usize| {
            let part = &self.parts[position];
            // The error may come from a trigger, after that has looked at rows of its own.
            part.failure.as_ref().map(|looks| arrange(by_database(looks), part))
        };
        let either_way = |parts: Range<usize>| -> Statements {
            let part = |position: usize| match failure(position) {
                Some(failure) => {
                    vec![Flow::Either(vec![successes[position].clone(), failure, Vec::new()])]
                }
                None => successes[position].clone(),
            };
            parts.flat_map(part).collect()
        };
        let Some(block) = &self.guarded else { return either_way(0..successes.len()) };

        let takes_effect = successes[block.body.clone()].iter().cloned().map(perhaps).collect();
        let mut rolls_back: Statements =
            block.body.clone().filter_map(failure).map(perhaps).collect();
        rolls_back.extend(either_way(block.handlers.clone()));

        let mut flow = either_way(0..block.body.start);
        flow.push(Flow::Either(vec![takes_effect, rolls_back]));
        flow.extend(either_way(block.handlers.end..successes.len()));
        flow
    }
}

impl Part {
    /// What it does if it runs and nothing fails.
    fn flow(&self, answer: Answer) -> Statements {
        let main: Vec<_> = self.main.iter().map(|access| given(access, answer)).collect();
        let Some(read) = self.unless_found else { return self.flow_of(main, answer) };

        let mut found = main.clone();
        found[read].operation.may_miss = false;
        found.retain(|access| !access.needs_written_row && !access.operation.kind.creates());
        let mut missed = main;
        missed[read].operation.shown = Some(Shown::Missed);
        let inserts = self.flow_of(missed, answer);
        match answer {
            Answer::HasRow => inserts,
            // With no row inserted, ON CONFLICT, a policy or a trigger may be the reason too.
            Answer::NoRow if self.main.iter().any(is_plain_insert) => vec![Flow::Do(found)],
            _ => vec![Flow::Either(vec![vec![Flow::Do(found)], inserts])],
        }
    }

    /// The statement with the accesses `main`, and those that the database runs for it.
    fn flow_of(&self, mut main: Vec<Access>, answer: Answer) -> Statements {
        let change_shown = if self.result_shows_change { answer } else { Answer::Unknown };
        if change_shown == Answer::NoRow {
            main.retain(|access| !access.needs_written_row);
            return vec![Flow::Do(main)];
        }
        let (before, after, runs) = match &self.ordered {
            None => return arrange(main, self),
            Some(Ordered::Within(reads)) => return vec![Flow::Do(reads.clone())],
            Some(Ordered::Around { before, after, runs }) => (before.clone(), after.clone(), runs),
        };
        let mut flow = before;
        flow.push(Flow::Do(main));
        match runs {
            Runs::IfRowIsWritten if change_shown != Answer::HasRow => flow.push(perhaps(after)),
            Runs::Once | Runs::IfRowIsWritten => flow.extend(after),
            Runs::ForEachRow => flow.push(Flow::Repeat(after)),
        }
        flow
    }
}

fn is_plain_insert(access: &Access) -> bool {
    access.operation.kind == Kind::Insert
        && access.names_row
        && access.operation.condition.is_none()
}

/// The access without the doubts that `answer` removes.
fn given(access: &Access, answer: Answer) -> Access {
    let mut access = access.clone();
    let operation = &mut access.operation;
    match answer {
        Answer::HasRow if access.names_row && access.shown_by_result => {
            if operation.kind == Kind::InsertIfAbsent {
                operation.shown = Some(Shown::Inserted);
            } else {
                operation.may_miss = false;
                operation.condition = None;
            }
        }
        Answer::NoRow if access.missed_without_result => {
            operation.shown = Some(Shown::Missed);
            operation.keys.frees_unread_key = false;
            access.terms.returns.clear();
        }
        _ => {}
    }
    access
}

/// Operations on any rows, which the database does on behalf of a statement.
pub fn by_database(operations: &[Operation]) -> Vec<Access> {
    operations.iter().map(|operation| Access::new(operation.clone(), Actor::Database)).collect()
}

/// Orders a statement and those that the database runs for it. If any can run before it has done its
/// own writes, its snapshot comes before them and its writes after.
pub fn arrange(main: Vec<Access>, part: &Part) -> Statements {
    let any_number =
        |operations: &[Operation]| Flow::Repeat(vec![Flow::Do(by_database(operations))]);
    let mut flow = Vec::new();
    if !part.during.is_empty() {
        let snapshot = main.iter().filter_map(as_snapshot_read).collect();
        flow.extend([Flow::Do(snapshot), any_number(&part.during)]);
    }
    flow.extend([Flow::Do(main), any_number(&[part.during.clone(), part.after.clone()].concat())]);
    flow
}

/// The read with which an access chooses its rows from the statement's snapshot, if it does.
fn as_snapshot_read(access: &Access) -> Option<Access> {
    let operation = &access.operation;
    let is_read = operation.kind == Kind::Read;
    let may_pass_over =
        !operation.kind.creates() && (operation.may_miss || operation.condition.is_some());
    if operation.cascade || !(is_read || may_pass_over) {
        return None;
    }
    let mut read = operation.clone();
    read.kind = Kind::Read;
    read.rekeyed = false;
    read.chosen_strength = None;
    read.shown = None;
    read.writes.clear();
    if !is_read {
        read.reads = operation.by.clone();
    }
    read.reads.extend(operation.condition.iter().flatten().cloned());
    read.condition = access.names_row.then(Columns::new);
    let Terms { key, filter, .. } = access.terms.clone();
    let terms = Terms { key, filter, ..Terms::default() };
    Some(Access { terms, names_row: access.names_row, ..Access::new(read, Actor::Database) })
}
