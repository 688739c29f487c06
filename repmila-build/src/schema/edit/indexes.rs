//! Adds and drops indexes, and the constraints that have one.

use std::collections::BTreeSet;

use super::names::{Avoid, distinct_labels, surest};
use super::{Claim, Condition, Edited, Editor, IfTaken};
use crate::schema::problems::Missing;
use crate::schema::spelling::{Word, add_use};
use crate::schema::{ColumnId, Formula, Index, IndexPart, Presence, RelationId};
use crate::sql::{
    Constraint, Dependents, Expr, IndexDefinition, IndexItemDefinition, IndexKind, Name,
    NamedConstraint, Timing,
};

/// PostgreSQL makes one constraint of equal keys in one CREATE TABLE or ADD COLUMN. The primary key
/// comes first, and a key with no name takes that of the first equal one that has a name.
pub(super) fn merge_equal_keys(mut constraints: Vec<NamedConstraint>) -> Vec<NamedConstraint> {
    constraints.sort_by_key(|it| {
        !matches!(&it.constraint, Constraint::Index(index) if index.kind == IndexKind::Primary)
    });
    let mut kept: Vec<NamedConstraint> = Vec::new();
    for new in constraints {
        match kept.iter_mut().find(|old| are_equal_keys(&old.constraint, &new.constraint)) {
            Some(old) => old.name = old.name.take().or(new.name),
            None => kept.push(new),
        }
    }
    kept
}

fn are_equal_keys(first: &Constraint, second: &Constraint) -> bool {
    let (Constraint::Index(first), Constraint::Index(second)) = (first, second) else {
        return false;
    };
    let essence = |index: &IndexDefinition| {
        let items =
            index.items.iter().map(|item| (item.value.pieces.clone(), item.operator.clone()));
        let filter = index.filter.as_ref().map(|filter| filter.pieces.clone());
        (items.collect::<Vec<_>>(), filter, index.included.clone(), index.timing, index.nulls_equal)
    };
    essence(first) == essence(second)
}

/// The columns that a foreign key must point at in order to rest on this index.
fn referable(index: &Index) -> Option<BTreeSet<ColumnId>> {
    let is_unique = index.is_unique() && index.kind != IndexKind::Exclusion;
    let is_column = |part: &IndexPart| {
        let words = part.value.spelling.as_ref().map(|spelling| spelling.words.as_slice());
        matches!(words, Some([Word::Column(_)]))
    };
    let fits =
        is_unique && !index.partial && !index.deferrable && index.parts.iter().all(is_column);
    if fits { Some(index.formula.columns.iter().copied().collect()) } else { None }
}

impl Editor<'_> {
    pub(super) fn add_index(
        &mut self,
        id: RelationId,
        name: Option<&String>,
        definition: &IndexDefinition,
    ) -> Edited {
        let index = self.build_index(id, definition)?;
        let mut presence = Presence::Sure;
        if definition.kind == IndexKind::Primary {
            let is_primary = |index: &Index| index.kind == IndexKind::Primary;
            let old =
                self.schema[id].indexes.iter().filter(|it| is_primary(it)).map(|it| it.presence);
            match self.claim(old.max(), IfTaken::Fail(Condition::SecondPrimaryKey))? {
                Claim::Lost => return Ok(()),
                Claim::Won => self.remove_indexes(id, Dependents::Restrict, is_primary),
                Claim::Free | Claim::Contested => {}
            }
        }
        if let Some(name) = name {
            let holders = self.schema.holders(&self.schema_of(id), name);
            let if_taken = IfTaken::skip_if(definition.if_not_exists, Condition::DuplicateTable);
            match self.claim(surest(&holders), if_taken)? {
                Claim::Lost => return Ok(()),
                Claim::Won => self.evict_all(&holders, name),
                Claim::Contested => presence = Presence::Possible,
                Claim::Free => {}
            }
            if definition.kind.is_constraint() && !self.claim_constraint_name(id, name)? {
                return Ok(());
            }
        }
        let names = match name {
            Some(name) => vec![name.clone()],
            None => self.made_up_index_names(id, &index, index.kind),
        };
        self.at_most(presence, |editor| editor.place_index(id, &index, names));
        Ok(())
    }

    fn build_index(&mut self, id: RelationId, definition: &IndexDefinition) -> Edited<Index> {
        let mut formula = Formula::default();
        let mut parts = Vec::new();
        let mut columns = Vec::new();
        for item in &definition.items {
            if let Expr::Column(names) = &item.value.expr
                && let [name] = names.as_slice()
            {
                let column = self.column(id, name)?;
                if item.operator.is_none() || definition.kind == IndexKind::Exclusion {
                    columns.push(column);
                }
            }
            let part = self.index_part(id, item);
            formula.absorb(&part.value);
            parts.push(part);
        }
        let predicate = definition.filter.as_ref().map(|it| self.schema.formula(id, it, self.path));
        if let Some(predicate) = &predicate {
            formula.absorb(predicate);
        }
        Ok(Index {
            name: String::new(),
            presence: Presence::Sure,
            kind: definition.kind,
            columns: (columns.len() == parts.len()).then_some(columns),
            parts,
            partial: predicate.is_some(),
            predicate,
            formula,
            included: self.columns(id, &definition.included)?,
            deferrable: definition.timing.is_deferrable(),
            nulls_equal: definition.nulls_equal,
            doubtful: false,
            unreached: Vec::new(),
        })
    }

    fn index_part(&self, id: RelationId, item: &IndexItemDefinition) -> IndexPart {
        let mut value = self.schema.formula(id, &item.value, self.path);
        let collation =
            item.collation.as_ref().map(|it| self.schema.resolve_collation(it, self.path));
        add_use(&mut value.uses, collation.as_ref().and_then(|collation| collation.object()));
        IndexPart {
            value,
            label: item.label.clone(),
            is_cast: matches!(item.value.expr, Expr::Cast(..)),
            collation,
            operator_class: item.operator_class.clone(),
            operator: item.operator.clone(),
        }
    }

    /// Each name that PostgreSQL may make up for the index, if it names it as one of this kind.
    pub(super) fn made_up_index_names(
        &self,
        id: RelationId,
        index: &Index,
        kind: IndexKind,
    ) -> Vec<String> {
        let labels = index.parts.iter().map(|part| part.label.clone());
        let labels = distinct_labels(labels.chain(self.schema[id].list(&index.included)));
        match kind {
            IndexKind::Primary => self.made_up_names(id, &[], "pkey", Avoid::Both),
            IndexKind::Unique => self.made_up_names(id, &labels, "key", Avoid::Both),
            IndexKind::Exclusion => self.made_up_names(id, &labels, "excl", Avoid::Both),
            IndexKind::Plain | IndexKind::UniqueIndex => {
                self.made_up_names(id, &labels, "idx", Avoid::Relations)
            }
        }
    }

    /// Puts an index on the table. If it has one of several names, it is possible under each.
    pub(super) fn place_index(&mut self, id: RelationId, index: &Index, names: Vec<String>) {
        let presence = if names.len() == 1 { self.certainty } else { Presence::Possible };
        let doubtful = presence == Presence::Possible || index.has_own_equality();
        for name in names {
            self.schema[id].indexes.push(Index { name, presence, doubtful, ..index.clone() });
        }
    }

    /// `UNIQUE USING INDEX`, which turns an index into a constraint and may rename it.
    pub(super) fn adopt_index(
        &mut self,
        id: RelationId,
        name: &str,
        index: &str,
        kind: IndexKind,
        timing: Timing,
    ) -> Edited {
        let mut adopted = self.schema[id].indexes.clone();
        adopted.retain(|found| found.name == index);
        let Some(presence) = adopted.iter().map(|found| found.presence).max() else {
            let name = Name { schema: None, name: index.to_owned() };
            return Err(self.missing(Condition::UndefinedObject, Missing::Index { name }));
        };
        // It is an error to adopt an index twice, and the replay cannot foresee which error.
        self.rely_on(if adopted[0].kind.is_constraint() { Presence::Possible } else { presence })?;
        if name != index {
            let holders = self.schema.holders(&self.schema_of(id), name);
            if self.claim(surest(&holders), IfTaken::Fail(Condition::DuplicateTable))?
                == Claim::Lost
            {
                return Ok(());
            }
        }
        self.take_indexes(id, |found| found.name == index);
        for mut found in adopted {
            name.clone_into(&mut found.name);
            found.kind = kind;
            found.deferrable = timing.is_deferrable();
            if !self.is_sure() {
                found.doubt();
            }
            self.schema[id].indexes.push(found);
        }
        Ok(())
    }

    /// Drops the chosen indexes and nothing that depends on them. If the statement may not run,
    /// they become doubtful instead.
    pub(super) fn take_indexes(&mut self, id: RelationId, chosen: impl Fn(&Index) -> bool) {
        if self.is_sure() {
            self.schema[id].indexes.retain(|index| !chosen(index));
        } else {
            self.schema[id].indexes.iter_mut().filter(|index| chosen(index)).for_each(Index::doubt);
        }
    }

    /// Drops the chosen indexes, with their copies on partitions.
    pub(super) fn remove_indexes(
        &mut self,
        id: RelationId,
        dependents: Dependents,
        chosen: impl Fn(&Index) -> bool,
    ) {
        for index in self.remove_own_indexes(id, dependents, chosen) {
            // A partition's own index of the same columns may have been attached to this one.
            for partition in self.partitions(id) {
                let columns = self.translate(&index.formula.columns, id, partition);
                let is_copy = |own: &Index| own.formula.columns == columns;
                self.at_most(Presence::Possible, |editor| {
                    editor.remove_own_indexes(partition, dependents, is_copy);
                });
            }
        }
    }

    /// Drops and returns the chosen indexes. CASCADE also drops the foreign keys that rest on them.
    fn remove_own_indexes(
        &mut self,
        id: RelationId,
        dependents: Dependents,
        chosen: impl Fn(&Index) -> bool,
    ) -> Vec<Index> {
        let indexes = &self.schema[id].indexes;
        let dropped: Vec<_> = indexes.iter().filter(|index| chosen(index)).cloned().collect();
        let kept: Vec<_> = indexes.iter().filter(|it| !chosen(it)).filter_map(referable).collect();
        self.take_indexes(id, chosen);
        if dependents == Dependents::Cascade {
            for key in dropped.iter().filter_map(referable) {
                // A foreign key depends on just one of the indexes that fit it, and the replay does
                // not know which.
                let presence =
                    if kept.contains(&key) { Presence::Possible } else { Presence::Sure };
                let rests_on_it = |columns: &[ColumnId]| key == columns.iter().copied().collect();
                self.at_most(presence, |editor| editor.remove_references(id, rests_on_it));
            }
        }
        dropped
    }
}
