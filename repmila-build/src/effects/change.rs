//! Walks UPDATE, DELETE and MERGE, and what they share with INSERT.

use repmila_core::{Columns, Kind};

use super::ChangeDetails;
use super::consequences::Changed;
use super::scope::{Item, Rows};
use super::unique::{Unique, unique_indexes};
use super::walker::{Walked, Walker};
use crate::base::Problem;
use crate::schema::{Comparison, RelationId};
use crate::sql::{Action, Assignments, Change, Event, Expr, Query};

impl Walker<'_> {
    pub fn change(&mut self, change: &Change, query: &Query) -> Walked<Rows> {
        self.traits.writes = true;
        self.traits.changes += 1;
        let relation = self.relation(&change.table)?.ok_or_else(|| {
            Problem::uncoded(
                format!("`{}` is not one of the application's tables", change.table),
                "change it outside the transaction function",
            )
        })?;
        if !self.context.indirect {
            // Each change of the statement needs probes for its own cascades.
            self.walked_actions.clear();
        }
        let alias = change.alias.as_ref().unwrap_or(&change.table.name);
        let draft = match &change.action {
            _ if self.schema[relation].view.is_some() => {
                return self.change_view(relation, change, alias);
            }
            Action::Insert(insert) => self.insert(relation, insert, alias, (change, query))?,
            Action::Update(_) | Action::Delete => {
                let kind = if matches!(change.action, Action::Delete) {
                    Kind::Delete
                } else {
                    Kind::Update
                };
                let draft = self.target(relation, kind, alias)?;
                if self.rows(&change.from, change.filter.as_ref())? {
                    self.absorb_locks(draft);
                }
                let changed = self.act(draft, &change.action)?;
                let details = changed.map_or(ChangeDetails::Removal, ChangeDetails::Update);
                self.log_change(query, change, draft..self.drafts.len(), details);
                draft
            }
            Action::Merge { actions, conditions } => {
                let draft = self.target(relation, Kind::Read, alias)?;
                // Rows that fail the join condition matter too, so it narrows nothing.
                self.rows(&change.from, None)?;
                self.exprs(change.filter.iter().chain(conditions))?;
                for action in actions {
                    let part = self.draft(relation, Kind::Update);
                    self.drafts[part].tests_all = true;
                    self.shares_reads.push((part, draft));
                    self.act_apart(part, action)?;
                }
                self.log_change(query, change, draft..self.drafts.len(), ChangeDetails::Removal);
                draft
            }
        };
        let mut rows = self.returning(change, relation, Some(draft))?;
        rows.witnesses = if matches!(change.action, Action::Merge { .. }) {
            Vec::new()
        } else {
            self.witnesses()
        };
        Ok(rows)
    }

    pub fn target(&mut self, relation: RelationId, kind: Kind, alias: &str) -> Walked<usize> {
        let draft = self.draft(relation, kind);
        self.policies(draft)?;
        let item = self.table_item(relation, Some(draft), alias);
        self.items().push(item);
        Ok(draft)
    }

    pub fn returning(
        &mut self,
        change: &Change,
        relation: RelationId,
        draft: Option<usize>,
    ) -> Walked<Rows> {
        if let Some(draft) = draft {
            // RETURNING sees the row as it is left, and not as the WHERE clause found it.
            let written = self.drafts[draft].operation.writes.clone();
            let target = self.items().iter_mut().filter(|item| item.draft == Some(draft));
            for output in target.flat_map(|item| &mut item.rows.outputs) {
                if written.contains(&output.name) {
                    output.forget_value();
                }
            }
        }
        for alias in change.row_aliases.iter().map(String::as_str).chain(["old", "new"]) {
            if self.item_named(alias).is_none() {
                let item = self.table_item(relation, draft, alias);
                self.items().push(Item { qualified_only: true, nullable: true, ..item });
            }
        }
        let mut rows = self.targets(&change.returning)?;
        // The values that the row was found by need not be those that it has now.
        for output in &mut rows.outputs {
            output.forget_value();
            output.is_key = false;
        }
        Ok(rows)
    }

    /// A lock on the very row being changed, as in `UPDATE t … FROM (SELECT … FOR UPDATE)`, makes one
    /// atomic operation with the change.
    fn absorb_locks(&mut self, draft: usize) {
        let mirrored: Vec<_> = self.items().iter().filter_map(|item| item.rows.mirrors).collect();
        for other in mirrored {
            // A lock in a CTE may have other readers, which do not depend on the change.
            if self.drafts[other].operation.kind == Kind::Lock
                && (other > draft || self.traits.changes == 1 && self.context.scopes.len() == 1)
            {
                self.drafts[other].scratch = true;
                self.shares_reads.push((draft, other));
            }
        }
    }

    /// Walks the action's expressions, and all that follows from it. Returns `None` for a
    /// DELETE.
    fn act(&mut self, draft: usize, action: &Action) -> Walked<Option<Changed>> {
        match action {
            Action::Update(assignments) => {
                self.assign(draft, assignments, &Columns::new()).map(Some)
            }
            _ => self.consequences(draft, Event::Delete, Changed::default()).map(|_| None),
        }
    }

    /// One action of a MERGE, or of a change through a view.
    fn act_apart(&mut self, draft: usize, action: &Action) -> Walked<()> {
        self.drafts[draft].operation.kind = match action {
            Action::Insert(insert) => {
                insert.source.iter().try_for_each(|source| self.query(source, false).map(drop))?;
                self.drafts[draft].operation.kind = Kind::Insert;
                return self.change_every_column(draft, Event::Insert);
            }
            Action::Delete => Kind::Delete,
            _ => Kind::Update,
        };
        self.act(draft, action).map(drop)
    }

    /// For a change of which only the table is known.
    pub fn change_every_column(&mut self, draft: usize, event: Event) -> Walked<()> {
        let relation = self.drafts[draft].relation;
        let all = self.all_columns(relation);
        for column in all.iter().filter(|_| event != Event::Delete) {
            self.default_value(&self.schema[relation], column)?;
        }
        self.consequences(draft, event, Changed::columns(all)).map(drop)
    }

    /// `arbiter` are the columns that are equal in `excluded` and in the row.
    pub fn assign(
        &mut self,
        draft: usize,
        assignments: &Assignments,
        arbiter: &Columns,
    ) -> Walked<Changed> {
        let relation = self.drafts[draft].relation;
        let table = &self.schema[relation];
        let own_alias = self.items().first().map(|item| item.alias.clone()).unwrap_or_default();
        let mut changed = Changed::default();
        for (name, value) in &assignments.columns {
            if table.column(name, self.context.epoch).is_none() && !table.open {
                return Err(table.unknown_column(name));
            }
            self.drafts[draft].operation.writes.insert(name.clone());
            let path = match value {
                Some(Expr::Column(path)) if path.last() == Some(name) => path.as_slice(),
                _ => &[],
            };
            match path {
                // In a function, the same name on the right can be a variable.
                [_] if !self.context.variables => {}
                [alias, _] if *alias == own_alias && !self.context.variables => {}
                [alias, _] if alias == "excluded" && arbiter.contains(name) => {
                    self.set_equal_value(relation, name, arbiter, &mut changed);
                }
                _ => drop(changed.all.insert(name.clone())),
            }
            self.exprs(value)?;
            if matches!(value, None | Some(Expr::Default)) {
                self.default_value(table, name)?;
            }
        }
        self.exprs(&assignments.others)?;
        self.consequences(draft, Event::Update, changed)
    }

    /// Notes that `column` gets a value which the unique key on `key` takes for equal to its own.
    pub fn set_equal_value(
        &self,
        relation: RelationId,
        column: &String,
        key: &Columns,
        changed: &mut Changed,
    ) {
        if matches!(self.schema.comparison(&self.schema[relation], column), Comparison::Exact(_)) {
            return;
        }
        changed.all.insert(column.clone());
        let sees_spelling =
            |unique: &Unique<'_>| unique.columns().contains(column) && !unique.is_key_on(key);
        if !unique_indexes(self.schema, relation).iter().any(sees_spelling) {
            changed.respelled.insert(column.clone());
        }
    }
}
