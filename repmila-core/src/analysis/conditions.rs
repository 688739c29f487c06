//! The paper's eight conditions for a split schedule.
//!
//! The split transaction (τ1) pauses after its `stale` read (o1). The `first` other transaction
//! (τ2) overwrites that row, any number of middle ones follow, and the `last` (τn) conflicts with
//! the split transaction's `closing` access (p1).

use super::access::{Access, Path, Timing};
use super::effect::Certain;
use super::index::Role;
use crate::{DependencyKind, Level};

/// What the split transaction is sure to do to one of the two rows on the cycle.
#[derive(Clone, Copy, Default)]
pub(super) struct RowView {
    certain: Certain,
    /// The part that keeps a concurrent write of the row from committing beside it.
    held: Certain,
}

#[derive(Clone, Copy)]
pub(super) struct Split<'a> {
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
pub(super) struct Closure {
    pub kind: DependencyKind,
    pub blind: Option<Blind>,
}

/// Which end of the closing dependency SERIALIZABLE does not track.
#[derive(Clone, Copy)]
pub(super) enum Blind {
    Last,
    Closing,
    /// Neither end: the last transaction frees a unique key, and the split one takes it.
    FreedKey,
}

impl<'a> Split<'a> {
    pub fn new(
        path: &'a Path<'a>,
        level: Level,
        stale: usize,
        closing: usize,
        one_row: bool,
    ) -> Self {
        let view = |steps: &[usize]| {
            let mut view = RowView::default();
            let accesses =
                steps.iter().flat_map(|step| path.certain_on_row(*step, [stale, closing]));
            for access in accesses {
                view.certain |= access.certain;
                let held = match level {
                    Level::ReadCommitted => {
                        let stale = &path.accesses[stale];
                        access.statement < stale.statement || std::ptr::eq(access, stale)
                    }
                    _ => access.first_committer_wins,
                };
                if held && access.holds_row() {
                    view.held |= access.certain;
                }
            }
            view
        };
        let (stale_row, closing_row) = match one_row {
            true => (view(&[stale, closing]), view(&[stale, closing])),
            false => (view(&[stale]), view(&[closing])),
        };
        Self { path, level, stale, closing, one_row, stale_row, closing_row }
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
        self.stale_access().effect.read_then_written(&first.effect)
    }

    fn condition_5_closes_cycle(&self, last: &Role) -> Option<Closure> {
        let (stale, closing) = (self.stale_access(), self.closing_access());
        let by = |kind, blind| Some(Closure { kind, blind });
        let blind = (closing.ignores_snapshot && !closing.accepted).then_some(Blind::Closing);
        if self.level == Level::ReadCommitted {
            let looks_later = match closing.timing {
                Timing::Snapshot => false,
                Timing::Late => self.closing != self.stale || closing.row.is_none(),
                Timing::Twice => true,
            };
            let after_split = closing.statement > stale.statement
                || closing.statement == stale.statement && looks_later;
            match last.effect.dependency(&closing.effect) {
                Some(DependencyKind::ReadWrite) | None => {}
                Some(kind) if after_split => return by(kind, None),
                Some(_) => {}
            }
        } else if last.effect.frees_key_for(&closing.effect) {
            let unnoticed =
                last.frees_unread_key && closing.takes_unchecked_key && !closing.accepted;
            return by(DependencyKind::WriteWrite, blind.or(unnoticed.then_some(Blind::FreedKey)));
        } else if closing.ignores_snapshot && closing.caught {
            // A statement fails on one check, while it holds the rows that it has changed so far. So
            // all that the failure shows is of one moment.
            let same_failure = stale.caught && stale.statement == closing.statement;
            if !same_failure && last.effect.written_then_read(&closing.effect) {
                return by(DependencyKind::WriteRead, blind);
            }
        } else if closing.ignores_snapshot && closing.missed {
            // A cascade fails on children that are new since the snapshot, but not on lost ones.
            if last.effect.removes || last.effect.writes & closing.effect.reads != 0 {
                return by(DependencyKind::WriteRead, blind);
            }
        }
        match last.anti_depends && last.effect.read_then_written(&closing.effect) {
            true => by(DependencyKind::ReadWrite, last.untracked.then_some(Blind::Last)),
            false => None,
        }
    }

    /// Condition 6 fails, and SERIALIZABLE aborts the cycle, when both this and
    /// [`Split::condition_6_watches_last`] hold.
    pub fn condition_6_watches_first(&self, first: Level) -> bool {
        self.level == Level::Serializable
            && first == Level::Serializable
            && !self.stale_access().untracked
    }

    pub fn condition_6_watches_last(&self, last: Level, closure: Closure) -> bool {
        self.level == Level::Serializable && last == Level::Serializable && closure.blind.is_none()
    }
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

    /// A watched first transaction must not also read what the split one writes.
    pub fn condition_7_no_dependency_back(&self, first: &Certain) -> bool {
        self.certain.writes & first.tracked_reads == 0
    }

    /// A watched last transaction must not also write what the split one reads.
    pub fn condition_8_no_dependency_forward(&self, last: &Certain) -> bool {
        self.certain.tracked_reads & last.writes == 0
    }
}
