//! Walks the triggers and rules that a change fires.

use repmila_core::Columns;

use super::routines::{TriggerRows, run_routine};
use crate::effects::Unbounded;
use crate::effects::query::QueryReader;
use crate::effects::walk::{Context, DraftId, NameRules, Power, Stage, Walk, Walked, all_columns};
use crate::schema::{Attach, Presence, Relation, RelationId, ValueSource};
use crate::sql::{Attachment, Event, Name, Procedure, RowAssignments};

/// What the triggers do to the change that fires them.
#[derive(Default)]
pub struct Fired {
    /// The columns of NEW that they may set.
    pub sets: Columns,
    /// On a view, a trigger runs in place of the change.
    pub replaces_change: bool,
}

pub fn fire_triggers<'s>(
    walk: &mut Walk<'s>,
    context: Context<'s>,
    draft: DraftId,
    event: Event,
) -> Walked<Fired> {
    let schema = walk.schema;
    let mut fired = Fired::default();
    for member in schema.family(walk.drafts[draft].relation) {
        let table = &schema[member];
        let on_event = |kind| table.attached(kind).filter(|own| own.what.events.contains(&event));
        for rule in on_event(Attachment::Rule) {
            walk.drafts[draft].filtered = true;
            walk.notes.is_rewritten = true;
            let reason = Unbounded::Rule { rule: rule.name.clone(), table: table.current_name() };
            walk.assume_the_worst(context, reason, Power::Writes);
        }
        for trigger in on_event(Attachment::Trigger) {
            let written = &walk.drafts[draft].operation.writes;
            if event == Event::Update && is_for_other_columns(trigger, table, written) {
                continue;
            }
            walk.notes.traits.needs_transaction = true;
            let is_instead = trigger.what.before && trigger.what.each_row && table.view.is_some();
            fired.replaces_change |= is_instead && trigger.presence == Presence::Sure;
            fired
                .sets
                .extend(FiredTrigger { trigger, table: member, draft, event }.walk(walk, context)?);
        }
    }
    Ok(fired)
}

/// Whether a trigger is `UPDATE OF` columns that an update which writes `written` is sure to leave alone.
pub fn is_for_other_columns(trigger: &Attach, table: &Relation, written: &Columns) -> bool {
    let listed: Vec<_> =
        trigger.what.columns.iter().filter_map(|name| table.column(name, trigger.epoch)).collect();
    // A generated column counts as updated whenever one of its inputs is.
    let lists_generated = listed
        .iter()
        .any(|column| matches!(table.columns[*column].value, ValueSource::Generated(_)));
    // The columns that a cascade or a view writes are not known yet, and `written` is then empty.
    !listed.is_empty()
        && !lists_generated
        && !written.is_empty()
        && table.names(&listed).is_disjoint(written)
}

/// Whether an AFTER trigger of the table may run before its foreign keys check and act. These are triggers too,
/// with names that start with `RI_ConstraintTrigger`, and a row's triggers run in the order of their names.
pub fn may_run_before_key_checks(table: &Relation) -> bool {
    let is_early = |trigger: &Attach| trigger.name.as_str() < "RI_ConstraintTrigger_d";
    table
        .attached(Attachment::Trigger)
        .any(|own| !own.what.before && own.what.each_row && is_early(own))
}

/// One trigger, fired by the change that `draft` stands for.
struct FiredTrigger<'s> {
    trigger: &'s Attach,
    table: RelationId,
    draft: DraftId,
    event: Event,
}

/// What a trigger's function may do with the row that it is given.
#[derive(Default)]
struct Handling {
    assigns: RowAssignments,
    /// It may keep the change from happening to the row.
    skips: bool,
    reads_whole_row: bool,
}

impl<'s> FiredTrigger<'s> {
    /// Returns the columns of NEW that the trigger may set.
    fn walk(&self, walk: &mut Walk<'s>, context: Context<'s>) -> Walked<Columns> {
        let what = &self.trigger.what;
        let in_when_clause =
            walk.enter(context, NameRules::as_of(self.trigger.epoch), Stage::Main)?;
        let mut reader = QueryReader::new(walk, in_when_clause);
        reader.add_new_and_old(self.table, self.draft);
        reader.exprs(&what.conditions)?;

        // A trigger whose function is not recorded is like one whose function is not in the schema.
        let function = what.function.clone().unwrap_or_default();
        let handling = self.run_function(walk, context, &function)?;
        let mut columns = all_columns(walk.schema, self.table);
        let draft = &mut walk.drafts[self.draft];
        if handling.reads_whole_row || !what.transitions.is_empty() {
            draft.operation.reads.extend(columns.iter().cloned());
        }
        // Only a trigger that runs before each row has a say in what happens to that row.
        if !what.before || !what.each_row {
            return Ok(Columns::new());
        }
        draft.has_before_trigger = true;
        draft.filtered |= handling.skips;
        draft.tests_all |= handling.skips;
        draft.may_be_undone |= handling.skips && self.event == Event::Update;
        columns.retain(|column| handling.assigns.includes(column));
        Ok(columns)
    }

    fn run_function(
        &self,
        walk: &mut Walk<'s>,
        context: Context<'s>,
        function: &Name,
    ) -> Walked<Handling> {
        let what = &self.trigger.what;
        let routines = walk.schema.routines_named(function);
        if routines.is_empty() {
            return Ok(self.outside_the_schema(walk, context, function));
        }
        let mut stages = vec![if what.before { Stage::During } else { Stage::After }];
        if what.deferrable {
            stages.push(Stage::Deferred);
        }
        let rows = TriggerRows { table: self.table, transitions: &what.transitions };
        let mut handling = Handling::default();
        for routine in routines {
            handling.add(&walk.schema[routine].definition.body, self.event);
            for stage in &stages {
                if let Some(row) = run_routine(walk, context, routine, *stage, Some(rows))? {
                    walk.drafts.share_reads(self.draft, row);
                }
            }
        }
        Ok(handling)
    }

    /// A function that no migration defines is one of the few well-known ones, or may do anything.
    fn outside_the_schema(
        &self,
        walk: &mut Walk<'s>,
        context: Context<'s>,
        function: &Name,
    ) -> Handling {
        let first_argument = self.trigger.what.arguments.iter().take(1).cloned().collect();
        let mut handling = Handling::default();
        match function.name.as_str() {
            "moddatetime" => handling.assigns.columns = first_argument,
            "tsvector_update_trigger" | "tsvector_update_trigger_column" => {
                handling.assigns.columns = first_argument;
                handling.reads_whole_row = true;
            }
            "suppress_redundant_updates_trigger" => {
                handling.skips = true;
                handling.reads_whole_row = true;
            }
            _ => {
                handling.assigns.whole_row = true;
                handling.skips = true;
                let trigger = self.trigger.name.clone();
                let reason =
                    Unbounded::UnknownTriggerFunction { function: function.clone(), trigger };
                walk.assume_the_worst(context, reason, Power::Writes);
            }
        }
        handling
    }
}

impl Handling {
    fn add(&mut self, body: &Procedure, event: Event) {
        let is_unreadable = body.unreadable.is_some();
        self.assigns.columns.extend(body.assigns.columns.iter().cloned());
        self.assigns.whole_row |= body.assigns.whole_row || is_unreadable;
        // Returning OLD from an update or an insert undoes the change, which is a kind of skip.
        let returns_another_row =
            if event == Event::Delete { body.returns_other_than_old } else { body.returns_other };
        self.skips |= is_unreadable || returns_another_row;
    }
}
