//! Finds the objects that a DROP statement names. `removal` then takes them out of the schema.

use super::names::{Holder, surest};
use super::{Edited, Editor, IfMissing};
use crate::schema::problems::Missing;
use crate::schema::{Object, Presence};
use crate::sql::{Class, Dependents, Name, ObjectName};

impl Editor<'_> {
    pub(super) fn drop_named(
        &mut self,
        object: &ObjectName,
        if_missing: IfMissing,
        dependents: Dependents,
    ) -> Edited {
        let name = &object.name;
        let (namespace, condition) = object.class.namespace();
        let found: Vec<(Object, Presence)> = match object.class {
            Class::Relation | Class::Index => {
                for holder in self.holders_to_drop(object, if_missing)? {
                    self.drop_holder(holder, &name.name, dependents);
                }
                return Ok(());
            }
            Class::Routine(_) => {
                let routines = self.find_routines(object).into_iter();
                routines.map(|(id, presence)| (Object::Routine(id), presence)).collect()
            }
            _ => {
                let entity = self.schema.find_entity(namespace, name, self.path);
                entity.map(|id| (Object::Entity(id), Presence::Sure)).into_iter().collect()
            }
        };
        // A schema or an extension that no migration has made can still have members and dependents
        // that one has.
        match object.class {
            Class::Schema => {
                self.members(&name.name).into_iter().for_each(|it| self.remove(it, dependents));
            }
            Class::Extension if dependents == Dependents::Cascade => self.doubt_outside_uses(),
            _ => {}
        }
        if found.is_empty() {
            return self.pass_over(if_missing, condition);
        }
        for (object, presence) in found {
            if if_missing == IfMissing::Fail {
                self.rely_on_object(object)?;
            }
            self.at_most(presence, |editor| editor.remove(object, dependents));
        }
        Ok(())
    }

    /// The relations, indexes and sequences that a DROP names.
    fn holders_to_drop(&self, object: &ObjectName, if_missing: IfMissing) -> Edited<Vec<Holder>> {
        let holders = self.named_holders(&object.name, if_missing)?;
        if if_missing == IfMissing::Fail {
            let (_, condition) = object.class.namespace();
            match surest(&holders) {
                Some(presence) => self.rely_on(presence)?,
                // The index may be a key whose name the replay has guessed wrong. To go on relying
                // on that key would be unsafe.
                None if matches!(object.class, Class::Index) => {
                    let missing = Missing::Index { name: object.name.clone() };
                    return Err(self.missing(condition, missing));
                }
                None => self.pass_over(if_missing, condition)?,
            }
        }
        Ok(holders.into_iter().map(|(holder, _)| holder).collect())
    }

    fn drop_holder(&mut self, holder: Holder, name: &str, dependents: Dependents) {
        match holder {
            Holder::Relation(id) => self.remove(Object::Relation(id), dependents),
            Holder::Sequence(id) => self.remove(Object::Entity(id), dependents),
            // DROP INDEX fails on the index of a constraint.
            Holder::Index(table) => self.remove_indexes(table, dependents, |index| {
                index.name == name && !index.kind.is_constraint()
            }),
        }
    }

    /// Drops the temporary objects of the session.
    pub(in crate::schema) fn drop_temporary_objects(&mut self) {
        self.schema.epoch.0 += 1;
        for object in self.members("pg_temp") {
            self.remove(object, Dependents::Cascade);
        }
    }

    fn members(&self, schema: &str) -> Vec<Object> {
        let is_member = |own: &Name| own.schema.as_deref() == Some(schema);
        let relations = self.schema.ids().filter(|id| self.schema[*id].is_in(schema));
        let routines = self.schema.routines.iter().filter(|it| is_member(&it.definition.name));
        let entities = self.schema.live_entities().filter(|(_, entity)| is_member(&entity.name));
        (relations.map(Object::Relation))
            .chain(routines.map(|routine| Object::Routine(routine.id)))
            .chain(entities.map(|(id, _)| Object::Entity(id)))
            .collect()
    }
}
