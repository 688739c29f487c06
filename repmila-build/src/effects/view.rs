//! Walks changes through views.

use repmila_core::Kind;

use super::scope::{Item, Rows};
use super::walker::{Walked, Walker};
use crate::schema::RelationId;
use crate::sql::{Action, Assignments, Change, Event};

impl Walker<'_> {
    /// A change through a view may change any rows of its tables, or whatever its triggers do.
    pub fn change_view(&mut self, view: RelationId, change: &Change, alias: &str) -> Walked<Rows> {
        let (first_draft, first_view) = (self.drafts.len(), self.views.len());
        let rows = self.view(view)?;
        let beneath: Vec<_> =
            (first_draft..self.drafts.len()).filter(|draft| !self.drafts[*draft].scratch).collect();
        let views = self.views[first_view..].to_vec();
        let (actions, conditions) = match &change.action {
            Action::Merge { actions, conditions } => (actions.as_slice(), conditions.as_slice()),
            action => (std::slice::from_ref(action), [].as_slice()),
        };
        self.items().push(Item { alias: alias.to_owned(), rows: rows.clone(), ..Item::default() });
        self.items().push(Item {
            alias: "excluded".to_owned(),
            rows,
            qualified_only: true,
            ..Item::default()
        });
        self.rows(&change.from, None)?;
        self.exprs(change.filter.iter().chain(conditions))?;
        for action in actions {
            for (event, kind) in self.events(action)? {
                let mut replaced = false;
                for layer in &views {
                    let placeholder = self.draft(*layer, kind);
                    self.drafts[placeholder].scratch = true;
                    replaced |= self.triggers(placeholder, event)?.replaced && *layer == view;
                    let table = &self.schema[*layer];
                    table
                        .live_columns()
                        .try_for_each(|(column, _)| self.default_value(table, column))?;
                }
                for read in beneath.iter().filter(|_| !replaced) {
                    let draft = self.sibling(*read, kind);
                    self.drafts[draft].tests_all = true;
                    self.change_every_column(draft, event)?;
                }
            }
        }
        self.returning(change, view, None)
    }

    /// Walks an action's expressions, and says what it may do.
    fn events(&mut self, action: &Action) -> Walked<Vec<(Event, Kind)>> {
        let update = (Event::Update, Kind::Update);
        match action {
            Action::Insert(insert) => {
                insert.source.iter().try_for_each(|source| self.query(source, false).map(drop))?;
                let Some(conflict) = &insert.conflict else {
                    return Ok(vec![(Event::Insert, Kind::Insert)]);
                };
                conflict.update.iter().try_for_each(|assignments| self.values(assignments))?;
                self.exprs(&conflict.filter)?;
                Ok([(Event::Insert, Kind::InsertIfAbsent)]
                    .into_iter()
                    .chain(conflict.update.as_ref().map(|_| update))
                    .collect())
            }
            Action::Update(assignments) => self.values(assignments).map(|()| vec![update]),
            _ => Ok(vec![(Event::Delete, Kind::Delete)]),
        }
    }

    fn values(&mut self, assignments: &Assignments) -> Walked<()> {
        self.exprs(
            assignments
                .columns
                .iter()
                .filter_map(|(_, value)| value.as_ref())
                .chain(&assignments.others),
        )
    }
}
