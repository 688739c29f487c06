//! Turns a finished walk into a [`Effects`].

use repmila_core::__private::{Actor, Terms};
use repmila_core::{Columns, Kind, Operation};

use super::handlers::after_failure;
use super::walker::{Draft, Stage, Walker};
use super::{Access, Doer, Effects, LoggedOperation, Part};

/// Stands for the columns of a table that the schema does not list.
const UNLISTED: &str = "*";

/// Where the reads go that are left of statements whose errors are caught.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Failures {
    /// Among the other operations, since the same statement may also run and succeed.
    Mixed,
    /// In [`Part::failure`], for a walk of one statement of a function.
    Apart,
}

impl Effects {
    pub(super) fn add(&mut self, mut walker: Walker<'_>, witnesses: &[usize], failures: Failures) {
        share_reads(&mut walker);
        read_join_columns(&mut walker);
        doubt_double_changes(&mut walker);
        let mut part = Part::default();
        part.log.changes = std::mem::take(&mut walker.changes);
        if failures == Failures::Apart {
            part.failure = Some(Vec::new());
        }
        let absorbed = |draft: usize| {
            walker.shares_reads.iter().any(|(to, from)| {
                *to == draft && witnesses.contains(from) && walker.drafts[*from].scratch
            })
        };
        for (position, draft) in
            walker.drafts.iter().enumerate().filter(|(_, draft)| !draft.scratch)
        {
            let doer = if draft.in_routine {
                Doer::Routine
            } else if draft.operation.cascade {
                Doer::KeyAction
            } else if draft.indirect {
                Doer::Schema
            } else {
                Doer::Statement
            };
            part.log.operations.push(LoggedOperation {
                position,
                relation: draft.relation,
                operation: draft.operation.clone(),
                doer,
            });
            let key = draft.key.clone().filter(|_| !draft.indirect && draft.stage == Stage::Main);
            let operation = operation(draft, key.is_some(), walker.schema[draft.relation].open);
            self.traits.writes |= operation.kind != Kind::Read;
            part.add_failure(draft, after_failure(walker.schema, draft, &operation));
            let others = match draft.stage {
                Stage::Main => {
                    let witnessed = (witnesses.contains(&position) || absorbed(position))
                        && !walker.traits.rewritten;
                    let repeated = key.is_none()
                        && part
                            .main
                            .iter()
                            .any(|other| !other.names_row && other.operation == operation);
                    if !repeated {
                        let names_row = key.is_some();
                        let terms = Terms { key: key.unwrap_or_default(), ..Terms::default() };
                        let actor = Actor::Statement;
                        part.main.push(Access { operation, terms, names_row, actor, witnessed });
                    }
                    continue;
                }
                Stage::During => &mut part.during,
                Stage::After => &mut part.after,
                Stage::Deferred => &mut self.deferred,
            };
            if !others.contains(&operation) {
                others.push(operation);
            }
        }
        self.parts.push(part);
        self.traits.writes |= walker.traits.writes;
        self.traits.needs_transaction |=
            walker.traits.needs_transaction || !walker.unbounded.is_empty();
        self.traits.takes_session_lock |=
            walker.traits.takes_session_lock || !walker.unbounded.is_empty();
        self.traits.limits_waiting |= walker.traits.limits_waiting;
        self.traits.reports_changes = walker.traits.reports_changes;
        self.caveats.extend(walker.caveats);
        self.unbounded.extend(walker.unbounded);
        self.skips_locked.extend(walker.skips_locked);
        self.relations.extend(walker.relations);
        self.routines.extend(walker.routines);
    }
}

impl Part {
    /// Adds the reads that are left of `draft` if its statement fails.
    fn add_failure(&mut self, draft: &Draft, looks: Vec<Operation>) {
        // A function that the failing statement runs has statements of its own, at other moments.
        let list = match (&mut self.failure, draft.stage) {
            (Some(failure), Stage::Main) => failure,
            // A plain read is among the operations already.
            (_, _) if draft.operation.kind == Kind::Read && !draft.operation.cascade => return,
            (_, Stage::After) => &mut self.after,
            (_, _) => &mut self.during,
        };
        for look in looks {
            if !list.contains(&look) {
                list.push(look);
            }
        }
    }
}

fn share_reads(walker: &mut Walker<'_>) {
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (to, from) in &walker.shares_reads {
            for column in walker.drafts[*from].operation.reads.clone() {
                changed |= walker.drafts[*to].operation.reads.insert(column);
            }
        }
    }
}

/// After a wait for its lock, PostgreSQL tests a row's latest version against the partners that it
/// found for the snapshot's version. The result then depends on both.
fn read_join_columns(walker: &mut Walker<'_>) {
    for position in 0..walker.drafts.len() {
        let draft = &walker.drafts[position];
        let waits = matches!(draft.operation.kind, Kind::Lock | Kind::Update | Kind::Delete);
        if !(waits && draft.joined) || draft.scratch {
            continue;
        }
        let key = walker.schema.identities(draft.relation).into_iter().next().unwrap_or_default();
        let changeable: Columns =
            draft.tested.iter().filter(|column| !key.contains(column)).cloned().collect();
        if !changeable.is_empty() {
            let read = walker.sibling(position, Kind::Read);
            walker.drafts[read].operation.reads = changeable;
        }
    }
}

/// If one statement changes or locks a row twice, only one of the two takes effect.
fn doubt_double_changes(walker: &mut Walker<'_>) {
    let acts = |draft: &Draft| {
        !draft.scratch
            && !matches!(
                draft.operation.kind,
                Kind::Read | Kind::KeyCheck | Kind::MoveKey | Kind::Append
            )
    };
    let tables: Vec<_> = walker
        .drafts
        .iter()
        .filter(|draft| acts(draft))
        .map(|draft| draft.operation.table.clone())
        .collect();
    if walker.traits.changes > 1 {
        for draft in
            walker.drafts.iter_mut().filter(|draft| acts(draft) && draft.stage == Stage::Main)
        {
            draft.filtered |=
                tables.iter().filter(|table| **table == draft.operation.table).count() > 1;
        }
    }
}

fn operation(draft: &Draft, keyed: bool, open: bool) -> Operation {
    let mut operation = draft.operation.clone();
    let mut tested =
        if draft.tests_all { &operation.reads | &draft.tested } else { draft.tested.clone() };
    if open {
        for columns in [&mut operation.reads, &mut operation.writes, &mut tested] {
            columns.insert(UNLISTED.to_owned());
        }
    }
    let kind = operation.kind;
    let doubted = !keyed || draft.filtered || draft.lazy;
    operation.may_miss = keyed && !kind.creates();
    operation.condition = match kind {
        Kind::Read | Kind::Insert | Kind::Append => (keyed && doubted).then(Columns::new),
        Kind::KeyCheck | Kind::MoveKey => None,
        Kind::Upsert => draft.filtered.then_some(tested),
        _ => doubted.then_some(tested),
    };
    operation.keys.frees_unread_key = kind == Kind::Delete && doubted;
    if !keyed {
        operation.by.clear();
    }
    if matches!(kind, Kind::Insert | Kind::Append | Kind::InsertIfAbsent | Kind::MoveKey) {
        operation.reads.clear();
    }
    if !matches!(kind, Kind::Update | Kind::Write | Kind::Upsert | Kind::MoveKey) {
        operation.writes.clear();
    }
    operation
}
