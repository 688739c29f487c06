//! The unique indexes that name a row only where a statement repeats their predicate or their expressions.
//! An exclusion constraint whose operators are all `=` is one of them. One that also has `&&` names no row, but
//! a search that repeats it finds exactly the rows that a new row would clash with.

use repmila_core::__private::ByColumn;
use repmila_core::Columns;

use super::SqlValue;
use super::unique::{Unique, unique_indexes};
use super::values::value_of;
use crate::schema::{Family, RelationId, Schema};
use crate::sql::{self, Expr, HOLE, quote};

#[derive(Clone, Debug)]
pub(super) struct IndexKey {
    /// Every column that the index reads.
    pub columns: Columns,
    /// Its columns and expressions.
    pub parts: Vec<KeyPart>,
    /// The ranges of an exclusion constraint that must not overlap. They are not among `parts`.
    pub ranges: Vec<KeyPart>,
    /// The conditions that AND joins in its predicate.
    pub predicate: Vec<KeyPart>,
}

#[derive(Clone, Debug)]
pub(super) struct KeyPart {
    /// What stands for it in the key of an operation: a column's name, or else its [`row_text`].
    pub label: String,
    pub expr: Expr,
}

/// Operations tell keys apart by their columns, so an index that has the columns of another is left out.
pub(super) fn index_keys(schema: &Schema, relation: RelationId) -> Vec<IndexKey> {
    let is_candidate = |Unique { index, .. }: &&Unique<'_>| {
        index.key().is_none()
            && !index.doubtful
            && !index.deferrable
            && index
                .parts
                .iter()
                .all(|part| part.operator.as_deref().is_none_or(|own| own == "=" || own == "&&"))
    };
    if schema.family(relation).len() > 1 || schema[relation].open {
        return Vec::new();
    }
    let all = unique_indexes(schema, relation);
    let has_own_columns = |own: &&Unique<'_>| {
        all.iter().filter(|other| other.columns() == own.columns()).count() == 1
    };
    let candidates = all.iter().filter(is_candidate).filter(has_own_columns);
    candidates.filter_map(|unique| IndexKey::new(schema, unique)).collect()
}

impl IndexKey {
    fn new(schema: &Schema, unique: &Unique<'_>) -> Option<Self> {
        let read = |formula: &crate::schema::Formula| {
            // After a change of a column's type, the index may have casts that its text lacks.
            formula.spelling.as_ref().filter(|spelling| !spelling.retyped)?;
            sql::expression(&schema.spell(unique.owner, formula)?)
        };
        let mut parts = Vec::new();
        let mut ranges = Vec::new();
        for part in &unique.index.parts {
            let list =
                if part.operator.as_deref() == Some("&&") { &mut ranges } else { &mut parts };
            list.push(KeyPart::new(schema, &read(&part.value)?)?);
        }
        let mut predicate = Vec::new();
        if let Some(formula) = &unique.index.predicate {
            for condition in read(formula)?.conjuncts() {
                predicate.push(KeyPart::new(schema, condition)?);
            }
        }
        let is_also_part =
            |condition: &KeyPart| parts.iter().any(|part| part.label == condition.label);
        if predicate.iter().any(is_also_part) || unique.columns().is_empty() {
            return None;
        }
        Some(Self { columns: unique.columns(), parts, ranges, predicate })
    }

    pub fn names_rows(&self) -> bool {
        self.ranges.is_empty()
    }

    /// The whole key apart from its ranges, given the value of each part. Each condition of the predicate has the value `true`.
    pub fn terms(
        &self,
        mut value: impl FnMut(&KeyPart) -> Option<SqlValue>,
    ) -> Option<ByColumn<SqlValue>> {
        let mut key = ByColumn::new();
        for part in &self.parts {
            key.insert(part.label.clone(), value(part)?);
        }
        for condition in &self.predicate {
            key.insert(condition.label.clone(), SqlValue::Literal("true".to_owned()));
        }
        Some(key)
    }

    /// The key that a new row with these values takes, if the row is sure to satisfy the predicate.
    pub fn of_new_row(
        &self,
        schema: &Schema,
        relation: RelationId,
        values: &ByColumn<SqlValue>,
    ) -> Option<ByColumn<SqlValue>> {
        let row = NewRow { schema, relation, values, key: self };
        if !self.predicate.iter().all(|condition| row.satisfies(&condition.expr) == Some(true)) {
            return None;
        }
        self.terms(|part| row.value(part))
    }
}

impl KeyPart {
    fn new(schema: &Schema, expr: &Expr) -> Option<Self> {
        let label = row_text(schema, expr, &mut |path| path.last().cloned())?;
        Some(Self { label, expr: expr.clone() })
    }

    pub fn is_column(&self) -> bool {
        matches!(self.expr, Expr::Column(_))
    }
}

struct NewRow<'a> {
    schema: &'a Schema,
    relation: RelationId,
    values: &'a ByColumn<SqlValue>,
    key: &'a IndexKey,
}

impl NewRow<'_> {
    fn value(&self, part: &KeyPart) -> Option<SqlValue> {
        if part.is_column() {
            return self.values.get(&part.label).cloned();
        }
        // A function of a column equals the same function of a parameter only if both are plain text.
        let table = &self.schema[self.relation];
        let mut plain_text = |leaf: &Expr| {
            let column = column_name(leaf)?;
            let is_plain = self.schema.comparison(table, column).family() == Some(&Family::Text)
                && self.schema.has_default_collation(table, column);
            self.values.get(column).filter(|_| is_plain).cloned()
        };
        value_of(self.schema, &part.expr, &mut plain_text)
    }

    /// It is `None` where the values do not tell.
    fn satisfies(&self, condition: &Expr) -> Option<bool> {
        let literal = |text: &str| Expr::Constant(text.to_owned());
        let is_null =
            |expr: &Expr| matches!(expr, Expr::Constant(text) if text.eq_ignore_ascii_case("null"));
        match condition {
            Expr::Column(_) => self.equals(condition, &literal("true")),
            Expr::Equal(column, value) => self.equals(column, value),
            Expr::Operator(operator, operands) => match (operator.as_str(), operands.as_slice()) {
                ("not _", [column]) => self.equals(column, &literal("false")),
                ("_ is _", [column, null]) if is_null(null) => {
                    Some(self.values.get(column_name(column)?)?.is_null())
                }
                // A key with a NULL in it names no row in any case.
                ("_ is not _", [column, null]) if is_null(null) => {
                    let column = column_name(column)?;
                    Some(self.key.parts.iter().any(|part| part.label == *column))
                }
                _ => None,
            },
            _ => None,
        }
    }

    fn equals(&self, column: &Expr, value: &Expr) -> Option<bool> {
        let column = column_name(column)?;
        let comparison = self.schema.comparison(&self.schema[self.relation], column);
        let canonical = |value: &SqlValue| match value {
            SqlValue::Literal(text) => comparison.family()?.canonical(text),
            _ => None,
        };
        let wanted = value_of(self.schema, value, &mut |_| None)?;
        Some(canonical(self.values.get(column)?)? == canonical(&wanted)?)
    }
}

fn column_name(expr: &Expr) -> Option<&String> {
    if let Expr::Column(path) = expr { path.last() } else { None }
}

/// An expression over one row, in a spelling that a statement and an index share. `column` gives the name that
/// a column has in its table.
pub(super) fn row_text(
    schema: &Schema,
    expr: &Expr,
    column: &mut dyn FnMut(&[String]) -> Option<String>,
) -> Option<String> {
    match expr {
        Expr::Column(path) => column(path),
        _ => RowText { schema, column }.of(expr),
    }
}

struct RowText<'a> {
    schema: &'a Schema,
    column: &'a mut dyn FnMut(&[String]) -> Option<String>,
}

impl RowText<'_> {
    fn of(&mut self, expr: &Expr) -> Option<String> {
        if let Some(SqlValue::Literal(text)) = value_of(self.schema, expr, &mut |_| None) {
            return Some(if text.contains(['\'', '$']) { text } else { text.to_ascii_lowercase() });
        }
        Some(match expr {
            Expr::Column(path) => {
                let name = (self.column)(path)?;
                let is_plain = name.chars().all(|c| c.is_ascii_lowercase() || c == '_');
                if is_plain { name } else { quote(&name) }
            }
            Expr::Call(name, arguments) => format!("{name}({})", self.all(arguments)?.join(", ")),
            Expr::Row(items) => format!("({})", self.all(items)?.join(", ")),
            Expr::And(parts) => self.all(parts)?.join(" and "),
            Expr::Cast(inner, to) => format!("{}::{to}", self.operand(inner)?),
            Expr::Equal(left, right) => {
                format!("{} = {}", self.operand(left)?, self.operand(right)?)
            }
            Expr::Operator(operator, operands) => {
                let mut operands = self.all(operands)?.into_iter();
                let fill =
                    |word: &str| if word == HOLE { operands.next() } else { Some(word.to_owned()) };
                let words: Vec<_> = operator.split(' ').map(fill).collect::<Option<_>>()?;
                if operands.next().is_some() {
                    return None;
                }
                words.join(" ")
            }
            _ => return None,
        })
    }

    fn all(&mut self, operands: &[Expr]) -> Option<Vec<String>> {
        operands.iter().map(|operand| self.operand(operand)).collect()
    }

    fn operand(&mut self, expr: &Expr) -> Option<String> {
        let text = self.of(expr)?;
        let is_compound = matches!(expr, Expr::And(_) | Expr::Equal(..) | Expr::Operator(..));
        Some(if is_compound { format!("({text})") } else { text })
    }
}
