//! What following one function finds.

use std::rc::Rc;

use repmila_core::__private::{Flow, SendId};
use repmila_core::Level;

use super::FunctionId;
use crate::base::{Diagnostic, Location};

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
    /// An executor that the function was given, of which only its callers know more.
    Parameter,
    /// A pool, or anything else.
    Other,
}

/// Equal keys are sure to be equal values.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ValueKey {
    /// The number of the value that it derives from, or 0 for a constant.
    pub root: usize,
    /// The fields and conversions that lead from there to it, or the text of the constant.
    pub path: Rc<str>,
}

impl ValueKey {
    pub(super) fn constant(text: &str) -> Self {
        Self { root: 0, path: text.into() }
    }

    pub(super) fn is_constant(&self) -> bool {
        self.root == 0
    }

    /// The key of what a field or a conversion, named by `step`, makes of this value.
    pub(super) fn then(&self, step: &str) -> Self {
        Self { root: self.root, path: format!("{}\0{step}", self.path).into() }
    }
}

/// A place where a query is made.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Site {
    pub location: Location,
    /// `None` if it is built at run time.
    pub sql: Option<Rc<str>>,
}

/// One place in the flow where a query is sent.
#[derive(Clone, Debug)]
pub struct SendPoint {
    pub site: Site,
    /// The first parameters, as far as they are known.
    pub arguments: Vec<Option<ValueKey>>,
    pub handle: Handle,
    /// The place in the followed function itself that leads here.
    pub entry: Location,
    /// The call that sends it, such as `fetch_one`.
    pub sent_at: Location,
    /// No row is decoded, so it cannot fail once the server has succeeded.
    pub decodes_nothing: bool,
}

impl SendPoint {
    /// The key of the value that is bound to the parameter with this number, as in `$1`, if the
    /// value is known.
    pub fn argument(&self, number: usize) -> Option<&ValueKey> {
        self.arguments.get(number.checked_sub(1)?)?.as_ref()
    }
}

/// Something that holds on one side of a branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PathFact {
    /// This send returned or affected a row.
    Found(SendId),
    /// This send failed, or affected no row.
    Void(SendId),
    /// The value merged at `join` is `Ok`, `Some` or `true` at this depth, or is not.
    Is { join: usize, depth: usize, positive: bool },
    /// This side of the branch cannot be taken.
    Never,
}

/// What follows if a value is `Ok`, `Some` or `true`, and what follows if it is not.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Implied {
    pub yes: Vec<PathFact>,
    pub no: Vec<PathFact>,
}

/// Something that happens on a path through a function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PathEvent {
    Send(SendId),
    /// The path goes on only if these facts hold.
    Assume(Vec<PathFact>),
    /// The value that is merged at `join` comes from this path. For each depth, as in
    /// `Ok(Some(…))`, it says what the value implies.
    Bind {
        join: usize,
        depths: Vec<Implied>,
    },
    /// Code that may panic or wait.
    Risk,
    /// A transaction that was begun by hand is committed.
    Commit(OpenedId),
}

/// A transaction that is begun by hand.
#[derive(Clone, Debug)]
pub struct Opened {
    pub location: Location,
    pub level: Level,
    /// Why its statements may not all be known.
    pub doubt: Option<String>,
    pub commits: bool,
    pub is_returned: bool,
}

#[derive(Default)]
pub struct Trace {
    pub flow: Vec<Flow<PathEvent>>,
    pub sends: Vec<SendPoint>,
    pub sites: Vec<Site>,
    pub opened: Vec<Opened>,
    /// The calls, at any depth, whose receiver or arguments hold the `Tx`, each with a function
    /// that was followed.
    pub given_tx: Vec<(FunctionId, Location)>,
    /// Some call may run one of the program's functions, and it is not certain which one runs.
    pub has_guessed: bool,
    /// What keeps the function's own transaction from being known in full.
    pub errors: Vec<Diagnostic>,
}
