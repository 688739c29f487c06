//! Remedies: what a plan adds to a function, so that its level can come down or a blind spot closes.
//!
//! [`Remedy::apply`] says what each remedy does to a template, and [`choose`] says which to take.

mod choose;
mod group_offers;
mod groups;
mod plan;
mod promotion;
mod sharing;
mod spare;

pub use choose::{NoPlan, Options, choose};
pub(crate) use group_offers::Offers;
pub use groups::{GroupOffer, choose_bridge, choose_with_group_locks};
pub use plan::Plan;
pub use promotion::{Form, Read};
pub use sharing::{SharedBy, Sharing};
pub(crate) use spare::fewest;

use crate::template::{GroupLock, OperationId, TemplateId};
use crate::{Columns, Kind, Operation, Template, Workload};

/// One change to some operations of one template.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Remedy {
    /// The template that it changes.
    pub template: TemplateId,
    /// The operations that it changes.
    pub operations: Vec<OperationId>,
    /// What it does to each of them.
    pub action: Action,
}

/// What a remedy does to an operation.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    /// Makes a read hold its row until the commit, by a row lock or by a write.
    Promote(Promotion),
    /// Takes an advisory lock on the groups that the operation reads or writes.
    LockGroup(GroupLock),
    /// Sends a read before the operation's statement, for SERIALIZABLE to track.
    Probe(ProbeKind),
    /// Sends nothing, and lets the operation's blind spot pass.
    Accept,
}

/// Which read is promoted, and how.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Promotion {
    /// The [name](Read::name) of the read.
    pub name: String,
    /// The columns that the write form writes back.
    pub columns: Columns,
    /// Whether the read becomes a row lock or a write.
    pub form: Form,
}

/// What a probe reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProbeKind {
    /// It locks the rows that an ON CONFLICT or a cascade will meet.
    LatestRows,
    /// It locks whatever holds the unique keys that the operation takes.
    NewKeys,
    /// It reads the unique keys that the operation frees.
    OldKeys,
}

impl Remedy {
    /// The remedy that does `action` to those operations of a template that `applies` picks. It is
    /// `None` if there are none.
    pub fn on(
        workload: &Workload,
        template: TemplateId,
        action: Action,
        applies: impl Fn(&Operation) -> bool,
    ) -> Option<Self> {
        let all = workload.templates.get(template.0)?.operations();
        let operations: Vec<_> = all.filter(|own| applies(own)).map(Operation::id).collect();
        if operations.is_empty() { None } else { Some(Self { template, operations, action }) }
    }

    /// What it promotes, if it is a promotion.
    pub fn promotion(&self) -> Option<&Promotion> {
        match &self.action {
            Action::Promote(promotion) => Some(promotion),
            Action::LockGroup(_) | Action::Probe(_) | Action::Accept => None,
        }
    }

    /// The lock that it takes, if it is a group lock.
    pub fn group_lock(&self) -> Option<&GroupLock> {
        if let Action::LockGroup(lock) = &self.action { Some(lock) } else { None }
    }

    /// Its operations, given its template.
    pub fn operations_in<'t>(&self, template: &'t Template) -> impl Iterator<Item = &'t Operation> {
        template.operations().filter(|operation| self.operations.contains(&operation.id))
    }

    /// Changes its template into what runs with the remedy.
    pub(crate) fn apply(&self, template: &mut Template) {
        for operation in template.operations_mut() {
            if !self.operations.contains(&operation.id) {
                continue;
            }
            match &self.action {
                Action::Promote(promotion) => promotion.apply(operation),
                Action::LockGroup(lock) => {
                    if let Err(position) = operation.group_locks.binary_search(lock) {
                        operation.group_locks.insert(position, lock.clone());
                    }
                }
                Action::Probe(ProbeKind::LatestRows) => operation.probed = true,
                Action::Probe(ProbeKind::NewKeys) => operation.keys.new_key_probed = true,
                Action::Probe(ProbeKind::OldKeys) => operation.keys.old_key_probed = true,
                Action::Accept => operation.accepted = true,
            }
        }
    }
}

impl Promotion {
    fn apply(&self, read: &mut Operation) {
        // A statement that has waited for a row returns nothing if the row no longer meets its
        // condition. To be safe, every column that it reads counts as part of that condition.
        if let Some(tested) = &mut read.condition {
            tested.extend(read.reads.iter().cloned());
        }
        match self.form {
            Form::Lock => read.kind = Kind::Lock,
            Form::Write => {
                read.kind = Kind::Update;
                read.writes = self.columns.clone();
            }
        }
        // A promoted read takes the usual lock of its new kind, whatever weaker one it took before.
        read.chosen_strength = None;
    }
}

impl Template {
    /// The same template as it runs with its own share of `remedies`, given its id.
    fn with_remedies(&self, id: TemplateId, remedies: &[Remedy]) -> Self {
        let mut changed = self.clone();
        for remedy in remedies.iter().filter(|remedy| remedy.template == id) {
            remedy.apply(&mut changed);
        }
        changed
    }
}

impl Workload {
    /// The same workload as it runs with these remedies.
    #[doc(hidden)]
    pub fn with_remedies<'r>(&self, remedies: impl IntoIterator<Item = &'r Remedy>) -> Self {
        let mut changed = self.clone();
        for remedy in remedies {
            if let Some(template) = changed.templates.get_mut(remedy.template.0) {
                remedy.apply(template);
            }
        }
        changed
    }
}
