//! Adds, changes and drops columns.

use super::names::Avoid;
use super::{Claim, Condition, Edited, Editor, IfTaken, undecided};
use crate::schema::entity::EntityKind;
use crate::schema::problems::UnsureChange;
use crate::schema::{
    Column, ColumnId, Epoch, Formula, Generator, Object, Presence, RelationId, Uses, ValueSource,
};
use crate::sql::{ColumnDefinition, ColumnValue, Dependents, Name, Nulls, Reach, TypeName};

impl Column {
    pub(super) fn take_type_of(&mut self, other: &Self) {
        self.data_type.clone_from(&other.data_type);
        self.collation.clone_from(&other.collation);
    }

    fn forget_type(&mut self) {
        self.data_type = None;
        self.collation = None;
    }
}

impl Editor<'_> {
    pub(super) fn find_column(&self, id: RelationId, name: &str) -> Option<ColumnId> {
        self.schema[id].column(name, Epoch::NOW)
    }

    /// Finds a column that the statement needs, and fails if there is none.
    pub(super) fn column(&mut self, id: RelationId, name: &str) -> Edited<ColumnId> {
        let column = match self.find_column(id, name) {
            Some(column) => column,
            None if self.schema[id].open => self.column_or_new(id, name),
            None => {
                let missing = self.schema[id].missing_column(name);
                return Err(self.missing(Condition::UndefinedColumn, missing));
            }
        };
        self.rely_on_object(Object::Column(id, column))?;
        Ok(column)
    }

    pub(super) fn columns(&mut self, id: RelationId, names: &[String]) -> Edited<Vec<ColumnId>> {
        names.iter().map(|name| self.column(id, name)).collect()
    }

    pub(super) fn column_or_new(&mut self, id: RelationId, name: &str) -> ColumnId {
        self.find_column(id, name).unwrap_or_else(|| {
            let column = Column::new(self.schema.epoch, name);
            self.schema[id].columns.push(column);
            self.schema[id].columns.len() - 1
        })
    }

    fn typed(&self, type_name: &TypeName, collation: Option<&Name>) -> Column {
        Column {
            data_type: Some(self.schema.resolve_type(type_name, self.path)),
            collation: collation.map(|name| self.schema.resolve_collation(name, self.path)),
            ..Column::new(self.schema.epoch, "")
        }
    }

    /// Gives the table the column's name and type, or merges them with an inherited column.
    pub(super) fn declare_column(
        &mut self,
        id: RelationId,
        definition: &ColumnDefinition,
    ) -> ColumnId {
        let column = self.column_or_new(id, &definition.name);
        if let Some(type_name) = &definition.type_name {
            let typed = self.typed(type_name, definition.collation.as_ref());
            self.schema[id].columns[column].take_type_of(&typed);
            self.schema[id].columns[column].is_local = true;
        }
        self.schema[id].columns[column].nulls = definition.nulls;
        column
    }

    /// Applies SET NOT NULL or DROP NOT NULL. A column refuses NULL only if it is sure to.
    pub(super) fn set_nulls(&mut self, id: RelationId, name: &str, nulls: Nulls) {
        let Some(column) = self.find_column(id, name) else { return };
        if nulls == Nulls::Possible || self.is_sure() && self.handled.is_empty() {
            self.schema[id].columns[column].nulls = nulls;
        }
    }

    /// Stops relying on the NOT NULL constraints of a table, one of which a statement may have dropped.
    pub(super) fn doubt_nulls(&mut self, id: RelationId) {
        for member in self.schema.family(id) {
            for column in &mut self.schema[member].columns {
                column.nulls = Nulls::Possible;
            }
        }
    }

    pub(super) fn set_declared_value(
        &mut self,
        id: RelationId,
        column: &ColumnDefinition,
    ) -> Edited {
        match &column.value {
            Some(value) => self.set_value(id, &column.name, value),
            None => Ok(()),
        }
    }

    /// Applies ADD COLUMN. If the column is added, it returns how sure its constraints are to be
    /// added too.
    pub(super) fn add_column(
        &mut self,
        id: RelationId,
        definition: &ColumnDefinition,
    ) -> Edited<Option<Presence>> {
        let old = self.find_column(id, &definition.name);
        if old.is_none() && self.schema[id].open {
            self.rely_on(Presence::Possible)?;
        }
        let holder = old.map(|old| self.schema[id].columns[old].presence);
        let if_taken = IfTaken::skip_if(definition.if_not_exists, Condition::DuplicateColumn);
        match (self.claim(holder, if_taken)?, old) {
            (Claim::Lost, _) => return Ok(None),
            (Claim::Contested, Some(old)) => {
                self.each_heir(id, Reach::Descendants, |editor, table| {
                    editor.redeclare(table, definition)
                })?;
                self.schema[id].columns[old].presence = self.certainty;
                return Ok(Some(Presence::Possible));
            }
            (Claim::Won, Some(_)) => {
                self.drop_column(id, &definition.name, Dependents::Cascade, Reach::Descendants)?;
            }
            _ => {}
        }
        let column = self.declare_column(id, definition);
        self.with_certainty(Presence::Sure, |editor| editor.set_declared_value(id, definition))?;
        self.schema[id].columns[column].presence = self.certainty;
        self.each_heir(id, Reach::Descendants, |editor, table| {
            for parent in editor.schema[table].parents.clone() {
                editor.inherit_columns(table, parent);
            }
            Ok(())
        })?;
        // The table may have had the column among its unknown ones. IF NOT EXISTS would then have
        // skipped the constraints too.
        let may_have_existed = definition.if_not_exists && self.schema[id].open;
        Ok(Some(if may_have_existed { Presence::Possible } else { self.certainty }))
    }

    /// Handles a column that may or may not have existed before ADD COLUMN. Only what holds under
    /// both of its definitions is kept.
    fn redeclare(&mut self, id: RelationId, definition: &ColumnDefinition) -> Edited {
        self.at_most(Presence::Possible, |editor| {
            editor.set_nulls(id, &definition.name, definition.nulls);
            if let Some(type_name) = &definition.type_name {
                editor.set_type(id, &definition.name, type_name, definition.collation.as_ref())?;
            }
            editor.set_value(
                id,
                &definition.name,
                definition.value.as_ref().unwrap_or(&ColumnValue::Null),
            )
        })
    }

    pub(super) fn drop_column(
        &mut self,
        id: RelationId,
        name: &str,
        dependents: Dependents,
        reach: Reach,
    ) -> Edited {
        let column = self.column(id, name)?;
        self.remove(Object::Column(id, column), dependents);
        for child in self.schema.children(id).collect::<Vec<_>>() {
            let Some(inherited) = self.find_column(child, name) else { continue };
            let mut other_parents = self.schema[child].parents.iter().filter(|it| **it != id);
            let has_other_source = other_parents.any(|it| self.find_column(*it, name).is_some());
            if reach == Reach::Only {
                self.schema[child].columns[inherited].is_local = true;
            } else if !self.schema[child].columns[inherited].is_local && !has_other_source {
                self.drop_column(child, name, dependents, reach)?;
            }
        }
        Ok(())
    }

    pub(super) fn rename_column(&mut self, id: RelationId, name: &str, to: &str) -> Edited {
        self.column(id, name)?;
        let holder = self.find_column(id, to).map(|old| self.schema[id].columns[old].presence);
        match self.claim(holder, IfTaken::Fail(Condition::DuplicateColumn))? {
            Claim::Lost => return Ok(()),
            Claim::Won => self.drop_column(id, to, Dependents::Cascade, Reach::Descendants)?,
            Claim::Free | Claim::Contested => {}
        }
        self.require_certainty(UnsureChange::ColumnRename(name.to_owned()))?;
        self.each_heir(id, Reach::Descendants, |editor, table| {
            let column = editor.column(table, name)?;
            let epoch = editor.schema.epoch;
            editor.schema[table].columns[column].name.set(epoch, Some(to.to_owned()));
            Ok(())
        })
    }

    pub(super) fn set_type(
        &mut self,
        id: RelationId,
        name: &str,
        type_name: &TypeName,
        collation: Option<&Name>,
    ) -> Edited {
        let column = self.column(id, name)?;
        let old = self.schema[id].columns[column].clone();
        let new = self.typed(type_name, collation);
        let described =
            |column: &Column| (self.schema.catalog_type(column), column.collation.clone());
        if described(&old) == described(&new)
            && old.data_type.as_ref().map(|it| &it.base)
                == new.data_type.as_ref().map(|it| &it.base)
        {
            return Ok(());
        }
        // The casts that PostgreSQL keeps from the old type can change what an expression means.
        let keeps_meaning = self.is_sure()
            && self.schema.column_comparison(&old) == self.schema.column_comparison(&new);
        let is_sure = self.is_sure();
        let table = &mut self.schema[id];
        if is_sure {
            table.columns[column].take_type_of(&new);
        } else {
            table.columns[column].forget_type();
        }
        for formula in table.formulas_mut().filter(|formula| formula.columns.contains(&column)) {
            match &mut formula.spelling {
                Some(spelling) if spelling.words.len() == 1 => {}
                Some(spelling) if keeps_meaning => spelling.retyped = true,
                _ => formula.spelling = None,
            }
        }
        Ok(())
    }

    /// Applies SET DEFAULT, DROP DEFAULT and the like to the table, and to the tables that inherit
    /// from it.
    pub(super) fn change_value(
        &mut self,
        id: RelationId,
        name: &str,
        value: &ColumnValue,
        reach: Reach,
    ) -> Edited {
        let reach = if matches!(value, ColumnValue::Identity) { Reach::Only } else { reach };
        self.each_heir(id, reach, |editor, table| editor.set_value(table, name, value))
    }

    fn set_value(&mut self, id: RelationId, name: &str, written: &ColumnValue) -> Edited {
        let position = self.column(id, name)?;
        let (value, uses) = match written {
            ColumnValue::Null => (ValueSource::Null, Uses::default()),
            ColumnValue::Serial | ColumnValue::Identity => {
                (ValueSource::Fresh(Generator::Ordered), self.own_new_sequence(id, position))
            }
            ColumnValue::Default(phrase) | ColumnValue::Generated(phrase) => {
                let formula = self.schema.formula(id, phrase, self.path);
                let uses = formula.uses.clone();
                match written {
                    ColumnValue::Generated(_) => (ValueSource::Generated(formula), uses),
                    _ if self.schema.is_fresh(&phrase.expr) => {
                        (ValueSource::Fresh(self.schema.generator(&phrase.expr)), uses)
                    }
                    _ => (ValueSource::Default(formula), uses),
                }
            }
        };
        let is_sure = self.is_sure();
        let column = &mut self.schema[id].columns[position];
        if is_sure {
            column.value = value;
            column.value_uses = uses;
            column.is_identity = matches!(written, ColumnValue::Identity);
            return Ok(());
        }
        column.value = either(&column.value, &value)
            .ok_or_else(|| undecided(UnsureChange::GeneratedColumn(name.to_owned())))?;
        column.value_uses.merge(&uses);
        for (_, presence) in &mut column.value_uses.objects {
            *presence = Presence::Possible;
        }
        Ok(())
    }

    /// Makes the sequence of a serial or identity column.
    pub(super) fn own_new_sequence(&mut self, id: RelationId, column: ColumnId) -> Uses {
        let label = self.schema[id].list(&[column]);
        let names = self.made_up_names(id, &label, "seq", Avoid::Relations);
        let presence = if names.len() == 1 { self.certainty } else { Presence::Possible };
        let mut uses = Uses::default();
        for name in names {
            let name = Name { schema: Some(self.schema_of(id)), name };
            let sequence = self.add_entity(name, EntityKind::Sequence, presence);
            self.schema.entity_mut(sequence).owner = Some(Object::Column(id, column));
            uses.add(Object::Entity(sequence), presence);
        }
        uses
    }

    pub(super) fn drop_generation(&mut self, id: RelationId, name: &str) -> Edited {
        let column = self.column(id, name)?;
        if matches!(self.schema[id].columns[column].value, ValueSource::Generated(_)) {
            self.set_value(id, name, &ColumnValue::Null)?;
        }
        Ok(())
    }

    pub(super) fn drop_identity(&mut self, id: RelationId, name: &str) -> Edited {
        let column = self.column(id, name)?;
        if self.schema[id].columns[column].is_identity {
            for (sequence, _) in self.schema[id].columns[column].value_uses.objects.clone() {
                self.remove(sequence, Dependents::Restrict);
            }
            self.set_value(id, name, &ColumnValue::Null)?;
        }
        Ok(())
    }
}

/// The default of a column that may have either of two. It reads and calls all that either does,
/// and is fresh or NULL only if both are. A generated column has no such middle, and gives `None`.
fn either(old: &ValueSource, new: &ValueSource) -> Option<ValueSource> {
    match (old, new) {
        (ValueSource::Generated(_), _) | (_, ValueSource::Generated(_)) => None,
        (ValueSource::Null, ValueSource::Null) => Some(ValueSource::Null),
        (ValueSource::Fresh(old), ValueSource::Fresh(new)) if old == new => {
            Some(ValueSource::Fresh(*old))
        }
        _ => {
            let mut both = Formula::default();
            for value in [old, new] {
                if let ValueSource::Default(formula) = value {
                    both.absorb(formula);
                }
            }
            Some(ValueSource::Default(both))
        }
    }
}
