//! Rewrites a read of one row so that it locks the row, or writes the row's values back.

use std::cell::RefCell;
use std::collections::HashMap;

use repmila_core::{Columns, Form};

use super::NoPromotion;
use crate::effects::{Effects, Pieces};
use crate::schema::{Epoch, RelationId, Schema, ValueSource};
use crate::sql::{self, Event, quote};

thread_local! {
    /// Whether each rewritten text parses. Every candidate plan asks again, and parsing is slow.
    static PARSES: RefCell<HashMap<String, bool>> = RefCell::default();
}

/// The statement with its read promoted. [`Form::Write`] sets each of `columns` to its own value.
pub fn promote(
    schema: &Schema,
    effects: &Effects,
    form: Form,
    columns: &Columns,
) -> Result<String, NoPromotion> {
    let read = effects.promotable.as_ref().ok_or(NoPromotion::NotKeyedRead)?;
    let promoted = if form == Form::Write {
        let pieces = read.pieces.as_ref().ok_or(NoPromotion::Indirect)?;
        check_update_changes_nothing(schema, read.relation, columns)?;
        as_update(pieces, columns)
    } else {
        let (select, rest) = read.text.split_at(read.end);
        format!("{select} FOR NO KEY UPDATE{rest}")
    };
    let parses = PARSES.with_borrow_mut(|known| {
        *known.entry(promoted.clone()).or_insert_with(|| sql::is_well_formed(&promoted))
    });
    if parses { Ok(promoted) } else { Err(NoPromotion::Malformed) }
}

fn as_update(read: &Pieces, columns: &Columns) -> String {
    let assignments: Vec<_> =
        columns.iter().map(|column| format!("{0} = {0}", quote(column))).collect();
    let Pieces { source, filter, targets } = read;
    format!("UPDATE {source} SET {} WHERE {filter} RETURNING {targets}", assignments.join(", "))
}

/// Checks that setting `columns` to their own values is allowed, and has no other effect.
fn check_update_changes_nothing(
    schema: &Schema,
    relation: RelationId,
    columns: &Columns,
) -> Result<(), NoPromotion> {
    for member in schema.family(relation) {
        let table = &schema[member];
        for attached in &table.attachments {
            if attached.what.events.contains(&Event::Update) {
                return Err(NoPromotion::Fires(attached.name.clone()));
            }
        }
        for (name, column) in table.live_columns() {
            let is_affected = match &column.value {
                ValueSource::Generated(formula) => {
                    columns.contains(name) || !table.names(&formula.columns).is_disjoint(columns)
                }
                ValueSource::Fresh(_) => columns.contains(name),
                _ => false,
            };
            if is_affected {
                return Err(NoPromotion::Generated(name.clone()));
            }
        }
    }
    let is_listed = |column: &String| schema[relation].column(column, Epoch::NOW).is_some();
    if columns.is_empty() || !columns.iter().all(is_listed) {
        return Err(NoPromotion::NoColumn);
    }
    Ok(())
}
