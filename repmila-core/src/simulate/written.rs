//! Writes out an execution as a counterexample, with numbers for its rows and values.

use std::collections::HashMap;

use super::cycle::{Action, Cycle};
use super::history::{Deed, Outcome};
use super::trial::Execution;
use super::values::{Source, ValueId, Values};
use crate::counterexample::{Progress, Shape, StartingRow, Value};
use crate::template::ByColumn;
use crate::{Confirmation, Counterexample, Dependency, Event, Step, Template, Transaction};

/// It marks no blind spot.
pub(super) fn counterexample(
    cycle: &Cycle<'_>,
    execution: &Execution<'_>,
    templates: &[Template],
) -> Counterexample {
    let history = &execution.history;
    let mut numbers = Numbers::new(cycle, &execution.world.values);
    let mut timed = Vec::new();
    for deed in &history.deeds {
        let action = &cycle.actions[deed.action];
        let event = Some(numbers.event(action, deed));
        timed.push((Some(deed.time), Step { transaction: action.call, event }));
    }
    for (transaction, span) in history.spans.iter().enumerate() {
        timed.push((span.commit, Step { transaction, event: None }));
    }
    timed.sort_by_key(|(time, _)| *time);
    let step_of = |deed: usize| {
        let time = Some(history.deeds[deed].time);
        deed + history.spans.iter().filter(|span| span.commit < time).count()
    };

    let transactions = cycle.calls.iter().map(|call| Transaction {
        template: call.template,
        name: templates[call.template].name.clone(),
        level: call.level,
    });
    let dependencies = execution.edges.iter().map(|edge| Dependency {
        from: step_of(edge.from),
        to: step_of(edge.to),
        kind: edge.kind,
        columns: edge.columns.clone(),
    });
    let confirmation = match execution.guess {
        Some((assumption, deed)) => {
            Confirmation::Unconfirmed { assumption, step: Some(step_of(deed)) }
        }
        None => Confirmation::Confirmed,
    };
    Counterexample {
        anomaly: shape(cycle, execution).anomaly(),
        transactions: transactions.collect(),
        steps: timed.into_iter().map(|(_, step)| step).collect(),
        dependencies: dependencies.collect(),
        blind_spot: None,
        key_freed_at: None,
        bystander: cycle.bystander.and_then(|action| history.deed_of(action)).map(step_of),
        confirmation,
        starting_rows: numbers.starting_rows(cycle, execution),
    }
}

fn shape(cycle: &Cycle<'_>, execution: &Execution<'_>) -> Shape {
    let deeds = &execution.history.deeds;
    let edges = &execution.edges;
    let closing = &edges[edges.len() - 1];
    let is_write = |deed: &Deed| matches!(deed.outcome, Outcome::Changed(_));
    let writes = |call: usize| {
        deeds.iter().any(|deed| cycle.actions[deed.action].call == call && is_write(deed))
    };
    Shape {
        transactions: edges.len(),
        closure: closing.kind,
        closes_by_write: is_write(&deeds[closing.to]),
        stays_on_row: edges.iter().all(|edge| deeds[edge.from].row == deeds[closing.to].row),
        all_write: (0..edges.len()).all(writes),
    }
}

/// Numbers the rows of each table, and all values, in the order in which the steps meet them.
struct Numbers<'a, 'w> {
    values: &'a Values<'w>,
    numbered: HashMap<ValueId, usize>,
    /// Each row that has a number, with its table.
    rows: Vec<(&'w str, usize)>,
}

impl<'a, 'w> Numbers<'a, 'w> {
    /// The values of keys get the lowest numbers.
    fn new(cycle: &Cycle<'w>, values: &'a Values<'w>) -> Self {
        let mut numbers = Self { values, numbered: HashMap::new(), rows: Vec::new() };
        for (_, value) in cycle.actions.iter().flat_map(|action| &action.key) {
            numbers.value(*value);
        }
        numbers
    }

    fn value(&mut self, value: ValueId) -> Value {
        let source = self.values.source(value);
        if let Source::Constant(text) = source {
            return Value::Constant(text.to_owned());
        }
        let mut next = self.numbered.values().max().map_or(1, |last| last + 1);
        while self.values.has_constant(&next.to_string()) {
            next += 1;
        }
        Value::Numbered(*self.numbered.entry(self.values.canonical(value)).or_insert(next))
    }

    fn row(&mut self, table: &'w str, row: usize) -> usize {
        if !self.rows.contains(&(table, row)) {
            self.rows.push((table, row));
        }
        let of_table = self.rows.iter().filter(|(own, _)| *own == table);
        1 + of_table.take_while(|(_, own)| *own != row).count()
    }

    fn event(&mut self, action: &Action<'w>, deed: &Deed) -> Event {
        let mut by_column = |cells: &[(&str, ValueId)]| -> ByColumn<Value> {
            cells.iter().map(|(column, value)| ((*column).to_owned(), self.value(*value))).collect()
        };
        let searches_for = by_column(&[&action.key[..], &action.filter].concat());
        let mut written = [action.other_keys.concat(), action.sets.clone()].concat();
        if action.operation.kind.creates() {
            written.extend(&action.returns);
        }
        let stores = by_column(&written);
        Event {
            operation: action.operation.clone(),
            statement: action.statement,
            row: self.row(&action.operation.table, deed.row),
            missed: deed.outcome == Outcome::Missed,
            progress: if deed.outcome == Outcome::Started {
                Progress::Begun
            } else {
                Progress::Done
            },
            searches_for,
            stores,
        }
    }

    /// The rows that exist at the start, with those of their values that a step goes by.
    fn starting_rows(&mut self, cycle: &Cycle<'w>, execution: &Execution<'w>) -> Vec<StartingRow> {
        let mut rows = Vec::new();
        for (table, row) in self.rows.clone() {
            let is_row = |deed: &Deed| {
                deed.row == row && cycle.actions[deed.action].operation.kind.is_on_rows()
            };
            if !execution.history.rows[row].exists_at_start
                || !execution.history.deeds.iter().any(is_row)
            {
                continue;
            }
            let mut values = ByColumn::new();
            for (column, value) in execution.world.cells_at_start(row) {
                let is_constant = matches!(self.values.source(value), Source::Constant(_));
                if is_constant || self.numbered.contains_key(&self.values.canonical(value)) {
                    values.insert(column.to_owned(), self.value(value));
                }
            }
            rows.push(StartingRow { table: table.to_owned(), row: self.row(table, row), values });
        }
        rows
    }
}
