//! Whether an object exists, and which objects it needs in order to exist.

use super::entity::EntityId;
use super::{ColumnId, RelationId, RoutineOid};
use crate::sql::Name;

/// How certain it is that an object exists, or that a statement runs. `min` gives the certainty
/// that two things both hold.
///
/// An object is only possible when it was made or dropped under a condition that the replay cannot
/// work out. The analysis counts every conflict that a possible object would add, and relies on
/// nothing that it would rule out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Presence {
    Possible,
    Sure,
}

impl Presence {
    pub fn is_sure(self) -> bool {
        self == Self::Sure
    }
}

/// An object of the schema that other objects can depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Object {
    Relation(RelationId),
    Column(RelationId, ColumnId),
    Routine(RoutineOid),
    Entity(EntityId),
}

/// What an object depends on, as `pg_depend` records it. `DROP … CASCADE` of any of these drops the
/// object too.
#[derive(Clone, Debug, Default)]
pub struct Uses {
    /// Each object that is used, and how sure that is. For example, a call that could mean several
    /// overloads only possibly uses each of them.
    pub objects: Vec<(Object, Presence)>,
    /// The called functions that no migration defines.
    pub outside_calls: Vec<Name>,
}

impl Uses {
    pub(super) fn add(&mut self, object: Object, presence: Presence) {
        match self.objects.iter_mut().find(|(used, _)| *used == object) {
            Some((_, known)) => *known = presence.max(*known),
            None => self.objects.push((object, presence)),
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        for &(object, presence) in &other.objects {
            self.add(object, presence);
        }
        self.outside_calls.extend(other.outside_calls.iter().cloned());
    }

    pub(super) fn of(&self, object: Object) -> Option<Presence> {
        self.objects.iter().find(|(used, _)| *used == object).map(|(_, presence)| *presence)
    }
}
