//! Walks the triggers and rules that a change fires.

use repmila_core::Columns;

use super::walker::{Context, Stage, Walked, Walker};
use crate::schema::{Attach, Presence, RelationId};
use crate::sql::{Attachment, Event};

#[derive(Default)]
pub(super) struct Fired {
    /// The columns of NEW that triggers may set.
    pub sets: Columns,
    /// On a view, a trigger runs in place of the change.
    pub replaced: bool,
}

impl Walker<'_> {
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
                    matches!(table.columns[*column].value, crate::schema::ValueSource::Generated(_))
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
                let is_instead =
                    trigger.what.before && trigger.what.each_row && table.view.is_some();
                fired.replaced |= is_instead && trigger.presence == Presence::Sure;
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
            let body = &self.schema[routine].definition.body;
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
