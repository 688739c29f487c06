//! Creates tables and views, and takes the parts of a statement in PostgreSQL's order.

use super::indexes::merge_equal_keys;
use super::names::{Holder, surest};
use super::{Claim, Condition, Edited, Editor, IfTaken, undecided};
use crate::schema::shape::{self, Reading};
use crate::schema::spelling::add_use;
use crate::schema::{Column, Formula, Object, Presence, Relation, RelationId, View};
use crate::sql::{
    Alteration, Constraint, Dependents, LikeOption, Name, NamedConstraint, NamedQuery, Reach,
    TableDefinition, ViewDefinition,
};

/// The stages of ALTER TABLE. PostgreSQL finishes each before the next, whatever the written order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Pass {
    Drop,
    SetType,
    AddColumn,
    ColumnOptions,
    AdoptIndex,
    AddIndex,
    AddOtherConstraint,
    Rest,
}

fn pass(change: &Alteration) -> Pass {
    match change {
        Alteration::DropColumn { .. }
        | Alteration::DropConstraint { .. }
        | Alteration::DropGeneration(_)
        | Alteration::DropIdentity(_)
        | Alteration::SetValue { value: crate::sql::ColumnValue::Null, .. } => Pass::Drop,
        Alteration::SetType { .. } => Pass::SetType,
        Alteration::AddColumn(_) => Pass::AddColumn,
        Alteration::SetValue { .. } => Pass::ColumnOptions,
        Alteration::AddConstraint(added) => match added.constraint {
            Constraint::Adopt { .. } => Pass::AdoptIndex,
            Constraint::Index(_) => Pass::AddIndex,
            _ => Pass::AddOtherConstraint,
        },
        _ => Pass::Rest,
    }
}

impl Editor<'_> {
    /// Makes room for a relation or sequence. `false` means that it is not made.
    pub(super) fn claim_relation_name(&mut self, name: &Name, if_taken: IfTaken) -> Edited<bool> {
        let holders = self.schema.holders_along(name, &[]);
        match self.claim(surest(&holders), if_taken)? {
            Claim::Free => Ok(true),
            Claim::Lost => Ok(false),
            Claim::Contested => {
                Err(undecided(&format!("`{name}` is defined again, after it was made or dropped")))
            }
            Claim::Won => {
                for (holder, _) in holders {
                    self.evict(holder, &name.name);
                }
                Ok(true)
            }
        }
    }

    /// Removes a holder that cannot exist any more, since its name has been given to another.
    pub(super) fn evict(&mut self, holder: Holder, name: &str) {
        match holder {
            Holder::Relation(id) => self.remove(Object::Relation(id), Dependents::Cascade),
            Holder::Sequence(id) => self.remove(Object::Entity(id), Dependents::Cascade),
            Holder::Index(table) => {
                self.remove_indexes(table, Dependents::Restrict, |index| index.name == name);
            }
        }
    }

    fn new_relation_name(&self, name: &Name, temporary: bool) -> Name {
        if temporary {
            Name { schema: Some("pg_temp".to_owned()), name: name.name.clone() }
        } else {
            self.qualified(name)
        }
    }

    fn add_relation(&mut self, name: Name) -> RelationId {
        self.schema.relations.push(Relation::new(self.schema.epoch, name, Presence::Sure));
        RelationId(self.schema.relations.len() - 1)
    }

    pub(super) fn create_table(&mut self, table: &TableDefinition) -> Edited {
        let name = self.new_relation_name(&table.name, table.temporary);
        let if_taken = IfTaken::skip_if(table.if_not_exists, Condition::DuplicateTable);
        // The query and the models are found before the new table can hide a namesake.
        let reading = table.query.as_ref().map(|query| self.read_query(query));
        let sources = self.sources_of(&table.changes);
        if !self.claim_relation_name(&name, if_taken)? {
            return Ok(());
        }
        let changes = sources?;
        let id = self.add_relation(name);
        self.schema[id].foreign = table.foreign;
        self.schema[id].materialized = table.materialized;
        if let Some(reading) = reading {
            self.take_columns(id, &reading);
            if table.materialized {
                self.schema[id].uses = reading.uses;
            }
        }
        // If the table exists at all, it has everything that this statement gives it.
        let filled = self.with_certainty(Presence::Sure, |editor| editor.fill_table(id, &changes));
        self.schema[id].presence = self.certainty;
        filled
    }

    /// The changes, with the full names of the tables that they copy or inherit from.
    fn sources_of(&self, changes: &[Alteration]) -> Edited<Vec<Alteration>> {
        let mut changes = changes.to_vec();
        for change in &mut changes {
            if let Alteration::Like { table, .. } | Alteration::Inherit(table) = change {
                *table = self.schema[self.table(table)?].current_name();
            }
        }
        Ok(changes)
    }

    fn fill_table(&mut self, id: RelationId, changes: &[Alteration]) -> Edited {
        for change in changes {
            if let Alteration::Inherit(parent) = change {
                self.inherit_columns(id, self.table(parent)?);
            }
        }
        let mut constraints = Vec::new();
        let mut models = Vec::new();
        for change in changes {
            match change {
                Alteration::AddColumn(column) => {
                    self.declare_column(id, column);
                    constraints.extend(column.constraints.iter().cloned());
                }
                Alteration::AddConstraint(constraint) => constraints.push(constraint.clone()),
                Alteration::Like { table, including } => {
                    let model = self.table(table)?;
                    self.copy_columns(id, model, including);
                    models.push((model, including));
                }
                Alteration::UnlistedColumns => self.schema[id].open = true,
                _ => {}
            }
        }
        // An expression may name a column that is declared after it.
        for change in changes {
            match change {
                Alteration::AddColumn(column) => self.set_declared_value(id, column)?,
                Alteration::PartitionBy(_) => self.alter_one(id, change, Reach::Only)?,
                _ => {}
            }
        }
        let is_foreign_key =
            |it: &NamedConstraint| matches!(it.constraint, Constraint::ForeignKey(_));
        let (foreign_keys, mut others): (Vec<_>, Vec<_>) =
            merge_equal_keys(constraints).into_iter().partition(is_foreign_key);
        others.sort_by_key(|it| matches!(it.constraint, Constraint::Index(_)));
        for constraint in &others {
            self.add_constraint(id, constraint)?;
        }
        for (model, including) in models {
            if including.contains(&LikeOption::Checks) {
                self.copy_checks(id, model);
            }
            if including.contains(&LikeOption::Indexes) {
                self.copy_indexes(id, model);
            }
        }
        foreign_keys.iter().try_for_each(|key| self.add_constraint(id, key))
    }

    fn read_query(&self, query: &NamedQuery) -> Reading {
        let mut reading = shape::read(self.schema, &query.query, self.path);
        reading.shape = reading.shape.renamed(&query.columns);
        for written in &query.types {
            add_use(&mut reading.uses, self.schema.resolve_type(written, self.path).object());
        }
        reading
    }

    /// Adds the columns of a query's result beyond those that the relation already has.
    fn take_columns(&mut self, id: RelationId, reading: &Reading) {
        for output in reading.shape.outputs.iter().skip(self.schema[id].columns.len()) {
            let mut column = Column::new(self.schema.epoch, &output.name);
            if let Some((table, position)) = output.source {
                column.take_type_of(&self.schema[table].columns[position]);
            }
            self.schema[id].columns.push(column);
        }
        self.schema[id].open = reading.shape.open;
    }

    pub(super) fn create_view(&mut self, view: &ViewDefinition) -> Edited {
        let mut name = self.new_relation_name(&view.name, view.temporary);
        let reading = self.read_query(&view.query);
        let is_temporary = |(used, _): &(Object, Presence)| matches!(used, Object::Relation(id) if self.schema[*id].is_in("pg_temp"));
        if reading.uses.objects.iter().any(is_temporary) {
            name.schema = Some("pg_temp".to_owned());
        }
        let id = match self.schema.holders_along(&name, &[]).as_slice() {
            [(Holder::Relation(old), presence)]
                if view.replace && self.schema[*old].view.is_some() =>
            {
                self.require_certainty(&format!("the view `{name}` is replaced"))?;
                self.replace_view(*old, *presence, &reading)?
            }
            _ => {
                if !self.claim_relation_name(&name, IfTaken::Fail(Condition::DuplicateTable))? {
                    return Ok(());
                }
                self.add_relation(name)
            }
        };
        self.take_columns(id, &reading);
        let relation = &mut self.schema.relations[id.0];
        let query = view.query.query.clone();
        relation.view = Some(View { query, epoch: self.schema.epoch, path: self.path.to_vec() });
        relation.uses = reading.uses;
        relation.presence = self.certainty;
        Ok(())
    }

    /// The view that takes a new query. It keeps its triggers, rules and dependents, if it exists.
    fn replace_view(
        &mut self,
        old: RelationId,
        presence: Presence,
        new: &Reading,
    ) -> Edited<RelationId> {
        let old_names: Vec<_> = self.schema[old].live_columns().map(|(name, _)| name).collect();
        let new_names: Vec<_> = new.shape.outputs.iter().map(|output| &output.name).collect();
        let keeps_columns = new_names.starts_with(&old_names);
        if keeps_columns || new.shape.open || self.schema[old].open {
            if presence == Presence::Possible {
                self.at_most(presence, |editor| editor.remove_attachments(old, |_| true));
            }
            return Ok(old);
        }
        // PostgreSQL lets a replacement only add columns, so the old view must have gone.
        let name = self.schema[old].current_name();
        self.remove(Object::Relation(old), Dependents::Cascade);
        Ok(self.add_relation(name))
    }

    pub(super) fn alter_table(
        &mut self,
        name: &Name,
        reach: Reach,
        changes: &[Alteration],
    ) -> Edited {
        // ALTER TABLE also changes the owner of a sequence, or of a table that an extension made.
        if changes.iter().all(|change| matches!(change, Alteration::Untracked)) {
            if self.handled.is_empty() || !self.visible_holders(name)?.is_empty() {
                return Ok(());
            }
        }
        let id = self.table(name)?;
        let mut own: Vec<_> = changes.iter().collect();
        own.sort_by_key(|change| pass(change));
        let first_constraint = own.partition_point(|change| pass(change) <= Pass::AddColumn);
        let mut later = Vec::new();
        for change in &own[..first_constraint] {
            if let Alteration::AddColumn(column) = change {
                let Some(presence) = self.add_column(id, column)? else { continue };
                let constraints = merge_equal_keys(column.constraints.clone()).into_iter();
                later.extend(constraints.map(|it| (Alteration::AddConstraint(it), presence)));
            } else {
                self.alter_one(id, change, reach)?;
            }
        }
        later.extend(own[first_constraint..].iter().map(|it| ((*it).clone(), self.certainty)));
        later.sort_by_key(|(change, _)| pass(change));
        for (change, presence) in &later {
            self.at_most(*presence, |editor| editor.alter_one(id, change, reach))?;
        }
        Ok(())
    }

    fn alter_one(&mut self, id: RelationId, change: &Alteration, reach: Reach) -> Edited {
        match change {
            Alteration::DropColumn { name, if_exists, dependents } => {
                if *if_exists && self.find_column(id, name).is_none() {
                    return Ok(());
                }
                self.drop_column(id, name, *dependents, reach)
            }
            Alteration::RenameColumn { name, to } => self.rename_column(id, name, to),
            Alteration::SetType { column, type_name, collation } => {
                self.each_heir(id, Reach::Descendants, |editor, table| {
                    editor.set_type(table, column, type_name, collation.as_ref())
                })
            }
            Alteration::SetValue { column, value } => self.change_value(id, column, value, reach),
            Alteration::DropGeneration(column) => {
                self.each_heir(id, reach, |editor, table| editor.drop_generation(table, column))
            }
            Alteration::DropIdentity(column) => self.drop_identity(id, column),
            Alteration::AddConstraint(constraint) => self.add_constraint(id, constraint),
            Alteration::DropConstraint { name, if_exists, dependents } => {
                self.drop_constraint(id, name, *if_exists, *dependents)
            }
            Alteration::RenameConstraint { name, to } => self.rename_constraint(id, name, to),
            Alteration::AlterConstraint { name, deferrable, enforced } => {
                self.alter_constraint(id, name, *deferrable, *enforced)
            }
            Alteration::Inherit(parent) => self.adopt(id, self.table(parent)?),
            Alteration::Attach(child) => self.adopt(self.table(child)?, id),
            Alteration::Disinherit(parent) => self.separate(id, self.table(parent)?),
            Alteration::Detach(child) => self.separate(self.table(child)?, id),
            Alteration::PartitionBy(parts) => {
                let mut key = Formula::default();
                for part in parts {
                    key.absorb(&self.schema.formula(id, part, self.path));
                }
                self.schema[id].partition_key = Some(key);
                Ok(())
            }
            Alteration::Add { kind, name, replace, what } => self.attach(
                id,
                *kind,
                name,
                what,
                IfTaken::replace_if(*replace, Condition::DuplicateObject),
            ),
            Alteration::SetPolicyClause { name, what } => self.set_policy_clause(id, name, what),
            Alteration::Drop { kind, name, if_exists } => self.detach(id, *kind, name, *if_exists),
            Alteration::RenameAttached { kind, name, to } => {
                self.rename_attached(id, *kind, name, to)
            }
            Alteration::SetFiring { trigger, firing } => {
                self.set_firing(id, trigger.as_deref(), *firing, reach);
                Ok(())
            }
            // These come only in CREATE TABLE, or leave the table's columns as they are.
            Alteration::AddColumn(_)
            | Alteration::Like { .. }
            | Alteration::UnlistedColumns
            | Alteration::Untracked => Ok(()),
        }
    }
}
