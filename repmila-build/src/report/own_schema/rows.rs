//! Makes the rows that a counterexample starts from, with every value and every parent that the schema demands.

use std::collections::BTreeSet;

use repmila_core::__private::{ByColumn, StartingRow, Term, Value};
use repmila_core::{Counterexample, Event, Kind};

use super::{PartialRow, column_named, literals, table_named};
use crate::schema::{ForeignKey, Relation, RelationId, Schema, ValueSource};
use crate::sql::{IndexKind, quote};

/// What a number holds that the steps use but do not go by. It leaves room to subtract from.
const AMOUNT: usize = 100;
/// Sequences go on from here, past every key of the starting rows.
const NEXT_SERIAL: usize = 1000;
/// Tables that need one another's rows would never come to an end.
const MAX_ANCESTORS: usize = 12;

struct Rows<'a> {
    schema: &'a Schema,
    events: Vec<&'a Event>,
    /// The starting rows that have not been made yet.
    pending: Vec<PartialRow>,
    /// Parents before children.
    made: Vec<PartialRow>,
    /// The highest number that a value has.
    last_number: usize,
}

/// `stored` are the values that the steps write.
pub(super) fn set_up(
    counterexample: &Counterexample,
    schema: &Schema,
    stored: &[PartialRow],
) -> Vec<String> {
    let events: Vec<_> =
        counterexample.steps.iter().filter_map(|step| step.event.as_ref()).collect();
    let values =
        events.iter().flat_map(|event| event.searches_for.values().chain(event.stores.values()));
    let numbers = values.filter_map(|value| match value {
        Value::Numbered(number) => Some(*number),
        Value::Constant(text) => text.parse().ok().filter(|number| *number < AMOUNT),
    });
    let last_number = numbers.fold(counterexample.transactions.len(), usize::max);
    let pending = starting_rows(counterexample, schema);
    let mut rows = Rows { schema, events, pending, made: Vec::new(), last_number };
    while !rows.pending.is_empty() {
        let row = rows.pending.remove(0);
        rows.make(row, 0);
    }
    for (position, row) in stored.iter().enumerate() {
        for key in &schema[row.table].foreign_keys {
            let Some(parent) = parent_of(schema, row, key) else { continue };
            if !stored[..=position].iter().any(|earlier| earlier.has(&parent)) {
                rows.find_or_make(parent, 0);
            }
        }
    }
    let mut statements: Vec<_> = rows.made.iter().map(|row| rows.insert(row)).collect();
    statements.extend(rows.sequences());
    statements
}

fn starting_rows(counterexample: &Counterexample, schema: &Schema) -> Vec<PartialRow> {
    let mut rows = Vec::new();
    for starting in &counterexample.starting_rows {
        let Some(table) = table_named(schema, &starting.table) else { continue };
        let by_column = |(name, value): (&String, &Value)| {
            Some((column_named(schema, table, name)?, value.clone()))
        };
        let mut row =
            PartialRow { table, values: starting.values.iter().filter_map(by_column).collect() };
        for parent in parents_in_steps(counterexample, starting) {
            make_child_of(&mut row, parent, schema);
        }
        // A check of a foreign key whose parent the template does not name leaves that parent to the child's values.
        let mut events = counterexample.steps.iter().filter_map(|step| step.event.as_ref());
        let is_used = |event: &Event| {
            event.operation.table == starting.table
                && event.row == starting.row
                && event.operation.kind != Kind::KeyCheck
        };
        if !row.values.is_empty() || events.any(is_used) {
            rows.push(row);
        }
    }
    rows
}

/// The starting rows that may have to be parents of `child`: those whose change causes a cascade to it, and those
/// that a statement on it reaches by a join.
fn parents_in_steps<'c>(
    counterexample: &'c Counterexample,
    child: &StartingRow,
) -> Vec<&'c StartingRow> {
    let is_on = |event: &Event, row: &StartingRow| {
        event.operation.table == row.table && event.row == row.row
    };
    let steps = counterexample.steps.iter();
    let events: Vec<_> =
        steps.filter_map(|step| Some((step.transaction, step.event.as_ref()?))).collect();
    let mut parents = Vec::new();
    for (transaction, own) in events.iter().filter(|(_, event)| is_on(event, child)) {
        for (_, other) in events
            .iter()
            .filter(|(by, other)| by == transaction && other.statement == own.statement)
        {
            let is_joined =
                other.operation.terms.key.values().all(|term| matches!(term, Term::Computed(_)));
            if (own.operation.cascade || is_joined) && !is_on(other, child) {
                parents.extend(counterexample.starting_rows.iter().find(|row| is_on(other, row)));
            }
        }
    }
    parents
}

/// Makes a row refer to `parent`, if it has a foreign key to that table whose values are still open.
fn make_child_of(row: &mut PartialRow, parent: &StartingRow, schema: &Schema) {
    let table = &schema[row.table];
    let mut keys = table.foreign_keys.iter();
    let Some(key) = keys.find(|key| schema.template_name(key.target) == parent.table) else {
        return;
    };
    let targets = schema[key.target].list(&key.target_columns);
    for (column, target) in table.list(&key.columns).into_iter().zip(targets) {
        if let Some(value) = parent.values.get(&target) {
            row.values.entry(column).or_insert(value.clone());
        }
    }
}

/// The parent that a row refers to by a foreign key, if the row has a value in each column of that key.
fn parent_of(schema: &Schema, row: &PartialRow, key: &ForeignKey) -> Option<PartialRow> {
    let columns = schema[row.table].list(&key.columns);
    let targets = schema[key.target].list(&key.target_columns);
    let values = targets
        .into_iter()
        .zip(&columns)
        .map(|(target, column)| Some((target, row.values.get(column)?.clone())));
    Some(PartialRow { table: key.target, values: values.collect::<Option<ByColumn<_>>>()? })
}

pub(super) fn table_sql(table: &Relation) -> String {
    let name = table.current_name();
    match name.schema.as_deref() {
        None | Some("public") => quote(&name.name),
        Some(schema) => format!("{}.{}", quote(schema), quote(&name.name)),
    }
}

impl PartialRow {
    /// Whether it has all values of `part`, in the same table.
    fn has(&self, part: &Self) -> bool {
        self.table == part.table
            && part.values.iter().all(|(column, value)| self.values.get(column) == Some(value))
    }
}

impl Rows<'_> {
    /// `depth` counts the children that are waiting for this row.
    fn find_or_make(&mut self, wanted: PartialRow, depth: usize) {
        if depth > MAX_ANCESTORS || self.made.iter().any(|row| row.has(&wanted)) {
            return;
        }
        let row = match self.pending.iter().position(|row| row.has(&wanted)) {
            Some(position) => self.pending.remove(position),
            None => wanted,
        };
        self.make(row, depth);
    }

    fn make(&mut self, mut row: PartialRow, depth: usize) {
        let schema = self.schema;
        let table = &schema[row.table];
        for (position, column) in table.columns.iter().enumerate() {
            let Some(name) = column.name.now() else { continue };
            if matches!(column.value, ValueSource::Generated(_)) {
                row.values.remove(name);
            } else if !row.values.contains_key(name)
                && let Some(value) = self.value_for(&row, position, name)
            {
                row.values.insert(name.clone(), value);
            }
        }
        for key in &table.foreign_keys {
            if let Some(parent) = parent_of(schema, &row, key).filter(|parent| !row.has(parent)) {
                self.find_or_make(parent, depth + 1);
            }
        }
        let has_same_key = |other: &PartialRow| {
            let mut keys = table.indexes.iter().filter_map(|index| index.key());
            let agrees = |name: &String| {
                row.values.contains_key(name) && row.values.get(name) == other.values.get(name)
            };
            other.table == row.table && keys.any(|key| table.list(key).iter().all(agrees))
        };
        // Two searches of the steps can turn out to need the same row.
        if !self.made.iter().any(has_same_key) {
            self.made.push(row);
        }
    }

    /// A value for a column that no step goes by. It is `None` where the default or NULL will do.
    fn value_for(&mut self, row: &PartialRow, position: usize, name: &str) -> Option<Value> {
        let table = &self.schema[row.table];
        let column = &table.columns[position];
        let has_default = !matches!(column.value, ValueSource::Null);
        let mut primary = table.indexes.iter().filter(|index| index.kind == IndexKind::Primary);
        let is_primary = primary.any(|index| index.formula.columns.contains(&position));
        let is_required = !has_default && (is_primary || self.schema.may_refuse_null(column));
        if let Some(key) = table.foreign_keys.iter().find(|key| key.columns.contains(&position)) {
            if !is_required && !has_default {
                return None;
            }
            // A row that has to refer to its own table refers to itself.
            let place = key.columns.iter().position(|own| *own == position)?;
            let targets = self.schema[key.target].list(&key.target_columns);
            let own = row.values.get(targets.get(place)?).filter(|_| key.target == row.table);
            return Some(own.cloned().unwrap_or_else(|| self.new_value()));
        }
        let mut keys = table.indexes.iter().filter(|index| index.is_unique());
        let is_in_key =
            keys.any(|index| index.parts.iter().any(|part| part.value.columns.contains(&position)));
        if is_in_key && (is_required || has_default) {
            return Some(self.new_value());
        }
        let is_amount = !is_in_key && literals::is_number(&self.schema.plain_type(column));
        if is_amount && (is_required || self.is_written(row.table, name)) {
            // Where a check compares two columns, the later one is mostly the greater.
            let mut checks = table.checks.iter().map(|(_, formula)| &formula.columns);
            let is_compared =
                checks.any(|columns| columns.len() > 1 && columns.contains(&position));
            return Some(Value::Numbered(if is_compared {
                AMOUNT * (position + 1)
            } else {
                AMOUNT
            }));
        }
        if is_required { Some(self.new_value()) } else { None }
    }

    fn new_value(&mut self) -> Value {
        self.last_number += 1;
        Value::Numbered(self.last_number)
    }

    fn is_written(&self, table: RelationId, column: &str) -> bool {
        let table = self.schema.template_name(table);
        self.events
            .iter()
            .any(|own| own.operation.table == table && own.operation.writes.contains(column))
    }

    /// The name and the value of each column that the row has a value for, in the table's order.
    fn columns<'r>(&'r self, row: &'r PartialRow) -> impl Iterator<Item = (&'r String, &'r Value)> {
        let columns = self.schema[row.table].live_columns();
        columns.filter_map(|(name, _)| row.values.get_key_value(name))
    }

    fn insert(&self, row: &PartialRow) -> String {
        let table = table_sql(&self.schema[row.table]);
        if row.values.is_empty() {
            return format!("INSERT INTO {table} DEFAULT VALUES;");
        }
        let names: Vec<_> = self.columns(row).map(|(name, _)| quote(name)).collect();
        let literal =
            |(name, value): (&String, _)| literals::for_column(self.schema, row.table, name, value);
        let values: Vec<_> = self.columns(row).map(literal).collect();
        let overriding =
            if self.serials(row).next().is_some() { " OVERRIDING SYSTEM VALUE" } else { "" };
        format!(
            "INSERT INTO {table} ({}){overriding} VALUES ({});",
            names.join(", "),
            values.join(", ")
        )
    }

    /// The columns of the row whose values would otherwise come from a sequence.
    fn serials<'r>(&'r self, row: &'r PartialRow) -> impl Iterator<Item = &'r String> {
        let serials = self.schema[row.table].live_columns().filter(|(name, column)| {
            matches!(column.value, ValueSource::Fresh(_))
                && row.values.contains_key(*name)
                && literals::is_number(&self.schema.plain_type(column))
        });
        serials.map(|(name, _)| name)
    }

    /// The statements that keep the steps' own inserts from getting the keys of the starting rows.
    fn sequences(&self) -> BTreeSet<String> {
        let mut statements = BTreeSet::new();
        for row in &self.made {
            let name = self.schema.template_name(row.table);
            if !self
                .events
                .iter()
                .any(|own| own.operation.table == name && own.operation.kind.creates())
            {
                continue;
            }
            let table = table_sql(&self.schema[row.table]).replace('\'', "''");
            for column in self.serials(row) {
                let column = column.replace('\'', "''");
                statements.insert(format!(
                    "SELECT setval(pg_get_serial_sequence('{table}', '{column}'), {NEXT_SERIAL});"
                ));
            }
        }
        statements
    }
}
