//! What the database does by itself when a row changes: generated columns, checks, unique keys and
//! foreign keys.

use repmila_core::{Columns, Kind};

use super::builtins::only_builtin;
use super::walker::{Context, Stage, Walked, Walker};
use crate::schema::{Epoch, ForeignKey, Formula, Relation, RelationId, ValueSource};
use crate::sql::{Event, KeyAction};

/// The columns of a row whose value may change.
#[derive(Clone, Debug, Default)]
pub struct Changed {
    pub all: Columns,
    /// Those that triggers set, or that are generated.
    pub by_database: Columns,
    /// Those that get an equal value, which may be spelled another way. Foreign keys pass that on,
    /// and no unique key is freed.
    pub respelled: Columns,
}

impl Changed {
    pub fn columns(all: Columns) -> Self {
        Self { all, ..Self::default() }
    }
}

impl Walker<'_> {
    /// `given` has the columns whose value the statement may change, or that a new row may have set.
    /// The result adds those that change in turn.
    pub fn consequences(&mut self, draft: usize, event: Event, given: Changed) -> Walked<Changed> {
        let Changed { all: mut changed, respelled, .. } = given;
        let (schema, relation) = (self.schema, self.drafts[draft].relation);
        let family = schema.family(relation);
        let mut derived = self.triggers(draft, event)?.sets;
        changed.extend(derived.iter().cloned());
        for table in family.iter().map(|member| &schema[*member]).filter(|_| event != Event::Delete)
        {
            let mut formulas: Vec<(Option<&String>, &Formula)> = Vec::new();
            for (name, column) in table.live_columns() {
                if let ValueSource::Generated(formula) = &column.value {
                    formulas.push((Some(name), formula));
                }
            }
            formulas.extend(table.checks.iter().map(|(_, formula)| (None, formula)));
            formulas.extend(
                table
                    .indexes
                    .iter()
                    .filter(|index| index.is_unique())
                    .map(|index| (None, &index.formula)),
            );
            for (generates, formula) in formulas {
                let inputs = table.names(&formula.columns);
                // An UPDATE evaluates every check, but one over untouched columns gives no news.
                if event == Event::Insert || !inputs.is_disjoint(&changed) {
                    self.drafts[draft].operation.reads.extend(inputs);
                    derived.extend(generates.cloned());
                    changed.extend(generates.cloned());
                }
                self.formula_calls(formula)?;
            }
        }
        if event == Event::Update {
            self.drafts[draft].operation.writes.extend(changed.iter().cloned());
            self.change_of_keys(draft, &(&changed - &(&respelled - &derived)))?;
        }
        for table in family.iter().map(|member| &schema[*member]).filter(|_| event != Event::Delete)
        {
            for key in table
                .foreign_keys
                .iter()
                .filter(|key| !table.names(&key.columns).is_disjoint(&changed))
            {
                self.drafts[draft].operation.reads.extend(table.names(&key.columns));
                let check = self.draft(key.target, Kind::KeyCheck);
                self.drafts[check].operation.reads = schema[key.target].names(&key.target_columns);
                self.defer(check, key);
            }
        }
        let checked_late = |table: &Relation| {
            let mut deferrable = table.indexes.iter().filter(|index| index.deferrable);
            deferrable.any(|index| {
                event == Event::Insert || !table.names(&index.formula.columns).is_disjoint(&changed)
            })
        };
        // A deferred unique check takes its key only at the commit.
        if family.iter().any(|member| checked_late(&schema[*member])) {
            let check = self.draft(relation, Kind::MoveKey);
            self.drafts[check].stage = Stage::Deferred;
        }
        for (child, key) in schema.references_to(relation) {
            let moved = event == Event::Update
                && !schema[key.target].names(&key.target_columns).is_disjoint(&changed);
            if event == Event::Delete || moved {
                self.key_action(child, key, event)?;
            }
        }
        Ok(Changed { all: changed, by_database: derived, respelled })
    }

    pub fn formula_calls(&mut self, formula: &Formula) -> Walked<()> {
        let own: Vec<_> =
            formula.calls.iter().filter(|name| only_builtin(self.schema, name).is_none()).collect();
        own.into_iter().try_for_each(|name| self.call(name, &[]))
    }

    fn defer(&mut self, draft: usize, key: &ForeignKey) {
        if key.rules.deferrable {
            let later = self.sibling(draft, self.drafts[draft].operation.kind);
            self.drafts[later].stage = Stage::Deferred;
        }
    }

    /// A row whose primary key changes is one row removed and another created.
    fn change_of_keys(&mut self, draft: usize, changed: &Columns) -> Walked<()> {
        let (schema, relation) = (self.schema, self.drafts[draft].relation);
        let family: Vec<_> =
            schema.family(relation).into_iter().map(|member| (member, &schema[member])).collect();
        let primary = schema.identities(family[0].0).into_iter().next().unwrap_or_default();
        let moves_partition = family.iter().any(|(_, table)| {
            table
                .partition_key
                .as_ref()
                .is_some_and(|key| !table.names(&key.columns).is_disjoint(changed))
        });
        let unique = family.iter().flat_map(|(_, table)| {
            table
                .indexes
                .iter()
                .filter(|index| index.is_unique())
                .flat_map(|index| table.names(&index.formula.columns))
        });
        let moved: Columns = unique.filter(|column| changed.contains(column)).collect();
        if moves_partition || primary.iter().any(|column| changed.contains(column)) {
            let removal = self.sibling(draft, Kind::Delete);
            (self.drafts[removal].filtered, self.drafts[removal].tests_all) = (true, true);
            self.shares_reads.push((removal, draft));
            self.draft(relation, Kind::Insert);
        } else if !moved.is_empty() {
            let key = self.draft(relation, Kind::MoveKey);
            self.drafts[key].operation.writes = moved;
        }
        if moves_partition {
            self.triggers(draft, Event::Delete)?;
            self.triggers(draft, Event::Insert)?;
        }
        Ok(())
    }

    fn key_action(&mut self, child: RelationId, key: &ForeignKey, event: Event) -> Walked<()> {
        if !self.walked_actions.insert((child, key.name.clone(), event, self.stage, self.handlers))
        {
            return Ok(());
        }
        let (table, action) = (
            &self.schema[child],
            if event == Event::Delete { key.rules.on_delete } else { key.rules.on_update },
        );
        let columns = table.names(&key.columns);
        let (kind, then) = match action {
            KeyAction::NoAction | KeyAction::Restrict => (Kind::Read, None),
            KeyAction::Cascade if event == Event::Delete => (Kind::Delete, Some(Event::Delete)),
            _ => (Kind::Update, Some(Event::Update)),
        };
        let draft = self.draft(child, kind);
        let operation = &mut self.drafts[draft].operation;
        (operation.cascade, operation.reads) = (true, columns.clone());
        self.drafts[draft].tested = columns.clone();
        let Some(then) = then else {
            self.defer(draft, key);
            return Ok(());
        };
        let context = Context { epoch: Epoch::NOW, indirect: true, ..Context::default() };
        self.within(context, Stage::Main, |walker| {
            if action == KeyAction::SetDefault {
                columns.iter().try_for_each(|column| walker.default_value(table, column))?;
            }
            walker.consequences(draft, then, Changed::columns(columns)).map(drop)
        })
    }
}
