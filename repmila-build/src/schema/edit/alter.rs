//! Takes the parts of ALTER TABLE in PostgreSQL's order.

use super::indexes::merge_equal_keys;
use super::{Condition, Edited, Editor, IfMissing, IfTaken};
use crate::schema::{Epoch, Formula, RelationId};
use crate::sql::{Alteration, ColumnValue, Constraint, Name, Nulls, Reach};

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
        | Alteration::SetNulls { nulls: Nulls::Possible, .. }
        | Alteration::SetValue { value: ColumnValue::Null, .. } => Pass::Drop,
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
    pub(super) fn alter_table(
        &mut self,
        name: &Name,
        reach: Reach,
        changes: &[Alteration],
    ) -> Edited {
        // ALTER TABLE also changes the owner of a sequence, or of a table that an extension made.
        if changes.iter().all(|change| matches!(change, Alteration::Untracked)) {
            return Ok(());
        }
        let is_minor = |change: &Alteration| {
            matches!(change, Alteration::Untracked | Alteration::SetNulls { .. })
        };
        if changes.iter().all(is_minor) && self.schema.find(name, self.path, Epoch::NOW).is_none() {
            return Ok(());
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

    pub(super) fn alter_one(
        &mut self,
        id: RelationId,
        change: &Alteration,
        reach: Reach,
    ) -> Edited {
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
            Alteration::SetNulls { column, nulls } => self.each_heir(id, reach, |editor, table| {
                editor.set_nulls(table, column, *nulls);
                Ok(())
            }),
            Alteration::DropGeneration(column) => {
                self.each_heir(id, reach, |editor, table| editor.drop_generation(table, column))
            }
            Alteration::DropIdentity(column) => self.drop_identity(id, column),
            Alteration::AddConstraint(constraint) => {
                let earlier: Vec<_> =
                    self.schema[id].indexes.iter().map(|own| own.name.clone()).collect();
                self.add_constraint(id, constraint)?;
                if reach == Reach::Only && self.schema[id].partition_key.is_some() {
                    let partitions: Vec<_> = self.schema.children(id).collect();
                    for index in self.schema[id]
                        .indexes
                        .iter_mut()
                        .filter(|own| !earlier.contains(&own.name))
                    {
                        index.unreached.clone_from(&partitions);
                    }
                }
                Ok(())
            }
            Alteration::DropConstraint { name, if_exists, dependents } => {
                self.drop_constraint(id, name, IfMissing::skip_if(*if_exists), *dependents)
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
            Alteration::Drop { kind, name, if_exists } => {
                self.detach(id, *kind, name, IfMissing::skip_if(*if_exists))
            }
            Alteration::RenameAttached { kind, name, to } => {
                self.rename_attached(id, *kind, name, to)
            }
            Alteration::SetFiring { trigger, firing } => {
                self.set_firing(id, trigger.as_deref(), *firing, reach);
                Ok(())
            }
            // `alter_table` and `create_table` deal with the first three, and the last changes
            // nothing that the schema holds.
            Alteration::AddColumn(_)
            | Alteration::Like { .. }
            | Alteration::UnlistedColumns
            | Alteration::Untracked => Ok(()),
        }
    }
}
