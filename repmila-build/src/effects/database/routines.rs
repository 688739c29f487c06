//! Walks the bodies of functions, procedures and DO blocks.

use std::collections::BTreeSet;

use repmila_core::Kind;

use super::change_setting;
use crate::effects::problems::StatementProblem;
use crate::effects::query::{Demand, QueryReader, Rows, Scopes, query};
use crate::effects::walk::{Context, DraftId, NameRules, Power, Stage, Walk, Walked};
use crate::effects::{CaveatKind, Unbounded};
use crate::schema::{Epoch, RelationId, RoutineId};
use crate::sql::{Attachment, Name, Procedure, Replacement, StatementKind};

/// The rows that a trigger's function is given.
#[derive(Clone, Copy)]
pub(super) struct TriggerRows<'t> {
    pub table: RelationId,
    /// The names that REFERENCING gives to the tables of old and new rows.
    pub transitions: &'t [String],
}

/// Walks a routine, unless it has been walked in the same circumstances. For a trigger's function, it returns a
/// draft that has the columns which the function reads from NEW and OLD.
pub(super) fn run_routine<'s>(
    walk: &mut Walk<'s>,
    context: Context<'s>,
    routine: RoutineId,
    stage: Stage,
    trigger: Option<TriggerRows<'_>>,
) -> Walked<Option<DraftId>> {
    let table = trigger.map(|rows| rows.table);
    let circumstances = (routine, context.stage.max(stage), table, context.handlers);
    if let Some(row) = walk.visited.routines.get(&circumstances) {
        return Ok(*row);
    }
    let row = table.map(|table| walk.draft(context, table, Kind::Read));
    if let Some(row) = row {
        walk.drafts[row].scratch = true;
    }
    walk.visited.routines.insert(circumstances, row);

    let inside = enter_routine(walk, context, routine, stage)?;
    let mut reader = QueryReader::new(walk, inside);
    if let Some((TriggerRows { table, transitions }, row)) = trigger.zip(row) {
        reader.scopes.ctes.extend(transitions.iter().map(|name| (name.clone(), Rows::unknown())));
        reader.add_new_and_old(table, row);
    }
    let scopes = reader.scopes;
    let definition = &walk.schema[routine].definition;
    let power = if definition.volatile { Power::Writes } else { Power::Reads };
    walk.visited.open_routines += 1;
    RoutineBody { context: inside, scopes, power }.walk(
        walk,
        &definition.body,
        &definition.body.statements,
    );
    walk.visited.open_routines -= 1;
    Ok(row)
}

/// The context of a routine's body.
pub fn enter_routine<'s>(
    walk: &mut Walk<'s>,
    context: Context<'s>,
    id: RoutineId,
    stage: Stage,
) -> Walked<Context<'s>> {
    walk.notes.routines.insert(id);
    walk.notes.traits.needs_transaction = true;
    let routine = &walk.schema[id];
    // A body in a string is parsed when it runs. One in SQL's standard form is bound when it is created.
    let epoch = if routine.definition.bound { routine.epoch } else { Epoch::NOW };
    let inside = walk.enter(context, NameRules::in_body(epoch), stage)?;
    Ok(Context { routine: Some(&routine.definition.name), ..inside })
}

/// What all the statements of one body start from.
#[derive(Clone)]
pub struct RoutineBody<'s> {
    context: Context<'s>,
    scopes: Scopes,
    power: Power,
}

impl<'s> RoutineBody<'s> {
    /// A body that may write, and that has no NEW or OLD.
    pub fn at(context: Context<'s>) -> Self {
        Self { context, scopes: Scopes::default(), power: Power::Writes }
    }

    /// Walks `statements`, which are those of `procedure` or some of them. A statement that cannot be
    /// analysed is no error here, since the user may be unable to change it. The worst is assumed of it.
    pub fn walk(
        mut self,
        walk: &mut Walk<'s>,
        procedure: &Procedure,
        statements: &[StatementKind],
    ) {
        if procedure.executes {
            walk.caveat(self.context, CaveatKind::Executes);
        }
        if let Some(reason) = &procedure.unreadable {
            self.give_up(walk, reason.to_string());
        }
        let outer_handlers = self.context.handlers;
        self.context.handlers = outer_handlers.and_those_of(procedure);
        // If the wrapper set a lock timeout, its expiry would end up in the handler.
        walk.notes.traits.limits_waiting |= self.context.handlers.busy;
        let first_draft = walk.drafts.next_id();
        for statement in statements {
            if let Err(problem) = self.statement(walk, statement) {
                self.give_up(walk, problem.message);
            }
        }
        if self.context.handlers.conflicts && !outer_handlers.conflicts {
            walk.caveat(self.context, caught_conflicts(walk, first_draft));
        }
    }

    fn give_up(&self, walk: &mut Walk<'s>, reason: String) {
        let unreadable =
            Unbounded::UnreadableBody { routine: self.context.routine.cloned(), reason };
        walk.assume_the_worst(self.context, unreadable, self.power);
    }

    fn statement(&self, walk: &mut Walk<'s>, statement: &StatementKind) -> Walked<()> {
        match statement {
            StatementKind::Query(own) => {
                let mut reader =
                    QueryReader { walk, context: self.context, scopes: self.scopes.clone() };
                query(&mut reader, own, Demand::AsNeeded)?;
            }
            StatementKind::Block(inner) => self.clone().walk(walk, inner, &inner.statements),
            StatementKind::Set { name, lifetime, .. } => {
                change_setting(walk, self.context, name, *lifetime)?;
            }
            StatementKind::Inert { no_wait, .. } => {
                walk.notes.traits.locks_or_notifies = true;
                if *no_wait {
                    walk.limit_waiting(self.context);
                }
            }
            StatementKind::ReplacesRows { verb, tables, cascade } => {
                let mut tables = self.find_tables(walk, tables)?;
                if *cascade {
                    add_referring_tables(walk, &mut tables);
                }
                replace_rows(walk, self.context, *verb, &tables);
            }
            StatementKind::TransactionControl => {
                return Err(StatementProblem::TransactionControl.into());
            }
            StatementKind::Define(_) => return Err(StatementProblem::ChangesSchema.into()),
            StatementKind::Other(verb) => return Err(StatementProblem::NoRule(verb.clone()).into()),
        }
        Ok(())
    }

    fn find_tables(&self, walk: &Walk<'s>, names: &[Name]) -> Walked<Vec<RelationId>> {
        let mut tables = Vec::new();
        for name in names {
            tables.extend(self.context.names.relation(walk.schema, name)?);
        }
        Ok(tables)
    }
}

/// The caveat for a handler that swallows the conflicts of the operations from `first_draft` on.
fn caught_conflicts(walk: &Walk<'_>, first_draft: DraftId) -> CaveatKind {
    let mut used = BTreeSet::new();
    let mut locked = BTreeSet::new();
    for draft in walk.drafts.real_in(walk.drafts.since(first_draft)) {
        let operation = &walk.drafts[draft].operation;
        used.insert(operation.table.clone());
        if operation.cascade || !matches!(operation.kind, Kind::Read | Kind::Append) {
            locked.insert(operation.table.clone());
        }
    }
    CaveatKind::CatchesConflicts { used, locked }
}

/// Adds the tables that TRUNCATE … CASCADE reaches through foreign keys.
fn add_referring_tables(walk: &Walk<'_>, tables: &mut Vec<RelationId>) {
    let mut done = 0;
    while let Some(table) = tables.get(done).copied() {
        for (child, _) in walk.schema.references_to(table) {
            if !tables.contains(&child) {
                tables.push(child);
            }
        }
        done += 1;
    }
}

fn replace_rows(
    walk: &mut Walk<'_>,
    context: Context<'_>,
    verb: Replacement,
    tables: &[RelationId],
) {
    let schema = walk.schema;
    walk.notes.traits.writes = true;
    for table in tables {
        walk.draft(context, *table, Kind::Delete);
        walk.draft(context, *table, Kind::Append);
        let mut triggers = schema[*table].attached(Attachment::Trigger);
        if verb == Replacement::Truncate
            && let Some(trigger) = triggers.find(|trigger| !trigger.what.each_row)
        {
            let reason = Unbounded::TruncateTrigger { trigger: trigger.name.clone() };
            walk.assume_the_worst(context, reason, Power::Writes);
        }
    }
    let tables = tables.iter().map(|table| schema.template_name(*table)).collect();
    walk.caveat(context, CaveatKind::ReplacesRows { verb, tables });
}
