//! Completes an operation of a trusted or foreign template with what the database does because of it.

use repmila_core::__private::ByColumn;
use repmila_core::{Columns, Kind, Operation};

use super::Effects;
use super::change::set_equal_value;
use super::database::{Changed, RowChange, apply_policies};
use super::finish::{Failures, settle};
use super::query::Rows;
use super::walk::{Context, Walk};
use crate::base::Problem;
use crate::schema::{RelationId, Schema};
use crate::sql::Event;

impl Effects {
    /// The first access of the result stands for `declared` itself.
    pub fn of_declared(
        schema: &Schema,
        relation: RelationId,
        declared: &Operation,
    ) -> Result<Self, Problem> {
        let mut walk = Walk::new(schema);
        let context = Context::of_application(schema);
        let draft = walk.draft(context, relation, declared.kind);
        walk.drafts[draft].operation.reads.clone_from(&declared.reads);
        walk.drafts[draft].operation.writes.clone_from(&declared.writes);
        // Foreign keys are not subject to row policies.
        if !declared.cascade && declared.kind != Kind::KeyCheck {
            apply_policies(&mut walk, context, draft)?;
        }
        let mut change = RowChange::new(&mut walk, context, draft);
        if declared.kind.creates() {
            change.of_every_column(Event::Insert)?;
        }
        if matches!(declared.kind, Kind::Write | Kind::Update | Kind::Upsert) {
            change.consequences(Event::Update, changed_by(declared, schema, relation))?;
        } else if declared.kind == Kind::Delete {
            change.consequences(Event::Delete, Changed::default())?;
        }
        // With a key, the access gets a condition only if a trigger or a policy gives it one.
        walk.drafts[draft].key = Some(ByColumn::new());
        let mut effects = Self::default();
        settle(&mut walk, &Rows::default());
        effects.add(&mut walk, &Rows::default(), Failures::Mixed);
        Ok(effects)
    }
}

fn changed_by(declared: &Operation, schema: &Schema, relation: RelationId) -> Changed {
    let mut changed = Changed::columns(declared.writes.clone());
    if declared.kind == Kind::Upsert {
        let own_key: Columns = if declared.by.is_empty() {
            schema.identities(relation).into_iter().take(1).flatten().collect()
        } else {
            declared.by.clone()
        };
        // An upsert that sets the key which it goes by is taken to set an equal value.
        for column in own_key.intersection(&declared.writes) {
            changed.all.remove(column);
            set_equal_value(schema, relation, column, &own_key, &mut changed);
        }
    }
    changed
}
