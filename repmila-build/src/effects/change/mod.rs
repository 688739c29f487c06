//! Walks INSERT, UPDATE, DELETE and MERGE.

mod assignments;
mod given;
mod insert;
mod view;

pub(super) use assignments::set_equal_value;
pub use given::Given;
use repmila_core::{Columns, Kind};

use super::database::{Changed, RowChange, apply_policies};
use super::problems::StatementProblem;
use super::query::{Demand, Item, QueryReader, Rows, Selection, from_and_where, query, targets};
use super::walk::{DraftId, DraftRange, Walked};
use super::{ChangeDetails, LoggedChange};
use crate::schema::RelationId;
use crate::sql::{Action, Change, Event, Expr, Query};

/// Walks a change, which is the body of the query `whole`. Returns the rows of its RETURNING clause.
pub(super) fn change(
    reader: &mut QueryReader<'_, '_>,
    change: &Change,
    whole: &Query,
) -> Walked<Rows> {
    let walk = &mut *reader.walk;
    walk.notes.traits.writes = true;
    walk.notes.change_count += 1;
    let Some(relation) = reader.context.names.relation(walk.schema, &change.table)? else {
        return Err(StatementProblem::ChangesCatalog(change.table.clone()).into());
    };
    if !reader.context.indirect {
        // Each change of the statement needs probes for its own cascades.
        walk.visited.key_actions.clear();
    }
    let is_view = walk.schema[relation].view.is_some();
    let alias = change.alias.as_ref().unwrap_or(&change.table.name);
    let mut target = ChangeTarget { reader, change, whole, relation, alias };
    if is_view {
        view::change_through_view(&mut target)?;
        return target.returning(None);
    }
    let draft = match &change.action {
        Action::Insert(own) => insert::insert(&mut target, own)?,
        Action::Update(_) => target.update_or_delete(Kind::Update)?,
        Action::Delete => target.update_or_delete(Kind::Delete)?,
        Action::Merge { actions, conditions } => target.merge(actions, conditions)?,
    };
    let mut rows = target.returning(Some(draft))?;
    // A MERGE can report a row that it has inserted, so its result does not show that it has found one.
    if !matches!(change.action, Action::Merge { .. }) {
        rows.shown_by_result = reader.scopes.shown_by_result();
    }
    Ok(rows)
}

/// The table or view that one change acts on.
struct ChangeTarget<'r, 'w, 's> {
    reader: &'r mut QueryReader<'w, 's>,
    change: &'r Change,
    whole: &'r Query,
    relation: RelationId,
    alias: &'r str,
}

impl<'s> ChangeTarget<'_, '_, 's> {
    /// Starts the change's own draft, and makes the table the first item of the scope.
    fn start(&mut self, kind: Kind) -> Walked<DraftId> {
        let draft = self.reader.walk.draft(self.reader.context, self.relation, kind);
        apply_policies(self.reader.walk, self.reader.context, draft)?;
        let item = self.reader.item(self.relation, Some(draft), self.alias);
        self.reader.scopes.items().push(item);
        Ok(draft)
    }

    fn row_change(&mut self, draft: DraftId) -> RowChange<'_, 's> {
        RowChange::new(self.reader.walk, self.reader.context, draft)
    }

    fn update_or_delete(&mut self, kind: Kind) -> Walked<DraftId> {
        let draft = self.start(kind)?;
        let Change { from, filter, action, .. } = self.change;
        if from_and_where(self.reader, from, filter.as_ref())? == Selection::ByKeyAlone {
            self.absorb_locks(draft);
        }
        let details = if let Action::Update(own) = action {
            ChangeDetails::Update(assignments::assign(self, draft, own, &Columns::new())?)
        } else {
            self.row_change(draft).consequences(Event::Delete, Changed::default())?;
            ChangeDetails::Removal
        };
        self.log(self.reader.walk.drafts.since(draft), details);
        Ok(draft)
    }

    /// A lock on the very row that is changed, as in `UPDATE t … FROM (SELECT … FOR UPDATE)`, makes one
    /// atomic operation with the change.
    fn absorb_locks(&mut self, draft: DraftId) {
        let QueryReader { walk, scopes, .. } = &mut *self.reader;
        let is_only_change = walk.notes.change_count == 1 && scopes.depth() == 1;
        for other in scopes.items().iter().filter_map(|item| item.rows.mirrors) {
            // An earlier draft is in a CTE, which may have other readers that do not depend on this change.
            let serves_only_this_change = other > draft || is_only_change;
            if walk.drafts[other].operation.kind == Kind::Lock && serves_only_this_change {
                walk.drafts[other].scratch = true;
                walk.drafts.share_reads(draft, other);
            }
        }
    }

    /// A MERGE reads its table, and each of its actions may then change any rows of it.
    fn merge(&mut self, actions: &[Action], conditions: &[Expr]) -> Walked<DraftId> {
        let read = self.start(Kind::Read)?;
        // Rows that fail the join condition matter too, so that condition narrows nothing.
        from_and_where(self.reader, &self.change.from, None)?;
        self.reader.exprs(self.change.filter.iter().chain(conditions))?;
        for action in actions {
            self.merge_action(action, read)?;
        }
        self.log(self.reader.walk.drafts.since(read), ChangeDetails::Removal);
        Ok(read)
    }

    fn merge_action(&mut self, action: &Action, read: DraftId) -> Walked<()> {
        let kind = match action {
            Action::Insert(_) => Kind::Insert,
            Action::Delete => Kind::Delete,
            Action::Update(_) | Action::Merge { .. } => Kind::Update,
        };
        let walk = &mut *self.reader.walk;
        let draft = walk.draft(self.reader.context, self.relation, kind);
        walk.drafts[draft].tests_all = true;
        walk.drafts.share_reads(draft, read);
        match action {
            Action::Insert(insert) => {
                if let Some(source) = &insert.source {
                    query(self.reader, source, Demand::AsNeeded)?;
                }
                self.row_change(draft).of_every_column(Event::Insert)?;
            }
            Action::Update(own) => {
                assignments::assign(self, draft, own, &Columns::new())?;
            }
            Action::Delete | Action::Merge { .. } => {
                self.row_change(draft).consequences(Event::Delete, Changed::default())?;
            }
        }
        Ok(())
    }

    /// `draft` is the change's own, and is `None` for a view.
    fn returning(&mut self, draft: Option<DraftId>) -> Walked<Rows> {
        let reader = &mut *self.reader;
        if let Some(draft) = draft {
            // RETURNING sees the row as it is left, and not as the WHERE clause found it.
            let written = &reader.walk.drafts[draft].operation.writes;
            let own = reader.scopes.items().iter_mut().filter(|item| item.draft == Some(draft));
            for output in own.flat_map(|item| &mut item.rows.outputs) {
                if written.contains(&output.name) {
                    output.forget_value();
                }
            }
        }
        for alias in self.change.row_aliases.iter().map(String::as_str).chain(["old", "new"]) {
            if reader.scopes.find_item(&[alias.to_owned()]).is_none() {
                let item = reader.item(self.relation, draft, alias);
                reader.scopes.items().push(Item { qualified_only: true, nullable: true, ..item });
            }
        }
        let mut rows = targets(reader, &self.change.returning)?;
        // The values that the row was found by need not be those that it has now.
        for output in &mut rows.outputs {
            output.forget_value();
            output.is_key = false;
        }
        Ok(rows)
    }

    /// Records the change for the writers of probes, if the application itself sends it.
    fn log(&mut self, caused: DraftRange, details: ChangeDetails) {
        if self.reader.context.indirect {
            return;
        }
        self.reader.walk.notes.changes.push(LoggedChange {
            relation: self.relation,
            change: self.change.clone(),
            with_text: self.whole.with_text.clone(),
            own_ctes: self.whole.with.iter().map(|cte| cte.name.clone()).collect(),
            visible_ctes: self.reader.scopes.ctes.iter().map(|(name, _)| name.clone()).collect(),
            caused,
            details,
        });
    }
}
