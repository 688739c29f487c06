//! Creates and finds functions, procedures and aggregates.

use super::{Claim, Condition, Edited, Editor, IfTaken};
use crate::schema::spelling::add_use;
use crate::schema::types::BaseType;
use crate::schema::{Presence, Routine, RoutineOid, Uses, shape};
use crate::sql::{Class, ObjectName, RoutineDefinition, StatementKind, TypeName};

impl Editor<'_> {
    fn signature(&self, arguments: &[TypeName]) -> Vec<(BaseType, bool)> {
        let resolve = |written: &TypeName| {
            let base = match self.schema.resolve_type(written, self.path).base {
                // Where an unknown type is found may depend on the search path of the day.
                BaseType::Outside(name) => BaseType::BuiltIn(name.name),
                base => base,
            };
            (base, written.array)
        };
        arguments.iter().map(resolve).collect()
    }

    /// Adds a routine, or replaces the one with its signature. If two spellings of a type hide that
    /// the signatures are equal, both routines stay, and the analysis counts the effects of both.
    pub(super) fn create_routine(
        &mut self,
        written: &RoutineDefinition,
        if_taken: IfTaken,
    ) -> Edited {
        let definition =
            RoutineDefinition { name: self.qualified(&written.name), ..written.clone() };
        let mut new = Routine {
            id: RoutineOid(self.schema.epoch),
            presence: self.certainty,
            former_names: Vec::new(),
            epoch: self.schema.epoch,
            signature: self.signature(&definition.arguments),
            uses: self.routine_uses(&definition),
            definition,
        };
        let name = new.definition.name.clone();
        let signature = new.signature.clone();
        let is_old = |old: &Routine| old.definition.name == name && old.signature == signature;
        let holder = self.schema.routines.iter().filter(|old| is_old(old)).map(|old| old.presence);
        let claim = self.claim(holder.max(), if_taken)?;
        if claim == Claim::Lost {
            return Ok(());
        }
        // A replacement is the same object to the triggers and views that use it.
        for old in self.schema.routines.iter_mut().filter(|old| is_old(old)) {
            new.id = old.id;
            new.former_names.clone_from(&old.former_names);
            old.presence = Presence::Possible;
        }
        if claim == Claim::Won {
            self.schema.routines.retain(|old| !is_old(old));
        } else if claim == Claim::Contested {
            new.presence = Presence::Possible;
        }
        self.schema.routines.push(new);
        Ok(())
    }

    fn routine_uses(&self, definition: &RoutineDefinition) -> Uses {
        let mut uses = Uses::default();
        for written in &definition.types {
            add_use(&mut uses, self.schema.resolve_type(written, self.path).object());
        }
        if definition.bound || definition.aggregate {
            for statement in &definition.body.statements {
                if let StatementKind::Query(query) = statement {
                    uses.merge(&shape::read(self.schema, query, self.path).uses);
                }
            }
        }
        uses
    }

    /// The routines that a DROP or ALTER may mean, each with how sure it is to be meant.
    pub(super) fn find_routines(&self, object: &ObjectName) -> Vec<(RoutineOid, Presence)> {
        let overloads = self.schema.visible_routines(&object.name, self.path);
        let Class::Routine(Some(arguments)) = &object.class else {
            return overloads.iter().take(1).map(|only| (only.id, Presence::Sure)).collect();
        };
        let signature = self.signature(arguments);
        if let Some(found) = overloads.iter().find(|routine| routine.signature == signature) {
            return vec![(found.id, Presence::Sure)];
        }
        // `%TYPE`, and the OUT arguments of a procedure, spell one signature in several ways.
        let is_inexact = |types: &[TypeName]| {
            types.iter().any(|it| it.written.is_empty() || it.written.contains('%'))
        };
        let candidates = overloads.iter().filter(|routine| {
            is_inexact(arguments)
                || is_inexact(&routine.definition.arguments)
                || routine.definition.aggregate
        });
        candidates.map(|routine| (routine.id, Presence::Possible)).collect()
    }

    pub(super) fn set_volatility(&mut self, object: &ObjectName, volatile: bool) -> Edited {
        let found = self.find_routines(object);
        if found.is_empty() && Condition::UndefinedFunction.is_caught_by(self.handled) {
            return Err(super::Stop::Unsure);
        }
        for (id, presence) in found {
            let is_sure = presence.min(self.certainty) == Presence::Sure;
            let mut changed = Vec::new();
            for routine in self.schema.routines.iter_mut().filter(|routine| routine.id == id) {
                if is_sure {
                    routine.definition.volatile = volatile;
                } else if routine.definition.volatile != volatile {
                    routine.presence = Presence::Possible;
                    let definition = RoutineDefinition { volatile, ..routine.definition.clone() };
                    changed.push(Routine { definition, ..routine.clone() });
                }
            }
            self.schema.routines.extend(changed);
        }
        Ok(())
    }

    /// Taking a function for strict only adds a way for it to do nothing, so doubt needs no second definition.
    pub(super) fn make_strict(&mut self, object: &ObjectName) -> Edited {
        let found = self.find_routines(object);
        if found.is_empty() && Condition::UndefinedFunction.is_caught_by(self.handled) {
            return Err(super::Stop::Unsure);
        }
        for routine in &mut self.schema.routines {
            routine.definition.strict |= found.iter().any(|(id, _)| *id == routine.id);
        }
        Ok(())
    }
}
