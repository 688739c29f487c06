//! Walks what runs inside the database: functions, procedures and DO blocks.

use std::collections::BTreeSet;

use repmila_core::Kind;

use super::builtins::{Builtin, builtin};
use super::caveats::{Caveat, CaveatKind};
use super::scope::{Item, Rows};
use super::walker::{Context, Draft, Stage, Walked, Walker};
use crate::base::Problem;
use crate::schema::{Epoch, RelationId, RoutineId};
use crate::sql::{Attachment, Expr, Name, Procedure, StatementKind};

/// Settings that change what a statement means, or how it is isolated.
const GUARDED_SETTINGS: [&str; 6] = [
    "search_path",
    "session_replication_role",
    "transaction_isolation",
    "transaction_read_only",
    "transaction_deferrable",
    "default_transaction_isolation",
];

impl Walker<'_> {
    pub fn call(&mut self, name: &Name, arguments: &[Expr]) -> Walked<()> {
        let (class, routines) = (builtin(name), self.schema.routines_named(name));
        self.traits.needs_transaction |=
            matches!(class, Some(Builtin::Session | Builtin::Transaction));
        self.traits.writes |= class == Some(Builtin::Session)
            && !name.name.contains("advisory")
            && name.name != "set_config";
        if class == Some(Builtin::Session) {
            self.advisory_lock(&name.name);
        }
        if name.name == "set_config" {
            let constant = |position: usize| match arguments.get(position)?.parts().as_slice() {
                [Expr::Constant(text)] | [Expr::Cast(..), Expr::Constant(text)] => {
                    let text = text.trim_matches('\'').to_ascii_lowercase();
                    text.chars().all(|c| c.is_alphanumeric() || "._".contains(c)).then_some(text)
                }
                _ => None,
            };
            let unknown = || {
                Problem::uncoded(
                    "`set_config` has a name that is not a plain string",
                    "write the setting's name in the SQL",
                )
            };
            self.setting(
                &constant(0).ok_or_else(unknown)?,
                constant(2).as_deref() == Some("true"),
            )?;
        }
        if class.is_none() && routines.is_empty() {
            self.assume_the_worst(
                format!("`{name}` is neither in the schema nor a known function of PostgreSQL"),
                true,
            );
        }
        for routine in routines {
            let stage =
                if self.schema[routine].definition.volatile { Stage::During } else { Stage::Main };
            self.routine(routine, stage, None, &[])?;
        }
        Ok(())
    }

    /// Notes what a call of a built-in function means if it takes an advisory lock.
    fn advisory_lock(&mut self, function: &str) {
        let builtin = function.to_owned();
        if function.contains("advisory_lock") {
            self.traits.takes_session_lock = true;
            self.caveat(CaveatKind::SessionLock { builtin: builtin.clone() });
        }
        if function.starts_with("pg_try_advisory") {
            self.caveat(CaveatKind::TriesLock { builtin });
        }
    }

    pub fn caveat(&mut self, kind: CaveatKind) {
        self.caveats.insert(Caveat { kind, function: self.routine.clone() });
    }

    /// Notes NOWAIT, or a lock timeout of the application's own.
    pub fn limit_waiting(&mut self) {
        self.traits.limits_waiting = true;
        if self.handlers.busy {
            self.caveat(CaveatKind::CatchesBusy);
        }
    }

    pub fn setting(&mut self, name: &str, local: bool) -> Walked<()> {
        self.traits.needs_transaction = true;
        if name == "lock_timeout" {
            self.limit_waiting();
        }
        if GUARDED_SETTINGS.contains(&name) {
            return Err(Problem::uncoded(
                format!("setting `{name}` would undo what the analysis assumes"),
                "remove the statement",
            ));
        }
        match local || self.context.indirect {
            true => Ok(()),
            false => Err(Problem::uncoded(
                "this setting would stay on the pooled connection",
                "use SET LOCAL, or pass `true` to `set_config`",
            )),
        }
    }

    /// Adds an access to every column of every table.
    pub fn assume_the_worst(&mut self, reason: String, may_write: bool) {
        if self.unbounded.contains(&reason) {
            return;
        }
        self.unbounded.push(reason);
        self.traits.writes |= may_write;
        let schema = self.schema;
        for table in
            schema.ids().filter(|id| schema[*id].view.is_none() && schema.family(*id)[0] == *id)
        {
            let kinds = if may_write {
                [Kind::Read, Kind::Update, Kind::Delete, Kind::Insert].as_slice()
            } else {
                &[Kind::Read]
            };
            for kind in kinds {
                let (draft, all) = (self.draft(table, *kind), self.all_columns(table));
                let draft = &mut self.drafts[draft];
                (draft.stage, draft.tests_all) = (draft.stage.max(Stage::During), true);
                draft.in_routine = true;
                (draft.operation.reads, draft.operation.writes) = (all.clone(), all);
            }
        }
    }

    /// Walks a routine once for each stage. For a trigger on a table, it returns a draft that has
    /// the columns read from NEW and OLD.
    pub fn routine(
        &mut self,
        routine: RoutineId,
        stage: Stage,
        table: Option<RelationId>,
        transitions: &[String],
    ) -> Walked<Option<usize>> {
        let key = (routine, self.stage.max(stage), table, self.handlers);
        if let Some(row) = self.walked_routines.get(&key) {
            return Ok(*row);
        }
        let row = table.map(|table| self.draft(table, Kind::Read));
        row.iter().for_each(|row| self.drafts[*row].scratch = true);
        self.walked_routines.insert(key, row);
        let definition = &self.schema[routine].definition;
        self.in_routine(routine, stage, |walker| {
            let transitions = transitions.iter().map(|name| (name.clone(), Rows::unknown()));
            walker.context.ctes.extend(transitions);
            walker.bind_row(table, row);
            walker.procedure(&definition.body, &definition.body.statements, definition.volatile)
        })?;
        Ok(row)
    }

    /// Walks something as part of a routine's body.
    pub fn in_routine(
        &mut self,
        routine: RoutineId,
        stage: Stage,
        walk: impl FnOnce(&mut Self) -> Walked<()>,
    ) -> Walked<()> {
        self.routines.insert(routine);
        self.traits.needs_transaction = true;
        let routine = &self.schema[routine];
        let context = Context {
            epoch: if routine.definition.bound { routine.epoch } else { Epoch::NOW },
            variables: true,
            indirect: true,
            ..Context::default()
        };
        let caller = self.routine.replace(routine.definition.name.clone());
        let outcome = self.within(context, stage, walk);
        self.routine = caller;
        outcome
    }

    pub fn bind_row(&mut self, table: Option<RelationId>, draft: Option<usize>) {
        for (table, alias) in table.into_iter().flat_map(|table| [(table, "new"), (table, "old")]) {
            let item = self.table_item(table, draft, alias);
            self.items().push(Item { qualified_only: true, ..item });
        }
    }

    /// Walks `statements`, which are those of `procedure` or some of them.
    pub fn procedure(
        &mut self,
        procedure: &Procedure,
        statements: &[StatementKind],
        may_write: bool,
    ) -> Walked<()> {
        let what = match &self.routine {
            Some(name) => format!("`{name}`"),
            None => "this DO block".to_owned(),
        };
        if procedure.executes {
            self.caveat(CaveatKind::Executes);
        }
        if let Some(reason) = &procedure.unreadable {
            self.assume_the_worst(format!("{what} cannot be read: {reason}"), may_write);
        }
        let (outer_handlers, first_draft) = (self.handlers, self.drafts.len());
        self.handlers = outer_handlers.and_those_of(procedure);
        // A lock timeout of ours would end up in the handler.
        self.traits.limits_waiting |= self.handlers.busy;
        for statement in statements {
            let (scopes, ctes) = (self.context.scopes.len(), self.context.ctes.len());
            let outcome = self.inner_statement(statement, may_write);
            self.context.scopes.truncate(scopes);
            self.context.ctes.truncate(ctes);
            if let Err(problem) = outcome {
                self.assume_the_worst(
                    format!("{what} cannot be read: {}", problem.message),
                    may_write,
                );
            }
        }
        if self.handlers.conflicts && !outer_handlers.conflicts {
            self.catch_conflicts(first_draft);
        }
        self.handlers = outer_handlers;
        Ok(())
    }

    /// Notes a handler that swallows the conflicts of the operations from `first_draft` on.
    fn catch_conflicts(&mut self, first_draft: usize) {
        let (mut used, mut locked) = (BTreeSet::new(), BTreeSet::new());
        for Draft { operation, .. } in self.drafts[first_draft..].iter().filter(|own| !own.scratch)
        {
            used.insert(operation.table.clone());
            if operation.cascade || !matches!(operation.kind, Kind::Read | Kind::Append) {
                locked.insert(operation.table.clone());
            }
        }
        self.caveat(CaveatKind::CatchesConflicts { used, locked });
    }

    fn inner_statement(&mut self, statement: &StatementKind, may_write: bool) -> Walked<()> {
        match statement {
            StatementKind::Query(query) => self.query(query, false).map(drop),
            StatementKind::Block(inner) => self.procedure(inner, &inner.statements, may_write),
            StatementKind::Set { name, local, .. } => self.setting(name, *local),
            StatementKind::Inert { no_wait } => {
                if *no_wait {
                    self.limit_waiting();
                }
                Ok(())
            }
            StatementKind::ReplacesRows { verb, tables, cascade } => {
                let tables = self.replaced_tables(tables, *cascade)?;
                self.replace_rows(verb, &tables);
                Ok(())
            }
            StatementKind::TransactionControl => {
                Err(Problem::uncoded("it has transaction control", ""))
            }
            _ => Err(Problem::uncoded("it has a statement that is not a query", "")),
        }
    }

    /// The tables that a TRUNCATE or REFRESH names, and with CASCADE those that refer to them.
    fn replaced_tables(&mut self, names: &[Name], cascade: bool) -> Walked<Vec<RelationId>> {
        let mut tables = Vec::new();
        for name in names {
            tables.extend(self.relation(name)?);
        }
        let mut visited = 0;
        while cascade && let Some(table) = tables.get(visited).copied() {
            for (child, _) in self.schema.references_to(table) {
                if !tables.contains(&child) {
                    tables.push(child);
                }
            }
            visited += 1;
        }
        Ok(tables)
    }

    fn replace_rows(&mut self, verb: &'static str, tables: &[RelationId]) {
        self.traits.writes = true;
        for table in tables {
            for kind in [Kind::Delete, Kind::Append] {
                self.draft(*table, kind);
            }
            let mut triggers = self.schema[*table].attached(Attachment::Trigger);
            if verb == "TRUNCATE"
                && let Some(trigger) = triggers.find(|trigger| !trigger.what.each_row)
            {
                self.assume_the_worst(format!("TRUNCATE may fire `{}`", trigger.name), true);
            }
        }
        let tables = tables.iter().map(|table| self.schema.template_name(*table)).collect();
        self.caveat(CaveatKind::ReplacesRows { verb, tables });
    }
}
