//! What the database does by itself when a row changes: triggers, generated columns, checks, unique keys
//! and foreign keys.

use repmila_core::{Columns, Kind};

use super::stored::evaluate_formula;
use super::triggers::may_run_before_key_checks;
use super::{evaluate_default, fire_triggers};
use crate::effects::walk::{Context, DraftId, Link, NameRules, Stage, Walk, Walked, all_columns};
use crate::schema::{
    Epoch, ForeignKey, Formula, Presence, Relation, RelationId, Schema, ValueSource,
};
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

    fn add_by_database(&mut self, column: &str) {
        self.all.insert(column.to_owned());
        self.by_database.insert(column.to_owned());
    }

    /// The columns that may get a value which is not equal to their old one.
    fn unequal(&self) -> Columns {
        &self.all - &(&self.respelled - &self.by_database)
    }
}

/// The change of the rows that one draft stands for.
pub struct RowChange<'w, 's> {
    walk: &'w mut Walk<'s>,
    context: Context<'s>,
    draft: DraftId,
    relation: RelationId,
    /// The table, and the tables that share rows with it.
    family: Vec<&'s Relation>,
}

impl<'w, 's> RowChange<'w, 's> {
    pub fn new(walk: &'w mut Walk<'s>, context: Context<'s>, draft: DraftId) -> Self {
        let schema = walk.schema;
        let relation = walk.drafts[draft].relation;
        let family = schema.family(relation).into_iter().map(|member| &schema[member]).collect();
        Self { walk, context, draft, relation, family }
    }

    /// Walks the consequences of a change of which only the table is known.
    pub fn of_every_column(&mut self, event: Event) -> Walked<()> {
        let schema = self.walk.schema;
        let all = all_columns(schema, self.relation);
        if event != Event::Delete {
            for column in &all {
                evaluate_default(self.walk, self.context, &schema[self.relation], column)?;
            }
        }
        self.consequences(event, Changed::columns(all))?;
        Ok(())
    }

    /// `changed` has the columns whose value the statement may change, or that a new row may have set.
    /// The result adds those that change in turn.
    pub fn consequences(&mut self, event: Event, mut changed: Changed) -> Walked<Changed> {
        for column in fire_triggers(self.walk, self.context, self.draft, event)?.sets {
            changed.add_by_database(&column);
        }
        if event != Event::Delete {
            self.evaluate_formulas(event, &mut changed)?;
            if event == Event::Update {
                let moves_partition = self.moves_partition(&changed.unequal());
                if moves_partition {
                    self.fire_triggers_of_move(&mut changed)?;
                }
                self.walk.drafts[self.draft].operation.writes.extend(changed.all.iter().cloned());
                self.move_keys(&changed.unequal(), moves_partition);
            }
            self.check_parents(&changed.all);
        }
        self.take_deferred_keys(event, &changed.all);
        let schema = self.walk.schema;
        for (child, key) in schema.references_to(self.relation) {
            let is_moved = event == Event::Update
                && !schema[key.target].names(&key.target_columns).is_disjoint(&changed.all);
            if event == Event::Delete || is_moved {
                self.act_on_children(child, key, event)?;
            }
        }
        Ok(changed)
    }

    /// Generated columns, checks and unique indexes read the columns that they are computed from.
    fn evaluate_formulas(&mut self, event: Event, changed: &mut Changed) -> Walked<()> {
        for table in &self.family {
            for (generated, formula) in formulas(table) {
                let inputs = table.names(&formula.columns);
                // An UPDATE evaluates every check, but one over untouched columns gives no news.
                if event == Event::Insert || !inputs.is_disjoint(&changed.all) {
                    self.walk.drafts[self.draft].operation.reads.extend(inputs);
                    if let Some(column) = generated {
                        changed.add_by_database(column);
                    }
                }
                evaluate_formula(self.walk, self.context, formula)?;
            }
        }
        Ok(())
    }

    fn moves_partition(&self, changed: &Columns) -> bool {
        self.family.iter().any(|table| {
            table
                .partition_key
                .as_ref()
                .is_some_and(|key| !table.names(&key.columns).is_disjoint(changed))
        })
    }

    /// A row that moves is deleted from one partition and inserted into another, whose triggers can set its columns.
    fn fire_triggers_of_move(&mut self, changed: &mut Changed) -> Walked<()> {
        fire_triggers(self.walk, self.context, self.draft, Event::Delete)?;
        let set = fire_triggers(self.walk, self.context, self.draft, Event::Insert)?.sets;
        if set.is_empty() {
            return Ok(());
        }
        self.walk.drafts[self.draft].may_be_undone = true;
        set.iter().for_each(|column| changed.add_by_database(column));
        self.evaluate_formulas(Event::Update, changed)
    }

    /// A row whose primary key or partition changes is one row removed and another created. A change of
    /// another unique key frees one value of that key and takes another.
    fn move_keys(&mut self, changed: &Columns, moves_partition: bool) {
        let schema = self.walk.schema;
        let first_table = schema.family(self.relation)[0];
        let mut primary_key = schema.identities(first_table).into_iter().take(1).flatten();
        let mut moved = Columns::new();
        for table in &self.family {
            for index in table.indexes.iter().filter(|index| index.is_unique()) {
                moved.extend(&table.names(&index.formula.columns) & changed);
            }
        }
        if moves_partition || primary_key.any(|column| changed.contains(&column)) {
            let drafts = &mut self.walk.drafts;
            let removal = drafts.copy_as(self.draft, Kind::Delete);
            drafts[removal].operation.rekeyed = true;
            drafts[removal].filtered = true;
            drafts[removal].tests_all = true;
            drafts.share_reads(removal, self.draft);
            self.walk.draft(self.context, self.relation, Kind::Insert);
        } else if !moved.is_empty() {
            let key = self.walk.draft(self.context, self.relation, Kind::MoveKey);
            self.walk.drafts[key].operation.writes = moved;
        }
    }

    /// Each foreign key on a changed column checks that its parent row exists.
    fn check_parents(&mut self, changed: &Columns) {
        for table in &self.family {
            for key in &table.foreign_keys {
                let referring = table.list(&key.columns);
                if !referring.iter().any(|column| changed.contains(column)) {
                    continue;
                }
                let referred = self.walk.schema[key.target].list(&key.target_columns);
                self.walk.drafts[self.draft].operation.reads.extend(referring.iter().cloned());
                let check = self.walk.draft(self.context, key.target, Kind::KeyCheck);
                self.walk.drafts[check].operation.reads = referred.iter().cloned().collect();
                let is_own_key = std::ptr::eq(*table, &self.walk.schema[self.relation]);
                if is_own_key && is_sure_to_check(self.walk.schema, self.relation, key) {
                    let columns = referred.into_iter().zip(referring).collect();
                    self.walk.drafts[check].child = Some(Link { draft: self.draft, columns });
                }
                repeat_at_commit(self.walk, check, key);
            }
        }
    }

    /// A deferred unique check takes its key only at the commit.
    fn take_deferred_keys(&mut self, event: Event, changed: &Columns) {
        let is_checked_late = self.family.iter().any(|table| {
            let mut deferrable = table.indexes.iter().filter(|index| index.deferrable);
            deferrable.any(|index| {
                event == Event::Insert || !table.names(&index.formula.columns).is_disjoint(changed)
            })
        });
        if is_checked_late {
            let check = self.walk.draft(self.context, self.relation, Kind::MoveKey);
            self.walk.drafts[check].stage = Stage::Deferred;
        }
    }

    /// Walks the ON DELETE or ON UPDATE action of a foreign key of the table `child`.
    fn act_on_children(&mut self, child: RelationId, key: &ForeignKey, event: Event) -> Walked<()> {
        let Self { walk, context, draft: parent, .. } = self;
        let circumstances = (child, key.name.clone(), event, context.stage, context.handlers);
        if let Some(earlier) = walk.visited.key_actions.get(&circumstances) {
            // That draft now also stands for the children of other rows.
            walk.drafts[*earlier].parent = None;
            return Ok(());
        }
        let action = if event == Event::Delete { key.rules.on_delete } else { key.rules.on_update };
        let (kind, event_in_child) = match action {
            KeyAction::NoAction | KeyAction::Restrict => (Kind::Read, None),
            KeyAction::Cascade if event == Event::Delete => (Kind::Delete, Some(Event::Delete)),
            _ => (Kind::Update, Some(Event::Update)),
        };
        let table = &walk.schema[child];
        let columns = table.names(&key.columns);
        let draft = walk.draft(*context, child, kind);
        walk.visited.key_actions.insert(circumstances, draft);
        if compares_alike(walk.schema, table, key) {
            let referred = walk.schema[key.target].list(&key.target_columns);
            let columns = table.list(&key.columns).into_iter().zip(referred).collect();
            walk.drafts[draft].parent = Some(Link { draft: *parent, columns });
        }
        walk.drafts[draft].operation.cascade = true;
        walk.drafts[draft].operation.reads = columns.clone();
        walk.drafts[draft].tested = columns.clone();
        let Some(event_in_child) = event_in_child else {
            repeat_at_commit(walk, draft, key);
            return Ok(());
        };
        let inside = walk.enter(*context, NameRules::as_of(Epoch::NOW), Stage::Main)?;
        if action == KeyAction::SetDefault {
            for column in &columns {
                evaluate_default(walk, inside, table, column)?;
            }
        }
        RowChange::new(walk, inside, draft)
            .consequences(event_in_child, Changed::columns(columns))?;
        Ok(())
    }
}

/// Whether a foreign key of the table `child` checks each changed row at once, by values that name the same
/// parent wherever they are equal.
pub fn is_sure_to_check(schema: &Schema, child: RelationId, key: &ForeignKey) -> bool {
    let is_checked_throughout = |id: RelationId| {
        let family = schema.family(id);
        // A foreign key reaches partitions, but not the tables that inherit.
        let is_whole = family.len() == 1 || family[0] == id && schema[id].partition_key.is_some();
        is_whole && !family.iter().any(|member| schema[*member].keys_may_be_off)
    };
    key.presence == Presence::Sure
        && !key.rules.deferrable
        && is_checked_throughout(child)
        && is_checked_throughout(key.target)
        && compares_alike(schema, &schema[child], key)
        && !schema.family(child).iter().any(|member| may_run_before_key_checks(&schema[*member]))
}

/// Whether each column of a foreign key of `child` has the same equality as the column that it refers to.
fn compares_alike(schema: &Schema, child: &Relation, key: &ForeignKey) -> bool {
    let parent = &schema[key.target];
    let mut pairs = child.list(&key.columns).into_iter().zip(parent.list(&key.target_columns));
    pairs.all(|(own, other)| {
        schema.comparison(child, &own).agrees_with(&schema.comparison(parent, &other))
    })
}

/// The formulas that a table evaluates for a stored row. That of a generated column has the column's name.
fn formulas(table: &Relation) -> Vec<(Option<&String>, &Formula)> {
    let mut formulas = Vec::new();
    for (name, column) in table.live_columns() {
        if let ValueSource::Generated(formula) = &column.value {
            formulas.push((Some(name), formula));
        }
    }
    formulas.extend(table.checks.iter().map(|(_, formula)| (None, formula)));
    let unique = table.indexes.iter().filter(|index| index.is_unique());
    formulas.extend(unique.map(|index| (None, &index.formula)));
    formulas
}

/// A deferrable foreign key may make its check at the statement or at the commit, so the check counts at both.
fn repeat_at_commit(walk: &mut Walk<'_>, check: DraftId, key: &ForeignKey) {
    if key.rules.deferrable {
        let later = walk.drafts.copy_as(check, walk.drafts[check].operation.kind);
        walk.drafts[later].stage = Stage::Deferred;
    }
}
