//! Creates and changes types, collations, sequences, extensions and schemas.

use super::{Claim, Condition, Edited, Editor, IfTaken};
use crate::schema::entity::{Entity, EntityId, EntityKind, Namespace, extension_types};
use crate::schema::spelling::{Word, add_use};
use crate::schema::types::BaseType;
use crate::schema::{Epoch, Object, Presence, Uses};
use crate::sql::{Dependents, EntityDefinition, Name, string_value};

impl Editor<'_> {
    pub(super) fn add_entity(
        &mut self,
        name: Name,
        kind: EntityKind,
        presence: Presence,
    ) -> EntityId {
        let mut uses = Uses::default();
        if let EntityKind::Domain { base, collation } = &kind {
            add_use(&mut uses, base.object());
            add_use(&mut uses, collation.as_ref().and_then(|collation| collation.object()));
        }
        self.schema.entities.push(Entity {
            name,
            kind,
            presence: Some(presence),
            owner: None,
            uses,
        });
        EntityId(self.schema.entities.len() - 1)
    }

    fn entity_kind(&self, definition: &EntityDefinition) -> EntityKind {
        let collation = |name: &Name| self.schema.resolve_collation(name, self.path);
        match definition {
            EntityDefinition::Enum => EntityKind::Enum,
            EntityDefinition::Domain { base, collation: name } => EntityKind::Domain {
                base: self.schema.resolve_type(base, self.path),
                collation: name.as_ref().map(collation),
            },
            EntityDefinition::OtherType => EntityKind::OtherType,
            EntityDefinition::Collation { deterministic } => {
                EntityKind::Collation { deterministic: *deterministic }
            }
            EntityDefinition::CollationFrom(source) => EntityKind::Collation {
                deterministic: self.schema.is_deterministic(&collation(source)) == Some(true),
            },
            EntityDefinition::Sequence => EntityKind::Sequence,
            EntityDefinition::Extension => EntityKind::Extension,
            EntityDefinition::Schema => EntityKind::Schema,
        }
    }

    pub(super) fn create_entity(
        &mut self,
        written: &Name,
        definition: &EntityDefinition,
        if_not_exists: bool,
    ) -> Edited {
        let kind = self.entity_kind(definition);
        let namespace = kind.namespace();
        let name =
            if namespace == Namespace::Schemas { written.clone() } else { self.qualified(written) };
        let condition = match namespace {
            Namespace::Relations => Condition::DuplicateTable,
            Namespace::Schemas => Condition::DuplicateSchema,
            _ => Condition::DuplicateObject,
        };
        let if_taken = IfTaken::skip_if(if_not_exists, condition);
        let old = self.schema.find_entity(namespace, &name, &[]);
        let holder = old.and_then(|old| self.schema.entity(old).presence);
        match (self.claim(holder, if_taken)?, old) {
            (Claim::Lost, _) => {}
            (Claim::Contested, Some(old)) => self.redefine_entity(old, &kind),
            // A shell type is defined twice, and a dump creates `public` again.
            (Claim::Won, Some(old))
                if holder == Some(Presence::Sure) && !matches!(kind, EntityKind::Domain { .. }) =>
            {
                self.schema.entity_mut(old).kind = kind;
            }
            (_, old) => {
                if let Some(old) = old {
                    self.remove(Object::Entity(old), Dependents::Cascade);
                }
                if namespace == Namespace::Relations
                    && !self.claim_relation_name(&name, if_taken)?
                {
                    return Ok(());
                }
                let id = self.add_entity(name.clone(), kind, self.certainty);
                if namespace == Namespace::Extensions {
                    self.add_extension_types(id, &name);
                }
            }
        }
        Ok(())
    }

    /// Handles an entity that may have either its old or its new definition. Only what holds under
    /// both is kept.
    fn redefine_entity(&mut self, id: EntityId, new: &EntityKind) {
        let certainty = self.certainty;
        let old = self.schema.entity_mut(id);
        old.presence = Some(certainty);
        old.kind = match (&old.kind, new) {
            (
                EntityKind::Collation { deterministic: old },
                EntityKind::Collation { deterministic },
            ) => EntityKind::Collation { deterministic: *old && *deterministic },
            (EntityKind::Enum, EntityKind::Enum) => EntityKind::Enum,
            _ if new.namespace() == Namespace::Types => EntityKind::UncertainType,
            _ => new.clone(),
        };
    }

    fn add_extension_types(&mut self, extension: EntityId, name: &Name) {
        for type_name in extension_types(&name.name) {
            let name = Name { schema: name.schema.clone(), name: (*type_name).to_owned() };
            let id = self.add_entity(name, EntityKind::ExtensionType, self.certainty);
            self.schema.entity_mut(id).owner = Some(Object::Entity(extension));
        }
    }

    pub(super) fn own_sequence(&mut self, name: &Name, owner: Option<&(Name, String)>) -> Edited {
        let Some(id) = self.schema.find_entity(Namespace::Relations, name, self.path) else {
            return Ok(());
        };
        let owner = match owner {
            Some((table, column)) => {
                let table = self.table(table)?;
                Some(Object::Column(table, self.column(table, column)?))
            }
            None => None,
        };
        self.schema.entity_mut(id).owner = owner;
        Ok(())
    }

    pub(super) fn note_cycles(&mut self, name: &Name) {
        let sequence = self.schema.find_entity(Namespace::Relations, name, self.path);
        let mut cycling: Vec<_> = sequence.map(Object::Entity).into_iter().collect();
        if let Some(table) = self.schema.find(name, self.path, Epoch::NOW) {
            let identities = self.schema[table].columns.iter().filter(|column| column.is_identity);
            cycling.extend(
                identities.flat_map(|column| &column.value_uses.objects).map(|(used, _)| *used),
            );
        }
        self.schema.cycling.extend(cycling);
    }

    /// Renames a value of an enum. PostgreSQL stores the value's identity in an expression and not
    /// its text, so the text of each stored expression changes too.
    pub(super) fn rename_value(&mut self, name: &Name, value: &str, to: &str) -> Edited {
        self.schema.former_labels.push(value.to_owned());
        let Some(id) = self.schema.find_entity(Namespace::Types, name, self.path) else {
            return Ok(());
        };
        let is_sure = self.is_sure();
        for table in self.schema.ids().collect::<Vec<_>>() {
            let of_enum = |column: &crate::schema::Column| {
                let layers = column.data_type.iter().flat_map(|it| self.schema.layers(it));
                layers.into_iter().any(|layer| layer.base == BaseType::Defined(id))
            };
            let of_enum: Vec<_> = self.schema[table].columns.iter().map(of_enum).collect();
            for formula in self.schema[table].formulas_mut() {
                let is_affected = formula.columns.iter().any(|column| of_enum[*column])
                    || formula.uses.of(Object::Entity(id)).is_some();
                if !is_affected {
                    continue;
                }
                let Some(spelling) = &mut formula.spelling else { continue };
                let mut mentions = spelling.words.iter_mut().filter_map(|word| match word {
                    Word::Text(text) if text.ends_with(['\'', '$']) && text.contains(value) => {
                        Some(text)
                    }
                    _ => None,
                });
                // If the expression also reads a column of another type, a string with the same
                // letters may not be the enum's value.
                let is_plain = is_sure && formula.columns.iter().all(|column| of_enum[*column]);
                let is_followed = mentions.all(|text| {
                    let is_value = string_value(text).as_deref() == Some(value);
                    if is_value {
                        *text = format!("'{}'", to.replace('\'', "''"));
                    }
                    if is_value { is_plain } else { !text.contains('{') }
                });
                if !is_followed {
                    formula.spelling = None;
                }
            }
        }
        Ok(())
    }
}
