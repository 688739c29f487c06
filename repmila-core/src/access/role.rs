//! An access as the conditions see it in a transaction that is not the split one.

use super::{Certain, Change, Effect, Group, Overwritten, Path};
use crate::Level;
use crate::template::ForeignKeyId;

/// Accesses with the same role can stand for one another in a cycle.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Role {
    pub effect: Effect,
    /// What the access itself is sure to do.
    pub own: Certain,
    /// What its transaction is sure to do to the row, given that the access happens.
    pub certain: Certain,
    /// What its transaction may do to the row.
    pub possible: Effect,
    /// Its transaction conflicts with something on another row too, so a cycle can leave this row.
    pub branches_off: bool,
    /// Another transaction can overwrite what this access has read.
    pub can_be_overwritten: bool,
    pub group: Group,
    pub change: Change,
    pub only_at_read_committed: bool,
    pub is_tracked: bool,
    pub frees_unread_key: bool,
    pub foreign_key: Option<ForeignKeyId>,
}

impl Role {
    /// `conflicting` are the accesses of `path` that conflict with something in the workload.
    pub fn of(path: &Path<'_>, position: usize, conflicting: &[usize]) -> Self {
        let access = &path.accesses[position];
        let mut role = Self {
            effect: access.effect,
            own: access.certain,
            certain: Certain::default(),
            possible: Effect::default(),
            branches_off: access.row.is_none(),
            can_be_overwritten: access.overwritten != Overwritten::Never,
            group: access.group.clone(),
            change: access.change.clone(),
            only_at_read_committed: access.only_at_read_committed,
            is_tracked: access.is_tracked,
            frees_unread_key: access.frees_unread_key,
            foreign_key: access.foreign_key,
        };
        // What is certain at READ COMMITTED is certain at every level.
        for other in path.certain_on_row(position, [position; 2], Level::ReadCommitted) {
            role.certain |= other.certain;
        }
        for &other in conflicting {
            if !path.same_row(position, other) {
                role.branches_off = role.branches_off || path.compatible(position, other);
            } else if path.compatible(position, other) {
                role.possible |= path.accesses[other].effect;
            }
        }
        role
    }
}
