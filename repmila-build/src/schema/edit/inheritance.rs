//! What one table takes from another, by LIKE, by inheritance or as a partition.
//!
//! The schema does not list the copies of indexes, keys and triggers that PostgreSQL gives a
//! partition, because the analysis takes a family of tables as one.

use super::{Condition, Edited, Editor, IfMissing};
use crate::schema::problems::UnsureChange;
use crate::schema::{ColumnId, Epoch, Presence, Relation, RelationId, ValueSource};
use crate::sql::{Dependents, IndexKind, LikeOption, Reach};

/// For each column of `from`, the position of its namesake in `to`.
fn positions(from: &Relation, to: &Relation) -> impl Fn(ColumnId) -> Option<ColumnId> + use<> {
    let names = from.columns.iter().map(|column| column.name.now());
    let positions: Vec<_> = names.map(|name| to.column(name?, Epoch::NOW)).collect();
    move |column| positions.get(column).copied().flatten()
}

impl Editor<'_> {
    /// Edits the table and, as far as `reach` says, all that inherit from it, parents first.
    pub(super) fn each_heir(
        &mut self,
        id: RelationId,
        reach: Reach,
        mut edit: impl FnMut(&mut Self, RelationId) -> Edited,
    ) -> Edited {
        let mut tables = vec![id];
        let mut done = 0;
        while let Some(&table) = tables.get(done) {
            edit(self, table)?;
            if reach == Reach::Descendants {
                let new: Vec<_> =
                    self.schema.children(table).filter(|it| !tables.contains(it)).collect();
                tables.extend(new);
            }
            done += 1;
        }
        Ok(())
    }

    /// The positions in `to` of the columns that have the same names as these columns of `from`.
    pub(super) fn translate(
        &self,
        columns: &[ColumnId],
        from: RelationId,
        to: RelationId,
    ) -> Vec<ColumnId> {
        columns
            .iter()
            .copied()
            .filter_map(positions(&self.schema[from], &self.schema[to]))
            .collect()
    }

    /// Adds the columns of `model` that the table lacks, and returns both positions of each.
    fn copy_types(&mut self, id: RelationId, model: RelationId) -> Vec<(ColumnId, ColumnId)> {
        let mut copied = Vec::new();
        for (position, original) in self.schema[model].columns.clone().iter().enumerate() {
            let Some(name) = original.name.now() else { continue };
            if self.find_column(id, name).is_none() {
                let column = self.column_or_new(id, name);
                self.schema[id].columns[column].take_type_of(original);
                self.schema[id].columns[column].presence = original.presence;
                copied.push((column, position));
            }
        }
        let is_open = self.schema[model].open;
        self.schema[id].open |= is_open;
        copied
    }

    fn copy_value(
        &mut self,
        (id, column): (RelationId, ColumnId),
        (model, original): (RelationId, ColumnId),
    ) {
        let mut original = self.schema[model].columns[original].clone();
        if let ValueSource::Default(formula) | ValueSource::Generated(formula) = &mut original.value
        {
            formula.translate(positions(&self.schema[model], &self.schema[id]));
        }
        self.schema[id].columns[column].value = original.value;
        self.schema[id].columns[column].value_uses = original.value_uses;
    }

    /// Copies the columns of `model`, as LIKE does.
    pub(super) fn copy_columns(
        &mut self,
        id: RelationId,
        model: RelationId,
        including: &[LikeOption],
    ) {
        for (column, original) in self.copy_types(id, model) {
            let source = &self.schema[model].columns[original];
            let option = match source.value {
                _ if source.is_identity => LikeOption::Identity,
                ValueSource::Generated(_) => LikeOption::Generated,
                _ => LikeOption::Defaults,
            };
            if !including.contains(&option) {
                continue;
            }
            self.copy_value((id, column), (model, original));
            if option == LikeOption::Identity {
                self.schema[id].columns[column].value_uses = self.own_new_sequence(id, column);
                self.schema[id].columns[column].is_identity = true;
            }
        }
    }

    /// Makes `parent` a parent of the table, and adds the parent's columns that it lacks.
    pub(super) fn inherit_columns(&mut self, id: RelationId, parent: RelationId) {
        if !self.schema[id].parents.contains(&parent) {
            self.schema[id].parents.push(parent);
        }
        for (column, original) in self.copy_types(id, parent) {
            self.schema[id].columns[column].is_local = false;
            if self.schema[parent].columns[original].is_identity {
                // Whether a partition shares its parent's identity depends on PostgreSQL's version.
                self.schema[id].columns[column].doubt_value();
            } else {
                self.copy_value((id, column), (parent, original));
            }
        }
    }

    /// Applies INHERIT or ATTACH PARTITION.
    pub(super) fn adopt(&mut self, child: RelationId, parent: RelationId) -> Edited {
        let name = self.schema[child].current_name();
        self.require_certainty(UnsureChange::NewParent(name))?;
        let is_circular = parent == child || self.schema.ancestors(parent).contains(&child);
        if is_circular || self.schema[child].parents.contains(&parent) {
            return self.pass_over(IfMissing::Fail, Condition::DuplicateTable);
        }
        self.inherit_columns(child, parent);
        if self.schema.is_partition(child) {
            for column in &mut self.schema[child].columns {
                column.is_local = false;
            }
        }
        Ok(())
    }

    /// Applies NO INHERIT or DETACH PARTITION. The table keeps its copies of the parent's
    /// constraints.
    pub(super) fn separate(&mut self, child: RelationId, parent: RelationId) -> Edited {
        let name = self.schema[child].current_name();
        self.require_certainty(UnsureChange::LostParent(name))?;
        let was_partition = self.schema.is_partition(child);
        self.schema[child].parents.retain(|found| *found != parent);
        let remaining = self.schema[child].parents.clone();
        for position in 0..self.schema[child].columns.len() {
            let is_inherited =
                remaining.iter().any(|it| !self.translate(&[position], child, *it).is_empty());
            self.schema[child].columns[position].is_local |= !is_inherited;
        }
        // The copies are only possible, because their names are not known and so a later DROP of
        // one could go unnoticed.
        self.at_most(Presence::Possible, |editor| {
            for ancestor in [parent].into_iter().chain(editor.schema.ancestors(parent)) {
                editor.copy_checks(child, ancestor);
                if was_partition {
                    editor.remove_indexes(child, Dependents::Restrict, |_| true);
                    editor.copy_indexes(child, ancestor);
                    editor.copy_foreign_keys(child, ancestor);
                }
            }
        });
        Ok(())
    }

    pub(super) fn copy_checks(&mut self, id: RelationId, model: RelationId) {
        for (mut check, mut formula) in self.schema[model].checks.clone() {
            formula.translate(positions(&self.schema[model], &self.schema[id]));
            check.presence = check.presence.min(self.certainty);
            self.schema[id].checks.push((check, formula));
        }
    }

    pub(super) fn copy_indexes(&mut self, id: RelationId, model: RelationId) {
        let position = positions(&self.schema[model], &self.schema[id]);
        for mut index in self.schema[model].indexes.clone() {
            for formula in index.formulas_mut() {
                formula.translate(&position);
            }
            for columns in index.columns.iter_mut().chain([&mut index.included]) {
                *columns = self.translate(columns, model, id);
            }
            // PostgreSQL names the copy of a WITHOUT OVERLAPS key as an exclusion constraint.
            let has_operator = index.parts.iter().any(|part| part.operator.is_some());
            let naming = match index.kind {
                IndexKind::Unique if has_operator => IndexKind::Exclusion,
                kind => kind,
            };
            let names = self.made_up_index_names(id, &index, naming);
            self.at_most(index.presence, |editor| editor.place_index(id, &index, names));
        }
    }

    fn copy_foreign_keys(&mut self, id: RelationId, model: RelationId) {
        for mut key in self.schema[model].foreign_keys.clone() {
            key.columns = self.translate(&key.columns, model, id);
            key.presence = key.presence.min(self.certainty);
            self.schema[id].foreign_keys.push(key);
        }
    }

    /// The table's partitions, at any depth.
    pub(super) fn partitions(&self, id: RelationId) -> Vec<RelationId> {
        if self.schema[id].partition_key.is_none() {
            return Vec::new();
        }
        self.schema.ids().filter(|table| self.schema.ancestors(*table).contains(&id)).collect()
    }
}
