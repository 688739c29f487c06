//! Finds a value for each parameter of the statements of a counterexample.

use std::collections::BTreeMap;

use repmila_core::__private::{ByColumn, Value};
use repmila_core::{Counterexample, Event, Kind, Operation};

use super::{PartialRow, column_named, literals, table_named};
use crate::effects::{Access, Effects, SqlValue};
use crate::report::Sources;
use crate::report::clauses::{Use, columns_in, expressions};
use crate::report::turns::{Turn, TurnKind};
use crate::schema::{Epoch, RelationId, Schema, ValueSource};
use crate::sql::{Expr, quote};

#[derive(Default)]
pub(super) struct Arguments {
    /// As in [`OwnSchema::arguments`](super::OwnSchema::arguments).
    pub by_statement: BTreeMap<usize, BTreeMap<usize, String>>,
    /// The values that the statements write, whose foreign keys need parents.
    pub stored: Vec<PartialRow>,
    /// The values that the database has made up in the statements so far, each with a query that finds it.
    generated: BTreeMap<Value, String>,
}

/// One statement of one transaction.
struct Statement<'a> {
    effects: &'a Effects,
    events: Vec<&'a Event>,
    /// The tables in which other transactions check a foreign key.
    checked_by_others: Vec<&'a str>,
}

pub(super) fn arguments(
    counterexample: &Counterexample,
    turns: &[Turn],
    sources: &Sources<'_>,
) -> Arguments {
    let mut arguments = Arguments::default();
    for (position, turn) in turns.iter().enumerate() {
        if turn.kind != TurnKind::Starts {
            continue;
        }
        let resumed = turns.iter().filter(|own| own.kind == TurnKind::Resumes(position));
        let steps = turn.steps.iter().chain(resumed.flat_map(|own| &own.steps));
        let events: Vec<_> =
            steps.filter_map(|step| counterexample.steps[*step].event.as_ref()).collect();
        let derived = sources.derived_at(counterexample, turn.steps[0]);
        let Some(source) = derived.and_then(|own| own.statement_of(&events[0].operation)) else {
            continue;
        };
        let others = counterexample.steps.iter().filter(|own| own.transaction != turn.transaction);
        let operations = others.filter_map(|step| Some(&step.event.as_ref()?.operation));
        let checks = operations.filter(|operation| operation.kind == Kind::KeyCheck);
        let checked_by_others = checks.map(|operation| operation.table.as_str()).collect();
        let statement = Statement { effects: &source.effects, events, checked_by_others };
        let mut known = arguments.given_by_terms(&statement, sources.schema);
        // Each transaction gets a number of its own, so that the rows show whose write has won.
        let value = Value::Numbered(turn.transaction + 1);
        arguments.add_from_context(&mut known, &statement, &value, sources.schema);
        arguments.by_statement.insert(position, known);
    }
    arguments
}

impl Arguments {
    /// The parameters that stand for a key, a filter or a written value of one of the events.
    fn given_by_terms(
        &mut self,
        statement: &Statement<'_>,
        schema: &Schema,
    ) -> BTreeMap<usize, String> {
        let mut known = BTreeMap::new();
        for (event, access) in statement.accesses() {
            let table = table_named(schema, &event.operation.table);
            let terms = &access.terms;
            let written = terms.other_keys.iter().chain([&terms.sets]).flatten();
            let searched = terms.key.iter().chain(&terms.filter);
            let values = (searched.map(|(name, term)| (name, term, &event.searches_for)))
                .chain(written.map(|(name, term)| (name, term, &event.stores)));
            for (name, term, values) in values {
                if let (SqlValue::Parameter(parameter), Some(value)) = (term, values.get(name)) {
                    let column =
                        table.and_then(|table| Some((table, column_named(schema, table, name)?)));
                    let literal = self.literal(schema, column, value);
                    known.entry(parameter.number).or_insert(literal);
                }
            }
            if let Some(table) = table.filter(|_| event.operation.kind.changes() && !event.missed) {
                let mut values = event.stores.clone();
                if event.operation.kind.creates() {
                    values.extend(event.searches_for.clone());
                    self.note_generated(schema, table, access, &values);
                }
                self.stored.push(PartialRow { table, values });
            }
        }
        known
    }

    /// A key from a sequence or a random one cannot be known beforehand, so later steps look it up.
    fn note_generated(
        &mut self,
        schema: &Schema,
        table: RelationId,
        access: &Access,
        values: &ByColumn<Value>,
    ) {
        for (name, column) in schema[table].live_columns() {
            let is_given = access.terms.all().any(|(own, term)| {
                own == name && matches!(term, SqlValue::Parameter(_) | SqlValue::Literal(_))
            });
            if let (ValueSource::Fresh(_), false, Some(value)) =
                (&column.value, is_given, values.get(name))
            {
                let table = super::rows::table_sql(&schema[table]);
                let newest =
                    format!("(SELECT {} FROM {table} ORDER BY age(xmin) LIMIT 1)", quote(name));
                self.generated.insert(value.clone(), newest);
            }
        }
    }

    fn literal(
        &self,
        schema: &Schema,
        column: Option<(RelationId, String)>,
        value: &Value,
    ) -> String {
        match (self.generated.get(value), column, value) {
            (Some(query), ..) => query.clone(),
            (None, Some((table, column)), _) => literals::for_column(schema, table, &column, value),
            (None, None, Value::Numbered(number)) => format!("'{number}'"),
            (None, None, Value::Constant(text)) => format!("'{}'", text.replace('\'', "''")),
        }
    }

    /// Gives `value` to each other parameter, spelled for its cast or for the column that stands beside it.
    fn add_from_context(
        &mut self,
        known: &mut BTreeMap<usize, String>,
        statement: &Statement<'_>,
        value: &Value,
        schema: &Schema,
    ) {
        for (role, expr) in expressions(&statement.effects.text) {
            for (number, context) in parameters_in(&expr, &Context::of(&role, statement, schema)) {
                if known.contains_key(&number) {
                    continue;
                }
                let literal = match (context, value) {
                    (Context::Optional, _) => "NULL".to_owned(),
                    (Context::Cast(name), Value::Numbered(number)) => {
                        literals::for_type(&literals::type_of_cast(&name), *number)
                    }
                    (Context::Column(name), _) => {
                        let Some(table) = statement.table_with(&name, schema) else { continue };
                        if keeps_key(&expr, &name, table, statement, schema) {
                            known.insert(number, "NULL".to_owned());
                            continue;
                        }
                        if role != Use::Condition {
                            let values = ByColumn::from([(name.clone(), value.clone())]);
                            self.stored.push(PartialRow { table, values });
                        }
                        literals::for_column(schema, table, &name, value)
                    }
                    _ => continue,
                };
                known.insert(number, literal);
            }
        }
    }
}

impl<'a> Statement<'a> {
    /// Each event with the access of the statement that it comes from. Both are in the same order.
    fn accesses(&self) -> Vec<(&'a Event, &'a Access)> {
        let mut events = self.events.clone();
        events.sort_by_key(|event| event.operation.id());
        events.dedup_by_key(|event| event.operation.id());
        let mut unused: Vec<_> = self.effects.accesses().collect();
        let with_access = |event: &'a Event| {
            let position = unused.iter().position(|own| is_same(own, &event.operation))?;
            Some((event, unused.remove(position)))
        };
        events.into_iter().filter_map(with_access).collect()
    }

    fn changed_table(&self) -> Option<RelationId> {
        let changes = self.effects.parts.iter().flat_map(|part| &part.log.changes);
        changes.map(|change| change.relation).next()
    }

    /// The table that a column's name most likely belongs to.
    fn table_with(&self, column: &str, schema: &Schema) -> Option<RelationId> {
        let mut tables =
            self.changed_table().into_iter().chain(self.effects.relations.iter().copied());
        tables.find(|table| schema[*table].column(column, Epoch::NOW).is_some())
    }
}

/// Whether an operation of a template comes from one of a statement. A plan may have promoted it.
fn is_same(access: &Access, of_template: &Operation) -> bool {
    let of_statement = &access.operation;
    of_template.origin.is_some_and(|origin| origin.actor == access.actor)
        && of_statement.table == of_template.table
        && of_statement.by == of_template.by
        && (of_statement.kind == of_template.kind
            || of_statement.kind == Kind::Read && of_statement.reads == of_template.reads)
}

/// Whether `expr` is like `coalesce($1, email)`, and its unique column had better stay as it is. A change of that
/// column would wait for another transaction's check of a foreign key.
fn keeps_key(
    expr: &Expr,
    column: &str,
    table: RelationId,
    statement: &Statement<'_>,
    schema: &Schema,
) -> bool {
    let mut keys = schema[table].indexes.iter().filter_map(|index| index.key());
    matches!(expr, Expr::Call(name, _) if name.name == "coalesce")
        && statement.checked_by_others.contains(&schema.template_name(table).as_str())
        && keys.any(|key| schema[table].names(key).contains(column))
}

/// What tells the type of a parameter.
#[derive(Clone)]
enum Context {
    Cast(String),
    Column(String),
    /// The statement tests whether the parameter is NULL, as it does for a filter that may be left out.
    Optional,
    None,
}

impl Context {
    fn of(role: &Use, statement: &Statement<'_>, schema: &Schema) -> Self {
        match role {
            Use::StoredIn(column) => Self::Column(column.clone()),
            Use::StoredAt(position) => {
                let table = statement.changed_table();
                let column = table.and_then(|table| schema[table].live_columns().nth(*position));
                column.map_or(Self::None, |(name, _)| Self::Column(name.clone()))
            }
            Use::Condition | Use::Rank | Use::Other => Self::None,
        }
    }
}

/// The number of each parameter in an expression, with the innermost context around it.
fn parameters_in(expr: &Expr, outer: &Context) -> Vec<(usize, Context)> {
    let context = match expr {
        Expr::Parameter(number) => return vec![(*number, outer.clone())],
        _ if matches!(outer, Context::Optional) => Context::Optional,
        _ if expr.operands_of("_ is null").is_some() => Context::Optional,
        Expr::Cast(_, name) => Context::Cast(name.clone()),
        _ => match columns_in(expr).first() {
            Some(column) => Context::Column((*column).clone()),
            None => outer.clone(),
        },
    };
    expr.operands().into_iter().flat_map(|operand| parameters_in(operand, &context)).collect()
}
