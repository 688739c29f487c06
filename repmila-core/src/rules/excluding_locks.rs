//! **Locks that exclude.** A read at READ COMMITTED starts no cycle with a writer that must wait for its lock.
//!
//! In every cycle, the transaction that commits first has overwritten something that the one before it had
//! read. Suppose that the reader took a lock before the statement of its read, and that the writer takes a
//! conflicting lock at some time before it commits. If the writer had the lock first, it committed before the
//! read began, and the read saw its write. Otherwise it commits after the reader. So it is not that first one.
//!
//! That is all it gives: the read can be any other step of a cycle. Above READ COMMITTED it gives nothing,
//! since the snapshot is older than the lock. So a higher level is not always safer.
//!
//! The two locks must be on the same thing whenever the write matters to the read. So on both sides the key of
//! the lock must be the same function of the columns of the [group](super::groups). No such key is NULL, since
//! a row with a NULL in one of those columns is in no group. A row lock counts only if its row was found.

use super::group_locks;
use crate::Kind;
use crate::access::{
    Access, Image, KeyPart, KeyedLock, Line, LockTarget, Path, Protection, Scope, Table, Tables,
    Values,
};
use crate::template::{GroupRole, LockStrength, Term};

/// The most ways to spell the key of one lock that are kept. There are several where columns hold equal values.
const MAX_SPELLINGS: usize = 16;

/// A lock that a path takes.
pub(super) struct Lock<'w> {
    target: LockTarget,
    key: Values<'w>,
    strength: LockStrength,
    /// The position of its line in the path.
    line: usize,
    /// The first statement that starts with the lock held.
    held_from: usize,
    /// It is sure to be taken wherever this scope runs. The check of a foreign key has none.
    scope: Option<Scope>,
}

pub(super) fn locks_of<'w>(path: &Path<'w>, tables: &Tables<'_>) -> Vec<Lock<'w>> {
    let mut locks = locks_of_plan(path, tables);
    for (position, line) in path.lines.iter().enumerate() {
        let operation = line.operation;
        let Some(strength) = operation.strength() else { continue };
        let id = tables.of(operation).id;
        let is_sure = operation.condition.is_none() && !operation.may_miss;
        let has_key = !operation.terms.key.is_empty();
        let (target, scope) = match operation.kind {
            Kind::AdvisoryLock if is_sure && has_key => {
                (LockTarget::Advisory(id), Some(line.scope))
            }
            Kind::TableLock if is_sure => (LockTarget::Table(id), Some(line.scope)),
            Kind::KeyCheck if has_key => (LockTarget::Row(id), None),
            _ => continue,
        };
        let held_from = line.statement + 1;
        locks.push(Lock { target, key: line.key(), strength, line: position, held_from, scope });
    }
    for access in path.accesses.iter().filter(|own| own.has_row && own.holds_row()) {
        let line = &path.lines[access.line];
        let is_insert = line.operation.kind.creates() && line.operation.kind != Kind::Upsert;
        let Some(strength) = line.operation.strength() else { continue };
        if access.row.is_none() || is_insert {
            continue;
        }
        let target = LockTarget::Row(access.table);
        for key in keys_of_row(line, tables.of(line.operation)) {
            locks.push(Lock {
                target,
                key,
                strength,
                line: access.line,
                held_from: line.statement + 1,
                scope: Some(access.scope),
            });
        }
    }
    locks
}

/// The group locks whose values are known.
fn locks_of_plan<'w>(path: &Path<'w>, tables: &Tables<'_>) -> Vec<Lock<'w>> {
    let mut locks = Vec::new();
    for (position, line) in path.lines.iter().enumerate() {
        for lock in &line.operation.group_locks {
            let Some(strength) = group_locks::strength_of(lock) else { continue };
            let Some(key) = group_locks::key_of(line, lock) else { continue };
            locks.push(Lock {
                target: LockTarget::Group(tables.of(line.operation).id),
                key,
                strength,
                line: position,
                held_from: line.statement + usize::from(lock.role == GroupRole::Write),
                scope: Some(line.scope),
            });
        }
    }
    locks
}

/// The keys by which other operations may lock the row that `line` has found.
fn keys_of_row<'w>(line: &Line<'w>, table: &Table<'_>) -> Vec<Values<'w>> {
    // The row that an upsert inserts need not meet the condition of its update.
    let known = if line.operation.kind == Kind::Upsert { line.key() } else { line.finds() };
    let mut keys = Vec::new();
    for columns in table.keys() {
        let mut key = known.clone();
        key.retain(|column, _| columns.contains(column));
        if key.len() == columns.len() {
            keys.push(key);
        }
    }
    keys
}

/// The locks that are held before the statement of `read`, whose group has the values `picked`.
pub(super) fn held_before(
    path: &Path<'_>,
    read: &Access,
    picked: &Values<'_>,
    locks: &[Lock<'_>],
) -> Protection {
    let is_held = |lock: &&Lock<'_>| lock.held_from <= read.statement && lock.goes_with(path, read);
    let held = || locks.iter().filter(is_held);
    Protection {
        has_table_lock: held().any(|lock| lock.target == LockTarget::Table(read.table)),
        locks: spelled(held(), picked),
        ..Protection::default()
    }
}

/// The locks that the transaction takes if it does `write` to a row with these values.
pub(super) fn taken_with(
    path: &Path<'_>,
    write: &Access,
    values: &Values<'_>,
    locks: &[Lock<'_>],
) -> Vec<KeyedLock> {
    let is_taken =
        |lock: &&Lock<'_>| lock.goes_with(path, write) || lock.is_cause_or_check(path, write);
    spelled(locks.iter().filter(is_taken), values)
}

/// Every spelling of the locks by the columns of a row with these values, in order and once each.
fn spelled<'l>(locks: impl Iterator<Item = &'l Lock<'l>>, values: &Values<'_>) -> Vec<KeyedLock> {
    let mut spellings: Vec<_> = locks.flat_map(|lock| lock.in_terms_of(values)).collect();
    spellings.sort();
    spellings.dedup();
    spellings
}

/// Whether a writer of this row waits for the reader, provided that the row is in the reader's group.
pub(super) fn makes_wait(protection: &Protection, image: &Image) -> bool {
    let conflicts = |held: &KeyedLock| {
        image.locks.iter().any(|wanted| {
            (held.target, &held.key) == (wanted.target, &wanted.key)
                && held.strength.conflicts_with(wanted.strength)
        })
    };
    protection.has_table_lock || protection.locks.iter().any(conflicts)
}

impl Lock<'_> {
    /// Whether it is sure to be taken in a run that has `access`.
    fn goes_with(&self, path: &Path<'_>, access: &Access) -> bool {
        self.scope.is_some_and(|scope| path.scopes.implied(scope, access.scope))
    }

    /// Whether it is the check of a foreign key for the row that `write` inserts, or the lock on the parent
    /// whose change has cascaded to `write`. An update of a child does not check a parent that stays the same.
    fn is_cause_or_check(&self, path: &Path<'_>, write: &Access) -> bool {
        let own = &path.lines[self.line];
        if own.statement != write.statement || matches!(self.target, LockTarget::Group(_)) {
            return false;
        }
        let Some(change) = path.only_change_in(write.statement) else { return false };
        if path.lines[write.line].operation.cascade {
            return std::ptr::eq(own, change);
        }
        own.operation.kind == Kind::KeyCheck && write.effect.creates && !write.effect.sees
    }

    /// Each way to spell the lock's key by constants, and by the columns of a row with these values.
    fn in_terms_of(&self, values: &Values<'_>) -> Vec<KeyedLock> {
        let mut spellings = vec![Vec::new()];
        for (name, value) in &self.key {
            let holders = values.iter().filter(|(_, own)| *own == value);
            let mut parts: Vec<_> =
                holders.map(|(column, _)| KeyPart::Column((*column).to_owned())).collect();
            if let Term::Constant(text) = value.term {
                parts.insert(0, KeyPart::Constant(text.clone()));
            }
            let mut longer = Vec::new();
            for start in &spellings {
                for part in &parts {
                    let next = ((*name).to_owned(), part.clone());
                    longer.push(start.iter().cloned().chain([next]).collect::<Vec<_>>());
                }
            }
            longer.truncate(MAX_SPELLINGS);
            spellings = longer;
        }
        let Self { target, strength, .. } = *self;
        spellings.into_iter().map(|key| KeyedLock { target, key, strength }).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;
    use crate::{Level, Workload};

    const LOCK: &str = "V[*: lock at {1 = $e}]";
    const COUNT: &str = "R[*: seat{event} with {event = $e}]";
    const INSERT: &str = "A[*: seat sets {event = $e}]";
    const CHECK: &str = "K[*: event{} at {id = $e}]";

    fn counts_twice_beside(lock: &str, writer: &str) -> String {
        lowest(&format!("Count: {lock} {COUNT} {COUNT} Write: {writer}"))
    }

    #[test]
    fn a_lock_before_the_count_makes_a_quota_safe() {
        assert_eq!(lowest(&format!("T: {LOCK} {COUNT} {INSERT}")), "RC");
        assert_eq!(lowest(&format!("T: {COUNT} {LOCK} {INSERT}")), "SSI");
        assert_eq!(lowest(&format!("T: ({LOCK} {COUNT}) {INSERT}")), "SSI");
    }

    #[test]
    fn above_read_committed_the_lock_comes_too_late() {
        let workload = Workload::parse(&format!("T: {LOCK} {COUNT} {INSERT}")).unwrap();
        assert!(workload.check(&[Level::RepeatableRead]).is_some());
    }

    /// The update of the points needs a snapshot, and the lock then protects the count no longer.
    #[test]
    fn a_function_that_is_raised_is_tested_again() {
        let points = "R[M: member{points}] W[M: member{points}]";
        assert_eq!(lowest(&format!("T: {LOCK} {COUNT} {INSERT} {points}")), "SSI");
    }

    #[test]
    fn the_writer_may_take_its_lock_after_its_write() {
        assert_eq!(counts_twice_beside(LOCK, &format!("{INSERT} {LOCK}")), "RC RC");
        assert_eq!(counts_twice_beside(LOCK, INSERT), "SI RC");
    }

    #[test]
    fn both_keys_must_follow_from_the_group_in_the_same_way() {
        for lock in
            ["V[*: lock at {1 = $other}]", "V[*: hashed at {1 = $e}]", "V[*: lock at {1 = 7}]"]
        {
            assert_eq!(counts_twice_beside(LOCK, &format!("{lock} {INSERT}")), "SI RC", "{lock}");
        }
        let constant = "V[*: lock at {1 = 7}]";
        assert_eq!(counts_twice_beside(constant, &format!("{constant} A[*: seat]")), "RC RC");
    }

    #[test]
    fn two_shared_locks_do_not_conflict() {
        let shared = "V[*: lock at {1 = $e} for share]";
        assert_eq!(counts_twice_beside(shared, &format!("{LOCK} {INSERT}")), "RC RC");
        assert_eq!(counts_twice_beside(shared, &format!("{shared} {INSERT}")), "SI RC");
    }

    #[test]
    fn the_check_of_a_foreign_key_waits_only_for_the_strongest_lock() {
        let insert = format!("({INSERT} {CHECK})");
        assert_eq!(counts_twice_beside("L[E: event{} at {id = $e} for update]", &insert), "RC RC");
        assert_eq!(counts_twice_beside("L[E: event{} at {id = $e}]", &insert), "SI RC");
    }

    #[test]
    fn a_child_that_is_updated_or_deleted_locks_no_parent() {
        let lock = "L[E: event{} at {id = $e} for update]";
        let upsert = format!("(P[X: seat{{}}{{event}} sets {{event = $e}}] {CHECK})");
        assert_eq!(counts_twice_beside(lock, &upsert), "SI RC");
        assert_eq!(counts_twice_beside(lock, "D[X: seat{event} with {event = $e}]"), "SI RC");
    }

    #[test]
    fn a_row_lock_counts_only_if_it_has_found_its_row() {
        assert_eq!(lowest(&format!("T: L[E: event{{}} at {{id = $e}}] {COUNT} {INSERT}")), "RC");
        assert_eq!(lowest(&format!("T: L?[E: event{{}} at {{id = $e}}] {COUNT} {INSERT}")), "SSI");
    }

    #[test]
    fn a_row_that_is_locked_by_one_key_is_locked_by_all() {
        let by_code = "L[E: event{} by {code} at {code = $c} returns {id = $e} for update]";
        assert_eq!(counts_twice_beside(by_code, &format!("({INSERT} {CHECK})")), "RC RC");
    }

    #[test]
    fn a_row_that_moves_needs_the_locks_of_both_groups() {
        let update = "U[X: seat{event}{event} with {event = $e} sets {event = $to}]";
        let both = format!("{LOCK} V[*: lock at {{1 = $to}}] {update}");
        assert_eq!(counts_twice_beside(LOCK, &format!("{LOCK} {update}")), "SI RC");
        assert_eq!(counts_twice_beside(LOCK, &both), "RC RC");
    }

    #[test]
    fn a_writer_can_learn_the_group_from_a_column_that_never_changes() {
        let cancel = format!("R[X: seat{{event}} returns {{event = $e}}] {LOCK} D[X: seat{{}}]");
        assert!(counts_twice_beside(LOCK, &cancel).starts_with("RC"));
        let mover = format!(
            "Move: {LOCK} U[X: seat{{event}}{{event}} with {{event = $e}} sets {{event = $e}}]"
        );
        assert!(counts_twice_beside(LOCK, &format!("{cancel} {mover}")).starts_with("SI"));
    }

    #[test]
    fn a_lock_in_a_loop_or_a_branch_protects_only_what_is_beside_it() {
        assert_eq!(counts_twice_beside(LOCK, &format!("repeat {{ {LOCK} {INSERT} }}")), "RC RC");
        assert_eq!(counts_twice_beside(LOCK, &format!("repeat {{ {LOCK} }} {INSERT}")), "SI RC");
        assert_eq!(
            counts_twice_beside(LOCK, &format!("either {{ {LOCK} }} or {{ }} {INSERT}")),
            "SI RC"
        );
    }

    #[test]
    fn every_writer_waits_for_a_lock_on_its_table() {
        assert_eq!(counts_twice_beside("T[*: seat for share]", "A[*: seat]"), "RC RC");
        assert_eq!(counts_twice_beside("T[*: event]", "A[*: seat]"), "SI RC");
    }

    /// Post reads that the period is open; Close sums, closes and commits; Post locks and inserts.
    #[test]
    fn a_protected_read_can_still_end_a_cycle() {
        let close = format!("Close: {LOCK} {COUNT} W[E: event{{closed}}]");
        let post = format!("Post: R[E: event{{closed}}] {LOCK} {INSERT}");
        assert_eq!(lowest(&format!("{close} {post}")), "SSI SSI");
    }
}
