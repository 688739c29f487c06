//! Turns the drafts of a finished walk into operations.

use repmila_core::__private::{Actor, Shown};
use repmila_core::{Columns, Kind, Operation};

use super::database::may_run_before_key_checks;
use super::handlers::after_failure;
use super::query::Rows;
use super::terms::{names_row, terms};
use super::unique::unique_indexes;
use super::walk::{Draft, DraftId, Drafts, Notes, RowCount, Stage, Visited, Walk};
use super::{Access, Doer, Effects, LoggedOperation, Part};
use crate::schema::Schema;
use crate::sql::Attachment;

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

/// Completes the drafts with what follows from the statement as a whole.
pub(super) fn settle(walk: &mut Walk<'_>, rows: &Rows) {
    copy_shared_reads(&mut walk.drafts);
    read_join_columns(walk.schema, &mut walk.drafts);
    if walk.notes.change_count > 1 {
        doubt_double_changes(&mut walk.drafts);
    }
    settle_unless_found(walk, rows);
}

impl Effects {
    /// Adds a part for the [settled](settle) statement whose result is `rows`, and leaves the walk ready for the next.
    pub(super) fn add(
        &mut self,
        walk: &mut Walk<'_>,
        rows: &Rows,
        failures: Failures,
    ) -> &mut Part {
        let schema = walk.schema;
        let mut part =
            Part { result_shows_change: result_shows_change(walk, rows), ..Part::default() };
        let offered = walk.notes.sole_change().map(|change| walk.drafts[change].offered);
        part.log.changes = std::mem::take(&mut walk.notes.changes);
        if failures == Failures::Apart {
            part.failure = Some(Vec::new());
        }
        for id in walk.drafts.real() {
            let draft = &walk.drafts[id];
            part.log.operations.push(logged(id, draft));
            let operation = operation(schema, draft);
            self.traits.writes |= operation.kind != Kind::Read;
            part.add_failure(draft, after_failure(schema, draft, &operation));
            match draft.stage {
                Stage::Main => {
                    if offered == Some(RowCount::OneUnlessFound(id)) {
                        part.unless_found = Some(part.main.len());
                    }
                    part.add_access(access(walk, id, operation, rows));
                }
                Stage::During => add_once(&mut part.during, operation),
                Stage::After => add_once(&mut part.after, operation),
                Stage::Deferred => add_once(&mut self.deferred, operation),
            }
        }
        // The statement's snapshot is older than its locks, so these come last.
        part.main.append(&mut walk.notes.locks);
        self.add_notes(std::mem::take(&mut walk.notes));
        walk.drafts = Drafts::default();
        walk.visited = Visited::default();
        let position = self.parts.len();
        self.parts.push(part);
        &mut self.parts[position]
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
    /// keeps what holds for both. The checks of two known parents stay apart.
    fn add_access(&mut self, access: Access) {
        let is_repeated_by = |earlier: &&mut Access| {
            let keys = [&earlier.terms.key, &access.terms.key];
            !access.names_row
                && !earlier.names_row
                && (keys[0] == keys[1] || keys.iter().any(|key| key.is_empty()))
                && earlier.operation.outline() == access.operation.outline()
        };
        match self.main.iter_mut().find(is_repeated_by) {
            Some(earlier) => {
                earlier.operation.on_every_row &= earlier.terms.filter == access.terms.filter;
                earlier.missed_without_result &= access.missed_without_result;
                earlier.is_sole_change &= access.is_sole_change;
                earlier.needs_written_row &= access.needs_written_row;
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

/// See [`Part::result_shows_change`].
fn result_shows_change(walk: &Walk<'_>, rows: &Rows) -> bool {
    let Some(change) = walk.notes.sole_change() else { return false };
    let schema = walk.schema;
    let family = schema.family(walk.drafts[change].relation).into_iter();
    let mut triggers = family.flat_map(|member| schema[member].attached(Attachment::Trigger));
    rows.missed_without_result == Some(change)
        && !walk.drafts.has_stage(Stage::During)
        && triggers.all(|trigger| trigger.what.each_row)
}

/// `INSERT … SELECT … WHERE NOT EXISTS (…)` can be split in two by what its read finds, if it is the whole
/// statement. Any other such INSERT is only known to offer at most one row.
fn settle_unless_found(walk: &mut Walk<'_>, rows: &Rows) {
    for id in walk.drafts.real() {
        let RowCount::OneUnlessFound(read) = walk.drafts[id].offered else { continue };
        let is_plain_read =
            walk.drafts[read].operation.kind == Kind::Read && names_row(&walk.drafts[read]);
        if result_shows_change(walk, rows) && walk.notes.sole_change() == Some(id) && is_plain_read
        {
            walk.drafts[read].lazy = false;
            return;
        }
        let draft = &mut walk.drafts[id];
        draft.offered = RowCount::AtMostOne;
        draft.filtered |= draft.key.is_some();
    }
}

fn access(walk: &mut Walk<'_>, id: DraftId, operation: Operation, rows: &Rows) -> Access {
    let terms = terms(walk, id, rows);
    let Walk { drafts, notes, .. } = &*walk;
    let draft = &drafts[id];
    let kind = operation.kind;
    let is_sole_change = notes.sole_change() == Some(id);
    let follows_change = notes.sole_change().is_some_and(|change| id > change)
        && (operation.cascade || !matches!(kind, Kind::Read | Kind::Lock));
    let is_plain_offer = draft.offered == RowCount::One && !draft.filtered;
    let can_show_a_miss = match kind {
        Kind::Read | Kind::Lock | Kind::Update | Kind::Delete => !draft.joined,
        Kind::InsertIfAbsent => is_plain_offer,
        _ => false,
    };
    let mut access = Access {
        names_row: names_row(draft),
        shown_by_result: !notes.is_rewritten && is_shown(id, &rows.shown_by_result, drafts),
        missed_without_result: !notes.is_rewritten
            && rows.missed_without_result == Some(id)
            && can_show_a_miss,
        needs_written_row: follows_change
            || is_sole_change && matches!(kind, Kind::Insert | Kind::Append),
        conflicts_only_on_key: kind == Kind::InsertIfAbsent
            && names_row(draft)
            && is_plain_offer
            && !draft.has_before_trigger
            && search_finds_each_clash(walk.schema, draft),
        promotable: draft.promotable,
        is_sole_change,
        terms,
        ..Access::new(operation, Actor::Statement)
    };
    // This mark also shows that the checks of its foreign keys have run, before any other statement.
    let table = &walk.schema[draft.relation];
    let is_checked_first = !drafts.has_stage(Stage::During) && !may_run_before_key_checks(table);
    if is_sole_change && draft.surely_inserts() && is_checked_first && !access.names_row {
        access.operation.shown = Some(Shown::Inserted);
    }
    let is_all_that_it_does = match kind {
        Kind::Update | Kind::Delete => is_sole_change,
        Kind::Read => {
            notes.scans_to_the_end
                && drafts.count() == 1
                && !draft.lazy
                && table.attached(Attachment::Policy).next().is_none()
        }
        _ => false,
    };
    // A trigger that can skip a row tests all of it. A statement of a function may change the row first.
    access.operation.on_every_row = is_all_that_it_does
        && !access.names_row
        && draft.by_equalities_alone
        && !draft.tests_all
        && !drafts.has_stage(Stage::During);
    access
}

/// Whether a search by `=` for the key of a new row finds every row that clashes with it. It does not find a
/// NULL, nor a `citext` in another case if its parameter is `text`.
fn search_finds_each_clash(schema: &Schema, draft: &Draft) -> bool {
    let mut key = draft.operation.by.clone();
    if key.is_empty() {
        key.extend(schema.identities(draft.relation).into_iter().take(1).flatten());
    }
    let is_plain =
        |column: &String| schema.comparison(&schema[draft.relation], column).family().is_some();
    let indexes = unique_indexes(schema, draft.relation);
    key.iter().all(is_plain)
        && !indexes.iter().any(|own| own.index.nulls_equal && own.columns() == key)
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
        operation.by =
            draft.repeated_exclusion().map(|(columns, _)| columns.clone()).unwrap_or_default();
    }
    if matches!(kind, Kind::Insert | Kind::Append | Kind::InsertIfAbsent | Kind::MoveKey) {
        operation.reads.clear();
    }
    if !matches!(kind, Kind::Update | Kind::Write | Kind::Upsert | Kind::MoveKey) {
        operation.writes.clear();
    }
    operation
}
