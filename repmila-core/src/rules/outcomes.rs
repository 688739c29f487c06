//! Breaks each operation into its outcomes, by asking each rule for its part.

use super::control_flow::{Listing, list};
use super::existence::Presence;
use super::{
    cascades, caught_errors, claimed_keys, consequences, existence, freed_keys, groups, locks,
    on_conflict, own_rows, predicates, row_versions, second_keys, waits, written_groups,
};
use crate::access::{
    Access, Certain, Change, Effect, Group, Overwritten, Path, Protection, Table, Tables, View,
};
use crate::template::Shown;
use crate::{Kind, Template};

/// What an operation can do to one row.
#[allow(
    clippy::large_enum_variant,
    reason = "it is only returned, and a box would slow the search"
)]
pub(super) enum Outcomes {
    /// It makes no difference to any other transaction.
    None,
    /// It has one outcome, which happens whenever the operation runs.
    Always(Access),
    /// It has one outcome, which may not happen.
    Perhaps(Access),
    /// It passes over the row, or it acts on it.
    MissOrHit(Access, Access),
}

/// The paths of the template at `position` in the workload, with their accesses.
pub(crate) fn paths_of<'w>(
    position: usize,
    template: &'w Template,
    tables: &Tables<'_>,
) -> Vec<Path<'w>> {
    let with_accesses = |Listing { lines, scopes }| {
        let mut path = Path { template: position, lines, scopes, accesses: Vec::new() };
        second_keys::unite_rows(&mut path, tables);
        for line in 0..path.lines.len() {
            let outcomes = outcomes(&path, line, tables.of(path.lines[line].operation));
            add(&mut path, outcomes);
            consequences::tie_to_hit(&mut path, line);
        }
        written_groups::fold_reads(&mut path);
        groups::describe_rows(&mut path, tables);
        path
    };
    list(&template.body).into_iter().map(with_accesses).collect()
}

/// Gives each outcome that may not happen a scope of its own. It is then certain only where it is
/// itself a step of the cycle.
fn add(path: &mut Path<'_>, outcomes: Outcomes) {
    match outcomes {
        Outcomes::None => {}
        Outcomes::Always(access) => path.accesses.push(access),
        Outcomes::Perhaps(mut access) => {
            access.scope = path.scopes.optional(access.scope);
            access.scope_under_snapshot = access.scope;
            path.accesses.push(access);
        }
        Outcomes::MissOrHit(mut miss, mut hit) => {
            if hit.row.is_none() {
                predicates::allow_both(&mut path.scopes, &mut hit);
            } else {
                let alternatives = path.scopes.alternatives(hit.scope, 2);
                miss.scope = alternatives[0];
                hit.scope = alternatives[1];
            }
            miss.scope_under_snapshot = miss.scope;
            if !miss.only_at_read_committed {
                hit.scope_under_snapshot = hit.scope;
            }
            // A hit has locked the whole row, so the row does not change until the commit.
            hit.has_row = true;
            hit.certain.whole_row = true;
            hit.overwritten = Overwritten::AfterCommit;
            path.accesses.extend([miss, hit]);
        }
    }
}

fn outcomes(path: &Path<'_>, position: usize, table: &Table<'_>) -> Outcomes {
    let line = &path.lines[position];
    let operation = line.operation;
    if !operation.kind.is_on_rows()
        || own_rows::is_on_own_row(path, line, table)
        || claimed_keys::is_repeated_by_insert(path, line, table)
    {
        return Outcomes::None;
    }
    let presence = existence::presence(path, line, table);
    let may_be_absent = presence.may_be_absent();
    let is_conditional = operation.condition.is_some();
    let mut hit = hit(path, position, table);
    hit.has_row =
        presence == Presence::Present && !(is_conditional && operation.kind == Kind::Read);
    let mut miss = miss(path, position, table, &hit);
    miss.effect.misses = may_be_absent;

    if caught_errors::is_failed_check(operation) {
        return Outcomes::Always(caught_errors::failed_check(operation, miss));
    }
    if operation.cascade {
        return cascades::outcomes(operation, miss, hit);
    }
    if operation.kind == Kind::InsertIfAbsent || operation.kind == Kind::Upsert && is_conditional {
        return on_conflict::outcomes(operation, miss, hit);
    }
    predicates::overlook_existence(&mut miss);
    if claimed_keys::is_delete_before_insert(path, line, table)
        || consequences::is_found_by_update(path, line)
    {
        miss.effect = Effect::default();
        miss.certain = Certain::default();
    }
    if operation.shown == Some(Shown::Missed) {
        return Outcomes::Always(miss);
    }
    match operation.kind {
        Kind::Lock | Kind::Write | Kind::Update | Kind::Delete
            if may_be_absent || is_conditional =>
        {
            miss.only_at_read_committed = presence == Presence::InSnapshot && !is_conditional;
            return Outcomes::MissOrHit(miss, hit);
        }
        Kind::Read => {
            hit.effect.misses = may_be_absent;
            if may_be_absent || is_conditional {
                // SERIALIZABLE tracks a row's version only if the read has found it.
                hit.certain.tracked_reads = 0;
            }
        }
        Kind::MoveKey => freed_keys::move_key(&mut hit),
        _ => {}
    }
    if is_conditional { Outcomes::Perhaps(hit) } else { Outcomes::Always(hit) }
}

/// The outcome in which the operation does all that it says to its row.
fn hit(path: &Path<'_>, position: usize, table: &Table<'_>) -> Access {
    let line = &path.lines[position];
    let operation = line.operation;
    let kind = operation.kind;
    let reads = table.bits(&operation.reads);
    let writes = table.bits(&operation.writes);
    let effect = Effect {
        reads: reads | predicates::tested_columns(operation, table),
        writes,
        sees: !kind.creates() || kind == Kind::Upsert,
        misses: false,
        creates: kind.creates(),
        reuses: kind.reuses_key(),
        removes: kind == Kind::Delete,
        frees: kind == Kind::Delete,
    };
    // An upsert that inserts reads and writes no existing row.
    let is_sure = kind != Kind::Upsert;
    let certain = Certain {
        reads: if is_sure { reads } else { 0 },
        writes: if is_sure { writes } else { 0 },
        tracked_reads: row_versions::tracked_reads(operation, table),
        locked_reads: if kind == Kind::Lock { reads } else { 0 },
        changes: kind.changes(),
        whole_row: locks::contends_for_whole_row(kind, table),
    };
    Access {
        line: position,
        table: table.id,
        class: None,
        row: line.row,
        scope: line.scope,
        scope_under_snapshot: line.scope,
        only_at_read_committed: false,
        statement: line.statement,
        effect,
        certain,
        missed: false,
        has_row: false,
        group: Group::default(),
        protection: Protection::default(),
        change: Change::default(),
        timing: waits::timing_of_hit(kind),
        overwritten: locks::overwritten(kind),
        view: on_conflict::view_of_hit(operation),
        is_tracked: true,
        first_committer_wins: !own_rows::may_be_own_row(path, line, table),
        caught: operation.caught,
        accepted: operation.accepted,
        frees_unread_key: freed_keys::frees_unread_key(operation),
        takes_unchecked_key: freed_keys::takes_unchecked_key(operation),
        foreign_key: operation.foreign_key,
    }
}

/// The outcome in which the operation tests a row and passes over it. That is a plain read.
fn miss(path: &Path<'_>, position: usize, table: &Table<'_>, hit: &Access) -> Access {
    let operation = path.lines[position].operation;
    let tested = predicates::tested_by_miss(operation, table);
    let can_meet_row =
        operation.condition.is_some() || hit.row.is_none() || table.key_moves(operation);
    Access {
        effect: Effect { reads: tested, sees: can_meet_row, ..Effect::default() },
        certain: Certain { reads: tested, ..Certain::default() },
        missed: true,
        has_row: false,
        timing: waits::timing_of_miss(operation, table),
        overwritten: Overwritten::BeforeCommit,
        view: View::Snapshot,
        first_committer_wins: false,
        ..hit.clone()
    }
}
