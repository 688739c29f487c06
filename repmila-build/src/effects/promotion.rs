//! Rewrites a keyed read as a lock or as an identity update.

use std::cell::RefCell;
use std::collections::HashMap;

use repmila_core::{Columns, Form, Kind};

use super::walker::Walker;
use crate::schema::{Epoch, RelationId, Schema, ValueSource};
use crate::sql::{self, Attachment, Event, Query, QueryBody, Source, quote};

/// The parts of a statement that can be promoted.
#[derive(Clone, Debug)]
pub struct Promotable {
    relation: RelationId,
    /// Without any comment or semicolon at its end.
    text: String,
    source: String,
    filter: String,
    targets: String,
    /// Whether each form parses. Every candidate plan asks, and parsing is slow.
    parses: RefCell<HashMap<Form, bool>>,
}

impl Walker<'_> {
    /// A promotable statement reads one row of one table by its key, and does nothing else.
    pub fn promotable(&self, query: &Query, text: &str, witnesses: &[usize]) -> Option<Promotable> {
        let (QueryBody::Select(select), [draft]) = (&query.body, self.drafts.as_slice()) else {
            return None;
        };
        let [Source::Relation { alias, sample, .. }] = select.from.as_slice() else { return None };
        let plain = query.with.is_empty()
            && query.limits.is_empty()
            && query.locks.is_empty()
            && sample.is_empty()
            && alias.columns.is_empty();
        // A lock must pass the UPDATE policies too, so it could return fewer rows.
        let unguarded = self.schema[draft.relation].attached(Attachment::Policy).next().is_none()
            && !self.schema[draft.relation].materialized;
        let keyed = draft.key.is_some() && draft.operation.kind == Kind::Read && witnesses == [0];
        (plain && unguarded && keyed).then_some(Promotable {
            relation: draft.relation,
            text: text.to_owned(),
            source: select.rows_text.sources.first()?.text.clone(),
            filter: select.rows_text.filter.as_ref()?.text.clone(),
            targets: select.targets_text.clone(),
            parses: RefCell::default(),
        })
    }
}

impl Promotable {
    /// The promoted SQL, or why there is none. The write form writes `columns` back.
    pub fn rewrite(
        &self,
        schema: &Schema,
        form: Form,
        columns: &Columns,
    ) -> Result<String, String> {
        let sql = match form {
            Form::Write => {
                self.check_invisible(schema, columns)?;
                let assignments: Vec<_> =
                    columns.iter().map(|column| format!("{0} = {0}", quote(column))).collect();
                format!(
                    "UPDATE {} SET {} WHERE {} RETURNING {}",
                    self.source,
                    assignments.join(", "),
                    self.filter,
                    self.targets
                )
            }
            _ => format!("{} FOR NO KEY UPDATE", self.text),
        };
        let parses =
            *self.parses.borrow_mut().entry(form).or_insert_with(|| sql::is_well_formed(&sql));
        if parses { Ok(sql) } else { Err("the rewritten statement does not parse".to_owned()) }
    }

    fn check_invisible(&self, schema: &Schema, columns: &Columns) -> Result<(), String> {
        for table in schema.family(self.relation).into_iter().map(|member| &schema[member]) {
            if let Some(attached) = table
                .attachments
                .iter()
                .find(|attached| attached.what.events.contains(&Event::Update))
            {
                return Err(format!("an UPDATE would fire `{}`", attached.name));
            }
            for (name, column) in table.live_columns() {
                let rewritten = match &column.value {
                    ValueSource::Generated(formula) => {
                        columns.contains(name)
                            || !table.names(&formula.columns).is_disjoint(columns)
                    }
                    value => matches!(value, ValueSource::Fresh) && columns.contains(name),
                };
                if rewritten {
                    return Err(format!("`{name}` is generated"));
                }
            }
        }
        let known = |column: &String| schema[self.relation].column(column, Epoch::NOW).is_some();
        match !columns.is_empty() && columns.iter().all(known) {
            true => Ok(()),
            false => Err("it reads no column that could be written back".to_owned()),
        }
    }
}
