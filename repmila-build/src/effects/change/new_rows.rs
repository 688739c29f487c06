//! What is known of the rows that an INSERT offers to its table, and of the keys that they take.

use repmila_core::__private::ByColumn;
use repmila_core::{Columns, Kind};

use super::Given;
use crate::effects::SqlValue;
use crate::effects::change_log::Insertion;
use crate::effects::index_keys::{IndexKey, index_keys};
use crate::effects::query::{QueryReader, Rows};
use crate::effects::ranges::Range;
use crate::effects::values::stored;
use crate::effects::walk::{Draft, RowCount, all_columns};
use crate::schema::{Family, Generator, RelationId, Schema, ValueSource};
use crate::sql::{Expr, Insert};

pub(super) struct NewRows {
    count: RowCount,
    /// The values that all the rows are given. A trigger may replace them, and a column may round them.
    values: ByColumn<SqlValue>,
    /// For one row of VALUES, the ranges that it makes from values.
    ranges: ByColumn<Range>,
}

/// A unique key whose values are known.
struct KnownKey {
    columns: Columns,
    is_primary: bool,
    terms: ByColumn<SqlValue>,
}

impl NewRows {
    /// `source` is what the VALUES or the query after the list of columns yields.
    pub fn new(
        reader: &mut QueryReader<'_, '_>,
        relation: RelationId,
        insert: &Insert,
        given: &Given,
        source: Option<&Rows>,
    ) -> Self {
        let schema = reader.walk.schema;
        let table = &schema[relation];
        let is_aligned = |rows: &&Rows| !rows.open && rows.outputs.len() == given.columns.len();
        let selected = source.filter(is_aligned).filter(|_| !insert.inexact && !table.open);
        let count = match &given.rows {
            Some(rows) if rows.len() > 1 || given.multiplies(schema) => RowCount::Any,
            Some(_) => RowCount::One,
            None => selected.map_or(RowCount::Any, |rows| rows.count),
        };
        let mut values = ByColumn::new();
        for (name, column) in table.live_columns() {
            let constant_default = schema.constant_default(relation, name);
            let value = match given.values(name) {
                Some(exprs)
                    if exprs.iter().all(|own| matches!(own, Expr::Default))
                        && constant_default.is_some() =>
                {
                    constant_default.map(SqlValue::Literal)
                }
                // The column's domain may have a default of its own.
                Some(exprs)
                    if schema.may_be_of_a_domain(column)
                        && exprs.iter().any(|own| matches!(own, Expr::Default))
                        && matches!(column.value, ValueSource::Null) =>
                {
                    None
                }
                Some(exprs) => common_value(reader, &exprs, &column.value, count),
                None => selected.zip(given.position(name)).and_then(|(rows, at)| {
                    rows.outputs[at].value_for(&schema.comparison(table, name))
                }),
            };
            let holds_uuids = matches!(
                schema.comparison(table, name).family(),
                Some(Family::Uuid | Family::Text)
            );
            if let Some(value) =
                value.filter(|own| holds_uuids || !matches!(own, SqlValue::Random(_)))
            {
                values.insert(name.clone(), value);
            }
        }
        let mut ranges = ByColumn::new();
        for column in given.columns.iter().filter(|_| count == RowCount::One) {
            if let Some([call @ Expr::Call(..)]) = given.values(column).as_deref()
                && !values.contains_key(column)
                && let Some(range) = Range::of(schema, call, &mut |expr| reader.value(expr))
            {
                ranges.insert(column.clone(), range);
            }
        }
        Self { count, values, ranges }
    }

    /// Gives the draft its key and the values that it stores.
    pub fn describe(mut self, schema: &Schema, draft: &mut Draft, insertion: &Insertion) {
        self.values.retain(|column, _| !insertion.by_database.contains(column));
        self.ranges.retain(|column, _| !insertion.by_database.contains(column));
        draft.offered = self.count;
        let store = |(column, value): (&String, &SqlValue)| {
            Some((column.clone(), stored(schema, draft.relation, column, value.clone())?))
        };
        let mut values: ByColumn<_> = self.values.iter().filter_map(store).collect();
        let mut keys = self.known_keys(schema, draft.relation, &values);
        let exclusions = self.exclusion_keys(schema, draft.relation, &values);
        // A random value is in no other row, so there is nothing to gain from naming the row by it.
        let can_name_row = |key: &KnownKey| {
            !key.terms.values().any(|value| value.is_null() || matches!(value, SqlValue::Random(_)))
        };
        let chosen = if matches!(draft.operation.kind, Kind::Upsert | Kind::InsertIfAbsent) {
            let compared = insertion.taken.arbiter_columns(schema);
            draft.tested.extend(compared.unwrap_or_else(|| all_columns(schema, draft.relation)));
            // Only the key that ON CONFLICT goes by names the row which the statement may find.
            let arbiter = insertion.taken.sole_arbiter(schema);
            keys.iter().position(|key| key.columns == arbiter && can_name_row(key))
        } else {
            keys.iter().position(can_name_row)
        };
        if let Some(position) = chosen {
            let KnownKey { columns, is_primary, terms } = keys.remove(position);
            values.retain(|column, _| !terms.contains_key(column));
            draft.key = Some(terms);
            draft.filtered |= self.count == RowCount::AtMostOne;
            if !is_primary {
                draft.operation.by = columns;
            }
        }
        draft.sets = values;
        if draft.operation.kind != Kind::Upsert {
            // A search has the value before any rounding. Two rows that are given equal values still clash.
            let searched = self.known_keys(schema, draft.relation, &self.values).into_iter();
            draft.other_keys = searched.map(|key| key.terms).chain(exclusions).collect();
            draft.other_keys.retain(|key| {
                Some(key) != draft.key.as_ref() && !key.values().any(SqlValue::is_null)
            });
        }
    }

    /// What the one new row gives to each exclusion constraint with ranges. `stored` has its values after any
    /// rounding, since a range that is rounded overlaps other ranges than the one that was searched for.
    fn exclusion_keys(
        &self,
        schema: &Schema,
        relation: RelationId,
        stored: &ByColumn<SqlValue>,
    ) -> Vec<ByColumn<SqlValue>> {
        let key_of = |constraint: IndexKey| {
            let mut key = constraint.of_new_row(schema, relation, stored)?;
            for item in &constraint.ranges {
                let made = self.ranges.get(&item.label).cloned();
                key.extend(made.or_else(|| Range::in_row(schema, item, stored))?.terms(item));
            }
            Some(key)
        };
        let constraints = index_keys(schema, relation).into_iter();
        constraints
            .filter(|own| !own.names_rows() && self.count != RowCount::Any)
            .filter_map(key_of)
            .collect()
    }

    /// The keys of the one new row, the primary key first.
    fn known_keys(
        &self,
        schema: &Schema,
        relation: RelationId,
        values: &ByColumn<SqlValue>,
    ) -> Vec<KnownKey> {
        let mut known = Vec::new();
        if self.count == RowCount::Any {
            return known;
        }
        for (rank, columns) in schema.identities(relation).into_iter().enumerate() {
            let term = |column: &String| Some((column.clone(), values.get(column)?.clone()));
            if let Some(terms) = columns.iter().map(term).collect() {
                known.push(KnownKey {
                    columns: columns.into_iter().collect(),
                    is_primary: rank == 0,
                    terms,
                });
            }
        }
        for key in index_keys(schema, relation).into_iter().filter(IndexKey::names_rows) {
            if let Some(terms) = key.of_new_row(schema, relation, values) {
                known.push(KnownKey { columns: key.columns, is_primary: false, terms });
            }
        }
        known
    }
}

/// The value that a column gets in every row, if that is the same in all. `exprs` has its expression in each.
fn common_value(
    reader: &mut QueryReader<'_, '_>,
    exprs: &[&Expr],
    default: &ValueSource,
    count: RowCount,
) -> Option<SqlValue> {
    let is_one_row = count != RowCount::Any;
    let mut values = exprs.iter().map(|expr| match (expr, default) {
        (Expr::Default, ValueSource::Null) => Some(SqlValue::null()),
        (Expr::Default, ValueSource::Fresh(Generator::Random)) if is_one_row => {
            Some(reader.walk.locals.random())
        }
        _ if is_one_row => reader.value_in_one_row(expr),
        _ => reader.value(expr),
    });
    let first = values.next()??;
    values.all(|other| other.as_ref() == Some(&first)).then_some(first)
}
