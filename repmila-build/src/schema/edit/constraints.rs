//! Adds, changes and drops constraints.

use super::names::Avoid;
use super::{Claim, Condition, Edited, Editor, IfMissing, IfTaken};
use crate::schema::problems::Missing;
use crate::schema::{Attach, Check, ColumnId, ForeignKey, Formula, Presence, RelationId};
use crate::sql::{Constraint, Dependents, ForeignKeyDefinition, IndexKind, NamedConstraint};

impl Editor<'_> {
    fn constraint_presence(&self, id: RelationId, name: &str) -> Option<Presence> {
        let namesakes = self.schema[id].constraints().filter(|(own, _)| *own == name);
        namesakes.map(|(_, presence)| presence).max()
    }

    /// Frees a name for a new constraint. It returns `false` if the name stays taken, so that the
    /// constraint is not made.
    pub(super) fn claim_constraint_name(&mut self, id: RelationId, name: &str) -> Edited<bool> {
        let holder = self.constraint_presence(id, name);
        let claim = self.claim(holder, IfTaken::Fail(Condition::DuplicateObject))?;
        if claim == Claim::Won {
            self.remove_constraint(id, name, Dependents::Restrict);
        }
        Ok(claim != Claim::Lost)
    }

    /// The names that a new check or foreign key may have, each with how sure it is.
    fn constraint_names(
        &mut self,
        id: RelationId,
        written: Option<&String>,
        labels: &[String],
        suffix: &str,
    ) -> Edited<Vec<(String, Presence)>> {
        let names = match written {
            Some(name) if self.claim_constraint_name(id, name)? => vec![name.clone()],
            Some(_) => Vec::new(),
            None => self.made_up_names(id, labels, suffix, Avoid::Constraints),
        };
        let presence = if names.len() == 1 { self.certainty } else { Presence::Possible };
        Ok(names.into_iter().map(|name| (name, presence)).collect())
    }

    pub(super) fn add_constraint(&mut self, id: RelationId, added: &NamedConstraint) -> Edited {
        let name = added.name.as_ref();
        match &added.constraint {
            Constraint::Index(definition) => self.add_index(id, name, definition),
            Constraint::Adopt { index, kind, timing } => {
                self.adopt_index(id, name.unwrap_or(index), index, *kind, *timing)
            }
            Constraint::Check(condition) => {
                let formula = self.schema.formula(id, condition, self.path);
                self.add_check(id, name, &formula)
            }
            // PostgreSQL keeps the name of a NOT NULL constraint only from version 18.
            Constraint::NotNull(column) => {
                let columns = self.columns(id, column.as_slice())?;
                let formula = Formula { columns, ..Formula::default() };
                self.at_most(Presence::Possible, |editor| editor.add_check(id, name, &formula))
            }
            Constraint::ForeignKey(definition) => self.add_foreign_key(id, name, definition),
        }
    }

    fn add_check(&mut self, id: RelationId, name: Option<&String>, formula: &Formula) -> Edited {
        let labels = match formula.columns.as_slice() {
            only @ [_] => self.schema[id].list(only),
            _ => Vec::new(),
        };
        for (name, presence) in self.constraint_names(id, name, &labels, "check")? {
            self.schema[id].checks.push((Check { name, presence }, formula.clone()));
        }
        Ok(())
    }

    fn add_foreign_key(
        &mut self,
        id: RelationId,
        name: Option<&String>,
        definition: &ForeignKeyDefinition,
    ) -> Edited {
        let names = self.constraint_names(id, name, &definition.columns, "fkey")?;
        let target = self.table(&definition.target)?;
        let columns = self.columns(id, &definition.columns)?;
        let targets = match definition.target_columns.as_slice() {
            [] => self.primary_keys(target)?,
            listed => vec![self.columns(target, listed)?],
        };
        for (name, presence) in names {
            for target_columns in &targets {
                let key = ForeignKey {
                    name: name.clone(),
                    presence: if targets.len() == 1 { presence } else { Presence::Possible },
                    columns: columns.clone(),
                    target,
                    target_columns: target_columns.clone(),
                    rules: definition.rules,
                };
                let table = &mut self.schema[id];
                let keys = if definition.enforced {
                    &mut table.foreign_keys
                } else {
                    &mut table.unenforced_keys
                };
                keys.push(key);
            }
        }
        Ok(())
    }

    /// The columns of each key that may be the table's primary key.
    fn primary_keys(&self, id: RelationId) -> Edited<Vec<Vec<ColumnId>>> {
        let mut owners = vec![id];
        if self.schema.is_partition(id) {
            owners.extend(self.schema.ancestors(id));
        }
        let mut keys = Vec::new();
        for owner in owners {
            for index in
                self.schema[owner].indexes.iter().filter(|it| it.kind == IndexKind::Primary)
            {
                self.rely_on(index.presence)?;
                let columns = self.translate(&index.formula.columns, owner, id);
                if !keys.contains(&columns) {
                    keys.push(columns);
                }
            }
        }
        if keys.is_empty() {
            let missing = Missing::PrimaryKey { table: self.schema[id].current_name() };
            return Err(self.missing(Condition::UndefinedObject, missing));
        }
        Ok(keys)
    }

    /// Whether the schema lists a constraint that the statement needs. It fails unless the
    /// constraint is listed or is of a kind that the schema leaves out.
    fn find_constraint(&self, id: RelationId, name: &str) -> Edited<bool> {
        if let Some(presence) = self.constraint_presence(id, name) {
            self.rely_on(presence)?;
            return Ok(true);
        }
        // The schema lists neither NOT NULL constraints nor the copies that a child table has.
        if name.contains("_not_null") || !self.schema[id].parents.is_empty() {
            self.rely_on(Presence::Possible)?;
            return Ok(false);
        }
        Err(self.missing(Condition::UndefinedObject, Missing::Constraint { name: name.to_owned() }))
    }

    pub(super) fn drop_constraint(
        &mut self,
        id: RelationId,
        name: &str,
        if_missing: IfMissing,
        dependents: Dependents,
    ) -> Edited {
        if name.contains("_not_null") {
            self.doubt_nulls(id);
        }
        let is_listed = if if_missing == IfMissing::Skip {
            self.constraint_presence(id, name).is_some()
        } else {
            self.find_constraint(id, name)?
        };
        if is_listed {
            self.remove_constraint(id, name, dependents);
        } else if self.schema.is_partition(id) {
            // A partition has unlisted copies of its parent's keys. If those took the names that
            // were guessed for its own keys, this statement may drop one of its own.
            self.at_most(Presence::Possible, |editor| {
                editor.remove_indexes(id, dependents, |_| true)
            });
        }
        Ok(())
    }

    fn remove_constraint(&mut self, id: RelationId, name: &str, dependents: Dependents) {
        self.remove_indexes(id, dependents, |it| it.name == name && it.kind.is_constraint());
        self.remove_checks(id, |(check, _)| check.name == name);
        let keys = self.schema[id].declared_keys().filter(|key| key.name == name);
        for columns in keys.map(|key| key.columns.clone()).collect::<Vec<_>>() {
            // A partition's own key on the same columns may have been attached to this one.
            for partition in self.partitions(id) {
                let columns = self.translate(&columns, id, partition);
                self.at_most(Presence::Possible, |editor| {
                    editor.remove_foreign_keys(partition, |own| own.columns == columns);
                });
            }
        }
        self.remove_foreign_keys(id, |key| key.name == name);
    }

    pub(super) fn rename_constraint(&mut self, id: RelationId, name: &str, to: &str) -> Edited {
        if !self.find_constraint(id, name)? {
            self.doubt_nulls(id);
            return Ok(());
        }
        let mut indexes = self.schema[id].indexes.iter();
        if indexes.any(|index| index.name == name && index.kind.is_constraint()) {
            return self.rename_index(id, name, to);
        }
        if !self.claim_constraint_name(id, to)? {
            return Ok(());
        }
        let certainty = self.certainty;
        let mut checks = self.schema[id].checks.clone();
        checks.retain(|(check, _)| check.name == name);
        self.remove_checks(id, |(check, _)| check.name == name);
        for (check, formula) in checks {
            let check = Check { name: to.to_owned(), presence: check.presence.min(certainty) };
            self.schema[id].checks.push((check, formula));
        }
        self.change_foreign_keys(id, name, |key, _| to.clone_into(&mut key.name));
        let is_meant = |trigger: &Attach| trigger.constraint_name.as_deref() == Some(name);
        let mut triggers = self.schema[id].attachments.clone();
        triggers.retain(is_meant);
        self.remove_attachments(id, is_meant);
        for trigger in triggers {
            let constraint_name = Some(to.to_owned());
            let presence = trigger.presence.min(certainty);
            self.schema[id].attachments.push(Attach { constraint_name, presence, ..trigger });
        }
        Ok(())
    }

    pub(super) fn alter_constraint(
        &mut self,
        id: RelationId,
        name: &str,
        deferrable: Option<bool>,
        enforced: Option<bool>,
    ) -> Edited {
        if self.find_constraint(id, name)? {
            self.change_foreign_keys(id, name, |key, is_enforced| {
                key.rules.deferrable = deferrable.unwrap_or(key.rules.deferrable);
                *is_enforced = enforced.unwrap_or(*is_enforced);
            });
        }
        Ok(())
    }

    /// Changes the keys of this name, and whether they are enforced. If the statement may not run,
    /// each is possible both as it was and as it becomes.
    fn change_foreign_keys(
        &mut self,
        id: RelationId,
        name: &str,
        change: impl Fn(&mut ForeignKey, &mut bool),
    ) {
        let table = &self.schema[id];
        let enforced = table.foreign_keys.iter().map(|key| (key.clone(), true));
        let unenforced = table.unenforced_keys.iter().map(|key| (key.clone(), false));
        let keys: Vec<_> = enforced.chain(unenforced).filter(|(key, _)| key.name == name).collect();
        self.remove_foreign_keys(id, |key| key.name == name);
        for (mut key, mut is_enforced) in keys {
            change(&mut key, &mut is_enforced);
            key.presence = key.presence.min(self.certainty);
            let table = &mut self.schema[id];
            let keys =
                if is_enforced { &mut table.foreign_keys } else { &mut table.unenforced_keys };
            keys.push(key);
        }
    }
}
