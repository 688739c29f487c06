//! Puts the operations of one SQL text in order, with the ways in which they can fail and be caught.

use std::ops::Range;

use repmila_core::__private::{Actor, Flow, Terms};
use repmila_core::{Columns, Kind, Operation};

use super::{Access, Effects, Part};
use crate::base::Answer;

/// Control flow over statements, each a list of accesses.
type Statements = Vec<Flow<Vec<Access>>>;

impl Effects {
    /// All that the text does before the commit, given what is known of its answer.
    pub fn flow(&self, answer: Answer) -> Statements {
        let success = |part: &Part| {
            let main = part.main.iter().map(|access| given(access, answer));
            arrange(main.collect(), part)
        };
        self.in_order(&Vec::from_iter(self.parts.iter().map(success)))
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

        let perhaps = |body: Statements| Flow::Either(vec![body, Vec::new()]);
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

/// The access without the doubts that `answer` removes.
fn given(access: &Access, answer: Answer) -> Access {
    let mut access = access.clone();
    let is_shown = access.names_row && access.shown_by_result && answer == Answer::HasRow;
    if is_shown && access.operation.kind != Kind::InsertIfAbsent {
        access.operation.may_miss = false;
        access.operation.condition = None;
    }
    access
}

/// Operations on any rows, which the database does on behalf of a statement.
pub fn by_database(operations: &[Operation]) -> Vec<Access> {
    let access = |operation: &Operation| Access {
        operation: operation.clone(),
        terms: Terms::default(),
        names_row: false,
        actor: Actor::Database,
        shown_by_result: false,
    };
    operations.iter().map(access).collect()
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
    read.writes.clear();
    if !is_read {
        read.reads = operation.by.clone();
    }
    read.reads.extend(operation.condition.iter().flatten().cloned());
    read.condition = access.names_row.then(Columns::new);
    let terms = Terms { key: access.terms.key.clone(), ..Terms::default() };
    Some(Access { operation: read, terms, actor: Actor::Database, ..access.clone() })
}
