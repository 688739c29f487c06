//! The trace: what following one function through its helpers finds.

use std::collections::BTreeSet;
use std::rc::Rc;

use repmila_core::__private::{Flow, Label, SendId};
use repmila_core::Level;

use super::problems::TransactionDoubt;
use super::{BuilderGap, FunctionId, ValueKey};
use crate::base::{Diagnostic, Location};
use crate::sql::{self, QueryBody, RepeatedItem, Statement, StatementKind};

/// Names a transaction that is begun by hand, by its position in [`Trace::opened`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OpenedId(pub usize);

/// What a statement is sent on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handle {
    /// The `Tx` of the annotated function being followed.
    Managed,
    /// A transaction that is begun by hand.
    Opened(OpenedId),
    /// A savepoint in such a transaction. A send on it counts as one on the transaction.
    Savepoint(OpenedId),
    /// An executor that the function takes as a parameter. Only its callers know whether that is a
    /// transaction.
    Parameter,
    /// A pool, or anything else.
    Other,
}

impl Handle {
    /// The transaction in the place of a savepoint, and any other handle as it is.
    pub(super) fn outermost(self) -> Self {
        if let Self::Savepoint(opened) = self { Self::Opened(opened) } else { self }
    }
}

/// What code uses of the answer to a statement.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AnswerPart {
    /// Only whether it has a row.
    Existence,
    /// The field of this name in what the row was decoded as.
    Field(Rc<str>),
    Whole,
}

/// The parts of earlier answers that something depends on.
pub type Sources = BTreeSet<(SendId, AnswerPart)>;

/// A place where a query is made.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Site {
    pub location: Location,
    /// The query's text, or `None` if the text is built at run time.
    pub sql: Option<Rc<str>>,
    /// The items of `sql` that a `QueryBuilder` may have pushed any number of times.
    pub repeated: Vec<RepeatedItem>,
    /// Why the text of a `QueryBuilder` is not known.
    pub gap: Option<BuilderGap>,
}

impl Site {
    /// A place whose text is not known.
    pub fn unread(location: Location) -> Self {
        Self { location, sql: None, repeated: Vec::new(), gap: None }
    }
}

/// One place in the flow where a query is sent. A query in a helper has one for each call of the
/// helper.
#[derive(Clone, Debug)]
pub struct SendPoint {
    pub site: Site,
    /// The key of the value that is bound to `$1`, to `$2` and so on. The list ends where the order
    /// of the arguments is no longer known.
    pub arguments: Vec<Option<ValueKey>>,
    pub handle: Handle,
    /// The place to show in messages. It lies in the traced function, even if a helper sends the
    /// query.
    pub entry: Location,
    /// The call that sends the query, such as `fetch_one`.
    pub sent_at: Location,
    /// The call decodes no row, so it cannot fail once the server has run the statement.
    pub decodes_nothing: bool,
    /// It is in a loop, and every loop around it goes through a range or through something that has been sorted.
    pub in_ordered_loop: bool,
    /// The executor is known to be a pool or a connection fresh from one, so the statement is sure to be a transaction by itself.
    pub is_on_pool: bool,
    /// It is in a function that the traced one has given no transaction, and that has a trace of its own.
    pub is_callees: bool,
    /// For the scan, whether some code looks at whether it has found a row.
    pub is_tested: bool,
    /// For the scan, what each of its arguments is made from.
    pub value_sources: Vec<Sources>,
    /// For the scan, what decides whether it is sent.
    pub branch_sources: Sources,
}

impl SendPoint {
    /// Whether the call's result is empty only if the server has neither returned nor changed a row. A
    /// write without RETURNING gives no row to `fetch_optional` even if it has changed one.
    pub(super) fn can_show_miss(&self) -> bool {
        let Some(text) = &self.site.sql else { return false };
        let statements = sql::parse(text);
        let [Ok(Statement { kind: StatementKind::Query(query), .. })] = statements.as_slice()
        else {
            return false;
        };
        match &query.body {
            QueryBody::Change(change) => self.decodes_nothing || !change.returning.is_empty(),
            // A CALL is read as a list of values, and does not count its row.
            QueryBody::Values(_) => false,
            _ => true,
        }
    }

    /// The key of the value that is bound to the parameter with this number, as in `$1`, if the
    /// value is known.
    pub fn argument(&self, number: usize) -> Option<&ValueKey> {
        self.arguments.get(number.checked_sub(1)?)?.as_ref()
    }
}

/// Names one point where paths meet and their values are merged: the end of an `if`, a `match`, a
/// block or a helper.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct JoinId(pub usize);

/// Which of its two sides a `Result`, an `Option` or a `bool` is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Polarity {
    /// The value is `Ok`, `Some` or `true`.
    Positive,
    /// The value is `Err`, `None` or `false`.
    Negative,
}

/// A yes-or-no question about a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Question {
    /// Is the layer at this depth `Ok`, `Some` or `true`? In `Ok(Some(…))`, 0 is the `Result` and 1 is
    /// the `Option`.
    Layer(usize),
    /// Is the enum inside all those layers the variant at this position?
    Variant(usize),
}

/// Something that is known to hold on one side of a branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PathFact {
    /// This send returned or affected a row.
    Found(SendId),
    /// This send succeeded, and its result has no row.
    Missed(SendId),
    /// This send failed, or affected no row.
    Void(SendId),
    /// For the value that is merged at `join`, the question has this answer.
    Is { join: JoinId, question: Question, polarity: Polarity },
    /// This side of the branch cannot be taken.
    Never,
}

/// What follows if a value is `Ok`, `Some` or `true`, and what follows if it is not.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Implied {
    pub yes: Vec<PathFact>,
    pub no: Vec<PathFact>,
}

impl Implied {
    /// The implications of a test that is sure to pass.
    pub fn always() -> Self {
        Self { yes: Vec::new(), no: vec![PathFact::Never] }
    }

    /// The implications of a test that is sure to fail.
    pub fn never() -> Self {
        Self { yes: vec![PathFact::Never], no: Vec::new() }
    }

    /// The implications of asking `question` of a value that several paths give. Without a `join`
    /// the answer says nothing about the path.
    pub fn of_merged(join: Option<JoinId>, question: Question) -> Self {
        let Some(join) = join else { return Self::default() };
        Self {
            yes: vec![PathFact::Is { join, question, polarity: Polarity::Positive }],
            no: vec![PathFact::Is { join, question, polarity: Polarity::Negative }],
        }
    }

    /// What follows if the value is on this side.
    pub fn when(&self, polarity: Polarity) -> Vec<PathFact> {
        match polarity {
            Polarity::Positive => self.yes.clone(),
            Polarity::Negative => self.no.clone(),
        }
    }
}

/// Something that happens on a path through a function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PathEvent {
    Send(SendId),
    /// The path goes on only if these facts hold.
    Assume(Vec<PathFact>),
    /// This path gives the value that is merged at `join`. `answers` says what the answer to each
    /// question about that value implies on this path.
    Bind {
        join: JoinId,
        answers: Vec<(Question, Implied)>,
    },
    /// Code runs that may panic, fail or wait. A write that is followed by such code needs its
    /// BEGIN, so that it can still be rolled back.
    Risk,
    /// A transaction that was begun by hand is committed.
    Commit(OpenedId),
}

/// A transaction that is begun by hand. For the scan, a call of a transaction function begins one too.
#[derive(Clone, Debug)]
pub struct Opened {
    /// The place in the traced function that leads to the call of `begin`.
    pub location: Location,
    /// That call itself.
    pub begun_at: Location,
    /// It lies wholly within a function that has a trace of its own.
    pub is_callees: bool,
    pub level: Level,
    /// Why the trace may lack some of the transaction's statements.
    pub doubt: Option<TransactionDoubt>,
    /// Some path calls `commit` on the transaction.
    pub commits: bool,
    /// The traced function returns the transaction to its caller.
    pub is_returned: bool,
}

/// Every path through one function and its helpers.
#[derive(Clone, Default)]
pub struct Trace {
    pub flow: Vec<Flow<PathEvent>>,
    /// The key of each of the function's arguments, in the order of its signature.
    pub arguments: Vec<Option<ValueKey>>,
    /// The sends, in the order of their ids.
    pub sends: Vec<SendPoint>,
    /// Each place where a query is made, whether or not the query is sent.
    pub sites: Vec<Site>,
    /// The transactions that are begun by hand, in the order of their ids.
    pub opened: Vec<Opened>,
    /// Some path commits a transaction on an executor that the function is given.
    pub commits_parameter: bool,
    /// Each helper that was followed with the `Tx` in its receiver or arguments, and the place of
    /// that call.
    pub given_tx: Vec<(FunctionId, Location)>,
    /// For some call it is not certain which function runs, and one of the program's may be the
    /// one.
    pub has_guessed: bool,
    /// Every reason why the statements of a transaction function cannot all be known, each given
    /// once.
    pub errors: Vec<Diagnostic>,
}

impl Trace {
    /// Cuts off the paths that leave the traced function at some point before this send.
    pub fn drop_exits_before(&mut self, send: SendId) {
        let Some(Flow::Block(function, _)) = self.flow.last() else { return };
        let function = *function;
        let mut is_past = false;
        drop_exits(&mut self.flow, function, send, &mut is_past);
    }
}

fn drop_exits(sequence: &mut [Flow<PathEvent>], function: Label, send: SendId, is_past: &mut bool) {
    for flow in sequence {
        match flow {
            Flow::Do(PathEvent::Send(own)) if *own == send => *is_past = true,
            Flow::Leave(label) if *label == function && !*is_past => *flow = Flow::ABORT,
            _ => flow
                .parts_mut()
                .iter_mut()
                .for_each(|part| drop_exits(part, function, send, is_past)),
        }
    }
}
