//! Creates tables and views.

use super::indexes::merge_equal_keys;
use super::names::{Holder, surest};
use super::{Claim, Condition, Edited, Editor, IfTaken, undecided};
use crate::schema::problems::UnsureChange;
use crate::schema::shape::{self, Reading};
use crate::schema::spelling::add_use;
use crate::schema::{Column, Object, Presence, Relation, RelationId, View};
use crate::sql::{
    Alteration, Constraint, Dependents, LikeOption, Name, NamedConstraint, NamedQuery, Reach,
    TableDefinition, ViewDefinition,
};

impl Editor<'_> {
    /// Frees a name for a new relation or sequence. It returns `false` if the name stays taken, so
    /// that the new object is not made.
    pub(super) fn claim_relation_name(&mut self, name: &Name, if_taken: IfTaken) -> Edited<bool> {
        let holders = self.schema.holders_along(name, &[]);
        match self.claim(surest(&holders), if_taken)? {
            Claim::Free => Ok(true),
            Claim::Lost => Ok(false),
            Claim::Contested => Err(undecided(UnsureChange::Redefinition(name.clone()))),
            Claim::Won => {
                self.evict_all(&holders, &name.name);
                Ok(true)
            }
        }
    }

    pub(super) fn evict_all(&mut self, holders: &[(Holder, Presence)], name: &str) {
        for (holder, _) in holders {
            self.evict(*holder, name);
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

    fn add_relation(&mut self, name: Name) -> RelationId {
        self.schema.relations.push(Relation::new(self.schema.epoch, name, Presence::Sure));
        RelationId(self.schema.relations.len() - 1)
    }

    pub(super) fn create_table(&mut self, table: &TableDefinition) -> Edited {
        let name =
            if table.temporary { temporary_name(&table.name) } else { self.qualified(&table.name) };
        let if_taken = IfTaken::skip_if(table.if_not_exists, Condition::DuplicateTable);
        // The tables that the query, LIKE and INHERITS name are looked up first, because the new
        // table could hide one of the same name.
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
        // If the table exists at all, it has everything that this statement gives it. But a table
        // that is only possible must not take a name from the index of another.
        let certainty =
            if self.names_are_taken(id, &changes) { self.certainty } else { Presence::Sure };
        let filled = self.with_certainty(certainty, |editor| editor.fill_table(id, &changes));
        self.schema[id].presence = self.certainty;
        filled
    }

    /// Whether any of the table's named constraints has the name of a relation or an index.
    fn names_are_taken(&self, id: RelationId, changes: &[Alteration]) -> bool {
        let constraints = changes.iter().flat_map(|change| match change {
            Alteration::AddColumn(column) => column.constraints.as_slice(),
            Alteration::AddConstraint(constraint) => std::slice::from_ref(constraint),
            _ => &[],
        });
        let schema = self.schema_of(id);
        let mut names = constraints.filter_map(|constraint| constraint.name.as_ref());
        names.any(|name| !self.schema.holders(&schema, name).is_empty())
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
                let source = &self.schema[table].columns[position];
                column.take_type_of(source);
                column.presence = source.presence;
            }
            self.schema[id].columns.push(column);
        }
        self.schema[id].open = reading.shape.open;
    }

    pub(super) fn create_view(&mut self, view: &ViewDefinition) -> Edited {
        let mut name =
            if view.temporary { temporary_name(&view.name) } else { self.qualified(&view.name) };
        let reading = self.read_query(&view.query);
        let is_temporary = |(used, _): &(Object, Presence)| matches!(used, Object::Relation(id) if self.schema[*id].is_in("pg_temp"));
        if reading.uses.objects.iter().any(is_temporary) {
            name.schema = Some("pg_temp".to_owned());
        }
        let id = match self.schema.holders_along(&name, &[]).as_slice() {
            [(Holder::Relation(old), presence)]
                if view.replace && self.schema[*old].view.is_some() =>
            {
                self.require_certainty(UnsureChange::ViewReplacement(name.clone()))?;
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
        let relation = &mut self.schema.relations[id];
        let query = view.query.query.clone();
        relation.view = Some(View { query, epoch: self.schema.epoch, path: self.path.to_vec() });
        relation.uses = reading.uses;
        relation.presence = self.certainty;
        Ok(())
    }

    /// Returns the view to which CREATE OR REPLACE gives a new query. If the old view still exists,
    /// it is that one, with its triggers, rules and dependents.
    fn replace_view(
        &mut self,
        old: RelationId,
        presence: Presence,
        new: &Reading,
    ) -> Edited<RelationId> {
        let old_names: Vec<_> = self.schema[old].live_columns().map(|(name, _)| name).collect();
        let new_names: Vec<_> = new.shape.outputs.iter().map(|output| &output.name).collect();
        let keeps_columns = new_names.starts_with(&old_names);
        let has_doubtful_column = self.schema[old].columns.iter().any(|it| !it.presence.is_sure());
        if !keeps_columns && has_doubtful_column {
            let name = self.schema[old].current_name();
            return Err(undecided(UnsureChange::ViewColumn(name)));
        }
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
}

/// A temporary table or view is in the session's own schema, whatever the search path.
fn temporary_name(name: &Name) -> Name {
    Name { schema: Some("pg_temp".to_owned()), name: name.name.clone() }
}
