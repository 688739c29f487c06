//! RENAME TO and SET SCHEMA, for every kind of object.

use super::names::{Holder, surest};
use super::{Claim, Condition, Edited, Editor, IfMissing, IfTaken, Stop};
use crate::schema::entity::{EntityId, EntityKind, Namespace};
use crate::schema::problems::UnsureChange;
use crate::schema::{Object, Presence, RelationId, RoutineOid};
use crate::sql::{Class, Dependents, Name, NewName, ObjectName};

fn renamed(old: &Name, to: &NewName) -> Name {
    match to {
        NewName::Name(name) => Name { schema: old.schema.clone(), name: name.clone() },
        NewName::Schema(schema) => Name { schema: Some(schema.clone()), name: old.name.clone() },
    }
}

impl Class {
    /// Where entities of this class are found, and the error when one is not.
    pub(super) fn namespace(&self) -> (Namespace, Condition) {
        match self {
            Self::Relation => (Namespace::Relations, Condition::UndefinedTable),
            Self::Index => (Namespace::Relations, Condition::UndefinedObject),
            Self::Type => (Namespace::Types, Condition::UndefinedObject),
            Self::Collation => (Namespace::Collations, Condition::UndefinedObject),
            Self::Extension => (Namespace::Extensions, Condition::UndefinedObject),
            Self::Schema => (Namespace::Schemas, Condition::UndefinedSchema),
            Self::Routine(_) => (Namespace::Relations, Condition::UndefinedFunction),
        }
    }
}

impl Editor<'_> {
    /// The relations, indexes and sequences that `name` means. If the search path has none and the
    /// statement must succeed, every schema is searched, since the connection may have a path of
    /// its own.
    pub(super) fn named_holders(
        &self,
        name: &Name,
        if_missing: IfMissing,
    ) -> Edited<Vec<(Holder, Presence)>> {
        let holders = self.visible_holders(name)?;
        if !holders.is_empty()
            || if_missing == IfMissing::Skip
            || !self.is_sure()
            || !self.handled.is_empty()
        {
            return Ok(holders);
        }
        let mut schemas: Vec<_> = self.schema.ids().map(|id| self.schema_of(id)).collect();
        schemas.sort();
        schemas.dedup();
        Ok(self.schema.holders_along(name, &schemas))
    }

    /// Ends a statement about an object that the schema lacks. A statement that the replay does not
    /// follow may have made the object, so this counts as a failure only if a handler expects one.
    pub(super) fn pass_over(&self, if_missing: IfMissing, condition: Condition) -> Edited {
        if if_missing == IfMissing::Fail && condition.is_caught_by(self.handled) {
            Err(Stop::Caught(condition))
        } else {
            Ok(())
        }
    }

    pub(super) fn rename(
        &mut self,
        object: &ObjectName,
        if_missing: IfMissing,
        to: &NewName,
    ) -> Edited {
        let name = &object.name;
        let (namespace, condition) = object.class.namespace();
        let change = UnsureChange::Rename(name.clone());
        match (&object.class, to) {
            (Class::Relation | Class::Index, _) => {
                let holders = self.named_holders(name, if_missing)?;
                let Some(presence) = surest(&holders) else {
                    return self.pass_over(if_missing, Condition::UndefinedTable);
                };
                self.rely_on(presence)?;
                holders
                    .into_iter()
                    .try_for_each(|(holder, _)| self.rename_holder(holder, &name.name, to))
            }
            (Class::Routine(_), _) => match self.find_routines(object).as_slice() {
                [] => self.pass_over(if_missing, condition),
                [(id, _)] => {
                    self.require_certainty(change)?;
                    self.rename_routine(*id, to)
                }
                _ => Err(super::undecided(change)),
            },
            (Class::Schema, NewName::Name(to)) => {
                self.require_certainty(change)?;
                self.rename_schema(&name.name, to)
            }
            _ => match self.schema.find_entity(namespace, name, self.path) {
                Some(id) => self.rename_entity(id, to),
                None => self.pass_over(if_missing, condition),
            },
        }
    }

    fn rename_holder(&mut self, holder: Holder, name: &str, to: &NewName) -> Edited {
        match (holder, to) {
            (Holder::Index(table), NewName::Name(to)) => self.rename_index(table, name, to),
            (Holder::Index(_), NewName::Schema(_)) => Ok(()),
            (Holder::Sequence(id), _) => self.rename_entity(id, to),
            (Holder::Relation(id), _) => self.rename_relation(id, to),
        }
    }

    fn rename_relation(&mut self, id: RelationId, to: &NewName) -> Edited {
        let old = self.schema[id].current_name();
        let new = renamed(&old, to);
        if new == old && matches!(to, NewName::Schema(_)) {
            return Ok(());
        }
        if new == old
            || !self.claim_relation_name(&new, IfTaken::Fail(Condition::DuplicateTable))?
        {
            return self.pass_over(IfMissing::Fail, Condition::DuplicateTable);
        }
        self.require_certainty(UnsureChange::Rename(old.clone()))?;
        // Indexes and owned sequences move with the table, and their names may be taken there.
        if new.schema != old.schema {
            self.rely_on(Presence::Possible)?;
        }
        for sequence in &mut self.schema.entities {
            if matches!(sequence.owner, Some(Object::Column(table, _)) if table == id) {
                sequence.name.schema.clone_from(&new.schema);
            }
        }
        let epoch = self.schema.epoch;
        self.schema[id].name.set(epoch, Some(new));
        Ok(())
    }

    /// Renames an index, and with it the constraint that it belongs to.
    pub(super) fn rename_index(&mut self, id: RelationId, name: &str, to: &str) -> Edited {
        let holders = self.schema.holders(&self.schema_of(id), to);
        let mut indexes = self.schema[id].indexes.clone();
        indexes.retain(|index| index.name == name);
        match self.claim(surest(&holders), IfTaken::Fail(Condition::DuplicateTable))? {
            Claim::Lost => return Ok(()),
            Claim::Won => self.evict_all(&holders, to),
            Claim::Free | Claim::Contested => {}
        }
        let is_constraint = indexes.iter().any(|index| index.kind.is_constraint());
        if is_constraint && !self.claim_constraint_name(id, to)? {
            return Ok(());
        }
        self.take_indexes(id, |index| index.name == name);
        for mut index in indexes {
            to.clone_into(&mut index.name);
            if !self.is_sure() {
                index.doubt();
            }
            self.schema[id].indexes.push(index);
        }
        Ok(())
    }

    fn rename_entity(&mut self, id: EntityId, to: &NewName) -> Edited {
        let entity = self.schema.entity(id);
        let new = renamed(&entity.name, to);
        let namespace = entity.kind.namespace();
        self.rely_on_object(Object::Entity(id))?;
        let holder = self.schema.find_entity(namespace, &new, &[]).filter(|holder| *holder != id);
        let condition = match namespace {
            Namespace::Relations => Condition::DuplicateTable,
            _ => Condition::DuplicateObject,
        };
        if self.claim(
            holder.and_then(|it| self.schema.entity(it).presence),
            IfTaken::Fail(condition),
        )? == Claim::Lost
        {
            return Ok(());
        }
        self.require_certainty(UnsureChange::Rename(entity.name.clone()))?;
        if let Some(holder) = holder {
            self.evict(Holder::Sequence(holder), &new.name);
        }
        for member in &mut self.schema.entities {
            if member.owner == Some(Object::Entity(id)) {
                member.name.schema.clone_from(&new.schema);
            }
        }
        self.schema.entity_mut(id).name = new;
        Ok(())
    }

    fn rename_routine(&mut self, id: RoutineOid, to: &NewName) -> Edited {
        let Some(routine) = self.schema.routine(id) else { return Ok(()) };
        self.rely_on(routine.presence)?;
        let new = renamed(&routine.definition.name, to);
        let holder = self.schema.routines.iter().find(|other| {
            other.id != id && other.definition.name == new && other.signature == routine.signature
        });
        self.claim(holder.map(|it| it.presence), IfTaken::Fail(Condition::DuplicateFunction))?;
        if let Some(holder) = holder {
            self.remove(Object::Routine(holder.id), Dependents::Cascade);
        }
        for routine in self.schema.routines.iter_mut().filter(|routine| routine.id == id) {
            let old = std::mem::replace(&mut routine.definition.name, new.clone());
            routine.former_names.push(old.name);
        }
        Ok(())
    }

    fn rename_schema(&mut self, name: &str, to: &str) -> Edited {
        self.rely_on(Presence::Possible)?;
        let to_schema = NewName::Schema(to.to_owned());
        let is_member = |own: &Name| own.schema.as_deref() == Some(name);
        let epoch = self.schema.epoch;
        for relation in self.schema.relations.iter_mut().filter(|relation| relation.is_in(name)) {
            relation.name.set(epoch, Some(renamed(&relation.current_name(), &to_schema)));
        }
        for entity in &mut self.schema.entities {
            if is_member(&entity.name) {
                entity.name = renamed(&entity.name, &to_schema);
            } else if matches!(entity.kind, EntityKind::Schema) && entity.name.name == name {
                to.clone_into(&mut entity.name.name);
            }
        }
        for routine in self.schema.routines.iter_mut().filter(|it| is_member(&it.definition.name)) {
            routine.former_names.push(routine.definition.name.name.clone());
            routine.definition.name = renamed(&routine.definition.name, &to_schema);
        }
        Ok(())
    }
}
