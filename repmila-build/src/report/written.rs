//! Finds the application's statement behind an event of a counterexample.

use std::path::Path;

use repmila_core::__private::Actor;
use repmila_core::{Event, Operation};

use crate::derive::Derived;

/// A statement as the application has written it.
#[derive(Clone, Debug)]
pub struct Written {
    pub sql: String,
    /// Where the statement is in the source, as `file:line`.
    pub place: String,
    /// Whether the plan has promoted the statement. If so, `sql` is the rewritten text.
    pub promoted: bool,
    /// Whether the event is one that the statement puts off until the commit.
    pub(super) is_deferred: bool,
}

impl Written {
    /// The statement of `derived` that causes `event`, with its place as seen from the folder `base`.
    /// An operation that only a declared template has comes from no statement.
    pub(crate) fn new(derived: &Derived, event: &Event, base: &Path) -> Option<Self> {
        let origin = event.operation.origin?;
        let site = &derived[origin.send].site;
        let deferred = &derived[origin.statement].effects.deferred;
        let is_same = |own: &Operation| own.to_string() == event.operation.outline().to_string();
        Some(Self {
            sql: site
                .sql
                .as_deref()
                .map_or_else(|| event.operation.outline().to_string(), str::to_owned),
            place: site.location.shown(base),
            promoted: false,
            is_deferred: origin.actor == Actor::Database && deferred.iter().any(is_same),
        })
    }
}
