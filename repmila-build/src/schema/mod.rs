//! The database schema, as the migrations leave it.
//!
//! `load` reads the files, `replay` follows their control flow, and `edit` applies each definition.
//! The other modules hold the result and answer questions about it.
//!
//! A *relation* is a table or a view. Where the replay cannot tell whether a statement runs, what
//! the statement makes or drops becomes *possible*: see [`Presence`].

mod dependency;
mod edit;
mod entity;
mod facts;
mod fresh;
mod gaps;
mod hashing;
mod index_sql;
mod load;
mod premises;
mod problems;
mod relation;
mod relations;
mod replay;
mod sample;
mod shape;
mod spelling;
mod statement_tables;
mod timeline;
mod types;
mod values;

use std::collections::BTreeSet;

pub use dependency::{Object, Presence, Uses};
pub use facts::Fact;
pub use hashing::Hashing;
pub use index_sql::IndexItem;
pub use load::load;
pub use problems::UNKNOWN_NAME;
pub use relation::*;
pub use sample::PlainType;
pub use timeline::{Epoch, Timeline};
pub use types::Comparison;
pub use values::Family;

use crate::base::Problem;
use crate::sql::{IndexKind, Name, RoutineDefinition};
use entity::Entity;
use problems::Missing;
use relations::Relations;
use types::BaseType;

#[derive(Clone, Debug, Default)]
pub struct Schema {
    relations: Relations,
    entities: Vec<Entity>,
    pub routines: Vec<Routine>,
    /// The functions that operators, casts and domains call. A statement can run them without
    /// naming them.
    pub ambient: Vec<Name>,
    /// A migration has changed the search path that new connections start with.
    pub path_is_unusual: bool,
    /// A column, a variable or a result may be a `char(n)`.
    pub may_have_padded_text: bool,
    /// What the renamed values of enums were called. Views, defaults and functions may still spell them so.
    former_labels: Vec<String>,
    /// The sequences that have been given the option CYCLE, whose values are therefore not fresh.
    cycling: Vec<Object>,
    /// The number of definitions that have been applied.
    epoch: Epoch,
}

/// A position in the routines of a finished schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RoutineId(usize);

/// Names a routine through renames and replacements, as its OID does in PostgreSQL. It is the epoch
/// at which the routine was created. Where a migration may or may not have replaced a routine, both
/// definitions have this one OID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RoutineOid(Epoch);

/// A function, procedure or aggregate that a migration defines.
#[derive(Clone, Debug)]
pub struct Routine {
    pub id: RoutineOid,
    pub presence: Presence,
    /// The routine's earlier names, which triggers and views that were defined before a rename
    /// still use.
    pub former_names: Vec<String>,
    /// When the routine was last defined.
    pub epoch: Epoch,
    pub definition: RoutineDefinition,
    /// The type of each argument, and whether it is an array of that type.
    signature: Vec<(BaseType, bool)>,
    pub uses: Uses,
}

impl std::ops::Index<RelationId> for Schema {
    type Output = Relation;

    fn index(&self, id: RelationId) -> &Relation {
        &self.relations[id]
    }
}

impl std::ops::Index<RoutineId> for Schema {
    type Output = Routine;

    fn index(&self, id: RoutineId) -> &Routine {
        &self.routines[id.0]
    }
}

impl std::ops::IndexMut<RelationId> for Schema {
    fn index_mut(&mut self, id: RelationId) -> &mut Relation {
        &mut self.relations[id]
    }
}

impl Schema {
    /// The relations that have not been dropped.
    pub fn ids(&self) -> impl Iterator<Item = RelationId> {
        (0..self.relations.len()).map(RelationId).filter(|id| self.is_live(*id))
    }

    fn is_live(&self, id: RelationId) -> bool {
        self[id].name.now().is_some()
    }

    /// The relation that had this name at `epoch`. A name without a schema means the only relation
    /// of that name, if there is just one. Otherwise it is looked for along `path`, and then in
    /// `public`.
    pub fn find(&self, name: &Name, path: &[String], epoch: Epoch) -> Option<RelationId> {
        let mut namesakes = Vec::new();
        for id in self.relations.maybe_named(&name.name) {
            if let Some(own) = self[id].name.at(epoch).filter(|own| own.name == name.name) {
                namesakes.push((id, own.schema.as_deref()));
            }
        }
        let within = |schema: &str| {
            namesakes.iter().find(|(_, own)| *own == Some(schema)).map(|(id, _)| *id)
        };
        match (&name.schema, namesakes.as_slice()) {
            (Some(schema), _) => within(schema),
            (None, [(only, _)]) => Some(*only),
            (None, _) => path.iter().find_map(|schema| within(schema)).or_else(|| within("public")),
        }
    }

    /// Whether the search path decides which table an unqualified name means.
    pub fn is_ambiguous(&self, name: &Name, epoch: Epoch) -> bool {
        let same =
            |id: &RelationId| self[*id].name.at(epoch).is_some_and(|found| found.name == name.name);
        name.schema.is_none()
            && self.relations.maybe_named(&name.name).into_iter().filter(same).count() > 1
    }

    pub fn unknown_table(&self, name: &Name) -> Problem {
        self.missing_table(name).into()
    }

    fn missing_table(&self, name: &Name) -> Missing {
        let known = self.ids().map(|id| self[id].current_name().to_string()).collect();
        Missing::Table { name: name.clone(), known }
    }

    /// Every overload that a call of `name` could mean.
    pub fn routines_named(&self, name: &Name) -> Vec<RoutineId> {
        let means = |routine: &Routine| {
            let own = &routine.definition.name;
            own.name == name.name && (name.schema.is_none() || name.schema == own.schema)
                || routine.former_names.contains(&name.name)
        };
        (0..self.routines.len()).map(RoutineId).filter(|id| means(&self[*id])).collect()
    }

    pub fn routine(&self, id: RoutineOid) -> Option<&Routine> {
        self.routines.iter().find(|routine| routine.id == id)
    }

    /// The tables that this one inherits from or is a partition of, at any distance.
    pub fn ancestors(&self, id: RelationId) -> Vec<RelationId> {
        let mut ancestors = self[id].parents.clone();
        let mut done = 0;
        while let Some(&ancestor) = ancestors.get(done) {
            for parent in &self[ancestor].parents {
                if !ancestors.contains(parent) {
                    ancestors.push(*parent);
                }
            }
            done += 1;
        }
        ancestors
    }

    pub fn is_partition(&self, id: RelationId) -> bool {
        self[id].parents.iter().any(|parent| self[*parent].partition_key.is_some())
    }

    pub fn children(&self, parent: RelationId) -> impl Iterator<Item = RelationId> {
        let candidates = self.relations.maybe_children_of(parent).into_iter();
        candidates.filter(move |id| self.is_live(*id) && self[*id].parents.contains(&parent))
    }

    /// The tables that are connected to this one by inheritance or partitioning, and so share rows
    /// with it. Templates call them all by the name of the first.
    pub fn family(&self, id: RelationId) -> Vec<RelationId> {
        let mut family = vec![id];
        let mut done = 0;
        while let Some(member) = family.get(done).copied() {
            for relative in self[member].parents.iter().copied().chain(self.children(member)) {
                if !family.contains(&relative) {
                    family.push(relative);
                }
            }
            done += 1;
        }
        family.sort_by_key(|member| (!self[*member].parents.is_empty(), self[*member].name.now()));
        family
    }

    /// The table's name in templates.
    pub fn template_name(&self, id: RelationId) -> String {
        self[self.family(id)[0]].current_name().to_string()
    }

    /// The keys that identify a row which is reached through this table, with the primary key
    /// first. An inheritance child or a single partition has none, because its keys do not hold
    /// across the family.
    pub fn identities(&self, id: RelationId) -> Vec<Vec<String>> {
        let relation = &self[id];
        let family = self.family(id);
        if family.len() > 1 && (family[0] != id || relation.partition_key.is_none()) {
            return Vec::new();
        }
        let mut keys: Vec<_> = relation
            .indexes
            .iter()
            .filter(|index| !index.doubtful && index.key().is_some())
            .collect();
        keys.sort_by_key(|index| {
            (index.kind != IndexKind::Primary, relation.names(&index.formula.columns))
        });
        keys.iter()
            .filter_map(|index| index.key())
            .map(|key| relation.names(key).into_iter().collect())
            .collect()
    }

    /// Stops relying on each key of a partitioned table that some partition does not enforce.
    fn doubt_unfinished_keys(&mut self) {
        for id in self.ids().collect::<Vec<_>>() {
            for position in 0..self[id].indexes.len() {
                if !self.is_enforced_throughout(id, &self[id].indexes[position]) {
                    self[id].indexes[position].doubtful = true;
                }
            }
        }
    }

    fn is_enforced_throughout(&self, id: RelationId, index: &Index) -> bool {
        let has_the_key = |partition: &RelationId| {
            let table = &self[*partition];
            table.indexes.iter().any(|own| {
                own.key()
                    .is_some_and(|key| table.names(key) == self[id].names(&index.formula.columns))
                    && !own.doubtful
                    && self.is_enforced_throughout(*partition, own)
            })
        };
        index
            .unreached
            .iter()
            .filter(|own| self.children(id).any(|child| child == **own))
            .all(has_the_key)
    }

    /// The foreign keys that point at this table's family.
    pub fn references_to(&self, id: RelationId) -> Vec<(RelationId, &ForeignKey)> {
        let family = self.family(id);
        let mut candidates = BTreeSet::new();
        for member in &family {
            candidates.append(&mut self.relations.maybe_referring_to(*member));
        }
        let keys = candidates
            .into_iter()
            .filter(|child| self.is_live(*child))
            .flat_map(|child| self[child].foreign_keys.iter().map(move |key| (child, key)));
        keys.filter(|(_, key)| family.contains(&key.target)).collect()
    }
}
