//! Walks what runs inside the database: functions, procedures, DO blocks and triggers.

use repmila_core::{Columns, Kind};

use super::builtins::{Builtin, builtin};
use super::scope::{Item, Rows};
use super::walker::{Context, Stage, Walked, Walker};
use crate::diagnostic::Problem;
use crate::schema::{Attach, Epoch, RelationId};
use crate::sql::{Attachment, Event, Expr, Name, Procedure, StatementKind};

/// Settings that change what a statement means, or how it is isolated.
const GUARDED_SETTINGS: [&str; 6] = [
    "search_path",
    "session_replication_role",
    "transaction_isolation",
    "transaction_read_only",
    "transaction_deferrable",
    "default_transaction_isolation",
];

#[derive(Default)]
pub(super) struct Fired {
    /// The columns of NEW that triggers may set.
    pub sets: Columns,
    /// On a view, a trigger runs in place of the change.
    pub replaced: bool,
}

impl Walker<'_> {
    pub fn call(&mut self, name: &Name, arguments: &[Expr]) -> Walked<()> {
        let (class, routines) = (builtin(name), self.schema.routines_named(name));
        self.traits.needs_transaction |=
            matches!(class, Some(Builtin::Session | Builtin::Transaction));
        self.traits.writes |= class == Some(Builtin::Session)
            && !name.name.contains("advisory")
            && name.name != "set_config";
        self.traits.takes_session_lock |=
            name.name.contains("advisory_lock") && class == Some(Builtin::Session);
        if name.name == "set_config" {
            let constant = |position: usize| match arguments.get(position)?.parts().as_slice() {
                [Expr::Constant(text)] | [Expr::Cast(..), Expr::Constant(text)] => {
                    let text = text.trim_matches('\'').to_ascii_lowercase();
                    text.chars().all(|c| c.is_alphanumeric() || "._".contains(c)).then_some(text)
                }
                _ => None,
            };
            let unknown = || {
                Problem::new(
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
            let stage = if self.schema.routines[routine].definition.volatile {
                Stage::During
            } else {
                Stage::Main
            };
            self.routine(routine, stage, None, &[])?;
        }
        Ok(())
    }

    pub fn setting(&mut self, name: &str, local: bool) -> Walked<()> {
        self.traits.needs_transaction = true;
        self.traits.limits_waiting |= name == "lock_timeout";
        if GUARDED_SETTINGS.contains(&name) {
            return Err(Problem::new(
                format!("setting `{name}` would undo what the analysis assumes"),
                "remove the statement",
            ));
        }
        match local || self.context.indirect {
            true => Ok(()),
            false => Err(Problem::new(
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
                (draft.operation.reads, draft.operation.writes) = (all.clone(), all);
            }
        }
    }

    /// Walks a routine once for each stage. For a trigger on a table, it returns a draft that has
    /// the columns read from NEW and OLD.
    pub fn routine(
        &mut self,
        routine: usize,
        stage: Stage,
        table: Option<RelationId>,
        transitions: &[String],
    ) -> Walked<Option<usize>> {
        let key = (routine, self.stage.max(stage), table);
        if let Some(row) = self.walked_routines.get(&key) {
            return Ok(*row);
        }
        let row = table.map(|table| self.draft(table, Kind::Read));
        row.iter().for_each(|row| self.drafts[*row].scratch = true);
        self.walked_routines.insert(key, row);
        self.routines.insert(routine);
        self.traits.needs_transaction = true;
        let definition = &self.schema.routines[routine].definition;
        let mut context = Context {
            epoch: if definition.bound { self.schema.routines[routine].epoch } else { Epoch::NOW },
            variables: true,
            indirect: true,
            ..Context::default()
        };
        context.ctes.extend(transitions.iter().map(|name| (name.clone(), Rows::unknown())));
        self.within(context, stage, |walker| {
            walker.bind_row(table, row);
            walker.procedure(
                &definition.body,
                &format!("`{}`", definition.name),
                definition.volatile,
            )
        })?;
        Ok(row)
    }

    fn bind_row(&mut self, table: Option<RelationId>, draft: Option<usize>) {
        for (table, alias) in table.into_iter().flat_map(|table| [(table, "new"), (table, "old")]) {
            let item = self.table_item(table, draft, alias);
            self.items().push(Item { qualified_only: true, ..item });
        }
    }

    pub fn procedure(&mut self, procedure: &Procedure, what: &str, may_write: bool) -> Walked<()> {
        if let Some(reason) = &procedure.unreadable {
            self.assume_the_worst(format!("{what} cannot be read: {reason}"), may_write);
        }
        let catching = self.catches_errors;
        self.catches_errors |= procedure.catches;
        for statement in &procedure.statements {
            let (scopes, ctes) = (self.context.scopes.len(), self.context.ctes.len());
            let outcome = match statement {
                StatementKind::Query(query) => self.query(query, false).map(drop),
                StatementKind::Block(inner) => self.procedure(inner, what, may_write),
                StatementKind::Set { name, local, .. } => self.setting(name, *local),
                StatementKind::Inert { .. } => Ok(()),
                StatementKind::TransactionControl => {
                    Err(Problem::new("it has transaction control", ""))
                }
                StatementKind::Define(_)
                | StatementKind::ReplacesRows { .. }
                | StatementKind::Other(_) => {
                    Err(Problem::new("it has a statement that is not a query", ""))
                }
            };
            self.context.scopes.truncate(scopes);
            self.context.ctes.truncate(ctes);
            if let Err(problem) = outcome {
                self.assume_the_worst(
                    format!("{what} cannot be read: {}", problem.message),
                    may_write,
                );
            }
        }
        self.catches_errors = catching;
        Ok(())
    }

    pub fn triggers(&mut self, draft: usize, event: Event) -> Walked<Fired> {
        let (schema, mut fired) = (self.schema, Fired::default());
        for member in schema.family(self.drafts[draft].relation) {
            let table = &schema[member];
            for rule in
                table.attached(Attachment::Rule).filter(|rule| rule.what.events.contains(&event))
            {
                self.drafts[draft].filtered = true;
                self.traits.rewritten = true;
                self.assume_the_worst(
                    format!(
                        "the rule `{}` rewrites changes of `{}`",
                        rule.name,
                        table.current_name()
                    ),
                    true,
                );
            }
            for trigger in table
                .attached(Attachment::Trigger)
                .filter(|trigger| trigger.what.events.contains(&event))
            {
                let listed: Vec<_> = trigger
                    .what
                    .columns
                    .iter()
                    .filter_map(|name| table.column(name, trigger.epoch))
                    .collect();
                let generated = listed.iter().any(|column| {
                    matches!(table.columns[*column].value, crate::schema::Value::Generated(_))
                });
                let written = &self.drafts[draft].operation.writes;
                if event == Event::Update
                    && !listed.is_empty()
                    && !generated
                    && !written.is_empty()
                    && table.names(&listed).is_disjoint(written)
                {
                    continue;
                }
                self.traits.needs_transaction = true;
                fired.replaced |=
                    trigger.what.before && trigger.what.each_row && table.view.is_some();
                fired.sets.extend(self.trigger(draft, member, trigger, event)?);
            }
        }
        Ok(fired)
    }

    fn trigger(
        &mut self,
        draft: usize,
        table: RelationId,
        trigger: &Attach,
        event: Event,
    ) -> Walked<Columns> {
        let (what, all) = (&trigger.what, self.all_columns(table));
        self.within(
            Context { epoch: trigger.epoch, indirect: true, ..Context::default() },
            Stage::Main,
            |walker| {
                walker.bind_row(Some(table), Some(draft));
                walker.exprs(&what.conditions)
            },
        )?;
        let function = what.function.clone().unwrap_or_default();
        let routines = self.schema.routines_named(&function);
        let (mut sets, mut skips, mut reads_all) =
            (Vec::new(), false, !what.transitions.is_empty());
        match function.name.as_str() {
            _ if !routines.is_empty() => {}
            "moddatetime" => sets.extend(what.arguments.first().cloned()),
            "tsvector_update_trigger" | "tsvector_update_trigger_column" => {
                (sets, reads_all) = (what.arguments.iter().take(1).cloned().collect(), true)
            }
            "suppress_redundant_updates_trigger" => (skips, reads_all) = (true, true),
            _ => {
                (sets, skips) = (vec!["*".to_owned()], true);
                self.assume_the_worst(
                    format!(
                        "the function `{function}` of the trigger `{}` is not in the schema",
                        trigger.name
                    ),
                    true,
                );
            }
        }
        for routine in routines {
            let body = &self.schema.routines[routine].definition.body;
            sets.extend(
                body.sets.iter().cloned().chain(body.unreadable.is_some().then(|| "*".to_owned())),
            );
            skips |= body.unreadable.is_some()
                || if event == Event::Delete {
                    body.returns_other_than_old
                } else {
                    body.returns_other
                };
            // Returning OLD from an update or an insert undoes the change, which is a kind of skip.
            let stages = [
                Some(if what.before { Stage::During } else { Stage::After }),
                what.deferrable.then_some(Stage::Deferred),
            ];
            for stage in stages.into_iter().flatten() {
                let row = self.routine(routine, stage, Some(table), &what.transitions)?;
                self.shares_reads.extend(row.map(|row| (draft, row)));
            }
        }
        if reads_all {
            self.drafts[draft].operation.reads.extend(all.iter().cloned());
        }
        if !what.before || !what.each_row {
            return Ok(Columns::new());
        }
        self.drafts[draft].filtered |= skips;
        self.drafts[draft].tests_all |= skips;
        let everything = sets.iter().any(|column| column == "*");
        Ok(all.into_iter().filter(|column| everything || sets.contains(column)).collect())
    }
}
