//! The probes that a plan may add, and the blind spots that it may let pass.
//!
//! A probe of the latest rows belongs to one statement. A probe of keys belongs to a whole function
//! and one table.
//!
//! A blind spot gets the first of these that applies. If none does, the build stops.
//!
//! | blind spot | remedy | applies if |
//! | --- | --- | --- |
//! | ON CONFLICT, or a cascade | Probe the latest rows | That can be written, and the lock file does not bind the function |
//! | | Let it pass | The setting `accept` covers the statement |
//! | A key that one call frees and another takes | Probe the new key | That can be written, and no other function takes keys of the table |
//! | | Probe the old key | That can be written |
//! | | Read the whole table | `accept` covers neither statement, and the freeing one is not *guessed* |
//! | | Let it pass | `accept` covers either statement, or either is guessed |
//!
//! A statement is guessed if its function has a trusted template, or if it is taken to touch every table.

use std::collections::{BTreeMap, BTreeSet};

use repmila_core::__private::{Action, ProbeKind, Remedy, StatementId, TemplateId};
use repmila_core::{Counterexample, Kind, Operation, Template};

use super::{Offer, Planner};
use crate::derive::TransactionFunction;
use crate::lockfile::Locked;
use crate::rewrite::Purpose;

/// Makes the remedies that close blind spots, where their SQL can be written.
pub(super) struct ProbeOffers<'p> {
    planner: &'p Planner<'p>,
}

/// An operation at one end of a blind spot.
struct End<'a> {
    template: TemplateId,
    operation: &'a Operation,
    /// `None` for a function of another service.
    function: Option<&'a TransactionFunction>,
}

impl<'p> ProbeOffers<'p> {
    pub fn new(planner: &'p Planner<'p>) -> Self {
        Self { planner }
    }

    /// The remedies to start with. The recorded probes are required, since other services may count on
    /// them. A probe of new keys is optional wherever some template can free a key of that table, and only
    /// one can take a key.
    pub fn at_the_start(&self) -> Offer {
        let operations = self.planner.workload.templates().iter().flat_map(Template::operations);
        let with_freed_keys = tables_of(operations.filter(|own| own.keys.frees_unread_key));
        let mut takers: BTreeMap<&str, usize> = BTreeMap::new();
        for template in self.planner.workload.templates() {
            for table in tables_of(template.operations().filter(|own| can_take_used_key(own))) {
                *takers.entry(table).or_default() += 1;
            }
        }
        let mut offer = Offer::default();
        for (id, function) in self.planner.functions() {
            if let Some(locked) = self.planner.binding(id) {
                offer.required.extend(self.recorded(id, function, locked));
            }
            offer.required.extend(self.accept_unbounded_statements(id, function));
            let operations = function.derived.template.operations();
            let with_taken_keys = tables_of(operations.filter(|own| own.keys.takes_key));
            for table in with_taken_keys.intersection(&with_freed_keys) {
                if takers.get(table) == Some(&1) {
                    offer.optional.extend(self.probe_new_keys(id, table));
                }
            }
        }
        offer
    }

    /// The remedies that would close the blind spot of a counterexample or let it pass, the best first.
    pub fn for_blind_spot(&self, counterexample: &Counterexample) -> Vec<Remedy> {
        let end_at = |step: Option<usize>| self.end(counterexample, step?);
        match (end_at(counterexample.blind_spot), end_at(counterexample.key_freed_at)) {
            (Some(taker), Some(freer)) => self.for_freed_key(&taker, &freer),
            (Some(blind), None) => self.for_latest_rows(&blind),
            (None, _) => Vec::new(),
        }
    }

    fn end<'a>(&'a self, counterexample: &'a Counterexample, step: usize) -> Option<End<'a>> {
        let step = &counterexample.steps[step];
        let template = counterexample.transactions[step.transaction].template_id();
        let operation = &step.event.as_ref()?.operation;
        Some(End { template, operation, function: self.planner.function(template) })
    }

    fn for_latest_rows(&self, blind: &End<'_>) -> Vec<Remedy> {
        let mut remedies = Vec::new();
        // A new probe slows a function, so one that the lock file binds gets none until `repmila lock`.
        if self.planner.is_unrecorded(blind.template)
            && let Some(statement) = statement_of(blind.operation)
        {
            remedies.extend(self.probe_latest_rows(blind.template, statement));
        }
        if blind.is_accepted() {
            remedies.extend(self.accept(blind));
        }
        remedies
    }

    /// A probe of the new key of `taker` cannot be written or is not enough. So the old key of `freer` is.
    fn for_freed_key(&self, taker: &End<'_>, freer: &End<'_>) -> Vec<Remedy> {
        let table = &freer.operation.table;
        let is_accepted = taker.is_accepted() || freer.is_accepted();
        let mut remedies = Vec::new();
        if let Some(function) = freer.function {
            // A statement that has no probe of its own gets a read of the whole table.
            let has_own_probes = can_probe(function, &Purpose::OldKeys(table.clone()));
            let may_read_whole_table = !is_accepted && !freer.is_guessed();
            if has_own_probes || may_read_whole_table {
                remedies.extend(self.probe_old_keys(freer.template, table));
            }
        }
        // What is only guessed cannot be probed. It passes, with a warning.
        if is_accepted || taker.is_guessed() || freer.is_guessed() {
            remedies.extend(self.accept(taker));
        }
        remedies
    }

    /// The probes that the lock file records for a function.
    fn recorded(
        &self,
        id: TemplateId,
        function: &TransactionFunction,
        locked: &Locked,
    ) -> Vec<Remedy> {
        let mut remedies = Vec::new();
        // The entry may differ from the function in its advisory locks and table locks.
        let is_on_rows = |operation: &&Operation| operation.kind.is_on_rows();
        let current = function.derived.template.operations().filter(is_on_rows);
        for (recorded, operation) in locked.runs_as.operations().filter(is_on_rows).zip(current) {
            if recorded.probed
                && let Some(statement) = statement_of(operation)
            {
                remedies.extend(self.probe_latest_rows(id, statement));
            }
            if recorded.keys.new_key_probed {
                remedies.extend(self.probe_new_keys(id, &operation.table));
            }
            if recorded.keys.old_key_probed {
                remedies.extend(self.probe_old_keys(id, &operation.table));
            }
        }
        remedies
    }

    fn probe_latest_rows(&self, id: TemplateId, statement: StatementId) -> Option<Remedy> {
        let derived = &self.planner.function(id)?.derived;
        if derived.trusted || derived[statement].probes.get(&Purpose::LatestRows).is_none() {
            return None;
        }
        self.remedy(id, Action::Probe(ProbeKind::LatestRows), |operation| {
            operation.can_be_probed() && statement_of(operation) == Some(statement)
        })
    }

    fn probe_new_keys(&self, id: TemplateId, table: &str) -> Option<Remedy> {
        if !can_probe(self.planner.function(id)?, &Purpose::NewKeys(table.to_owned())) {
            return None;
        }
        self.remedy(id, Action::Probe(ProbeKind::NewKeys), |operation| {
            operation.keys.takes_key && operation.table == table
        })
    }

    fn probe_old_keys(&self, id: TemplateId, table: &str) -> Option<Remedy> {
        if self.planner.function(id)?.derived.trusted {
            return None;
        }
        self.remedy(id, Action::Probe(ProbeKind::OldKeys), |operation| {
            operation.keys.frees_unread_key && operation.table == table
        })
    }

    /// Lets a statement that is taken to touch every table take keys with no probe. The warning about
    /// that statement says so.
    fn accept_unbounded_statements(
        &self,
        id: TemplateId,
        function: &TransactionFunction,
    ) -> Option<Remedy> {
        self.remedy(id, Action::Accept, |operation| {
            operation.keys.takes_key
                && !function.derived.trusted
                && is_unbounded(function, operation)
        })
    }

    /// Lets the blind spots of the end's statement on the end's table pass.
    fn accept(&self, end: &End<'_>) -> Option<Remedy> {
        self.remedy(end.template, Action::Accept, |operation| {
            operation.table == end.operation.table
                && statement_of(operation) == statement_of(end.operation)
                && (operation.can_be_probed() || operation.keys.takes_key)
        })
    }

    fn remedy(
        &self,
        id: TemplateId,
        action: Action,
        applies: impl Fn(&Operation) -> bool,
    ) -> Option<Remedy> {
        Remedy::on(&self.planner.workload, id, action, applies)
    }
}

impl End<'_> {
    /// Whether the setting `accept` takes the operation's statement on trust.
    fn is_accepted(&self) -> bool {
        let statement = self.function.zip(statement_of(self.operation));
        statement.is_some_and(|(function, statement)| function.is_accepted(statement))
    }

    /// Whether the analysis only guesses what the operation's statement does.
    fn is_guessed(&self) -> bool {
        self.function.is_some_and(|own| own.derived.trusted || is_unbounded(own, self.operation))
    }
}

fn can_take_used_key(operation: &Operation) -> bool {
    operation.kind == Kind::MoveKey || operation.kind.reuses_key()
}

fn statement_of(operation: &Operation) -> Option<StatementId> {
    operation.origin.map(|origin| origin.statement)
}

fn is_unbounded(function: &TransactionFunction, operation: &Operation) -> bool {
    let statement = function.derived.statement_of(operation);
    statement.is_some_and(|statement| !statement.effects.unbounded.is_empty())
}

/// Whether the probes for `purpose` can be written for every statement of the function.
fn can_probe(function: &TransactionFunction, purpose: &Purpose) -> bool {
    let derived = &function.derived;
    !derived.trusted && derived.statements.iter().all(|own| own.probes.get(purpose).is_some())
}

fn tables_of<'o>(operations: impl Iterator<Item = &'o Operation>) -> BTreeSet<&'o str> {
    operations.map(|operation| operation.table.as_str()).collect()
}
