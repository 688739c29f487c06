//! Chooses the probes that close the blind spots which the analysis finds.
//!
//! The templates carry the choice as marks on their operations, so that the analysis tests it and the
//! lock file records it. A probe of keys is chosen for a whole function and table.

use std::collections::BTreeSet;

use repmila_core::__private::spare_key_probes;
use repmila_core::{Counterexample, Level, Operation, Template, Workload};

use super::{Member, Sources};
use crate::derive::Statement;
use crate::lockfile::Locked;
use crate::rewrite::Purpose;

/// Whether every statement of the member has the probes for `purpose`.
pub(super) fn can_probe(member: &Member, purpose: &Purpose) -> bool {
    let has_probes = |statement: &Statement| statement.probes.get(purpose).is_some();
    !member.derived.trusted && member.derived.statements.iter().all(has_probes)
}

/// The member's statement behind an operation.
pub(super) fn statement_of<'m>(member: &'m Member, operation: &Operation) -> Option<&'m Statement> {
    member.derived.statements.get(operation.origin?.statement.0)
}

/// Whether the analysis only guesses what the operation's statement does.
fn is_guessed(member: &Member, operation: &Operation) -> bool {
    member.derived.trusted
        || statement_of(member, operation).is_some_and(|found| !found.effects.unbounded.is_empty())
}

/// Sets a mark on the operations that `applies` picks. Returns whether any lacked it.
fn mark(
    template: &mut Template,
    applies: impl Fn(&Operation) -> bool,
    flag: impl Fn(&mut Operation) -> &mut bool,
) -> bool {
    let mut changed = false;
    for operation in template.operations_mut().filter(|operation| applies(operation)) {
        changed |= !std::mem::replace(flag(operation), true);
    }
    changed
}

fn is_in_statement(operation: &Operation, text: usize) -> bool {
    operation.origin.is_some_and(|origin| origin.statement.0 == text)
}

fn probe_latest_rows(template: &mut Template, member: &Member, text: usize) -> bool {
    let probes = member.derived.statements[text].probes.get(&Purpose::LatestRows);
    let applies =
        |operation: &Operation| operation.can_be_probed() && is_in_statement(operation, text);
    !member.derived.trusted
        && probes.is_some()
        && mark(template, applies, |operation| &mut operation.probed)
}

fn probe_new_keys(template: &mut Template, member: &Member, table: &str) -> bool {
    let applies = |operation: &Operation| operation.keys.takes_key && operation.table == table;
    can_probe(member, &Purpose::NewKeys(table.to_owned()))
        && mark(template, applies, |operation| &mut operation.keys.new_key_probed)
}

/// A statement that has no probe of its own for this gets a read of the whole table.
fn probe_old_keys(template: &mut Template, member: &Member, table: &str) -> bool {
    let applies =
        |operation: &Operation| operation.keys.frees_unread_key && operation.table == table;
    !member.derived.trusted
        && mark(template, applies, |operation| &mut operation.keys.old_key_probed)
}

/// The member's template with the probes that the lock file records for it.
pub(super) fn with_recorded_probes(member: &Member, locked: &Locked) -> Template {
    let mut template = member.derived.template.clone();
    for (then, now) in locked.runs_as.operations().zip(member.derived.template.operations()) {
        if then.probed
            && let Some(origin) = now.origin
        {
            probe_latest_rows(&mut template, member, origin.statement.0);
        }
        if then.keys.new_key_probed {
            probe_new_keys(&mut template, member, &now.table);
        }
        if then.keys.old_key_probed {
            probe_old_keys(&mut template, member, &now.table);
        }
    }
    template
}

/// `workload` with each probe of new keys that could be needed. Taking them all at once, and dropping
/// the spare ones later, is much faster than finding the blind spots one by one.
pub(super) fn with_all_key_probes(workload: &Workload, members: &[Member]) -> Workload {
    let operations = workload.templates().iter().flat_map(Template::operations);
    let freeing = operations.filter(|operation| operation.keys.frees_unread_key);
    let freed: BTreeSet<_> = freeing.map(|operation| operation.table.as_str()).collect();
    let mut templates = workload.templates().to_vec();
    for (template, member) in templates.iter_mut().zip(members) {
        let taking = member.derived.template.operations().filter(|own| own.keys.takes_key);
        let taken: BTreeSet<_> = taking.map(|operation| operation.table.as_str()).collect();
        for table in taken.intersection(&freed) {
            probe_new_keys(template, member, table);
        }
        // A function that cannot be read has a warning that says this.
        let is_unread = |operation: &Operation| {
            operation.keys.takes_key && !member.derived.trusted && is_guessed(member, operation)
        };
        mark(template, is_unread, |operation| &mut operation.accepted);
    }
    Workload::new(templates)
}

/// `workload` without the probes of new keys that `levels` do not need. Those of `recorded` stay,
/// since other services may count on them.
pub(super) fn without_spare_key_probes(
    workload: &Workload,
    recorded: &Workload,
    levels: &[Level],
) -> Workload {
    let mut templates = workload.templates().to_vec();
    let spare = spare_key_probes(workload, levels);
    for ((template, spare), recorded) in templates.iter_mut().zip(spare).zip(recorded.templates()) {
        for (operation, recorded) in template.operations_mut().zip(recorded.operations()) {
            if spare.contains(&operation.table) {
                operation.keys.new_key_probed = recorded.keys.new_key_probed;
            }
        }
    }
    Workload::new(templates)
}

/// One end of a blind spot.
struct End<'a> {
    template: usize,
    operation: &'a Operation,
    /// `None` for a function of another service.
    member: Option<&'a Member>,
}

impl<'a> End<'a> {
    fn at(step: usize, found: &'a Counterexample, members: &'a [Member]) -> Option<Self> {
        let step = &found.steps[step];
        let template = found.transactions[step.transaction].template;
        let operation = &step.event.as_ref()?.operation;
        Some(Self { template, operation, member: members.get(template) })
    }

    fn is_guessed(&self) -> bool {
        self.member.is_some_and(|member| is_guessed(member, self.operation))
    }

    /// Lets the blind spots of this end's statement on this table pass.
    fn accept(&self, templates: &mut [Template]) -> bool {
        let text = self.operation.origin.map(|origin| origin.statement.0);
        let applies = |operation: &Operation| {
            operation.table == self.operation.table
                && operation.origin.map(|origin| origin.statement.0) == text
                && (operation.can_be_probed() || operation.keys.takes_key)
        };
        mark(&mut templates[self.template], applies, |operation| &mut operation.accepted)
    }
}

impl Sources {
    /// Whether `accept` lists the member, or a database function that this statement of it runs.
    pub(super) fn is_accepted(&self, member: &Member, statement: Option<&Statement>) -> bool {
        let (accept, name) = (&self.models.accept, &member.derived.template.name);
        let mut routines = statement.into_iter().flat_map(|statement| &statement.effects.routines);
        accept.has(name)
            || accept.has(&self.program[member.id].path)
            || routines.any(|id| accept.has_routine(&self.models.schema[*id].definition.name))
    }

    fn accepts(&self, end: &End<'_>) -> bool {
        end.member
            .is_some_and(|member| self.is_accepted(member, statement_of(member, end.operation)))
    }

    /// `workload` with the blind spot of `found` closed or accepted. `None` if it has none, or if
    /// neither can be done. `kept` has the lock file's entry for each member that is bound by it.
    pub(super) fn close_blind_spot(
        &self,
        workload: &Workload,
        found: &Counterexample,
        (members, kept): (&[Member], &[Option<&Locked>]),
    ) -> Option<Workload> {
        let blind = End::at(found.blind_spot?, found, members)?;
        let mut templates = workload.templates().to_vec();
        let changed = match found.key_freed_at {
            Some(step) => {
                self.close_freed_key(&mut templates, &blind, &End::at(step, found, members)?)
            }
            None => {
                let (member, text) = (blind.member?, blind.operation.origin?.statement.0);
                let probed = kept[blind.template].is_none()
                    && probe_latest_rows(&mut templates[blind.template], member, text);
                probed || self.accepts(&blind) && blind.accept(&mut templates)
            }
        };
        changed.then(|| Workload::new(templates))
    }

    /// The new key of `taker` cannot be probed, or it would be already. So the old key is.
    fn close_freed_key(
        &self,
        templates: &mut [Template],
        taker: &End<'_>,
        freer: &End<'_>,
    ) -> bool {
        let table = &freer.operation.table;
        let accepted = self.accepts(taker) || self.accepts(freer);
        if let Some(member) = freer.member {
            let is_cheap = can_probe(member, &Purpose::OldKeys(table.clone()));
            let may_read_table = !accepted && !freer.is_guessed();
            if (is_cheap || may_read_table)
                && probe_old_keys(&mut templates[freer.template], member, table)
            {
                return true;
            }
        }
        // What is only guessed cannot be probed. It gets a warning.
        (accepted || taker.is_guessed() || freer.is_guessed()) && taker.accept(templates)
    }
}
