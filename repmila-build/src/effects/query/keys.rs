//! Works out from the equalities of a query which of its tables are reached by a whole key.

use repmila_core::__private::ByColumn;

use super::conditions::{Conditions, Equality, Other, RowFormula, Side};
use super::rows::{Item, Output};
use super::scopes::OutputAt;
use crate::effects::SqlValue;
use crate::effects::index_keys::{IndexKey, KeyPart};
use crate::effects::walk::{DraftId, Walk};
use crate::schema::{Comparison, Family};
use crate::sql;

/// What decides the rows of a FROM list and its WHERE clause.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Selection {
    /// All its items are one row, and nothing but that row's key decides whether the row qualifies.
    KeyAlone,
    /// It has one table, and each condition says that one of that table's columns has a value.
    EqualitiesAlone,
    OtherConditions,
}

/// Gives each table among `items` the key and the filter that the conditions imply.
pub(super) fn solve(walk: &mut Walk<'_>, items: &mut [Item], conditions: &Conditions) -> Selection {
    note_formulas(items, conditions);
    let mut solver = Solver { walk, items, equalities: &conditions.equalities };
    solver.find_keys();
    solver.record_filters();
    let is_in_key = |other: &Other| solver.is_in_key(other.formula.as_ref());
    if conditions.is_sampled {
        Selection::OtherConditions
    } else if conditions.others.iter().all(is_in_key)
        && solver.is_one_row()
        && solver.tests_only_keys()
    {
        Selection::KeyAlone
    } else if conditions.others.is_empty() && solver.tests_only_values() {
        Selection::EqualitiesAlone
    } else {
        Selection::OtherConditions
    }
}

/// Tells each item the conditions on its own row that narrow it.
fn note_formulas(items: &mut [Item], conditions: &Conditions) {
    let equalities = conditions.equalities.iter().map(|own| (&own.formula, &own.narrows));
    let others = conditions.others.iter().map(|own| (&own.formula, &own.narrows));
    for (formula, narrows) in equalities.chain(others) {
        if let Some(RowFormula { item, text }) = formula
            && narrows.contains(item)
        {
            items[*item].satisfies.push(text.clone());
        }
    }
}

struct Solver<'a, 's> {
    walk: &'a mut Walk<'s>,
    /// The items of the innermost scope.
    items: &'a mut [Item],
    equalities: &'a [Equality],
}

impl Solver<'_, '_> {
    /// One table's row can give the key of the next, so this goes on until no table gains a key.
    fn find_keys(&mut self) {
        loop {
            self.spread_terms();
            let mut newly_keyed = Vec::new();
            for item in 0..self.items.len() {
                if self.give_key(item) || self.give_index_key(item) {
                    newly_keyed.push(item);
                }
            }
            if newly_keyed.is_empty() {
                return;
            }
            // A table that is reached by its key has one row, so each of its columns has one value.
            for item in newly_keyed {
                for output in &mut self.items[item].rows.outputs {
                    let value = self.walk.locals.fresh();
                    output.term.get_or_insert(value.clone());
                    output.value = Some(value);
                }
            }
        }
    }

    /// Passes terms along the equalities, until each column that can get one has one.
    fn spread_terms(&mut self) {
        let mut has_spread = true;
        while has_spread {
            has_spread = false;
            for Equality { left, right, narrows, .. } in self.equalities {
                for (to, from) in [(left, right), (right, left)] {
                    let Side::Columns(columns) = to else { continue };
                    for column in columns.iter().filter(|at| narrows.contains(&at.item.item)) {
                        has_spread |= self.give_term(*column, from);
                    }
                }
            }
        }
    }

    /// Gives a column that has no term the one that follows from its being equal to `side`. Returns whether
    /// there is one.
    fn give_term(&mut self, column: OutputAt, side: &Side) -> bool {
        let output @ Output { term: None, .. } = self.output(column) else { return false };
        let comparison = output.comparison.as_ref();
        let term = match side {
            Side::Columns(columns) => {
                columns.iter().find_map(|from| passed_on(self.output(*from), comparison))
            }
            Side::Outer(from) => passed_on(from, comparison),
            Side::Value(value) if self.may_compare_loosely(value, output) => None,
            Side::Value(value) => Some(value.clone()),
            Side::Formula(_) | Side::Unknown => None,
        };
        let has_term = term.is_some();
        self.items[column.item.item].rows.outputs[column.output].term = term;
        has_term
    }

    /// Whether a plain text column can be equal to `value` and yet hold another text. A subquery or a variable can
    /// bring a collation of its own, and a `char(n)` makes `=` on a `varchar` overlook spaces at the end.
    fn may_compare_loosely(&self, value: &SqlValue, column: &Output) -> bool {
        if column.comparison != Some(Comparison::Exact(Family::Text)) {
            return false;
        }
        let schema = self.walk.schema;
        match value {
            SqlValue::Literal(_) => false,
            SqlValue::Parameter(own) => {
                let cast = own.spelling.rsplit_once("::").and_then(|(_, to)| sql::type_name(to));
                cast.is_some_and(|to| {
                    !["text", "varchar"].contains(&to.name.name.as_str())
                        && schema.lossless_family(&to.written).is_none()
                }) || self.walk.variables.is_some() && schema.has_loose_collation()
            }
            _ => {
                schema.has_loose_collation()
                    || self.walk.may_meet_padded_text && !self.is_declared_as_text(column)
            }
        }
    }

    fn is_declared_as_text(&self, output: &Output) -> bool {
        let Some((draft, column)) = &output.source else { return false };
        let table = &self.walk.schema[self.walk.drafts[*draft].relation];
        let data_type = self.walk.schema.type_sql(table, column);
        matches!(data_type.as_deref(), Some("text" | "pg_catalog.text"))
    }

    /// Gives a table that has no key the first of its keys whose columns all have terms. Returns whether
    /// there is one.
    fn give_key(&mut self, position: usize) -> bool {
        let item = &mut self.items[position];
        let Some(id) = item.draft.filter(|id| self.walk.drafts[*id].key.is_none()) else {
            return false;
        };
        let draft = &mut self.walk.drafts[id];
        for (rank, key) in self.walk.schema.identities(draft.relation).into_iter().enumerate() {
            let Some(terms) = terms_of(&key, &item.rows.outputs) else { continue };
            for output in &mut item.rows.outputs {
                output.is_key |= table_column(output).is_some_and(|column| key.contains(column));
            }
            item.rows.mirrors = Some(id);
            draft.key = Some(terms);
            // An operation lists the columns of its key only if that is not the table's first key.
            if rank > 0 {
                draft.operation.by = key.into_iter().collect();
            }
            return true;
        }
        false
    }

    /// The same for the keys of partial indexes and of indexes on expressions.
    fn give_index_key(&mut self, position: usize) -> bool {
        let item = &self.items[position];
        let Some(id) = item.draft.filter(|id| self.walk.drafts[*id].key.is_none()) else {
            return false;
        };
        let value = |part: &KeyPart| {
            if !part.is_column() {
                return self.value_of_formula(position, &part.label);
            }
            let mut outputs = item.rows.outputs.iter();
            outputs.find(|output| table_column(output) == Some(&part.label))?.term.clone()
        };
        let applies =
            |key: &&IndexKey| key.predicate.iter().all(|own| item.satisfies.contains(&own.label));
        let mut usable = item.index_keys.iter().filter(|key| key.names_rows()).filter(applies);
        let Some((by, terms)) =
            usable.find_map(|key| Some((key.columns.clone(), key.terms(value)?)))
        else {
            return false;
        };
        let rows = &mut self.items[position].rows;
        for output in &mut rows.outputs {
            let is_part = table_column(output)
                .is_some_and(|column| terms.get(column) == output.term.as_ref());
            output.is_key |= is_part && output.term.is_some();
        }
        rows.mirrors = Some(id);
        self.walk.drafts[id].key = Some(terms);
        self.walk.drafts[id].operation.by = by;
        true
    }

    /// The value that an equality gives to an expression over the row of one item.
    fn value_of_formula(&self, position: usize, text: &str) -> Option<SqlValue> {
        let narrowing = self.equalities.iter().filter(|own| own.narrows.contains(&position));
        let mut pairs = narrowing.filter_map(formula_and_value);
        let (_, value) =
            pairs.find(|(formula, _)| formula.item == position && formula.text == text)?;
        Some(value.clone())
    }

    /// The value that the key of its item has for an expression or a condition.
    fn key_term(&self, formula: &RowFormula) -> Option<&SqlValue> {
        self.walk.drafts[self.items[formula.item].draft?].key.as_ref()?.get(&formula.text)
    }

    /// Whether a condition is part of the predicate of the index that names its item's row.
    fn is_in_key(&self, condition: Option<&RowFormula>) -> bool {
        let term = condition.and_then(|formula| self.key_term(formula));
        matches!(term, Some(SqlValue::Literal(text)) if text == "true")
    }

    /// Whether there is one table, and each equality says no more than a term of one of its columns.
    fn tests_only_values(&self) -> bool {
        let says_only_a_term = |equality: &Equality| match (&equality.left, &equality.right) {
            (Side::Columns(columns), Side::Value(value))
            | (Side::Value(value), Side::Columns(columns)) => {
                let [column] = columns[..] else { return false };
                let output = self.output(column);
                let is_plain = output.comparison.as_ref().and_then(Comparison::family).is_some();
                is_plain
                    && output.source.is_some()
                    && output.term.as_ref() == Some(value)
                    && !value.is_null()
            }
            _ => false,
        };
        let [Item { draft: Some(draft), .. }] = &*self.items else { return false };
        let family = self.walk.schema.family(self.walk.drafts[*draft].relation);
        family.len() == 1 && self.equalities.iter().all(says_only_a_term)
    }

    /// Records the terms that the equalities have given to columns outside the keys.
    fn record_filters(&mut self) {
        for item in self.items.iter() {
            let Some(draft) = item.draft else { continue };
            for output in item.rows.outputs.iter().filter(|output| !output.is_key) {
                // A term that is only the column's own value is no condition.
                if let (Some(column), Some(term)) = (table_column(output), &output.term)
                    && output.term != output.value
                {
                    self.walk.drafts[draft].filter.insert(column.clone(), term.clone());
                }
            }
        }
    }

    /// Whether every item yields the same keyed row, exactly when that row exists.
    fn is_one_row(&self) -> bool {
        let row_of = |id: DraftId| {
            let draft = &self.walk.drafts[id];
            (&draft.operation.table, &draft.operation.by, &draft.key)
        };
        let rows: Vec<_> = self.items.iter().map(|item| item.rows.mirrors.map(row_of)).collect();
        self.items.iter().all(|item| !item.nullable)
            && rows.iter().all(|row| row.is_some() && *row == rows[0])
    }

    /// Whether each equality says no more than that a column of a key has the term which it was given.
    fn tests_only_keys(&self) -> bool {
        self.equalities.iter().all(|equality| {
            if self.is_in_key(equality.formula.as_ref()) {
                return true;
            }
            if let Some((formula, value)) = formula_and_value(equality) {
                return self.key_term(formula) == Some(value);
            }
            let Equality { left, right, .. } = equality;
            let mut sides_with_columns =
                [left, right].into_iter().filter_map(Side::columns).peekable();
            let has_columns = sides_with_columns.peek().is_some();
            has_columns
                && sides_with_columns.flatten().all(|column| self.output(*column).is_key)
                && self.term_of(left).is_some()
                && self.term_of(left) == self.term_of(right)
        })
    }

    fn term_of<'a>(&'a self, side: &'a Side) -> Option<&'a SqlValue> {
        match side {
            Side::Columns(columns) => columns.iter().find_map(|at| self.output(*at).term.as_ref()),
            Side::Outer(output) => output.term.as_ref(),
            Side::Value(value) => Some(value),
            Side::Formula(_) | Side::Unknown => None,
        }
    }

    fn output(&self, at: OutputAt) -> &Output {
        &self.items[at.item.item].rows.outputs[at.output]
    }
}

fn formula_and_value(equality: &Equality) -> Option<(&RowFormula, &SqlValue)> {
    match (&equality.left, &equality.right) {
        (Side::Formula(formula), Side::Value(value))
        | (Side::Value(value), Side::Formula(formula)) => Some((formula, value)),
        _ => None,
    }
}

/// The name that an output's column has in its table, whatever alias the query gives it.
fn table_column(output: &Output) -> Option<&String> {
    output.source.as_ref().map(|(_, column)| column)
}

/// The term of each column of a key, if all have one.
fn terms_of(key: &[String], outputs: &[Output]) -> Option<ByColumn<SqlValue>> {
    let mut terms = ByColumn::new();
    for column in key {
        let output = outputs.iter().find(|output| table_column(output) == Some(column))?;
        terms.insert(column.clone(), output.term.clone()?);
    }
    Some(terms)
}

/// The term that a column with the comparison `to` gets from being equal to `from`.
///
/// `a = $1 AND b = a` gives `b = $1` only if both equalities mean the same. With `citext` columns and
/// a `text` parameter, the first compares case and the second does not.
fn passed_on(from: &Output, to: Option<&Comparison>) -> Option<SqlValue> {
    use Comparison::{ByValue, Custom, Exact};
    match (from.comparison.as_ref()?, to?) {
        (Exact(own) | ByValue(own), Exact(other) | ByValue(other)) if own == other => {
            from.term.clone()
        }
        // Under the looser equality, one value can match several rows of an exact key.
        (Custom, Exact(_) | ByValue(_)) => None,
        _ => from.value.clone(),
    }
}
