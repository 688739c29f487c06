//! What an access does to a row, as bits, and when two accesses conflict.

use std::ops::BitOrAssign;

use crate::DependencyKind;

/// A set of columns of one table.
pub(crate) type Bits = u128;

/// A union of effects conflicts with another effect exactly when one of its members does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Effect {
    pub reads: Bits,
    pub writes: Bits,
    /// It can observe that the row exists.
    pub sees: bool,
    /// It can observe that the row is absent.
    pub misses: bool,
    pub creates: bool,
    /// It can create the row under a key that another row has had.
    pub reuses: bool,
    pub removes: bool,
    /// It can leave a key free for another row.
    pub frees: bool,
}

impl Effect {
    pub fn read_then_written(&self, later: &Self) -> bool {
        self.reads & later.writes != 0 || self.sees && later.removes || self.misses && later.creates
    }

    pub fn written_then_read(&self, later: &Self) -> bool {
        self.writes & later.reads != 0 || self.creates && later.sees || self.removes && later.misses
    }

    pub fn frees_key_for(&self, later: &Self) -> bool {
        self.frees && later.reuses
    }

    /// The dependency that arises when `later` follows this effect on the same row.
    pub fn dependency(&self, later: &Self) -> Option<DependencyKind> {
        if self.written_then_read(later) {
            Some(DependencyKind::WriteRead)
        } else if self.writes & later.writes != 0 || self.frees_key_for(later) {
            Some(DependencyKind::WriteWrite)
        } else {
            self.read_then_written(later).then_some(DependencyKind::ReadWrite)
        }
    }

    pub fn conflicts(&self, other: &Self) -> bool {
        self.dependency(other).is_some() || other.dependency(self).is_some()
    }
}

impl BitOrAssign for Effect {
    fn bitor_assign(&mut self, other: Self) {
        self.reads |= other.reads;
        self.writes |= other.writes;
        self.sees |= other.sees;
        self.misses |= other.misses;
        self.creates |= other.creates;
        self.reuses |= other.reuses;
        self.frees |= other.frees;
        self.removes |= other.removes;
    }
}

/// What a transaction is sure to do to one row. Only this can rule a cycle out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Certain {
    pub reads: Bits,
    pub writes: Bits,
    /// The reads that SERIALIZABLE is sure to record against this very row.
    pub tracked_reads: Bits,
    /// The columns read under a lock.
    pub locked_reads: Bits,
    pub changes: bool,
    /// It contends for the whole row, as PostgreSQL does. In the paper's model, updates contend by column.
    pub whole_row: bool,
}

impl BitOrAssign for Certain {
    fn bitor_assign(&mut self, other: Self) {
        self.reads |= other.reads;
        self.writes |= other.writes;
        self.tracked_reads |= other.tracked_reads;
        self.locked_reads |= other.locked_reads;
        self.changes |= other.changes;
        self.whole_row |= other.whole_row;
    }
}
