//! What following one function finds.

use std::rc::Rc;

use repmila_core::__private::Flow;
use repmila_core::Level;

use super::FunctionId;
use crate::diagnostic::{Diagnostic, Location};

/// What a statement is sent on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handle {
    /// The `Tx` of the annotated function being followed.
    Managed,
    /// A transaction begun by hand: a position in [`Trace::opened`].
    Opened(usize),
    /// An executor that the function was given, of which only its callers know more.
    Parameter,
    /// A pool, or anything else.
    Other,
}

/// Equal keys are sure to be equal values.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    /// 0 for a constant.
    pub root: usize,
    pub path: Rc<str>,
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
pub struct Send {
    pub site: Site,
    /// The first parameters, as far as they are known.
    pub arguments: Vec<Option<Key>>,
    pub handle: Handle,
    /// The place in the followed function itself that leads here.
    pub entry: Location,
    /// The call that sends it, such as `fetch_one`.
    pub sent_at: Location,
    /// No row is decoded, so it cannot fail once the server has succeeded.
    pub decodes_nothing: bool,
}

/// Something that holds on one side of a branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fact {
    /// This send returned or affected a row.
    Found(usize),
    /// This send failed, or affected no row.
    Void(usize),
    /// The value merged at `join` is `Ok`, `Some` or `true` at this depth, or is not.
    Is {
        join: usize,
        depth: usize,
        positive: bool,
    },
    Never,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Send(usize),
    Assume(Vec<Fact>),
    /// Gives `join` its value on this path: for each depth, what follows if it is positive and if not.
    Bind {
        join: usize,
        facts: Vec<[Vec<Fact>; 2]>,
    },
    /// Code that may panic or wait.
    Risk,
    Commit(usize),
}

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
    pub flow: Vec<Flow<Step>>,
    pub sends: Vec<Send>,
    pub sites: Vec<Site>,
    pub opened: Vec<Opened>,
    /// Calls that were not followed because they get no executor, and where each is made.
    pub calls: Vec<(FunctionId, Location)>,
    /// The calls, at any depth, whose receiver or arguments hold the `Tx`, each with a function
    /// that was followed.
    pub given_tx: Vec<(FunctionId, Location)>,
    /// What keeps the function's own transaction from being known in full.
    pub errors: Vec<Diagnostic>,
}
