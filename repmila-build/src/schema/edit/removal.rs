//! Drops objects, with all that goes with them.
//!
//! A DROP that may not run makes its objects possible instead. A DROP without CASCADE succeeds only
//! if nothing depends on the object, so it takes only the object's own parts.

use std::collections::BTreeSet;

use super::Editor;
use crate::schema::entity::EntityKind;
use crate::schema::types::BaseType;
use crate::schema::{
    Attach, Check, Column, ColumnId, ForeignKey, Formula, Index, Object, Presence, RelationId,
    ValueSource,
};
use crate::sql::{Attachment, Dependents, IndexKind};

/// Removes the chosen items, or makes them possible if the removal is.
fn prune<T>(
    items: &mut Vec<T>,
    certainty: Presence,
    chosen: impl Fn(&T) -> bool,
    presence: impl Fn(&mut T) -> &mut Presence,
) {
    if certainty == Presence::Sure {
        items.retain(|item| !chosen(item));
        return;
    }
    for item in items.iter_mut().filter(|item| chosen(item)) {
        *presence(item) = Presence::Possible;
    }
}

/// How surely a formula over a row of `table` depends on `object`.
fn dependence(table: RelationId, formula: &Formula, object: Object) -> Option<Presence> {
    let reads_column = matches!(object, Object::Column(owner, column)
        if owner == table && formula.columns.contains(&column));
    if reads_column { Some(Presence::Sure) } else { formula.uses.of(object) }
}

impl Editor<'_> {
    pub(super) fn remove(&mut self, object: Object, dependents: Dependents) {
        let mut pending = vec![(object, self.certainty)];
        let mut seen = BTreeSet::new();
        while let Some((object, certainty)) = pending.pop() {
            if self.schema.presence(object).is_none() || !seen.insert((object, certainty)) {
                continue;
            }
            let mut others = self.parts_of(object);
            if dependents == Dependents::Cascade {
                others.extend(self.dependents_of(object));
            }
            pending.extend(others.into_iter().map(|(other, how)| (other, how.min(certainty))));
            self.with_certainty(certainty, |editor| {
                if dependents == Dependents::Cascade {
                    editor.remove_table_parts_using(object);
                }
                editor.erase(object, dependents);
            });
        }
    }

    /// The objects that go with this one even without CASCADE.
    fn parts_of(&self, object: Object) -> Vec<(Object, Presence)> {
        let mut parts = Vec::new();
        for (id, entity) in self.schema.live_entities() {
            let is_owned = match (entity.owner, object) {
                (Some(Object::Column(owner, _)), Object::Relation(table)) => owner == table,
                (owner, _) => owner == Some(object),
            };
            if is_owned {
                parts.push(Object::Entity(id));
            }
        }
        match object {
            Object::Relation(id) => {
                parts.extend(self.partitions(id).into_iter().map(Object::Relation))
            }
            Object::Column(id, column) => {
                for (position, other) in self.schema[id].columns.iter().enumerate() {
                    if matches!(&other.value, ValueSource::Generated(it) if it.columns.contains(&column))
                    {
                        parts.push(Object::Column(id, position));
                    }
                }
            }
            Object::Routine(_) | Object::Entity(_) => {}
        }
        parts.into_iter().map(|part| (part, Presence::Sure)).collect()
    }

    /// The objects that CASCADE drops with this one, each with how surely it depends on it.
    fn dependents_of(&self, object: Object) -> Vec<(Object, Presence)> {
        let mut found = Vec::new();
        let mut note =
            |dependent, how: Option<Presence>| found.extend(how.map(|how| (dependent, how)));
        for id in self.schema.ids() {
            let table = &self.schema[id];
            if table.parents.iter().any(|parent| Object::Relation(*parent) == object) {
                note(Object::Relation(id), Some(Presence::Sure));
            }
            note(Object::Relation(id), table.uses.of(object));
            note(
                Object::Relation(id),
                table.partition_key.as_ref().and_then(|it| dependence(id, it, object)),
            );
            for (position, column) in table.columns.iter().enumerate() {
                note(Object::Column(id, position), column_dependence(column, object));
            }
        }
        for routine in &self.schema.routines {
            note(
                Object::Routine(routine.id),
                routine.uses.of(object).map(|how| how.min(routine.presence)),
            );
        }
        for (id, entity) in self.schema.live_entities() {
            note(Object::Entity(id), entity.uses.of(object));
        }
        // A view cannot lose one column, so it goes as a whole.
        for (dependent, _) in &mut found {
            if let Object::Column(id, _) = *dependent
                && (self.schema[id].view.is_some() || self.schema[id].materialized)
            {
                *dependent = Object::Relation(id);
            }
        }
        found
    }

    /// Drops the defaults, indexes, checks, triggers and policies that depend on the object.
    fn remove_table_parts_using(&mut self, object: Object) {
        for id in self.schema.ids().collect::<Vec<_>>() {
            for how in [Presence::Sure, Presence::Possible] {
                let depends = |formula: &Formula| dependence(id, formula, object) == Some(how);
                // A policy goes as a whole when one of its clauses does.
                let attached = self.schema[id].attachments.iter().filter(|it| depends(&it.formula));
                let attached: Vec<_> =
                    attached.map(|it| (it.kind, it.name.clone(), it.presence)).collect();
                self.at_most(how, |editor| {
                    if editor.schema[id].indexes.iter().any(|index| depends(&index.formula)) {
                        editor.remove_indexes(id, Dependents::Cascade, |index| {
                            depends(&index.formula)
                        });
                    }
                    editor.remove_checks(id, |(_, formula)| depends(formula));
                    editor.remove_defaults(id, |column| column.value_uses.of(object) == Some(how));
                    editor.remove_attachments(id, |it| depends(&it.formula));
                    for (_, name, presence) in
                        attached.iter().filter(|it| it.0 == Attachment::Policy)
                    {
                        editor.at_most(*presence, |editor| {
                            editor.remove_attachments(id, |it| {
                                it.kind == Attachment::Policy && it.name == *name
                            });
                        });
                    }
                });
            }
        }
    }

    /// Drops the object itself, with its indexes and constraints and the keys that point at it.
    fn erase(&mut self, object: Object, dependents: Dependents) {
        let epoch = self.schema.epoch;
        let is_sure = self.is_sure();
        match object {
            Object::Relation(id) => {
                self.remove_references(id, |_| true);
                self.schema[id].presence = Presence::Possible;
                if is_sure {
                    self.schema[id].name.set(epoch, None);
                }
            }
            Object::Column(id, column) => {
                let has_column = |index: &Index| {
                    index.formula.columns.contains(&column) || index.included.contains(&column)
                };
                self.remove_indexes(id, dependents, has_column);
                self.remove_checks(id, |(_, formula)| formula.columns.contains(&column));
                self.remove_foreign_keys(id, |key| key.columns.contains(&column));
                self.remove_references(id, |columns| columns.contains(&column));
                let column = &mut self.schema[id].columns[column];
                column.presence = Presence::Possible;
                if is_sure {
                    column.name.set(epoch, None);
                }
            }
            Object::Routine(id) => {
                prune(
                    &mut self.schema.routines,
                    self.certainty,
                    |it| it.id == id,
                    |it| &mut it.presence,
                );
            }
            Object::Entity(id) => {
                self.schema.entity_mut(id).presence =
                    if is_sure { None } else { Some(Presence::Possible) };
                if matches!(self.schema.entity(id).kind, EntityKind::Extension)
                    && dependents == Dependents::Cascade
                {
                    self.doubt_outside_uses();
                }
            }
        }
    }

    /// Handles DROP EXTENSION … CASCADE. The members of an extension are not known, so everything
    /// that uses an object which no migration defines becomes possible.
    pub(super) fn doubt_outside_uses(&mut self) {
        self.at_most(Presence::Possible, |editor| {
            for id in editor.schema.ids().collect::<Vec<_>>() {
                let calls_out = |formula: &Formula| !formula.uses.outside_calls.is_empty();
                editor.take_indexes(id, |index| {
                    let has_operators = index.parts.iter().any(|part| part.operator.is_some());
                    let is_unusual =
                        has_operators || index.has_own_equality() || index.kind == IndexKind::Plain;
                    is_unusual || calls_out(&index.formula)
                });
                editor.remove_checks(id, |(_, formula)| calls_out(formula));
                editor.remove_attachments(id, |it| {
                    it.kind == Attachment::Trigger && calls_out(&it.formula)
                });
                for position in 0..editor.schema[id].columns.len() {
                    let data_type = editor.schema[id].columns[position].data_type.as_ref();
                    if data_type.is_some_and(|it| matches!(it.base, BaseType::Outside(_))) {
                        editor.remove(Object::Column(id, position), Dependents::Cascade);
                    }
                }
            }
        });
    }

    pub(super) fn remove_checks(
        &mut self,
        id: RelationId,
        chosen: impl Fn(&(Check, Formula)) -> bool,
    ) {
        prune(&mut self.schema[id].checks, self.certainty, chosen, |(check, _)| {
            &mut check.presence
        });
    }

    pub(super) fn remove_attachments(&mut self, id: RelationId, chosen: impl Fn(&Attach) -> bool) {
        prune(&mut self.schema[id].attachments, self.certainty, chosen, |it| &mut it.presence);
    }

    pub(super) fn remove_foreign_keys(
        &mut self,
        id: RelationId,
        chosen: impl Fn(&ForeignKey) -> bool,
    ) {
        let table = &mut self.schema[id];
        for keys in [&mut table.foreign_keys, &mut table.unenforced_keys] {
            prune(keys, self.certainty, &chosen, |key| &mut key.presence);
        }
    }

    /// Drops the foreign keys that point at the chosen columns of `target`.
    pub(super) fn remove_references(
        &mut self,
        target: RelationId,
        chosen: impl Fn(&[ColumnId]) -> bool,
    ) {
        for id in self.schema.ids().collect::<Vec<_>>() {
            self.remove_foreign_keys(id, |key| key.target == target && chosen(&key.target_columns));
        }
    }

    fn remove_defaults(&mut self, id: RelationId, chosen: impl Fn(&Column) -> bool) {
        let is_sure = self.is_sure();
        for column in self.schema[id].columns.iter_mut().filter(|column| chosen(column)) {
            match column.value {
                ValueSource::Generated(_) => {}
                _ if is_sure => column.clear_value(),
                _ => column.doubt_value(),
            }
        }
    }
}

/// How surely a column depends on `object`, by its type, its collation or its generation.
fn column_dependence(column: &Column, object: Object) -> Option<Presence> {
    let by_type = column.data_type.as_ref().and_then(|data_type| data_type.object());
    let by_collation = column.collation.as_ref().and_then(|collation| collation.object());
    match &column.value {
        _ if [by_type, by_collation].contains(&Some(object)) => Some(Presence::Sure),
        ValueSource::Generated(formula) => formula.uses.of(object),
        _ => None,
    }
}
