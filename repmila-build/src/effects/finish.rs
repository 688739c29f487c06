//! Turns the drafts of a finished walk into operations.

use repmila_core::__private::{Actor, ByColumn, Terms};
use repmila_core::{Columns, Kind, Operation};

use super::handlers::after_failure;
use super::walk::{Draft, DraftId, Drafts, Notes, Stage, Walk};
use super::{Access, Doer, Effects, LoggedOperation, Part, SqlValue};
use crate::schema::Schema;

/// In a template, this column stands for all that the schema does not list for a table.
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
    /// Adds a part for one statement. Its result shows that the drafts in `shown_by_result` have found their rows.
    pub(super) fn add(&mut self, walk: Walk<'_>, shown_by_result: &[DraftId], failures: Failures) {
        let Walk { schema, mut drafts, mut notes, .. } = walk;
        copy_shared_reads(&mut drafts);
        read_join_columns(schema, &mut drafts);
        if notes.change_count > 1 {
            doubt_double_changes(&mut drafts);
        }
        let mut part = Part::default();
        part.log.changes = std::mem::take(&mut notes.changes);
        if failures == Failures::Apart {
            part.failure = Some(Vec::new());
        }
        for id in drafts.real() {
            let draft = &drafts[id];
            part.log.operations.push(logged(id, draft));
            let operation = operation(schema, draft);
            self.traits.writes |= operation.kind != Kind::Read;
            part.add_failure(draft, after_failure(schema, draft, &operation));
            match draft.stage {
                Stage::Main => part.add_access(Access {
                    operation,
                    terms: terms(draft, &drafts),
                    names_row: names_row(draft),
                    actor: Actor::Statement,
                    shown_by_result: !notes.is_rewritten && is_shown(id, shown_by_result, &drafts),
                }),
                Stage::During => add_once(&mut part.during, operation),
                Stage::After => add_once(&mut part.after, operation),
                Stage::Deferred => add_once(&mut self.deferred, operation),
            }
        }
        self.parts.push(part);
        self.add_notes(notes);
    }

    fn add_notes(&mut self, notes: Notes) {
        let is_unbounded = !notes.unbounded.is_empty();
        self.traits.writes |= notes.traits.writes;
        self.traits.needs_transaction |= notes.traits.needs_transaction || is_unbounded;
        self.traits.takes_session_lock |= notes.traits.takes_session_lock || is_unbounded;
        self.traits.locks_or_notifies |= notes.traits.locks_or_notifies;
        self.traits.limits_waiting |= notes.traits.limits_waiting;
        self.traits.reports_changes = notes.traits.reports_changes;
        self.caveats.extend(notes.caveats);
        self.unbounded.extend(notes.unbounded);
        self.skips_locked.extend(notes.skips_locked);
        self.relations.extend(notes.relations);
        self.routines.extend(notes.routines);
    }
}

impl Part {
    /// Two operations on any rows that differ only in their terms or their lock's strength become one, which
    /// keeps what holds for both.
    fn add_access(&mut self, access: Access) {
        let is_repeated_by = |earlier: &&mut Access| {
            !access.names_row
                && !earlier.names_row
                && earlier.operation.outline() == access.operation.outline()
        };
        match self.main.iter_mut().find(is_repeated_by) {
            Some(earlier) => {
                earlier.terms.keep_common(&access.terms);
                earlier.operation.merge(&access.operation);
            }
            None => self.main.push(access),
        }
    }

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
            add_once(list, look);
        }
    }
}

fn add_once(operations: &mut Vec<Operation>, operation: Operation) {
    match operations.iter_mut().find(|earlier| earlier.outline() == operation.outline()) {
        Some(earlier) => earlier.merge(&operation),
        None => operations.push(operation),
    }
}

/// One draft can get reads from a second that gets them from a third, so this repeats until nothing is added.
fn copy_shared_reads(drafts: &mut Drafts) {
    let mut has_added = true;
    while has_added {
        has_added = false;
        for shared in drafts.shared_reads.clone() {
            for column in drafts[shared.source].operation.reads.clone() {
                has_added |= drafts[shared.reader].operation.reads.insert(column);
            }
        }
    }
}

/// After a wait for its lock, PostgreSQL tests a row's latest version against the partners that it
/// found for the snapshot's version. The result then depends on both, so the snapshot's is read too.
fn read_join_columns(schema: &Schema, drafts: &mut Drafts) {
    for id in drafts.real() {
        let draft = &drafts[id];
        let waits = matches!(draft.operation.kind, Kind::Lock | Kind::Update | Kind::Delete);
        if !waits || !draft.joined {
            continue;
        }
        let primary_key: Columns =
            schema.identities(draft.relation).into_iter().take(1).flatten().collect();
        let changeable = &draft.tested - &primary_key;
        if !changeable.is_empty() {
            let read = drafts.copy_as(id, Kind::Read);
            drafts[read].operation.reads = changeable;
        }
    }
}

/// If one statement changes or locks a row twice, only one of the two takes effect.
fn doubt_double_changes(drafts: &mut Drafts) {
    let mut acting = drafts.real();
    acting.retain(|id| {
        !matches!(
            drafts[*id].operation.kind,
            Kind::Read | Kind::KeyCheck | Kind::MoveKey | Kind::Append
        )
    });
    for id in &acting {
        let table = &drafts[*id].operation.table;
        let has_rival =
            acting.iter().any(|other| other != id && drafts[*other].operation.table == *table);
        if has_rival && drafts[*id].stage == Stage::Main {
            drafts[*id].filtered = true;
        }
    }
}

/// Whether a draft is among `shown`, or has absorbed a lock that is.
fn is_shown(id: DraftId, shown: &[DraftId], drafts: &Drafts) -> bool {
    let mut sources = drafts.shared_reads.iter().filter(|shared| shared.reader == id);
    shown.contains(&id)
        || sources.any(|shared| shown.contains(&shared.source) && drafts[shared.source].scratch)
}

fn logged(id: DraftId, draft: &Draft) -> LoggedOperation {
    let doer = if draft.in_routine {
        Doer::Routine
    } else if draft.operation.cascade {
        Doer::KeyAction
    } else if draft.indirect {
        Doer::Schema
    } else {
        Doer::Statement
    };
    LoggedOperation {
        draft: id,
        relation: draft.relation,
        operation: draft.operation.clone(),
        doer,
    }
}

/// Only the application's own SQL runs exactly once, and has the application's parameters. So only its
/// values mean anything outside the statement.
fn has_own_values(draft: &Draft) -> bool {
    !draft.indirect && draft.stage == Stage::Main
}

fn names_row(draft: &Draft) -> bool {
    draft.key.is_some() && has_own_values(draft)
}

fn terms(draft: &Draft, drafts: &Drafts) -> Terms<SqlValue> {
    let mut terms = Terms::default();
    if has_own_values(draft) {
        if let Some(key) = draft.key.clone().or_else(|| checked_key(draft, drafts)) {
            terms.key = key;
        }
        terms.filter.clone_from(&draft.filter);
        if !draft.may_be_undone {
            terms.sets.clone_from(&draft.sets);
        }
    }
    terms
}

/// For the check of a foreign key, the parent's key, if the statement shows all of it.
fn checked_key(draft: &Draft, drafts: &Drafts) -> Option<ByColumn<SqlValue>> {
    let check = draft.checks.as_ref()?;
    let child = &drafts[check.child];
    if !has_own_values(child) {
        return None;
    }
    let mut key = ByColumn::new();
    for (referring, referred) in &check.columns {
        key.insert(referred.clone(), child.stored(referring)?.clone());
    }
    Some(key)
}

fn operation(schema: &Schema, draft: &Draft) -> Operation {
    let mut operation = draft.operation.clone();
    let mut tested =
        if draft.tests_all { &operation.reads | &draft.tested } else { draft.tested.clone() };
    if schema[draft.relation].open {
        for columns in [&mut operation.reads, &mut operation.writes, &mut tested] {
            columns.insert(UNLISTED.to_owned());
        }
    }
    let kind = operation.kind;
    let is_keyed = names_row(draft);
    let may_pass_over_a_row = !is_keyed || draft.filtered || draft.lazy;
    operation.may_miss = is_keyed && !kind.creates();
    operation.condition = match kind {
        // These hold no existing row, so it does not matter which columns they test.
        Kind::Read | Kind::Insert | Kind::Append => {
            (is_keyed && may_pass_over_a_row).then(Columns::new)
        }
        Kind::KeyCheck | Kind::MoveKey => None,
        Kind::Upsert => draft.filtered.then_some(tested),
        _ => may_pass_over_a_row.then_some(tested),
    };
    operation.keys.frees_unread_key = kind == Kind::Delete && may_pass_over_a_row;
    if !is_keyed {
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
