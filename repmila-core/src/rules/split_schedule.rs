//! **The split schedule.** The paper's test: if any execution is not serializable, one of this shape is not.
//!
//! One transaction, the *split* one (τ1 in the paper), pauses after a *stale* read (o1). Others then run
//! whole, one after another. The *first* (τ2) overwrites that read, each *middle* one conflicts with the
//! one before, and the *last* (τn) conflicts with the split transaction's *closing* access (p1). The split
//! transaction then finishes. The first and the last can be the same.
//!
//! The levels allow such a schedule exactly when all of these hold. "On the same row" means that the cycle
//! forces the two rows to be one.
//!
//! 1. No middle transaction conflicts with the split one on the same row. If one did, there would be a
//!    shorter cycle, which is tested by itself.
//! 2. Neither the first nor the last transaction writes what the split one has written, on the same row,
//!    before its pause. It would have to wait.
//! 3. If the split transaction is above READ COMMITTED, the same holds for what it writes after its pause.
//!    It would fail, since the first committer wins.
//! 4. The first transaction overwrites the stale read.
//! 5. The closing access overwrites a read of the last transaction. Or else the split transaction is at
//!    READ COMMITTED and the closing access comes after the pause, so that it sees the last one's writes.
//! 6. The split, the first and the last transaction are not all SERIALIZABLE.
//! 7. If the split and the first transaction are SERIALIZABLE, the first reads nothing that the split one
//!    writes on the same row. PostgreSQL would see a cycle of those two, and abort one.
//! 8. If the split and the last transaction are SERIALIZABLE, the last writes nothing that the split one
//!    reads on the same row, for the same reason.
//!
//! Conditions 4 and 5 form the cycle, so they go by all that an access may do. The others rule it out, so
//! they go by what is certain. The other rules narrow 4 and 5 by what is known of values and locks, widen
//! condition 5, and suspend 6 to 8 at a blind spot.

use super::{
    cascades, caught_errors, constants, excluding_locks, freed_keys, random_keys, scanned_groups,
    version_columns, waits,
};
use crate::access::{Access, Certain, Change, Group, Image, Path, Role, View};
use crate::{DependencyKind, Level};

/// What the split transaction is sure to do to one of the two rows on the cycle.
#[derive(Clone, Copy, Default)]
pub(crate) struct RowView {
    certain: Certain,
    /// The part that keeps a concurrent write of the row from committing beside it.
    held: Certain,
}

/// A transaction that is paused, with the two accesses by which a cycle leaves it and comes back.
#[derive(Clone, Copy)]
pub(crate) struct Split<'a> {
    pub path: &'a Path<'a>,
    pub level: Level,
    pub stale: usize,
    pub closing: usize,
    /// Whether the cycle ends on the row that it starts on.
    pub one_row: bool,
    pub stale_row: RowView,
    pub closing_row: RowView,
}

/// How the last transaction comes before the split one.
#[derive(Clone, Copy)]
pub(crate) struct Closure {
    pub kind: DependencyKind,
    pub blind: Option<Blind>,
}

/// Which end of the closing dependency SERIALIZABLE does not track.
#[derive(Clone, Copy)]
pub(crate) enum Blind {
    Last,
    Closing,
    /// Neither end: the last transaction frees a unique key, and the split one takes it.
    FreedKey,
}

/// Whether a cycle ends on the row that it starts on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rows {
    One,
    Two,
}

/// The positions in a path of the stale read and of the closing access.
#[derive(Clone, Copy)]
pub(crate) struct Ends {
    pub stale: usize,
    pub closing: usize,
}

impl<'a> Split<'a> {
    pub fn new(
        path: &'a Path<'a>,
        level: Level,
        Ends { stale, closing }: Ends,
        rows: Rows,
    ) -> Self {
        let unknown = RowView::default();
        let one_row = rows == Rows::One;
        let mut split =
            Self { path, level, stale, closing, one_row, stale_row: unknown, closing_row: unknown };
        if one_row {
            split.stale_row = split.view_of_row(&[stale, closing]);
            split.closing_row = split.stale_row;
        } else {
            split.stale_row = split.view_of_row(&[stale]);
            split.closing_row = split.view_of_row(&[closing]);
        }
        split
    }

    /// What the split transaction is sure to do to the row that the accesses at `positions` are on.
    fn view_of_row(&self, positions: &[usize]) -> RowView {
        let mut view = RowView::default();
        for position in positions {
            for access in
                self.path.certain_on_row(*position, [self.stale, self.closing], self.level)
            {
                view.certain |= access.certain;
                if self.keeps_writers_from_committing(access) {
                    view.held |= access.certain;
                }
            }
        }
        view
    }

    /// Whether `access` rules out that another transaction writes its row during the pause.
    ///
    /// At READ COMMITTED, the access must have taken its row before the pause (condition 2). Above that level
    /// a later access counts too, because such a write would make it fail (condition 3). At every level, an
    /// access that holds its row keeps what it has read itself.
    fn keeps_writers_from_committing(&self, access: &Access) -> bool {
        let stale = self.stale_access();
        let counts = match self.level {
            Level::ReadCommitted => access.statement < stale.statement,
            _ => access.first_committer_wins,
        };
        access.holds_row() && (counts || std::ptr::eq(access, stale))
    }

    pub fn stale_access(&self) -> &Access {
        &self.path.accesses[self.stale]
    }

    pub fn closing_access(&self) -> &Access {
        &self.path.accesses[self.closing]
    }

    pub fn admits_first(&self, first: &Role) -> bool {
        self.condition_4_starts_with_anti_dependency(first)
            && self.stale_row.conditions_2_and_3_first_can_write(&first.certain)
    }

    pub fn admits_last(&self, last: &Role) -> Option<Closure> {
        let closure = self.condition_5_closes_cycle(last)?;
        // The row that gave up a key need not be the row that takes it.
        let by_key = closure.kind == DependencyKind::WriteWrite
            && last.effect.frees_key_for(&self.closing_access().effect);
        (by_key || self.closing_row.conditions_2_and_3_last_can_write(last)).then_some(closure)
    }

    fn condition_4_starts_with_anti_dependency(&self, first: &Role) -> bool {
        let stale = self.stale_access();
        stale.effect.read_then_written(&first.effect)
            && !cannot_commit_first(stale, &first.change, self.level)
            && !version_columns::keeps_out(&stale.protection, first)
    }

    fn condition_5_closes_cycle(&self, last: &Role) -> Option<Closure> {
        let after_last = match self.level {
            Level::ReadCommitted => self.sees_last_with_new_snapshot(last),
            _ => self.sees_last_past_snapshot(last),
        };
        if after_last.is_some() {
            return after_last;
        }
        let closing = self.closing_access();
        let overwrites_read = last.can_be_overwritten
            && last.effect.read_then_written(&closing.effect)
            && !closing.change.on_both_sides(|image| cannot_be_missed(image, &last.group));
        let blind = if last.is_tracked { None } else { Some(Blind::Last) };
        overwrites_read.then_some(Closure { kind: DependencyKind::ReadWrite, blind })
    }

    /// How the closing access, at READ COMMITTED, reads or overwrites what `last` has written.
    fn sees_last_with_new_snapshot(&self, last: &Role) -> Option<Closure> {
        let closing = self.closing_access();
        let mut kind = last.effect.dependency(&closing.effect)?;
        if constants::stays_outside(&last.change, &closing.group) {
            // A row of any group can free the key that the closing access takes.
            if !last.effect.frees_key_for(&closing.effect) {
                return None;
            }
            kind = DependencyKind::WriteWrite;
        }
        let sees_it = kind != DependencyKind::ReadWrite
            && waits::looks_after(self.path, self.stale, self.closing);
        sees_it.then_some(Closure { kind, blind: None })
    }

    /// How the closing access depends on what `last` has written, although its snapshot is older.
    fn sees_last_past_snapshot(&self, last: &Role) -> Option<Closure> {
        let closing = self.closing_access();
        let mut blind = None;
        if closing.view != View::Snapshot && !closing.accepted {
            blind = Some(Blind::Closing);
        }
        if last.effect.frees_key_for(&closing.effect) {
            if blind.is_none() && freed_keys::goes_unnoticed(last, closing) {
                blind = Some(Blind::FreedKey);
            }
            return Some(Closure { kind: DependencyKind::WriteWrite, blind });
        }
        let sees_it = match closing.view {
            View::Snapshot | View::LatestKey => false,
            View::LatestChildren => cascades::sees_past_snapshot(closing, last),
            View::FailedCheck => {
                caught_errors::sees_past_snapshot(self.stale_access(), closing, &last.effect)
            }
        };
        sees_it.then_some(Closure { kind: DependencyKind::WriteRead, blind })
    }

    /// Whether SERIALIZABLE tracks the dependency from the split transaction to a first one at that level.
    /// If it also tracks the one from the last, it aborts the cycle.
    pub fn condition_6_tracks_first(&self) -> bool {
        self.level == Level::Serializable && self.stale_access().is_tracked
    }

    /// Whether SERIALIZABLE tracks the dependency from a last transaction at that level to the split one.
    pub fn condition_6_tracks_last(&self, closure: Closure) -> bool {
        self.level == Level::Serializable && closure.blind.is_none()
    }

    /// A last transaction that SERIALIZABLE tracks must not also write what the split one reads.
    pub fn condition_8_no_dependency_forward(&self, last: &Role, closure: Closure) -> bool {
        let by_group = closure.kind == DependencyKind::ReadWrite
            && scanned_groups::have_missed_each_other(self.closing_access(), &last.group);
        !by_group && self.closing_row.certain.tracked_reads & last.certain.writes == 0
    }
}

/// Whether a read of the group gives the same answer whether it comes before this row is written or after.
fn cannot_be_missed(image: &Image, group: &Group) -> bool {
    constants::is_outside(image, group) || random_keys::is_private(image, group)
}

/// Whether a write either leaves the answer of `read` as it is, or has to wait until the reader has committed.
pub(crate) fn cannot_commit_first(read: &Access, change: &Change, level: Level) -> bool {
    change.on_both_sides(|image| {
        let waits =
            level == Level::ReadCommitted && excluding_locks::makes_wait(&read.protection, image);
        waits
            || read.protection.has_table_lock_before_snapshot
            || cannot_be_missed(image, &read.group)
    })
}

impl RowView {
    pub fn is_held(&self) -> bool {
        self.held.changes || self.held.whole_row
    }

    /// A middle transaction that conflicts with the split one would make a shorter cycle.
    pub fn condition_1_no_shortcut(&self, middle: &Certain) -> bool {
        self.certain.writes & (middle.reads | middle.writes) == 0
            && self.certain.reads & middle.writes == 0
    }

    /// Whether the first transaction can commit its writes while the split one is open. The two
    /// conditions differ only in what is `held`.
    pub fn conditions_2_and_3_first_can_write(&self, first: &Certain) -> bool {
        let held = &self.held;
        // `whole_row` without `changes` is a lock, and a lock in the other transaction is no write.
        let by_row = self.is_held() && first.changes && (held.whole_row || first.whole_row);
        !by_row && held.writes & first.writes == 0
    }

    /// The last transaction may write after the split one has committed. Its other writes
    /// therefore count only where they would make a dependency, and with it a shorter cycle.
    fn conditions_2_and_3_last_can_write(&self, last: &Role) -> bool {
        self.conditions_2_and_3_first_can_write(&last.own)
            && (self.held.writes | self.held.locked_reads) & last.certain.writes == 0
    }

    /// A first transaction that SERIALIZABLE tracks must not also read what the split one writes.
    pub fn condition_7_no_dependency_back(&self, first: &Certain) -> bool {
        self.certain.writes & first.tracked_reads == 0
    }
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    /// The second write would wait for the first call, which holds the row from before its read.
    #[test]
    fn condition_2_a_row_that_is_written_first_cannot_go_stale() {
        assert_eq!(lowest("T: W[X: t{a}] R[X: t{a}] W[X: t{a}]"), "RC");
    }

    /// With one snapshot, the second of two writers fails.
    #[test]
    fn condition_3_the_first_committer_wins() {
        assert_eq!(lowest("T: R[X: t{a}] W[X: t{a}]"), "SI");
    }

    /// Nothing writes the column that is read.
    #[test]
    fn condition_4_a_cycle_starts_with_an_overwritten_read() {
        assert_eq!(lowest("T: R[X: t{a}] W[Y: t{b}]"), "RC");
    }

    /// Only at READ COMMITTED can the second read see what the first did not.
    #[test]
    fn condition_5_a_later_read_closes_a_cycle_only_with_a_new_snapshot() {
        assert_eq!(lowest("Sum: R[X: t{a}] R[Y: t{a}] Move: W[X: t{a}] W[Y: t{a}]"), "SI RC");
    }

    /// Each call overwrites what the other has read, so both must be SERIALIZABLE.
    #[test]
    fn condition_6_write_skew_needs_serializable_at_both_ends() {
        assert_eq!(lowest("A: R[X: t{a}] W[Y: u{b}] B: R[Y: u{b}] W[X: t{a}]"), "SSI SSI");
    }
}
