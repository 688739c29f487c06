//! Holds the relations of a schema, and finds some of them without a walk over all.
//!
//! A lookup gives *candidates*, which the caller still has to test. It leaves out no relation that would
//! pass, since every relation that has been changed is a candidate for every lookup until it is filed again.

use std::collections::{BTreeSet, HashMap};
use std::ops::{Index, IndexMut};
use std::slice;

use super::{Relation, RelationId};

#[derive(Clone, Debug, Default)]
pub(super) struct Relations {
    /// Dropped relations stay, with no name, so that ids do not shift.
    all: Vec<Relation>,
    /// The relations that may have changed since they were filed.
    unfiled: BTreeSet<RelationId>,
    by_name: HashMap<String, BTreeSet<RelationId>>,
    by_parent: HashMap<RelationId, BTreeSet<RelationId>>,
    by_target: HashMap<RelationId, BTreeSet<RelationId>>,
}

impl Relations {
    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn push(&mut self, relation: Relation) {
        self.unfiled.insert(RelationId(self.all.len()));
        self.all.push(relation);
    }

    pub fn iter(&self) -> slice::Iter<'_, Relation> {
        self.all.iter()
    }

    pub fn iter_mut(&mut self) -> slice::IterMut<'_, Relation> {
        self.unfiled.extend((0..self.all.len()).map(RelationId));
        self.all.iter_mut()
    }

    /// Enters the changed relations into the lookups. That only makes the lookups fast again.
    pub fn file_changes(&mut self) {
        for id in std::mem::take(&mut self.unfiled) {
            let relation = &self.all[id.0];
            let own_names = relation.name.all().map(|name| &name.name);
            let of_indexes = relation.indexes.iter().map(|index| &index.name);
            let of_constraints = relation.constraints().map(|(name, _)| name);
            for name in own_names.chain(of_indexes).chain(of_constraints) {
                self.by_name.entry(name.clone()).or_default().insert(id);
            }
            for parent in &relation.parents {
                self.by_parent.entry(*parent).or_default().insert(id);
            }
            for key in relation.declared_keys() {
                self.by_target.entry(key.target).or_default().insert(id);
            }
        }
    }

    /// The candidates for ever having had this name, or for having an index or a constraint of this name.
    pub fn maybe_named(&self, name: &str) -> BTreeSet<RelationId> {
        self.with_unfiled(self.by_name.get(name))
    }

    /// The candidates for inheriting from `parent`, or for being its partition.
    pub fn maybe_children_of(&self, parent: RelationId) -> BTreeSet<RelationId> {
        self.with_unfiled(self.by_parent.get(&parent))
    }

    /// The candidates for having a foreign key that points at `target`.
    pub fn maybe_referring_to(&self, target: RelationId) -> BTreeSet<RelationId> {
        self.with_unfiled(self.by_target.get(&target))
    }

    fn with_unfiled(&self, filed: Option<&BTreeSet<RelationId>>) -> BTreeSet<RelationId> {
        let mut candidates = filed.cloned().unwrap_or_default();
        candidates.extend(&self.unfiled);
        candidates
    }
}

impl Index<RelationId> for Relations {
    type Output = Relation;

    fn index(&self, id: RelationId) -> &Relation {
        &self.all[id.0]
    }
}

impl IndexMut<RelationId> for Relations {
    fn index_mut(&mut self, id: RelationId) -> &mut Relation {
        self.unfiled.insert(id);
        &mut self.all[id.0]
    }
}
