//! Walks INSERT, UPDATE, DELETE and MERGE.

mod assignments;
mod given;
mod insert;
mod new_rows;
mod view;

pub(super) use assignments::set_equal_value;
pub use given::Given;
use repmila_core::{Columns, Kind};

use super::database::{Changed, RowChange};
use super::problems::StatementProblem;
use super::query::{
    Demand, Item, Output, QueryReader, Rows, Selection, from_and_where, query, table_item,
    table_written_through, targets,
};
use super::walk::{DraftId, DraftRange, RowCount, Walk, Walked};
use super::{ChangeDetails, LoggedChange};
use crate::schema::RelationId;
use crate::sql::{Action, Change, Event, Expr};

/// Walks a change. Returns the rows of its RETURNING clause.
pub(super) fn change(reader: &mut QueryReader<'_, '_>, change: &Change) -> Walked<Rows> {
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
    let is_own = !reader.context.indirect;
    let is_view = walk.schema[relation].view.is_some();
    let table = match change.action {
        Action::Update(_) | Action::Delete if is_view => {
            table_written_through(walk.schema, relation)
        }
        _ if is_view => None,
        _ => Some(relation),
    };
    let alias = change.alias.as_ref().unwrap_or(&change.table.name);
    let mut target = ChangeTarget {
        reader,
        change,
        named: relation,
        relation: table.unwrap_or(relation),
        alias,
    };
    if table.is_none() {
        view::change_through_view(&mut target)?;
        if is_own {
            target.reader.walk.notes.own_changes.push(None);
        }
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
    let is_merge = matches!(change.action, Action::Merge { .. });
    if !is_merge {
        rows.shown_by_result = reader.scopes.shown_by_result();
        rows.missed_without_result = Some(draft);
        name_referring_values(reader.walk, draft);
        if reader.walk.drafts[draft].has_at_most_one_row() {
            rows.count = RowCount::AtMostOne;
        }
    }
    if is_own {
        reader.walk.notes.own_changes.push(if is_merge { None } else { Some(draft) });
    }
    Ok(rows)
}

/// Gives a name to each unknown value that a change stores in a foreign key, so that the check of that key can
/// show that it is of the same value. With several rows, the name stands for each row's value in turn.
fn name_referring_values(walk: &mut Walk<'_>, child: DraftId) {
    for check in walk.drafts.real_in(walk.drafts.since(child)) {
        let Some(link) = walk.drafts[check].child.clone().filter(|link| link.draft == child) else {
            continue;
        };
        let child = &mut walk.drafts[child];
        for (_, column) in link.columns {
            let is_in_key = child.key.as_ref().is_some_and(|key| key.contains_key(&column));
            let is_written = child.operation.kind.creates() && !is_in_key
                || child.operation.kind == Kind::Update && child.operation.writes.contains(&column);
            if is_written {
                child.sets.entry(column).or_insert_with(|| walk.locals.fresh());
            }
        }
    }
}

/// The table or view that one change acts on.
struct ChangeTarget<'r, 'w, 's> {
    reader: &'r mut QueryReader<'w, 's>,
    change: &'r Change,
    /// The table or view that the statement names.
    named: RelationId,
    /// The same, or the table beneath a view that the walk looks through.
    relation: RelationId,
    alias: &'r str,
}

impl<'s> ChangeTarget<'_, '_, 's> {
    /// Starts the change's own draft, and makes the table the first item of the scope.
    fn start(&mut self, kind: Kind) -> Walked<DraftId> {
        // The table's draft is the first that this starts.
        let draft = self.reader.walk.drafts.next_id();
        let item = table_item(self.reader, self.named, kind, self.alias)?;
        self.reader.scopes.items().push(item);
        Ok(draft)
    }

    /// The table's name for a column that the statement assigns.
    fn table_column(&mut self, written: &str) -> Walked<String> {
        let named = &self.reader.walk.schema[self.named];
        if self.named == self.relation {
            let is_known =
                named.open || named.column(written, self.reader.context.names.epoch).is_some();
            return if is_known {
                Ok(written.to_owned())
            } else {
                Err(named.unknown_column(written))
            };
        }
        let mut outputs = self.reader.scopes.items()[0].rows.outputs.iter();
        match outputs.find(|output| output.name == written).and_then(|output| output.source.clone())
        {
            Some((_, column)) => Ok(column),
            None => Err(named.unknown_column(written)),
        }
    }

    fn row_change(&mut self, draft: DraftId) -> RowChange<'_, 's> {
        RowChange::new(self.reader.walk, self.reader.context, draft)
    }

    fn update_or_delete(&mut self, kind: Kind) -> Walked<DraftId> {
        let draft = self.start(kind)?;
        let Change { from, filter, action, .. } = self.change;
        if from_and_where(self.reader, from, filter.as_ref())? == Selection::KeyAlone {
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
                if output.source.as_ref().is_none_or(|(_, column)| written.contains(column)) {
                    output.forget_value();
                }
            }
        }
        for alias in self.change.row_aliases.iter().map(String::as_str).chain(["old", "new"]) {
            if reader.scopes.find_item(&[alias.to_owned()]).is_none() {
                let item = match reader.scopes.items().first() {
                    Some(own) if self.named != self.relation => {
                        let mut item = Item { alias: alias.to_owned(), ..own.clone() };
                        item.rows.outputs.iter_mut().for_each(Output::forget_value);
                        item
                    }
                    _ => reader.item(self.relation, draft, alias),
                };
                reader.scopes.items().push(Item { qualified_only: true, nullable: true, ..item });
            }
        }
        let mut rows = targets(reader, &self.change.returning)?;
        // The values that the row was found by need not be those that it has now.
        for output in &mut rows.outputs {
            let shows = output.shows.take();
            output.forget_value();
            output.shows = shows;
            output.is_key = false;
        }
        Ok(rows)
    }

    /// Records the change for the writers of probes, if the application itself sends it.
    fn log(&mut self, caused: DraftRange, details: ChangeDetails) {
        // A probe is written in the table's names, which a view need not have.
        if self.reader.context.indirect || self.named != self.relation {
            return;
        }
        self.reader.walk.notes.changes.push(LoggedChange {
            relation: self.relation,
            change: self.change.clone(),
            ctes: self.reader.scopes.cte_texts.clone(),
            caused,
            details,
        });
    }
}
