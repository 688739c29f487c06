//! Completes an operation of a trusted or foreign template with what the database does because of it.

use repmila_core::{Columns, Kind, Operation};

use super::Effects;
use super::consequences::Changed;
use super::finish::Failures;
use super::walker::Walker;
use crate::base::Problem;
use crate::schema::{RelationId, Schema};
use crate::sql::Event;

impl Effects {
    /// The first access of the result stands for `declared` itself, and is on any rows.
    pub fn of_declared(
        schema: &Schema,
        relation: RelationId,
        declared: &Operation,
    ) -> Result<Self, Problem> {
        let mut walker = Walker::new(schema);
        let draft = walker.draft(relation, declared.kind);
        walker.drafts[draft].operation.reads.clone_from(&declared.reads);
        walker.drafts[draft].operation.writes.clone_from(&declared.writes);
        if !declared.cascade && declared.kind != Kind::KeyCheck {
            walker.policies(draft)?;
        }
        if declared.kind.creates() {
            walker.change_every_column(draft, Event::Insert)?;
        }
        match declared.kind {
            Kind::Write | Kind::Update | Kind::Upsert => {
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
                        walker.set_equal_value(relation, column, &own_key, &mut changed);
                    }
                }
                walker.consequences(draft, Event::Update, changed)?;
            }
            Kind::Delete => drop(walker.consequences(draft, Event::Delete, Default::default())?),
            _ => {}
        }
        walker.drafts[draft].key = Some(Default::default());
        let mut model = Self::default();
        model.add(walker, &[], Failures::Mixed);
        Ok(model)
    }
}
